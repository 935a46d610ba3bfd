"""How often the 99 % set of EstimatedNoise holds the true plant, and how it shrinks.

python benchmarks/confidence.py [--runs 25] [--jobs 2]
"""

from __future__ import annotations

import argparse
import itertools
import warnings
from collections import defaultdict

import control as ct
import numpy as np
from joblib import Parallel, delayed
from scipy.signal import lfilter

import ddcontrol as dd
from ddcontrol.examples import batch_reactor

STEP, LEVEL = 0.01, 0.1
NOISES, LENGTHS = ("white", "coloured", "process"), (1000, 16_000)

# Each plant with the gain that closes its loop, or None for an open-loop log.
PLANTS = {
    "lag": (ct.tf(3, [1, 2]), None),
    "resonance": (ct.tf([2, 25], [1, 1, 25]), None),
    "orders (2, 1)": (
        ct.ss(
            [[0, 1, 0], [-16, -3, 4], [1, 0, -2]],
            [[0, 0], [9, 1], [0, 3]],
            [[1, 0, 0], [0, 0, 1]],
            0,
        ),
        None,
    ),
    "unstable lag": (ct.tf(2, [1, -1]), ct.tf(2, 1)),
    "motor": (ct.tf(20, [1, 4, 0]), ct.tf(1, 1)),
    "pendulum": (ct.tf(9, [1, 0, -9]), ct.tf([20, 80], [1, 25])),
    "reactor": (batch_reactor().plant.sys, ct.ss([], [], [], [[0, 2], [-5, 0]])),
}


def record(name: str, noise: str, length: int, seed: int) -> tuple[dd.IOPlant, dd.DataSet]:
    """Log a plant under a binary input, with noise of a tenth of each output's spread."""
    sys, controller = PLANTS[name]
    plant = dd.IOPlant(sys)
    rng = np.random.default_rng([seed, length, list(PLANTS).index(name), NOISES.index(noise)])
    t, shape = np.arange(length) * STEP, (plant.sys.noutputs, length)
    u = np.repeat(rng.choice([-1.0, 1.0], (plant.sys.ninputs, length // 20)), 20, axis=1)

    def run(r: np.ndarray, **noises: np.ndarray) -> dd.DataSet:
        return plant.simulate(t, r, hold="zoh", controller=controller, **noises)

    size, draw = LEVEL * run(u).outputs.std(axis=1, keepdims=True), rng.standard_normal(shape)
    if noise == "process":
        w = draw * np.mean(size / run(0 * u, w=draw).outputs.std(axis=1, keepdims=True))
        return plant, run(u, w=w, v=0.1 * size * rng.standard_normal(shape))
    if noise == "coloured":
        draw = lfilter([np.sqrt(1 - 0.95**2)], [1, -0.95], draw)
    return plant, run(u, v=size * draw)


def trial(name: str, noise: str, length: int, seed: int) -> tuple[bool, float, bool]:
    """Return whether the set holds the plant, the set's size, and whether it warned of misfit."""
    plant, data = record(name, noise, length, seed)
    filter = dd.NonMinimalFilter.from_poles(-4.0 * 2 ** np.arange(max(plant.order)))
    with warnings.catch_warnings(record=True) as doubts:
        warnings.simplefilter("always")
        plants = dd.ConsistencySet.from_data(
            data, filter, dd.EstimatedNoise(), order=plant.order, delay=0
        )
    warned = any("Misfit" in str(doubt.message) for doubt in doubts)
    return plants.contains(filter.realization(plant)[1]), np.sqrt(plants.rho), warned


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=25, help="for each plant, noise and length")
    parser.add_argument("--jobs", type=int, default=2)
    args = parser.parse_args()
    cases = list(itertools.product(PLANTS, NOISES, LENGTHS, range(args.runs)))
    results = np.array(Parallel(args.jobs)(delayed(trial)(*case) for case in cases))
    groups = defaultdict(list)
    for (name, noise, length, _), row in zip(cases, results, strict=True):
        loop = "open loop" if PLANTS[name][1] is None else "closed loop"
        for key in "all", f"{noise} noise", loop, f"{length} samples", f"plant: {name}":
            groups[key].append(row)
    for key, rows in sorted(groups.items()):
        held, _, warned = np.array(rows).T
        share = f"{held.sum():5.0f} of {len(rows):4} held, {held.mean():6.1%}"
        print(f"{key:22}{share}; warned of misfit: {warned.sum():.0f}")
    counts = results[:, 0].reshape(-1, args.runs).sum(axis=1)
    for k in np.argsort(counts)[:3]:
        print(f"worst cases: {cases[k * args.runs][:3]}, {counts[k]:.0f} of {args.runs} held")
    sizes = np.median(results[:, 1].reshape(-1, len(LENGTHS), args.runs), axis=2)
    shrink = sizes[:, 0] / sizes[:, 1]
    least, median, most = np.quantile(shrink, [0, 0.5, 1])
    print(f"16 times the length makes √ρ {least:.1f} to {most:.1f} times less, median {median:.1f}")


if __name__ == "__main__":
    main()

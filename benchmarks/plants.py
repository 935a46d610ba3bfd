"""Fit every plant in a folder from a noisy log, and judge each loop on the true plant.

python benchmarks/plants.py FOLDER [--noise white|coloured|process] [--level 0.01] [--seeds 1 2 3]

Each JSON file holds the matrices A, B and C. The log has 20,000 samples of two binary signals,
under a gentle digital controller if the plant does not settle by itself.
"""

from __future__ import annotations

import argparse
import json
import time
import warnings
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import control as ct
import numpy as np
from joblib import Parallel, delayed
from scipy.linalg import solve_discrete_are
from scipy.signal import lfilter

import ddcontrol as dd

SAMPLES = 20_000


class Outcome(NamedTuple):
    verdict: str
    seconds: float
    disk_margin: float = np.nan  # on the true plant
    warned: bool = False
    given_seconds: float = np.nan  # of the same fit, told the order and filter that it chose


def load(path: Path) -> ct.StateSpace:
    matrices = json.loads(path.read_text())
    return ct.ss(*(matrices[name] for name in "ABC"), 0).minreal(1e-9)


def gentle_controller(plant: ct.StateSpace, dt: float) -> ct.StateSpace:
    """Return an observer-based controller that just settles the plant within the log."""
    sampled, shift = plant.sample(dt), np.exp(5 / SAMPLES)
    A, B, C = sampled.A, sampled.B, sampled.C

    def gain(A: np.ndarray, B: np.ndarray) -> np.ndarray:
        R = np.diag(np.sum(B**2, axis=0))
        X = solve_discrete_are(shift * A, B, 1e-5 * np.eye(len(A)), R)
        return np.linalg.solve(R + B.T @ X @ B, B.T @ X @ A)

    K, L = gain(A, B), gain(A.T, C.T).T
    return ct.ss(A - B @ K - L @ C, L, K, 0, dt)


def record(sys: ct.StateSpace, noise: str, level: float, seed: int) -> dd.DataSet:
    """Log the plant, with noise whose effect is `level` times each output's spread.

    Coloured noise has a time constant of 50 samples. Process noise is white, enters with the
    inputs, and comes with white sensor noise of a tenth of the level.
    """
    rng, poles = np.random.default_rng(seed), sys.poles()
    dt = 0.03 / (abs(poles).max() if abs(poles).max() > 1e-6 else 1)
    t, m = np.arange(SAMPLES) * dt, sys.ninputs
    controller = gentle_controller(sys, dt) if poles.real.max() * t[-1] > -1 else None
    unit = 1 / np.linalg.norm(sys.B, axis=0)[:, None]
    r = unit * sum(np.repeat(rng.choice([-1, 1], (m, SAMPLES // k)), k, axis=1) for k in (25, 400))

    def run(r: np.ndarray, d: np.ndarray | float = 0, v: np.ndarray | None = None) -> dd.DataSet:
        log = dd.IOPlant(sys).simulate(t, r + d, v=v, hold="zoh", controller=controller)
        return dd.DataSet(t, log.inputs - d, log.outputs, excitation=r, hold="zoh")

    size = level * run(r).outputs.std(axis=1, keepdims=True)
    v = size * rng.standard_normal((sys.noutputs, SAMPLES))
    if noise == "process":
        d = unit * rng.standard_normal((m, SAMPLES))
        return run(r, d * np.min(size.T / run(d).outputs.std(axis=1)), 0.1 * v)
    return run(r, v=lfilter([np.sqrt(1 - 0.98**2)], [1, -0.98], v) if noise == "coloured" else v)


def disk_margin(plant: ct.StateSpace, controller: ct.StateSpace) -> float:
    """Return the least symmetric disk margin at the plant's inputs, one at a time."""
    speeds = abs(ct.feedback(plant, controller).poles())
    s = 1j * np.geomspace(speeds.min() / 30, 30 * speeds.max(), 2000)
    loop = np.einsum("ijw,jkw->wik", controller(s, squeeze=False), plant(s, squeeze=False))
    sensitivity = np.linalg.inv(np.eye(plant.ninputs) + loop)
    return float(1 / abs(np.einsum("wii->wi", sensitivity) - 0.5).max())


def trial(path: Path, seed: int, args: argparse.Namespace) -> Outcome:
    plant = load(path)
    data = record(plant, args.noise, args.level, seed)
    stabilizer = dd.DataDrivenStabilizer(dd.IOPlant(plant).order if args.give_order else None)
    warnings.simplefilter("ignore", dd.DesignWarning)
    start = time.perf_counter()
    try:
        controller = stabilizer.fit(data)
    except dd.DesignError:
        return Outcome("refused", time.perf_counter() - start)
    seconds, warned = time.perf_counter() - start, bool(stabilizer.report_.warnings)
    if ct.feedback(plant, controller).poles().real.max() >= 0:
        return Outcome("UNSTABLE", seconds, warned=warned)
    outcome = Outcome("stable", seconds, disk_margin(plant, controller), warned)
    if args.time_given:
        start = time.perf_counter()
        try:
            dd.DataDrivenStabilizer(stabilizer.order_, filter=stabilizer.filter_).fit(data)
        except dd.DesignError:
            return outcome
        return outcome._replace(given_seconds=time.perf_counter() - start)
    return outcome


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--noise", choices=["white", "coloured", "process"], default="white")
    parser.add_argument("--level", type=float, default=0.01)
    parser.add_argument("--seeds", type=int, nargs="+", default=[1])
    parser.add_argument("--give-order", action="store_true")
    parser.add_argument("--time-given", action="store_true", help="refit, told order and filter")
    parser.add_argument("--jobs", type=int, default=2)
    args = parser.parse_args()
    if not (paths := sorted(args.folder.glob("*.json"))):
        print(f"skipped: there are no plants in {args.folder}")
        return
    for seed in args.seeds:
        outcomes = Parallel(args.jobs)(delayed(trial)(path, seed, args) for path in paths)
        for path, outcome in zip(paths, outcomes, strict=True):
            if outcome.verdict != "stable":
                print(f"  {path.stem}: {outcome.verdict}{', with a warning' * outcome.warned}")
        counts = Counter(outcome.verdict for outcome in outcomes)
        _, seconds, margins, warned, given = map(np.array, zip(*outcomes, strict=True))
        unstable = np.array([load(path).poles().real.max() > -1e-9 for path in paths])
        print(f"seed {seed}: {dict(counts)}; {warned.sum()} with warnings")
        print(f"  seconds per fit: median {np.median(seconds):.2f}, most {seconds.max():.1f}")
        quartiles = np.nanquantile(margins[unstable], [0, 0.25, 0.5, 0.75]).round(3)
        print(f"  disk margins, plants that need feedback: least and quartiles {quartiles}")
        if args.time_given:
            print(f"  median time over a fit told both: {np.nanmedian(seconds / given):.1f}")


if __name__ == "__main__":
    main()

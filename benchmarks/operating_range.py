"""One controller for the whole range of a rig that is not linear, beside the best fixed PID.

The regulator takes each rig of `rigs.py` from rest to its middle, lowest and highest set point. At
each it meets a load, and then loses it with the loop's gain raised by half.

    good       each of those nine parts ends within 3 % of the range of set points
    UNSETTLED  one does not: a limit cycle, a runaway or a crawl
    refused    by a DesignError

`load` is the integrated absolute error after the loads, as a geometric mean over the set points.
`moves` is that of the changes of set point. Both are over the best fixed PID's, which is searched
on the rig's true linearizations, within the same limits on sensitivity and input noise.

    python benchmarks/operating_range.py [one] [three] [autotune] [--seed 1] [--only Kiln]

`one` designs from a log at the middle set point, and `three` from a log at each. `autotune` gets
the rig at rest.
"""

from __future__ import annotations

import argparse
import time
import warnings
from collections import Counter, defaultdict
from collections.abc import Callable
from typing import NamedTuple

import control as ct
import numpy as np
from rigs import PID, RIGS, Gains, Rig
from scipy.optimize import minimize

import ddcontrol as dd

TOLERANCE = 0.03  # of the range of set points
NOISE = 0.1  # of the load: the most that sensor noise may move an input, as an rms
LONGEST = 40  # times `rig.steps`, for a whole autotuning
SAMPLES = 1200  # in a log, for each input


class Design(NamedTuple):
    regulator: dd.Regulator
    seconds: float  # of processor time; with the experiment only for the Autotuner


class Errors(NamedTuple):
    end: float  # the worst final error, over the tolerance
    loads: np.ndarray
    moves: float


def spec(rig: Rig) -> dd.Spec:
    return dd.Spec(
        track=range(len(rig.start)),
        max_sensitivity=rig.sensitivity,
        max_input_noise=NOISE * abs(rig.load),
    )


def record(rig: Rig, set_point: np.ndarray, seed: int) -> dd.DataSet:
    """Log the rig under its rough PID, with a fast and a slow binary signal on each input."""
    rng, rough, m = np.random.default_rng(seed), PID(rig, rig.rough), len(rig.start)
    count, rows = SAMPLES * m, []
    signals = (rng.choice([-0.5, 0.5], (count, m)).repeat(k, axis=0)[:count] for k in (8, 40))
    dither = abs(rig.load) * sum(signals)
    rough.reset(rig.start, y := rig.reset(seed))
    for extra in np.vstack([np.zeros((rig.steps, m)), dither]):
        measured, y = y, rig.step(rough.step(set_point, y) + extra)
        rows.append([rig.position, measured])
    u, y = np.transpose(rows[-count:], (1, 2, 0))
    return dd.DataSet(rig.dt * np.arange(count), u, y, excitation=dither.T, hold="zoh")


def from_logs(rig: Rig, count: int, seed: int) -> Design:
    logs = [record(rig, point, seed + k) for k, point in enumerate(rig.points[:count])]
    stabilizer, start = dd.DataDrivenStabilizer(spec=spec(rig)), time.process_time()
    stabilizer.fit(logs)
    seconds = time.process_time() - start
    return Design(stabilizer.deploy(rig.dt, limits=rig.limits, rate_limit=rig.rate_limit), seconds)


def autotuned(rig: Rig, seed: int) -> Design:
    """Give the Autotuner the rig at rest. A crossed limit ends the benchmark."""
    known = {
        name: getattr(rig, name) for name in ("start", "limits", "output_limits", "set_points")
    }
    law = ct.ss(*PID(rig, rig.rough).matrices(), rig.dt) if rig.unstable else None
    tuner = dd.Autotuner(
        rig.dt,
        **known,
        rate_limit=rig.rate_limit,
        controller=law,
        spec=spec(rig),
        max_time=LONGEST * rig.steps * rig.dt,
        seed=seed,
    )
    y, start = rig.reset(seed), time.process_time()
    while not tuner.done:
        y = rig.step(tuner.step(y))
        if (rig.true != np.clip(rig.true, *rig.output_limits)).any():
            raise SystemExit(f"CROSSED: the outputs reached {rig.true} while {tuner.stage}")
    return Design(tuner.regulator_, time.process_time() - start)


DESIGNERS: dict[str, Callable[[Rig, int], Design]] = {
    "one": lambda rig, seed: from_logs(rig, 1, seed),
    "three": lambda rig, seed: from_logs(rig, 3, seed),
    "autotune": autotuned,
}


def assess(rig: Rig, regulator: dd.Regulator | PID) -> Errors:
    span, errors = np.ptp(rig.set_points, axis=0), np.zeros((3, 3, rig.steps, len(rig.start)))
    regulator.reset(rig.start, y := rig.reset(seed=0))
    for r, parts in zip(rig.points, errors, strict=True):
        for (load, gain), part in zip([(0, 1), (rig.load, 1), (0, 1.5)], parts, strict=True):
            for row in part:
                y = rig.step(np.ravel(regulator.step(r, r + gain * (y - r))), load)
                row[:] = abs(rig.true - r) / span
                if not row.max() < 20:
                    return Errors(np.inf, np.full(3, np.inf), np.inf)
    end = errors[:, :, -rig.steps // 4 :].max() / TOLERANCE
    return Errors(end, errors[:, 1].sum(axis=(1, 2)), errors[:, 0].sum())


def best_pid(rig: Rig) -> PID:
    """Search from the rough PID, by Nelder and Mead's method, for the least error after loads."""
    plants, m = [rig.linearized(point) for point in rig.points], len(rig.start)
    # Midway between the bins of an FFT, so that no frequency is an integrator's pole.
    z = np.exp(1j * np.pi * (np.arange(rig.steps) + 0.5) / rig.steps)
    G = np.array([np.moveaxis(plant(z, squeeze=False), 2, 0) for plant in plants])
    span, rough = np.ptp(rig.set_points, axis=0), PID(rig, rig.rough)
    start = np.r_[rough.Kp, rough.Ki, np.maximum(rough.Kd, rough.Kp * rig.dt), 2 * rig.dt]

    def pid(x: np.ndarray) -> PID:
        gains = start * np.exp(x)
        return PID(rig, Gains(*gains[:-1].reshape(3, m), gains[-1]))

    def cost(x: np.ndarray) -> float:
        A, B, C, D = pid(x).matrices()
        for a, b, c, _ in map(ct.ssdata, plants):
            loop = np.block([[a - b @ D @ c, b @ C], [-B @ c, A]])
            if (radius := abs(np.linalg.eigvals(loop)).max()) >= 1:
                return 1e3 * radius
        K = C / (z[:, None, None] - np.diag(A)) @ B + D
        S = np.linalg.inv(np.eye(m) + G @ K)
        power = np.sum(abs(S) ** 2, axis=(2, 3))  # with the determinant, it gives the larger gain
        peak = np.sqrt(power / 2 + np.sqrt(power**2 / 4 - (m - 1) * abs(np.linalg.det(S)) ** 2))
        noise = rig.noise * np.sqrt(np.sum(abs(K @ S) ** 2, axis=3).mean(axis=1)).max()
        excess = max(peak.max() / rig.sensitivity, noise / (NOISE * abs(rig.load)), 1)
        spectrum = S @ G / (1 - 1 / z)[:, None, None]
        shift = np.exp(0.5j * np.pi * np.arange(rig.steps) / rig.steps)[:, None, None]
        error = np.real(shift * np.fft.ifft(spectrum, 2 * rig.steps, axis=1)[:, : rig.steps])
        return np.log(np.sum(abs(error) / span[:, None], axis=(1, 2, 3))).mean() + 20 * np.log(
            excess
        )

    def near(x: np.ndarray, size: float) -> dict[str, object]:
        simplex = x + size * np.eye(len(x) + 1, len(x))
        return {"initial_simplex": simplex, "maxfev": 80 * len(x), "xatol": 0.01, "fatol": 1e-3}

    best = np.zeros(len(start))
    # The search stalls on the edge of a limit, so it starts again inside, with another filter.
    for size, filter in (1, 0), (0.5, 1.5), (0.5, 0), (0.2, 0.7):
        x = np.r_[best[:-1] - size / 2, filter]
        best = min(best, minimize(cost, x, method="Nelder-Mead", options=near(x, size)).x, key=cost)
    return pid(minimize(cost, best, method="Nelder-Mead", options=near(best, 0.3)).x)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("designers", nargs="*", help=f"any of {', '.join(DESIGNERS)}")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--only", default="", help="only the rigs whose names start so")
    args = parser.parse_args()
    if unknown := set(args.designers) - set(DESIGNERS):
        parser.error(f"unknown designer: {', '.join(unknown)}")
    warnings.simplefilter("ignore", dd.DesignWarning)
    verdicts = {designer: Counter[str]() for designer in args.designers or DESIGNERS}
    ratios, seconds = defaultdict(list), defaultdict(dict)
    for name in (name for name in RIGS if name.startswith(args.only)):
        rig = RIGS[name]()
        best = assess(rig, best_pid(rig))
        print(f"{name:16}{'PID':9}{'good' if best.end <= 1 else 'UNSETTLED':10}end {best.end:5.2f}")
        for designer, count in verdicts.items():
            try:
                regulator, seconds[designer][name] = DESIGNERS[designer](rig, args.seed)
            except dd.DesignError as error:
                count["refused"] += 1
                print(f"{'':16}{designer:9}refused   {str(error)[:100]}", flush=True)
                continue
            end, loads, moves = assess(rig, regulator)
            count[verdict := "good" if end <= 1 else "UNSETTLED"] += 1
            load, moves = np.prod(loads / best.loads) ** (1 / 3), moves / best.moves
            ratios[designer] += [(load, moves)] * bool(end <= 1)
            print(
                f"{'':16}{designer:9}{verdict:10}end {end:5.2f}  load {load:5.2f}  "
                f"moves {moves:5.2f}  {seconds[designer][name]:5.1f} s",
                flush=True,
            )
    for designer, count in verdicts.items():
        words = ", ".join(f"{count[kind]} {kind}" for kind in ("good", "refused", "UNSETTLED"))
        for what, values in zip(("load", "moves"), np.transpose(ratios[designer]), strict=False):
            words += f"; {what}: median {np.median(values):.2f}, most {values.max():.2f}"
        print(f"{designer}: {words}")
    if both := seconds["one"].keys() & seconds["three"].keys():
        longer = [seconds["three"][name] / seconds["one"][name] for name in both]
        print(
            f"time for three logs over one: median {np.median(longer):.1f}, most {max(longer):.1f}"
        )


if __name__ == "__main__":
    main()

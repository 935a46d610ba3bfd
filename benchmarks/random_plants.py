"""Fit random plants with dead time and light modes from short or noisy logs; count unstable loops.

python benchmarks/random_plants.py [--count 1000] [--first 0]

Each plant has one to three lags, and at random a zero on either side, an integrator or an unstable
pole, up to two modes with a damping of 0.005 to 0.1, and up to 15 steps of dead time. A plant that
does not settle is logged under feedback. Even seeds ask for tracking, odd ones for stability.
Each loop is judged on the true plant, sampled at the
log's step. For an unstable one, `lead` says how well the log tells the true plant from the models
of the order that was chosen: a χ² under about 25 is what noise alone gives one of many modes.
"""

from __future__ import annotations

import argparse
import warnings
from collections import Counter
from typing import NamedTuple

import control as ct
import numpy as np
from scipy.linalg import solve_discrete_are
from scipy.signal import lfilter

import ddcontrol as dd

LENGTHS, LEVELS, COLOURS = (200, 500, 1500, 4000), (0.01, 0.03, 0.1, 0.3), (0, 0, 0.9)


class Case(NamedTuple):
    """A plant, sampled with a step of 1 and with its delay, and a log of it."""

    plant: ct.StateSpace
    data: dd.DataSet
    colour: float
    noise: np.ndarray
    words: str


def draw_plant(rng: np.random.Generator) -> tuple[ct.StateSpace, int]:
    """Return a plant whose slowest lag takes 10 to 100 steps, and a delay in steps."""
    s, slow = ct.tf("s"), 10 ** rng.uniform(-2, -1)
    pole = rng.choice([-slow, 0, slow / 3], p=[0.7, 0.15, 0.15])
    sys = slow / (s - pole)
    for rate in slow * 10 ** rng.uniform(0, 1.2, rng.integers(3)):
        sys = sys / (1 + s / rate)
    if len(sys.poles()) > 1 and rng.random() < 0.3:
        sys = sys * (1 + rng.choice([-1, 1]) * s / (slow * 10 ** rng.uniform(0.3, 1.2)))
    sys, modes = ct.ss(sys), rng.choice(3, p=[0.4, 0.4, 0.2])
    for omega in 10 ** rng.uniform(np.log10(2 * slow), 0, modes):
        damping = 10 ** rng.uniform(-2.3, -1)
        # Its peak stands from a third to ten times as high as the rest of the response.
        peak = rng.choice([-1, 1]) * 10 ** rng.uniform(-0.5, 1) * abs(sys(1j * omega))
        sys = sys + ct.ss(
            2 * damping * peak * omega**2 / (s**2 + 2 * damping * omega * s + omega**2)
        )
    longest = 15 if pole <= 0 else min(15, int(0.3 / pole))
    return sys, int(rng.integers(1, longest + 1) * (rng.random() < 0.6))


def gentle_controller(plant: ct.StateSpace, length: int) -> ct.StateSpace:
    """Return an observer-based controller that settles the plant well within the log."""
    A, B, C, shift = plant.A, plant.B, plant.C, np.exp(min(10 / length, 0.005))

    def gain(A: np.ndarray, B: np.ndarray, C: np.ndarray) -> np.ndarray:
        X = solve_discrete_are(shift * A, B, 0.1 * C.T @ C, np.eye(1))
        return np.linalg.solve(1 + B.T @ X @ B, B.T @ X @ A)

    K, L = gain(A, B, C), gain(A.T, C.T, B.T).T
    return ct.ss(A - B @ K - L @ C, L, K, 0, 1)


def draw(seed: int) -> Case:
    rng = np.random.default_rng(seed)
    sys, delay = draw_plant(rng)
    plant = sys.sample(1) * ct.ss(ct.tf(1, np.eye(delay + 1)[0], 1))
    length, level, colour = (rng.choice(options) for options in (LENGTHS, LEVELS, COLOURS))
    r = sum(np.repeat(rng.choice([-1.0, 1.0], length), k)[:length] for k in (4, 40))
    if bump := rng.random() < 0.25:
        r = np.repeat([0.0, 1.0, 0.0], np.array([1, 5, 4]) * length // 10)
    closed = sys.poles().real.max() > -1e-9
    controller = gentle_controller(plant, length) if closed else ct.ss([], [], [], 0, 1)

    def run(system: ct.StateSpace, signal: np.ndarray) -> np.ndarray:
        return ct.forced_response(system, U=signal).outputs

    clean = run(ct.feedback(plant, controller), r)
    white = level * clean.std() * np.sqrt(1 - colour**2) * rng.standard_normal(length)
    y = clean + run(
        ct.feedback(ct.ss([], [], [], 1, 1), plant * controller), lfilter([1], [1, -colour], white)
    )
    u = r - run(controller, y)
    data = dd.DataSet(np.arange(length), u, y, excitation=r if closed else None, hold="zoh")
    words = (
        f"poles {np.round(sys.poles()[sys.poles().imag >= 0], 3)}, delay {delay}; {length} samples "
        f"of {'a bump' if bump else 'a binary signal'}, noise {level} with pole {colour}"
    )
    return Case(plant, data, colour, white, words)


def lead(case: Case, model: ct.StateSpace) -> float:
    """Return the χ² by which the true plant explains the log better than models near this one.

    They get a free initial state and offset, and the test is told the noise's true spectrum.
    """
    u, y, n = case.data.inputs[0], case.data.outputs[0], len(case.noise)
    z = np.exp(2j * np.pi * np.arange(1, n // 2) / n)
    sampled = model.sample(1)
    residual = np.fft.fft(y)[1 : n // 2] - sampled(z) * np.fft.fft(u)[1 : n // 2]
    pencils = z[:, None, None] * np.eye(sampled.nstates) - sampled.A.T
    free = np.linalg.solve(pencils, sampled.C.T[None])[..., 0] * z[:, None]
    # To first order, these move the model's own poles, zeros and delay.
    forced = (
        np.fft.fft(u)[1 : n // 2, None] * np.c_[free, free * sampled(z)[:, None], sampled(z) * z]
    )
    free = np.c_[np.c_[free, forced] * (1 - case.colour / z)[:, None], z**0]
    stacked, target = (np.r_[x.real, x.imag] for x in (free, residual * (1 - case.colour / z)))
    left = target - stacked @ np.linalg.lstsq(stacked, target, rcond=None)[0]
    noise = np.fft.fft(case.noise)[1 : n // 2]
    return float(2 * (left @ left - np.sum(abs(noise) ** 2)) / (n * case.noise.var()))


def trial(seed: int, track: bool) -> tuple[str, str]:
    """Return the verdict, and for an unstable loop what the log could have shown."""
    case = draw(seed)
    stabilizer = dd.DataDrivenStabilizer(spec=dd.Spec(track=[0]) if track else None)
    try:
        stabilizer.fit(case.data)
        controller = stabilizer.sample(1)
    except (dd.DesignError, dd.DataError):
        return "refused", ""
    if abs(ct.feedback(case.plant, controller).poles()).max() < 1:
        return "stable", ""
    told = lead(case, stabilizer.consistency_set_.model())
    return "UNSTABLE", f"{case.words}; order {stabilizer.order_}, lead {told:.0f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--count", type=int, default=1000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    args = parser.parse_args()
    warnings.simplefilter("ignore", dd.DesignWarning)
    verdicts: Counter[str] = Counter()
    for seed in range(args.first, args.first + args.count):
        verdict, words = trial(seed, track=seed % 2 == 0)
        verdicts[verdict] += 1
        if words:
            print(f"seed {seed}: {words}", flush=True)
    print(dict(verdicts))


if __name__ == "__main__":
    main()

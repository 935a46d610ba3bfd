"""Deploy designs for lag-dominant and integrating plants, and step the true plants to a limit.

python benchmarks/regulator.py [--forms free pid] [--experiment binary|pulse] [--every 1]

The plants are from the PID test batch. Each regulator takes over a plant at rest, and then gets a
small and a large step of its set point. The input may move by 1 from rest, as it did in the log. A
star marks a step that takes it there.
"""

from __future__ import annotations

import argparse
import warnings
from typing import NamedTuple

import numpy as np
from batch import REST, Plant, batch
from scipy.signal import lfilter

import ddcontrol as dd

LAG_DOMINANT = 4  # the least ratio of a plant's static gain to its gain where the loop acts
STEPS = 5, 30  # in units of that second gain
REACH = 0.8  # no step needs more than this fraction of the limit at rest
SAMPLES = 3000
SETTLED = 0.02


class Outcome(NamedTuple):
    bump: float  # how far the input moved on taking over
    overshoot: float
    settling: int  # in samples
    saturated: bool


def gain(plant: Plant) -> float:
    """Return the static gain, which is infinite if the plant integrates."""
    return plant.num[-1] / plant.den[-1] if plant.den[-1] else np.inf


def design(plant: Plant, form: str, experiment: str) -> dd.DataDrivenStabilizer:
    spec = dd.Spec(track=0, max_input_noise=0.3, form=None if form == "free" else form)
    stabilizer = dd.DataDrivenStabilizer(spec=spec)
    stabilizer.fit(dd.DataSet(*plant.log(experiment, False, 1), hold="zoh"))
    return stabilizer


def step(regulator: dd.Regulator, plant: Plant, r: float) -> Outcome:
    y0, (b, a, whole) = REST * plant.crossover[1], plant.sampled
    regulator.reset(REST, y0)
    bump = max(abs(regulator.step(y0, y0)[0] - REST) for _ in range(50))
    state, y, u = np.zeros(len(a) - 1), np.zeros(SAMPLES + 1), np.zeros(whole + SAMPLES)
    for k in range(SAMPLES):
        u[whole + k] = regulator.step(y0 + r, y0 + y[k])[0] - REST
        y[k + 1 : k + 2], state = lfilter(b[1:], a, u[k : k + 1], zi=state)
    settling = int(np.flatnonzero(abs(y[:-1] / r - 1) > SETTLED)[-1]) + 1
    return Outcome(bump, max(y.max() / r - 1, 0), settling, abs(u).max() > 1 - 1e-9)


def trial(plant: Plant, stabilizer: dd.DataDrivenStabilizer) -> list[Outcome]:
    regulator = stabilizer.deploy(plant.step, limits=(REST - 1, REST + 1))
    reach = [REACH * gain(plant) * size / max(STEPS[0] * 2, size) for size in STEPS]
    sizes = np.minimum(np.array(STEPS) * plant.crossover[1], reach)
    return [step(regulator, plant, r) for r in sizes]


def describe(outcome: Outcome) -> str:
    star = "*" if outcome.saturated else " "
    return f"{100 * outcome.overshoot:6.1f} %{star} settles in {outcome.settling:4}"


def summary(outcomes: list[Outcome]) -> str:
    bump, overshoot, settling, saturated = np.array(outcomes).T
    return (
        f"{len(bump)} steps, {saturated.sum():.0f} to the limit; largest bump {bump.max():g}; "
        f"overshoot: median {np.median(overshoot):.1%}, most {overshoot.max():.1%}, "
        f"{(overshoot > 0.1).sum()} above 10%; {(settling == SAMPLES).sum()} not settled"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "--forms", nargs="+", choices=["free", "pi", "pid"], default=["free", "pid"]
    )
    parser.add_argument("--experiment", choices=["binary", "pulse"], default="binary")
    parser.add_argument("--every", type=int, default=1, help="take every so many plants")
    args = parser.parse_args()
    cases = [x for x in batch() if gain(x) >= LAG_DOMINANT * x.crossover[1]][:: args.every]
    warnings.simplefilter("ignore", dd.DesignWarning)
    for form in args.forms:
        outcomes, refused = [], 0
        for case in cases:
            try:
                found = trial(case, design(case, form, args.experiment))
            except dd.DesignError:
                found, refused = [], refused + 1
            outcomes += found
            print(f"{case.name:14}{'  '.join(map(describe, found)) or 'refused'}", flush=True)
        print(f"{form}: {refused} of {len(cases)} refused; {outcomes and summary(outcomes)}\n")


if __name__ == "__main__":
    main()

"""Deploy designs for lag-dominant and integrating plants, and step the true plants to a limit.

python benchmarks/regulator.py [FOLDER] [--forms free pid] [--experiment binary|bump] [--only P6]

The folder holds loops.json, and score_loops.py, which logs its plants. Each regulator takes over a
plant at rest, and then gets a small and a large step of its set point. The input may move by 1 from
rest, as it did in the log. A star marks a step that takes it there.
"""

from __future__ import annotations

import argparse
import json
import runpy
import warnings
from pathlib import Path
from types import SimpleNamespace
from typing import NamedTuple

import control as ct
import numpy as np

import ddcontrol as dd

FOLDER = Path(__file__).resolve().parents[2] / "shared"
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


def gain(case: dict) -> float:
    """Return the static gain of a stable single loop, inf if it integrates, and else 0."""
    element = case["elements"][0][0]
    if len(case["elements"]) > 1 or np.roots(element["den"]).real.max() > 0:
        return 0
    return abs(element["num"][-1] / element["den"][-1]) if element["den"][-1] else np.inf


def design(
    loops: SimpleNamespace, case: dict, form: str, experiment: str
) -> dd.DataDrivenStabilizer:
    log = loops.run_experiment(case, experiment, False, 1)
    data = dd.DataSet(log.time, log.inputs, log.outputs, excitation=log.excitation, hold="zoh")
    spec = dd.Spec(
        track=0,
        max_sensitivity=case["sensitivity"],
        max_input_noise=case["input_noise"],
        form=None if form == "free" else form,
    )
    stabilizer = dd.DataDrivenStabilizer(spec=spec)
    stabilizer.fit(data)
    return stabilizer


def step(regulator: dd.Regulator, plant: ct.StateSpace, u0: float, y0: float, r: float) -> Outcome:
    regulator.reset(u0, y0)
    bump = max(abs(regulator.step(y0, y0)[0] - u0) for _ in range(50))
    x, y, u = np.zeros(plant.nstates), np.zeros(SAMPLES), np.zeros(SAMPLES)
    for k in range(SAMPLES):
        y[k] = plant.C[0] @ x
        u[k] = regulator.step(y0 + r, y0 + y[k])[0] - u0
        x = plant.A @ x + plant.B[:, 0] * u[k]
    settling = int(np.flatnonzero(abs(y / r - 1) > SETTLED)[-1]) + 1
    return Outcome(bump, max(y.max() / r - 1, 0), settling, abs(u).max() > 1 - 1e-9)


def trial(loops: SimpleNamespace, case: dict, stabilizer: dd.DataDrivenStabilizer) -> list[Outcome]:
    u0, scale = loops.OPERATING_POINT, case["scale"][0]
    regulator = stabilizer.deploy(case["step"], limits=(u0 - 1, u0 + 1))
    sizes = [
        min(size * scale, REACH * gain(case) * size / max(STEPS[0] * 2, size)) for size in STEPS
    ]
    return [step(regulator, loops.sampled_plant(case), u0, u0 * scale, r) for r in sizes]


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
    parser.add_argument("folder", nargs="?", type=Path, default=FOLDER)
    parser.add_argument(
        "--forms", nargs="+", choices=["free", "pi", "pid"], default=["free", "pid"]
    )
    parser.add_argument("--experiment", choices=["binary", "bump"], default="binary")
    parser.add_argument("--only", nargs="+", default=[""], help="the cases whose names start so")
    args = parser.parse_args()
    if not (args.folder / "loops.json").is_file():
        raise SystemExit(f"skipped: there is no loops.json in {args.folder}")
    loops = SimpleNamespace(**runpy.run_path(str(args.folder / "score_loops.py")))
    cases = [
        case
        for case in json.loads((args.folder / "loops.json").read_text())
        if case["name"].startswith(tuple(args.only))
        and gain(case) >= LAG_DOMINANT * case["scale"][0]
    ]
    warnings.simplefilter("ignore", dd.DesignWarning)
    for form in args.forms:
        outcomes, refused = [], 0
        for case in cases:
            try:
                found = trial(loops, case, design(loops, case, form, args.experiment))
            except dd.DesignError:
                found, refused = [], refused + 1
            outcomes += found
            print(f"{case['name']:26}{'  '.join(map(describe, found)) or 'refused'}", flush=True)
        print(f"{form}: {refused} of {len(cases)} refused; {outcomes and summary(outcomes)}\n")


if __name__ == "__main__":
    main()

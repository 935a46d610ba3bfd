"""How often `ConsistencySet.band` holds the true response, and how wide it is.

python benchmarks/band.py LOOPS.json [--experiment binary|bump] [--drift] [--seed 1]

The file lists plants with dead time, and score_loops.py beside it makes their logs. Only single
loops are used. The band must hold the response at every frequency from 0.01/step to 1/step.
"""

from __future__ import annotations

import argparse
import json
import runpy
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import ddcontrol as dd

ANGLES = np.append(np.geomspace(0.01, 1, 400), 0.1)  # frequency times step; the last is reported


class Outcome(NamedTuple):
    error: float  # the largest, over the radius
    radius: float  # at 0.1/step, relative to the response
    is_lag: bool  # whether the plant is one lag and a delay
    found_lag: bool  # and came out so, with the delay right to a step


def trial(case: dict[str, Any], log: Any) -> Outcome:
    true, step = case["elements"][0][0], case["step"]
    data = dd.DataSet(log.time, log.inputs, log.outputs, excitation=log.excitation, hold="zoh")
    stabilizer = dd.DataDrivenStabilizer()
    stabilizer.fit(data)
    s = 1j * ANGLES / step
    response = np.polyval(true["num"], s) / np.polyval(true["den"], s) * np.exp(-s * true["delay"])
    center, radius = (x[0, 0] for x in stabilizer.consistency_set_.band(s.imag))
    is_lag = len(true["den"]) == 2
    right = stabilizer.order_ == (1,) and abs(stabilizer.delay_.item() - true["delay"]) <= step
    error = np.max(abs(response - center) / radius)
    return Outcome(error, radius[-1] / abs(response[-1]), is_lag, is_lag and right)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("loops", type=Path)
    parser.add_argument("--experiment", choices=["binary", "bump"], default="binary")
    parser.add_argument("--drift", action="store_true", help="add a random walk to the load")
    parser.add_argument("--seed", type=int, default=1)
    args = parser.parse_args()
    record = runpy.run_path(str(args.loops.with_name("score_loops.py")))["run_experiment"]
    cases = [case for case in json.loads(args.loops.read_text()) if len(case["elements"]) == 1]
    warnings.simplefilter("ignore", dd.DesignWarning)
    outcomes = []
    for case in cases:
        try:
            outcomes.append(
                found := trial(case, record(case, args.experiment, args.drift, args.seed))
            )
        except dd.DesignError:
            print(f"  {case['name']}: refused")
            continue
        if found.error > 1:
            print(f"  {case['name']}: the error reaches {found.error:.2f} times the radius")
        if found.is_lag and not found.found_lag:
            print(f"  {case['name']}: not found to be one lag with its delay")
    errors, radii, lags, found_lags = np.array(outcomes).T
    print(
        f"held in {np.sum(errors <= 1)} of {len(cases)} loops; {len(cases) - len(errors)} refused"
    )
    print(f"radius at 0.1/step: median {np.median(radii):.1%}")
    print(f"one lag with its delay: {found_lags.sum():.0f} of {lags.sum():.0f} found so")


if __name__ == "__main__":
    main()

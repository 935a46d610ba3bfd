"""How often `ConsistencySet.band` holds the true response, and how wide it is.

python benchmarks/band.py [--experiment binary|pulse] [--drift] [--seed 1]

The plants are the PID test batch. The band must hold the response at every frequency from 0.01/step
to 1/step.
"""

from __future__ import annotations

import argparse
import warnings
from typing import NamedTuple

import numpy as np
from batch import Plant, batch

import ddcontrol as dd

ANGLES = np.append(np.geomspace(0.01, 1, 400), 0.1)  # frequency times step; the last is reported


class Outcome(NamedTuple):
    error: float  # the largest, over the radius
    radius: float  # at 0.1/step, relative to the response
    is_lag: bool  # whether the plant is one lag and a delay
    found_lag: bool  # and came out so, with the delay right to a step


def trial(plant: Plant, data: dd.DataSet) -> Outcome:
    stabilizer = dd.DataDrivenStabilizer()
    stabilizer.fit(data)
    s = 1j * ANGLES / plant.step
    response = np.polyval(plant.num, s) / np.polyval(plant.den, s) * np.exp(-s * plant.delay)
    center, radius = (x[0, 0] for x in stabilizer.consistency_set_.band(s.imag))
    is_lag, late = len(plant.den) == 2, abs(stabilizer.delay_.item() - plant.delay)
    right = stabilizer.order_ == (1,) and late <= plant.step
    error = np.max(abs(response - center) / radius)
    return Outcome(error, radius[-1] / abs(response[-1]), is_lag, is_lag and right)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--experiment", choices=["binary", "pulse"], default="binary")
    parser.add_argument("--drift", action="store_true", help="add a random walk to the load")
    parser.add_argument("--seed", type=int, default=1)
    args = parser.parse_args()
    cases = list(batch())
    warnings.simplefilter("ignore", dd.DesignWarning)
    outcomes = []
    for case in cases:
        data = dd.DataSet(*case.log(args.experiment, args.drift, args.seed), hold="zoh")
        try:
            outcomes.append(found := trial(case, data))
        except dd.DesignError:
            print(f"  {case.name}: refused")
            continue
        if found.error > 1:
            print(f"  {case.name}: the error reaches {found.error:.2f} times the radius")
        if found.is_lag and not found.found_lag:
            print(f"  {case.name}: not found to be one lag with its delay")
    errors, radii, lags, found_lags = np.array(outcomes).T
    print(
        f"held in {np.sum(errors <= 1)} of {len(cases)} loops; {len(cases) - len(errors)} refused"
    )
    print(f"radius at 0.1/step: median {np.median(radii):.1%}")
    print(f"one lag with its delay: {found_lags.sum():.0f} of {lags.sum():.0f} found so")


if __name__ == "__main__":
    main()

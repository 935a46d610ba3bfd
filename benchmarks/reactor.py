"""The paper's Monte Carlo study of the batch reactor, by both routes, beside the published figures.

python benchmarks/reactor.py [--runs 200] [--jobs 2]
"""

from __future__ import annotations

import argparse

import numpy as np

import ddcontrol as dd
from ddcontrol.examples import batch_reactor

# Each δ_w with the median ρ and the feasible runs, of 200, that the paper's authors found.
PUBLISHED = {
    2.5: (105.4, 200),
    3.0: (126.3, 200),
    3.4: (143.0, 197),
    3.7: (155.9, 188),
    3.9: (164.4, 92),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--jobs", type=int, default=2)
    args = parser.parse_args()
    plant, data, filter, _ = batch_reactor()
    options = {"filter": filter, "runs": args.runs, "n_jobs": args.jobs}
    study, riccati = (
        dd.monte_carlo(plant, data.time, data.inputs, list(PUBLISHED), solver=name, **options)
        for name in ("cvxopt", "riccati")
    )
    for k, (level, (rho, count)) in enumerate(PUBLISHED.items()):
        median = np.median(study.rho[k])
        print(
            f"δ_w = {level}: median ρ {median:.1f} ({median / rho - 1:+.1%} on {rho}), "
            f"{study.feasible[k].sum()} feasible (published: {count} of 200), "
            f"{study.stable[k].sum()} stable; by Riccati {riccati.feasible[k].sum()} feasible, "
            f"{riccati.stable[k].sum()} stable"
        )
    print(f"the routes differ on {np.sum(study.feasible != riccati.feasible)} runs")


if __name__ == "__main__":
    main()

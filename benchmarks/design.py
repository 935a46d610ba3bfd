"""A whole fit by each route, beside the paper's LMI as printed; and whether the routes agree.

python benchmarks/design.py [--problems 200]
"""

from __future__ import annotations

import argparse
import contextlib
from collections import Counter
from functools import partial
from typing import NamedTuple

import control as ct
import numpy as np
import picos
from timing import seconds

import ddcontrol as dd

SIZES = (2, 2), (4, 2), (4, 3), (4, 4), (4, 25)  # the order, and the number of inputs and outputs
LARGEST_SDP = 32


class Case(NamedTuple):
    plant: dd.IOPlant
    data: dd.DataSet
    filter: dd.NonMinimalFilter


def make_case(order: int, width: int, seed: int, samples: int = 10_000) -> Case:
    """Log unstable plants of one order that are coupled at random, with a little sensor noise."""
    rng = np.random.default_rng(seed)
    denominator = np.poly([0.03, -1.5, -3, -6][:order])[:0:-1, None, None]
    coupling = 0.2 * rng.standard_normal((2, order, width, width)) / np.sqrt(width)
    numerator = np.atleast_1d(np.poly([-8, -10, -12][: order - 1]))[::-1, None, None]
    A, B = (np.eye(width) + coupling) * [denominator, numerator]
    plant = dd.IOPlant.from_coefficients(A, B)
    u = np.repeat(rng.choice([-1.0, 1.0], (width, samples // 100)), 100, axis=1)
    v = 1e-4 * rng.standard_normal(u.shape)
    data = plant.simulate(np.arange(samples) * 0.002, u, v=v, hold="zoh")
    return Case(plant, data, dd.NonMinimalFilter.from_poles(-2 * 1.3 ** np.arange(order)))


def fit(case: Case, solver: str, factor: float = 2) -> dd.DataDrivenStabilizer:
    noise = dd.RelativeBound(factor)
    stabilizer = dd.DataDrivenStabilizer(
        filter=case.filter, noise=noise, offset=False, solver=solver
    )
    stabilizer.fit(case.data)
    return stabilizer


def as_printed(case: Case, factor: float = 2) -> bool:
    """Give CVXOPT the paper's LMI with a strictness of 1e-6; say if its answer satisfies it."""
    noise = dd.RelativeBound(factor)
    plants = dd.ConsistencySet.from_data(case.data, case.filter, noise, offset=False)
    F, G, L = case.filter.matrices(case.data.ninputs, case.data.noutputs)
    size, Z, LTheta = len(F), plants.Z, L @ plants.center
    # The integral's blocks, less LΔLᵀ, in terms of the set.
    corner = LTheta @ Z @ LTheta.T - L @ plants.radius @ L.T
    M = np.block([[corner, -LTheta @ Z], [-Z @ LTheta.T, Z]])
    first, last = (picos.Constant(np.eye(len(M), size, k)) for k in (0, size - len(M)))
    P, Q = picos.SymmetricVariable("P", size), picos.RealVariable("Q", G.T.shape)
    half = first * (picos.Constant(F) * P + picos.Constant(G) * Q) * first.T + first * P * last.T
    form = picos.Constant((M + M.T) / 2) - half - half.T
    sdp = picos.Problem()
    sdp += form >> 1e-6 * picos.I(len(M))
    sdp += P >> 1e-6 * picos.I(size)
    with contextlib.suppress(ArithmeticError, ValueError, picos.SolutionFailure):
        sdp.solve(solver="cvxopt", max_iterations=100, duals=False)
        return all(np.linalg.eigvalsh(X.np2d)[0] > 0 for X in (form, P))
    return False


def returns_controller(case: Case, solver: str, factor: float) -> bool:
    with contextlib.suppress(dd.DesignError):
        return fit(case, solver, factor).margin_ > 1
    return False


def time_routes() -> None:
    solvers = [name for name in ("cvxopt", "qics") if name in picos.available_solvers()]
    for order, width in SIZES:
        size = 2 * order * width
        case = make_case(order, width, 0, 10_000 if size <= LARGEST_SDP else 50_000)
        stabilizer = fit(case, "auto")
        stable = ct.feedback(case.plant, stabilizer.controller_).poles().real.max() < 0
        print(f"μ = {size}: auto takes {stabilizer.report_.route}; true loop stable: {stable}")
        riccati = seconds(partial(fit, case, "riccati"), 5 if size <= LARGEST_SDP else 1)
        print(f"  riccati    {riccati:7.3f} s")
        for name in solvers if size <= LARGEST_SDP else ():
            taken = seconds(partial(fit, case, name), 2)
            print(f"  {name:10} {taken:7.3f} s, {taken / riccati:.1f} times Riccati's")
        if size <= LARGEST_SDP:
            taken = seconds(partial(as_printed, case), 1)
            print(f"  as printed {taken:7.3f} s, {taken / riccati:.1f} times Riccati's")


def compare_feasibility(count: int) -> None:
    """Put each problem from 1 % to a factor of 3 on either side of Riccati's edge."""
    rng, tally = np.random.default_rng(0), Counter[tuple[bool, ...]]()
    for seed in range(count):
        case = make_case(rng.integers(1, 4), rng.integers(1, 3), seed)
        try:
            fit(case, "riccati", factor := 1e14)
            continue
        except dd.InfeasibleError as refusal:
            edge = refusal.margin * factor
        if edge < 100:
            continue  # the allowance for interpolation would move the edge
        factor = edge * (1 + 10 ** rng.uniform(-2, 0.3)) ** rng.choice([-1, 1])
        routes = (returns_controller(case, name, factor) for name in ("riccati", "cvxopt"))
        tally[(*routes, as_printed(case, factor))] += 1
    for (riccati, tuned, printed), number in sorted(tally.items()):
        print(f"{number:4} problems: Riccati {riccati}, PICOS {tuned}, LMI as printed {printed}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--problems", type=int, default=200)
    problems = parser.parse_args().problems
    time_routes()
    compare_feasibility(problems)


if __name__ == "__main__":
    main()

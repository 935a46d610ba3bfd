"""The design as Riccati equations: one ordered Schur form each, where an SDP costs O(μ⁶)."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgebal, dgees, dgeev, dgesv
from scipy.optimize import minimize_scalar

from .._base.arrays import Array, symmetric
from .problem import Cost, Problem

LARGEST_MARGIN = 1e12


class Solution(NamedTuple):
    """u = Kx, from the X of the problem with S times `level` and the multiplier τ."""

    K: Array
    X: Array
    level: float
    multiplier: float


def solve(A: Array, lift: Array, push: Array, Q: Array) -> Array | None:
    """Return the stabilizing X ⪰ 0 of AᵀX + XA + X(lift − push)X + Q = 0, if there is one."""
    n, R = len(A), lift - push
    scale = math.sqrt((abs(Q).max() + 1e-100) / (abs(R).max() + 1e-100)) if R.any() else 1.0
    hamiltonian = np.block([[A, scale * R], [-Q / scale, -A.T]])
    if not np.isfinite(hamiltonian).all():
        return None
    hamiltonian, _, _, balance, _ = dgebal(hamiltonian, scale=1)
    schur = dgees(lambda x, y: x < 0, hamiltonian, sort_t=1, lwork=200 * n + 5000)
    _, stable, real, imaginary, U, _, failed = schur
    if failed or stable != n or (abs(real) < 1e-8 * abs(imaginary)).any():
        return None
    U = balance[:, None] * U[:, :n]
    *_, X, singular = dgesv(U[:n].T, U[n:].T * scale)
    if singular or not np.isfinite(X).all() or abs(X - X.T).max() > 1e-4 * abs(X).max():
        return None
    # X ⪰ 0 exactly when the loop without the disturbance is stable, which is the sharper test.
    X = symmetric(X)
    return X if dgeev(A - push @ X, compute_vl=0, compute_vr=0)[0].max() < 0 else None


def bisect(works: Callable[[float], bool], good: float, bad: float, ratio: float) -> float:
    """Return a value that works, within `ratio` of where that stops; `good` is taken to work."""
    while max(good / bad, bad / good) > ratio:
        middle = math.sqrt(good * bad)
        good, bad = (middle, bad) if works(middle) else (good, middle)
    return good


def best_margin(
    problem: Problem,
    low: float = 1 / LARGEST_MARGIN,
    high: float = LARGEST_MARGIN,
    ratio: float = 1.02,
) -> float:
    """Return the margin that gains approach as they grow without bound, clipped to a range.

    In that limit the states that the inputs drive act as inputs themselves, which leaves a regular
    Riccati equation in the others. The result is low by up to `ratio`, or 0.1 % if it is below 2.
    """
    m = problem.G.shape[1]
    basis = np.linalg.qr(problem.G, "complete")[0]
    driven, rest = basis[:, :m], basis[:, m:]
    A, B, G = rest.T @ problem.A @ rest, rest.T @ problem.B, rest.T @ problem.A @ driven
    lift, push = B @ B.T, G @ G.T
    # A little weight on the internal model lets the equation see it.
    Q = rest.T @ (problem.C.T @ problem.C + 1e-8 * np.eye(len(basis))) @ rest

    def works(level: float) -> bool:
        return solve(A, level * lift, push, Q) is not None

    if high < LARGEST_MARGIN and works(high):
        return high
    best = bisect(works, low, high, ratio)
    return bisect(works, best, ratio * best, 1.001) if best < 2 else best


def at(problem: Problem, cost: Cost, level: float, multiplier: float) -> Solution | None:
    """Return the gain with the least bound on the cost, for one multiplier of the uncertainty."""
    if (terms := weighted(problem, cost, level, multiplier)) is None:
        return None
    A, lift, Q = terms
    gain = np.linalg.solve(cost.F.T @ cost.F, problem.G.T)
    X = solve(A, lift, problem.G @ gain, Q)
    return None if X is None else Solution(-gain @ X, X, level, multiplier)


def weighted(
    problem: Problem, cost: Cost, level: float, multiplier: float
) -> tuple[Array, Array, Array] | None:
    """Return A, lift and Q for the cost plus τ(|Cx|² − |d|²/level), with the worst d put in."""
    slack = multiplier / level * np.eye(problem.B.shape[1]) - cost.D.T @ cost.D
    if np.linalg.eigvalsh(slack)[0] <= 0:
        return None
    inverse, cross = np.linalg.inv(slack), cost.D.T @ cost.C
    Q = multiplier * problem.C.T @ problem.C + cost.C.T @ cost.C + cross.T @ inverse @ cross
    return problem.A + problem.B @ inverse @ cross, problem.B @ inverse @ problem.B.T, Q


def mildest(problem: Problem, cost: Cost, level: float, ratio: float = 1.5) -> Solution | None:
    """Return a gain with this margin that stays close to the one for the centre alone.

    The multiplier sets how much effort robustness may take. At the least that works the gain
    diverges, so this takes four times that.
    """
    unit = _unit(problem, cost)
    start = next((t for t in unit * 100.0 ** np.arange(16) if at(problem, cost, level, t)), None)
    if start is None:
        return None
    least = start / 100 if start > unit else unit * 1e-10
    least = bisect(lambda t: at(problem, cost, level, t) is not None, start, least, ratio)
    return at(problem, cost, level, 4 * least) or at(problem, cost, level, least)


def cheapest(problem: Problem, cost: Cost, level: float) -> Solution | None:
    """Return the gain with the least guaranteed cost."""
    if (start := mildest(problem, cost, level)) is None:
        return None

    def bound(multiplier: float) -> float:
        solution = at(problem, cost, level, multiplier)
        return total(cost, solution.X) if solution else math.inf

    return at(problem, cost, level, least_of(bound, start.multiplier / 4)[0]) or start


def total(cost: Cost, X: Array) -> float:
    """Return the bound on the cost that X proves."""
    return float(np.sum(cost.start * (X @ cost.start)))


def least_of(bound: Callable[[float], float], low: float) -> tuple[float, float]:
    """Return the multiplier, from about `low` up, at which a bound is least, and that bound."""
    points = [(bound(low), low)]
    while len(points) < 30 and (len(points) < 3 or not points[-1][0] > points[-2][0]):
        points.append((bound(low * 4.0 ** len(points)), low * 4.0 ** len(points)))
    value, middle = min(points)
    if value == math.inf:
        return middle, value
    result = minimize_scalar(
        lambda x: min(bound(middle * 4**x), 10 * value),
        bounds=(-1, 1),
        options={"xatol": 0.01},
    )
    return (middle * 4**result.x, result.fun) if result.fun < value else (middle, value)


def _unit(problem: Problem, cost: Cost) -> float:
    """Return the multiplier at which states and inputs weigh about the same."""
    return float(np.linalg.norm(cost.F, 2) ** 2 / np.linalg.norm(problem.G, 2) ** 2)

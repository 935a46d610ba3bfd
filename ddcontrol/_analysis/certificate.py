"""Checks of a gain against the whole set. Nothing here trusts the solver that found it."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import solve_continuous_lyapunov

from .._base.arrays import Array, symmetric
from .._design import riccati
from .._design.problem import Cost, Problem
from ..gain import peak_gain
from ..spec import REGION, Spec


@dataclass(frozen=True)
class Certificate:
    """The margin of stability, a P that satisfies the LMI, and each part of a region's margin."""

    margin: float
    P: Array
    parts: dict[str, float]


def certify(problem: Problem, K: Array, spec: Spec) -> Certificate | None:
    """Return the certificate of a gain, if both its H∞ norm and the LMI itself confirm one."""
    if not np.isfinite(K).all():
        return None
    A = problem.A + problem.G @ K
    margin = _margin(A, problem.B, problem.C)
    parts = region_margins(problem, K, spec)
    if min([margin, *parts.values()]) <= 1:
        return None
    P = _lyapunov_matrix(A, problem.B, problem.C, margin)
    return None if P is None else Certificate(margin, P, parts)


def region_margins(problem: Problem, K: Array, spec: Spec) -> dict[str, float]:
    """Return, for each stated part of the region, the factor by which S could grow.

    A shift, a scaling or a rotation maps that part to a stability region, where the small-gain
    theorem applies.
    """
    A, B, C = problem.A + problem.G @ K, problem.B, problem.C
    margins = {}
    for name in REGION:
        if not (value := getattr(spec, name)):
            continue
        if name == "decay_rate":
            margins[name] = _margin(A + value / problem.speed * np.eye(len(A)), B, C)
        elif name == "max_frequency":
            radius = value / problem.speed
            margins[name] = _margin(A / radius, B / radius, C, discrete=True)
        else:
            cosine = math.sqrt(1 - value**2)
            turned = np.kron([[cosine, -value], [value, cosine]], A)
            margins[name] = _margin(turned, np.kron(np.eye(2), B), np.kron(np.eye(2), C))
    return margins


def cost_bound(problem: Problem, K: Array, cost: Cost) -> float:
    """Return a bound on the cost that holds for every plant in the set."""
    closed = replace(problem, A=problem.A + problem.G @ K)
    effort = cost.F @ K
    cost = cost._replace(
        C=np.vstack([cost.C, effort]), D=np.pad(cost.D, [(0, len(effort)), (0, 0)])
    )

    def bound(multiplier: float) -> float:
        terms = riccati.weighted(closed, cost, 1, multiplier)
        X = terms and riccati.solve(terms[0], terms[1], 0 * terms[1], terms[2])
        return math.inf if X is None else riccati.total(cost, X) * (1 + 1e-6)

    # The multiplier must at least outweigh the cost of d itself.
    least = peak_gain(closed.A, closed.B, cost.C, cost.D) ** 2
    return riccati.least_of(bound, 1.01 * least + 1e-200)[1]


def _margin(A: Array, B: Array, C: Array, discrete: bool = False) -> float:
    return 1 / max(peak_gain(A, B, C, discrete=discrete), 1e-150) ** 2


def _lyapunov_matrix(A: Array, B: Array, C: Array, margin: float) -> Array | None:
    """Return P ≻ 0 with AP + PAᵀ + BBᵀ + PCᵀCP ≺ 0, checked beyond rounding."""
    level = min(margin ** (1 / 3), 2)
    Q, lift = C.T @ C, B @ B.T
    if len(C) < len(A):
        unseen = np.eye(len(A))[len(C) :]
        room = 1 / level**2 - 1 / margin
        Q = Q + unseen.T @ unseen * room / (2 * peak_gain(A, B, unseen) ** 2 + room)
    X = riccati.solve(A, level * lift, 0 * lift, level * Q)
    for _ in range(3):
        if X is None:
            break
        form = A.T @ X + X @ A + X @ lift @ X
        scale = 1 / np.sqrt(np.outer(np.diag(Q), np.diag(Q)))
        rounding = 1e-15 * np.linalg.norm(abs(A.T) @ abs(X) * scale)
        negative = np.linalg.eigvalsh(symmetric(form + C.T @ C) * scale)[-1] < -rounding
        if negative and np.linalg.eigvalsh(X * scale)[0] > 0:
            return symmetric(np.linalg.inv(X))
        # A Newton step removes what the Schur form lost.
        residual = symmetric(form + (level - 1) * X @ lift @ X + level * Q)
        X = X + symmetric(solve_continuous_lyapunov((A + level * lift @ X).T, -residual))
    return None

"""Checks of a controller against the whole set. Nothing here trusts whatever found it."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_continuous_lyapunov

from .._base.arrays import Array, symmetric
from .._base.gains import peak_gain, solve_riccati
from .._sets.plant_set import PlantSet
from .controller import Controller, UncertainLoop
from .requirements import Requirements


@dataclass(frozen=True)
class Certificate:
    """The margin of stability, a P that satisfies the LMI, and each part of a region's margin."""

    margin: float
    P: Array
    parts: dict[str, float]


def certify(plants: PlantSet, controller: Controller, spec: Requirements) -> Certificate | None:
    """Return a certificate of stability and the pole region, if an H∞ norm and the LMI confirm one.

    None means "not proved", also where `Controller.uncertain_loop` has no form for the loop.
    """
    loop = controller.uncertain_loop(plants)
    if loop is None or not np.isfinite(loop.A).all():
        return None
    margin, parts = _margin(loop.A, loop.B, loop.C), region_margins(loop, spec)
    if min([margin, *parts.values()]) <= 1:
        return None
    P = _lyapunov_matrix(loop.A, loop.B, loop.C, margin)
    return None if P is None else Certificate(margin, P, parts)


def region_margins(loop: UncertainLoop, spec: Requirements) -> dict[str, float]:
    """Return, for each stated part of the region, the factor by which S could grow.

    A shift, a scaling or a rotation maps that part to a stability region, where the small-gain
    theorem applies.
    """
    A, B, C, speed = loop
    margins = {}
    for name, value in spec.region.items():
        if name == "decay_rate":
            margins[name] = _margin(A + value / speed * np.eye(len(A)), B, C)
        elif name == "max_frequency":
            radius = value / speed
            margins[name] = _margin(A / radius, B / radius, C, discrete=True)
        else:
            cosine = math.sqrt(1 - value**2)
            turned = np.kron([[cosine, -value], [value, cosine]], A)
            margins[name] = _margin(turned, np.kron(np.eye(2), B), np.kron(np.eye(2), C))
    return margins


def _margin(A: Array, B: Array, C: Array, discrete: bool = False) -> float:
    return 1 / max(peak_gain(A, B, C, discrete=discrete), 1e-150) ** 2


def _lyapunov_matrix(A: Array, B: Array, C: Array, margin: float) -> Array | None:
    """Return P ≻ 0 with AP + PAᵀ + BBᵀ + PCᵀCP ≺ 0, checked beyond rounding.

    By the bounded real lemma, its inverse comes from a Riccati equation.
    """
    level = min(margin ** (1 / 3), 2)
    Q, BBt = C.T @ C, B @ B.T
    if len(C) < len(A):
        unseen = np.eye(len(A))[len(C) :]
        room = 1 / level**2 - 1 / margin
        Q = Q + unseen.T @ unseen * room / (2 * peak_gain(A, B, unseen) ** 2 + room)
    X = solve_riccati(A, level * BBt, 0 * BBt, level * Q)
    for _ in range(3):
        if X is None:
            break
        form = A.T @ X + X @ A + X @ BBt @ X
        scale = 1 / np.sqrt(np.outer(np.diag(Q), np.diag(Q)))
        rounding = 1e-15 * np.linalg.norm(abs(A.T) @ abs(X) * scale)
        negative = np.linalg.eigvalsh(symmetric(form + C.T @ C) * scale)[-1] < -rounding
        if negative and np.linalg.eigvalsh(X * scale)[0] > 0:
            return symmetric(np.linalg.inv(X))
        # A Newton step removes what the Schur form lost.
        residual = symmetric(form + (level - 1) * X @ BBt @ X + level * Q)
        X = X + symmetric(solve_continuous_lyapunov((A + level * BBt @ X).T, -residual))
    return None

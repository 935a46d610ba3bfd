"""Gains of linear systems, over a finite horizon and over all time."""

from __future__ import annotations

import math

import control as ct
import numpy as np
import slycot
from scipy.linalg import expm, matrix_balance

from ._base.arrays import Array, number
from ._base.systems import continuous_system


def finite_horizon_gain(sys: ct.StateSpace | ct.TransferFunction, T: float) -> float:
    """Return the L2[0, T] gain of a system that starts at rest, rounded up by about 1e-9.

    It is the least γ for which the Riccati differential equation

        −Ẇ = AᵀW + WA + CᵀC + (WB + CᵀD)(γ²I − DᵀD)⁻¹(WB + CᵀD)ᵀ,   W(T) = 0

    has a solution on all of [0, T]. For a stable system it rises to the H∞ norm as T grows.

    Parameters
    ----------
    sys : control.StateSpace or control.TransferFunction
        Continuous-time, stable or not.
    T : float

    Examples
    --------
    >>> import control as ct, ddcontrol as dd
    >>> round(dd.finite_horizon_gain(ct.tf(1, [1, 2]), 1), 5)
    0.32899
    """
    sys, T = continuous_system(sys, "sys"), number("T", T, positive=True)
    direct = float(np.linalg.norm(sys.D, 2))
    if not sys.B.any() or not sys.C.any():
        return direct
    A, scale = matrix_balance(sys.A * T, permute=False)
    B, C = sys.B * T / np.diag(scale)[:, None], sys.C @ scale
    b, c = np.linalg.norm(B), np.linalg.norm(C)
    B, C, D, unit = B / b, C / c, sys.D / (b * c), float(b * c)

    low, high = max(direct / unit, 1e-40), 1e40
    if not _solvable(A, B, C, D, high):
        return math.inf
    while high > low * (1 + 1e-9):
        middle = math.sqrt(low * high)
        low, high = (low, middle) if _solvable(A, B, C, D, middle) else (middle, high)
    return high * unit


def _solvable(A: Array, B: Array, C: Array, D: Array, gamma: float) -> bool:
    """Integrate the Riccati equation over [0, 1] by doubling a step too short for it to escape."""
    n, identity = len(A), np.eye(len(A))
    B, C, D = B / math.sqrt(gamma), C / math.sqrt(gamma), D / gamma
    inverse = np.linalg.inv(np.eye(B.shape[1]) - D.T @ D)
    A = A + B @ inverse @ D.T @ C
    hamiltonian = np.block([[A, B @ inverse @ B.T], [-C.T @ (C + D @ inverse @ D.T @ C), -A.T]])
    doublings = max(math.ceil(math.log2(4 * np.linalg.norm(hamiltonian))), 0)
    flow = expm(hamiltonian / 2.0**doublings)
    transition = np.linalg.inv(flow[n:, n:]).T
    W, dual = -transition.T @ flow[n:, :n], flow[:n, n:] @ transition.T
    with np.errstate(over="ignore", invalid="ignore"):
        for _ in range(doublings):
            # Two intervals join into one on which W stays finite exactly when this is below 1.
            coupling = dual @ W
            if not np.isfinite(coupling).all() or abs(np.linalg.eigvals(coupling)).max() >= 1:
                return False
            joined = np.linalg.solve(identity - coupling, np.hstack([transition, dual]))
            W = W + transition.T @ W @ joined[:, :n]
            dual = dual + transition @ joined[:, n:] @ transition.T
            transition = transition @ joined[:, :n]
    return True


def peak_gain(
    A: Array, B: Array, C: Array, D: Array | None = None, *, discrete: bool = False
) -> float:
    """Return the H∞ norm, rounded up, or infinity if the system is not stable."""
    D = np.zeros((len(C), B.shape[1])) if D is None else D
    if not all(np.isfinite(M).all() for M in (A, B, C, D)):
        return math.inf
    poles = np.linalg.eigvals(A)
    if (abs(poles) >= 1 if discrete else poles.real >= 0).any():
        return math.inf
    if not B.any() or not C.any():
        return float(np.linalg.norm(D, 2))
    speed = 1.0 if discrete else float(np.sqrt(abs(poles).min() * abs(poles).max()))
    b, c = np.linalg.norm(B) / speed, np.linalg.norm(C)
    system = A / speed, np.eye(len(A)), B / (b * speed), C / c, D / (b * c)
    sizes = len(A), B.shape[1], len(C)
    try:
        peak, _ = slycot.ab13dd("D" if discrete else "C", "I", "S", "D", *sizes, *system, 1e-9)
    except slycot.exceptions.SlycotError:
        return math.inf
    return float(peak * b * c * (1 + 2e-9))

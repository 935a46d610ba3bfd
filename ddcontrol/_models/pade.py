"""Padé's approximation of dead time, in a form that stays well conditioned at high orders."""

from __future__ import annotations

import math
from functools import cache

import numpy as np
from scipy.linalg import block_diag
from scipy.signal import besselap

from .._base.arrays import Array
from .ladder import cascade

MOST_STATES = 40  # for one delay; they hold its phase for 11 turns
_NEGLIGIBLE = 1e-3  # rad; a state for so little phase would only spoil the conditioning

Matrices = tuple[Array, Array, Array, Array]


def pade_order(delay: float, omega: float) -> int:
    """Return the number of states that keep the phase within about 0.02 rad up to `omega`."""
    if (lag := delay * omega) < _NEGLIGIBLE:
        return 0
    return min(math.ceil(lag / 2 + 1.1 * lag ** (1 / 3) - 0.1), MOST_STATES) or 1


def pade(source: Array, delay: Array, omega: float) -> Matrices:
    """Return (A, B, C, D) from the inputs to the channels u[source](t − delay), up to `omega`."""
    parts = [_all_pass(pade_order(tau, omega), tau) for tau in delay]
    A, B, C, D = (block_diag(*column) for column in zip(*parts, strict=True))
    pick = np.eye(source.max() + 1)[source]
    return A, B @ pick, C, D @ pick


def behind_delays(system: Matrices, source: Array, delay: Array, omega: float) -> Matrices:
    """Return a system of the channels as one of the inputs, with the delays' states last."""
    (A, B, C, D), (Ad, Bd, Cd, Dd) = system, pade(source, delay, omega)
    joint = np.block([[A, B @ Cd], [np.zeros((len(Ad), len(A))), Ad]])
    return joint, np.vstack([B @ Dd, Bd]), np.hstack([C, D @ Cd]), D @ Dd


def _all_pass(order: int, delay: float) -> Matrices:
    if not order:
        return np.zeros((0, 0)), np.zeros((0, 1)), np.zeros((1, 0)), np.ones((1, 1))
    A, b = cascade(_poles(order) / delay)
    sign = (-1.0) ** order
    return A, b[:, None], -sign * b[None], np.full((1, 1), sign)


@cache
def _poles(order: int) -> Array:
    """The denominator for a delay of one is Bessel's polynomial in s/2."""
    poles = 2 * besselap(order, "delay")[1]
    return np.where(abs(poles.imag) < 1e-9 * abs(poles), poles.real, poles)

"""Time responses from frequency responses, so that a delay stays exact.

A stable, causal signal f with Fourier transform F has the running integral
(2/π) ∫ Re F(ω) sin(ωt)/ω dω. With Re F straight between grid points that has a closed form for any
t, however fast the sine turns (Filon's method).
"""

from __future__ import annotations

import math

import numpy as np
from scipy.special import sici

from .._base.arrays import Array

_GROWTH = 0.03  # of each cell of time over the last: cells resolve ten periods of any oscillation


def instants(step: float, horizon: float) -> Array:
    """Return times from 0 to the horizon, `step` apart at first and then ever further."""
    count = math.ceil(math.asinh(horizon * _GROWTH / step) / _GROWTH)
    return step / _GROWTH * np.sinh(_GROWTH * np.arange(count + 1))


def running_integral(omega: Array, time: Array) -> Array:
    """Return the (time, omega) matrix from Re F to the integral of f; F is flat below `omega`."""
    t, middle, half = time[:, None], (omega[1:] + omega[:-1]) / 2, np.diff(omega) / 2
    sine = sici(t * omega)[0]
    level = np.diff(sine, axis=1)
    # The integral of sin(ωt) over each cell, and from it the weight of the cell's slope.
    plain = 2 * half * np.sin(t * middle) * np.sinc(t * half / np.pi)
    slope = (plain - middle * level) / (2 * half)
    matrix = np.zeros((len(time), len(omega)))
    matrix[:, 0] = sine[:, 0]
    matrix[:, :-1] += level / 2 - slope
    matrix[:, 1:] += level / 2 + slope
    return 2 / np.pi * matrix


def cell_integrals(omega: Array, time: Array) -> Array:
    """Return the matrix from Re F to the integrals of f between the times, and after the last."""
    return np.diff(running_integral(omega, time), axis=0, append=np.eye(1, len(omega)))

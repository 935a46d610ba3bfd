"""Grids of frequencies that resolve poles and delays."""

from __future__ import annotations

import math

import numpy as np

from .._base.arrays import Array

_LIGHT = 0.3  # a damping below which a logarithmic grid can miss the pole's peak
_NARROWEST = 1e-5  # relative width that a pole on the axis is given, well above its rounding
_SKEW = 1.27  # of the points above a pole against those below, so that no midpoint falls on it


def log_grid(low: float, high: float, per_decade: float) -> Array:
    """Return points from `low` to `high`, evenly spaced in their logarithm."""
    return np.geomspace(low, high, max(math.ceil(per_decade * math.log10(high / low)), 1) + 1)


def around(poles: Array, ratio: float = 2) -> Array:
    """Return frequencies on both sides of each lightly damped pole, at distances in this ratio."""
    points = [np.zeros(0)]
    for pole in poles[(poles.imag > 0) & (abs(poles.real) < _LIGHT * abs(poles))]:
        width = max(abs(pole.real), _NARROWEST * pole.imag) / 5
        away = log_grid(width, _LIGHT * pole.imag, 1 / math.log10(ratio))
        points += [pole.imag - away, pole.imag + _SKEW * away]
    return np.concatenate(points)


def delay_grid(delay: float, high: float, turn: float) -> Array:
    """Return points below `high` between which the delay's phase changes by `turn`."""
    return np.arange(turn / delay, high, turn / delay) if delay else np.zeros(0)


def folded(omega: Array, dt: float) -> Array:
    """Return the frequencies up to Nyquist's that sampling makes of these."""
    return abs((omega * dt + np.pi) % (2 * np.pi) - np.pi) / dt

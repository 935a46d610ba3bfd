"""The noise and the resolution of a sensor, read from its signal alone."""

from __future__ import annotations

import numpy as np

from ..._base.arrays import Array

_MEDIAN = 0.6745 * np.sqrt(20)  # of the size of the third difference of unit white noise


def noise_level(y: Array) -> float:
    """Return the deviation of white noise on a signal that is mostly smooth."""
    return float(np.median(abs(np.diff(y, 3))) / _MEDIAN) if len(y) > 3 else 0.0


def resolution(y: Array) -> float:
    """Return the smallest change between two readings, or 0 if there is none."""
    changes = abs(np.diff(y))
    return float(changes[changes > 0].min()) if changes.any() else 0.0

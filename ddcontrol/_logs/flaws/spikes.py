"""Isolated readings that are far from their neighbours (Hampel's test, on a running median)."""

from __future__ import annotations

import numpy as np
from scipy.ndimage import median_filter

from ..._base.arrays import Array
from .levels import noise_level, resolution

_WIDTH = 3  # samples in a row, at most; the median passes anything longer, and every step
_FAR = 8  # deviations: no noise with a usual tail gets there
_NEAR = 10  # samples on each side, which show how fast the signal moves there
_RARE = 0.05  # of the samples; more are the noise itself


def find_spikes(y: Array) -> Array:
    """Return the samples that leave the signal's course, and come back to it at once."""
    away = abs(y - _running_median(y))
    spikes = np.flatnonzero(away > _FAR * noise_level(y))
    if not len(spikes):
        return spikes
    rise = np.pad(abs(np.diff(y)), _NEAR, mode="reflect")
    pace = np.median(rise[spikes[:, None] + np.arange(2 * _NEAR)], axis=1)
    spikes = spikes[away[spikes] > _FAR * pace]
    if len(spikes):  # a coarse sensor flickers by its last digit
        spikes = spikes[away[spikes] > _FAR * resolution(np.delete(y, spikes))]
    return spikes if len(spikes) <= max(_RARE * len(y), 1) else spikes[:0]


def find_glitches(u: Array) -> Array:
    """Return an input's short excursions far outside the range of its other samples.

    A controller's kick after a step in the set point is none: it ends at another level.
    """
    course = _running_median(u)
    low, high = course.min(), course.max()
    beyond = np.maximum(u - high, low - u)
    glitches = np.flatnonzero(beyond > (high - low) / 2)
    if high == low or len(glitches) > _RARE * len(u):
        return glitches[:0]
    sound = np.delete(np.arange(len(u)), glitches)
    sides = u[sound[np.clip(np.searchsorted(sound, glitches) - [[1], [0]], 0, len(sound) - 1)]]
    return glitches[_FAR * abs(sides[1] - sides[0]) < beyond[glitches]]


def bridged(time: Array, y: Array, samples: Array) -> Array:
    """Return the signal with these samples on a straight line between their neighbours."""
    mended = y.copy()
    mended[samples] = np.interp(time[samples], np.delete(time, samples), np.delete(y, samples))
    return mended


def _running_median(x: Array) -> Array:
    # As one row of a table, since the filter for one dimension crashes SciPy 1.15.0.
    return median_filter(x[None], (1, 2 * _WIDTH + 1), mode="mirror")[0]

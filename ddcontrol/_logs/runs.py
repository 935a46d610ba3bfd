"""Errors that a whole run of equal readings shares, and which are therefore far from white."""

from __future__ import annotations

import numpy as np

from .._base.arrays import Array
from .flaws.levels import noise_level
from .log import Log
from .rest import Rested
from .shift import Shifted

_SAMPLES = 100_000  # that are read
_CLASSES = 4  # of run lengths in each octave, which is finer than the spectrum needs


def run_noise(data: Log, angle: Array) -> Array:
    """Return the (len(angle), p) power of such errors, at these frequencies times the step."""
    data = data.original if isinstance(data, Shifted) else data
    power = np.zeros((len(angle), data.noutputs))
    for j, y in enumerate(data.outputs[:, :_SAMPLES].astype(float)):
        power[:, j] = _rounding(y, angle)
        if isinstance(data, Rested):
            noise = noise_level(y[data.rows :])
            power[:, j] += noise**2 / data.averaged * data.rows**2 * _shape(data.rows, angle)
    return power / min(len(data.time), _SAMPLES)


def _rounding(readings: Array, angle: Array) -> Array:
    """Return the energy of a coarse sensor's error, if the smallest change is its resolution."""
    rise = np.diff(readings)
    changes = np.flatnonzero(rise)
    if not 1 < len(changes) < len(rise):
        return 0 * angle
    # Noise that makes every other change turn back has made the rounding white.
    undithered = max(1 - 2 * np.mean(np.diff(rise[changes] > 0)), 0)
    lengths = np.diff(np.concatenate([[-1], changes, [len(rise)]]))
    weights = np.bincount((_CLASSES * np.log2(lengths)).astype(int), lengths * (lengths - 1.0))
    energy = sum(weights[k] * _shape(2 ** (k / _CLASSES), angle) for k in np.flatnonzero(weights))
    return undithered * abs(rise[changes]).min() ** 2 / 12 * energy


def _shape(length: float, angle: Array) -> Array:
    """Return the envelope of the spectrum of a run of this length, relative to its peak."""
    return 1 / (1 + (angle * length) ** 2 / 12)

"""Runs of equal readings that a working sensor would not give: it is clipped, or frozen.

A coarse sensor and a simulation without noise give long runs too. So a run counts only if the
sensor's noise stops with it, if it ends in a leap that the inputs do not explain, or if it goes on
while the inputs move as much as ever.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.special import erf

from ..._base.arrays import Array
from .levels import noise_level, resolution
from .predictor import Predictor, predictor

_LONG = 8  # times the usual run, for a plateau; a leap or a lone run stands out by half of it
_AT_LIMIT = 3  # likewise, for one at the highest or the lowest reading
_AT_REST = 0.1  # of the log: a first run that ends so soon after the inputs move is dead time
_SWINGS = 3  # of each input across its mean; fewer may all fall into the dead time
_CHANCE = 1e-6  # that noise gives any run as long


def spans(marked: Array) -> Array:
    """Return rows of (start, stop) for the runs of True."""
    return np.flatnonzero(np.diff(np.pad(marked, 1))).reshape(-1, 2)


def long_runs(y: Array) -> Array:
    """Return rows of (start, stop) for the runs of equal readings that are unusually long."""
    edges = np.flatnonzero(np.r_[True, y[1:] != y[:-1], True])
    lengths, values = np.diff(edges), y[edges[:-1]]
    at_limit = (values == values.max()) | (values == values.min())
    long = lengths >= np.where(at_limit, _AT_LIMIT, _LONG) * np.median(lengths)
    # A few equal readings at the top of a slow swing are chance.
    for limit in values.min(), values.max():
        long[values == limit] &= lengths[long & (values == limit)].sum() >= _LONG
    return np.column_stack([edges[:-1], edges[1:]])[long]


def find_plateaus(y: Array, u: Array) -> list[tuple[float, Array]]:
    """Return each reading at which the sensor was stuck, with rows of (start, stop)."""
    runs, usable = long_runs(y), np.ones(len(y), dtype=bool)
    for start, stop in runs:
        usable[start + 1 : stop] = False
    if len(runs) and runs[0, 0] == 0:
        moves = np.flatnonzero((abs(u - u[:, :1]) > np.ptp(u, axis=1)[:, None] / 10).any(axis=0))
        at_rest = not len(moves) or runs[0, 1] - moves[0] < _AT_REST * len(y)
        runs = runs[int(at_rest) :]
    if not len(runs) or (whole := predictor(y, u, np.ones(len(y), dtype=bool))) is None:
        return []
    flawed = _ends_in_leap(y, runs, whole) | _ignores_inputs(y, u, runs)
    if model := predictor(y, u, usable):
        flawed |= _silent(y[usable], runs, model)
    values = y[runs[:, 0]]
    # A limit that clips once clips whenever it is read.
    limits = [v for v in (y.min(), y.max()) if (flawed & (values == v)).any()]
    frozen = runs[flawed & ~np.isin(values, limits)]
    return [(float(v), spans(y == v)) for v in limits] + [(y[r[0]], r[None]) for r in frozen]


def _silent(others: Array, runs: Array, model: Predictor) -> Array:
    """Say of each run whether noise as strong as in the other readings would have broken it."""
    step, bends = resolution(others), np.diff(others, 3)
    variance = min(noise_level(others) ** 2, model.variance) - step**2 / 6
    # The third difference of white noise changes its sign at three samples in four.
    if variance <= (1e-7 * np.ptp(others)) ** 2 or np.mean(bends[1:] * bends[:-1] < 0) < 0.5:
        return np.zeros(len(runs), dtype=bool)
    repeat = erf(step / math.sqrt(2 * variance))  # at most, and for noise of half that size
    return len(others) * repeat ** (np.diff(runs)[:, 0] - 1) < _CHANCE


def _ends_in_leap(y: Array, runs: Array, model: Predictor) -> Array:
    """Say of each run whether the sensor then catches up, by far more than it otherwise moves."""
    ends = np.minimum(runs[:, 1], len(y) - 1)
    rise, errors = abs(np.diff(y)), abs(model.errors[ends])
    others = np.delete(rise, ends - 1)
    pace = np.quantile(others[others > 0], 0.99) if others.any() else np.inf
    return np.minimum(rise[ends - 1], errors) > _LONG / 2 * pace


def _ignores_inputs(y: Array, u: Array, runs: Array) -> Array:
    """Mark the longest run if it is unlike all others, and the inputs go on swinging during it."""
    edges = np.flatnonzero(np.r_[True, y[1:] != y[:-1], True])
    lengths, found = np.diff(runs)[:, 0], np.zeros(len(runs), dtype=bool)
    start, stop = runs[lengths.argmax()]
    if stop - start > _LONG / 2 * np.sort(np.diff(edges))[-2]:
        # The last quarter is left out, since the answer to it may be on its way.
        part = u[:, start : stop - (stop - start) // 4]
        swings = np.diff(part > part.mean(axis=1, keepdims=True)).sum(axis=1) >= _SWINGS
        found[lengths.argmax()] = (swings & (part.std(axis=1) >= u.std(axis=1) / 2)).all()
    return found

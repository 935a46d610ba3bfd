"""Angles and counters that wrap round: they leave one end of their range and enter at the other."""

from __future__ import annotations

import math

import numpy as np

from ..._base.arrays import Array

_USUAL = 360, 2 * math.pi, 180, math.pi, 400, 3600, 36000, *(2.0**bits for bits in range(8, 33))


def find_wraps(y: Array) -> tuple[Array, float]:
    """Return the samples that follow a wrap, and the period. There may be none.

    Every reading lies within one period. That is not so for a fast plant's steps, which have noise
    or a further movement on top.
    """
    span, rise, none = float(np.ptp(y)), np.diff(y), (np.zeros(0, dtype=int), 0.0)
    leaps = abs(rise) > span / 2
    jumps, steady = np.flatnonzero(leaps), np.flatnonzero(~leaps)
    if not 0 < len(jumps) < len(steady):
        return none
    # Each jump is a period, less what the signal itself moved in that step.
    moved = np.interp(jumps, steady, rise[steady])
    sizes = abs(rise[jumps] - moved)
    bends = np.interp(jumps, steady[1:], abs(np.diff(rise[steady])))
    doubt = 3 * max(float(np.median(bends)), float(np.median(abs(np.diff(rise[steady])))))
    period = float(np.median(sizes))
    usual = min(_USUAL, key=lambda option: abs(option - period))
    if span <= usual * (1 + 1e-3) and abs(usual - period) <= doubt + 1e-3 * usual:
        period = usual
    elif len(jumps) < 2 or span > period + doubt:
        return none
    moves = np.ptp(np.unwrap(y, period=period)) > 4 * doubt + 1e-6 * span
    return (jumps + 1, period) if moves and 4 * doubt < period else none


def unwrapped(y: Array, period: float) -> Array:
    """Return the signal without its wraps, on the turn on which most of it was read."""
    turns = np.round((np.unwrap(y, period=period) - y) / period)
    values, counts = np.unique(turns, return_counts=True)
    return y + period * (turns - values[counts.argmax()])

"""A rough linear predictor of one output, which tells a sensor's flaw from a plant's response.

It is an ARX model (Ljung, System Identification, 1999, section 4.2), with a short window of each
input at the delay that fits best.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal import lfilter

from ..._base.arrays import Array

_TAPS = 6  # of the output's own past, and of each input
_LONGEST_DELAY = 150  # samples
_ROWS = 3000  # that are fitted


class Predictor(NamedTuple):
    """The error of the prediction at each sample, and its variance on the rows that were fitted."""

    errors: Array
    variance: float


def predictor(y: Array, u: Array, usable: Array) -> Predictor | None:
    """Fit the (N,) output on the rows whose past is `usable` too; None if there are too few."""
    reach = min(len(y) // 4, _LONGEST_DELAY)
    rows = np.flatnonzero(sliding_window_view(np.pad(usable, (_TAPS, 0)), _TAPS + 1).all(axis=1))
    if len(rows) < 3 * _TAPS * (1 + len(u)):
        return None
    rows, level = rows[:: math.ceil(len(rows) / _ROWS)], y[rows].mean()
    u = (u - u.mean(axis=1, keepdims=True)) / (u.std(axis=1, keepdims=True) + 1e-300)
    u, lags = np.pad(u, [(0, 0), (reach + _TAPS, 0)], mode="edge"), np.arange(_TAPS)
    past, target = y[rows[:, None] - 1 - lags] - level, y[rows] - level
    size = target.std() + 1e-300

    def solve(delays: list[int]) -> tuple[float, list[int], Array]:
        taps = [x[rows[:, None] + reach + _TAPS - d - lags] for x, d in zip(u, delays, strict=True)]
        table = np.hstack([past / size, *taps, np.ones((len(rows), 1))])
        gram = table.T @ table
        theta = np.linalg.solve(gram + 1e-13 * len(rows) * np.eye(len(gram)), table.T @ target)
        return float(np.mean((target - table @ theta) ** 2)), delays, theta

    best = solve([0] * len(u))
    for i in range(len(u)):
        others = best[1]
        options = (solve([*others[:i], d, *others[i + 1 :]]) for d in range(0, reach, _TAPS // 3))
        best = min(options, key=lambda found: found[0])
    variance, delays, theta = best
    own, gains = theta[:_TAPS] / size, theta[_TAPS:-1].reshape(len(u), _TAPS)
    errors = lfilter(np.append(1, -own), 1, y - level) - theta[-1]
    for x, b, d in zip(u, gains, delays, strict=True):
        errors -= lfilter(b, 1, x)[reach + _TAPS - d :][: len(y)]
    return Predictor(errors, variance)


def improves(before: tuple[Array, Array], after: tuple[Array, Array], near: int) -> bool:
    """Say whether a change to (y, u) makes y far more predictable around sample `near`."""
    # A lead-in lets the first samples be predicted too.
    before, after = (
        (np.append([after[0][0]] * _TAPS, y), np.pad(u, [(0, 0), (_TAPS, 0)], "edge"))
        for y, u in (before, after)
    )
    first = max(min(near - _ROWS // 2, len(before[0]) - _ROWS), 0)
    part, rounding = slice(first, first + _ROWS), (1e-5 * np.ptp(before[0])) ** 2
    usable = np.ones(len(before[0][part]), dtype=bool)
    old, new = (predictor(y[part], u[:, part], usable) for y, u in (before, after))
    if old is None or new is None:
        return False
    # What the inputs did not explain, the change removes from the errors whole.
    removed = np.sum(np.diff((before[0] - after[0])[part]) ** 2)
    if len(usable) * (old.variance - new.variance) < removed / 8:
        return False
    # Twice the log likelihood ratio; a lone sample that is off by 7 deviations earns this much.
    return len(usable) * math.log((old.variance + rounding) / (new.variance + rounding)) > 49

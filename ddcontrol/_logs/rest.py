"""A lead-in for a step test that has next to none.

A step in the first rows cannot be told from the plant's initial state. The rows that are added say
what such a test takes for granted: that the plant was at rest before it.
"""

from __future__ import annotations

import math

import numpy as np

from .._base.arrays import Array
from .log import Log, coarsest_step

_LEAD_IN = 0.1  # of the log: about what it takes to see the outputs' level and slope before a step
_EARLY = 1 / 3  # of the log; an input that moves later shows the plant without any assumption
_STILL = 0.02  # of an input's range, as a deviation: a measured input is never quite constant
_SAMPLES = 10_000  # that are read to see whether the inputs move


class Rested(Log):
    """A log with `rows` added in front, at the mean of its first `averaged` outputs."""

    def __init__(self, data: Log, rows: int, before: int, averaged: int) -> None:
        def padded(signals: Array, count: int) -> Array:
            first = signals[:, :1].astype(float)
            level = first + np.mean(signals[:, :count] - first, axis=1, keepdims=True)
            return np.hstack([np.repeat(level, rows, axis=1), signals])

        earlier = float(data.time[0]) - coarsest_step([data]) * np.arange(rows, 0, -1)
        super().__init__(
            np.append(earlier, data.time),
            padded(data.inputs, before),
            padded(data.outputs, averaged),
            hold=data.hold,
            input_names=data.input_names,
            output_names=data.output_names,
        )
        self.rows, self.averaged = rows, averaged


def with_lead_in(data: Log, delays: Array) -> Log:
    """Return a step test with a lead-in that outlasts these delays; any other log as it is."""
    count, step = len(data.time), coarsest_step([data])
    split, stride = int(_EARLY * count), max(count // _SAMPLES, 1)
    late, whole = (data.inputs[:, start::stride].astype(float) for start in (split, 0))
    if data.excitation is not None or (late.std(axis=1) > _STILL * np.ptp(whole, axis=1)).any():
        return data
    early = data.inputs[:, : split + 1].astype(float)
    moved = abs(early - early[:, :1]) > 5 * _STILL * np.ptp(early, axis=1, keepdims=True)
    before = int(np.argmax(moved.any(axis=0)))
    missing = math.ceil(_LEAD_IN * count + max(delays.max(), 0) / step) - before
    if not before or missing <= _LEAD_IN * count / 2:
        return data
    # The outputs stay at rest for the dead time too.
    return Rested(data, missing, before, before + max(int(delays.min() / step), 0))

"""A lead-in for a step test, which says that the plant was at rest before it.

A step near the start of a log can hardly be told from the plant's initial state: some state keeps
the outputs flat until the step, and then moves them by itself. The rows that are added rule that
out, as such a test takes for granted. They are not added if the log shows the outputs moving.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.special import fdtrc

from .._base.arrays import Array
from .flaws.levels import noise_level
from .log import Log, coarsest_step

_LEAD_IN = 0.5  # of the log, in which a mode that the log can place has mostly died out
_EARLY = 1 / 3  # of the log; an input that moves later shows the plant without any assumption
_STILL = 0.02  # of an input's range, as a deviation: a measured input is never quite constant
_MOVING = 1e-3  # the chance that noise alone gives the outputs a slope before the step
_SAMPLES = 10_000  # that are read to see whether the inputs move


class Rested(Log):
    """A log with `rows` added in front, at the mean of its first `averaged` outputs.

    They have as much white noise as the log, lest they make the sensors look better than they are.
    """

    def __init__(self, data: Log, rows: int, before: int, averaged: int) -> None:
        def padded(signals: Array, count: int) -> Array:
            first = signals[:, :1].astype(float)
            level = first + np.mean(signals[:, :count] - first, axis=1, keepdims=True)
            return np.hstack([np.repeat(level, rows, axis=1), signals])

        earlier = float(data.time[0]) - coarsest_step([data]) * np.arange(rows, 0, -1)
        outputs = padded(data.outputs, averaged)
        noise = np.random.default_rng(0).standard_normal((data.noutputs, rows))
        for y, logged, draw in zip(
            outputs, data.outputs[:, :_SAMPLES].astype(float), noise, strict=True
        ):
            quiet = averaged > 2 and not np.ptp(logged[:averaged])
            y[:rows] += 0 if quiet else noise_level(logged) * (draw - draw.mean())
        super().__init__(
            np.append(earlier, data.time),
            padded(data.inputs, before),
            outputs,
            hold=data.hold,
            input_names=data.input_names,
            output_names=data.output_names,
        )
        self.rows, self.averaged = rows, averaged


def with_lead_in(data: Log, delays: Array) -> Log:
    """Return a step or a pulse with a lead-in that outlasts these delays; any other log as is."""
    count, step = len(data.time), coarsest_step([data])
    split, stride = int(_EARLY * count), max(count // _SAMPLES, 1)
    late, whole = (data.inputs[:, start::stride].astype(float) for start in (split, 0))
    span, travel = np.ptp(whole, axis=1), abs(np.diff(whole)).sum(axis=1)
    once, and_back = late.std(axis=1) <= _STILL * span, travel <= (2 + _STILL) * span
    if data.excitation is not None or not (once | and_back).all():
        return data
    early = data.inputs[:, : split + 1].astype(float)
    moved = abs(early - early[:, :1]) > 5 * _STILL * np.ptp(early, axis=1, keepdims=True)
    before = int(np.argmax(moved.any(axis=0)))
    missing = math.ceil(_LEAD_IN * count + max(delays.max(), 0) / step) - before
    # A long lead-in needs no help, and a long log is not copied for it.
    if not 0 < before < _SAMPLES or _moving(data.outputs[:, :before].astype(float)):
        return data
    # The outputs stay at rest for the dead time too.
    return Rested(data, missing, before, before + max(int(delays.min() / step), 0))


def _moving(outputs: Array) -> bool:
    """Say whether an output has a slope that stands clear of its noise, by an F test."""
    count = outputs.shape[1]
    if count < 4:
        return False
    ramp, centred = np.arange(count) - (count - 1) / 2, outputs - outputs.mean(axis=1)[:, None]
    explained = (centred @ ramp) ** 2 / (ramp @ ramp)
    rest = centred - np.outer(centred @ ramp / (ramp @ ramp), ramp)
    left = np.sum(rest**2, axis=1) + 1e-300
    # Slow noise has fewer independent samples (Bartlett).
    alike = np.clip(np.sum(rest[:, 1:] * rest[:, :-1], axis=1) / left, 0, 0.9)
    ratio = explained / (left / (count - 2)) * (1 - alike) / (1 + alike)
    return bool((fdtrc(1, count - 2, ratio) < _MOVING).any())

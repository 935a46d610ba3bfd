"""What is kept of the logs for judging the noise at a controller's inputs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._base.arrays import Array
from .log import Log

_SAMPLES = 3000  # enough for the noise's rms to 2 %
_FEWEST = 50  # samples; a shorter log says too little of its noise


@dataclass(frozen=True, eq=False)
class Stretch:
    """The middle of one log, taken as evenly sampled."""

    inputs: Array
    outputs: Array
    step: float
    held: bool

    @classmethod
    def of(cls, data: Log) -> Stretch:
        count = min(len(data.time), _SAMPLES)
        rows = slice(first := (len(data.time) - count) // 2, first + count)
        step = (float(data.time[rows][-1]) - float(data.time[first])) / (count - 1)
        inputs, outputs = (x[:, rows].astype(float) for x in (data.inputs, data.outputs))
        return cls(inputs, outputs, step, data.hold == "zoh")


@dataclass(frozen=True, eq=False)
class Excerpt:
    """A stretch of each log, and the inputs' ranges in all logs."""

    stretches: tuple[Stretch, ...]
    input_range: Array

    @classmethod
    def of(cls, logs: Sequence[Log], input_map: Array) -> Excerpt:
        """Cut the excerpt. `input_map` gives all of the user's inputs from these logs'."""
        fewest = min(_FEWEST, max(len(log.time) for log in logs))
        stretches = tuple(Stretch.of(log) for log in logs if len(log.time) >= fewest)
        low = np.min([log.inputs.min(axis=1) for log in logs], axis=0).astype(float)
        high = np.max([log.inputs.max(axis=1) for log in logs], axis=0).astype(float)
        return cls(stretches, abs(input_map) @ (high - low))

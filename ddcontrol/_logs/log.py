"""The record of one experiment."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from .._base.arrays import Array
from .._base.errors import DataError
from .samples import BLOCK, as_names, as_signals, as_time, blocks, require_finite

Column = str | int
Columns = Column | Sequence[Column]
_Kind = TypeVar("_Kind", bound="Log")


class Log:
    """Checked, read-only samples. `DataSet` documents the fields, and adds what users call."""

    def __init__(
        self,
        time: ArrayLike,
        inputs: ArrayLike,
        outputs: ArrayLike,
        *,
        excitation: ArrayLike | None = None,
        hold: str = "linear",
        input_names: str | Sequence[str] | None = None,
        output_names: str | Sequence[str] | None = None,
        transpose: bool = False,
    ) -> None:
        if hold not in ("linear", "zoh"):
            raise DataError(f"hold must be 'linear' or 'zoh'; found {hold!r}")
        self.hold = hold
        self.time = as_time(time)
        self.inputs = as_signals("inputs", inputs, len(self.time), transpose)
        self.outputs = as_signals("outputs", outputs, len(self.time), transpose)
        self.input_names = as_names("input_names", input_names, "u", self.ninputs)
        self.output_names = as_names("output_names", output_names, "y", self.noutputs)
        require_finite("input", self.inputs, self.input_names, self.time)
        require_finite("output", self.outputs, self.output_names, self.time)
        self.excitation: Array | None = None
        if excitation is not None:
            self.excitation = as_signals("excitation", excitation, len(self.time), transpose)
            names = as_names("excitation", None, "r", len(self.excitation))
            require_finite("excitation", self.excitation, names, self.time)

    @property
    def ninputs(self) -> int:
        """The number of inputs, m."""
        return len(self.inputs)

    @property
    def noutputs(self) -> int:
        """The number of outputs, p."""
        return len(self.outputs)

    @property
    def duration(self) -> float:
        """The length of the experiment, T."""
        return float(self.time[-1]) - float(self.time[0])

    @cached_property
    def step(self) -> float | None:
        """The time between samples, or None if it varies by more than the stamps' rounding."""
        step = self.duration / (len(self.time) - 1)
        first = float(self.time[0])
        largest = max(abs(self.time[0]), abs(self.time[-1]))
        rounding = min(max(2 * float(np.spacing(largest)), 1e-9 * step), 0.1 * step)
        ramp = np.arange(min(BLOCK, len(self.time))) * step
        for block in blocks(len(self.time)):
            drift = np.subtract(self.time[block], first, dtype=float)
            drift -= ramp[: len(drift)]
            start = block.start * step
            if drift.max() - start > rounding or start - drift.min() > rounding:
                return None
        return step

    def part(self: _Kind, samples: slice) -> _Kind:
        """Return the log of these samples."""
        return type(self)(
            self.time[samples],
            self.inputs[:, samples],
            self.outputs[:, samples],
            excitation=None if self.excitation is None else self.excitation[:, samples],
            hold=self.hold,
            input_names=self.input_names,
            output_names=self.output_names,
        )


def coarsest_step(logs: Sequence[Log]) -> float:
    """Return the largest of the logs' mean steps."""
    return max(data.duration / (len(data.time) - 1) for data in logs)

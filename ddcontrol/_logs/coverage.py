"""The range of inputs and outputs that logs cover."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._base.arrays import Array
from .log import Log


class Range(NamedTuple):
    """The lowest and the highest value of each signal."""

    low: Array
    high: Array

    @classmethod
    def of(cls, signals: Sequence[Array]) -> Range:
        """Return the range over several (signals, samples) arrays."""
        low, high = (
            np.array([ends(x, axis=1) for x in signals], float) for ends in (np.min, np.max)
        )
        return cls(low.min(axis=0), high.max(axis=0))

    def words(self, names: Sequence[str]) -> str:
        """Write each signal's range, to three digits of its width."""
        return ", ".join(
            f"{name} from {' to '.join(rounded_ends(low, high))}"
            for name, low, high in zip(names, *self, strict=True)
        )


class Coverage(NamedTuple):
    """The ranges of all of the logs' inputs and outputs."""

    inputs: Range
    outputs: Range
    names: tuple[tuple[str, ...], tuple[str, ...]] = (), ()

    @classmethod
    def of(cls, logs: Sequence[Log]) -> Coverage:
        ranges = Range.of([x.inputs for x in logs]), Range.of([x.outputs for x in logs])
        return cls(*ranges, (logs[0].input_names, logs[0].output_names))

    @classmethod
    def union(cls, parts: Sequence[Coverage]) -> Coverage:
        inputs = Range.of([np.transpose(x.inputs) for x in parts])
        outputs = Range.of([np.transpose(x.outputs) for x in parts])
        return cls(inputs, outputs, parts[0].names)

    @property
    def words(self) -> str:
        return f"{self.inputs.words(self.names[0])}, {self.outputs.words(self.names[1])}"


def rounded_ends(low: float, high: float) -> list[str]:
    """Write both ends of a range to three digits of its width."""
    digits = 2 - int(np.floor(np.log10(high - low))) if high > low else 6
    return [f"{round(float(value), digits) + 0:.15g}" for value in (low, high)]

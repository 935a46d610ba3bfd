"""The part of a log that is asked for, and the part to ask for where a log has long gaps."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from ...._base.arrays import Array
from ...._base.errors import DataError

_ROUNDING = 1e-11  # so that a time which is printed with 12 digits takes in its sample


@dataclass(frozen=True)
class Window:
    """The times from `start` to `stop`."""

    start: float = -np.inf
    stop: float = np.inf

    @classmethod
    def of(cls, between: Any) -> Window:
        """Check the argument `between`."""
        try:
            start, stop = (None, None) if between is None else between
        except (TypeError, ValueError):
            start = stop = np.nan
        if not all(end is None or (isinstance(end, Real) and end == end) for end in (start, stop)):
            raise DataError(f"between must be (start, stop), numbers or None; found {between!r}")
        return cls(-np.inf if start is None else start, np.inf if stop is None else stop)

    @property
    def is_whole(self) -> bool:
        """Whether it cuts nothing."""
        return self == Window()

    def holds(self, time: Array) -> Array:
        """Mark the instants inside."""
        slack = _ROUNDING * np.abs(time)
        return (time + slack >= self.start) & (time - slack <= self.stop)

    def require_samples(self, time: Array) -> None:
        """Refuse a window that leaves no log."""
        if np.count_nonzero(self.holds(time)) < 2:
            raise DataError(
                f"fewer than 2 samples lie between {self.start:.12g} and {self.stop:.12g}; the "
                f"log runs from {np.nanmin(time):.12g} to {np.nanmax(time):.12g}"
            )


@dataclass
class Gap:
    """A stretch in which a signal is missing for too long to be filled."""

    start: float  # the last instant at which it is known
    stop: float  # the next one
    message: str


def refuse_gaps(gaps: Sequence[Gap], time: Array) -> None:
    """Refuse a log with gaps, and name its longest part without one."""
    if not gaps:
        return
    parts, start = [], time[0]
    for gap in sorted(gaps, key=lambda gap: gap.start):
        parts.append((start, gap.start))
        start = max(start, gap.stop)
    start, stop = max([*parts, (start, time[-1])], key=lambda part: part[1] - part[0])
    remedy = "No part of the log is free of such gaps."
    if start < stop:
        remedy = (
            f"To read the longest part without such a gap, pass between=({start:.12g}, "
            f"{stop:.12g}), or --start {start:.12g} --stop {stop:.12g} on the command line."
        )
    raise DataError(f"{gaps[0].message} {remedy}")

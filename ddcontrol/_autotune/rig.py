"""The rig as the stages see it: the latest reading, the record of the run, and the guard."""

from __future__ import annotations

from collections.abc import Generator
from typing import Any, TypeVar

import numpy as np

from .._base.arrays import Array
from .._base.errors import DesignError
from ..dataset import DataSet
from .setup import Setup

_Result = TypeVar("_Result")
Stage = Generator[Array, None, _Result]

_SWING = 1 / 4  # of an output's room
_AMPLITUDE = 1 / 4  # of an input's range, for the holder and again for the test signal
_LOCAL_AMPLITUDE = 1 / 16  # the same with set points, between which the plant may differ
_AMPLE = 50  # times the noise: a larger swing would show little more than nonlinearity
_SPARE = 0.1  # of the way from where the rig works to a limit, at which the guard stops it
_WATCHED = 0.4  # likewise, from where it stops a rig that is heading there fast
_AHEAD = np.arange(1, 4)[:, None]  # eighths of the pace, over which it looks ahead
_DOUBLINGS = 250  # of a nudge, that would fill max_time for each input; it takes about ten
_QUICKEST = 8  # samples for a doubling


class Stop(DesignError):
    """The experiment must end now."""


class OutOfTime(Stop):
    """`max_time` has come."""


class Rig:
    """Every input passes through `command`, which keeps it within the limits and the rate.

    Attributes
    ----------
    y, u : ndarray
        The latest reading, and the input that is being applied.
    noise : (p,) ndarray
        The least change of each output that means something: the noise's rms, or the resolution.
    pace : float
        The samples that the rig takes to answer: at first a guess from `max_time`, and then half
        a period of the relay.
    excitation : (m,) ndarray
        The part of the next input that does not depend on any reading.
    stages : list of (int, str)
        The sample at which each stage began.
    """

    def __init__(self, setup: Setup, y: Array) -> None:
        self.setup, self.y, self.u, self.rest = setup, y, setup.start.copy(), y
        (m,), (p,) = self.u.shape, y.shape
        self.count, self.time, self.excitation = 0, 0.0, np.zeros(m)
        self.noise, self.stages = np.zeros(p), list[tuple[int, str]]()
        self.pace = max(setup.max_time / setup.dt / m / _DOUBLINGS, _QUICKEST)
        self._rows, self._columns = np.empty((1024, 1 + 2 * m + p + len(setup.tracked))), np.cumsum([1, m, p])
        self._edges, self._watched = self._inside(_SPARE), self._inside(_WATCHED)
        self._smooth, self._reach = [y], setup.rate * setup.dt
        self.tracked, self.excited = np.isin(range(p), setup.tracked), np.zeros(m)
        self.strength = 1.0
        self.shift = np.zeros(p)
        self.guarded, self.deadline = True, setup.max_time

    def begin(self, stage: str) -> None:
        self.stages.append((self.count, stage))

    def room(self, y: Array) -> Array:
        """Return how far each output is from its nearer limit."""
        low, high = self.setup.output_limits
        return np.minimum(y - low, high - y)

    @property
    def largest(self) -> Array:
        """The (m,) amplitudes that neither a holder nor a first test signal exceeds."""
        share = _LOCAL_AMPLITUDE if self.setup.set_points else _AMPLITUDE
        return min(self.strength * share, 1 / 2) * (self.setup.limits.high - self.setup.limits.low)

    def leeway(self, level: Array) -> Array:
        """Return the largest swing about this level that leaves room to spare."""
        return _SWING * np.maximum(self.room(level), 1e-300)

    def swing(self, level: Array) -> Array:
        """Return how far the outputs are meant to swing about this level."""
        leeway = self.leeway(level)
        return np.minimum(self.strength * np.minimum(leeway, _AMPLE * self.noise), leeway)

    def observe(self, y: Array, time: float) -> Stop | None:
        """Take a reading, and return the reason to stop, if there is one."""
        elapsed, self.time = time - self.time, time
        self._reach = self.setup.rate * (min(elapsed, self.setup.dt) if elapsed > 0 else self.setup.dt)
        self.y = y
        if not self.guarded:
            return None
        if not np.isfinite(y).all():
            name = self.setup.output_names[np.argmin(np.isfinite(y))]
            return Stop(f"the reading of {name!r} was lost at t = {time:.6g}. Check the sensor.")
        # Time is kept for the way back.
        back = (abs(self.u - self.setup.safe) / self.setup.rate).max()
        back += (min(4 * self.pace, 0.05 * self.count) + 3) * self.setup.dt
        return self._near_a_limit() or (OutOfTime() if time + back > self.deadline else None)

    def command(self, wanted: Array, record: bool = True) -> Array:
        """Return and record the input to apply."""
        (low, high), u = self.setup.limits, self.u
        wanted = np.where(np.isfinite(wanted), wanted, self.setup.safe)
        self.u = np.minimum(np.maximum(wanted, np.maximum(low, u - self._reach)), np.minimum(high, u + self._reach))
        if not record:
            return self.u.copy()
        if self.count == len(self._rows):
            self._rows = np.vstack([self._rows, self._rows])
        self._rows[self.count] = np.concatenate([[self.time], self.u, self.y, self.excitation, self.shift[self.tracked]])
        self.count, self.excited, self.excitation = self.count + 1, self.excitation, 0 * self.u
        self.shift = np.zeros(len(self.y))
        return self.u.copy()

    def record(self, first: int = 0, last: int | None = None) -> list[Array]:
        """Return the times, inputs, outputs and excitation, each as (signals, samples)."""
        rows = self._rows[max(first, 0) : self.count if last is None else last]
        return np.split(rows.T, self._columns)

    def log(self, first: int, last: int | None = None) -> DataSet | None:
        """Return these samples as a log, up to any lost reading. Two samples are the fewest."""
        time, u, y, r = self.record(first, last)
        end = np.argmin(np.append(np.isfinite(y).all(axis=0), False))
        options: dict[str, Any] = {
            "excitation": r[:, :end].copy() if self.setup.controller or not DIRECT else u[:, :end].copy(),
            "input_names": self.setup.input_names,
            "output_names": self.setup.output_names,
        }
        signals = time[0, :end].copy(), u[:, :end].copy(), y[:, :end].copy()
        return DataSet(*signals, hold="zoh", **options) if end > 1 else None

    def _inside(self, share: float) -> tuple[Array, Array]:
        """Return the outputs' limits, less a share of their distance from where the rig works."""
        y = self.y
        lowest, highest, (low, high) = y.copy(), y.copy(), self.setup.output_limits
        if points := self.setup.set_points:
            j = self.setup.tracked
            lowest[j], highest[j] = np.minimum(y[j], points.low), np.maximum(y[j], points.high)
        return (1 - share) * low + share * lowest, (1 - share) * high + share * highest

    def _near_a_limit(self) -> Stop | None:
        """Extrapolate the outputs, since input is still on its way. A single jump is no trend."""
        smooth, lag = self._smooth, max(round(self.pace / 8), 1)
        smooth.append(smooth[-1] + (self.y - smooth[-1]) * min(2 / lag, 1))
        if len(smooth) > 8 * lag + 1000:
            del smooth[:1000]
        if ((self.y > self._watched[0]) & (self.y < self._watched[1])).all():
            return None
        now, before, earlier = (smooth[-min(1 + k * lag, len(smooth))] for k in range(3))
        last, first = now - before, before - earlier
        trend = np.minimum(abs(last), abs(first)) * (last * first > 0)
        slowing = np.maximum(abs(first) - trend, 0)
        ahead = now + np.sign(last) * np.maximum(trend - _AHEAD * slowing, 0).sum(axis=0)
        low, high = self._edges
        above, below = np.maximum(ahead, self.y) > high, np.minimum(ahead, self.y) < low
        if not (above | below).any():
            return None
        j = int(np.argmax(above | below))
        return Stop(
            f"{self.setup.output_names[j]!r} was at {self.y[j]:.6g} at t = {self.time:.6g}, and "
            f"about to cross its limit of {self.setup.output_limits[int(above[j])][j]:g}. Widen "
            "output_limits if that is safe, or narrow the inputs' limits. If the plant runs away "
            "by itself, pass a controller that holds it."
        )
import os
DIRECT=int(os.environ.get('DIRECT',1))

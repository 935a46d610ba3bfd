"""Signals that were logged at different instants, put on one clock by their hold."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...._base.arrays import Array
from ...._base.errors import DataError
from ..tables.cells import statuses
from ..tables.limits import check_size
from ..tables.table import Column, Table
from .flaws import LONGEST_FILL, in_order, last_of_repeats, note_gaps
from .window import Gap, Window, refuse_gaps

_SAME = 1e-3  # of a step: two instants this close differ by rounding only
_FEWEST_PERIODIC = 10  # fewer even steps may be a staircase that is written on change
_JITTER, _MOSTLY = 0.4, 0.75  # a periodic log has most of its steps this near the median


@dataclass
class Signal:
    """A chosen column with its time; both are NaN where the file has nothing."""

    column: Column
    time: Array
    values: Array
    is_output: bool
    held: bool

    @cached_property
    def rows(self) -> Array:
        """The rows in which it was logged."""
        return np.flatnonzero(~np.isnan(self.time) & ~np.isnan(self.values))

    @cached_property
    def periodic(self) -> bool:
        """Whether it was logged at a steady rate, and not only when it changed."""
        rows = self.rows
        if len(rows) < _FEWEST_PERIODIC:
            return False
        if self.held and _only_changes(self.values[rows]):
            return False
        return _is_even(np.diff(rows)) and (
            np.median(np.diff(rows)) == 1 or _is_even(np.diff(np.unique(self.time[rows])))
        )

    @property
    def is_sparse(self) -> bool:
        """Whether its empty cells are how it was logged, and not flaws."""
        if not np.isnan(self.values).any():
            return False
        if len(self.rows) > 2 and np.median(np.diff(self.rows)) > 1:
            return True
        longest = np.diff(self.rows, append=len(self.time)).max(initial=0) - 1
        return bool(self.held and longest > LONGEST_FILL and not self.periodic)


def _only_changes(values: Array) -> bool:
    """Tell whether there are a few levels, of which none follows itself."""
    return bool(np.diff(values).all()) and 2 * len(np.unique(values)) <= len(values)


def _is_even(steps: Array) -> bool:
    usual = np.median(steps) if len(steps) else 0
    return bool(usual > 0 and np.mean(np.abs(steps - usual) < _JITTER * usual) >= _MOSTLY)


@dataclass
class _Series:
    """A signal's own samples, in order."""

    signal: Signal
    rows: Array
    time: Array
    values: Array
    steady: bool

    @cached_property
    def step(self) -> float:
        return float(np.median(np.diff(self.time))) if len(self.time) > 1 else np.inf


def merge(table: Table, signals: list[Signal], window: Window) -> tuple[Array, Array]:
    """Return the instants at which something was logged, and each signal's values there."""
    series = [_series(table, signal) for signal in signals]
    outputs = [s for s in series if s.signal.is_output]
    step = min(s.step for s in outputs)
    grid = _distinct(np.concatenate([s.time for s in outputs]), _SAME * step)
    for s in series:
        s.time = _snapped(s.time, grid, _SAME * step)
    every = _distinct(np.concatenate([s.time for s in series]), 0.0)
    start, stop = max(s.time[0] for s in series), min(_end(table, s, step) for s in series)
    inside = every[(every >= start) & (every <= stop)]
    if len(inside) < 2:
        spans = "; ".join(
            f"{table.title(s.signal.column)} runs from {s.time[0]:.9g} to {s.time[-1]:.9g}"
            for s in series[:9]
        )
        raise DataError(
            f"the signals were logged at different instants that do not overlap: {spans}"
        )
    check_size(8 * len(series) * len(inside), f"on one clock, its {len(series):,} signals take")
    gaps = [gap for s in series for gap in _dropouts(table, s, inside, window)]
    time = inside
    if np.ptp(np.diff(inside)) > _SAME * step:  # an even clock is worth its spare instants
        needed = np.concatenate([grid, inside[[0, -1]], *map(_turns, series)])
        time = inside[np.isin(inside, needed)]
    time = _without_gaps(time, gaps, window)
    values = np.array([_at(s, time) for s in series])
    asked = every[window.holds(every)]
    _describe(table, series, time, int(((asked < time[0]) | (asked > time[-1])).sum()))
    first = outputs[0]
    if first.steady and (kept := window.holds(first.time)).sum() > 1:
        note_gaps(table, first.rows[kept], first.time[kept])
    return time, values


def _without_gaps(time: Array, gaps: list[Gap], window: Window) -> Array:
    """Return the instants in the window. A gap across one of its ends only shortens it."""
    window.require_samples(time)
    time = time[window.holds(time)]
    known = np.ones(len(time), bool)
    for gap in gaps:
        known[np.searchsorted(time, gap.start, "right") : np.searchsorted(time, gap.stop)] = False
    time = time[known]
    if len(time) < 2:
        raise DataError(f"fewer than 2 samples are left: {gaps[0].message}")
    refuse_gaps([gap for gap in gaps if time[0] < gap.stop and gap.start < time[-1]], time)
    return time


def _series(table: Table, signal: Signal) -> _Series:
    title = table.title(signal.column)
    rows = in_order(table, signal.rows, signal.time)
    # Rows that only repeat a slow channel's last sample are padding.
    fresh = (np.diff(signal.time[rows]) != 0) | (np.diff(signal.values[rows]) != 0)
    rows = rows[np.append(True, fresh)[: len(rows)]]
    if len(rows) < (1 if signal.held else 2):
        raise DataError(f"too few samples: {title} has {len(rows)} with a time")
    rows = last_of_repeats(table, rows, signal.time, signal.values[None].copy())
    if lost := int((~np.isnan(signal.values)).sum()) - len(signal.rows):
        table.notes.append(f"dropped {lost} value(s) of {title} without a time.")
    time, values = signal.time[rows], signal.values[rows]
    on_change = signal.held and (table.state is not None or _only_changes(values))
    steady = len(rows) >= _FEWEST_PERIODIC and not on_change and _is_even(np.diff(time))
    return _Series(signal, rows, time, values, steady)


def _distinct(time: Array, slack: float) -> Array:
    time = np.sort(time)
    return time[np.append(True, np.diff(time) > slack)]


def _snapped(time: Array, grid: Array, slack: float) -> Array:
    nearest = grid[np.searchsorted((grid[1:] + grid[:-1]) / 2, time)]
    return np.where(np.abs(nearest - time) <= slack, nearest, time)


def _end(table: Table, s: _Series, step: float) -> float:
    """Return how long a signal is known: a held one until its next sample was due."""
    if not s.signal.held:
        return float(s.time[-1])
    due = s.time[-1] + s.step - _SAME * step if s.steady else np.inf
    bad = s.signal.time[statuses(s.signal.column)]
    return float(min(due, bad[bad > s.time[-1]].min(initial=np.inf) - _SAME * step))


def _dropouts(table: Table, s: _Series, time: Array, window: Window) -> list[Gap]:
    """Return the long stretches in which the others went on and this signal failed."""
    title, bad = table.title(s.signal.column), statuses(s.signal.column)
    bad = bad[~np.isnan(s.signal.time[bad])]
    if len(shown := bad[window.holds(s.signal.time[bad])]):
        table.notes.append(
            f"{title} has {len(shown)} status word(s) in place of a number, first in "
            f"{table.row(shown[0])}; they were left out."
        )
    starts, stops = s.time[:-1], s.time[1:]
    if s.steady and table.state is None:
        failed = np.where(stops - starts > (LONGEST_FILL + 1.5) * s.step, starts, np.inf)
    else:  # a signal that is written on change is good until its first status word
        words = np.append(np.sort(s.signal.time[bad]), np.inf)
        failed = words[np.searchsorted(words, starts, "right")]
    first = np.searchsorted(time, failed, "left")
    passed = np.searchsorted(time, stops) - first - np.isin(failed, starts)
    if s.signal.held and not s.steady:
        starts = np.maximum(starts, time[np.maximum(first - 1, 0)])
    return [
        Gap(
            starts[k],
            stops[k],
            f"{title} has no reading from {starts[k]:.9g} to {stops[k]:.9g}, after "
            f"{table.row(s.rows[k])}; at most {LONGEST_FILL} samples are filled.",
        )
        for k in np.flatnonzero(passed > LONGEST_FILL)
    ]


def _turns(s: _Series) -> Array:
    """Return the instants without which a signal's course would be another."""
    moves = np.diff(s.values) != 0
    return s.time[np.append(True, moves) | (np.append(moves, True) & (not s.signal.held))]


def _at(s: _Series, time: Array) -> Array:
    if s.signal.held:
        return s.values[np.searchsorted(s.time, time, "right") - 1]
    return np.interp(time, s.time, s.values)


def _describe(table: Table, series: list[_Series], time: Array, dropped: int) -> None:
    filled = [s for s in series if not np.isin(time, s.time).all()]
    if filled:
        parts = [
            f"{table.title(s.signal.column)} ({len(s.time)} values, up to "
            f"{np.diff(s.time, append=max(time[-1], s.time[-1])).max():.4g} apart) was "
            f"{'held' if s.signal.held else 'interpolated linearly'}"
            for s in filled[:9]
        ]
        note = (
            f"the signals were logged at different instants, and were put on one clock of "
            f"{len(time)}: {'; '.join(parts)}{'; and so on' * (len(filled) > 9)}."
        )
        if any(not s.signal.held and not s.signal.is_output for s in filled):
            note += " If the inputs stayed at each value until the next, pass hold='zoh'."
        table.notes.append(note)
    if dropped:
        table.notes.append(
            f"dropped {dropped} instant(s) at the start or end: every signal is known only from "
            f"{time[0]:.9g} to {time[-1]:.9g}."
        )

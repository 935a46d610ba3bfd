"""The time of each signal: the one that the request gives, or else the file's own."""

from __future__ import annotations

import re

import numpy as np

from ...._base.arrays import Array
from ...._base.errors import DataError
from ..tables.dates import Instants
from ..tables.table import Column, Table
from ..tables.units import is_stated, is_time_name, seconds_in, unit_in_name
from .doubts import is_ramp, note_other_times
from .request import Request
from .stamps import instants, quiet_instants, time_column

_DAY = 86_400  # seconds; a later origin is a date, not a time of day
_SAME_RATE = 0.05  # how far the mean steps of two clocks may differ by jitter


def signal_times(table: Table, request: Request, signals: list[Column]) -> list[Array]:
    """Return each signal's time in seconds. Those on one clock get the same array."""
    if len(request.times) not in (0, 1, len(signals)):
        raise DataError(
            f"time must be one column, or one for each of the {len(signals)} signals (inputs, "
            f"outputs, then excitation); found {len(request.times)}"
        )
    given = [time_column(table, key) for key in request.times]
    if len(given) > 1:
        return _times(table, given, signals)
    if request.dt is not None:
        return [_counted(table, signals, request.dt)] * len(signals)
    if not given:
        clocks = _own_clocks(table, signals)
    else:
        clocks = _given_clocks(table, given[0], signals)
        if set(clocks) == set(given) and not given[0].pattern:
            stated = [column for column in signals if column.clock and column.clock.is_clock]
            _check_stated_clocks(table, stated, "this time")
    first = given[0] if given else clocks[0]
    for clock in clocks:  # a unit stated for one clock holds for those without
        clock.fallback_unit = first.unit or clock.fallback_unit
    times = _times(table, clocks, signals)
    if given:
        note_other_times(table, first, signals, clocks)
    return times


def _counted(table: Table, signals: list[Column], dt: float) -> Array:
    _check_stated_clocks(table, signals, "dt")
    _require_one_length(table, signals)
    if table.empty_rows:
        table.notes.append(
            f"row {table.empty_rows[0]} holds only separators, and was not counted as a "
            "sample. If a sample was lost there, write NaN in its cells."
        )
    return np.arange(len(signals[0].values)) * dt


def _own_clocks(table: Table, signals: list[Column]) -> list[Column]:
    """Return the clocks that the layout gives. A bare letter may be a temperature or a place."""
    own = [column.clock for column in signals]
    first = next(filter(None, own), None)
    if first is None or _is_letter(first) or (not first.is_clock and set(own) & set(signals)):
        likely = next((c.name for c in table.columns if is_time_name(c.name)), None)
        raise DataError(
            f"the time is not known: pass time={repr(likely) if likely else 'its column'}, or "
            f"dt=the time between samples. {table.listing()}"
        )
    if first.pattern and not first.is_clock:
        table.notes.append(
            f"no time was given, so each signal was given the time beside it, such as "
            f"{table.title(first)}. If that is wrong, pass time or dt."
        )
    return [clock or first for clock in own]


def _is_letter(clock: Column) -> bool:
    return len(clock.pattern.strip("*#. ")) == 1


def _given_clocks(table: Table, given: Column, signals: list[Column]) -> list[Column]:
    """Return the given time for each signal.

    One of the clocks that a layout gives to its channels stands for all of them, so that each
    channel keeps its own.
    """
    own = [column.clock or given for column in signals]
    if given.is_clock and not given.pattern:
        return own
    apart = "." in given.pattern and given not in own  # the time of another structure
    if not given.pattern or apart or set(own) & set(signals):
        return [given] * len(signals)
    keeps = {c: c is given or _is_sibling(table, c, given) for c in dict.fromkeys(own)}
    return [clock if keeps[clock] else given for clock in own]


def _is_sibling(table: Table, clock: Column, given: Column) -> bool:
    """Tell whether a column is named like the given time, and can time the same experiment."""
    if clock.pattern != given.pattern:
        return False
    clock.fallback_unit = given.unit
    ours, theirs = quiet_instants(table, given), quiet_instants(table, clock)
    if not ours or not theirs or theirs.overlap(ours) <= 0:
        return False
    if re.sub(r"\.\d+$", "", clock.name) == given.name:  # pandas adds '.1' to a second name
        return clock.is_clock or theirs.rises
    if _form(clock) != _form(given):
        # 'time2' or 'Time (min)' beside 'time' is a second clock only for a second rate.
        together = abs(theirs.since(ours)[0] - ours.seconds[0]) <= max(ours.step, theirs.step)
        if _is_letter(clock) or _same_rate(ours, theirs) or not together:
            return False
    if _is_letter(clock):
        return is_ramp(theirs.seconds)
    return theirs.rises if "*" in clock.pattern else bool((np.diff(theirs.known) > 0).all())


def _form(clock: Column) -> tuple[object, bool]:
    """Return a clock's unit, and whether its name differs from its siblings' by a number."""
    unit = clock.unit or unit_in_name(clock.name)
    numbered = "*" not in clock.pattern and any(map(str.isdigit, clock.name))
    return seconds_in(unit) or (unit if is_stated(unit) else ""), numbered


def _same_rate(time: Instants, other: Instants) -> bool:
    ours, theirs = (np.ptp(t.known) / max(len(t.known) - 1, 1) for t in (time, other))
    return bool(abs(ours - theirs) <= _SAME_RATE * theirs)


def _check_stated_clocks(table: Table, signals: list[Column], argument: str) -> None:
    """Speak up where one time is given to signals that the layout puts on different clocks."""
    owners = list({c.clock: c for c in signals if c.clock and c.clock not in signals}.items())
    first = quiet_instants(table, owners[0][0]) if len(owners) > 1 else None
    for clock, column in owners[1:]:
        time = quiet_instants(table, clock)
        if not (first and time and first.rises and time.rises) or time.agrees(first):
            continue
        both = f"{table.title(owners[0][1])} and {table.title(column)}"
        remedy = "pass time=[...] with one column for each signal."
        if clock.is_clock and not _same_rate(time, first):
            raise DataError(
                f"{both} were sampled at different instants and rates, so {argument} cannot fit "
                f"both. Leave it out to use the file's clocks, or {remedy}"
            )
        table.notes.append(
            f"each row was read as one instant, as {argument} says, but the times beside {both} "
            f"differ. If they were sampled at different instants, {remedy}"
        )
        return


def _require_one_length(table: Table, columns: list[Column]) -> None:
    by_length: dict[int, Column] = {}
    for column in columns:
        by_length.setdefault(len(column.values), column)
    if len(by_length) > 1:
        lengths = ", ".join(f"{table.title(c)} has {n}" for n, c in by_length.items())
        raise DataError(
            f"the columns must have the same number of samples, but {lengths}. If each has its "
            "own time, pass time=[...] with one column for each signal."
        )
    if len(columns[0].values) < 2:
        raise DataError(f"too few samples: a log needs at least 2; found {len(columns[0].values)}")


def _times(table: Table, clocks: list[Column], signals: list[Column]) -> list[Array]:
    read: dict[Column, Instants] = {}
    groups: dict[Column, list[Column]] = {}
    for clock, signal in zip(clocks, signals, strict=True):
        groups.setdefault(clock, []).append(signal)
    for clock, timed in groups.items():
        _require_one_length(table, [*timed, clock])
        read[clock] = instants(table, clock)
        if not len(read[clock].known):
            raise DataError(f"the time, {table.title(clock)}, is empty. {table.listing()}")
    if {True, False} <= (kinds := {time.zoned: c for c, time in read.items()}).keys():
        raise DataError(
            f"the stamps of {table.title(kinds[True])} have a time zone, and those of "
            f"{table.title(kinds[False])} may be in that zone or in UTC. Give every stamp a zone."
        )
    first = read[clocks[0]]
    table.dated = first.origin > _DAY
    times = {c: first.seconds if t.agrees(first) else t.since(first) for c, t in read.items()}
    return [times[clock] for clock in clocks]

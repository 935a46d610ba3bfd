"""Signs that a request may not be what the user meant. The request is obeyed, with a warning."""

from __future__ import annotations

import re

import numpy as np

from ...._base.arrays import Array
from ...._base.errors import DataError
from ..tables.table import Column, Table, fold, without_unit, words_of
from ..tables.units import is_plain_time_name, is_temperature, is_time_word
from .request import Request
from .stamps import quiet_instants

_TELLING = 8  # samples; fewer may rise in even steps by chance
_GLANCE = 100  # samples that rule out most signals as a time, without a pass over them
_OVERLAP = 0.1  # of the longer span: clocks of one experiment share at least this


def is_ramp(values: Array) -> bool:
    """Tell whether numbers rise in even steps, as a time or a count of rows does."""
    if len(values) > _GLANCE and (np.diff(values[:_GLANCE].astype(float)) <= 0).any():
        return False
    steps = np.diff(values[~np.isnan(values)].astype(float))
    return len(steps) >= _TELLING and bool(0 < steps.max() < 1.5 * steps.min())


def check_layout(table: Table, request: Request) -> None:
    """Refuse positions that fit a likelier layout as well, and note any other doubt of it."""
    positions = request.positions
    for other in table.alternatives:
        fits = max(positions, default=0) < other.columns
        if fits and other.likely:
            raise DataError(f"the layout is ambiguous: {other.message}")
        if fits or other.likely:
            table.notes.append(f"each cell was read as it stands, but {other.message}")
    if positions and table.position_doubt:
        table.notes.append(table.position_doubt)
    if request.names and table.name_doubt:
        table.notes.append(table.name_doubt)
    if table.stamped and "stamp" not in map(fold, request.names):
        table.notes.insert(0, "the serial monitor's stamps were left out.")


def check_positions(table: Table, request: Request) -> None:
    """Catch a position that is off by one, since it points at a time or a count of rows."""
    for key in request.keys:
        if isinstance(key, str):
            continue
        (column,) = table.choose(key)
        if column.is_clock:
            raise DataError(
                f"position {key} is {table.title(column)}, which is a time. Positions count every "
                f"column from 0; if it is meant as a signal, choose it by name. {table.listing()}"
            )
        timed = is_plain_time_name(column.name) and not is_temperature(column.name)
        first = not column.name and column is table.columns[0]
        if (timed or first) and column.values.dtype.kind in "fiu" and is_ramp(column.values):
            table.notes.append(
                f"position {key}, {table.title(column)}, rises in even steps, as a time or a count "
                "of rows does, but was read as a signal. Positions count every column from 0."
            )


def note_other_times(
    table: Table, given: Column, signals: list[Column], clocks: list[Column]
) -> None:
    """Note a column that may be the own time of a signal which was put on the given time."""
    place = {column: k for k, column in enumerate(table.columns)}
    if given not in place or table.interleaved:
        return
    timed = [c for c, clock in zip(signals, clocks, strict=True) if clock is given is not c.clock]
    used, start = {*signals, *clocks, given}, place[given]
    others = [c for c in table.columns if c not in used and _may_be_time(c, given, timed)]
    # It may be the time of a signal that it names, or of those that it parts from the time.
    named = {o: [c for c in timed if c.clock is o or _names(o, c)] for o in others}
    for other in sorted(others, key=lambda other: not named[other]):
        claimed, k = named[other], place[other]
        if not claimed and any(start < place.get(c, -1) < k for c in signals):
            claimed = [c for c in timed if place.get(c, -1) > k]
        if claimed and _differs(table, other, given):
            keys = [_key(table, other if c in claimed else given) for c in signals]
            table.notes.append(
                f"each row was read as one instant, but {table.title(other)} may be the own time "
                f"of {table.title(claimed[0])}, and differs from {table.title(given)}. If it is, "
                f"pass time={keys}; if not, time={[_key(table, given)] * len(signals)} says so."
            )
            return


def _names(time: Column, signal: Column) -> bool:
    ours, theirs = ({*re.findall(r"[^\W_]+", fold(without_unit(c.name)))} for c in (signal, time))
    return bool(ours - {"t"}) and ours < theirs


def _may_be_time(column: Column, given: Column, signals: list[Column]) -> bool:
    """Tell 'time_y', 't_y' and 't2' from 'uptime', 'Tout', 't_sp' and 'T2'."""
    if column.name in ("", given.name) or column.pattern == given.pattern != "":
        return True
    words = words_of(column.name)
    if words[:1] == ["t"] and is_temperature(column.name) <= is_temperature(given.name):
        return set(words[1:]) <= {word for signal in signals for word in words_of(signal.name)}
    return any(is_time_word(word) and word not in ("t", "tout", "uptime") for word in words)


def _differs(table: Table, column: Column, given: Column) -> bool:
    """Tell whether a column runs as a clock of the same experiment does, and is another."""
    theirs = quiet_instants(table, column)
    if not theirs or len(theirs.known) < _TELLING or not theirs.rises:
        return False
    ours = quiet_instants(table, given)
    if not ours or theirs.agrees(ours):
        return False
    longer = max(np.ptp(theirs.known), np.ptp(ours.known))
    steady = is_ramp(theirs.known) or bool(column.name and np.diff(theirs.known).min() > 0)
    return steady and theirs.overlap(ours) >= _OVERLAP * longer


def _key(table: Table, column: Column) -> str | int:
    return column.name if len(table.fits(column.name)) == 1 else table.columns.index(column)

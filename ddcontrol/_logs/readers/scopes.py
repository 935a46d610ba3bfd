"""The clocks that the header or the settings of a scope's text file describe."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from ..._base.errors import DataError
from . import settings
from .cells import numbers
from .header import Header
from .table import Column, Table, fold
from .units import is_time_name, seconds_in

_FILETIME = 1e17  # Windows counts 100 ns from 1601, and passed this in 1917
_COUNTER = re.compile(r"x|sequence|counter|index|samples?|points?|no?\.?|#")


def add_clocks(table: Table, header: Header, above: Sequence[str]) -> None:
    """Give the columns the time that the lines above the data state."""
    table.time_unit = settings.time_unit(above)
    if _grouped(table, header, above):
        return
    start, step = _start_and_step(header)
    if step is None:
        if any(is_time_name(column.name) for column in table.columns):
            return
        if not (stated := settings.interval(above)):
            return
        count = np.arange(len(table.columns[0].values))
        clock = Column("time", count * stated[0], "s", is_clock=True)
    else:
        clock = _counted(table, start, step)
    for column in table.columns:
        column.clock = clock


def _start_and_step(header: Header) -> tuple[float, float | None]:
    """Read 'Start' and 'Increment' with their values below, or 't0 = ...' and 'tInc = ...'."""
    stated = dict(zip(map(fold, header.names), header.units, strict=False))
    stated |= {k.strip(): v for k, _, v in (fold(n).partition("=") for n in header.names) if v}
    for keys in (("start", "increment"), ("t0", "tinc")):
        try:
            start, step = (float(stated[key].replace(",", ".").rstrip("s ")) for key in keys)
        except (KeyError, ValueError):
            continue
        return start, step
    return 0.0, None


def _counted(table: Table, start: float, step: float) -> Column:
    """Return the time: the first column only if it is named as a count or as time."""
    first = table.columns[0]
    counter = any(_COUNTER.fullmatch(fold(label)) for label in (first.name, first.unit))
    if not counter and not is_time_name(first.name):
        return Column("time", start + step * np.arange(len(first.values)), "s", is_clock=True)
    count = numbers(table, first)
    if np.isnan(count).all():
        count = np.arange(len(count))
    if np.median(np.diff(count)) == 1 and (counter or step != 1):
        first.values, first.unit = start + step * count, "s"
    first.is_clock = True
    return first


def _grouped(table: Table, header: Header, above: Sequence[str]) -> bool:
    """Read groups of a time and its channels, each under a repeated key, as TwinCAT has them."""
    key = table.columns[0].name
    if not settings.is_names_label(key) and fold(key) != "symbolname":
        return False
    clocks = [column for column in table.columns if column.name == key]
    rows = (re.match(r"\W*sampletime ?\[(\w+)\]", fold(line[:99])) for line in above)
    unit = next((match[1] for match in rows if match and seconds_in(match[1])), "")
    if not unit and any(line.startswith("Starttime of export") for line in above):
        unit = "ms"
    if (len(clocks) < 2 and not unit) or len(clocks) == len(table.columns):
        return False
    try:
        times = [numbers(table, clock) for clock in clocks]
    except DataError:
        times = []
    for column in table.columns:
        if column.name == key:
            clock = column
            column.name, column.aliases, column.unit = "time", (key,), unit
        column.clock, column.is_clock = clock, column is clock
    if times and (origin := min(time[0] for time in times)) > _FILETIME:
        for clock, time in zip(clocks, times, strict=True):
            # A float holds such a count to 1.6 microseconds.
            exact = clock.values.dtype.kind == "i"
            ticks = clock.values - int(origin) if exact else np.round(time - origin, -2)
            clock.values, clock.unit = ticks / 1e7, "s"
    return True

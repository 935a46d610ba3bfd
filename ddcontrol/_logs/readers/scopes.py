"""The clocks that the header or the settings of a scope's text file describe."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..._base.errors import DataError
from . import settings
from .cells import numbers
from .header import Header, rises
from .shape import split
from .table import Column, Table, fold
from .units import is_time_name, is_unit, seconds_in

_FILETIME = 1e17  # Windows counts 100 ns from 1601, and passed this in 1917
_ROUNDED = 0.01  # how far a printed time may step from the stated increment
_COUNTER = re.compile(r"x|sequence|counter|index|samples?|points?|no?\.?|#")


def add_clocks(
    table: Table, header: Header, above: Sequence[str], below: Sequence[str], separator: str
) -> None:
    """Give the columns the time that the lines `above` the data, or `below` the header, state."""
    table.time_unit = settings.time_unit(above)
    if _grouped(table, header, above):
        return
    start, step = _start_and_step(header, [split(line, separator) for line in below])
    if step is not None:
        clock = _counted(table, start, step)
        for column in table.columns:
            column.clock = clock
        return
    steps = settings.intervals(above, separator)
    table.stated_step = steps[0] if len(steps) == 1 else 0.0
    if any(is_time_name(column.name) and rises(column) for column in table.columns):
        return
    channels = [column for column in table.columns if not pd.isna(column.values[0])]
    if len(steps) == 1:
        channels, steps = table.columns, steps * len(table.columns)
    if len(steps) == len(channels):
        count = np.arange(len(channels[0].values)) if channels else np.empty(0)
        clocks = {step: Column("time", count * step, "s", is_clock=True) for step in steps}
        for column, step in zip(channels, steps, strict=True):
            column.clock = clocks[step]


def _start_and_step(header: Header, below: list[list[str]]) -> tuple[float, float | None]:
    """Read 'Start' and 'Increment' with their values below, or 't0 = ...' and 'tInc = ...'."""
    names = list(map(fold, header.names))
    stated = {k: v for row in below[::-1] for k, v in zip(names, row, strict=False) if v}
    stated |= {k.strip(): v for k, _, v in (fold(n).partition("=") for n in header.names) if v}
    for keys in (("start", "increment"), ("t0", "tinc")):
        try:
            start, step = (float(stated[key].replace(",", ".").rstrip("s ")) for key in keys)
        except (KeyError, ValueError):
            continue
        return start, step
    return 0.0, None


def _counted(table: Table, start: float, step: float) -> Column:
    """Return the time: the first column only if it is a count or a time, in name and in fact."""
    first = table.columns[0]
    rows = np.arange(len(first.values))
    counter = _is_count(first.name) or _is_count(first.unit)
    if counter or is_time_name(first.name):
        count = numbers(table, first)
        count = rows if np.isnan(count).all() else count
        rise = np.nanmedian(np.diff(count))
        volts = is_unit(first.unit) and not seconds_in(first.unit) and not _is_count(first.unit)
        if rise == 1 and (counter or step != 1) and not volts:
            first.values, first.unit, first.is_clock = start + step * count, "s", True
        first.is_clock |= bool(np.isclose(rise, step, rtol=_ROUNDED, atol=0)) and not volts
    return first if first.is_clock else Column("time", start + step * rows, "s", is_clock=True)


def _is_count(label: str) -> bool:
    return bool(_COUNTER.fullmatch(fold(label)))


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

"""The clocks that the header or the settings of a scope's text file describe."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..tables.cells import numbers
from ..tables.table import Column, Table, fold
from ..tables.units import is_temperature, is_time_name, is_unit, seconds_in
from .layout import settings
from .layout.header import Header, rises
from .layout.shape import split

_ROUNDED = 0.01  # how far a printed time may step from the stated increment
_COUNTER = re.compile(r"x|sequence|counter|index|samples?|points?|no?\.?|#")


def add_clocks(
    table: Table, header: Header, above: Sequence[str], below: Sequence[str], separator: str
) -> None:
    """Give the columns the time that the lines `above` the data, or `below` the header, state."""
    start, step = _start_and_step(table, header, [split(line, separator) for line in below])
    if step is not None:
        clock = _counted(table, start, step)
        for column in table.columns:
            column.clock = clock
        return
    steps = settings.intervals(above, separator)
    table.stated_step = steps[0] if len(steps) == 1 else 0.0
    if any(is_time_name(c.name) and not is_temperature(c.name) and rises(c) for c in table.columns):
        return
    channels = [column for column in table.columns if not pd.isna(column.values[0])]
    if len(steps) == 1:
        channels, steps = table.columns, steps * len(table.columns)
    if len(steps) == len(channels):
        count = np.arange(len(channels[0].values)) if channels else np.empty(0)
        clocks = {step: Column("time", count * step, "s", is_clock=True) for step in steps}
        for column, step in zip(channels, steps, strict=True):
            column.clock = clocks[step]


def _start_and_step(
    table: Table, header: Header, below: list[list[str]]
) -> tuple[float, float | None]:
    """Read 'Start' and 'Increment' with their values below, or 't0 = ...' and 'tInc = ...'."""
    # A setting has no samples below it.
    names = [fold(c.name) if pd.isna(c.values[1:]).all() else "" for c in table.columns]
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

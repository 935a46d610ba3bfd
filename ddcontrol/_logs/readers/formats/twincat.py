"""TwinCAT Scope's text: groups of a time and its channels, each under a repeated key."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from ...._base.errors import DataError
from ..tables.cells import numbers
from ..tables.table import Table, fold
from ..tables.units import seconds_in
from .layout.header import rises
from .layout.settings import is_names_label

_FILETIME = 1e17  # Windows counts 100 ns from 1601, and passed this in 1917


def add_clocks(table: Table, above: Sequence[str]) -> bool:
    """Give each channel the time of its group, and tell whether the table has such groups."""
    key = table.columns[0].name
    if not is_names_label(key) and fold(key) != "symbolname":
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
    if not all(map(rises, clocks)) and not (unit and times):
        return False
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

"""WinCC's archives: tag-value rows whose 'Time_ms' counts millionths of a day, despite its name."""

from __future__ import annotations

import numpy as np

from ..tables.cells import numbers
from ..tables.table import Table

_SECONDS = 0.0864


def describe(table: Table) -> None:
    """Turn the time of a table with WinCC's columns into seconds."""
    named = {column.name: column for column in table.columns}
    if {"VarName", "TimeString", "Time_ms"} <= named.keys():
        time = named["Time_ms"]
        count = numbers(table, time)
        time.values = np.round((count - np.nanmin(count)) * _SECONDS, 3)
        time.name, time.unit, time.aliases = "WinCC time", "s", ("Time_ms",)

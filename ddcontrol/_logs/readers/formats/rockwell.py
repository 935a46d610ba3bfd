"""Rockwell's trends: settings, a row 'Header:', and rows 'Data' with clocks like '10:00:00;250'."""

from __future__ import annotations

import re

from ..tables.table import Table
from .layout.rows import read_below

_HEADER = re.compile(r'^"?Header:"?([,\t])"?Date"?\1"?Time"?\1', re.MULTILINE)
_MILLISECONDS = re.compile(r"(:\d\d);(\d{3})(?!\d)")


def is_trend(text: str) -> bool:
    """Tell the format by its row of names."""
    return bool(_HEADER.search(text[:50_000]))


def read_trend(lines: list[str]) -> Table:
    """Read the tags, with the time of the columns 'Date' and 'Time'."""
    line, header = next((k, m) for k, line in enumerate(lines) if (m := _HEADER.match(line)))
    lines = [_MILLISECONDS.sub(r"\1.\2", line, count=1) for line in lines]
    table = read_below(lines, line, header[1])
    time = table.columns[2]
    time.is_clock = True
    for column in table.columns:
        column.clock = time
    return table

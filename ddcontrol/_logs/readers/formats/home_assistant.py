"""Home Assistant's history: a row for each change of an entity, with attributes for some."""

from __future__ import annotations

import re

import numpy as np

from ..tables.cells import statuses
from ..tables.table import Table
from .layout.rows import read_below

_HEADER = re.compile(r'^"?entity_id"?([,;\t]) ?"?state"?\1 ?"?last_changed\b', re.MULTILINE)


def is_history(text: str) -> bool:
    """Tell the format by its header."""
    return bool(_HEADER.search(text[:9999]))


def read_history(lines: list[str]) -> Table:
    """Read the rows. Those of an entity without attributes end after the time."""
    line, header = next((k, m) for k, line in enumerate(lines) if (m := _HEADER.match(line)))
    return read_below(lines, line, header[1], needed=3)


def describe(table: Table) -> None:
    """Give a table with Home Assistant's columns its values and its time."""
    if [column.name for column in table.columns[:3]] != ["entity_id", "state", "last_changed"]:
        return
    _, table.state, time, *attributes = table.columns
    time.is_clock = True
    for column in table.columns:
        column.clock = time
    if len(lost := statuses(table.state)):  # an entity that is unavailable has no attributes
        for column in attributes:
            column.values = np.array(column.values, object)
            column.values[lost] = table.state.values[lost]

"""LabVIEW measurement files (.lvm): a file header, then segments that may each have their own."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from ..._base.arrays import Array
from ..._base.errors import DataError
from .cells import numbers
from .dates import read_stamps
from .layout import Header, find_shape, split
from .rows import read_rows
from .table import Column, Table

SIGNATURE = "LabVIEW Measurement"
_OPENING_TAGS = (SIGNATURE, "Channels", "Notes", "Test_", "UUT_")


@dataclass
class _Segment:
    line: int  # of its column names
    tags: dict[str, list[str]] = field(default_factory=dict)

    def tag(self, name: str, position: int) -> str:
        """Return a channel's entry in this header."""
        cells = self.tags.get(name, [])
        return cells[position] if position < len(cells) else ""

    def number(self, name: str, position: int) -> float:
        try:
            return float(self.tag(name, position).replace(",", "."))
        except ValueError:
            return math.nan


def read_labview(lines: list[str]) -> Table:
    """Read the segments as one table, each channel with the time that the file gives it."""
    stated = next((line for line in lines[:50] if line.startswith("Separator")), "")
    separator = "," if "Comma" in stated else "\t"
    body, segments = _segments(lines, separator)
    names = split(lines[segments[0].line], separator)
    for segment in segments[1:]:
        if split(lines[segment.line], separator) != names:
            raise DataError(f"the channels change in row {segment.line + 1}; split the file there")
    shape = find_shape(body, separator)
    header = Header(segments[0].line, names)
    stop = max(k for k, line in enumerate(body) if line.strip()) + 1
    table = read_rows(body, header.line + 1, stop, shape, header)
    if not table.decimal:
        marks = segments[0].tags.get("Decimal_Separator", ["", ""])
        table.decimal = "," if marks[1:2] == [","] else "."
    x, time = table.columns[0], np.empty(0)
    for k, column in enumerate(table.columns):
        if k == 0 or column.name == "X_Value":
            x, time = column, numbers(table, column)
        elif segments[0].tag("X_Dimension", k).lower() in ("time", ""):
            column.clock = _clock(table, segments, time.copy(), k)
            if column.clock and not x.unit:
                x.values, x.unit = column.clock.values, "s"
    return table


def _segments(lines: list[str], separator: str) -> tuple[list[str], list[_Segment]]:
    """Return the lines with everything but data blanked, and each segment's header."""
    body, segments = [""] * len(lines), []
    tags: dict[str, list[str]] = {}
    in_data = special = False
    for k, line in enumerate(lines):
        if line.startswith(("***Start_Special", "***End_Special")):
            special = "Start" in line
        elif special:
            continue
        elif line.startswith("X_Value"):
            segments.append(_Segment(k, dict(tags)))
            in_data = True
        elif in_data and not line.startswith(_OPENING_TAGS):
            body[k] = line
        else:
            in_data = False
            cells = split(line, separator)
            tags[cells[0]] = cells
    if not segments:
        raise DataError("this LabVIEW file has no row of channel names, which starts with X_Value")
    return body, segments


def _clock(table: Table, segments: list[_Segment], time: Array, position: int) -> Column | None:
    """Return a channel's time: its X column, or else X0 and Delta_X of each segment."""
    assert table.rows is not None
    counted = bool(np.isnan(time).all())
    edges = [*np.searchsorted(table.rows, [s.line for s in segments]).tolist(), len(time)]
    parts = [time[a:b] for a, b in pairwise(edges)]
    for segment, part in zip(segments, parts, strict=True):
        step = segment.number("Delta_X", position)
        if counted and not step > 0:
            return None
        if counted:
            part[:] = np.nan_to_num(segment.number("X0", position)) + step * np.arange(len(part))
    if len({part[0] for part in parts if len(part)}) == 1 < len(parts):
        # Each segment counts from its own start, which its Date and Time give.
        for part, start in zip(parts, _starts(segments, position), strict=True):
            part += start
    return Column("X_Value", time, "s")


def _starts(segments: list[_Segment], position: int) -> Array:
    stamps = [f"{s.tag('Date', position)} {s.tag('Time', position)}" for s in segments]
    column = Column("Time", np.array(stamps, object))
    starts = read_stamps(Table([column], np.array([s.line for s in segments])), column)
    return np.zeros(len(segments)) if starts is None else np.nan_to_num(starts)

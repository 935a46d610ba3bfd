"""LabVIEW measurement files (.lvm): a file header, then segments that may each have their own."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from decimal import Decimal
from itertools import pairwise

import numpy as np

from ...._base.arrays import Array
from ...._base.errors import DataError
from ..tables.cells import numbers
from ..tables.dates import read_stamps
from ..tables.table import Column, Table
from ..tables.units import seconds_in
from .layout.header import Header
from .layout.rows import read_rows
from .layout.shape import find_shapes, split

_SIGNATURE = "LabVIEW Measurement"
_OPENING_TAGS = (_SIGNATURE, "Channels", "Notes", "Test_", "UUT_")
_COARSE = 0.01  # of the step: a rounding of Delta_X that is worth a warning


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


def is_labview(text: str) -> bool:
    """Tell the format by its first words."""
    return text.startswith(_SIGNATURE)


def read_labview(lines: list[str]) -> Table:
    """Read the segments as one table, each channel with the time that the file gives it."""
    stated = next((line for line in lines[:50] if line.startswith("Separator")), "")
    separator = "," if "Comma" in stated else "\t"
    body, segments = _segments(lines, separator)
    names = split(lines[segments[0].line], separator)
    for segment in segments[1:]:
        if split(lines[segment.line], separator) != names:
            raise DataError(f"the channels change in row {segment.line + 1}; split the file there")
    shape = find_shapes(body, separator)[0]
    header = Header(segments[0].line, names)
    stop = max(k for k, line in enumerate(body) if line.strip()) + 1
    table = read_rows(body, header.line + 1, stop, shape, header)
    if not table.decimal:
        marks = segments[0].tags.get("Decimal_Separator", ["", ""])
        table.decimal = "," if marks[1:2] == [","] else "."
    x, lead = table.columns[0], 1
    time = np.empty(0)
    for k, column in enumerate(table.columns):
        if k == 0 or column.name == "X_Value":
            x, time, lead = column, numbers(table, column), k + 1
            x.is_clock = True
        elif segments[0].tag("X_Dimension", k).lower() in ("time", ""):
            column.clock = _clock(table, segments, time, k, lead)
            if column.clock and k == lead:
                x.values, x.unit = column.clock.values, column.clock.unit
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


def _clock(
    table: Table, segments: list[_Segment], x: Array, position: int, lead: int
) -> Column | None:
    """Return a channel's time: X0 and Delta_X of each segment, or the X column `x`.

    That column is the time of the channel at `lead`, and of those with the same X0 and Delta_X.
    """
    assert table.rows is not None
    first = segments[0]
    if not first.tag("Delta_X", position) or _lacks_step(table, first, position, lead):
        position = lead
    unit = first.tag("X_Unit_Label", position) or "s"
    scale = float(seconds_in(unit) or 1)
    alike = all(first.tag(tag, position) == first.tag(tag, lead) for tag in ("X0", "Delta_X"))
    single = first.number("Samples", position) == 1  # then each row has its stamp, and no step
    counted = bool(np.isnan(x).all()) or not (alike or single)
    time = x.copy()
    edges = [*np.searchsorted(table.rows, [s.line for s in segments]).tolist(), len(time)]
    parts = [time[a:b] for a, b in pairwise(edges)]
    if counted and not all(segment.number("Delta_X", position) > 0 for segment in segments):
        return None
    counts = [_counts(s, position, len(part)) for s, part in zip(segments, parts, strict=True)]
    origins = np.nan_to_num([s.number("X0", position) for s in segments])
    if not counted:
        origins = np.array([part[0] if len(part) else origins[0] for part in parts])
    starts = _starts([(s, position) for s in segments]) / scale
    # Segments that each count from their own start have that start in their Date and Time.
    shifts = starts if len(set(origins)) == 1 else np.zeros(len(parts))
    if counted:
        steps = _steps(table, segments, position, origins + shifts, counts)
        for part, origin, step, count in zip(parts, origins, steps, counts, strict=True):
            part[:] = origin + step * count
    for part, shift in zip(parts, shifts, strict=True):
        part += shift
    if first.tag("X0", position) == first.tag("X0", lead) and counted:
        late = _starts([(first, lead), (first, position)])[1] / scale
        # A start beyond the log is not of this experiment, and one within a step is latency.
        if first.number("Delta_X", position) <= abs(late) < np.nanmax(time) - np.nanmin(time):
            time += late
    return Column("X_Value", time, unit, is_clock=True)


def _lacks_step(table: Table, segment: _Segment, position: int, lead: int) -> bool:
    """Tell whether a channel has the step of 1 that LabVIEW gives an array without a clock."""
    same = segment.number("Samples", position) == segment.number("Samples", lead) > 1
    lacks = same and segment.number("Delta_X", position) == 1 != segment.number("Delta_X", lead)
    if lacks:
        table.notes.append(
            f"{table.title(table.columns[position])} has LabVIEW's default step of 1, and was "
            f"given the time of {table.title(table.columns[lead])}, which has as many samples."
        )
    return lacks


def _counts(segment: _Segment, position: int, rows: int) -> Array:
    """Number a channel's samples. Each block has as many rows as its longest channel needs."""
    sizes = [segment.number("Samples", k) for k in range(len(segment.tags.get("Samples", [])))]
    own, block = segment.number("Samples", position), np.nanmax([1, *sizes])
    if not 0 < own < block:
        return np.arange(rows, dtype=float)
    blocks, place = np.divmod(np.arange(rows), block)
    return np.where(place < own, blocks * own + place, np.nan)


def _steps(
    table: Table, segments: list[_Segment], position: int, starts: Array, counts: list[Array]
) -> list[float]:
    """Return each segment's step. Delta_X is rounded, and the next start gives more digits."""
    steps: list[float] = []
    for k, segment in enumerate(segments):
        printed = Decimal(segment.tag("Delta_X", position).replace(",", "."))
        step, rounding = float(printed), 0.5 * 10.0 ** int(printed.as_tuple().exponent)
        count = np.count_nonzero(~np.isnan(counts[k]))
        finer = steps[-1:]
        if k + 1 < len(segments) and count:
            finer.insert(0, (starts[k + 1] - starts[k]) / count)
        # Few printed digits are a round step; six decimals are LabVIEW's own rounding.
        rounding = min(rounding, 5e-7)
        fitting = [other for other in finer if abs(other - step) <= rounding]
        steps.append(fitting[0] if fitting else step)
        if not fitting and rounding > _COARSE * step:
            table.notes.append(
                f"Delta_X is rounded to {printed}, which may be off by {rounding / step:.0%}. If "
                "you know the rate, pass dt."
            )
    return steps


def _starts(places: list[tuple[_Segment, int]]) -> Array:
    """Return the seconds from the first Date and Time, of a channel in a segment, to each."""
    stamps = [f"{s.tag('Date', k)} {s.tag('Time', k)}" for s, k in places]
    column = Column("Time", np.array(stamps, object))
    starts = None
    if len(set(stamps)) > 1:
        starts = read_stamps(Table([column], np.array([s.line for s, _ in places])), column)
    return np.zeros(len(places)) if starts is None else np.nan_to_num(starts.seconds)

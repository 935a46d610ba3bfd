"""Delimited text: a table among other lines, under any of the headers that it may have."""

from __future__ import annotations

import contextlib
import re
from functools import partial

from ...._base.errors import DataError
from ..tables.cells import is_value
from ..tables.readings import Offer, Reading, each
from ..tables.table import Table, fold
from ..tables.units import is_plain_time_name
from . import microcontroller, scopes, twincat
from .layout import orientation
from .layout.extent import Extent, drop_summary, find_extents
from .layout.header import Header, align
from .layout.rows import read_rows
from .layout.settings import PREAMBLE, is_setting, time_units
from .layout.shape import SEPARATORS, Shape, find_shapes, is_comment, split

_LABEL = re.compile(r".*[:=]$|mean|av[eg]|mittel|sum|total|min|max|std|count|rows|samples|end")
# A unit of time that does not follow a number, as it does in "sampled every 10 ms"
_MENTION = re.compile(
    r"(?:^\d+|(?<![\w.])(?<!\d ))(?:[m\u00b5\u03bcn]s|[mu]sec|(?:milli|micro)seconds?)\b"
    r"|[(\[](?:us|min|h)[)\]]"
)


def read_delimited(
    lines: list[str], decimal: str | None, signals: str | None, separators: str = SEPARATORS
) -> Offer:
    """Offer the tables that the lines may hold."""
    shapes = find_shapes(lines, separators)
    if decimal == "," == shapes[0].separator and not any('"' in line for line in lines[-9:]):
        return read_delimited(orientation.join_halves(lines), decimal, signals, ";")
    return [
        Reading(partial(_headers, lines, shape, decimal, signals), spare=shape is not shapes[-1])
        for shape in shapes
    ]


def _headers(lines: list[str], shape: Shape, decimal: str | None, signals: str | None) -> Offer:
    """Offer each line that may be the header, and each row as a signal."""
    shape.decimal = decimal or shape.decimal
    turned = partial(_turned, lines, shape, decimal)
    if signals == "rows":
        return turned()
    usual, named = find_extents(lines, shape)
    read = partial(_read, lines, shape)
    readings = [Reading(partial(read, e), e.header.names, usual=False) for e in named]
    if not usual.header.names and not signals:
        readings.append(Reading(turned, orientation.row_labels(lines, shape), usual=False))
    if not usual.header.names and usual.start and "" in shape.example and shape.separator == "\t":
        with contextlib.suppress(DataError):  # runs of tabs that only align the columns
            spaced = find_shapes(lines, " ")[0]
            if any(find_extents(lines, spaced)[0].header.names[:1]):
                aligned = partial(_headers, lines, spaced, decimal, signals)
                readings.append(Reading(aligned, spare=True))
    return [*readings, Reading(partial(_likeliest, lines, shape, usual, decimal, signals))]


def _turned(lines: list[str], shape: Shape, decimal: str | None) -> Offer:
    def forget_rows(table: Table) -> None:
        table.rows = None

    turned = orientation.transposed(lines, shape)
    return each(read_delimited(turned, decimal, "columns", "\t"), forget_rows)


def _likeliest(
    lines: list[str], shape: Shape, extent: Extent, decimal: str | None, signals: str | None
) -> Offer:
    """Read the table by its looks alone, and say what else it may be."""
    header, start = extent.header, extent.start
    unused = [] if header.names else _unused_names(lines[:start], shape)
    if not header.names and _counts_columns(lines[start : start + 2], shape):
        is_header = len(shape.numeric) > 2
        extent.start += is_header
        extent.notes.append(
            f"row {start + 1} counts the columns, as the header that pandas writes does; it was "
            f"read as {'a header' if is_header else 'data'}."
        )
    lone = start == header.line + 1 and not "".join(lines[start + 1 : start + 2]).strip(SEPARATORS)
    if header.names and lone and not any(map(is_plain_time_name, header.names)):
        extent.notes.append(
            f"rows {start} and {start + 1} were read as the header and the first sample. If they "
            "are settings, delete them."
        )

    def add_doubts(table: Table) -> None:
        microcontroller.name_by_labels(table)
        _note_unused(table, unused, shape)
        if not header.names and not signals:
            orientation.doubt_rows(table, shape)
        if not header.names and shape.separator == "," and not decimal:
            orientation.doubt_commas(table, lines[start : extent.stop])

    return each(_read(lines, shape, extent), add_doubts)


def _read(lines: list[str], shape: Shape, extent: Extent) -> Offer:
    """Read the rows. A first name that may be only a label is a column if it is asked for."""
    drop_summary(lines, shape, extent)
    rows = read_rows(lines, extent.start, extent.stop, shape, extent.header)
    described = partial(_described, rows, lines, shape, extent)
    left = Reading(partial(described, True), extent.header.names[:1], usual=False)
    return [left, Reading(partial(described, False))]


def _described(
    table: Table, lines: list[str], shape: Shape, extent: Extent, from_left: bool
) -> Table:
    """Add what the lines around the rows say of them."""
    header, start, stop = extent.header, extent.start, extent.stop
    table.notes[:0] = extent.notes
    if header.names:
        align(table, header, len(shape.example), from_left=from_left)
    below = lines[header.line + 1 : start + 1] if header.names else []
    above = [lines[k] for k in range(max(start - PREAMBLE, 0), start) if k != header.line]
    table.time_units = time_units(above) + time_units(lines[stop : stop + PREAMBLE])
    if not twincat.add_clocks(table, above):
        scopes.add_clocks(table, header, above, below, shape.separator)
    _note_positions(table, shape, header)
    _note_edges(table, lines, shape, header, start, stop)
    return table


def _note_edges(
    table: Table, lines: list[str], shape: Shape, header: Header, start: int, stop: int
) -> None:
    """Note the lines around the data that may belong to them, or say something of them."""
    for k in (start - 1, stop):
        if header.line < k < len(lines) and _may_be_data(lines[k], shape, header):
            table.notes.append(
                f"row {k + 1} starts with text, so it was left out: {lines[k][:80]!r}."
            )
    for k in range(max(start - PREAMBLE, 0), start):
        if (k != header.line) and (mention := _MENTION.search(lines[k][:500])):
            table.time_doubt = f"has no unit, but row {k + 1} mentions {mention[0]!r}"


def _may_be_data(line: str, shape: Shape, header: Header) -> bool:
    """Tell whether a line next to the data is like them but for its first cell."""
    cells = split(line, shape.separator)
    if len(cells) < shape.needed or cells == header.units or is_comment(line):
        return False
    first, *rest = (cells[k] for k in shape.numeric)
    if is_value(first) or _LABEL.match(fold(first)) or is_setting(first):
        return False
    return bool(rest) and all(map(is_value, rest))


def _counts_columns(lines: list[str], shape: Shape) -> bool:
    """Tell whether the first row is 0, 1, 2 or 1, 2, 3 above numbers that are not whole."""
    if len(lines) < 2:
        return False
    first, second = ([cell for cell in split(line, shape.separator) if cell] for line in lines)
    counts = len(first) > 1 and any(
        first == [str(k + base) for k in range(len(first))] for base in range(1 + (len(first) > 2))
    )
    return counts and any("." in cell for cell in second)


def _unused_names(above: list[str], shape: Shape) -> list[str]:
    """Return the words of the last line above data that have no header."""
    line = next((line for line in reversed(above) if line.strip()), "")
    cells = [cell for cell in split(line, shape.separator) if cell]
    return cells if len(cells) > 1 and not any(map(is_value, cells)) else []


def _note_unused(table: Table, unused: list[str], shape: Shape) -> None:
    """Say so where the names and the cells do not pair off."""
    count = len(table.columns)
    if unused and not any(column.name for column in table.columns):
        table.hint = (
            f"The row above the data is not used as a header: it has {len(unused)} cells and the "
            f"data have {count}."
        )
        if len(unused) < count and (shape.separator != " " or any(map(is_plain_time_name, unused))):
            table.position_doubt = f"positions count the cells of the data. {table.hint}"


def _note_positions(table: Table, shape: Shape, header: Header) -> None:
    if shape.separator == " " and "" in header.names:
        table.position_doubt = "the date and the clock time count as two positions."
    spaced = [cell for cell in shape.example if re.fullmatch(r"\S+( \d{3})+\S*", cell)]
    if spaced and shape.separator == "\t" and not header.names:
        table.position_doubt = f"{spaced[0]!r} was read as one number, with a space for thousands."

"""Delimited text as a table."""

from __future__ import annotations

import codecs
import contextlib
import re
from collections.abc import Sequence
from dataclasses import replace

from ..._base.errors import DataError
from . import orientation, pairs
from .cells import is_value, numbers
from .header import Header, align
from .layout import find_data
from .request import Request
from .rows import read_rows
from .scopes import add_clocks
from .settings import is_setting, time_unit
from .shape import SEPARATORS, Shape, find_shape, is_comment, split
from .table import Table, fold
from .units import is_plain_time_name

_BOMS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = (1252, 1250, 1251, 1253, 1254, 1255, 1256, 1257, 932, 936, 949, 950, 874, 850)
_HEAD = 1 << 16  # bytes that hold the header
_PREAMBLE = 100  # lines above the data that may hold settings
_LABEL = re.compile(r".*[:=]$|mean|av[eg]|mittel|sum|total|min|max|std|count|rows|samples|end")
# A unit of time that does not follow a number, as it does in "sampled every 10 ms"
_MENTION = re.compile(
    r"(?:^\d+|(?<![\w.])(?<!\d ))(?:[m\u00b5\u03bcn]s|[mu]sec|(?:milli|micro)seconds?)\b"
    r"|[(\[](?:us|min|h)[)\]]"
)


def decode(data: bytes, wanted: Sequence[str]) -> list[str]:
    """Return the lines of a file. The names asked for tell one code page from another."""
    encoding = next((name for mark, name in _BOMS if data.startswith(mark)), "utf-8-sig")
    even, odd = data[0:200:2], data[1:200:2]
    if encoding == "utf-8-sig" and abs(odd.count(0) - even.count(0)) > len(even) / 2:
        encoding = "utf-16-le" if odd.count(0) > even.count(0) else "utf-16-be"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        if encoding == "utf-8-sig" and not data.startswith(codecs.BOM_UTF8):
            encoding = max(
                (f"cp{page}" for page in _CODE_PAGES),
                key=lambda page: _found(wanted, data[:_HEAD].decode(page, "replace")),
            )
        text = data.decode(encoding, "replace")
    text = text.strip("\0\x1a")
    if "\0" in text:
        row = text.count("\n", 0, text.index("\0")) + 1
        raise DataError(
            f"it holds binary data (in row {row}), and is not an xlsx, Parquet, NumPy or MATLAB "
            "file. Export the log as CSV."
        )
    if not text or text.isspace():
        raise DataError("the file is empty")
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    lines = text.split("\n")
    if '"' in text:
        _close_quotes(lines)
    return lines


def _found(wanted: Sequence[str], text: str) -> int:
    text = fold(text)
    return sum(fold(name) in text for name in wanted if not name.isascii())


def _close_quotes(lines: list[str]) -> None:
    """Join a quoted cell that spans a few lines, and disarm a quote that never closes."""
    for k, line in enumerate(lines):
        if line.count('"') % 2 == 0:
            continue
        ends = (i for i in range(k + 1, min(k + 5, len(lines))) if lines[i].count('"') % 2)
        end = next(ends, None)
        opens = re.search(r'(?:^|[,;\t])"[^"]*$', line)
        if end and opens and re.match(r'[^"]*[^",;\t]"(?:[,;\t]|$)', lines[end]):
            lines[k : end + 1] = [" ".join(lines[k : end + 1])] + [""] * (end - k)
        else:
            lines[k] = line.replace('"', "″")


def read_text(lines: list[str], request: Request) -> Table:
    """Read the lines of a file, as a table or as 'name:value' pairs."""
    lines, stamps = pairs.take_stamps(lines)
    table = _read_either(lines, request) if pairs.has_pairs(lines) else read_lines(lines, request)
    if stamps:
        pairs.add_stamps(table, stamps)
        if "stamp" not in map(fold, request.names):
            table.notes.insert(0, "the serial monitor's stamps were left out.")
    return table


def _read_either(lines: list[str], request: Request) -> Table:
    """Read lines with pairs. They may be a table as well, in which the labels are cells."""
    try:
        table = read_lines(lines, request)
        for column in table.choose(request.keys):
            numbers(table.quiet(), column)
        if not all(c.values.dtype.kind in "fiu" or c.name for c in table.choose(request.times)):
            raise DataError("the time is a label")
    except DataError:
        table = pairs.read_pairs(lines, request.decimal)
        assert table.rows is not None
        table.time_unit = time_unit(lines[: table.rows[0] - 1][-_PREAMBLE:])
        return table
    if request.positions and not table.columns[0].name:
        table.position_doubt = "positions count the labels too. To be sure, choose by name."
    return table


def read_lines(lines: list[str], request: Request, separators: str = SEPARATORS) -> Table:
    """Find the table among the lines, and read it."""
    notes: list[str] = []
    shape = find_shape(lines, separators)
    if request.decimal == "," == shape.separator and not any('"' in line for line in lines[-9:]):
        return read_lines(orientation.join_halves(lines), request, ";")
    shape.decimal = request.decimal or shape.decimal
    header, start, stop = find_data(lines, shape, request.names, notes)
    if orientation.in_rows(lines, shape, request, bool(header.names)):
        turned = orientation.transposed(lines, shape)
        table = read_lines(turned, replace(request, signals="columns"), "\t")
        table.rows = None
        return table
    if not header.names and start and "" in shape.example and separators == SEPARATORS:
        with contextlib.suppress(DataError):  # runs of tabs that only align the columns
            if (aligned := read_lines(lines, request, " ")).columns[0].name:
                return aligned
    unused = [] if header.names else _unused_names(lines[:start], shape)
    if not header.names and shape.separator == "," and not request.decimal:
        orientation.check_commas(lines[start:stop], len(unused), request.positions, notes)
    if not header.names and _counts_columns(lines[start : start + 2], shape):
        is_header = len(shape.numeric) > 2
        notes.append(
            f"row {start + 1} counts the columns, as the header that pandas writes does; it was "
            f"read as {'a header' if is_header else 'data'}."
        )
        start += is_header
    table = read_rows(lines, start, stop, shape, header)
    table.notes[:0] = notes
    if header.names:
        align(table, header, len(shape.example))
    if not header.matches:
        pairs.name_by_labels(table)
    below = lines[header.line + 1 : start + 1] if header.names else []
    above = [lines[k] for k in range(max(start - _PREAMBLE, 0), start) if k != header.line]
    add_clocks(table, header, above, below, shape.separator)
    table.time_unit = table.time_unit or time_unit(lines[stop : stop + _PREAMBLE])
    _note_misfit(table, unused, shape, header)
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
    lone = header.names and start == header.line + 1 and not lines[start + 1].strip(SEPARATORS)
    if lone and not header.matches and not any(map(is_plain_time_name, header.names)):
        table.notes.append(
            f"rows {start} and {start + 1} were read as the header and the first sample. If they "
            "are settings, delete them."
        )
    for k in range(max(start - _PREAMBLE, 0), start):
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


def _note_misfit(table: Table, unused: list[str], shape: Shape, header: Header) -> None:
    """Say so where the names and the cells do not pair off."""
    count = len(table.columns)
    if unused and not any(column.name for column in table.columns):
        table.hint = (
            f"The row above the data is not used as a header: it has {len(unused)} cells and the "
            f"data have {count}."
        )
        if len(unused) < count and (shape.separator != " " or any(map(is_plain_time_name, unused))):
            table.position_doubt = f"positions count the cells of the data. {table.hint}"
    elif shape.separator == " " and "" in header.names:
        table.position_doubt = "the date and the clock time count as two positions."
    spaced = [cell for cell in shape.example if re.fullmatch(r"\S+( \d{3})+\S*", cell)]
    if spaced and shape.separator == "\t" and not header.names:
        table.position_doubt = f"{spaced[0]!r} was read as one number, with a space for thousands."

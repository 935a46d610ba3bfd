"""Delimited text as a table."""

from __future__ import annotations

import codecs
import contextlib
import re
from collections.abc import Sequence

import pandas as pd

from ..._base.errors import DataError
from .cells import is_value, numbers
from .layout import SEPARATORS, Header, Shape, find_data, find_shape, is_comment, split
from .rows import read_rows
from .table import Table, fold

_BOMS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = (1252, 1250, 1251, 1253, 1254, 1255, 1256, 1257, 932, 936, 949, 950, 874, 850)
_HEAD = 1 << 16
_MONITOR = re.compile(r"\d\d:\d\d:\d\d\.\d{3} -> ?")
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


def read_lines(lines: list[str], wanted: Sequence[str], separators: str = SEPARATORS) -> Table:
    """Find the table among the lines, and read it."""
    notes: list[str] = []
    if _MONITOR.match(lines[len(lines) // 2]):
        lines = [_MONITOR.sub("", line, count=1) for line in lines]
        notes.append("the Arduino serial monitor's stamps, up to ' -> ', were left out.")
    shape = find_shape(lines, separators)
    header, start, stop = find_data(lines, shape, wanted, notes)
    if not header.names and start and "" in shape.example and separators == SEPARATORS:
        with contextlib.suppress(DataError):  # runs of tabs that only align the columns
            if (aligned := read_lines(lines, wanted, " ")).columns[0].name:
                aligned.notes[:0] = notes
                return aligned
    if not header.names and _counts_columns(lines[start : start + 2], shape):
        is_header = len(shape.numeric) > 2
        notes.append(
            f"row {start + 1} counts 0, 1, ... as the header that pandas writes does; it was read "
            f"as {'a header' if is_header else 'data'}."
        )
        start += is_header
    table = read_rows(lines, start, stop, shape, header)
    table.notes[:0] = notes
    if not _read_scope_clock(table, header):
        _note_misfit(table, lines[:start], shape, header)
    for k in (start - 1, stop):
        if header.line < k < len(lines) and _may_be_data(lines[k], shape, header):
            table.notes.append(
                f"row {k + 1} starts with text, so it was left out: {lines[k][:80]!r}."
            )
    for k in range(max(start - 50, 0), start):
        if (k != header.line) and (mention := _MENTION.search(lines[k][:500])):
            table.time_doubt = f"has no unit, but row {k + 1} mentions {mention[0]!r}"
    return table


def _may_be_data(line: str, shape: Shape, header: Header) -> bool:
    """Tell whether a line next to the data is like them but for its first cell."""
    cells = split(line, shape.separator)
    if len(cells) < shape.needed or cells == header.units or is_comment(line):
        return False
    first, *rest = (cells[k] for k in shape.numeric)
    if is_value(first) or _LABEL.match(fold(first)):
        return False
    return bool(rest) and all(map(is_value, rest))


def _counts_columns(lines: list[str], shape: Shape) -> bool:
    """Tell whether the first row is 0, 1, 2, ... above numbers that are not whole."""
    if len(lines) < 2:
        return False
    first, second = ([cell for cell in split(line, shape.separator) if cell] for line in lines)
    counts = len(first) > 1 and first == [str(k) for k in range(len(first))]
    return counts and any("." in cell for cell in second)


def _read_scope_clock(table: Table, header: Header) -> bool:
    """Turn a sample count into time where the header gives 'Start' and 'Increment' (Rigol)."""
    stated = dict(zip(map(fold, header.names), header.units, strict=False))
    try:
        start, step = float(stated["start"]), float(stated["increment"])
    except (KeyError, ValueError):
        return False
    clock = table.columns[0]
    clock.values, clock.unit = start + step * numbers(table, clock), "s"
    for column in table.columns:
        column.clock = clock
    return True


def _note_misfit(table: Table, above: list[str], shape: Shape, header: Header) -> None:
    """Say so where the names and the cells do not pair off."""
    usual = len(shape.example)
    spare = [k for k in range(usual, len(header.names)) if header.names[k]]
    if spare and all(pd.isna(table.columns[k].values).all() for k in spare):
        table.notes.append(
            f"row {header.line + 1} has {spare[-1] + 1} names, but the data have {usual} cells; "
            "they were paired from the left."
        )
    if header.names:
        return
    k = next((k for k in reversed(range(len(above))) if above[k].strip()), None)
    cells = [] if k is None else [cell for cell in split(above[k], shape.separator) if cell]
    if k is not None and len(cells) > 1 and not any(map(is_value, cells)):
        table.hint = (
            f"Row {k + 1} is not used as a header: it has {len(cells)} cells and the data have "
            f"{len(table.columns)}."
        )
        if shape.separator == "," and len(cells) < shape.needed and not is_comment(above[k]):
            table.hint += " Decimal commas in a file that commas separate have this effect."
            table.notes.append(table.hint)
    if len(table.columns) > max(len(table.columns[0].values), 20):
        table.notes.append("there are more columns than rows; each row was read as one sample.")

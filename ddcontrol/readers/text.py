"""Delimited text as a table."""

from __future__ import annotations

import codecs
import contextlib
import csv
import io
import re
from collections.abc import Sequence
from itertools import compress, repeat

import numpy as np
import pandas as pd

from .._arrays import Array
from ..errors import DataError
from .cells import is_text, is_value, numbers
from .layout import SEPARATORS, Header, Shape, find_data, find_shape, is_comment, split
from .table import Column, Table, fold

_BOMS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = (1252, 1250, 1251, 1253, 1254, 1255, 1256, 1257, 932, 936, 949, 950, 874, 850)
_HEAD = 1 << 16
# Pandas rounds correctly by itself from 3.1, and deprecates the option there.
_PANDAS = tuple(int(part) for part in pd.__version__.split(".")[:2])
_EXACT = {"float_precision": "round_trip"} if _PANDAS < (3, 1) else {}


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
    shape = find_shape(lines, separators)
    header, start, stop = find_data(lines, shape, wanted, notes)
    if not header.names and start and "" in shape.example and separators == SEPARATORS:
        with contextlib.suppress(DataError):  # runs of tabs that only align the columns
            if (aligned := read_lines(lines, wanted, " ")).columns[0].name:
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
    return table


def read_rows(lines: list[str], start: int, stop: int, shape: Shape, header: Header) -> Table:
    """Read a range of lines whose shape and header are known."""
    table = Table([], decimal=shape.decimal)
    width = max(len(shape.example), len(header.names))
    body = lines[start:stop]
    keep = _sift(body, start + 1, shape, header, lines[header.line] if header.names else "", table)
    table.rows = start + 1 + np.flatnonzero(keep)
    if len(table.rows) < 2:
        raise DataError(f"too few samples: a log needs at least 2; found {len(table.rows)}")
    frame = pd.read_csv(
        io.BytesIO("\n".join(compress(body, keep.tolist())).encode()),
        sep=r"\s+" if shape.separator == " " else shape.separator,
        decimal="," if shape.decimal == "," != shape.separator else ".",
        header=None,
        names=range(width),
        index_col=False,
        skipinitialspace=True,
        skip_blank_lines=False,
        low_memory=False,
        **_EXACT,
    )
    if len(frame) != len(table.rows):
        raise DataError("the rows cannot be told apart, because a quotation mark is not closed")
    names, units = ([*cells, *[""] * width] for cells in (header.names, header.units))
    table.columns = [Column(names[k], frame[k].to_numpy(), units[k]) for k in range(width)]
    while not table.columns[-1].name and frame[len(table.columns) - 1].isna().all():
        table.columns.pop()
    return table


def _sift(
    body: list[str], first: int, shape: Shape, header: Header, header_line: str, table: Table
) -> Array:
    """Mark the rows of data, and refuse one whose cells cannot be matched to the columns."""
    separator, usual = shape.separator, len(shape.example)
    width = max(usual, len(header.names))
    named = max([shape.needed, *(k + 1 for k, name in enumerate(header.names) if name)])
    unusual = _cell_counts(body, separator) != usual
    unusual |= [line.lstrip(' \t,;|"')[:1] in "#%/" or line == header_line for line in body]
    keep = np.ones(len(body), bool)
    remarks = []
    for k in np.flatnonzero(unusual).tolist():
        line, cells = body[k], split(body[k], separator)
        if not any(cells) or is_comment(line):
            keep[k] = False
            if len(cells) >= shape.needed and not any(cells):
                table.empty_rows.append(first + k)
        elif line == header_line or (not shape.is_data(line) and _is_remark(cells, shape)):
            keep[k] = False
            remarks.append(k)
        elif len(cells) < shape.needed or any(map(is_value, cells[named:])):
            found = f"row {first + k} has {len(cells)} cell(s) where the others have {usual}"
            if 0 < k < len(body) - 1:
                raise DataError(f"{found}: {line[:80]!r}. Correct that row or delete it.")
            keep[k] = False
            table.notes.append(f"{found}, and was dropped.")
        elif len(cells) > width:
            body[k] = separator.join('"{}"'.format(c.replace('"', "")) for c in cells[:width])
    if remarks:
        table.notes.append(
            f"skipped {len(remarks)} row(s) of text among the data; the first is row "
            f"{first + remarks[0]}: {body[remarks[0]][:80]!r}."
        )
    return keep


def _is_remark(cells: list[str], shape: Shape) -> bool:
    """Tell a program's message from a row of data that has gone wrong."""
    has_values = shape.separator != " " and any(map(is_value, cells))
    return any(map(is_text, cells)) and not has_values


def _cell_counts(body: list[str], separator: str) -> Array:
    if any('"' in line for line in body):
        if separator == " ":
            return np.array([len(split(line, separator)) for line in body])
        rows = csv.reader(body, delimiter=separator, skipinitialspace=True)
        counts = np.fromiter(map(len, rows), int)
        if len(counts) != len(body):
            raise DataError("the rows cannot be told apart, because a quotation mark is not closed")
        return counts
    if separator == " ":
        return np.fromiter(map(len, map(str.split, body)), int)
    return np.fromiter(map(str.count, body, repeat(separator)), int) + 1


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
        if shape.separator == "," and len(cells) < shape.needed:
            table.hint += " Decimal commas in a file that commas separate have this effect."
            table.notes.append(table.hint)
    if len(table.columns) > max(len(table.columns[0].values), 20):
        table.notes.append("there are more columns than rows; each row was read as one sample.")

"""The rows of a text table, once its layout is known. Pandas parses those that are data."""

from __future__ import annotations

import csv
import io
from itertools import compress

import numpy as np
import pandas as pd

from ....._base.arrays import Array
from ....._base.errors import DataError
from ...tables.cells import decimal_marks, is_text, is_value
from ...tables.limits import MOST_COLUMNS, check_size
from ...tables.table import Column, Table
from ...tables.units import seconds_in
from .header import Header
from .shape import Shape, is_comment, split

# Pandas rounds correctly by itself from 3.1, and deprecates the option there.
_PANDAS = tuple(int(part) for part in pd.__version__.split(".")[:2])
_EXACT = {"float_precision": "round_trip"} if _PANDAS < (3, 1) else {}
_EDGE = 20  # ragged rows that may be dropped at either end
_OPEN_QUOTE = "the rows cannot be told apart, because a quotation mark is not closed"


def read_rows(lines: list[str], start: int, stop: int, shape: Shape, header: Header) -> Table:
    """Read a range of lines whose shape and header are known."""
    table = Table([], decimal=shape.decimal)
    width = max(len(shape.example), len(header.names))
    if width > MOST_COLUMNS:
        raise DataError(
            f"it has {width:,} columns, and the limit is {MOST_COLUMNS:,}. If each row is a "
            "signal, pass signals='rows'."
        )
    body = lines[start:stop]
    check_size(2 * width * len(body), "padded to the width of its header, it takes")
    header_line = lines[header.line] if header.names else ""
    text = "\n".join([*body, ""]).encode()
    unusual = _unusual(body, text, shape, header_line)
    keep = _sift(body, unusual, start + 1, shape, header, header_line, table)
    table.rows = start + 1 + np.flatnonzero(keep)
    if len(table.rows) < 2:
        raise DataError(f"too few samples: a log needs at least 2; found {len(table.rows)}")
    if unusual.any():
        text = "\n".join(compress(body, keep.tolist())).encode()
    frame = pd.read_csv(
        io.BytesIO(text),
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
        raise DataError(_OPEN_QUOTE)
    names, units = ([*cells, *[""] * width] for cells in (header.names, header.units))
    table.columns = [Column(names[k], series.to_numpy(), units[k]) for k, series in frame.items()]
    # The first name as it is written, such as '%time', and the 'Second' below a scope's 'Source'
    first = table.columns[0]
    first.aliases = (split(header_line, shape.separator)[0],)
    first.aliases += (first.unit,) if seconds_in(first.unit) else ()
    while len(table.columns) > 1 and _is_padding(table.columns[-1]):
        table.columns.pop()
    return table


def read_below(lines: list[str], line: int, separator: str, needed: int = 0) -> Table:
    """Read all that follows a known header. A row may end after the `needed` cells."""
    names = split(lines[line], separator)
    cells = [cell for row in lines[line + 1 : line + _EDGE] for cell in split(row, separator)]
    marks = "".join(decimal_marks(cells))
    last = (needed or max(k + 1 for k, name in enumerate(names) if name)) - 1
    shape = Shape(separator, names, (last,), marks if len(marks) == 1 else "", 0)
    stop = next(k + 1 for k in reversed(range(len(lines))) if lines[k].strip())
    if stop <= line + 1:
        raise DataError("it has a header, and no rows below it")
    return read_rows(lines, line + 1, stop, shape, Header(line, names))


def _is_padding(column: Column) -> bool:
    return not column.name and bool(pd.isna(column.values).all())


def _unusual(body: list[str], text: bytes, shape: Shape, header_line: str) -> Array:
    """Mark the lines that need a closer look: another number of cells, blanks and comments."""
    codes = np.frombuffer(text, np.uint8)
    starts = np.append(0, np.flatnonzero(codes == ord("\n")) + 1)
    if shape.separator == " ":
        cells = (split(line, " ") for line in body) if b'"' in text else map(str.split, body)
        counts = np.fromiter(map(len, cells), int)
    elif b'"' in text:
        rows = csv.reader(body, delimiter=shape.separator, skipinitialspace=True)
        counts = np.fromiter(map(len, rows), int)
    else:
        separators = np.flatnonzero(codes == ord(shape.separator))
        counts = np.diff(np.searchsorted(separators, starts)) + 1
    if len(counts) != len(body):
        raise DataError(_OPEN_QUOTE)
    unusual = counts != len(shape.example)
    others = np.flatnonzero(~np.isin(codes[starts[:-1]], list(b"-0123456789"))).tolist()
    unusual[others] |= np.array(
        [body[k].lstrip(' \t,;|"')[:1] in "#%/" or body[k] == header_line for k in others], bool
    )
    return unusual


def _sift(
    body: list[str],
    unusual: Array,
    first: int,
    shape: Shape,
    header: Header,
    header_line: str,
    table: Table,
) -> Array:
    """Mark the rows of data, and refuse one whose cells cannot be matched to the columns."""
    separator, usual = shape.separator, len(shape.example)
    width = max(usual, len(header.names))
    named = max([shape.needed, *(k + 1 for k, name in enumerate(header.names) if name)])
    keep = np.ones(len(body), bool)
    remarks, ragged = [], []
    for k in np.flatnonzero(unusual).tolist():
        line, cells = body[k], split(body[k], separator)
        if not any(cells) or is_comment(line):
            keep[k] = False
            if len(cells) >= shape.needed and not any(cells):
                table.empty_rows.append(first + k)
        elif line == header_line or (not shape.is_data(line) and _is_remark(cells, shape)):
            keep[k] = False
            remarks.append(k)
        elif 1 < len(cells) < len(header.names) and _starts_group(header.names, len(cells)):
            continue  # the channels of the later clocks have ended
        elif len(cells) < shape.needed or any(map(is_value, cells[named:])):
            keep[k] = False
            ragged.append(k)
        elif len(cells) > width:  # a note after the last column
            body[k] = separator.join('"{}"'.format(c.replace('"', "")) for c in cells[:width])
    low, high = min(int(keep.argmax()), _EDGE), len(body) - min(int(keep[::-1].argmax()), _EDGE)
    inner = [k for k in ragged if low <= k < high]
    if ragged:
        k = (inner or ragged)[0]
        count = len(split(body[k], separator))
        found = f"row {first + k} has {count} cell(s) where the others have {usual}"
        if inner:
            raise DataError(f"{found}: {body[k][:80]!r}. Correct that row or delete it.")
        table.notes.append(f"{found}; dropped {len(ragged)} such row(s) at the start or end.")
    if remarks:
        table.notes.append(
            f"skipped {len(remarks)} row(s) of text among the data; the first is row "
            f"{first + remarks[0]}: {body[remarks[0]][:80]!r}."
        )
    return keep


def _starts_group(names: list[str], k: int) -> bool:
    return k + 1 < len(names) and (names[k] == names[0] != "" or "time" in names[k].lower())


def _is_remark(cells: list[str], shape: Shape) -> bool:
    """Tell a program's message from a row of data that has gone wrong."""
    has_values = shape.separator != " " and any(map(is_value, cells))
    return any(map(is_text, cells)) and not has_values

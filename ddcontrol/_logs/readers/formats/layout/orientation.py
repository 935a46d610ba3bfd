"""Text whose cells can be laid out in two ways: signals in rows, and commas of two kinds."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from ....._base.errors import DataError
from ...tables.cells import is_text, is_value
from ...tables.table import Alternative, Table
from .shape import Shape, is_comment, split

_SAMPLED = 500  # rows that show how the commas are used
_TELLING = 8  # rows; fewer may be smooth by chance
_SMOOTHER = 0.8  # unrelated digits make a signal rougher, and its own decimals smoother


def row_labels(lines: Sequence[str], shape: Shape) -> list[str]:
    """Return the names that the signals have if each row is one."""
    if len(lines) > len(shape.example) + _SAMPLED or len(shape.numeric) < 3:
        return []
    labels = [row[0] for row in _rows(lines, shape) if is_text(row[0])]
    return labels if len(set(labels)) == len(labels) else []


def doubt_rows(table: Table, shape: Shape) -> None:
    """Note that each row may be a signal, if there are more columns than rows."""
    rows, columns = len(table.columns[0].values), len(shape.numeric)
    if columns > rows:
        message = (
            f"each row of this table of {rows} rows and {columns} columns may be a signal, not a "
            "sample. Pass signals='rows' or signals='columns'."
        )
        table.alternatives.append(Alternative(rows, rows < min(_TELLING, columns / 3), message))


def _rows(lines: Sequence[str], shape: Shape) -> list[list[str]]:
    """Return the cells of the lines that are mostly values."""
    rows = (split(line, shape.separator) for line in lines if not is_comment(line))
    return [
        cells
        for cells in rows
        if 2 * len(cells) > len(shape.example) and sum(map(is_value, cells[:3])) > 1
    ]


def transposed(lines: Sequence[str], shape: Shape) -> list[str]:
    """Return the table with each row as a column, in lines that tabs separate."""
    rows = _rows(lines, shape)
    for cells in rows:
        while not cells[-1]:
            cells.pop()
    if len(lengths := {len(cells) for cells in rows}) != 1:
        raise DataError(f"the signals in rows must have one length; found {sorted(lengths)[:9]}")
    return ["\t".join(sample) for sample in zip(*rows, strict=True)]


def doubt_commas(table: Table, body: Sequence[str]) -> None:
    """Note whole numbers between commas that may be the halves of decimal numbers."""
    rows = [line.rstrip(", ").split(",") for line in body[:: len(body) // _SAMPLED + 1]]
    rows = [row for row in rows if all(re.fullmatch(r" ?-?\d+(?:[eE][-+]?\d+)?", c) for c in row)]
    if 2 * len(rows) <= min(len(body), _SAMPLED // 2):
        return
    width = max(map(len, rows))
    columns = list(zip(*(row for row in rows if len(row) == width), strict=True))
    padded = [any(re.match(r" ?-?0\d", cell) for cell in cells) for cells in columns]
    fraction = [all(cell[0].isdigit() for cell in cells) for cells in columns]
    halves = width % 2 == 0 and width > 2 and all(fraction[1::2]) and not any(padded[::2])
    signs = [k for k in range(width - 1) if "-0" in map(str.strip, columns[k]) and fraction[k + 1]]
    zeros = [k - 1 for k in range(1, width) if padded[k] and fraction[k] and not padded[k - 1]]
    first = [float(f"{a}.{b}") for a, b in zip(*columns[:2], strict=True)] if halves else []
    counts = halves and len(set(columns[0])) < len(first) and bool((np.diff(first) > 0).all())
    head = [cells for line in body[:_SAMPLED] if len(cells := line.split(",")) >= width]
    smooth = any(_continues(head, k) for k in range(min(width, _SAMPLED) - 1) if fraction[k + 1])
    doubt = (
        f"{','.join(rows[0])[:60]!r} may be {width} whole numbers, or fewer with decimal commas. "
        "Decimal commas need decimal=','; for whole numbers pass decimal='.'."
    )
    likely = bool(signs or zeros or counts or smooth)
    if halves or (signs and zeros):
        table.alternatives.append(Alternative(width // 2 if halves else width, likely, doubt))
    elif width > 2 and likely:
        table.alternatives.append(Alternative(0, likely, doubt))


def _continues(rows: list[list[str]], k: int) -> bool:
    """Tell whether cell k moves far more smoothly with the next cell as its decimals."""
    try:
        both = np.array([[float(row[k]), float(f"{row[k]}.{row[k + 1].strip()}")] for row in rows])
    except ValueError:
        return False
    if len(both) < _TELLING:
        return False
    whole, joined = np.abs(np.diff(both, 2, axis=0)).sum(axis=0)
    return bool(joined < _SMOOTHER * whole)


def join_halves(lines: Sequence[str]) -> list[str]:
    """Return lines in which commas both separate and mark decimals, with semicolons between."""
    joined = []
    for k, line in enumerate(lines):
        cells = [cell.strip() for cell in line.rstrip(", ").split(",")]
        if len(cells) > 1 and all(re.fullmatch(r"[-+]?\d+(?:[eE][-+]?\d+)?", c) for c in cells):
            if len(cells) % 2 or not all(cell[0].isdigit() for cell in cells[1::2]):
                raise DataError(
                    f"row {k + 1} has numbers with and without a decimal comma, and commas "
                    "between them. Save the file with semicolons or with decimal points."
                )
            cells = [f"{a},{b}" for a, b in zip(cells[::2], cells[1::2], strict=True)]
        joined.append(";".join(cells))
    return joined

"""Excel workbooks: each sheet is read as delimited text."""

from __future__ import annotations

import datetime
import io
from collections.abc import Iterable
from functools import partial
from typing import Any

from ...._base.errors import DataError
from ..tables.limits import check_size
from ..tables.readings import Offer, Reading
from .delimited import read_delimited
from .source import optional


def read_workbook(data: bytes, signals: str | None) -> Offer:
    """Offer the sheets in their order. Formulas give their saved values."""
    openpyxl = optional("openpyxl", "xlsx")
    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    if not book.worksheets:
        raise DataError("the workbook has no sheets")
    return [
        Reading(partial(read_delimited, _lines(sheet), None, signals, "\t"), sheet=sheet.title)
        for sheet in book.worksheets
    ]


def _lines(sheet: Any) -> list[str]:
    """Write a sheet as tab-separated lines, so that the rules for text apply to it."""
    sheet.reset_dimensions()  # some programs state them wrongly
    lines, size = [], 0
    for row in sheet.iter_rows(values_only=True):
        lines.append("\t".join(_cells(row)))
        size += len(lines[-1]) + 8 * len(row) + 8
        check_size(size)
    width = max((line.count("\t") for line in lines), default=0)
    check_size(8 * width * len(lines))
    return [line and line + "\t" * (width - line.count("\t")) for line in lines]


def _cells(row: Iterable[object]) -> Iterable[str]:
    for cell in row:
        if isinstance(cell, datetime.timedelta):
            minutes, seconds = divmod(cell.total_seconds(), 60)
            yield f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
        elif isinstance(cell, float):
            yield f"{cell:.17e}"  # unlike 1.234, this cannot be taken for thousands
        else:
            yield "" if cell is None else " ".join(str(cell).replace('"', "″").split())

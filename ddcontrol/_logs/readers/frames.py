"""DataFrames, Parquet files and Excel workbooks as tables."""

from __future__ import annotations

import datetime
import io
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..._base.arrays import Array
from ..._base.errors import DataError
from .assemble import prepare
from .cells import decimal_marks
from .request import Request
from .source import check_size, optional
from .stamps import time_column
from .table import Column, Table
from .text import read_lines
from .units import is_time_name, is_unit_row, unit_in_name


def frame_table(frame: Any) -> Table:
    """Return a DataFrame's columns and its index, which is their clock if it is time."""
    if not isinstance(frame, pd.DataFrame):
        raise DataError(f"expected a pandas DataFrame; found {type(frame).__name__}")
    if frame.empty:
        raise DataError(f"the table is empty: its shape is {frame.shape}")
    levels = [label if isinstance(label, tuple) else (label,) for label in frame.columns]
    labels = [[str(part).strip() for part in label] for label in levels]
    with_units = all(len(parts) > 1 for parts in labels) and is_unit_row([p[-1] for p in labels])
    columns = []
    for k, (parts, (_, series)) in enumerate(zip(labels, frame.items(), strict=True)):
        unit = parts.pop() if with_units else ""
        name = "" if levels[k] == (k,) else " ".join(parts).strip()
        columns.append(Column(name, _values(series), unit, aliases=tuple(parts)))
    table = Table(list(columns), positions=len(columns))
    samples = [c for column in columns for c in column.values[:50] if isinstance(c, str)]
    marks = "".join(decimal_marks(samples))
    table.decimal = marks if len(marks) == 1 else ""
    for level, label in enumerate(frame.index.names):
        name = "" if label is None else str(label).strip()
        index = Column(name or "index", _values(frame.index.get_level_values(level).to_series()))
        if name and all(name != column.name for column in columns):
            table.columns.append(index)
        kind = index.values.dtype.kind
        # Whole numbers without the name of a time are row numbers.
        timed = is_time_name(name) or unit_in_name(name) or kind in "mM" or kind == "f"
        if timed and frame.index.nlevels == 1:
            for column in columns:
                column.clock = index
    return table


def _values(series: Any) -> Array:
    if isinstance(series.dtype, pd.PeriodDtype):
        series = series.dt.to_timestamp()
    if not isinstance(series.dtype, np.dtype) and series.dtype.kind not in "mM":
        series = series.astype(object)
    if series.dtype == object:
        series = series.where(series.notna(), None)
        held = pd.api.types.infer_dtype(series, skipna=True)
        if held == "datetime" and len({stamp.tzinfo is None for stamp in series.dropna()}) > 1:
            series = series.map(lambda stamp: stamp.isoformat(), na_action="ignore")
        elif held in ("datetime", "datetime64", "date"):
            series = pd.to_datetime(series, utc=True)
        elif held == "time":
            series = series.map(str)
        else:
            series = series.infer_objects()
    if series.dtype.kind == "M":
        return pd.DatetimeIndex(pd.to_datetime(series, utc=True)).tz_localize(None).to_numpy()
    return pd.TimedeltaIndex(series).to_numpy() if series.dtype.kind == "m" else series.to_numpy()


def read_parquet(data: bytes) -> Table:
    """Read a Parquet file, once its metadata show that it is within the limit."""
    parquet = optional("pyarrow.parquet", "Parquet")
    meta = parquet.read_metadata(io.BytesIO(data))
    chunks = [
        meta.row_group(group).column(k)
        for group in range(meta.num_row_groups)
        for k in range(meta.num_columns)
    ]
    check_size(sum(max(8 * chunk.num_values, chunk.total_uncompressed_size) for chunk in chunks))
    # As dictionaries, repeated strings take no more room than they do in the file.
    strings = {chunk.path_in_schema for chunk in chunks if chunk.physical_type == "BYTE_ARRAY"}
    file = parquet.ParquetFile(io.BytesIO(data), read_dictionary=sorted(strings))
    return frame_table(file.read().to_pandas())


def read_workbook(data: bytes, request: Request) -> Table:
    """Read the first sheet that has the columns asked for. Formulas give their saved values."""
    openpyxl = optional("openpyxl", "xlsx")
    tables, refusals = {}, []
    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    sheets = {sheet.title: _lines(sheet) for sheet in book.worksheets}
    for title, lines in sheets.items():
        try:
            table = prepare(read_lines(lines, replace(request, decimal=None), "\t"), request)
            table.choose(request.keys)
            for key in request.times:
                time_column(table, key)
            tables[title] = table
        except DataError as error:
            refusals.append(f"sheet '{title}': {error}")
    if not tables:
        raise DataError("; ".join(refusals) or "the workbook has no sheets")
    (title, table), *others = tables.items()
    if others:
        table.notes.append(
            f"sheet '{title}' was read, but sheet '{others[0][0]}' has these columns too. To "
            "choose a sheet, pass pandas.read_excel(path, sheet_name=...) to from_dataframe."
        )
    return table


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

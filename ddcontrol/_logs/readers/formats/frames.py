"""DataFrames and Parquet files as tables."""

from __future__ import annotations

import io
from typing import Any

import numpy as np
import pandas as pd

from ...._base.arrays import Array
from ...._base.errors import DataError
from ..tables.cells import decimal_marks
from ..tables.limits import check_size
from ..tables.table import Column, Table
from ..tables.units import is_time_name, is_unit_row, unit_in_name
from .source import optional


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

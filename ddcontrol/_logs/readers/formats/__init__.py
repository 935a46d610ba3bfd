"""The first stage: a file becomes tables of named columns, with only what its format states.

Each format has a module here. None of them knows which columns or which time are asked for.
"""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import Any

from ...._base.errors import DataError
from ..tables.readings import Offer, each
from ..tables.table import Table
from ..tables.units import seconds_in
from . import arrays, frames, home_assistant, matlab, paired, source, wincc, workbook
from .layout.encoding import decoded
from .layout.settings import time_units
from .text import read_text


def offer_file(path: Path, decimal: str | None, signals: str | None) -> Offer:
    """Return the ways in which a file can be read."""
    offer = _by_content(source.load(path.expanduser()), path.suffix.lower(), decimal, signals)
    return each(offer, partial(_finish, decimal=decimal))


def offer_frame(frame: Any, decimal: str | None) -> Offer:
    """Return the table that a DataFrame holds."""
    return each(frames.frame_table(frame), partial(_finish, decimal=decimal))


def _by_content(data: bytes, suffix: str, decimal: str | None, signals: str | None) -> Offer:
    """Choose the format by the first bytes, since a file's name often misleads."""
    if names := source.members(data):
        if "xl/workbook.xml" in names:
            return workbook.read_workbook(data, signals)
        if all(name.endswith(".npy") for name in names):
            return arrays.read_numpy(data, signals)
        raise DataError(
            f"this archive of {len(names)} files is neither xlsx nor .npz. Unpack it, or export "
            "the log as CSV."
        )
    if data.startswith(b"\x93NUMPY"):
        return arrays.read_numpy(data, signals)
    if data.startswith(b"PAR1") and b"\0" in data:
        return frames.read_parquet(data)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise DataError("this is an old or encrypted Excel file. Save it as plain xlsx or CSV.")
    if data[:2] in (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"):
        raise DataError("this is a pickle, and opening one can run code. Save the log as CSV.")
    signed = suffix == ".mat" or data.startswith((b"MATLAB", b"\x89HDF"))
    if (signed and b"\0" in data[:128]) or matlab.is_format_4(data):
        return matlab.read_matlab(data, signals)
    return decoded(data, partial(read_text, decimal=decimal, signals=signals))


def _finish(table: Table, decimal: str | None) -> None:
    """Add what the names of the columns state, whichever kind of file holds them."""
    if decimal:
        table.decimal, table.stated_decimal = decimal, True
    home_assistant.describe(table)
    wincc.describe(table)
    paired.add_clocks(table)
    for column in table.columns:  # a column such as 'time unit'
        cell = column.values[0] if len(column.values) else None
        if isinstance(cell, str) and seconds_in(cell) and time_units([f"{column.name}: {cell}"]):
            cells = dict.fromkeys(column.values.tolist())
            table.time_units += time_units([f"{column.name}: {cell}" for cell in cells])
    table.reindex()

"""Logs from files and DataFrames.

Each format's module makes a `Table` of raw columns, and `assemble` makes the `Log` from the
columns that the user chose. The rules are in docs/files.md.
"""

from __future__ import annotations

import os
import re
import warnings
from pathlib import Path
from typing import Any

from ..._base.errors import DataError, DesignWarning
from ..log import Log
from . import arrays, frames, labview, matlab, source, text
from .assemble import assemble
from .request import Request
from .table import Table

__all__ = ["Request", "read_file", "read_frame", "read_table"]

_NO_MEMORY = (
    "there is not enough memory to read it. Save a part of it, or load the arrays yourself and "
    "pass them to DataSet."
)


def read_file(path: str | os.PathLike[str], request: Request) -> Log:
    """Read a log from a file; see `DataSet.read`."""
    if not isinstance(path, (str, os.PathLike)):
        raise DataError(f"expected the path of a file; found {type(path).__name__}")
    try:
        table = read_table(Path(path), request)
        data = assemble(table, request)
    except DataError as error:
        raise DataError(f"{path}: {error}") from error.__cause__
    except MemoryError as error:
        raise DataError(f"{path}: {_NO_MEMORY}") from error
    for note in dict.fromkeys(table.notes):
        warnings.warn(f"{path}: {note}", DesignWarning, stacklevel=3)
    return data


def read_frame(frame: Any, request: Request) -> Log:
    """Make a log from a DataFrame; see `DataSet.from_dataframe`."""
    table = frames.frame_table(frame)
    data = assemble(table, request)
    for note in dict.fromkeys(table.notes):
        warnings.warn(note, DesignWarning, stacklevel=3)
    return data


def read_table(path: Path, request: Request) -> Table:
    """Return the columns of a file, as it holds them."""
    try:
        return _by_content(source.load(path.expanduser()), path.suffix.lower(), request)
    except DataError:
        raise
    except Exception as error:  # each library has its own errors for a damaged file
        # Pandas and HDF5 report a lack of memory as an error of the file.
        if isinstance(error, MemoryError) or re.search("(?i)out of memory|allocat", str(error)):
            raise DataError(_NO_MEMORY) from error
        if isinstance(error, OSError) and error.errno and error.filename:
            raise DataError(f"the file cannot be opened: {error.strerror}") from error
        raise DataError(
            f"the file cannot be read, and may be damaged ({type(error).__name__}: {error})"
        ) from error


def _by_content(data: bytes, suffix: str, request: Request) -> Table:
    """Choose the format by the first bytes, since a file's name often misleads."""
    if names := source.members(data):
        if "xl/workbook.xml" in names:
            return frames.read_workbook(data, request)
        if all(name.endswith(".npy") for name in names):
            return arrays.read_numpy(data, request.signals)
        raise DataError(
            f"this archive of {len(names)} files is neither xlsx nor .npz. Unpack it, or export "
            "the log as CSV."
        )
    if data.startswith(b"\x93NUMPY"):
        return arrays.read_numpy(data, request.signals)
    if data.startswith(b"PAR1") and b"\0" in data:
        return frames.read_parquet(data)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise DataError("this is an old or encrypted Excel file. Save it as plain xlsx or CSV.")
    if data[:2] in (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"):
        raise DataError("this is a pickle, and opening one can run code. Save the log as CSV.")
    signed = suffix == ".mat" or data.startswith((b"MATLAB", b"\x89HDF"))
    if (signed and b"\0" in data[:128]) or matlab.is_format_4(data):
        return matlab.read_matlab(data, request.signals)
    lines = text.decode(data, request.names)
    del data
    if lines[0].startswith(labview.SIGNATURE):
        return labview.read_labview(lines)
    return text.read_text(lines, request)

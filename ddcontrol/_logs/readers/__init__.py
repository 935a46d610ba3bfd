"""Logs from files and DataFrames.

There are two stages. In `formats`, a file becomes a `Table` of named columns, or a few readings
that each give one; that stage never sees the request. In `picking`, the request takes its columns
from the table, and is obeyed. `tables` has what they share. The rules are in docs/files.md.
"""

from __future__ import annotations

import os
import re
import warnings
from pathlib import Path
from typing import Any

from ..._base.errors import DataError, DesignWarning
from ..log import Log
from .formats import offer_file, offer_frame
from .picking.assemble import assemble
from .picking.choice import choose_table
from .picking.request import Request
from .tables.table import Table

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
    table = choose_table(offer_frame(frame, request.decimal), request)
    data = assemble(table, request)
    for note in dict.fromkeys(table.notes):
        warnings.warn(note, DesignWarning, stacklevel=3)
    return data


def read_table(path: Path, request: Request) -> Table:
    """Return the columns of a file, in the reading that suits the request."""
    try:
        return choose_table(offer_file(path, request.decimal, request.signals), request)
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

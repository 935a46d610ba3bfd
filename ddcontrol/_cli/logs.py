"""The logs that the options name."""

from __future__ import annotations

import contextlib
import re
from argparse import Namespace
from pathlib import Path
from typing import Any

from .._base.errors import DataError
from .._logs.readers import Request, _read_table
from ..dataset import DataSet

_DIGITS = re.compile(r"-?[0-9]+")


def read_logs(args: Namespace) -> list[DataSet]:
    """Read each file, and cut it to the times asked for."""
    logs = []
    for path in args.logs:
        data = DataSet.read(path, dt=args.dt, hold=args.hold, **_columns(path, args))
        try:
            logs.append(data.between(args.start, args.stop))
        except DataError as error:
            raise DataError(f"{path}: {error}") from None
    return logs


def _columns(path: Path, args: Namespace) -> dict[str, Any]:
    """Return the columns for `DataSet.read`: digits are positions, unless they name a column."""
    keys = [args.time or "", *args.inputs, *args.outputs, *(args.excitation or ())]
    positions = {key: int(key) for key in keys if _DIGITS.fullmatch(key)}
    if positions:
        request = Request(args.inputs, args.outputs, args.time, args.dt, args.excitation, args.hold)
        # If the file cannot be read, the next attempt says why.
        with contextlib.suppress(DataError):
            table = _read_table(path, request)
            positions = {key: place for key, place in positions.items() if not table.named(key)}
    return {"time": positions.get(args.time, args.time)} | {
        kind: [positions.get(key, key) for key in getattr(args, kind) or ()]
        for kind in ("inputs", "outputs", "excitation")
    }

"""The logs that the options name."""

from __future__ import annotations

import contextlib
import re
from argparse import Namespace
from pathlib import Path
from typing import Any

from .._base.errors import DataError
from .._logs.readers import Request, read_table
from ..dataset import DataSet

_DIGITS = re.compile(r"-?[0-9]+")


def read_logs(args: Namespace) -> list[DataSet]:
    """Read each file, and cut it to the times asked for."""
    options = {name: getattr(args, name) for name in ("dt", "hold", "decimal", "signals")}
    options["between"] = args.start, args.stop
    return [DataSet.read(path, **options, **_columns(path, args, options)) for path in args.logs]


def _columns(path: Path, args: Namespace, options: dict[str, Any]) -> dict[str, Any]:
    """Return the columns for `DataSet.read`.

    Digits are positions, and commas part the times of several signals, unless they name a column.
    """
    times = [args.time] if args.time else []
    signals = [*args.inputs, *args.outputs, *(args.excitation or ())]
    named: set[str] = set()
    if "," in (args.time or "") or any(map(_DIGITS.fullmatch, signals + times)):
        request = Request(
            args.inputs, args.outputs, args.time, excitation=args.excitation, **options
        )
        # If the file cannot be read, the next attempt says why.
        with contextlib.suppress(DataError):
            table = read_table(path, request)
            named = {key for key in signals + times if table.fitting(key)}
        if times and args.time not in named:
            times = args.time.split(",")
    chosen = {"time": times} | {k: getattr(args, k) for k in ("inputs", "outputs", "excitation")}
    return {
        kind: [int(k) if _DIGITS.fullmatch(k) and k not in named else k for k in keys or ()]
        for kind, keys in chosen.items()
    }

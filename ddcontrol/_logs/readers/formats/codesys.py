"""CODESYS traces: settings as 'key; value', then a block of '; time; value' for each variable."""

from __future__ import annotations

import re

import numpy as np

from ...._base.errors import DataError
from ..tables.table import Column, Table

_VARIABLE = re.compile(r"^\d+\.Variable *;", re.MULTILINE)
_UNITS = {16: "ms", 32: "us"}  # the bits of 'Flags' that give the resolution of the stamps


def is_trace(text: str) -> bool:
    """Tell the format by the key of its first variable."""
    return bool(_VARIABLE.search(text[:50_000]))


def read_trace(lines: list[str]) -> Table:
    """Read each variable with its own time. Positions count the variables."""
    blocks: list[tuple[str, list[list[str]]]] = []
    flags, notes = 0, []
    for row, line in enumerate(lines, 1):
        key, *cells = (cell.strip() for cell in line.rstrip("; ").split(";", 2))
        if _VARIABLE.match(line):
            blocks.append(("".join(cells[:1]), []))
        elif key == "Flags" and cells and cells[0].isdigit():
            flags = int(cells[0])
        elif cells and not key:
            if not blocks or not re.fullmatch(r"-?\d+", cells[0]):
                raise DataError(f"row {row} is not a sample of a variable: {line[:80]!r}")
            blocks[-1][1].append([*cells, ""])
    stated = [unit for bit, unit in _UNITS.items() if flags & bit]
    if len(stated) != 1:
        stated = ["ms"]
        notes.append(
            "the trace does not state the resolution of its stamps. They count as ms, unless you "
            "pass dt or time='time (us)'."
        )
    signals, clocks = [], []
    for name, samples in blocks:
        stamps = np.array([int(sample[0]) for sample in samples])
        clock = Column("time", stamps, is_clock=True, fallback_unit=stated[0])
        values = np.array([sample[1] for sample in samples], object)
        signals.append(Column(name, values, aliases=(name.rpartition(".")[2],), clock=clock))
        clocks.append(clock)
    return Table(signals + clocks, positions=len(signals), notes=notes)

"""Named arrays as a table: NumPy files, and the variables of a MATLAB file."""

from __future__ import annotations

import io
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ...._base.errors import DataError
from ..tables.limits import MOST_COLUMNS
from ..tables.table import Column, Table
from ..tables.units import is_plain_time_name, is_temperature
from .layout.settings import time_units


def read_numpy(data: bytes, signals: str | None) -> Table:
    """Read .npz or .npy. Arrays of objects are pickles, so they are left out."""
    variables: dict[str, Any] = {}
    if data.startswith(b"\x93NUMPY"):
        loaders = {"data": lambda _: np.load(io.BytesIO(data), allow_pickle=False)}
    else:
        archive = np.load(io.BytesIO(data), allow_pickle=False)
        loaders = dict.fromkeys(archive.files, archive.__getitem__)
    for name, load in loaders.items():
        try:
            variables[name] = load(name)
        except ValueError as error:
            if "pickle" not in str(error):
                raise
            variables[name] = None
    unreadable = "arrays of Python objects, which would have to be unpickled"
    return array_table(variables, unreadable, signals)


def array_table(variables: Mapping[str, Any], unreadable: str, signals: str | None) -> Table:
    """Lay variables side by side. Those that are None could not be read, and are `unreadable`."""
    blocks = [b for name, value in variables.items() for b in _blocks(name, value, signals) if b]
    skipped = ", ".join(f"'{name}'" for name, value in variables.items() if value is None)
    hint = f"Not read: {skipped} ({unreadable})." if skipped else ""
    if not blocks:
        raise DataError(f"it holds no vector or matrix of numbers. {hint}".strip())
    matrices = [block for block in blocks if len(block) > 1]
    positions = None
    if len(matrices) == 1:  # positions are the columns of the one matrix
        blocks.sort(key=len, reverse=True)
        positions = len(matrices[0])
    elif matrices or len({len(block[0].values) for block in blocks}) > 1:
        positions = 0
    columns = [column for block in blocks for column in block]
    _add_clocks(columns)
    return Table(columns, positions=positions, hint=hint, time_units=time_units(_texts(variables)))


def _add_clocks(columns: list[Column]) -> None:
    """Give the fields of a structure the one among them that is named as time."""
    structures: dict[str, list[Column]] = {}
    for column in columns:
        if "." in column.name and not column.clock and not column.is_clock:
            structures.setdefault(column.name.rpartition(".")[0], []).append(column)
    for fields in structures.values():
        named = {column.name.rpartition(".")[2]: column for column in fields}
        times = [name for name in named if is_plain_time_name(name) and not is_temperature(name)]
        for name in times:
            named[name].pattern = f"*.{name}"
        if len(times) == 1:
            clock = named[times[0]]
            for column in fields:
                column.clock = clock if len(column.values) == len(clock.values) else None


def _texts(variables: Mapping[str, Any], path: str = "") -> list[str]:
    """Return the variables that hold text, as lines of settings."""
    lines = []
    for name, value in variables.items():
        if isinstance(value, Mapping):
            lines += _texts(value, f"{path}{name}.")
        elif isinstance(value, str | np.ndarray) and np.asarray(value).dtype.kind == "U":
            lines += [f"{path}{name}: {np.asarray(value).item()}"] if np.size(value) == 1 else []
    return lines


def _blocks(path: str, value: Any, signals: str | None) -> Iterator[list[Column]]:
    """Yield the columns of each vector or matrix in a variable."""
    if isinstance(value, Mapping):
        if "signals" in value and "time" in value:
            yield from _simulink(path, value)
        else:
            for name, item in value.items():
                yield from _blocks(f"{path}.{name}", item, signals)
    elif isinstance(value, np.ndarray) and value.dtype.names and value.size > 1:
        fields = [_columns(name, value[name]) for name in value.dtype.names]
        yield [column for columns in fields for column in columns]
    elif isinstance(value, list) or (isinstance(value, np.ndarray) and value.dtype == object):
        for k, item in enumerate(value if isinstance(value, list) else value.ravel()):
            yield from _blocks(f"{path}[{k}]", item, signals)
    else:
        stated = signals and isinstance(value, np.ndarray) and value.ndim == 2
        yield _columns(path, value, value.shape[signals == "rows"] if stated else 0, signals)


def _columns(path: str, value: Any, samples: int = 0, signals: str | None = None) -> list[Column]:
    """Split an array into columns. Time is the axis of length `samples`, or else the longer."""
    if not isinstance(value, np.ndarray) or value.size < 2 or value.dtype.kind in "OSV":
        return []
    array = value.squeeze()
    short = path.rpartition(".")[2]
    if array.ndim == 1:
        return [Column(path, array, aliases=(short,))]
    if signals == "rows" or array.shape[0] != (samples or max(array.shape)):
        array = array.T
    if array.ndim > 2 or array.shape[1] > MOST_COLUMNS:
        return []
    return [
        Column(f"{path}[{k}]", values, aliases=(f"{short}[{k}]",), groups=(path, short))
        for k, values in enumerate(array.T)
    ]


def _simulink(path: str, structure: Mapping[str, Any]) -> Iterator[list[Column]]:
    """Name the signals of a 'structure with time' by their labels, and give them its time."""
    clock = next(iter(_columns(f"{path}.time", structure["time"])), None)
    signals = structure["signals"]
    signals = [signals] if isinstance(signals, Mapping) else list(signals)
    columns = []
    for k, signal in enumerate(signals):
        label = signal.get("label")
        place = path if len(signals) == 1 else f"{path}[{k}]"
        name = label.strip().strip("<>") if isinstance(label, str) and label.strip() else place
        found = _columns(name, signal.get("values"), len(clock.values) if clock else 0)
        for column in found:
            suffix = column.name[len(name) :]
            column.aliases = (place + suffix, f"{path}.{column.name}", str(label) + suffix)
            column.groups = (path, path.rpartition(".")[2], place, name)[: 2 + 2 * (len(found) > 1)]
            column.clock = clock
        columns += found
    yield columns
    if clock:
        clock.unit, clock.is_clock = "s", True
        yield [clock]

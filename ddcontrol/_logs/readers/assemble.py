"""From the chosen columns to a Log."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace

import numpy as np

from ..._base.arrays import Array
from ..._base.errors import DataError
from ..log import Log
from . import flaws
from .cells import numbers
from .clocks import is_ramp, mark_clocks, signal_times
from .merge import Signal, merge
from .request import Request
from .stamps import find_unit_column
from .table import Column, Table
from .tags import note_quality, widen
from .units import is_plain_time_name, is_temperature


def prepare(table: Table, request: Request) -> Table:
    """Return the table with a column for each tag that is asked for, and its clocks marked."""
    if request.decimal:
        table.decimal, table.stated_decimal = request.decimal, True
    table.reindex()
    table = widen(table, request)
    mark_clocks(table, request)
    find_unit_column(table)
    return table


def assemble(table: Table, request: Request) -> Log:
    """Make the log. What was mended on the way is added to the table's notes."""
    table = prepare(table, request)
    inputs, outputs = table.choose(request.inputs), table.choose(request.outputs)
    columns = inputs + outputs + table.choose(request.excitation)
    m, p = len(inputs), len(outputs)
    for column, count in Counter(inputs + outputs).items():
        if count > 1:
            raise DataError(f"{table.title(column)} is chosen twice among the inputs and outputs")
    times = signal_times(table, request, columns)
    _check_positions(table, request)
    signals = []
    for k, (column, time) in enumerate(zip(columns, times, strict=True)):
        values, is_output = numbers(table, column), m <= k < m + p
        if np.isnan(values).all():
            raise DataError(f"{table.title(column)} is empty. {table.listing()}")
        held = request.hold == "zoh" and not is_output
        signals.append(Signal(column, time, values, is_output, held))
    note_quality(table, columns)
    _oldest_first(table, signals)
    time, values = _on_one_clock(table, request, signals)
    names = _names(table, inputs + outputs, m)
    return Log(
        time,
        values[:m],
        values[m : m + p],
        excitation=values[m + p :] if len(columns) > m + p else None,
        hold=request.hold,
        input_names=names[:m],
        output_names=names[m:],
    )


def _check_positions(table: Table, request: Request) -> None:
    """Catch a position that is off by one, since it points at a time or a count of rows."""
    if request.positions and table.position_doubt:
        table.notes.append(table.position_doubt)
    for key in request.keys:
        if isinstance(key, str):
            continue
        (column,) = table.choose(key)
        values = column.values
        ramp = values.dtype.kind in "fiu" and is_ramp(values)
        timed = ramp and is_plain_time_name(column.name) and not is_temperature(column.name)
        if column.is_clock or timed:
            raise DataError(
                f"position {key} is {table.title(column)}, which is a time. Positions count every "
                f"column from 0; if it is meant as a signal, choose it by name. {table.listing()}"
            )
        if ramp and not column.name and column is table.columns[0]:
            table.notes.append(
                f"column {key} rises in even steps, as a time or a count of rows does, but was "
                "read as a signal. Positions count every column from 0."
            )


def _oldest_first(table: Table, signals: list[Signal]) -> None:
    """Turn a log over in which every dated row is older than the one above it."""
    if not table.dated:
        return
    for signal in signals:
        steps = np.diff(signal.time[signal.rows])
        if len(steps) < 2 or (steps > 0).any() or not steps.any():
            return
    start = min(np.nanmin(signal.time) for signal in signals)
    turned = {id(signal.time): signal.time[::-1] - start for signal in signals}
    count = len(signals[0].time)
    table.rows = (np.arange(count) if table.rows is None else table.rows)[::-1]
    for k, s in enumerate(signals):
        column = replace(s.column, values=s.column.values[::-1])
        signals[k] = replace(s, column=column, time=turned[id(s.time)], values=s.values[::-1])
    table.notes.append("the newest row comes first, so the rows were read from the last.")


def _on_one_clock(table: Table, request: Request, signals: list[Signal]) -> tuple[Array, Array]:
    time = signals[0].time
    if table.interleaved or any(s.time is not time or s.is_sparse for s in signals):
        if request.dt and not all(np.isin(s.rows, signals[0].rows).any() for s in signals):
            raise DataError(
                "the signals are on different rows, so dt may be the time between rows or between "
                "samples of one signal. Pass time in place of dt."
            )
        return merge(table, signals)
    values = np.array([signal.values for signal in signals])
    if (time[1:] > time[:-1]).all() and not np.isnan(values).any():
        flaws.note_gaps(table, np.arange(len(time)), time)
        return time, values
    samples = flaws.in_order(table, flaws.complete_span(table, time, values), time)
    samples = flaws.last_of_repeats(table, samples, time, values)
    if len(samples) < len(time):
        time, values = time[samples], values[:, samples]
    for signal, row in zip(signals, values, strict=True):
        flaws.fill(table, signal.column, samples, time, row, signal.held)
    flaws.note_gaps(table, samples, time)
    return time, values


def _names(table: Table, columns: list[Column], ninputs: int) -> list[str]:
    names = [
        column.name or (f"u[{k}]" if k < ninputs else f"y[{k - ninputs}]")
        for k, column in enumerate(columns)
    ]
    counts = Counter(names)
    return [
        name if counts[name] == 1 else f"{name}_{table.columns.index(column)}"
        for name, column in zip(names, columns, strict=True)
    ]

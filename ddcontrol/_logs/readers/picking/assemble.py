"""From the chosen columns to a Log."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace

import numpy as np

from ...._base.arrays import Array
from ...._base.errors import DataError
from ...log import Log
from ..tables.cells import numbers
from ..tables.table import Column, Table
from . import flaws
from .clocks import signal_times
from .doubts import check_layout, check_positions
from .merge import Signal, merge
from .request import Request
from .tags import note_quality, widen
from .window import refuse_gaps


def assemble(table: Table, request: Request) -> Log:
    """Make the log. What was mended on the way is added to the table's notes."""
    check_layout(table, request)
    table = widen(table, request)
    inputs, outputs = table.choose(request.inputs), table.choose(request.outputs)
    columns = inputs + outputs + table.choose(request.excitation)
    m, p = len(inputs), len(outputs)
    for column, count in Counter(inputs + outputs).items():
        if count > 1:
            raise DataError(f"{table.title(column)} is chosen twice among the inputs and outputs")
    times = signal_times(table, request, columns)
    check_positions(table, request)
    signals = []
    for k, (column, time) in enumerate(zip(columns, times, strict=True)):
        values, is_output = numbers(table, column), m <= k < m + p
        if np.isnan(values).all():
            raise DataError(f"{table.title(column)} is empty. {table.listing()}")
        held = request.hold == "zoh" and not is_output
        signals.append(Signal(column, time, values, is_output, held))
    note_quality(table, columns)
    _oldest_first(table, signals)
    try:
        time, values = _on_one_clock(table, request, signals)
    except DataError as error:
        if not table.shared_tag:
            raise
        raise DataError(f"{table.shared_tag} Read as one signal, {error}") from None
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
        return merge(table, signals, request.window)
    values = np.array([signal.values for signal in signals])
    if not request.window.is_whole:
        request.window.require_samples(time)
        outside = ~request.window.holds(time) & ~np.isnan(time)
        time, values[:, outside] = np.where(outside, np.nan, time), np.nan
    if (time[1:] > time[:-1]).all() and not np.isnan(values).any():
        flaws.note_gaps(table, np.arange(len(time)), time)
        return time, values
    samples = flaws.in_order(table, flaws.complete_span(table, time, values), time)
    samples = flaws.last_of_repeats(table, samples, time, values)
    if len(samples) < len(time):
        time, values = time[samples], values[:, samples]
    rows = list(zip(signals, values, strict=True))
    gaps = [g for s, row in rows for g in flaws.long_gaps(table, s.column, samples, time, row)]
    refuse_gaps(gaps, time)
    for signal, row in rows:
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

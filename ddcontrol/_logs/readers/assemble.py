"""From chosen columns to a Log: the rules for missing cells, repeated stamps and gaps."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._base.arrays import Array, number
from ..._base.errors import DataError
from ..log import Log
from .cells import numbers
from .stamps import seconds, time_column
from .table import Column, Table, as_list, without_unit
from .units import is_time_name

_LONGEST_FILL = 5  # missing cells in a row


@dataclass
class Request:
    """What the user asked for."""

    inputs: object
    outputs: object
    time: object
    dt: float | None
    excitation: object
    hold: str

    def __post_init__(self) -> None:
        self.inputs, self.outputs = as_list(self.inputs), as_list(self.outputs)
        self.excitation = as_list(self.excitation)
        if not self.inputs or not self.outputs:
            raise DataError("inputs and outputs must each name at least one column")
        if self.dt is not None:
            if self.time is not None:
                raise DataError("pass time or dt, not both")
            try:
                self.dt = number("dt", self.dt, positive=True)
            except ValueError as error:
                raise DataError(str(error)) from None

    @property
    def names(self) -> list[str]:
        """The names asked for, which help to find a file's header and its code page."""
        keys = as_list(self.inputs) + as_list(self.outputs) + as_list(self.excitation)
        if isinstance(self.time, str):
            keys.append(without_unit(self.time))
        return [key for key in keys if isinstance(key, str)]


def assemble(table: Table, request: Request) -> Log:
    """Make the log. What was mended on the way is added to the table's notes."""
    inputs, outputs = table.choose(request.inputs), table.choose(request.outputs)
    columns = inputs + outputs + table.choose(request.excitation)
    m, p = len(inputs), len(outputs)
    for k, column in enumerate(columns[: m + p]):
        if column in columns[:k]:
            raise DataError(f"{table.title(column)} is chosen twice among the inputs and outputs")
    _require_one_length(table, columns)
    time = _time(table, request, columns)
    signals = np.array([numbers(table, column) for column in columns])
    samples = _complete_span(table, columns, time, signals)
    samples = _without_repeats(table, samples, time, signals)
    if len(samples) < len(time):
        time, signals = time[samples], signals[:, samples]
    for k, column in enumerate(columns):
        held = request.hold == "zoh" and not m <= k < m + p
        _fill(table, column, samples, time, signals[k], held)
    _note_gaps(table, samples, time)
    names = _names(table, inputs + outputs, m)
    return Log(
        time,
        signals[:m],
        signals[m : m + p],
        excitation=signals[m + p :] if len(columns) > m + p else None,
        hold=request.hold,
        input_names=names[:m],
        output_names=names[m:],
    )


def _names(table: Table, columns: list[Column], ninputs: int) -> list[str]:
    names = [
        column.name or (f"u[{k}]" if k < ninputs else f"y[{k - ninputs}]")
        for k, column in enumerate(columns)
    ]
    return [
        name if names.count(name) == 1 else f"{name}_{table.columns.index(column)}"
        for name, column in zip(names, columns, strict=True)
    ]


def _require_one_length(table: Table, columns: list[Column]) -> None:
    if len({len(column.values) for column in columns}) > 1:
        lengths = ", ".join(f"{table.title(c)} has {len(c.values)}" for c in columns)
        raise DataError(f"the columns must have the same number of samples, but {lengths}")
    if len(columns[0].values) < 2:
        raise DataError(f"too few samples: a log needs at least 2; found {len(columns[0].values)}")


def _time(table: Table, request: Request, columns: list[Column]) -> Array:
    clocks = {column.clock: column for column in columns if column.clock}
    for clock, column in list(clocks.items())[1:]:
        first, owner = next(iter(clocks.items()))
        if not np.array_equal(clock.values, first.values, equal_nan=True):
            raise DataError(
                f"{table.title(owner)} and {table.title(column)} were sampled at different "
                "instants. Resample them to one clock and pass the arrays to DataSet."
            )
    if request.dt is not None:
        if table.empty_rows:
            table.notes.append(
                f"row {table.empty_rows[0]} holds only separators, and was not counted as a "
                "sample. If a sample was lost there, write NaN in its cells."
            )
        return np.arange(len(columns[0].values)) * request.dt
    if request.time is not None:
        source = time_column(table, request.time)
    elif clocks:
        source = next(iter(clocks))
    else:
        likely = next((c.name for c in table.columns if is_time_name(c.name)), None)
        raise DataError(
            f"the time is not known: pass time={repr(likely) if likely else 'its column'}, or "
            f"dt=the time between samples. {table.listing()}"
        )
    _require_one_length(table, [source, columns[0]])
    time = seconds(table, source)
    if np.isnan(time).all():
        raise DataError(f"the time, {table.title(source)}, is empty. {table.listing()}")
    return time


def _complete_span(table: Table, columns: list[Column], time: Array, signals: Array) -> Array:
    """Return the samples that have a time, from the first complete one to the last."""
    missing = np.isnan(signals)
    for column, absent in zip(columns, missing, strict=True):
        if absent.all():
            raise DataError(f"{table.title(column)} is empty. {table.listing()}")
    stamped = ~np.isnan(time)
    complete = np.flatnonzero(stamped & ~missing.any(axis=0))
    if len(complete) < 2:
        raise DataError(
            f"too few samples: {len(complete)} row(s) have a value in every chosen column, and a "
            "log needs at least 2"
        )
    inside = np.zeros(len(time), bool)
    inside[complete[0] : complete[-1] + 1] = True
    for dropped, reason in (
        (~stamped & ~missing.all(axis=0), "without a time"),
        (stamped & ~inside, "with missing cells at the start or end"),
    ):
        if dropped.any():
            table.notes.append(
                f"dropped {dropped.sum()} row(s) {reason}; the first is "
                f"{table.row(dropped.argmax())}."
            )
    return np.flatnonzero(stamped & inside)


def _without_repeats(table: Table, samples: Array, time: Array, signals: Array) -> Array:
    """Keep the last of the rows that share a stamp, and refuse time that goes back."""
    steps = np.diff(time[samples])
    if (steps < 0).any():
        k = int((steps < 0).argmax())
        raise DataError(
            f"time goes back in {table.row(samples[k + 1])}, from {time[samples[k]]:.12g} to "
            f"{time[samples[k + 1]]:.12g}. If a new experiment starts there, save each in its "
            "own file and pass the list of logs to fit()."
        )
    repeats = np.flatnonzero(steps == 0)
    if not len(repeats):
        return samples
    earlier, later = samples[repeats], samples[repeats + 1]
    differing = int((np.abs(signals[:, earlier] - signals[:, later]) > 0).any(axis=0).sum())
    where = f"the time repeats in {len(repeats)} row(s), first in {table.row(later[0])}"
    if differing > max(2, len(samples) / 10) or len(repeats) == len(steps):
        raise DataError(
            f"{where}: the stamps are too coarse for these samples. If they are evenly spaced, "
            "pass dt in place of time."
        )
    for k, following in zip(earlier, later, strict=True):
        gaps = np.isnan(signals[:, following])
        signals[gaps, following] = signals[gaps, k]
    table.notes.append(f"{where}; the last values at each instant were kept.")
    return np.delete(samples, repeats)


def _fill(
    table: Table, column: Column, samples: Array, time: Array, signal: Array, held: bool
) -> None:
    """Fill short runs of missing cells in place; the first and last cells are never missing."""
    missing = np.isnan(signal)
    if not missing.any():
        return
    known, absent = np.flatnonzero(~missing), np.flatnonzero(missing)
    runs = np.diff(known) - 1
    if runs.max() > _LONGEST_FILL:
        k = int((runs > _LONGEST_FILL).argmax())
        raise DataError(
            f"{table.title(column)} is missing {runs[k]} cells in a row from "
            f"{table.row(samples[known[k] + 1])}; at most {_LONGEST_FILL} are filled. "
            "Cut the log there."
        )
    if held:
        signal[absent] = signal[known[np.searchsorted(known, absent) - 1]]
    else:
        signal[absent] = np.interp(time[absent], time[known], signal[known])
    table.notes.append(
        f"{table.title(column)} is missing {len(absent)} cell(s), first in "
        f"{table.row(samples[absent[0]])}; they were filled "
        f"{'with the value before' if held else 'by linear interpolation'}."
    )


def _note_gaps(table: Table, samples: Array, time: Array) -> None:
    steps = np.diff(time)
    usual = float(np.median(steps))
    even = np.mean(np.abs(steps - usual) < 0.1 * usual) >= 0.9
    gaps = int((steps > (1.75 if even else 5) * usual).sum())
    if gaps:
        k = int(steps.argmax())
        table.notes.append(
            f"the time has {gaps} gap(s). The longest, before {table.row(samples[k + 1])}, runs "
            f"from {time[k]:.9g} to {time[k + 1]:.9g} where the usual step is {usual:.4g}. The "
            "signals are unknown there: if they moved, cut the log with between() and pass the "
            "parts to fit() as a list."
        )

"""The rules for missing cells, repeated stamps and gaps."""

from __future__ import annotations

import numpy as np

from ...._base.arrays import Array
from ...._base.errors import DataError
from ..tables.cells import statuses
from ..tables.table import Column, Table
from .window import Gap

LONGEST_FILL = 5  # missing cells in a row


def complete_span(table: Table, time: Array, signals: Array) -> Array:
    """Return the samples that have a time, from the first complete one to the last."""
    missing = np.isnan(signals)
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


def in_order(table: Table, samples: Array, time: Array) -> Array:
    """Return the samples, or refuse time that goes back."""
    steps = np.diff(time[samples])
    if (steps < 0).any():
        k = int((steps < 0).argmax())
        raise DataError(
            f"time goes back in {table.row(samples[k + 1])}, from {time[samples[k]]:.12g} to "
            f"{time[samples[k + 1]]:.12g}. If a new experiment starts there, save each in its "
            "own file and pass the list of logs to fit()."
        )
    return samples


def last_of_repeats(table: Table, samples: Array, time: Array, signals: Array) -> Array:
    """Keep the last of the rows that share a stamp."""
    steps = np.diff(time[samples])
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


def long_gaps(
    table: Table, column: Column, samples: Array, time: Array, signal: Array
) -> list[Gap]:
    """Return the runs of missing cells that are too long to be filled."""
    known = np.flatnonzero(~np.isnan(signal))
    runs = np.diff(known) - 1
    return [
        Gap(
            time[known[k]],
            time[known[k + 1]],
            f"{table.title(column)} is missing {runs[k]} cells in a row from "
            f"{table.row(samples[known[k] + 1])}; at most {LONGEST_FILL} are filled.",
        )
        for k in np.flatnonzero(runs > LONGEST_FILL)
    ]


def fill(
    table: Table, column: Column, samples: Array, time: Array, signal: Array, held: bool
) -> None:
    """Fill short runs of missing cells in place; the first and last cells are never missing."""
    missing = np.isnan(signal)
    if not missing.any():
        return
    known, absent = np.flatnonzero(~missing), np.flatnonzero(missing)
    if held:
        signal[absent] = signal[known[np.searchsorted(known, absent) - 1]]
    else:
        signal[absent] = np.interp(time[absent], time[known], signal[known])
    words = statuses(column)
    such = f" (such as {column.values[words[0]].strip()!r})" if len(words) else ""
    table.notes.append(
        f"{table.title(column)} is missing {len(absent)} cell(s){such}, first in "
        f"{table.row(samples[absent[0]])}; they were filled "
        f"{'with the value before' if held else 'by linear interpolation'}."
    )


def note_gaps(table: Table, samples: Array, time: Array) -> None:
    """Note the steps that are far longer than the others."""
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

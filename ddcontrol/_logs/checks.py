"""Checks of a log against what the method assumes of it. Each finding is a sentence."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy.special import fdtrc

from .._base.arrays import Array, triangular
from .._base.errors import DataError
from .log import Log, coarsest_step

_SAMPLES = 20_000  # that a check reads
_UNATTENDED = 5  # e-foldings with the inputs at rest: no controller would wait so long
_COARSE = 0.5  # a filter pole times the step, above which straight lines misstate its signals


def as_logs(data: Log | Sequence[Log]) -> list[Log]:
    """Return one or several experiments as a list, if they are of one plant."""
    logs: list[Any] = list(data) if isinstance(data, list | tuple) else [data]
    if not all(isinstance(log, Log) for log in logs):
        found = next(type(log).__name__ for log in logs if not isinstance(log, Log))
        raise TypeError(f"expected a DataSet or a list of them; found {found}")
    if not logs:
        raise DataError("the list of experiments is empty")
    for i, log in enumerate(logs):
        first = logs[0]
        if (log.ninputs, log.noutputs) != (first.ninputs, first.noutputs):
            raise DataError(
                f"every experiment must have the first one's {first.ninputs} input(s) and "
                f"{first.noutputs} output(s); number {i} has {log.ninputs} and {log.noutputs}"
            )
        ours, theirs = (d.input_names + d.output_names for d in (first, log))
        if ours != theirs and sorted(ours) == sorted(theirs):
            raise DataError(
                f"experiment {i} has its signals in another order: {theirs}, not {ours}"
            )
    return logs


def sampling_warnings(logs: Sequence[Log], poles: Array) -> Iterator[str]:
    """Yield warnings about the step, and about the stated hold."""
    step = coarsest_step(logs)
    if (fastest := abs(poles).max()) * step > _COARSE:
        yield (
            f"The sampling is too coarse for the filter: its fastest pole, {fastest:.3g}, times "
            f"the step, {step:.3g}, is above {_COARSE}. Sample faster, or slow the filter down."
        )
    held = {
        name
        for data in logs
        if data.hold == "linear"
        for name, u in zip(data.input_names, data.inputs, strict=True)
        if _looks_held(u[:_SAMPLES].astype(float))
    }
    if held:
        yield (
            f"Input {', '.join(map(repr, sorted(held)))} is declared linear between samples, but "
            "it jumps between constant levels, as a held signal does. If it was held, pass "
            "hold='zoh'; otherwise the model is off by half a sample."
        )


def _looks_held(u: Array) -> bool:
    rise = np.diff(u)
    moves = np.pad(rise != 0, 1)
    jumps = rise[~moves[:-2] & ~moves[2:]]
    few_levels = len(u) > 20 and 1 < len(np.unique(u[:2000])) <= 3 and np.ptp(u[:2000]) == np.ptp(u)
    quantized = len(jumps) > 0 and abs(jumps).max() < 0.05 * np.ptp(u)
    return bool(few_levels or (jumps @ jumps > 0.5 * (rise @ rise) and not quantized))


def looks_closed_loop(data: Log, growth_rate: float) -> bool:
    """Say whether feedback seems to have set the inputs.

    It has if an unstable mode, of this rate, failed to grow while the inputs kept moving; or if
    past outputs help to predict an input beyond its own past (Granger's test).
    """
    u, y = (x[:, :_SAMPLES].astype(float) for x in (data.inputs, data.outputs))
    if growth_rate * data.duration > 10 + 2 * growth(data):
        moves = data.time[np.flatnonzero(np.r_[True, np.diff(u[:, :-1]).any(axis=0), True])]
        return bool(growth_rate * np.diff(moves).max() < _UNATTENDED)
    own, other = min(24, len(u.T) // (20 * len(u))), min(6, len(u.T) // (20 * len(y)))
    if not other or not own or np.mean(np.diff(u) == 0) > 0.4:
        return False
    start, first = max(own, other), int(data.hold == "linear")
    lagged = [x[:, start - k : len(u.T) - k] for x, k in [(u, k) for k in range(1, own + 1)]]
    lagged += [y[:, start - k : len(u.T) - k] for k in range(first, other + first) if k <= start]
    table = np.vstack([*lagged, u[:, start:]])
    table -= table.mean(axis=1, keepdims=True)
    R = triangular(table.T)[:, -len(u) :] ** 2
    helped, left = R[own * len(u) : -len(u)], R[-len(u) :].sum(axis=0) + 1e-300
    spare = table.shape[1] - len(table)
    tail = fdtrc(len(helped), spare, helped.mean(axis=0) / (left / spare))
    random = helped.sum(axis=0) + left > 1e-8 * R.sum(axis=0)
    return bool((random & (tail < 1e-8) & (helped.sum(axis=0) > 0.02 * left)).any())


def growth(data: Log) -> float:
    """Return the logarithm of how much the outputs grew in the second half of the log."""
    y = data.outputs[:, :: max(len(data.time) // 10_000, 1)].astype(float)
    early, whole = np.ptp(y[:, : y.shape[1] // 2], axis=1), np.ptp(y, axis=1)
    return float(np.log(np.max(whole / (early + 1e-9 * whole + 1e-300), initial=1)))

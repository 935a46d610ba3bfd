"""The words for an experiment that can be run, and the experiments that need no model to plan."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from .._base.arrays import Array
from .coverage import rounded_ends
from .log import Log, coarsest_step

FEW_SAMPLES = 150  # logs with fewer must span two periods of the slowest pole to show an order
UNDER_FEEDBACK = (
    " If the plant would run away, add the signal to the command of any controller that holds it, "
    "and pass the signal as excitation."
)

_SAMPLES = 10_000  # that are enough to judge a log's pace or its growth
_SLOW_HOLD, _SLOW_LENGTH = 0.2, 30  # times the log: the plant may be slower than all of it
_RICH_DRAWS, _RICH_LENGTH = 100, 4  # at least, in holds and in logs: the power spreads more thinly
_RUNAWAY = 1  # e-foldings in each of a log's last eighths; no step or ramp keeps that up
_CLIMBING = 0.2  # likewise, more than a ramp's: the plant may not settle
_USABLE = 5  # e-foldings over a log, at which the response to the inputs still shows
_SWITCHES = 5  # of each input, without which a part of a log is no experiment
_RUNS, _RUN_DRAWS = 6, 15  # short runs of an unstable plant, and the draws in each


def binary_test(
    logs: Sequence[Log], hold: float, length: float, stronger: float = 1, runs: int = 1
) -> str:
    """Return the words for random binary signals over the logs' ranges, widened by `stronger`."""
    closed = [data.excitation for data in logs if data.excitation is not None]
    signals = [x for x in closed if len(x) == len(closed[0])] or [data.inputs for data in logs]
    names = [f"excitation {i}" for i in range(len(signals[0]))]
    names = names if closed else list(map(repr, logs[0].input_names))
    low = np.min([x.min(axis=1) for x in signals], axis=0).astype(float)
    high = np.max([x.max(axis=1) for x in signals], axis=0).astype(float)
    extra = (stronger - 1) * (high - low) / 2
    levels = [
        f"{name} between {' and '.join(rounded_ends(a, b))}"
        for name, a, b in zip(names, low - extra, high + extra, strict=True)
    ]
    step = coarsest_step(logs)
    return (
        f"Next, {'in the same loop, ' * bool(closed)}switch {', and '.join(levels)} at random"
        f"{', each on its own' * (len(names) > 1)}, with a new draw every "
        f"{rounded(step * max(round(hold / step), 1), 4)} s, for {rounded(length)} s"
        f"{f' in each of {runs} runs, and fit them together' * (runs > 1)}."
        f"{f' That is {rounded(stronger)} times as strong as in the log.' * (stronger > 1.05)}"
    )


def slower_test(logs: Sequence[Log]) -> str:
    """Name an experiment for a plant that the logs hardly show."""
    duration = max(data.duration for data in logs)
    climbing = any(data.excitation is None and _steady_growth(data) > _CLIMBING for data in logs)
    words = binary_test(logs, _SLOW_HOLD * duration, _SLOW_LENGTH * duration)
    return words + UNDER_FEEDBACK * climbing


def richer_test(logs: Sequence[Log]) -> str:
    """Name an experiment at the pace of the logs' inputs, with every frequency in it."""
    data = max(logs, key=lambda log: log.duration)
    u = data.inputs[:, :_SAMPLES].astype(float)
    pace = np.max(u.std(axis=1) / (np.sqrt(np.mean(np.diff(u) ** 2, axis=1)) + 1e-300))
    hold = 2 * pace * coarsest_step([data])
    return binary_test(logs, hold, max(_RICH_DRAWS * hold, _RICH_LENGTH * data.duration))


def runaway(logs: Sequence[Log]) -> str | None:
    """Say what to do about a log whose outputs grow exponentially to its end, if one does."""
    for data in logs:
        if (growth := _steady_growth(data)) <= _RUNAWAY:
            continue
        rate, start = 8 * growth / data.duration, float(data.time[0])
        usable = _USABLE / rate
        count = np.searchsorted(data.time, start + usable, "right")
        early = _thinned(data.inputs[:, :count])
        switches = np.diff(early > early.mean(axis=1, keepdims=True)).sum(axis=1)
        advice = (
            f"Keep the early part, with between({', '.join(rounded_ends(start, start + usable))})."
        )
        if switches.min() < _SWITCHES or count < FEW_SAMPLES:
            advice = binary_test(logs, usable / _RUN_DRAWS, usable, runs=_RUNS)
        return (
            f"The outputs run away, tenfold every {rounded(math.log(10) / rate)} s, which swamps "
            f"the response to the inputs. {advice} Or close the loop."
        )
    return None


def rounded(value: float, digits: int = 2) -> str:
    """Write a number to so many significant digits, with no exponent unless it is extreme."""
    return f"{float(f'{value:.{digits}g}'):.12g}"


def _steady_growth(data: Log) -> float:
    """Return the e-foldings by which some output's span grows in each of the last three eighths."""
    y = _thinned(data.outputs)
    spans = np.array([np.ptp(y[:, : max(k * y.shape[1] // 8, 1)], axis=1) for k in range(5, 9)])
    return float(np.diff(np.log(spans + 1e-300), axis=0).min(axis=0).max())


def _thinned(signals: Array) -> Array:
    return signals[:, :: max(signals.shape[1] // _SAMPLES, 1)].astype(float)

"""The record of an experiment that can be run, and the experiments that need no model to plan."""

from __future__ import annotations

import csv
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from os import PathLike

import numpy as np

from .._base.arrays import Array
from .coverage import Range, rounded_ends
from .log import Log, coarsest_step

FEW_SAMPLES = 150  # logs with fewer must span two periods of the slowest pole to show an order
WATCH = "Watch them, and stop before they reach a limit."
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


@dataclass(frozen=True)
class NextExperiment:
    """Random binary signals to play on a rig. It prints as the refusal's words for them.

    Attributes
    ----------
    names : tuple of str
        Of the k signals.
    low, high : tuple of float
        The two levels of each, in the log's units.
    is_excitation : bool
        False if the signals are the plant's inputs. True if they take the place of the log's
        `excitation`, with the same controller in the loop.
    step, hold, duration : float
        The time between samples, between draws, and in all.
    runs : int
        How many times to run it, each from rest and `redrawn`.
    caution : str
        Where the outputs may go.

    Examples
    --------
    >>> test = NextExperiment(("heater",), (0.0,), (100.0,), False, 0.5, 2, 60)
    >>> print(test)
    Next, switch 'heater' between 0 and 100 at random, with a new draw every 2 s, for 60 s.
    >>> test.time.shape, test.signals.shape
    ((120,), (1, 120))
    """

    names: tuple[str, ...]
    low: tuple[float, ...]
    high: tuple[float, ...]
    is_excitation: bool
    step: float
    hold: float
    duration: float
    runs: int = 1
    caution: str = ""
    seed: int = 0

    @property
    def time(self) -> Array:
        """The (N,) instants, from 0."""
        return self.step * np.arange(self._samples)

    @property
    def signals(self) -> Array:
        """The (k, N) values, each to be held until the next instant."""
        draw = np.arange(self._samples) // round(self.hold / self.step)
        coins = np.random.default_rng(self.seed).random((len(self.names), draw[-1] + 1)) < 0.5
        levels = np.array([self.low, self.high])[..., None]
        return np.where(coins[:, draw], levels[0], levels[1])

    def redrawn(self, seed: int) -> NextExperiment:
        """Return the same experiment with other random draws."""
        return replace(self, seed=seed)

    def to_csv(self, path: str | PathLike[str]) -> None:
        """Write a header, and then a row for each instant: the time, and each signal."""
        with open(path, "w", newline="", encoding="utf-8") as file:
            csv.writer(file, lineterminator="\n").writerow(["time", *self.names])
            np.savetxt(file, np.vstack([self.time, self.signals]).T, "%.12g", ",")

    def __str__(self) -> str:
        levels = [
            f"{name if self.is_excitation else repr(name)} between {' and '.join(rounded_ends(*x))}"
            for name, *x in zip(self.names, self.low, self.high, strict=True)
        ]
        return (
            f"Next, {'in the same loop, ' * self.is_excitation}switch {', and '.join(levels)} at "
            f"random{', each on its own' * (len(levels) > 1)}, with a new draw every "
            f"{rounded(self.hold, 4)} s, for {rounded(self.duration)} s"
            f"{f' in each of {self.runs} runs, and fit them together' * (self.runs > 1)}. "
            f"{self.caution}"
        ).rstrip()

    @property
    def _samples(self) -> int:
        return max(round(self.duration / self.step), 1)


def binary_test(logs: Sequence[Log], hold: float, length: float) -> NextExperiment:
    """Return random binary signals over the ranges of the logs' outside signals."""
    closed = [data.excitation for data in logs if data.excitation is not None]
    signals = [x for x in closed if len(x) == len(closed[0])] or [data.inputs for data in logs]
    names = tuple(f"excitation {i}" for i in range(len(signals[0])))
    low, high = (tuple(ends.tolist()) for ends in Range.of(signals))
    step = coarsest_step(logs)
    times = step, step * max(round(hold / step), 1), float(rounded(length))
    caution = (
        f"There is no model{' of the loop' * bool(closed)} to forecast the outputs with, and they "
        f"may leave their logged range. {WATCH}"
    )
    names = names if closed else tuple(logs[0].input_names)
    return NextExperiment(names, low, high, bool(closed), *times, caution=caution)


def slower_test(logs: Sequence[Log]) -> NextExperiment:
    """Name an experiment for a plant that the logs hardly show."""
    duration = max(data.duration for data in logs)
    climbing = any(data.excitation is None and _steady_growth(data) > _CLIMBING for data in logs)
    test = binary_test(logs, _SLOW_HOLD * duration, _SLOW_LENGTH * duration)
    return replace(test, caution=test.caution + UNDER_FEEDBACK * climbing)


def richer_test(logs: Sequence[Log]) -> NextExperiment:
    """Name an experiment at the pace of the logs' inputs, with every frequency in it."""
    data = max(logs, key=lambda log: log.duration)
    u = data.inputs[:, :_SAMPLES].astype(float)
    pace = np.max(u.std(axis=1) / (np.sqrt(np.mean(np.diff(u) ** 2, axis=1)) + 1e-300))
    hold = 2 * pace * coarsest_step([data])
    return binary_test(logs, hold, max(_RICH_DRAWS * hold, _RICH_LENGTH * data.duration))


def runaway(logs: Sequence[Log]) -> tuple[str, NextExperiment | None] | None:
    """Return the advice and its experiment, if a log's outputs grow exponentially to its end."""
    for data in logs:
        if (growth := _steady_growth(data)) <= _RUNAWAY:
            continue
        rate, start = 8 * growth / data.duration, float(data.time[0])
        usable = _USABLE / rate
        count = np.searchsorted(data.time, start + usable, "right")
        early = _thinned(data.inputs[:, :count])
        switches = np.diff(early > early.mean(axis=1, keepdims=True)).sum(axis=1)
        cut, test = ", ".join(rounded_ends(start, start + usable)), None
        if switches.min() < _SWITCHES or count < FEW_SAMPLES:
            test = replace(binary_test(logs, usable / _RUN_DRAWS, usable), runs=_RUNS)
        words = (
            f"The outputs run away, tenfold every {rounded(math.log(10) / rate)} s, which swamps "
            f"the response to the inputs. {test or f'Keep the early part, with between({cut}).'} "
            "Or close the loop."
        )
        return words, test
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

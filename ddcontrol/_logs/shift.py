"""Dead time as a change of the log: its inputs are delayed."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from .._base.arrays import Array
from .log import Log, coarsest_step

ROUNDING = 1e-6  # of a step; instants closer than this are one


class Shifted(Log):
    """A log whose input c is input `source[c]` of `original`, delayed by `delay[c]`.

    It keeps the rows at which every such input is known. With even steps the inputs are shifted by
    whole rows, and act sooner than their row by `lead`. Otherwise they are only sampled, and
    `refined` has them exactly.
    """

    def __init__(self, original: Log, source: Array, delay: Array) -> None:
        self.original, self.delay = original, delay
        time, step = np.subtract(original.time, original.time[0], dtype=float), original.step
        slack = ROUNDING * coarsest_step([original])
        first = int(np.searchsorted(time, delay.max() - slack))
        stop = int(np.searchsorted(time, time[-1] + min(delay.min(), 0) + slack))
        lead = np.zeros(len(delay))
        if step:
            rows = np.ceil(delay / step - ROUNDING).astype(int)
            first, stop = max(rows.max(), 0), len(time) + min(rows.min(), 0)
            inputs = [
                original.inputs[i, first - k : stop - k] for i, k in zip(source, rows, strict=True)
            ]
            lead = np.where(rows * step - delay > slack, rows * step - delay, 0)
        else:
            inputs = _delayed(original, source, delay, time[first:stop])
        excitation = original.excitation
        if excitation is not None:
            # It moves with the inputs, so that its phase to them stays smooth in frequency.
            back = min(max(round(delay.min() / coarsest_step([original])), 0), first)
            excitation = excitation[:, first - back : stop - back]
        names = [original.input_names[i] for i in source]
        super().__init__(
            original.time[first:stop],
            inputs[0][None] if len(inputs) == 1 else np.array(inputs),  # one needs no copy
            original.outputs[:, first:stop],
            excitation=excitation,
            hold=original.hold,
            input_names=[
                name if names.count(name) == 1 else f"{name}, {tau:.12g} earlier"
                for name, tau in zip(names, delay, strict=True)
            ],
            output_names=original.output_names,
        )
        self.source, self.lead, self._rows = source, lead, slice(first, stop)

    def undelayed(self) -> Log:
        """Return the same rows with the original inputs, and with this log's excitation."""
        excitation = self.inputs if self.excitation is None else self.excitation
        inputs = self.original.inputs[:, self._rows]
        return Log(self.time, inputs, self.outputs, excitation=excitation, hold=self.hold)

    def part(self, samples: slice) -> Log:  # type: ignore[override]
        """Return these rows as a plain log, which leaves `lead` out."""
        excitation = None if self.excitation is None else self.excitation[:, samples]
        signals = self.inputs[:, samples], self.outputs[:, samples]
        return Log(self.time[samples], *signals, excitation=excitation, hold=self.hold)

    @cached_property
    def refined(self) -> Log:
        """The same signals on a grid that has every jump and corner of the inputs too."""
        if self.original.step and not self.lead.any():
            return self
        known = np.subtract(self.original.time, self.original.time[0], dtype=float)
        own = np.subtract(self.time, self.original.time[0], dtype=float)
        time = np.sort(np.concatenate([own, *(known + tau for tau in np.unique(self.delay))]))
        time = time[(time >= own[0]) & (time <= own[-1])]
        time = time[np.diff(time, prepend=-np.inf) > ROUNDING * coarsest_step([self])]
        excitation = self.excitation
        return Log(
            time,
            _delayed(self.original, self.source, self.delay, time),
            [np.interp(time, own, y) for y in self.outputs],
            excitation=None
            if excitation is None
            else [between(own, r, self.hold, time) for r in excitation],
            hold=self.hold,
        )


def shifted(data: Log, source: Array, delay: Array) -> Log:
    """Return the log with these delayed inputs; the log itself if nothing is delayed."""
    return Shifted(data, source, delay) if delay.any() else data


def exact(data: Log) -> Log:
    """Return a log whose inputs are exactly what its samples and its hold say."""
    return data.refined if isinstance(data, Shifted) else data


def kink_errors(data: Log) -> Array:
    """Return, for each input, the L2 norm by which straight lines miss its integral.

    That is zero unless a held input jumps between samples, as one with a delay does.
    """
    if not isinstance(data, Shifted) or data.hold != "zoh":
        return np.zeros(data.ninputs)
    step = data.original.step or float(np.diff(data.original.time).max())
    part = data.lead / step if data.original.step else np.where(data.delay, 0.5, 0)
    jumps = [np.linalg.norm(np.diff(u.astype(float))) for u in data.refined.inputs]
    return np.array(jumps) * part * (1 - part) * np.sqrt(step**3 / 3)


def _delayed(data: Log, source: Array, delay: Array, time: Array) -> list[Array]:
    """Return the delayed inputs at instants that count from the log's start."""
    known = np.subtract(data.time, data.time[0], dtype=float)
    return [
        between(known, data.inputs[i], data.hold, time - tau)
        for i, tau in zip(source, delay, strict=True)
    ]


def between(known: Array, signal: Array, hold: str, time: Array) -> Array:
    """Return a signal that is `known` at some instants, at other ones."""
    if hold == "linear":
        return np.interp(time, known, signal)
    slack = 2 * ROUNDING * (known[-1] - known[0]) / (len(known) - 1)
    return signal[np.maximum(np.searchsorted(known, time + slack) - 1, 0)]

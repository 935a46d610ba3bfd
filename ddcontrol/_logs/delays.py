"""The dead time of each input-output pair, as channels: one for each delay of each input."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._base.arrays import Array, real_array
from .._base.errors import DataError
from .log import Log, coarsest_step
from .shift import ROUNDING, shifted

_FEW = 50  # samples, from which little can be learnt


@dataclass(frozen=True, eq=False)
class Delays:
    """Channel c is input `source[c]`, delayed by `shift[c]`.

    Attributes
    ----------
    source, shift : (channels,) ndarray
        A shift is negative where the outputs were read at the end of their row, not at its start.
    error : (channels,) ndarray
        How far the plant's own delay may be from the channel's; zero if it was given.
    pair : (p, m) ndarray
        The dead time of each pair.
    """

    source: Array
    shift: Array
    error: Array
    pair: Array

    @classmethod
    def none(cls, noutputs: int, ninputs: int) -> Delays:
        zeros = np.zeros(ninputs)
        return cls(np.arange(ninputs), zeros, zeros, np.zeros((noutputs, ninputs)))

    @property
    def first(self) -> Array:
        """The first channel of each input."""
        return np.unique(self.source, return_index=True)[1]

    def apply(self, logs: Sequence[Log]) -> list[Log]:
        """Return the logs with the channels for inputs."""
        return [shifted(data, self.source, self.shift) for data in logs]


def as_delay(delay: ArrayLike, logs: Sequence[Log]) -> Array:
    """Return a user's `delay` as a (p, m) array, or say what is wrong with it."""
    p, m = logs[0].noutputs, logs[0].ninputs
    pairs = delay_pairs(delay, p, m)
    for data in logs:
        if pairs.any() and float(data.time[0]) + pairs.max() > data.time[-2]:
            raise DataError(
                f"delay {pairs.max():g} is longer than the log, which lasts {data.duration:g}. "
                "Give it in the log's unit of time, not in samples."
            )
        left = len(data.time) - np.searchsorted(data.time, float(data.time[0]) + pairs.max())
        if pairs.any() and left < min(_FEW, len(data.time) / 2):
            raise DataError(
                f"delay {pairs.max():g} leaves only {left} of the log's {len(data.time)} samples, "
                "since the input behind the earlier ones is not in it. Record for longer."
            )
    return pairs


def delay_pairs(delay: ArrayLike, p: int, m: int) -> Array:
    """Return a number, one for each input or one for each pair as a (p, m) array."""
    if np.asarray(delay, dtype=object).ndim == 0 and isinstance(delay, bool | np.bool_ | str):
        raise ValueError(f"delay must be a time, or an array of times; found {delay!r}")
    array = real_array("delay", delay)
    if array.shape not in ((), (m,), (p, m)):
        raise ValueError(
            f"delay must be a number, or have shape ({m},) for the inputs or ({p}, {m}) for the "
            f"pairs of an output and an input; found shape {array.shape}"
        )
    if (array < 0).any():
        raise ValueError(f"delay must not be negative; found {array.min():g}")
    return array + np.zeros((p, m))


def given_delays(pairs: Array, input_map: Array, logs: Sequence[Log]) -> Delays:
    """Return the channels for (p, all inputs) delays, of which `input_map` kept some inputs.

    An input that was set aside because it moves with a kept one lends that one its delays.
    """
    moves = abs(input_map) > 1e-9 * abs(input_map).max(axis=1, keepdims=True)
    own = [int(np.argmax(column & (moves.sum(axis=1) == 1))) for column in moves.T]
    rising = [np.sort(pairs[:, column].ravel()) for column in moves.T]
    distinct = [x[np.diff(x, prepend=-np.inf) > ROUNDING * coarsest_step(logs)] for x in rising]
    source = np.repeat(np.arange(len(distinct)), [len(x) for x in distinct])
    return Delays(source, np.concatenate(distinct), np.zeros(len(source)), pairs[:, own])


def of_all_inputs(pairs: Array, input_map: Array, given: ArrayLike | None) -> Array:
    """Return the delays of the inputs that were set aside too: as given, or those they follow."""
    if given is not None:
        return delay_pairs(given, len(pairs), len(input_map))
    return pairs[:, abs(input_map).argmax(axis=1)] * input_map.any(axis=1)

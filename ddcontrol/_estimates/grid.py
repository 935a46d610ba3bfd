"""Models at chosen frequencies, as the experiment's inputs see them through their dead time."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._base.arrays import Array
from .._logs.log import Log
from .._logs.shift import Shifted
from .._models.ladder import Structure
from .misfit import Patch

_PER_DECADE = 20  # knots; a line between them is within 1 % of a well-damped response
LIGHT = 0.25  # a damping below which a mode's peak could fall between those knots
_ABOUT_PEAK = np.array([0.4, 1, 2, 4, 8, 16, 32, 64])  # knots each side, in half-widths of the peak


class Channels(NamedTuple):
    """A model's input c is the experiment's input `source[c]`, delayed by `delay[c]`."""

    source: Array
    delay: Array

    @classmethod
    def of(cls, data: Log) -> Channels:
        if isinstance(data, Shifted):
            return cls(data.source, np.maximum(data.delay, 0))
        return cls(np.arange(data.ninputs), np.zeros(data.ninputs))

    @property
    def first(self) -> Array:
        """The first channel of each input."""
        return np.unique(self.source, return_index=True)[1]

    @property
    def apart(self) -> Array:
        """The span of each input's delays."""
        return np.array([np.ptp(self.delay[self.source == i]) for i in np.unique(self.source)])


@dataclass(frozen=True, eq=False)
class Grid:
    """(K,) frequencies. Channels of one input are added up, since only their sum is well known."""

    omega: Array
    channels: Channels

    @cached_property
    def route(self) -> Array:
        """The (K, channels, m) response from the inputs to the channels."""
        source, delay = self.channels
        turn = np.exp(-1j * self.omega[:, None] * delay)
        return turn[..., None] * np.eye(source.max() + 1)[source]

    def response(self, structure: Structure, H: Array) -> Array:
        """Return the (K, p, m) response G."""
        return structure.response(H, 1j * self.omega) @ self.route

    def polynomials(self, structure: Structure) -> Array:
        """Return the (K, n + 1) taps of a signal, over the filter's polynomial."""
        polynomials = structure.ladder.polynomials(1j * self.omega)
        return polynomials / polynomials[:, :1]

    def taps(self, structure: Structure, response: Array) -> Array:
        """Return the (K, p + channels, n + 1, m) taps of the signals, for each input in turn."""
        signals = np.concatenate([response, self.route], axis=1)
        return signals[:, :, None] * self.polynomials(structure)[:, None, :, None]

    def denominator(self, structure: Structure, H: Array) -> Array:
        """Return the (K, p, p) matrix D(jω), over the filter's polynomial."""
        rows = structure.equation(H)[:, : len(H)]
        return np.einsum("ijk,wk->wij", rows, self.polynomials(structure))


def knots(low: float, high: float, poles: Array, patches: Sequence[Patch]) -> Array:
    """Return frequencies from `low` to `high`, closer at light modes and at the patches' edges."""
    parts = [np.geomspace(low, high, 1 + math.ceil(_PER_DECADE * math.log10(high / low)))]
    for pole in poles[abs(poles.real) < LIGHT * poles.imag]:
        # No log resolves a peak much narrower than its own lowest frequency.
        offsets = max(abs(pole.real), low / 100) * _ABOUT_PEAK
        offsets = offsets[offsets < LIGHT * pole.imag]
        parts.append(pole.imag + np.concatenate([[0], offsets, -offsets]))
    parts += [np.array([patch.low, patch.high]) for patch in patches]
    omega = np.unique(np.concatenate(parts))
    return omega[(omega >= low) & (omega <= high)]

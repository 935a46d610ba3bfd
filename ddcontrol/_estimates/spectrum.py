"""A few hundred Fourier moments that stand for logs of any length.

At the frequencies 2πk/T a log obeys D(s) Y = N(s) U + I(s) + noise exactly, where the polynomial I
accounts for the first and last state. The lowest frequencies are kept one by one. Higher ones are
grouped in narrow bands and projected on the excitation, which removes the noise that feedback puts
in the input. A few single frequencies of each band are kept too, as samples of the noise.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np
from scipy.linalg import qr

from .._base.arrays import Array
from .._logs.log import Log
from .._logs.shift import Shifted
from .._models.ladder import Ladder
from .fourier import Piece, excitation_of, noise_floor, pieces_of, transform

_NOISE_ROWS = 6  # per band
_NODES = np.cos(np.pi * (np.arange(5) + 0.5) / 5)  # a polynomial is interpolated across a band
_TO_LAGRANGE = np.linalg.inv(np.vander(_NODES))


@dataclass(frozen=True)
class Spectrum:
    """One row per moment, in order of frequency within each piece of log.

    Attributes
    ----------
    omega, halfwidth : (rows,) ndarray
        The band of each row.
    sides : (rows, 2) ndarray
        The mean frequency of the row's noise, less and plus its standard deviation.
    moments : (rows, nodes, p + m + 1) ndarray
        Outputs, inputs and the constant that multiplies I(s), split over the band's nodes.
    excitation : (rows, k) ndarray
    excited : (rows,) ndarray of bool
        False for the rows that only sample the noise.
    floor : (rows, p) ndarray
        The variance that is allowed for interpolation error, rounding and runs of equal readings.
    piece : (rows,) ndarray of int
    step : (rows,) ndarray
    rise : (rows, m) ndarray
        The last value of each input in the row's piece, less its first.
    lag : (rows, m) ndarray
        By how much each input has been delayed.
    """

    omega: Array
    halfwidth: Array
    sides: Array
    moments: Array
    excitation: Array
    excited: Array
    floor: Array
    piece: Array
    step: Array
    rise: Array
    lag: Array

    @property
    def noutputs(self) -> int:
        return self.floor.shape[1]

    @property
    def ninputs(self) -> int:
        return self.moments.shape[2] - self.noutputs - 1

    @property
    def pieces(self) -> int:
        return int(self.piece.max()) + 1

    @property
    def single(self) -> Array:
        """Which rows are one frequency, rather than a band."""
        return self.halfwidth == 0

    @property
    def signals(self) -> Array:
        """The (rows, p + m + 1) moments themselves."""
        return self.moments.sum(axis=1)

    @property
    def nodes(self) -> Array:
        """The (rows, nodes) frequencies over which each row's moments are split."""
        return self.omega[:, None] + self.halfwidth[:, None] * _NODES

    def taps(self, ladder: Ladder) -> Array:
        """Return each signal times each tap's polynomial, with shape (rows, p + m + 1, n + 1)."""
        return self.moments.swapaxes(1, 2) @ ladder.polynomials(1j * self.nodes)

    def one_channel_each(self, source: Array) -> Spectrum:
        """Return the same rows with one of the delayed copies of each input `source`."""
        inputs = np.unique(source, True)[1]
        kept = np.r_[: self.noutputs, self.noutputs + inputs, -1]
        return replace(
            self,
            moments=self.moments[..., kept],
            rise=self.rise[:, inputs],
            lag=self.lag[:, inputs],
        )

    def select(self, rows: Array) -> Spectrum:
        return replace(self, **{f.name: getattr(self, f.name)[rows] for f in fields(self)})


def compress(logs: Sequence[Log]) -> Spectrum:
    """Return the moments of the logs. A log without excitation is taken to be open-loop."""
    width = max(len(excitation_of(data)) for data in logs)
    pieces = [piece for data in logs for piece in pieces_of(data)]
    parts = [
        _rows(piece, index, logs[0].noutputs, logs[0].ninputs, width, len(pieces))
        for index, piece in enumerate(pieces)
    ]
    return Spectrum(
        *(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(Spectrum))
    )


def _rows(piece: Piece, index: int, p: int, m: int, width: int, pieces: int) -> Spectrum:
    omega, signals, excitation, size = transform(piece, p, m)
    excitation = _independent(excitation)
    k = max(excitation.shape[1], 1)
    excitation = np.pad(excitation, [(0, 0), (0, width - excitation.shape[1])])
    floor = noise_floor(piece, omega, size)

    # Just under a round number, so that no frequency is on an edge, where rounding would decide.
    relative = min(0.02 * (k * pieces) ** 0.7, 0.1) * (1 - 1e-7)
    single = int(np.searchsorted(omega, (k + 1) / relative * (omega[1] - omega[0])))
    single = single if single + k < len(omega) else len(omega)

    def lone(index: Array, excited: bool) -> tuple[Array, ...]:
        moments = np.zeros((len(index), len(_NODES), p + m + 1), dtype=complex)
        moments[:, 0] = signals[index]
        flags = np.full(len(index), excited)
        w = omega[index]
        return w, 0 * w, np.c_[w, w], moments, excitation[index], flags, floor[index]

    blocks, start = [lone(np.arange(single), True)], single
    while start < len(omega):
        stop = max(int(np.searchsorted(omega, omega[start] * (1 + relative))), start + k + 1)
        band = slice(start, stop if stop + k < len(omega) else len(omega))
        spread = np.linspace(start, band.stop, _NOISE_ROWS, endpoint=False).astype(int)
        blocks.append(lone(np.unique(spread)[: band.stop - start - k], False))
        blocks.append(_band(omega[band], signals[band], excitation[band], k, floor[band]))
        start = band.stop
    columns = [np.concatenate(column) for column in zip(*blocks, strict=True)]
    count = len(columns[0])
    rise = np.tile(piece.samples[p : p + m, -1] - piece.samples[p : p + m, 0], (count, 1))
    lag = np.tile(piece.log.delay if isinstance(piece.log, Shifted) else np.zeros(m), (count, 1))
    return Spectrum(*[*columns, np.full(count, index), np.full(count, piece.step), rise, lag])


def _independent(excitation: Array) -> Array:
    """Return the excitation's signals at unit size, without those that repeat others."""
    size = np.linalg.norm(excitation, axis=0)
    unit = excitation / np.where(size > 0, size, 1)
    R, order = qr(np.vstack([unit.real, unit.imag]), mode="r", pivoting=True)
    return unit[:, np.sort(order[: np.sum(abs(np.diag(R)) > 1e-9)])]


def _band(
    omega: Array, signals: Array, excitation: Array, k: int, floor: Array
) -> tuple[Array, ...]:
    middle, halfwidth = (omega[-1] + omega[0]) / 2, (omega[-1] - omega[0]) / 2
    adjoint = np.linalg.qr(excitation[:, :k])[0].conj().T
    lagrange = np.vander((omega - middle) / halfwidth, len(_NODES)) @ _TO_LAGRANGE
    split = (lagrange[:, :, None] * signals[:, None]).reshape(len(omega), -1)
    # A row gathers the band's signal, and with it the band's interpolation error.
    outputs = signals[:, : floor.shape[1]]
    gathered = np.mean(abs(adjoint @ outputs) ** 2, 0) / (np.mean(abs(outputs) ** 2, 0) + 1e-300)
    mean = abs(adjoint) ** 2 @ omega
    deviation = np.sqrt(np.sum(abs(adjoint * (omega - mean[:, None])) ** 2, axis=1))
    return (
        np.full(k, middle),
        np.full(k, halfwidth),
        np.c_[mean - deviation, mean + deviation],
        (adjoint @ split).reshape(k, len(_NODES), -1),
        adjoint @ excitation,
        np.ones(k, dtype=bool),
        np.tile(floor.mean(axis=0) * np.maximum(gathered, 1), (k, 1)),
    )

"""A few hundred Fourier moments that stand for logs of any length.

At the frequencies 2πk/T a log obeys D(s) Y = N(s) U + I(s) + noise exactly, where the polynomial I
accounts for the first and last state. The lowest frequencies are kept one by one. Higher ones are
grouped in narrow bands and projected on the excitation, which removes the noise that feedback puts
in the input. A few single frequencies of each band are kept too, as samples of the noise.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from typing import NamedTuple

import numpy as np
from scipy.fft import prev_fast_len, rfft
from scipy.linalg import qr

from .._base.arrays import Array, triangular
from .._logs.log import Log, coarsest_step
from .._logs.runs import run_noise
from .._logs.shift import Shifted, exact
from .._models.ladder import Ladder

_LONGEST = 2**18  # samples in one Fourier transform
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
    lag : (rows,) ndarray
        The least by which that piece's inputs have been delayed.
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

    def one_channel_each(self, source: Array | None) -> Spectrum:
        """Return the same rows with one of the delayed copies of each input `source`."""
        inputs = np.arange(self.ninputs) if source is None else np.unique(source, True)[1]
        kept = np.r_[: self.noutputs, self.noutputs + inputs, -1]
        return replace(self, moments=self.moments[..., kept], rise=self.rise[:, inputs])

    def select(self, rows: Array) -> Spectrum:
        return replace(self, **{f.name: getattr(self, f.name)[rows] for f in fields(self)})


class _Piece(NamedTuple):
    """Evenly spaced samples of outputs, inputs and excitation, and the band they can speak for."""

    samples: Array
    step: float
    hold: str  # of the inputs: "zoh", "linear", or "smooth" as the outputs are
    lowest: float
    highest: float
    lead: Array  # by which each input and excitation acts sooner than its samples say
    log: Log


def compress(logs: Sequence[Log]) -> Spectrum:
    """Return the moments of the logs. A log without excitation is taken to be open-loop."""
    width = max(len(_excitation(data)) for data in logs)
    pieces = [piece for data in logs for piece in _pieces(data)]
    parts = [
        _rows(piece, index, logs[0].noutputs, logs[0].ninputs, width, len(pieces))
        for index, piece in enumerate(pieces)
    ]
    return Spectrum(
        *(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(Spectrum))
    )


def _excitation(data: Log) -> Array:
    return data.inputs if data.excitation is None else data.excitation


def _pieces(data: Log) -> Iterator[_Piece]:
    """A long log gives its means over longer steps, and one stretch at the full rate."""
    steps, lowest, log = len(data.time) - 1, 0.0, data
    lead = np.zeros(data.ninputs + len(_excitation(data)))
    if isinstance(data, Shifted) and data.original.step:
        lead[: data.ninputs] = data.lead
        if data.excitation is None:
            lead[data.ninputs :] = data.lead
    else:
        data = exact(data)
    if steps > _LONGEST:
        step = data.duration / _LONGEST
        yield _Piece(_means(data, _LONGEST), step, "smooth", 0, lowest := 0.4 / step, lead, log)
        length = _LONGEST * (len(data.time) - 1) // steps
        starts = range(0, len(data.time) - length, length // 2)
        start = max(starts, key=lambda k: data.inputs[:, k : k + length].std(axis=1).prod())
        data, steps = data.part(slice(start, start + length + 1)), _LONGEST
    step = data.duration / steps
    if data.step and len(data.time) == steps + 1:
        count = 1 + (prev_fast_len(steps) if steps > 2000 else steps)
        signals = data.outputs, data.inputs, _excitation(data)
        samples = np.vstack([x[:, :count] for x in signals], dtype=float)
        yield _Piece(samples, step, data.hold, lowest, 1.6 / step, lead, log)
    else:
        yield _Piece(_means(data, steps), step, "smooth", lowest, 1.6 / step, lead, log)


def _means(data: Log, count: int) -> Array:
    """Return the signals' exact means over `count` equal cells; they obey the plant's equation."""
    edges = np.linspace(0, data.duration, count + 1)
    signals = [*data.outputs, *data.inputs, *_excitation(data)]
    sums = np.zeros((len(signals), count))
    for start in range(0, len(data.time) - 1, 65_536):
        part = slice(start, start + 65_537)
        t = np.subtract(data.time[part], data.time[0], dtype=float)
        first, last = np.searchsorted(edges, t[[0, -1]], side="right")
        cuts = np.concatenate([t[:1], edges[first : min(last, count)], t[-1:]])
        k = np.clip(np.searchsorted(t, cuts, side="right") - 1, 0, len(t) - 2)
        h, into = np.diff(t), cuts - t[k]
        for j, signal in enumerate(signals):
            x = signal[part].astype(float) - float(signal[0])
            rise = np.diff(x) * (j < data.noutputs or data.hold == "linear")
            area = np.concatenate([[0], np.cumsum(h * (x[:-1] + rise / 2))])
            gained = np.diff(area[k] + into * (x[k] + rise[k] * into / (2 * h[k])))
            sums[j, first - 1 : first - 1 + len(gained)] += gained
    return sums / edges[1]


def _transform(piece: _Piece, p: int, m: int) -> tuple[Array, Array, Array, Array]:
    """Return frequencies, Fourier integrals of [y; u; 1] and the excitation, and y's own size."""
    count = piece.samples.shape[1] - 1
    angle = 2 * np.pi / count * np.arange(count // 2 + 1)
    used = (angle > piece.lowest * piece.step) & (angle <= piece.highest * piece.step)
    angle, ramp = angle[used], np.arange(count) / count
    sinc, lead = np.sinc(angle / (2 * np.pi)), piece.lead / piece.step
    columns, size = [], []
    for j, x in enumerate(piece.samples):
        hold = piece.hold if j >= p else "smooth"
        if hold == "zoh":
            columns.append(rfft(x[:-1] - x[0])[used] * np.exp(-0.5j * angle) * sinc)
        else:
            # Less a ramp, whose integral is known, the signal is periodic.
            size.append(rfft(x[:-1] - x[0] - (x[-1] - x[0]) * ramp)[used])
            columns.append(
                size[-1] * (sinc**2 if hold == "linear" else 1) + 1j * (x[-1] - x[0]) / angle
            )
        if j >= p and lead[j - p]:
            ends = (x[-1] - x[0]) / (1j * angle)
            columns[j] = np.exp(1j * angle * lead[j - p]) * (columns[j] + ends) - ends
    columns.insert(p + m, np.ones(len(angle)))
    table = np.array(columns).T / np.sqrt(count)
    if piece.hold == "zoh":
        table[:, :p] -= _kinks(angle, table[:, :p], table[:, p : p + m], lead[:m])
    own = np.array(size[:p]).T / np.sqrt(count)
    return angle / piece.step, table[:, : p + m + 1], table[:, p + m + 1 :], own


def _kinks(angle: Array, outputs: Array, inputs: Array, lead: Array) -> Array:
    """Return what aliasing adds to outputs whose slope jumps with a held input, `lead` steps early.

    The jump is the plant's CB, which the highest frequencies show. It is used as far as it
    is clear.
    """
    s, m = 1j * angle[:, None], inputs.shape[1]
    rolled = inputs / s / np.sinc(angle / (2 * np.pi))[:, None] ** 2
    if lead.any():
        rolled *= (1 - lead + lead * np.exp(s)) * np.exp(-s * lead)
    top = angle > 0.3
    if top.sum() < 10 * (3 * m + 3):
        return 0 * outputs
    terms = np.hstack([rolled, inputs / s**2, inputs / s**3, s**0, 1 / s, 1 / s**2, outputs])[top]
    R, width = triangular(np.vstack([terms.real, terms.imag])), 3 * m + 3
    inverse = np.linalg.pinv(R[:width, :width], 1e-10)[:m]
    jump = inverse @ R[:width, width:]
    doubt = np.outer(np.sum(inverse**2, axis=1), np.sum(R[width:, width:] ** 2, axis=0)) / top.sum()
    return (rolled - inputs / s) @ (jump * np.maximum(1 - 5 * doubt / (jump**2 + 1e-300), 0))


def _rows(piece: _Piece, index: int, p: int, m: int, width: int, pieces: int) -> Spectrum:
    omega, signals, excitation, size = _transform(piece, p, m)
    excitation = _independent(excitation)
    k = max(excitation.shape[1], 1)
    excitation = np.pad(excitation, [(0, 0), (0, width - excitation.shape[1])])

    # What a signal does between samples is uncertain by about h²ÿ/12. Three times that covers an
    # error that is systematic, and the 0.1 the part that a held input adds.
    angle = omega * piece.step
    power = abs(size) ** 2
    padded = np.pad(power, [(2, 2), (0, 0)], mode="symmetric") if len(power) else power
    envelope = sum(padded[i : i + len(power)] for i in range(5)) / 5
    floor = (angle * (angle + 0.1) / 4)[:, None] ** 2 * envelope
    if not piece.log.step and len(floor):
        # Uneven steps modulate that error, which spreads it over all frequencies.
        h = np.diff(piece.log.time[:_LONGEST]).astype(float)
        floor += min(4 * h.var() / h.mean() ** 2, 1) * floor.mean(axis=0)
    largest = abs(piece.samples[:p]).max(axis=1)
    floor += (1e-13 * np.where(largest > 0, largest, 1)) ** 2
    ratio = coarsest_step([piece.log]) / piece.step
    floor += ratio * run_noise(piece.log, angle * ratio)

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
    lag = np.full(count, piece.log.delay.min() if isinstance(piece.log, Shifted) else 0.0)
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

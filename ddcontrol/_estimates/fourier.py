"""The Fourier integrals of a log's continuous signals, from their samples and their hold."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.fft import prev_fast_len, rfft

from .._base.arrays import Array, triangular
from .._logs.log import Log, coarsest_step
from .._logs.runs import run_noise
from .._logs.shift import Shifted, exact

_LONGEST = 2**18  # samples in one Fourier transform


class Piece(NamedTuple):
    """Evenly spaced samples of outputs, inputs and excitation, and the band they can speak for."""

    samples: Array
    step: float
    hold: str  # of the inputs: "zoh", "linear", or "smooth" as the outputs are
    lowest: float
    highest: float
    lead: Array  # by which each input and excitation acts sooner than its samples say
    log: Log  # that it is a piece of


def excitation_of(data: Log) -> Array:
    """Return the outside signals: in open loop, the inputs."""
    return data.inputs if data.excitation is None else data.excitation


def pieces_of(data: Log) -> Iterator[Piece]:
    """A long log gives its means over longer steps, and one stretch at the full rate."""
    steps, lowest, log = len(data.time) - 1, 0.0, data
    lead = np.zeros(data.ninputs + len(excitation_of(data)))
    if isinstance(data, Shifted) and data.original.step:
        lead[: data.ninputs] = data.lead
        if data.excitation is None:
            lead[data.ninputs :] = data.lead
    else:
        data = exact(data)
    if steps > _LONGEST:
        step = data.duration / _LONGEST
        yield Piece(_means(data, _LONGEST), step, "smooth", 0, lowest := 0.4 / step, lead, log)
        length = _LONGEST * (len(data.time) - 1) // steps
        starts = range(0, len(data.time) - length, length // 2)
        start = max(starts, key=lambda k: data.inputs[:, k : k + length].std(axis=1).prod())
        data, steps = data.part(slice(start, start + length + 1)), _LONGEST
    step = data.duration / steps
    if data.step and len(data.time) == steps + 1:
        count = 1 + (prev_fast_len(steps) if steps > 2000 else steps)
        signals = data.outputs, data.inputs, excitation_of(data)
        samples = np.vstack([x[:, :count] for x in signals], dtype=float)
        yield Piece(samples, step, data.hold, lowest, 1.6 / step, lead, log)
    else:
        yield Piece(_means(data, steps), step, "smooth", lowest, 1.6 / step, lead, log)


def _means(data: Log, count: int) -> Array:
    """Return the signals' exact means over `count` equal cells; they obey the plant's equation."""
    edges = np.linspace(0, data.duration, count + 1)
    signals = [*data.outputs, *data.inputs, *excitation_of(data)]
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


def transform(piece: Piece, p: int, m: int) -> tuple[Array, Array, Array, Array]:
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


def noise_floor(piece: Piece, omega: Array, size: Array) -> Array:
    """Return the (len(omega), p) variance allowed for errors that are not noise, given y's size."""
    p = size.shape[1]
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
    return floor

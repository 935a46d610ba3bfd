"""The pass over a log: the mean of every tap of the filter over every step, block by block.

Means obey the same linear equation as the signals, and by Jensen's inequality their weighted
energy is at most the signals'. A bound on ∫ddᵀ therefore holds for them with no quadrature error.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from .._base.arrays import Array
from .._base.recurrence import as_band, discretize, recur
from .._logs.log import Log
from .._models.ladder import Ladder

_VALUES = 60_000  # per block, so that a block and its product stay in the cache
_RUN = 16  # steps that one matrix product covers


def tap_means(data: Log, ladder: Ladder) -> Iterator[Array]:
    """Yield blocks X such that Σ XXᵀ is the Gram matrix of [1; χ; each signal's taps].

    Signals are the outputs and then the inputs. A block is only valid until the next is asked for.
    """
    signals = data.noutputs + data.ninputs
    rows = (ladder.order + 1) * (signals + 1)
    length = min(max(_VALUES // rows, 8 * rows), len(data.time) + _RUN) // _RUN * _RUN
    # χ is filtered as one more signal, first, whose input is zero and whose state starts at Γ.
    block = np.empty((signals + 1, ladder.order + 1, length))
    samples = np.zeros((signals + 1, length + 1))
    held = np.arange(signals + 1) > (data.noutputs if data.hold == "zoh" else signals)
    stepper = (
        _EvenSteps(ladder, held, length, data.step) if data.step else _UnevenSteps(ladder, held)
    )
    for start in range(0, len(data.time) - 1, length):
        count = min(length, len(data.time) - 1 - start)
        part = slice(start, start + count + 1)
        samples[1 : 1 + data.noutputs, : count + 1] = data.outputs[:, part]
        samples[1 + data.noutputs :, : count + 1] = data.inputs[:, part]
        stepper.fill(block, samples, data.time[part])
        yield block.reshape(rows, length)[:, :count]


class _EvenSteps:
    """A run of steps is one matrix product; only the states between runs need a recurrence."""

    def __init__(self, ladder: Ladder, held: Array, length: int, step: float) -> None:
        n = ladder.order
        A = np.zeros((2 * n + 1, 2 * n + 1))  # the states, then the taps' means
        A[:n, :n], A[n + 1 :, :n] = ladder.Lambda, np.eye(n) / step
        B = np.vstack([ladder.Gamma, np.eye(n + 1, 1) / step])
        Phi, B0, B1 = (M[0] for M in discretize(A, B, np.array([step])))
        # Everything in a run is linear in its samples, the one after them, and its first state.
        width = _RUN + 1 + n
        sample, slope = np.eye(width), ~held[:, None, None] * B1
        state = np.tile(sample[_RUN + 1 :], (len(held), 1, 1))
        self.means = np.empty((len(held), n + 1, width, _RUN))
        for k in range(_RUN):
            after = Phi[:, :n] @ state + B0 * sample[k] + slope * (sample[k + 1] - sample[k])
            state, self.means[..., k] = after[:, :n], after[:, n:] * math.sqrt(step)
        self.push = state[..., : _RUN + 1].swapaxes(1, 2).copy()
        self.band = as_band(np.tile(state[0, :, _RUN + 1 :], (length // _RUN, 1, 1)))
        self.runs = np.empty((len(held), length // _RUN, width))
        self.drive = np.empty((len(held), length // _RUN + 1, n))
        self.state = np.eye(len(held), 1) * ladder.Gamma.T
        self.negligible, self.weight = 1e-30 * ladder.links[0], math.sqrt(step)
        self.first = 0

    def fill(self, block: Array, samples: Array, time: Array) -> None:
        if not self.first and abs(self.state[0]).max() < self.negligible:
            self.first, block[0, 1:] = 1, 0  # χ has died out
        live = slice(self.first, None)
        runs, drive = self.runs[live], self.drive[live]
        runs[..., :_RUN] = samples[live, :-1].reshape(len(runs), -1, _RUN)
        runs[..., _RUN] = samples[live, _RUN::_RUN]
        drive[:, 0] = self.state[live]
        np.matmul(runs[..., : _RUN + 1], self.push[live], out=drive[:, 1:])
        states = recur(self.band, drive)
        runs[..., _RUN + 1 :], self.state[live] = states[:, :-1], states[:, -1]
        out = block[live].reshape(*block[live].shape[:2], -1, _RUN)
        np.matmul(runs[:, None], self.means[live], out=out)
        if not self.first:
            block[0, 0] = self.weight


class _UnevenSteps:
    """Each mode of the filter is a scalar recurrence whose coefficients follow the steps."""

    def __init__(self, ladder: Ladder, held: Array) -> None:
        poles, vectors = np.linalg.eig(ladder.Lambda)
        weights = vectors * np.linalg.solve(vectors, ladder.Gamma).T * np.where(poles.imag, 2, 1)
        self.poles = [s if s.imag else s.real for s in poles if s.imag >= 0]
        upper = weights[:, poles.imag >= 0].T
        self.mix = np.array(
            [part for s, w in zip(self.poles, upper, strict=True) for part in _parts(w.conj(), s)]
        ).T
        self.state = [np.eye(len(held), dtype=type(s))[0] for s in self.poles]
        self.held = held

    def fill(self, block: Array, samples: Array, time: Array) -> None:
        h = np.subtract(time[1:], time[:-1], dtype=float)
        weight, count = np.sqrt(h), len(h)
        level = samples[:, :count]
        rise = samples[:, 1 : count + 1] - level
        rise[self.held] = 0
        modes = []
        for s, state in zip(self.poles, self.state, strict=True):
            phi0, phi1, phi2, phi3 = _phi(s * h)
            drive = np.empty((len(state), count + 1, 1), dtype=state.dtype)
            drive[:, 0, 0] = state
            np.multiply(level, h * phi1, out=drive[:, 1:, 0])
            drive[:, 1:, 0] += h * phi2 * rise
            x = recur(as_band(phi0[:, None, None]), drive)[..., 0]
            state[:] = x[:, -1] * (abs(x[:, -1]) > 1e-150)
            mean = x[:, :-1] * (weight * phi1)
            mean += level * (weight * h * phi2)
            mean += rise * (weight * h * phi3)
            modes += _parts(mean, s)
        np.matmul(self.mix, np.stack(modes, axis=1), out=block[:, 1:, :count])
        np.multiply(level + 0.5 * rise, weight, out=block[:, 0, :count])
        block[0, 0, :count] = weight


def _parts(value: Array, pole: complex) -> list[Array]:
    return [value.real, value.imag] if pole.imag else [value.real]


def _phi(z: Array) -> tuple[Array, Array, Array, Array]:
    """Return φₖ(z) = Σ zʲ/(j + k)! for k = 0 to 3, without cancellation at small z."""
    largest = float(abs(z).max())
    terms = next(j for j in range(1, 20) if min(largest, 1) ** j / math.factorial(j + 3) < 1e-17)
    near = z if largest <= 1 else np.where(abs(z) <= 1, z, 0)
    phi3 = np.zeros_like(z)
    for j in range(terms - 1, -1, -1):
        phi3 = phi3 * near + 1 / math.factorial(j + 3)
    phi2 = 1 / 2 + near * phi3
    phi1 = 1 + near * phi2
    phi0 = 1 + near * phi1
    if largest > 1:
        far = abs(z) > 1
        phi0[far] = np.exp(z[far])
        for lower, higher, constant in (phi0, phi1, 1), (phi1, phi2, 1), (phi2, phi3, 1 / 2):
            higher[far] = (lower[far] - constant) / z[far]
    return phi0, phi1, phi2, phi3


def rounding(data: Log, ladder: Ladder) -> float:
    """Return the relative error that rounding leaves in the taps."""
    stored = max(
        np.finfo(x.dtype).eps if x.dtype.kind == "f" else 0 for x in (data.inputs, data.outputs)
    )
    modal = 1 if data.step else np.linalg.cond(np.linalg.eig(ladder.Lambda)[1])
    memory = min(len(data.time), len(data.time) / data.duration / abs(ladder.poles.real).min())
    return float(stored + np.finfo(float).eps * (100 * modal + memory))

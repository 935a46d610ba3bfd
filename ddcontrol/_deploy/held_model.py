"""A model with dead time, sampled under inputs that are held over each step."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import linalg

from .._base.arrays import Array
from .._base.recurrence import discretize
from .._models.pade import behind_delays
from .c_coordinates import DeltaForm, conditioned

# Past inputs that a model keeps as states. The work of steering it grows with their cube.
_MOST_PAST = 128
# Beyond that, differences in dead time are approximated, with the phase right for three turns.
_PADE_PHASE = 20.0


class DelayedModel(NamedTuple):
    """ẋ = A x + B w, y = C x + D w, where w[c] is input `source[c]` delayed by `delay[c]`."""

    A: Array
    B: Array
    C: Array
    D: Array
    source: Array
    delay: Array


class HeldModel(NamedTuple):
    """x⁺ = x + M x + B [u; past], and C [x; past] is the output `lag` steps later.

    `past` holds the m inputs of the last step, then those of the step before, and so on. The dead
    time that all channels share is in `lag`, so that it costs no states.
    """

    M: Array
    B: Array
    C: Array
    lag: int
    m: int

    def expanded(self) -> tuple[Array, Array]:
        """Return (A, B) of z⁺ = A z + B u, for z = [x; past]."""
        n, size, m = len(self.M), self.C.shape[1], self.m
        A, B = np.zeros((size, size)), np.zeros((size, m))
        A[:n] = np.hstack([np.eye(n) + self.M, self.B[:, m:]])
        A[n:, n:] = np.eye(size - n, k=-m)
        B[:n], B[n : n + m] = self.B[:, :m], np.eye(m)
        return A, B

    def response(self, angles: Array) -> Array:
        """Return the response at `angles`, in radians a step, indexed (angle, output, input)."""
        n, m = len(self.M), self.m
        ages = np.exp(-1j * np.outer(angles, np.arange(self.B.shape[1] // m)))
        taps = np.kron(ages[:, :, None], np.eye(m))
        x = np.linalg.solve(
            np.expm1(1j * angles)[:, None, None] * np.eye(n) - self.M, self.B @ taps
        )
        late = np.exp(-1j * angles * self.lag)[:, None, None]
        return late * (self.C[:, :n] @ x + self.C[:, n:] @ taps[:, m:])

    def equilibria(self) -> Array:
        """Return a basis of the z = [x; past] at which the model rests, as m columns."""
        n, m, count = len(self.M), self.m, self.B.shape[1] // self.m
        rows = np.hstack([self.M, self.B.reshape(n, count, m).sum(axis=1)])
        norms = np.linalg.norm(rows, axis=1, keepdims=True)
        basis = linalg.qr((rows / np.where(norms > 0, norms, 1)).T)[0][:, n:]
        return np.vstack([basis[:n], *[basis[n:]] * (count - 1)])

    def scaled(self, inputs: Array, outputs: Array) -> HeldModel:
        """Return the model for signals measured in units of `inputs` and `outputs`."""
        taps = np.resize(inputs, self.B.shape[1])
        C = self.C * np.r_[np.ones(len(self.M)), taps[self.m :]] / outputs[:, None]
        return self._replace(B=self.B * taps, C=C)


def held(model: DelayedModel, dt: float, input_sizes: Array, output_sizes: Array) -> HeldModel:
    """Sample `model`, with its signals in units of their sizes. D acts after the output is read."""
    m, spread = len(input_sizes), float(np.ptp(model.delay))
    if m * spread / dt > _MOST_PAST:
        shared, fed = model.delay.min(), np.arange(model.source.max() + 1)
        late = behind_delays(model[:4], model.source, model.delay - shared, _PADE_PHASE / spread)
        model = DelayedModel(*late, fed, np.full(len(fed), shared))
    (A, B, C, D), n = model[:4], len(model.A)
    # Rounding must not turn a whole number of steps into one less and nearly another.
    whole, part = np.divmod(np.round(model.delay / dt, 9), 1)
    lag = int(whole.min())
    ages = whole.astype(int) - lag
    # Over a step, a channel carries the older input for the fraction `part`, then the newer.
    Phi, Gamma, _ = discretize(A, B, dt * np.r_[1, 1 - part])
    taps, direct = np.zeros((n, ages.max() + 2, m)), np.zeros((len(C), ages.max() + 1, m))
    for c, (i, age) in enumerate(zip(model.source, ages, strict=True)):
        taps[:, age, i] += Gamma[1 + c][:, c] * input_sizes[i]
        taps[:, age + 1, i] += (Gamma[0] - Gamma[1 + c])[:, c] * input_sizes[i]
        direct[:, age, i] += D[:, c] * input_sizes[i] / output_sizes
    taps = taps.reshape(n, (ages.max() + 2) * m)
    form = DeltaForm(
        Phi[0] - np.eye(n), taps, C / output_sizes[:, None], np.zeros((len(C), taps.shape[1]))
    )
    form = conditioned(form, float(np.finfo(np.float32).eps))
    return HeldModel(form.M, form.B, np.hstack([form.C, direct.reshape(len(C), -1)]), lag, m)

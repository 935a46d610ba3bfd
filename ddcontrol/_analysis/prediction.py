"""What a model, stable or not, predicts for a log with an unknown start and operating point."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import matrix_balance, schur, solve_continuous_lyapunov

from .._base.arrays import Array
from .._base.recurrence import as_band, discretize, recur
from .._logs.log import Log

_FORGETTING = 10  # over the log's duration: the least rate at which a mode is corrected
_TICKS = 256  # in a usual step
_VALUES_PER_BLOCK = 500_000


class Prediction(NamedTuple):
    """The predicted outputs, and whether they come from the inputs alone."""

    outputs: Array
    free: bool


def predict(system: Sequence[Array], data: Log, offset: bool) -> Prediction:
    """Simulate (A, B, C, D), with any mode that does not settle corrected from past outputs.

    Left alone, an integrator or an unstable mode would add up every disturbance. The correction is
    the least that makes it decay, so white noise on the outputs stays about white, at its own size.
    The initial state is fitted by least squares, and with `offset` so are constants on the inputs
    and the outputs.
    """
    u, y = (
        x - offset * x.mean(axis=1, keepdims=True) for x in (data.inputs * 1.0, data.outputs * 1.0)
    )
    size = np.where(np.ptp(y, axis=1) > 0, y.std(axis=1), 1)[:, None]
    A, (scale, _) = matrix_balance(system[0], permute=False, separate=True)
    B, C, D = system[1] / scale[:, None], system[2] * scale / size, system[3] / size
    L = _least_gain(A, C, data.duration)

    forced, *unknown = _responses(A - L @ C, B - L @ D, L, C, data, u, y / size)
    error = y / size - forced - D @ u
    constants = [np.broadcast_to(row[:, None], y.shape) for row in np.eye(len(y))]
    basis = np.reshape(unknown + constants if offset else unknown[: len(A)], (-1, y.size)).T
    basis /= np.maximum(np.linalg.norm(basis, axis=0), 1e-300)
    error -= (basis @ np.linalg.lstsq(basis, error.ravel(), rcond=1e-9)[0]).reshape(y.shape)
    return Prediction(data.outputs - size * error, not L.any())


def _least_gain(A: Array, C: Array, duration: float) -> Array:
    """Return the least L for which every mode of A − LC settles within `duration`.

    It mirrors the poles of the others about a slow rate of decay, and moves no more.
    """
    T, U, count = schur(A, sort=lambda real, _: real * duration > -1)
    if not count:
        return np.zeros(C.T.shape)
    T, seen = T[:count, :count], C @ U[:, :count]
    decay = max(_FORGETTING / duration, np.diag(T).max() / 10)
    gramian = solve_continuous_lyapunov(T.T + decay * np.eye(count), seen.T @ seen)
    return U[:, :count] @ np.linalg.lstsq(gramian, seen.T, rcond=None)[0]


def _responses(A: Array, B: Array, L: Array, C: Array, data: Log, u: Array, y: Array) -> Array:
    """Return Cx for ẋ = Ax + Bu + Ly: from rest, from each unit state, and for each unit input."""
    (n, m), signals = B.shape, np.vstack([u, y]).T[..., None]
    state = np.eye(1 + n + m, n, k=-1)
    outputs = np.empty((len(state), len(C), len(signals)))
    length = max(_VALUES_PER_BLOCK // (n + m + len(C)) ** 2, 1)
    # Uneven instants are rounded to a fine clock, so that few distinct steps are discretized.
    time = np.subtract(data.time, data.time[0], dtype=float)
    tick = data.step or np.quantile(np.diff(time), 0.75) / _TICKS
    ticks = np.rint(time / tick)
    for start in range(0, len(signals) - 1, length):
        part = slice(start, start + length + 1)
        steps = np.diff(ticks[part])
        distinct, which = np.unique(steps, return_inverse=True)
        Phi, B0, B1 = (M[which] for M in discretize(A, np.hstack([B, L]), tick * distinct))
        if data.hold == "zoh":
            B1[..., :m] = 0
        drive = np.zeros((len(state), len(steps) + 1, n))
        drive[:, 0] = state
        drive[0, 1:] = (B0 @ signals[part][:-1] + B1 @ np.diff(signals[part], axis=0))[..., 0]
        drive[1 + n :, 1:] = B0[..., :m].transpose(2, 0, 1)
        states = recur(as_band(Phi), drive)
        state, outputs[..., part] = states[:, -1], C @ states.transpose(0, 2, 1)
    return outputs

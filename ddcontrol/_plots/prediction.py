"""What a model, stable or not, predicts for a log with an unknown start and operating point."""

from __future__ import annotations

from typing import NamedTuple

import control as ct
import numpy as np
from scipy.linalg import matrix_balance, schur, solve_continuous_lyapunov

from .._base.arrays import Array
from .._base.recurrence import as_band, discretize, recur
from .._logs.log import Log

_GROWTH = 3  # a free simulation may amplify an error by exp(_GROWTH) over the log
_VALUES_PER_BLOCK = 500_000


class Prediction(NamedTuple):
    """The predicted outputs, and whether they come from the inputs alone."""

    outputs: Array
    free: bool


def predict(model: ct.StateSpace, data: Log, offset: bool) -> Prediction:
    """Simulate the model, or if that would diverge, correct it gently from the measured outputs.

    The initial state is fitted by least squares, and with `offset` so are constants on the inputs
    and the outputs.
    """
    u, y = (
        x - offset * x.mean(axis=1, keepdims=True) for x in (data.inputs * 1.0, data.outputs * 1.0)
    )
    size = np.where(np.ptp(y, axis=1) > 0, y.std(axis=1), 1)[:, None]
    A, (scale, _) = matrix_balance(model.A, permute=False, separate=True)
    B, C, D = model.B / scale[:, None], model.C * scale / size, model.D / size
    growth, slowest = np.linalg.eigvals(A).real.max(), _GROWTH / data.duration
    free = bool(growth <= slowest)
    L = np.zeros(C.T.shape) if free else _least_gain(A, C, max(slowest, growth / 10))

    forced, *unknown = _responses(A - L @ C, B - L @ D, L, C, data, u, y / size)
    error = y / size - forced - D @ u
    constants = [np.broadcast_to(row[:, None], y.shape) for row in np.eye(len(y))]
    basis = np.reshape(unknown + constants if offset else unknown[: len(A)], (-1, y.size)).T
    basis /= np.maximum(np.linalg.norm(basis, axis=0), 1e-300)
    error -= (basis @ np.linalg.lstsq(basis, error.ravel(), rcond=1e-9)[0]).reshape(y.shape)
    return Prediction(data.outputs - size * error, free)


def _least_gain(A: Array, C: Array, decay: float) -> Array:
    """Return the least L for which A − LC decays: it mirrors slower poles about −decay."""
    T, U, count = schur(A + decay * np.eye(len(A)), sort="rhp")
    seen = C @ U[:, :count]
    gramian = solve_continuous_lyapunov(T[:count, :count].T, seen.T @ seen)
    return U[:, :count] @ np.linalg.solve(gramian, seen.T)


def _responses(A: Array, B: Array, L: Array, C: Array, data: Log, u: Array, y: Array) -> Array:
    """Return Cx for ẋ = Ax + Bu + Ly: from rest, from each unit state, and for each unit input."""
    (n, m), signals = B.shape, np.vstack([u, y]).T[..., None]
    state = np.eye(1 + n + m, n, k=-1)
    outputs = np.empty((len(state), len(C), len(signals)))
    length = max(_VALUES_PER_BLOCK // (n + m + len(C)) ** 2, 1)
    for start in range(0, len(signals) - 1, length):
        part = slice(start, start + length + 1)
        steps = np.diff(data.time[part]).astype(float)
        distinct, which = np.unique(0 * steps + data.step if data.step else steps, False, True)
        Phi, B0, B1 = (M[which] for M in discretize(A, np.hstack([B, L]), distinct))
        if data.hold == "zoh":
            B1[..., :m] = 0
        drive = np.zeros((len(state), len(steps) + 1, n))
        drive[:, 0] = state
        drive[0, 1:] = (B0 @ signals[part][:-1] + B1 @ np.diff(signals[part], axis=0))[..., 0]
        drive[1 + n :, 1:] = B0[..., :m].transpose(2, 0, 1)
        states = recur(as_band(Phi), drive)
        state, outputs[..., part] = states[:, -1], C @ states.transpose(0, 2, 1)
    return outputs

"""The set-point weight of a PID, for a device that takes only gains."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from .._base.arrays import Array, one_thread
from .held_model import DelayedModel, held

# Half of the 10 % that users accept. The rest is left for the model's error.
_OVERSHOOT = 0.05
# Where no weight gets that low, one that is within this of the least overshoot will do.
_AS_GOOD = 0.005
# A step response is read this many times before the time between readings doubles.
_READINGS = 64


def set_point_weight(
    Kp: ArrayLike,
    Ki: ArrayLike,
    Kd: ArrayLike,
    Tf: float,
    model: DelayedModel,
    dt: float,
    tracked: Sequence[int],
) -> float:
    """Return the largest b in [0, 1], to two decimals, at which no set-point step overshoots much.

    The law is u = Kp (b r − y) + Ki/s (r − y) − Kd s/(Tf s + 1) y, by Tustin's rule at the step
    `dt`. It must stabilize `model`, and Ki must be zero for outputs that are not `tracked`.
    """
    Kp, Ki, Kd = (np.atleast_2d(np.asarray(gain, dtype=float)) for gain in (Kp, Ki, Kd))
    (m, p), chosen = Kp.shape, np.array(tracked, dtype=int)
    q, pick = len(chosen), np.eye(p)[chosen]
    with one_thread():
        plant = held(model, dt, np.ones(m), np.ones(p))
        A, B = plant.expanded()
        # Rows that pick each part out of the loop's state. The dead time is put on the inputs,
        # and the proportional term has a set point of its own.
        sizes = [len(A), plant.lag * m, q, p, q, q]
        z, line, total, smooth, r, weighted = np.split(np.eye(sum(sizes)), np.cumsum(sizes[:-1]))
        y = plant.C @ z
        error = r - pick @ y
        rate = (y - smooth) / (Tf + dt / 2)
        u = Kp @ (pick.T @ weighted - y) + Ki @ pick.T @ (total + dt / 2 * error) - Kd @ rate
        line = np.vstack([line, u])
        loop = np.vstack(
            [A @ z + B @ line[:m], line[m:], total + dt * error, smooth + dt * rate, r, weighted]
        )
        responses = _responses(loop, np.vstack([r, weighted]).T, pick @ y)
    own = np.arange(q)
    weights = np.linspace(0, 1, 101)
    peaks = responses[:, own, own] + weights[:, None, None] * responses[:, own, q + own]
    overshoots = peaks.max(axis=(1, 2)) - 1
    allowed = max(_OVERSHOOT, overshoots.min() + _AS_GOOD)
    return round(float(weights[overshoots <= allowed].max(initial=0)), 2)


def _responses(A: Array, x: Array, C: Array) -> Array:
    """Return C Aᵏ x, for k spaced ever wider until it has settled at [I 0]."""
    readings = []
    for _ in range(24):  # a billion steps
        for _ in range(_READINGS):
            x = A @ x
            readings.append(C @ x)
        if abs(np.array(readings[-_READINGS:]) - np.eye(*readings[-1].shape)).max() < 1e-4:
            break
        A = A @ A
    return np.array(readings)

"""A quick proof that a set has no controller, so that a search can be spared."""

from __future__ import annotations

import numpy as np

from ..._base.arrays import Array
from ..._base.response import largest
from ..._sets.band import Factors
from .grid import Axis


def is_obstructed(axis: Axis) -> bool:
    """Say whether a member has a mode on the axis that no input moves, or a zero that is tracked.

    This is the Popov–Belevitch–Hautus test, applied to the whole set at each frequency.
    """
    goal = axis.goal
    free = np.ones(len(goal.output_size), bool)
    if _least_norm(axis.factors, free).max() >= 1:
        return True
    if not goal.tracked:
        return False
    # An internal model holds the tracked outputs at zero. The set is flat far below the axis.
    free[list(goal.tracked)] = False
    omega = np.maximum(goal.frequencies, axis.omega[0] / 1000)
    return bool(_least_norm(goal.band.factors(omega), free).max() >= 1)


def _least_norm(factors: Factors, free: Array) -> Array:
    """Return the least small-gain norm at each frequency, if only the `free` outputs may move.

    Any loop answers a disturbance d with signals v = [y; u] for which [D −N]v = Bd, and its norm is
    that of the map from d to Wv. The least is a least-squares problem under that constraint.
    """
    D, N, Wy, Wu, B, *_ = factors
    E, W = np.concatenate([D[..., free], -N], axis=2), np.concatenate([Wy[..., free], Wu], axis=2)
    size = np.linalg.norm(np.concatenate([W, E], axis=1), axis=1, keepdims=True) + 1e-150
    E, W, p = E / size, W / size, len(B)
    basis, R = np.linalg.qr(E.conj().swapaxes(1, 2), mode="complete")
    least = W @ basis[..., :p] @ np.linalg.pinv(R[:, :p].conj().swapaxes(1, 2)) @ B
    others = np.linalg.qr(W @ basis[..., p:])[0]
    return largest(least - others @ (others.conj().swapaxes(1, 2) @ least))

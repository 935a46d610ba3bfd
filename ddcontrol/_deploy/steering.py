"""State feedback that steers the regulator's model to the set point, at a choice of speeds.

The model's state is known exactly, so these laws need no robustness, and having no integrator they
cannot wind up. Signals are in units of their sizes, and time is in steps.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy import linalg

from .._base.arrays import Array, symmetric
from .held_model import HeldModel

# Each law uses about this much less input than the one before. Blending fills the gaps.
_RUNG = 3.0
# Enough for a step whose fastest move would need 100,000 times the input that is left.
_MOST_LAWS = 12
# The ladder ends once a law is within this fraction of the one before: the plant sets the pace.
_SAME = 0.02
# Weighting the output's rate by this multiple of its response time damps two poles critically.
_DAMPING = 1.5
# Outputs without a set point count only enough to keep their modes in sight.
_UNTRACKED = 0.1
# When a law's input is looked at, in units of its response time: through the push and the braking.
_LOOKS = np.geomspace(1 / 16, 4, 9)
# An equilibrium that moves the outputs by less than this fraction of the inputs moves nothing.
_NO_GAIN = 1e-8
# At this fraction of the fastest law's price of input, the loop's slow poles are the plant's zeros.
_CHEAP = 1e-3


class Rung(NamedTuple):
    """The law u = F z, and the time in which it moves each tracked output."""

    F: Array
    times: Array


def targets(model: HeldModel, tracked: Array) -> Array:
    """Return the model's state at rest, per unit of each set point.

    Spare inputs and other outputs move least. With too few inputs, it is the nearest rest.
    """
    basis, n = model.equilibria(), len(model.M)
    signals = np.vstack([model.C @ basis, basis[n : n + model.m]])
    basis = basis @ np.linalg.pinv(np.linalg.qr(signals)[1])
    left, gains, right = np.linalg.svd(model.C[tracked] @ basis, full_matrices=False)
    return basis @ (right.T / np.where(gains > _NO_GAIN, gains, np.inf)) @ left.T


def ladder(
    model: HeldModel, tracked: Array, target: Array, pace: float, travel: Array
) -> Iterator[Rung]:
    """Yield ever slower laws, from one whose response takes about 1 / `pace` steps.

    `travel` is the number of steps in which each input can cross its range, or 0 if it has no rate
    limit. A change of the input over one step costs as much as `travel` times its size.
    """
    (A, B), n, m = model.expanded(), len(model.M), model.m
    seen, unseen = model.C[tracked], _UNTRACKED * np.delete(model.C, tracked, axis=0)
    # The median over a decade keeps a resonance or a notch from setting the price of input.
    angles = pace * np.geomspace(1 / 3, 3, 9)
    near = model.response(angles)[:, tracked] / np.hypot(1, np.outer(angles, travel))[:, None]
    gains = np.median(np.linalg.svd(near, compute_uv=False), axis=0)
    gains = gains[gains > _NO_GAIN * gains[0]]
    price = float(np.exp(np.log(gains).mean())) if gains.size else 1.0
    # Each part of the cost is rows that act on [z; u].
    outputs = np.pad(np.vstack([seen, unseen]), ((0, 0), (0, m)))
    slope = seen @ np.hstack([A - np.eye(len(A)), B])
    change = travel[:, None] * np.hstack([-np.eye(m, len(A), n), np.eye(m)])
    steps = np.maximum(np.sum((seen @ target) ** 2, axis=0), _NO_GAIN)
    # Only the fastest law gets this input free. The others are there to save input.
    free = _holding_input(A, B, np.vstack([seen / _CHEAP, unseen]) / price, pace)
    while True:
        cost = np.vstack([outputs / price, change])
        F = _optimal(A, B, cost, free)
        squares = _riccati(A + B @ F, np.zeros_like(A), seen.T @ seen)
        times = _DAMPING * np.sum(target * (squares @ target), axis=0) / steps
        damping = np.maximum(times, 1 / pace)[:, None] * slope / price
        yield Rung(_optimal(A, B, np.vstack([cost, damping]), free), times)
        price, free = price * _RUNG, np.zeros_like(free)


def plans(
    model: HeldModel, tracked: Array, target: Array, pace: float, travel: Array
) -> tuple[Array, Array | None]:
    """Return the inputs that each law would use, and with a rate limit their changes in a step.

    Both are indexed (law, time, input, state), and are linear in the state's distance from its
    target. Time 0 is now, and law 0 is the fastest.
    """
    (A, B), before = model.expanded(), np.zeros(len(tracked))
    last = np.eye(model.m, len(A), len(model.M))
    inputs, changes = [], []
    for F, times in islice(ladder(model, tracked, target, pace, travel), _MOST_LAWS):
        looks = np.ceil(_LOOKS * max(times.max(), 1 / pace)).astype(int)
        later = np.array([np.linalg.matrix_power(A + B @ F, k) for k in (0, *looks)])
        inputs.append(F @ later)
        changes.append((F - last) @ later)
        if np.all(abs(times - before) <= _SAME * times) and len(inputs) > 2:
            break
        before = times
    return np.array(inputs), np.array(changes) if travel.any() else None


def _holding_input(A: Array, B: Array, C: Array, pace: float) -> Array:
    """Return the F for which u = F z holds the outputs still while the modes of slow zeros die out.

    A law that paid for this input would save some of it, and leave an error as slow as the zero.
    With large weights C, the optimal loop has a pole on each zero, or on its mirror image.
    """
    F = _optimal(A, B, np.pad(C, ((0, 0), (0, B.shape[1]))), np.zeros_like(B.T))
    T, Z, k = linalg.schur(A + B @ F, "complex", sort=lambda pole: abs(pole - 1) < pace / 2)
    if k in (0, len(A)):
        return F * (k > 0)
    # Project on the slow modes, along the others.
    coupling = linalg.solve_sylvester(T[:k, :k], -T[k:, k:], T[:k, k:])
    return (F @ Z[:, :k] @ np.hstack([np.eye(k), coupling]) @ Z.conj().T).real


def _optimal(A: Array, B: Array, cost: Array, free: Array) -> Array:
    """Return the F for which u = F z gives the least sum of |cost [z; u]|² + |u − free z|²."""
    C, D = np.hsplit(cost, [len(A)])
    A, C = A + B @ free, C + D @ free
    R = np.eye(B.shape[1]) + D.T @ D
    cross = np.linalg.solve(R, D.T @ C)
    P = _riccati(A - B @ cross, B @ np.linalg.solve(R, B.T), C.T @ (C - D @ cross))
    return free - np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A + D.T @ C)


def _riccati(A: Array, G: Array, P: Array) -> Array:
    """Solve X = P + Aᵀ X (I + G X)⁻¹ A by doubling the horizon.

    SciPy's QZ method is far slower on a delay line, and gives up on poles close to z = 1.
    """
    for _ in range(48):  # a horizon of 2⁴⁸ steps outlasts any plant
        WA, WG = np.hsplit(np.linalg.solve(np.eye(len(A)) + G @ P, np.hstack([A, G])), 2)
        gain = symmetric(A.T @ P @ WA)
        A, G, P = A @ WA, symmetric(G + A @ WG @ A.T), P + gain
        if abs(A).max() < 1e-8:  # what is left to add is of the order of its square
            break
    return P

"""State feedback that steers the regulator's model to the set point, at a choice of speeds.

The model's state is known exactly, so these laws need no robustness, and having no integrator they
cannot wind up. Signals are in units of their sizes, and time is in steps.
"""

from __future__ import annotations

import numpy as np

from .._base.arrays import Array, symmetric
from .c_coordinates import DeltaForm
from .held_model import HeldModel

# The model moves at this multiple of the loop's bandwidth. Faster, and its errors become overshoot.
_PACE = 1.5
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


def targets(model: HeldModel, tracked: Array) -> Array:
    """Return the model's state at rest, per unit of each set point.

    Spare inputs and other outputs move least. With too few inputs, it is the nearest rest.
    """
    basis, n = model.equilibria(), len(model.M)
    signals = np.vstack([model.C @ basis, basis[n : n + model.m]])
    basis = basis @ np.linalg.pinv(np.linalg.qr(signals)[1])
    left, gains, right = np.linalg.svd(model.C[tracked] @ basis, full_matrices=False)
    return basis @ (right.T / np.where(gains > _NO_GAIN, gains, np.inf)) @ left.T


def bandwidth(model: HeldModel, controller: DeltaForm, tracked: Array) -> float:
    """Return the angle at which the sensitivity first rises through −3 dB.

    Where feedback is too weak for that, the plant's own poles set the pace.
    """
    angles = np.geomspace(1e-7, 3, 400)
    K = controller.C @ controller.resolvent(np.expm1(1j * angles)) @ controller.B + controller.D
    S = np.linalg.inv(np.eye(len(model.C)) + model.response(angles) @ K)
    size = abs(np.linalg.eigvals(S[:, tracked][:, :, tracked])).max(axis=1)
    rises = np.flatnonzero((size[:-1] < 0.5**0.5) & (size[1:] >= 0.5**0.5))
    if rises.size:
        return float(angles[rises[0]])
    own = abs(np.linalg.eigvals(model.M))
    return max(float(np.median(own)), angles[0]) if own.size else 1.0


def plans(model: HeldModel, tracked: Array, target: Array, speed: float, limited: bool) -> Array:
    """Return the inputs that each law would use, indexed (law, time, input, state).

    They are linear in the state's distance from its target. Time 0 is now, and law 0 is the
    fastest, which suits a loop of bandwidth `speed`. Without limits, only these are needed.
    """
    A, B = model.expanded()
    C = model.C * np.where(np.isin(range(len(model.C)), tracked), 1, _UNTRACKED)[:, None]
    seen, pace = model.C[tracked], min(_PACE * speed, 1.0)
    # The median over a decade keeps a resonance or a notch from setting the price of input.
    near = model.response(pace * np.geomspace(1 / 3, 3, 9))[:, tracked]
    gains = np.median(np.linalg.svd(near, compute_uv=False), axis=0)
    gains = gains[gains > _NO_GAIN * gains[0]]
    price = float(np.exp(np.log(gains).mean())) if gains.size else 1.0
    result, before = [], np.zeros(len(tracked))
    for _ in range(_MOST_LAWS):
        F = _optimal(A, B, C, np.zeros((len(C), model.m)), price)
        squares = _riccati(A + B @ F, np.zeros_like(A), seen.T @ seen)
        steps = np.maximum(np.sum((seen @ target) ** 2, axis=0), _NO_GAIN)
        times = _DAMPING * np.sum(target * (squares @ target), axis=0) / steps
        rate = np.maximum(times, 1 / pace)[:, None] * seen
        outputs = np.vstack([C, rate @ (A - np.eye(len(A)))])
        F = _optimal(A, B, outputs, np.vstack([np.zeros((len(C), model.m)), rate @ B]), price)
        if not limited:
            return F[None, None]
        looks = np.ceil(_LOOKS * max(times.max(), 1 / pace)).astype(int)
        result.append([F, *(F @ np.linalg.matrix_power(A + B @ F, k) for k in looks)])
        if np.all(abs(times - before) <= _SAME * times) and len(result) > 2:
            break
        price, before = price * _RUNG, times
    return np.array(result)


def _optimal(A: Array, B: Array, C: Array, D: Array, price: float) -> Array:
    """Return the F for which u = F z gives the least sum of |C z + D u|² + |price u|²."""
    C, D = C / price, D / price
    R = np.eye(B.shape[1]) + D.T @ D
    cross = np.linalg.solve(R, D.T @ C)
    P = _riccati(A - B @ cross, B @ np.linalg.solve(R, B.T), C.T @ (C - D @ cross))
    return -np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A + D.T @ C)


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

"""Which model the regulator steers, and how fast.

The plan's input goes straight to the plant, so a plant with more gain than the model runs ahead of
the plan until feedback catches it. Each choice is therefore tried in the linear loop with every
model, also with its gain raised. Signals are in units of their sizes, and time is in steps.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._base.arrays import Array
from .c_coordinates import DeltaForm
from .held_model import HeldModel
from .steering import ladder, targets

# The paces tried, as multiples of the loop's bandwidth. Faster, and small errors become overshoot.
_PACES = 1.5 * 0.8 ** np.arange(8)
# Half of the 10 % that users accept. The rest is left for what the models do not show.
_OVERSHOOT = 0.05
# Each model is also tried with up to four times its gain, for as long as the loop stays stable.
_GAIN_STEP, _GAIN_STEPS = 2**0.5, 4
# A step response has this many readings, ten in the time of the fastest loop.
_READINGS, _SPACING = 2048, 0.1


class Pacing(NamedTuple):
    """The model to steer, its pace, and the bandwidth of the loop with it, in radians a step."""

    model: HeldModel
    pace: float
    bandwidth: float


def paced(
    models: Sequence[HeldModel], controller: DeltaForm, tracked: Array, travel: Array, shaped: bool
) -> Pacing:
    """Return the choice whose steps have the least integrated error on all the `models`.

    Each model moves at the fastest pace at which shaping does no harm: no plant that is tried
    overshoots by more than 5 %, or than it does with no shaping. See `ladder` for `travel`.
    """
    widths = [bandwidth(model, controller, tracked) for model in models]
    if not shaped:
        return Pacing(models[0], min(_PACES[0] * widths[0], 1.0), widths[0])
    angles = np.linspace(0, np.pi * min(max(widths) / _SPACING, 1), _READINGS // 2 + 1)
    angles[0] = 1e-6 * angles[1]  # an integrator has no response at 0
    K, responses = _response(controller, angles), [model.response(angles) for model in models]
    plants = np.array(responses + [more for P in responses for more in _raised(P, K)])
    # From a load at the inputs to the tracked outputs.
    loaded = np.linalg.solve(np.eye(K.shape[2]) + plants @ K, plants)[:, :, tracked]
    allowed = np.maximum(_overshoot(_steps(loaded @ K[:, :, tracked])), _OVERSHOOT)
    found = []
    for model, P, width in zip(models, responses, widths, strict=True):
        target, n, m = targets(model, tracked), len(model.M), model.m
        for pace in np.minimum(_PACES * width, 1.0):
            F = next(ladder(model, tracked, target, pace, travel)).F
            inner = model._replace(C=F, lag=0).response(angles)
            planned = np.linalg.solve(np.eye(m) - inner, (target[n : n + m] - F @ target)[None])
            y = _steps(loaded @ (planned + K @ P @ planned))
            harm = max((_overshoot(y) - allowed).max(), 0)
            error = np.log(abs(y[: len(models)] - 1).sum(axis=(1, 2))).mean()
            found.append((harm, error, Pacing(model, float(pace), width)))
            if not harm:
                break
    return min(found, key=lambda entry: entry[:2])[2]


def bandwidth(model: HeldModel, controller: DeltaForm, tracked: Array) -> float:
    """Return the angle at which the sensitivity first rises through −3 dB.

    Where feedback is too weak for that, the plant's own poles set the pace.
    """
    angles = np.geomspace(1e-7, 3, 400)
    K = _response(controller, angles)
    S = np.linalg.inv(np.eye(len(model.C)) + model.response(angles) @ K)
    size = abs(np.linalg.eigvals(S[:, tracked][:, :, tracked])).max(axis=1)
    rises = np.flatnonzero((size[:-1] < 0.5**0.5) & (size[1:] >= 0.5**0.5))
    if rises.size:
        return float(angles[rises[0]])
    own = abs(np.linalg.eigvals(model.M))
    return max(float(np.median(own)), angles[0]) if own.size else 1.0


def _response(controller: DeltaForm, angles: Array) -> Array:
    return controller.C @ controller.resolvent(np.expm1(1j * angles)) @ controller.B + controller.D


def _raised(P: Array, K: Array) -> list[Array]:
    """Return the response `P` at higher gains, at which the small-gain theorem keeps it stable."""
    result, poles = [], np.linalg.eigvals(P @ K)
    for gain in _GAIN_STEP ** np.arange(_GAIN_STEPS):
        if (_GAIN_STEP - 1) * abs(gain * poles / (1 + gain * poles)).max() >= 1:
            break
        result.append(_GAIN_STEP * gain * P)
    return result


def _steps(responses: Array) -> Array:
    """Return each output's answer to a step of its own set point, as (plant, time, output)."""
    phase = np.linspace(0, np.pi, responses.shape[1])[:, None]
    # The window smooths what is too fast for the readings. The delay keeps that after time 0.
    window = np.cos(phase / 2) ** 2 * np.exp(-4j * phase)
    return np.fft.irfft(responses.diagonal(axis1=2, axis2=3) * window, axis=1).cumsum(axis=1)


def _overshoot(y: Array) -> Array:
    return y.max(axis=1) - y[:, -1]

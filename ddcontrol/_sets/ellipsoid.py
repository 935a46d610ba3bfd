"""Where every description of the noise ends: a centre, a weight and a radius."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag

from .._base.arrays import Array, symmetric
from .._base.errors import NoiseBoundError
from .._estimates.evidence import Estimate
from .._estimates.misfit import Misfit
from .._estimates.regression import Regression, initial_condition
from .._logs.checks import looks_closed_loop, sampling_doubts
from .._logs.log import coarsest_step
from .._models.ladder import Structure
from ..dataset import DataSet
from ..noise import EstimatedNoise, Noise


@dataclass(frozen=True)
class Grounds:
    """What a set rests on, and what a design needs to know of the logs."""

    assumption: str
    confidence: float | None  # None for a proof; NaN where none can be claimed
    interpolation: str
    offset: bool
    band: tuple[float, float]  # that the logs support
    step: float
    input_names: tuple[str, ...]
    output_names: tuple[str, ...]
    input_size: Array
    output_size: Array
    misfit: Misfit | None = None
    coarse: bool = False  # whether interpolation, not noise, sets the size of the set
    doubts: list[str] = field(default_factory=list)


class Ellipsoid(NamedTuple):
    """|S^-½ (Θ − center) weightᵀ| ≤ 1, in the ladder's coordinates; `weight` is triangular."""

    structure: Structure
    center: Array
    weight: Array
    radius: Array
    Delta: Array
    grounds: Grounds


def enclose(
    logs: Sequence[DataSet],
    regression: Regression,
    noise: Noise,
    offset: bool,
    estimate: Estimate | None,
) -> Ellipsoid:
    """Return the set for a bound on the noise, or for the `estimate` of an `EstimatedNoise`."""
    structure, n = regression.structure, regression.structure.ladder.order
    step = coarsest_step(logs)
    longest = max(data.duration for data in logs)
    doubts = list(sampling_doubts(logs, structure.ladder.poles))
    common: dict[str, Any] = {
        "offset": offset,
        "step": step,
        "input_names": logs[0].input_names,
        "output_names": logs[0].output_names,
        "input_size": regression.input_size,
        "output_size": regression.output_size,
        "doubts": doubts,
    }
    if not isinstance(noise, EstimatedNoise):
        Delta, assumption = noise._energy(regression, longest)
        radius, words = _radius(regression, Delta)
        common["coarse"] = bool((regression.interpolation**2 > np.diag(Delta)).all())
        doubts += _speed_doubts(structure, regression.center[:, n:], step, regression.curvature)
        grounds = Grounds(assumption, None, words, band=(2 * np.pi / longest, 1 / step), **common)
        weight = regression.weight
        return Ellipsoid(structure, regression.center, weight, radius, Delta, grounds)

    assert estimate is not None
    estimate = estimate.express(structure)
    confidence, misfit = noise.confidence, estimate.misfit
    R, B, widening = estimate.bound(confidence)
    doubts += _speed_doubts(structure, estimate.H, step, 0)
    growth = structure.poles(estimate.H).real.max()
    if any(data.excitation is None and looks_closed_loop(data, growth) for data in logs):
        confidence = math.nan
        doubts.append(
            "The log looks closed-loop, and has no excitation. Feedback carries noise into the "
            "input and can bias the model, so no confidence is claimed. Pass the reference, or the "
            "signal added to the input, as DataSet(..., excitation=...)."
        )
    if misfit.size:
        doubts.append(
            f"Misfit: the excitation explains part of the residual of order {structure.orders}, "
            f"most from {misfit.where[0]:.3g} to {misfit.where[1]:.3g} rad/s, where it is "
            f"{misfit.share:.1%} of the response. A delay, friction or modes left out do this. The "
            f"set is widened {widening:.2g} times for it, which is a rule of thumb: try "
            "the controller with care."
        )
    assumption = (
        "the noise is stationary and independent of the excitation; its spectrum is estimated"
    )
    words = "interpolation error is within three times its estimate from the log"
    grounds = Grounds(assumption, confidence, words, band=misfit.band, misfit=misfit, **common)
    center = np.hstack([initial_condition(regression.factor, estimate.H), estimate.H])
    # H₀ may be anything whose transient is up to a million times the targets themselves.
    targets = np.linalg.norm(regression.factor[:, -len(center) :], axis=0)
    loose = 1e-6 / max(float(np.linalg.norm(np.linalg.inv(B) * targets, 2)), 1)
    weight = block_diag(loose * np.eye(n) * abs(regression.factor[0, 0]), R)
    radius = B @ B.T
    return Ellipsoid(structure, center, weight, radius, radius, grounds)


def _speed_doubts(structure: Structure, H: Array, step: float, curvature: float) -> list[str]:
    """Return a doubt if the estimate of interpolation error, made at the centre, is unsafe."""
    fastest = abs(structure.poles(H)).max()
    if fastest * step > 1.2:
        cause = f"the model has a pole of magnitude {fastest:.3g}, too fast for the step {step:.3g}"
    elif curvature >= 0.5:
        cause = "some directions of the set are finer than the error of interpolation"
    else:
        return []
    return [
        f"The sampling is too coarse for the plant: {cause}. The set may miss the plant's fast "
        "modes. Sample faster, or lower the order."
    ]


def _radius(regression: Regression, Delta: Array) -> tuple[Array, str]:
    """Return S, with the allowance for interpolation in words, or refuse an empty set."""
    # For any t > 0, (d + e)(d + e)ᵀ ⪯ (1 + t) ddᵀ + (1 + 1/t) eeᵀ.
    error = len(Delta) * regression.interpolation**2 + 1e-300
    relative = np.sqrt(np.minimum(error, np.diag(Delta)) / (np.diag(Delta) + 1e-300))
    t = max(float(relative.max()), 1e-9) if Delta.any() else 1e9
    allowed = (1 + t) * Delta + (1 + 1 / t) * np.diag(error)
    residual = regression.residual()
    scale = np.sqrt(np.diag(allowed))
    if np.linalg.eigvalsh((allowed - residual) / scale / scale[:, None])[0] < 0:
        raise NoiseBoundError(
            f"no plant of order {regression.structure.orders} explains the log within the bound on "
            f"the noise: the smallest Δ that the log allows is "
            f"{np.linalg.eigvalsh(residual)[-1] * (1 + 1e-5):.6g} (times I), and the bound gives "
            f"{np.linalg.eigvalsh(Delta)[0]:.6g}. Raise the bound; or look for misfit: too low an "
            "order, an operating point (offset=True), or the wrong hold."
        )
    words = (
        "interpolation error is within twice its estimate from the log, which adds "
        f"{np.trace(allowed - Delta):.2g} to Δ"
    )
    return symmetric(allowed - residual), words

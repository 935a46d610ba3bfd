"""What is known of the noise, as records that the public classes document and check."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import solve_triangular

from .._base.arrays import Array, sized, symmetric
from .._base.display import list_poles
from .._base.errors import NoiseBoundError
from .._base.gains import horizon_gain, peak_gain
from .._estimates.regression import Regression


@dataclass(frozen=True, eq=False)
class EnergyBound:
    Delta: ArrayLike


@dataclass(frozen=True)
class RelativeBound:
    factor: float


@dataclass(frozen=True, eq=False)
class SignalBounds:
    process: float = 0
    measurement: float = 0
    E: ArrayLike | None = None
    pole_bound: float | None = None


@dataclass(frozen=True)
class EstimatedNoise:
    confidence: float = 0.99


Bound = EnergyBound | SignalBounds | RelativeBound
Noise = Bound | EstimatedNoise


def allows_offset(noise: Noise, offset: bool | None) -> bool:
    """Check the argument `noise`, and resolve the default of `offset`, which depends on it."""
    if not isinstance(noise, Noise):
        raise TypeError(
            "noise must be an EstimatedNoise, RelativeBound, SignalBounds or EnergyBound; "
            f"found {noise!r}"
        )
    return not isinstance(noise, EnergyBound | SignalBounds) if offset is None else bool(offset)


def energy(noise: Bound, regression: Regression, horizon: float) -> tuple[Array, str]:
    """Return the bound Δ on ∫ddᵀ, and the assumption behind it in words."""
    if isinstance(noise, SignalBounds):
        return _signal_energy(noise, regression, horizon)
    if isinstance(noise, EnergyBound):
        Delta = sized("Delta", noise.Delta, regression.structure.noutputs)
        return Delta, f"the noise's energy ∫ddᵀ is at most the stated Δ ({_size(Delta)})"
    Delta = noise.factor * regression.residual()
    return Delta, (
        f"the noise's energy ∫ddᵀ is at most {noise.factor:g} times the residual's "
        f"({_size(Delta)}), which the log cannot confirm"
    )


def _signal_energy(
    noise: SignalBounds, regression: Regression, horizon: float
) -> tuple[Array, str]:
    words, a, g = [], 0.0, 0.0
    if noise.process:
        gamma = _process_gain(noise, regression, horizon)
        a = gamma * math.sqrt(noise.process)
        entry = "E₀ = I" if noise.E is None else "the given E"
        words.append(f"∫|w|² ≤ {noise.process:.4g}, entering through {entry} (γ = {gamma:.5g})")
    if noise.measurement and noise.pole_bound is not None:
        g = _unit_gain(noise, regression)
        words.append(f"∫|v|² ≤ {noise.measurement:.4g} and |poles| ≤ {noise.pole_bound:g} (g = 1)")
    elif noise.measurement:
        g = _measurement_gain(noise, regression, a)
        words.append(f"∫|v|² ≤ {noise.measurement:.4g} (g ≤ {g:.4g}, from the log)")
    Delta = (a + g * math.sqrt(noise.measurement)) ** 2 * np.eye(regression.structure.noutputs)
    return Delta, f"{'; '.join(words) or 'there is no noise'}; so {_size(Delta)}"


def _process_gain(noise: SignalBounds, regression: Regression, horizon: float) -> float:
    structure = regression.structure
    ladder, n, p = structure.ladder, structure.ladder.order, structure.noutputs
    if not structure.uniform:
        raise NoiseBoundError(
            f"a bound on process noise needs the same order for every output; found "
            f"{structure.orders}. Otherwise its way into the equations depends on the unknown "
            "plant. Use EstimatedNoise or RelativeBound."
        )
    E = np.eye(n * p, p) if noise.E is None else np.asarray(noise.E)
    E = E.reshape(-1, 1) if E.ndim < 2 else E
    if E.ndim != 2 or len(E) != n * p:
        raise ValueError(f"E must have shape ({n * p}, q) for order {n}; found {E.shape}")
    # N_w/D_λ, with each entry of w through its own copy of the filter.
    C = np.einsum("kjq,kt->jqt", E.reshape(n, p, -1), ladder.powers()[:n, 1:]).reshape(p, -1)
    copies = np.eye(E.shape[1])
    A, B = np.kron(copies, ladder.Lambda), np.kron(copies, ladder.Gamma)
    return horizon_gain(A, B, C, np.zeros((p, len(copies))), horizon)


def _unit_gain(noise: SignalBounds, regression: Regression) -> float:
    structure, poles = regression.structure, regression.structure.ladder.poles
    slow = abs(poles).min() < (noise.pole_bound or 0) * (1 - 1e-12)
    if structure.noutputs > 1 or poles.imag.any() or slow:
        raise NoiseBoundError(
            f"pole_bound needs one output and a filter with real poles at least as fast as "
            f"{noise.pole_bound:g}; found {structure.noutputs} output(s) and poles "
            f"{list_poles(poles)}. Change the filter, or leave pole_bound out."
        )
    return 1.0


def _measurement_gain(noise: SignalBounds, regression: Regression, a: float) -> float:
    """Bound the gain from v to d for every plant that could have made the log."""
    structure = regression.structure
    ladder, n, p = structure.ladder, structure.ladder.order, structure.noutputs
    A, B = np.kron(np.eye(p), ladder.Lambda), np.kron(np.eye(p), ladder.Gamma)
    terms = structure.equation(regression.center[:, n:])[:, :p]
    center = peak_gain(A, B, terms[..., 1:].reshape(p, -1), terms[..., 0])
    kept = structure.regressors.reshape(structure.size, -1, n + 1)[:, :p, 1:]
    kept = solve_triangular(regression.weight[n:, n:], kept.reshape(len(kept), -1), trans="T")
    c = peak_gain(A, B, kept)
    if (loop := c * math.sqrt(noise.measurement)) >= 1:
        raise NoiseBoundError(
            f"the bound on measurement noise, {noise.measurement:.4g}, is too large for this "
            f"log to bound its effect: it must be below {1 / c**2:.4g}. Excite the plant more "
            f"than {loop:.3g} times as strongly, give pole_bound, or use EstimatedNoise."
        )
    return (center + c * (a + float(np.linalg.norm(regression.interpolation)))) / (1 - loop)


def _size(Delta: Array) -> str:
    largest = np.linalg.eigvalsh(symmetric(Delta))[-1]
    multiple = np.array_equal(Delta, Delta[0, 0] * np.eye(len(Delta)))
    return f"Δ = {largest:.5g}" if multiple else f"largest eigenvalue of Δ: {largest:.5g}"

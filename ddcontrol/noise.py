"""What is known of the noise. Each description leads to one kind of guarantee."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import control as ct
import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import solve_triangular

from ._base.arrays import Array, number, real_array, sized, symmetric, weight_matrix
from ._base.display import list_poles
from ._estimates.regression import Regression
from .errors import NoiseBoundError
from .gain import finite_horizon_gain, peak_gain


class Energy(NamedTuple):
    """A bound Δ on ∫ddᵀ, and the assumption behind it in words."""

    Delta: Array
    assumption: str


@dataclass(frozen=True, eq=False)
class EnergyBound:
    """The paper's bound ∫ddᵀ ⪯ Δ on the error d of the filtered equation. Gives a proof.

    Parameters
    ----------
    Delta : float or (p, p) array_like
        A number means that times the identity. It belongs to one filter, and with several
        experiments it bounds their sum.

    Examples
    --------
    >>> import ddcontrol as dd
    >>> dd.EnergyBound(7.1045e-4)
    EnergyBound(Delta=0.00071045)
    """

    Delta: ArrayLike

    def __post_init__(self) -> None:
        object.__setattr__(self, "Delta", weight_matrix("Delta", self.Delta))

    def _energy(self, regression: Regression, horizon: float) -> Energy:
        Delta = sized("Delta", self.Delta, regression.structure.noutputs)
        return Energy(Delta, f"the noise's energy ∫ddᵀ is at most the stated Δ ({_size(Delta)})")


@dataclass(frozen=True)
class RelativeBound:
    """Δ is a multiple of the least-squares residual's energy. Gives a proof, if that is true.

    The residual is the part of the noise that no model can explain, so this assumes that the rest
    is at most ``factor - 1`` times as large. The log cannot confirm it.

    Parameters
    ----------
    factor : float
        At least 1; 2 is a usual start.

    Examples
    --------
    >>> import ddcontrol as dd
    >>> dd.RelativeBound(2)
    RelativeBound(factor=2)
    """

    factor: float

    def __post_init__(self) -> None:
        if number("factor", self.factor) < 1:
            raise ValueError(
                "factor must be at least 1, since no plant explains the log with less than the "
                f"residual; found {self.factor}"
            )

    def _energy(self, regression: Regression, horizon: float) -> Energy:
        Delta = self.factor * regression.residual()
        return Energy(
            Delta,
            f"the noise's energy ∫ddᵀ is at most {self.factor:g} times the residual's "
            f"({_size(Delta)}), which the log cannot confirm",
        )


@dataclass(frozen=True, eq=False)
class SignalBounds:
    """Bounds on the energies of the process and measurement noise. Gives a proof.

    Parameters
    ----------
    process : float
        δ_w ≥ ∫|w|², summed over the experiments. Needs the same order for every output.
    measurement : float
        δ_v ≥ ∫|v|², likewise, with the samples of v joined by straight lines.
    E : (n p, q) array_like, optional
        How w enters the plant, as `IOPlant.E`. By default E₀ = I and the others are zero.
    pole_bound : float, optional
        A bound on the magnitude of the plant's poles. With one output and a filter whose poles are
        real and at least this fast, measurement noise is not amplified (the paper's Proposition 1).
        Without it, the amplification is bounded from the log.

    Examples
    --------
    >>> import ddcontrol as dd
    >>> dd.SignalBounds(process=0.8e-3, measurement=0.3e-3, pole_bound=1).process
    0.0008
    """

    process: float = 0
    measurement: float = 0
    E: ArrayLike | None = None
    pole_bound: float | None = None

    def __post_init__(self) -> None:
        number("process", self.process), number("measurement", self.measurement)
        if self.pole_bound is not None:
            number("pole_bound", self.pole_bound)
        if self.E is not None:
            object.__setattr__(self, "E", real_array("E", self.E))

    def _energy(self, regression: Regression, horizon: float) -> Energy:
        words, a, g = [], 0.0, 0.0
        if self.process:
            gamma = self._process_gain(regression, horizon)
            a = gamma * math.sqrt(self.process)
            entry = "E₀ = I" if self.E is None else "the given E"
            words.append(f"∫|w|² ≤ {self.process:.4g}, entering through {entry} (γ = {gamma:.5g})")
        if self.measurement and self.pole_bound is not None:
            g = self._unit_gain(regression)
            words.append(
                f"∫|v|² ≤ {self.measurement:.4g} and |poles| ≤ {self.pole_bound:g} (g = 1)"
            )
        elif self.measurement:
            g = self._measurement_gain(regression, a)
            words.append(f"∫|v|² ≤ {self.measurement:.4g} (g ≤ {g:.4g}, from the log)")
        Delta = (a + g * math.sqrt(self.measurement)) ** 2 * np.eye(regression.structure.noutputs)
        return Energy(Delta, f"{'; '.join(words) or 'there is no noise'}; so {_size(Delta)}")

    def _process_gain(self, regression: Regression, horizon: float) -> float:
        structure = regression.structure
        ladder, n, p = structure.ladder, structure.ladder.order, structure.noutputs
        if not structure.uniform:
            raise NoiseBoundError(
                f"a bound on process noise needs the same order for every output; found "
                f"{structure.orders}. Otherwise its way into the equations depends on the unknown "
                "plant. Use EstimatedNoise or RelativeBound."
            )
        E = np.eye(n * p, p) if self.E is None else np.asarray(self.E)
        E = E.reshape(-1, 1) if E.ndim < 2 else E
        if E.ndim != 2 or len(E) != n * p:
            raise ValueError(f"E must have shape ({n * p}, q) for order {n}; found {E.shape}")
        # N_w/D_λ, with each entry of w through its own copy of the filter.
        C = np.einsum("kjq,kt->jqt", E.reshape(n, p, -1), ladder.powers()[:n, 1:]).reshape(p, -1)
        copies = np.eye(E.shape[1])
        sys = ct.ss(np.kron(copies, ladder.Lambda), np.kron(copies, ladder.Gamma), C, 0)
        return finite_horizon_gain(sys, horizon)

    def _unit_gain(self, regression: Regression) -> float:
        structure, poles = regression.structure, regression.structure.ladder.poles
        slow = abs(poles).min() < (self.pole_bound or 0) * (1 - 1e-12)
        if structure.noutputs > 1 or poles.imag.any() or slow:
            raise NoiseBoundError(
                f"pole_bound needs one output and a filter with real poles at least as fast as "
                f"{self.pole_bound:g}; found {structure.noutputs} output(s) and poles "
                f"{list_poles(poles)}. Change the filter, or leave pole_bound out."
            )
        return 1.0

    def _measurement_gain(self, regression: Regression, a: float) -> float:
        """Bound the gain from v to d for every plant that could have made the log."""
        structure = regression.structure
        ladder, n, p = structure.ladder, structure.ladder.order, structure.noutputs
        A, B = np.kron(np.eye(p), ladder.Lambda), np.kron(np.eye(p), ladder.Gamma)
        terms = structure.equation(regression.center[:, n:])[:, :p]
        center = peak_gain(A, B, terms[..., 1:].reshape(p, -1), terms[..., 0])
        kept = structure.regressors.reshape(structure.size, -1, n + 1)[:, :p, 1:]
        kept = solve_triangular(regression.weight[n:, n:], kept.reshape(len(kept), -1), trans="T")
        c = peak_gain(A, B, kept)
        if (loop := c * math.sqrt(self.measurement)) >= 1:
            raise NoiseBoundError(
                f"the bound on measurement noise, {self.measurement:.4g}, is too large for this "
                f"log to bound its effect: it must be below {1 / c**2:.4g}. Excite the plant more "
                f"than {loop:.3g} times as strongly, give pole_bound, or use EstimatedNoise."
            )
        return (center + c * (a + float(np.linalg.norm(regression.interpolation)))) / (1 - loop)


@dataclass(frozen=True)
class EstimatedNoise:
    """Nothing is known: the noise's spectrum is estimated from the log. Statistical, not a proof.

    It assumes stationary noise that is independent of the excitation, and is asymptotic in the
    length of the log. Unlike an energy bound's, its set shrinks as the log grows.

    Parameters
    ----------
    confidence : float
        The probability that the set holds the plant, from 0.5 to below 1.

    Examples
    --------
    >>> import ddcontrol as dd
    >>> dd.EstimatedNoise()
    EstimatedNoise(confidence=0.99)
    """

    confidence: float = 0.99

    def __post_init__(self) -> None:
        if not 0.5 <= number("confidence", self.confidence) < 1:
            raise ValueError(f"confidence must be from 0.5 to below 1; found {self.confidence}")


Noise = EnergyBound | SignalBounds | RelativeBound | EstimatedNoise


def allows_offset(noise: Noise, offset: bool | None) -> bool:
    """Check the argument `noise`, and resolve the default of `offset`, which depends on it."""
    if not isinstance(noise, Noise):
        raise TypeError(
            "noise must be an EstimatedNoise, RelativeBound, SignalBounds or EnergyBound; "
            f"found {noise!r}"
        )
    return not isinstance(noise, EnergyBound | SignalBounds) if offset is None else bool(offset)


def _size(Delta: Array) -> str:
    largest = np.linalg.eigvalsh(symmetric(Delta))[-1]
    multiple = np.array_equal(Delta, Delta[0, 0] * np.eye(len(Delta)))
    return f"Δ = {largest:.5g}" if multiple else f"largest eigenvalue of Δ: {largest:.5g}"

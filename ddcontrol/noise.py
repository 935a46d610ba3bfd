"""What is known of the noise. Each description leads to one kind of guarantee."""

from __future__ import annotations

from dataclasses import dataclass

from ._base.arrays import number, real_array, weight_matrix
from ._sets import noise as records


@dataclass(frozen=True, eq=False)
class EnergyBound(records.EnergyBound):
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

    def __post_init__(self) -> None:
        object.__setattr__(self, "Delta", weight_matrix("Delta", self.Delta))


@dataclass(frozen=True)
class RelativeBound(records.RelativeBound):
    """Δ is a multiple of the least-squares residual's energy. Gives a proof, if that is true.

    The residual is the part of the noise that no model can explain, so this assumes that the rest
    is at most ``factor - 1`` times as large. The log cannot confirm it.

    Parameters
    ----------
    factor : float
        2 is a usual start. One too near 1 to cover even white noise is refused by the fit.

    Examples
    --------
    >>> import ddcontrol as dd
    >>> dd.RelativeBound(2)
    RelativeBound(factor=2)
    """

    def __post_init__(self) -> None:
        if number("factor", self.factor) < 1:
            raise ValueError(
                "factor must be at least 1, since no plant explains the log with less than the "
                f"residual; found {self.factor}"
            )


@dataclass(frozen=True, eq=False)
class SignalBounds(records.SignalBounds):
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
        Without it, the amplification is bounded from the log. A bound that the log contradicts
        is refused.

    Examples
    --------
    >>> import ddcontrol as dd
    >>> dd.SignalBounds(process=0.8e-3, measurement=0.3e-3, pole_bound=1).process
    0.0008
    """

    def __post_init__(self) -> None:
        number("process", self.process), number("measurement", self.measurement)
        if self.pole_bound is not None:
            number("pole_bound", self.pole_bound)
        if self.E is not None:
            object.__setattr__(self, "E", real_array("E", self.E))


@dataclass(frozen=True)
class EstimatedNoise(records.EstimatedNoise):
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

    def __post_init__(self) -> None:
        if not 0.5 <= number("confidence", self.confidence) < 1:
            raise ValueError(f"confidence must be from 0.5 to below 1; found {self.confidence}")


Noise = EnergyBound | SignalBounds | RelativeBound | EstimatedNoise

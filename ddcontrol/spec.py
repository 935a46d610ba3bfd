"""What the loop must do besides being stable."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Integral

import numpy as np

from ._analysis.requirements import Requirements
from ._base.arrays import number, weight_matrix
from .errors import SpecError


@dataclass(frozen=True, eq=False)
class Spec(Requirements):
    """Requirements that hold for every plant in the set.

    Parameters
    ----------
    decay_rate : float
        Every pole s of the loop, the filter's among them, has Re s ≤ −decay_rate.
    max_frequency : float, optional
        Every pole has |s| ≤ max_frequency.
    min_damping : float
        Every pole has −Re s/|s| ≥ min_damping. Below 1.
    output_weight : float, (p,) or (p, p) array_like, optional
    input_weight : float, (m,) or (m, m) array_like, optional
        Q ⪰ 0 and R ≻ 0 of the cost ∫ yᵀQy + uᵀRu, summed over a unit impulse added to each of
        the controller's commands. With either one, the design has the least bound on that cost, and
        the other is the identity. An output of lower order than the largest enters the cost through
        a low-pass filter, and then the report gives no bound on this one.
    track : int, str or a sequence of them
        Outputs, by position or name, that follow references and reject disturbances with no
        steady error.
    frequencies : float or sequence of float
        Of those references and disturbances, in rad/s; 0 means constants.

    Examples
    --------
    >>> import ddcontrol as dd
    >>> dd.Spec(decay_rate=0.5, track="speed").track
    ('speed',)
    """

    def __post_init__(self) -> None:
        number("decay_rate", self.decay_rate)
        if self.max_frequency is not None:
            limit = number("max_frequency", self.max_frequency, positive=True)
            if limit <= self.decay_rate:
                raise SpecError(
                    f"max_frequency, {limit:g}, must be above decay_rate, {self.decay_rate:g}"
                )
        if number("min_damping", self.min_damping) >= 1:
            raise ValueError(f"min_damping must be below 1; found {self.min_damping}")
        for name in "output_weight", "input_weight":
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, weight_matrix(name, value))
        if self.input_weight is not None:
            try:
                np.linalg.cholesky(np.atleast_2d(self.input_weight))
            except np.linalg.LinAlgError:
                raise ValueError("input_weight must be positive definite") from None
        track = (self.track,) if isinstance(self.track, str | Integral) else tuple(self.track)
        if not all(isinstance(j, str | Integral) and not isinstance(j, bool) for j in track):
            raise ValueError(f"track must hold outputs' positions or names; found {self.track!r}")
        frequencies = {number("each of frequencies", w) for w in np.atleast_1d(self.frequencies)}
        if track and not frequencies:
            raise ValueError(
                "frequencies is empty, so there is nothing to track; 0 means constants"
            )
        object.__setattr__(self, "track", track)
        object.__setattr__(self, "frequencies", tuple(sorted(frequencies)))

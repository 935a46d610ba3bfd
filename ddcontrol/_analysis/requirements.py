"""What a loop must do, as a record that `Spec` documents and checks."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._base.arrays import Array
from .._base.errors import SpecError

REGION = ("decay_rate", "max_frequency", "min_damping")


@dataclass(frozen=True, eq=False)
class Requirements:
    decay_rate: float = 0
    max_frequency: float | None = None
    min_damping: float = 0
    output_weight: ArrayLike | None = None
    input_weight: ArrayLike | None = None
    track: Sequence[int | str] = ()
    frequencies: Sequence[float] = (0,)
    max_sensitivity: float | None = None
    max_input_noise: ArrayLike | None = None
    form: str | None = None

    @property
    def has_limits(self) -> bool:
        return self.max_sensitivity is not None or self.max_input_noise is not None

    @property
    def has_cost(self) -> bool:
        return self.output_weight is not None or self.input_weight is not None

    @property
    def region(self) -> dict[str, float]:
        """The parts of the pole region that are stated."""
        return {name: value for name in REGION if (value := getattr(self, name))}

    def tracked(self, names: Sequence[str], ninputs: int) -> tuple[int, ...]:
        """Return the positions of the tracked outputs."""
        known: dict[int | str, int] = {}
        for j, name in enumerate(names):
            known |= {name: j, j: j, j - len(names): j}
        if unknown := [key for key in self.track if key not in known]:
            raise SpecError(
                f"track names output {unknown[0]!r}; the log's outputs are {list(names)}"
            )
        positions = tuple(sorted({known[key] for key in self.track}))
        if len(positions) > ninputs:
            raise SpecError(
                f"cannot track {len(positions)} outputs with {ninputs} input(s): each tracked "
                "output needs an input of its own. Track fewer."
            )
        return positions

    def violations(self, poles: Array, slack: float = 1e-12) -> dict[str, float]:
        """Return the parts of the region that these poles miss, with the value that they reach."""
        missed = {}
        for name, value in reach(poles).items():
            wanted, sign = getattr(self, name), 1 if name == "max_frequency" else -1
            if wanted and sign * (value / wanted - 1) > slack:
                missed[name] = value
        return missed


def reach(poles: Array) -> dict[str, float]:
    """Return the tightest region that holds the poles."""
    size = abs(poles)
    damping = -poles.real / np.maximum(size, math.ulp(0))
    return dict(
        zip(REGION, map(float, [-poles.real.max(), size.max(), damping.min()]), strict=True)
    )

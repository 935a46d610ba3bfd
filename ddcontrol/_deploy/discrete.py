"""A controller in discrete time, and a check of the loop that it makes."""

from __future__ import annotations

import math

import numpy as np

from .._analysis.controller import Controller, closed_poles, sampled
from .._analysis.requirements import Requirements
from .._base.errors import SpecError
from .._base.gains import bisect
from .._sets.plant_set import PlantSet

_MEMBERS = 200  # on the boundary; more would make the search for a step slow
_SPARE = 1.25  # a step must pass when this much longer too, since the members are only a sample


def require_short_step(
    plants: PlantSet, controller: Controller, spec: Requirements, dt: float
) -> None:
    """Refuse a step at which the loop is unstable for the centre or a boundary member."""
    members = [plants.realization(H) for H in [plants.H, *plants.boundary(_MEMBERS, 10)]]
    tracked = max(spec.frequencies) if spec.track else 0

    def passes(step: float) -> bool:
        if _SPARE * step * tracked >= math.pi:
            return False
        for h in _SPARE * step, step:
            with np.errstate(all="ignore"):
                law = sampled(controller, h)
                if not all(closed_poles(member, law).real.max() < 0 for member in members):
                    return False
        return True

    if passes(dt):
        return
    short = next((h for h in dt / 4.0 ** np.arange(1, 16) if passes(h)), None)
    text = (
        f"the step {dt:g} is too long: the sampled loop is unstable, or nearly, for plants in "
        "the set"
    )
    if short is None:
        raise SpecError(f"{text}. No shorter one passes either; fit a model with equal orders.")
    longest = bisect(passes, short, 4 * short, 1.02)
    unit = 10.0 ** (math.floor(math.log10(longest)) - 2)
    raise SpecError(
        f"{text}. The longest that passes is {math.floor(longest / unit) * unit:.3g}; a third of "
        "that keeps most of the margins."
    )

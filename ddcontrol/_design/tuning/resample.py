"""A controller for one step of the rig: certified with its hold, and retuned if it must be."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from ..._analysis.controller import sampled
from ..._analysis.requirements import Requirements
from .choice import Choice, Chooser, stated_limits, tunes_for_loads


def holds_at(choice: Choice, spec: Requirements, dt: float) -> bool:
    """Say whether the sampled loop is certified, within the limits that the design was held to."""
    goal, tuned = choice.goal, choice.tuned
    if tuned and tuned.dt == dt and tuned.acceptable:
        return True
    goals = [goal, *choice.others]
    if not all(each.allows_step(dt) for each in goals):
        return False
    with np.errstate(all="ignore"):
        law = sampled(choice.controller, dt)
    for_loads = tuned and tunes_for_loads(choice.plants, spec)
    limits = tuned.limits if tuned and for_loads else stated_limits(spec, goal)
    return bool(np.isfinite(law.A).all()) and all(limits.hold_for(x.certify(law)) for x in goals)


def retuned(
    choice: Choice, spec: Requirements, dt: float, tick: Callable[[], object]
) -> Iterator[Choice]:
    """Yield controllers of the same kind whose loops, sampled at `dt`, are robustly stable."""
    chooser, start = Chooser(spec, "auto", choice.goal.excerpt, tick, choice.others), choice.start
    if tunes_for_loads(choice.plants, spec):
        yield from chooser.for_loads(choice.goal, start, dt, [choice.controller])
    elif spec.has_limits or choice.plants.guarantee.kind != "proof":
        yield from chooser.nearest(choice, dt)

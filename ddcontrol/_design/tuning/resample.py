"""A controller for one step of the rig: certified with its hold, and retuned if it must be."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ..._analysis.controller import sampled
from ..._analysis.nyquist import robustness
from ..._analysis.performance import Performance
from ..._analysis.requirements import Requirements
from ..feedback import FilterFeedback
from .choice import Choice, Chooser, limits_for, tunes_for_loads
from .forms import Search


def holds_at(choice: Choice, spec: Requirements, dt: float) -> bool:
    """Say whether the sampled loop is certified, within the limits that the design was held to."""
    goal = choice.goal
    if max(goal.frequencies, default=0) * dt >= np.pi:
        return False
    with np.errstate(all="ignore"):
        law = sampled(choice.controller, dt)
    if not np.isfinite(law.A).all() or not (check := robustness(goal.band, law)).stable:
        return False
    if choice.tuned and tunes_for_loads(choice.plants, spec):
        limits = choice.tuned.limits
    elif spec.has_limits:
        limits = limits_for(spec, goal, defaults=False)
        limits = limits if limits.firm_sensitivity else replace(limits, sensitivity=np.inf)
    else:
        return True
    noise = Performance(goal.band, law, goal.noise, check).input_noise
    return limits.read(check) <= limits.sensitivity and bool((noise <= limits.noise).all())


def retuned(
    choice: Choice, spec: Requirements, dt: float, tick: Callable[[], object]
) -> Iterator[Choice]:
    """Yield controllers of the same kind whose loops, sampled at `dt`, are robustly stable."""
    goal, start = choice.goal, choice.start
    if max(goal.frequencies, default=0) * dt >= np.pi:
        return
    chooser = Chooser(spec, "auto", goal.excerpt, tick)
    if tunes_for_loads(choice.plants, spec):
        guides = [choice.controller, *([start.controller] if start else [])]
        # At a shorter step the noise may also be just what the log shows, with nothing above it.
        axes = [goal.axis(dt), *[goal.axis(0)] * (dt < choice.plants.facts.step)]
        search = Search(axes, limits_for(spec, goal, defaults=True), guides, tick)
        yield from chooser.tuned(search, start, compare=False)
    elif start and (spec.has_limits or choice.plants.guarantee.kind != "proof"):
        assert isinstance(choice.controller, FilterFeedback)
        yield from chooser.mended(choice, dt)

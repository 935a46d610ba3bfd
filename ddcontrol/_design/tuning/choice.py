"""Which controller a specification gets: the LMI's own, the nearest safe one, or a tuned one."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._analysis.certificate import Certificate, certify
from ..._analysis.controller import Controller
from ..._analysis.loop import Loop
from ..._analysis.nyquist import Robustness, robustness
from ..._analysis.performance import Performance
from ..._analysis.requirements import Requirements
from ..._base.errors import SolverError
from ..._logs.excerpt import Excerpt
from ..._sets.band import Band
from ..._sets.plant_set import PlantSet
from ..feedback import FilterFeedback
from ..problem import DesignProblem
from ..riccati import best_margin
from ..synthesis import Design, designs, verify
from .forms import Search
from .goal import Goal, Limits
from .settle import Tuned, between

SENSITIVITY = 1.6  # the default: a gain margin of 2.7 and a phase margin of 36°, at least
NOISE_SHARE = 0.05  # of each input's range in the log, by default
_MENDED = 3  # times its centre's peak: the bound that a mended LMI design is brought under
_NARROW = 0.25  # a share of the load error, owed to the set, below which no other order is tried
_HOPELESS = 0.5  # a best margin of the LMI so far below 1 that its Padé states are not the cause
_BEYOND_MENDING = 0.1  # a margin so low that no gain near this one will pass
_RETREAT = 1, 0.7, 0.45, 0.25, 0.1, 0  # shares of the way from the LMI's gain to the tuned one


@dataclass(frozen=True, eq=False)
class Choice:
    """A controller for a set, and what is known of it."""

    goal: Goal
    controller: Controller
    start: Design | None  # the paper's LMI, if it is feasible
    tuned: Tuned | None = None
    certificate: Certificate | None = None  # of one Lyapunov function, for a region or a cost
    cost_bound: float | None = None
    free: Tuned | None = None  # what a PID is compared with
    confined: bool = False  # whether a pole region ruled out the best controller

    @property
    def plants(self) -> PlantSet:
        return self.goal.band.plants

    @cached_property
    def robustness(self) -> Robustness:
        return self.tuned.checks[-1] if self.tuned else robustness(self.goal.band, self.controller)

    @cached_property
    def loop(self) -> Loop:
        return Loop(self.plants, self.controller)

    @cached_property
    def performance(self) -> Performance:
        return Performance(self.goal.band, self.controller, self.goal.noise, self.robustness)

    @property
    def by_lmi_alone(self) -> bool:
        """Whether the LMI covers the whole set, and the controller is its own."""
        return self.plants.guarantee.kind == "proof" and not (self.tuned or self.plants.delay.any())

    @property
    def margin(self) -> float:
        """The factor by which the set's radius could grow."""
        exact = self.certificate if self.by_lmi_alone else None
        return (exact or self.robustness).margin

    @property
    def acceptable(self) -> bool:
        """Whether every limit that the user gave is met."""
        return not self.tuned or self.tuned.meets(self.tuned.limits)

    @property
    def has_filter(self) -> bool:
        """Whether the controller is a gain on the paper's filter."""
        return isinstance(self.controller, FilterFeedback)

    @property
    def rank(self) -> tuple[bool, float]:
        """Lower for the better of two choices."""
        return not self.acceptable, self.tuned.merit if self.tuned else -math.inf

    def might_gain_on(self, plants: PlantSet) -> bool:
        """Say whether another set is worth a design. One on which this fails is plainly wider."""
        content = self.tuned and self.tuned.meets(self.tuned.asked)
        return not content or robustness(Band(plants), self.controller).stable

    @property
    def is_final(self) -> bool:
        """Whether a narrower set would hardly give a better controller."""
        if not self.tuned or self.confined or self.tuned.descent.anchor is not None:
            return self.acceptable
        return self.tuned.meets(self.tuned.asked) and self.tuned.worth[0] < _NARROW


def best_of(choices: Iterable[Choice]) -> Choice | None:
    """Return the first choice within the user's limits, or else the nearest."""
    missed = []
    for choice in choices:
        if choice.acceptable:
            return choice
        missed.append(choice)
    return min(missed, key=lambda choice: choice.rank, default=None)


def tunes_for_loads(plants: PlantSet, spec: Requirements) -> bool:
    """Say whether the load error is the objective. Under a bound, only a new argument makes it."""
    asked = plants.guarantee.kind != "proof" or spec.has_limits or spec.form
    return bool(spec.track and asked and not spec.has_cost)


def limits_for(spec: Requirements, goal: Goal, defaults: bool) -> Limits:
    """Return the user's limits and, for the others, the defaults or none."""
    noise = NOISE_SHARE * goal.excerpt.input_range if defaults else 0 * goal.excerpt.input_range
    noise = np.where(noise > 0, noise, math.inf)
    if spec.max_input_noise is not None:
        noise = np.broadcast_to(spec.max_input_noise, noise.shape).astype(float)
    firm = spec.max_sensitivity is not None, spec.max_input_noise is not None
    return Limits(spec.max_sensitivity or SENSITIVITY, noise, *firm)


@dataclass(frozen=True, eq=False)
class Chooser:
    """Finds the controllers for one specification."""

    spec: Requirements
    solver: str
    excerpt: Excerpt
    tick: Callable[[], object]

    def best(self, plants: PlantSet, sets: Iterable[PlantSet], least: float) -> Choice | None:
        """Return a robustly stable controller; it may miss a limit, if every one found does.

        `sets` is `plants` under each of several filters, and `least` the margin that the LMI's own
        controller needs.
        """
        if not tunes_for_loads(plants, self.spec):
            found = designs(sets, self.spec, self.solver, least)
            return best_of(choice for design in found for choice in self._kept_or_mended(design))
        start = self._start(sets if self.spec.region else [plants])
        if start is None and (self.spec.region or _hopeless(plants, self.spec)):
            return None
        return best_of(self._for_loads(self._goal(start.plants if start else plants), start))

    def tuned(self, search: Search, start: Design | None, compare: bool) -> Iterator[Choice]:
        """Yield the controllers that a search finds in the form and the region asked for."""
        spec, goal = self.spec, search.axes[0].goal
        # Where the best controller misses a region, a simpler one may keep it.
        forms = [spec.form] if spec.form or not spec.region else [None, "pid", "pi"]
        for form in forms:
            tuned = search.pid(form == "pid") if form else search.free
            proof = tuned and spec.region and certify(goal.band.plants, tuned.controller, spec)
            if tuned and (proof or not spec.region):
                free = search.free if spec.form and compare else None
                known = proof or None, None, free
                yield Choice(goal, tuned.controller, start, tuned, *known, form != spec.form)
        if start and spec.region and not spec.form:
            for anchored in False, True:
                if tuned := search.gains(start.controller, anchored):
                    yield from self._in_region(tuned, start)

    def mended(self, choice: Choice, dt: float) -> Iterator[Choice]:
        """Yield the gain nearest to this one that is certified, at this step, within the limits."""
        assert choice.start and isinstance(choice.controller, FilterFeedback)
        if choice.robustness.margin < _BEYOND_MENDING:
            return
        limits = limits_for(self.spec, choice.goal, defaults=False)
        if not limits.firm_sensitivity:
            limits = replace(limits, sensitivity=_MENDED * choice.robustness.center_peak)
        search = Search([choice.goal.axis(dt)], limits, [], self.tick)
        if tuned := search.gains(choice.controller, anchored=True):
            yield from self._in_region(tuned, choice.start)

    def _goal(self, plants: PlantSet) -> Goal:
        facts, spec = plants.facts, self.spec
        tracked = spec.tracked(facts.output_names, len(facts.input_names))
        return Goal(Band(plants), self.excerpt, tracked, tuple(spec.frequencies) if tracked else ())

    def _start(self, sets: Iterable[PlantSet]) -> Design | None:
        try:
            return next(designs(sets, self.spec, self.solver, 1, first=not self.spec.region), None)
        except SolverError:
            if self.solver != "auto" or self.spec.region:
                raise
            return None

    def _kept_or_mended(self, design: Design) -> Iterator[Choice]:
        """Yield the LMI's controller if it passes; else the nearest of its kind that does."""
        goal, spec = self._goal(design.plants), self.spec
        kept = Choice(goal, design.controller, design, None, design.certificate, design.cost_bound)
        if spec.has_limits:
            limits, check = limits_for(spec, goal, defaults=False), kept.robustness
            passes = check.stable and check.bound <= (spec.max_sensitivity or math.inf)
            passes = passes and bool((kept.performance.input_noise <= limits.noise).all())
        else:
            passes = kept.by_lmi_alone or kept.robustness.stable
        yield from [kept] if passes else self.mended(kept, 0)

    def _for_loads(self, goal: Goal, start: Design | None) -> Iterator[Choice]:
        """Yield controllers tuned for the log's own step too; then, ones that need a shorter."""
        spec, step = self.spec, goal.band.plants.facts.step
        limits = limits_for(spec, goal, defaults=True)
        guides: list[Controller] = [start.controller] if start else []
        smooth = goal.axis(0)
        sampled = [[goal.axis(step), smooth]] if max(goal.frequencies) * step < np.pi / 2 else []
        for axes in [*sampled, [smooth]]:
            search = Search(axes, limits, tuple(guides), self.tick)
            for choice in self.tuned(search, start, compare=True):
                guides += [] if choice.has_filter else [choice.controller]
                yield choice

    def _in_region(self, tuned: Tuned, start: Design) -> Iterator[Choice]:
        """Yield the gain nearest to the tuned one that keeps the region, with its cost's bound."""
        if not (self.spec.region or self.spec.has_cost):
            yield Choice(tuned.goal, tuned.controller, start, tuned)
            return
        for found in between(tuned, start.controller, _RETREAT):
            assert isinstance(found.controller, FilterFeedback)
            if proof := verify(found.controller, self.spec, start.route):
                known = proof.certificate, proof.cost_bound
                yield Choice(found.goal, found.controller, start, found, *known, confined=True)
                return


def _hopeless(plants: PlantSet, spec: Requirements) -> bool:
    return best_margin(DesignProblem.of(plants, spec), _HOPELESS / 2, 2 * _HOPELESS) < _HOPELESS

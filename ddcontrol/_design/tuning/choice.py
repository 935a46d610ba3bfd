"""Which controller a specification gets: the LMI's own, the nearest safe one, or a tuned one."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._analysis.certificate import Certificate, certify
from ..._analysis.controller import Controller
from ..._analysis.loop import Loop
from ..._analysis.nyquist import Robustness
from ..._analysis.performance import Performance
from ..._analysis.requirements import Requirements
from ..._base.errors import SolverError
from ..._logs.excerpt import Excerpt
from ..._sets.band import Band
from ..._sets.plant_set import PlantSet
from ..feedback import FilterFeedback
from ..problem import DesignProblem
from ..synthesis import Design, designs, verify
from .forms import Form, Free, Gains, Nearest, form_named
from .goal import Goal, Limits
from .starts import nominal_designs
from .task import Tuned
from .tune import tune

SENSITIVITY = 1.6  # the default: a gain margin of 2.7 and a phase margin of 36°, at least
NOISE_SHARE = 0.05  # of each input's range in the log, by default
_NEAR = 3  # times its nominal peak: the bound that an LMI design which fails is brought under


@dataclass(frozen=True, eq=False)
class Choice:
    """A controller for a set, and what is known of it. It may serve `others` too."""

    goal: Goal
    controller: Controller
    start: Design | None  # the paper's LMI, if it is feasible
    tuned: Tuned | None = None
    certificate: Certificate | None = None  # of one Lyapunov function, for a region or a cost
    cost_bound: float | None = None
    free: Tuned | None = None  # what a PID is compared with
    confined: bool = False  # whether a pole region ruled out the best controller
    others: tuple[Goal, ...] = ()  # the sets of further operating points
    proofs: tuple[Certificate, ...] = ()  # of a region, on those
    place: int = 0  # where `goal` belongs among them

    @cached_property
    def loops(self) -> list[Choice]:
        """The controller on each set by itself, in the order of the operating points."""
        if not self.others:
            return [self]
        own = replace(self, others=(), proofs=(), cost_bound=None)
        loops = [
            replace(own, goal=goal, start=None, certificate=proof)
            for goal, proof in itertools.zip_longest(self.others, self.proofs)
        ]
        return [*loops[: self.place], own, *loops[self.place :]]

    @property
    def plants(self) -> PlantSet:
        return self.goal.band.plants

    @property
    def robustness(self) -> Robustness:
        return self.performance.check

    @cached_property
    def loop(self) -> Loop:
        return Loop(self.plants, self.controller)

    @cached_property
    def performance(self) -> Performance:
        for loop in self.tuned.loops if self.tuned else ():
            if loop.band is self.goal.band and not loop.controller.dt:
                return loop
        return self.goal.certify(self.controller)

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
        return not self.tuned or self.tuned.acceptable

    @property
    def has_filter(self) -> bool:
        """Whether the controller is a gain on the paper's filter."""
        return isinstance(self.controller, FilterFeedback)


def best_of(choices: Iterable[Choice]) -> Choice | None:
    """Return the first choice within the user's limits, or else the nearest."""
    missed = []
    for choice in choices:
        if choice.acceptable:
            return choice
        missed.append(choice)
    return min(missed, key=lambda choice: choice.tuned.rank if choice.tuned else (), default=None)


def tunes_for_loads(plants: PlantSet, spec: Requirements) -> bool:
    """Say whether the load error is the objective. Under a bound, only a new argument makes it."""
    asked = plants.guarantee.kind != "proof" or spec.has_limits or spec.form
    return bool(spec.track and asked and not spec.has_cost)


def goal_of(plants: PlantSet, spec: Requirements, excerpt: Excerpt) -> Goal:
    """Return what a specification asks on one set."""
    tracked = spec.tracked(plants.facts.output_names, len(plants.facts.input_names))
    return Goal(Band(plants), excerpt, tracked, tuple(spec.frequencies) if tracked else ())


def stated_limits(spec: Requirements, goal: Goal) -> Limits:
    """Return the user's limits, and none in place of the others."""
    given = math.inf if spec.max_input_noise is None else spec.max_input_noise
    noise = np.broadcast_to(given, goal.excerpt.input_range.shape).astype(float)
    firm = spec.max_sensitivity is not None, spec.max_input_noise is not None
    return Limits(spec.max_sensitivity or math.inf, noise, *firm)


def default_limits(spec: Requirements, goals: Sequence[Goal]) -> Limits:
    """Return the user's limits, and the defaults in place of the others."""
    limits = stated_limits(spec, goals[0])
    noise = NOISE_SHARE * np.max([goal.excerpt.input_range for goal in goals], axis=0)
    noise = limits.noise if limits.firm_noise else np.where(noise > 0, noise, math.inf)
    return replace(limits, sensitivity=spec.max_sensitivity or SENSITIVITY, noise=noise)


@dataclass(frozen=True, eq=False)
class Chooser:
    """Finds the controllers for one specification. Each must serve the `others` sets too."""

    spec: Requirements
    solver: str
    excerpt: Excerpt
    tick: Callable[[], object]
    others: tuple[Goal, ...] = ()

    def best(self, plants: PlantSet, sets: Iterable[PlantSet], least: float) -> Choice | None:
        """Return a robustly stable controller; it may miss a limit, if every one found does.

        `sets` is `plants` under each of several filters, and `least` the margin that the LMI's own
        controller needs.
        """
        if not tunes_for_loads(plants, self.spec):
            return best_of(self._from_lmi(sets, least)) or self._mild(plants)
        insist = self.solver != "auto" or bool(self.spec.region)
        start = self._start(sets if self.spec.region else [plants], insist)
        if start is None and self.spec.region:
            return None
        return best_of(self._at_any_step(self._goal(start.plants if start else plants), start))

    def for_loads(
        self, goal: Goal, start: Design | None, dt: float, guides: Sequence[Controller]
    ) -> Iterator[Choice]:
        """Yield controllers tuned for loads at this step, in the form and the region asked for."""
        spec, limits = self.spec, default_limits(self.spec, [goal, *self.others])
        guides = [*guides, *([start.controller] if start else [])]
        # Where the best controller misses a region, a simpler one may keep it.
        for name in [spec.form] if spec.form or not spec.region else [None, "pid", "pi"]:
            if tuned := self._tune(goal, form_named(name), dt, limits, guides):
                proof = certify(goal.band.plants, tuned.controller, spec) if spec.region else None
                if proof or not spec.region:
                    choice = Choice(goal, tuned.controller, start, tuned, proof)
                    yield from self._with_others(replace(choice, confined=name != spec.form))
        if start and spec.region and not spec.form:
            for nearest in False, True:
                yield from self._gains(goal, start, Gains(start.controller, nearest), dt, limits)

    def nearest(self, choice: Choice, dt: float) -> Iterator[Choice]:
        """Yield the nearest controller that is certified at this step, within the limits."""
        limits = stated_limits(self.spec, choice.goal)
        if not limits.firm_sensitivity:
            limits = replace(limits, sensitivity=_NEAR * choice.robustness.center_peak)
        goal, law = choice.goal, choice.controller
        if self._needs_gain(choice.plants):
            assert isinstance(law, FilterFeedback)
            form = Gains(law, nearest=True, also_continuous=False)
            yield from self._gains(goal, choice.start, form, dt, limits)
        elif tuned := self._tune(goal, Nearest(law), dt, limits):
            yield Choice(goal, tuned.controller, choice.start, tuned, others=self.others)

    def _tune(
        self, goal: Goal, form: Form, dt: float, limits: Limits, guides: Sequence[Controller] = ()
    ) -> Tuned | None:
        return tune([goal, *self.others], form, dt, limits, guides, self.tick)

    def _with_others(self, choice: Choice) -> Iterator[Choice]:
        """Yield the choice for the other sets too, unless it misses a pole region on one."""
        sets = [goal.band.plants for goal in self.others if self.spec.region]
        proofs = tuple(filter(None, (certify(x, choice.controller, self.spec) for x in sets)))
        if len(proofs) == len(sets):
            yield replace(choice, others=self.others, proofs=proofs) if self.others else choice

    def _needs_gain(self, plants: PlantSet) -> bool:
        """Say whether what is claimed rests on the LMI, so that only the paper's form will do."""
        return plants.guarantee.kind == "proof" or bool(self.spec.region) or self.spec.has_cost

    def _goal(self, plants: PlantSet) -> Goal:
        return goal_of(plants, self.spec, self.excerpt)

    def _start(self, sets: Iterable[PlantSet], insist: bool) -> Design | None:
        """Return the LMI's design. A solver's failure is an error only with `insist`."""
        try:
            return next(designs(sets, self.spec, self.solver, 1, first=not self.spec.region), None)
        except SolverError:
            if insist:
                raise
            return None

    def _from_lmi(self, sets: Iterable[PlantSet], least: float) -> Iterator[Choice]:
        """Yield each of the LMI's controllers if it passes, and else the nearest that does."""
        for design in designs(sets, self.spec, self.solver, least):
            goal, known = self._goal(design.plants), (design.certificate, design.cost_bound)
            kept = Choice(goal, design.controller, design, None, *known)
            proved = kept.by_lmi_alone and not self.spec.has_limits
            limits = stated_limits(self.spec, goal)
            for shared in self._with_others(kept):
                if proved or all(limits.hold_for(x.performance) for x in shared.loops):
                    yield shared
                    break
            else:
                yield from self.nearest(kept, 0)

    def _mild(self, plants: PlantSet) -> Choice | None:
        """Return a controller within the default limits, near the LMI's, a nominal one or zero.

        Those limits rule out the high gains for which the LMI's own controller needs a margin.
        """
        if self._needs_gain(plants):
            return None
        goal, start = self._goal(plants), self._start([plants], insist=False)
        problem = DesignProblem.of(plants, self.spec)
        limits = default_limits(self.spec, [goal, *self.others])
        laws = [start.controller] if start else nominal_designs(goal)
        for law in *laws, FilterFeedback(problem, 0 * problem.G.T):
            tuned = self._tune(goal, Nearest(law), 0, limits)
            if tuned and tuned.meets(limits):
                return Choice(goal, tuned.controller, start, tuned, others=self.others)
        return None

    def _at_any_step(self, goal: Goal, start: Design | None) -> Iterator[Choice]:
        """Yield controllers tuned for the log's own step too; then, ones that need a shorter."""
        step = min(each.band.plants.facts.step for each in (goal, *self.others))
        guides = list[Controller]()
        for dt in [step, 0] if max(goal.frequencies) * step < np.pi / 2 else [0]:
            for choice in self.for_loads(goal, start, dt, guides):
                guides += [] if choice.has_filter else [choice.controller]
                if choice.tuned and choice.acceptable and self.spec.form:
                    near = [choice.controller, *([start.controller] if start else [])]
                    free = self._tune(goal, Free(), dt, choice.tuned.asked, near)
                    choice = replace(choice, free=free)
                yield choice

    def _gains(
        self, goal: Goal, start: Design | None, form: Gains, dt: float, limits: Limits
    ) -> Iterator[Choice]:
        """Yield the tuned gain; with a region or a cost, one that a Lyapunov function covers."""

        def proof(law: Controller) -> Design | None:
            assert isinstance(law, FilterFeedback) and start
            shared = any(self._with_others(Choice(goal, law, start)))
            return verify(law, self.spec, start.route) if shared else None

        confined = bool(self.spec.region or self.spec.has_cost)
        form = replace(form, admits=proof if confined else None)
        if tuned := self._tune(goal, form, dt, limits):
            found = proof(tuned.controller) if confined else None
            certificate, cost = (found.certificate, found.cost_bound) if found else (None, None)
            choice = Choice(goal, tuned.controller, start, tuned, certificate, cost)
            yield from self._with_others(replace(choice, confined=confined))

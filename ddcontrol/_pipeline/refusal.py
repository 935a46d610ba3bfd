"""Why there is no controller, and what to change."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from .._analysis.certificate import certify
from .._analysis.requirements import Requirements, reach
from .._base.arrays import Array
from .._base.errors import DesignError, InfeasibleError, SolverError
from .._base.gains import bisect
from .._design import riccati
from .._design.feedback import FilterFeedback
from .._design.objectives import propose
from .._design.problem import DesignProblem
from .._design.solvers import regional_gains, sdp_solvers
from .._logs.experiment import Experiment
from .._logs.log import Log
from .._logs.next_test import runaway, slower_test
from .advice import (
    MISFIT,
    advising,
    misfit_is_cause,
    naming,
    next_experiment,
    weak_spot,
    with_notes,
)
from .identify import Identified
from .notes import doubtful_mode

_NO_ROOM = 1.01  # a best margin below which the gain would be all but infinite
_DOUBTFUL = 1e-3  # a best margin so small that the plant itself may be to blame


def require_trackable(found: Identified, spec: Requirements, experiment: Experiment) -> None:
    """Refuse if a tracked output is lost in the noise."""
    first, orders = experiment.logs[0], found.plants.structure.orders
    for j in spec.tracked(first.output_names, first.ninputs):
        if not orders[j] and j not in experiment.idle_outputs and found.least_margin > 1:
            with advising(slower_test, experiment.logs):
                raise InfeasibleError(
                    f"cannot track output {first.output_names[j]!r}: it does not respond to the "
                    "inputs above the noise."
                )


def refuse(found: Identified, spec: Requirements, solver: str, logs: Sequence[Log]) -> DesignError:
    """Return the error for a set on which no controller was found."""
    margin = riccati.best_margin(DesignProblem.of(found.plants, Requirements()))
    guarantee, too_large = found.plants.guarantee, margin <= found.least_margin
    # Growth only helps against a stated bound, until the error of interpolation outweighs that.
    swamped = (guarantee.kind != "proof" or guarantee.coarse) and runaway(logs)
    if swamped and (too_large or not spec.region):  # and every other doubt follows from it
        cause = "no controller can be certified for every plant in the set."
        refusal = InfeasibleError(f"{cause} {swamped[0]}", margin if too_large else math.nan)
        return naming(refusal, swamped[1])
    error = _explain(found, spec, solver, logs)
    if too_large or not spec.region:
        error.args = (f"{error}{doubtful_mode(found.plants) * (found.least_margin > 1)}",)
    # A chosen order's warnings name the signals that hardly show. In one loop there is no other.
    needless = found.least_margin > 1 and logs[0].ninputs == logs[0].noutputs == 1
    return with_notes(error, [*(() if needless else found.warnings), *found.plants.warnings])


def _explain(
    found: Identified, spec: Requirements, solver: str, logs: Sequence[Log]
) -> DesignError:
    """Return the error for the first requirement that cannot be met."""
    plants, least = found.plants, found.least_margin
    needed = f"must exceed {least:g}" + " with an order chosen from the log" * (least > 1)

    def infeasible(cause: str, margin: float, doubt: str = "") -> InfeasibleError:
        advice, test = next_experiment(plants, spec, logs, margin)
        reached = margin if margin <= max(least, _NO_ROOM) else math.nan
        return naming(InfeasibleError(f"{cause} {advice}{doubt}", reached), test)

    bare = DesignProblem.of(plants, Requirements())
    if (margin := riccati.best_margin(bare)) <= least:
        cause = (
            "no controller can be certified for every plant in the set: the best reachable margin "
            f"is {margin:.3g}, and it {needed}."
        )
        if misfit_is_cause(plants, margin):
            return infeasible(cause, margin)
        if not (spot := weak_spot(bare, margin)):
            return InfeasibleError(
                f"{cause} The set holds a plant with an unstable mode that the inputs cannot move. "
                "Either the plant cannot be stabilized, or the order is too high, or the bound on "
                "the noise is far too large.",
                margin,
            )
        doubt = " If that does not help, the plant itself may be one that cannot be stabilized."
        unstable = plants.structure.poles(plants.H).real.max() * plants.facts.duration > 1
        return infeasible(f"{cause} {spot}", margin, doubt * bool(margin < _DOUBTFUL or unstable))
    for omega in spec.frequencies if spec.track else ():
        problem = DesignProblem.of(plants, Requirements(track=spec.track, frequencies=[omega]))
        if (tracking := riccati.best_margin(problem)) <= least:
            return infeasible(
                f"cannot track {list(spec.track)} at {omega:g} rad/s: the set holds a plant with a "
                f"zero there (the best reachable margin is {tracking:.3g}, and {needed}).",
                tracking,
                " If the plant itself has that zero, no controller can do it.",
            )
    problem = DesignProblem.of(plants, spec)
    if (margin := riccati.best_margin(problem)) <= max(least, _NO_ROOM):
        cause = f"the best reachable margin, {margin:.4g}, leaves no room for a controller."
        return infeasible(cause, margin)
    if spec.region:
        return _region(problem, spec, solver, margin)
    if plants.allowance is not None or plants.delay.any():
        return infeasible(
            "no controller that was found is stable with every plant in the set, once the dead "
            "time and what the model leaves out are counted.",
            margin,
        )
    return SolverError(
        f"a margin of {margin:.3g} seems reachable, but the problem is too badly conditioned to "
        "compute a controller. Try a filter nearer the plant's poles, or weights nearer each other."
    )


def _region(problem: DesignProblem, spec: Requirements, solver: str, margin: float) -> DesignError:
    """Name the first part that is out of reach with the ones before it, and its best value."""
    filter_reach = reach(problem.plants.filter.ladder.poles)
    sdp = sdp_solvers(solver)

    def certified(gains: Iterable[Array], option: Requirements) -> bool:
        return any(certify(problem.plants, FilterFeedback(problem, K), option) for K in gains)

    def works(option: Requirements) -> bool:
        if (found := propose(problem, option, margin)) is None:
            return False
        gains = regional_gains(found, option, sdp)
        return certified([found.solution.K], option) or certified(gains, option)

    met = replace(spec, decay_rate=0, max_frequency=None, min_damping=0)
    easy = propose(problem, met, margin) if spec.max_frequency or spec.min_damping else None
    if easy and not certified(regional_gains(easy, met, sdp), met):
        return SolverError(
            f"solver {sdp[-1]!r} fails on this problem even without the pole region, so whether "
            "that is reachable is not known. Try another solver, or a filter nearer the plant's "
            "poles."
        )
    stated = list(spec.region)
    for name in stated:
        wanted = getattr(spec, name)
        if name == stated[-1] or not works(replace(met, **{name: wanted})):
            break
        met = replace(met, **{name: wanted})

    def reaches(value: float) -> bool:
        return works(replace(met, **{name: value}))  # type: ignore[arg-type]

    outward = 4.0 if name == "max_frequency" else 0.25
    others = [f"{other}={value:g}" for other, value in met.region.items()]
    text = f"{name}={wanted:g} is out of reach" + (
        f" with {' and '.join(others)}" if others else ""
    )
    start = next((v for v in wanted * outward ** np.arange(1, 7) if reaches(v)), None)
    if start is not None:
        best = bisect(reaches, start, start / outward, 1.1)
        best = min(best, filter_reach[name]) if outward < 1 else best
        text += f": the best reachable value is about {best * outward**0.02:.3g}"
    cure = ", or shrink the set with a stronger or longer experiment."
    cure = f". {MISFIT}" if misfit_is_cause(problem.plants, 0) else cure
    if name == "decay_rate":
        margin = riccati.best_margin(problem.shifted(wanted))
    return InfeasibleError(f"{text}. Relax it{cure}", margin if margin <= 1 else math.nan)

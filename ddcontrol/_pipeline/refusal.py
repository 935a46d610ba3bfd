"""Why there is no controller, and what to change."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from .._analysis.certificate import certify
from .._analysis.requirements import Requirements, reach
from .._base.arrays import Array
from .._base.errors import DesignError, ExcitationError, InfeasibleError, SolverError
from .._base.gains import bisect
from .._design import riccati
from .._design.feedback import FilterFeedback
from .._design.objectives import propose
from .._design.problem import DesignProblem
from .._design.solvers import regional_gains, sdp_solvers
from .._logs.checks import growth
from .._logs.log import Log
from .._sets.plant_set import PlantSet
from .candidates import Candidate

_WANTED = 8  # the margin that advice aims at, since the next log's will differ
_NO_ROOM = 1.01  # a best margin below which the gain would be all but infinite
_RUNAWAY = 4  # decades of growth that swamp the response to the inputs


def refuse(failures: Sequence[Candidate], spec: Requirements, solver: str) -> DesignError:
    """Return the error for candidates that all failed."""
    # Advise on the order that came nearest, among those that fit about as well as any.
    fair = [failures[0], *(c for c in failures[1:] if not c.plants.guarantee.widened)]
    candidate = max(
        fair, key=lambda c: riccati.best_margin(DesignProblem.of(c.plants, Requirements()))
    )
    error = _explain(candidate.plants, spec, solver, candidate.least_margin)
    return with_notes(error, [*candidate.warnings, *candidate.plants.warnings])


def blame_growth(error: DesignError, logs: Sequence[Log]) -> DesignError:
    """A numerical failure on a log that blows up is the log's fault, not the solver's."""
    decades = max(growth(data) for data in logs) / np.log(10)
    if not isinstance(error, SolverError) or decades < _RUNAWAY:
        return error
    return ExcitationError(
        f"the outputs grow by {decades:.0f} decades in the second half of the log alone, which "
        "swamps the response to the inputs. Keep an early part with between(), or close the loop."
    )


def with_notes(error: DesignError, notes: Sequence[str]) -> DesignError:
    """Return the error with a line added for each note."""
    error.args = ("\n".join([str(error), *notes]),)
    return error


def _explain(plants: PlantSet, spec: Requirements, solver: str, least: float) -> DesignError:
    """Return the error for the first requirement that cannot be met."""
    needed = (
        "must exceed 1"
        if least == 1
        else f"must exceed {least:g} with an order chosen from the log"
    )
    bare = DesignProblem.of(plants, Requirements())
    if (margin := riccati.best_margin(bare)) <= least:
        return InfeasibleError(
            "no controller can be certified for every plant in the set: the best reachable margin "
            f"is {margin:.3g}, and it {needed}. {_advice(bare, margin)}",
            margin,
        )
    for omega in spec.frequencies if spec.track else ():
        problem = DesignProblem.of(plants, Requirements(track=spec.track, frequencies=[omega]))
        if (tracking := riccati.best_margin(problem)) <= least:
            return InfeasibleError(
                f"cannot track {list(spec.track)} at {omega:g} rad/s: the set holds a plant with a "
                f"zero there (the best reachable margin is {tracking:.3g}, and {needed}). If "
                "the plant has that zero, no controller can do it. Otherwise excite it more at "
                f"that frequency: {_amount(plants, tracking)}",
                tracking,
            )
    problem = DesignProblem.of(plants, spec)
    if (margin := riccati.best_margin(problem)) <= max(least, _NO_ROOM):
        return InfeasibleError(
            f"the best reachable margin, {margin:.4g}, leaves no room for a controller. "
            f"{_amount(plants, margin)}",
            margin,
        )
    if not spec.region:
        return SolverError(
            f"a margin of {margin:.3g} seems reachable, but the problem is too badly conditioned "
            "to compute a controller. Try a filter nearer the plant's poles, or "
            "weights nearer each other."
        )
    return _region(problem, spec, solver, margin)


def _advice(problem: DesignProblem, margin: float) -> str:
    """Name the frequency and the input at which the best loop is least sure of the plant."""
    plants = problem.plants
    facts, structure = plants.facts, plants.structure
    guide = riccati.mildest(problem, problem.effort(0, 0), margin / 2, ratio=2)
    if margin < 1e-9 or guide is None:
        return (
            "The set holds a plant with an unstable mode that the inputs cannot move. Either the "
            "plant cannot be stabilized, or the order is too high, or the bound on the noise is "
            "far too large."
        )
    A = problem.A + problem.G @ guide.K
    poles = abs(np.linalg.eigvals(A))
    omega = np.geomspace(poles.min() / 3, min(poles.max(), 3 / facts.step / problem.speed), 60)
    pencils = 1j * omega[:, None, None] * np.eye(len(A)) - A
    directions, gains, _ = np.linalg.svd(np.linalg.solve(pencils, problem.B[None]), False)
    worst = int(gains[:, 0].argmax())
    weak = omega[gains[:, 0] > 0.7 * gains[worst, 0]] * problem.speed
    band = f"from {weak.min():.2g} to {weak.max():.2g} rad/s"
    if weak.min() == omega[0] * problem.speed:
        band = f"below {weak.max():.2g} rad/s"

    # The input whose own response at that frequency is the least known.
    s = np.array([1j * omega[worst] * problem.speed])
    signals = np.vstack([structure.response(plants.H, s)[0], np.eye(structure.ninputs)])
    z = signals[structure.signal] * structure.ladder.polynomials(s)[0, structure.tap, None]
    unknown = np.bincount(plants.source, np.linalg.norm(problem.states[:, : len(z)] @ z, axis=0))
    used = abs(guide.K @ directions[worst, :, 0]) * facts.input_size
    name = facts.input_names[int(np.argmax(unknown * used))]
    text = f"Input {name!r} lacks excitation, most of all {band}. {_amount(plants, margin)}"
    if margin < 1e-3 or plants.model().poles().real.max() > 0:
        text += " If that does not help, the plant itself may be one that cannot be stabilized."
    return text


def _amount(plants: PlantSet, margin: float) -> str:
    factor = _WANTED / margin
    stronger = f"Make the excitation about {_rounded(math.sqrt(factor))} times stronger"
    if plants.guarantee.coarse:
        return (
            "The allowance for interpolation outweighs the noise, and grows with the signals: "
            f"sample about {_rounded(factor**0.25)} times faster, or excite more frequencies."
        )
    if plants.guarantee.kind == "proof":
        return f"{stronger}, or tighten the bound on the noise."
    caveat = " That will not shrink the part of the set that is misfit." * plants.guarantee.widened
    return f"{stronger}, or the log about {_rounded(factor)} times longer.{caveat}"


def _rounded(value: float) -> str:
    return f"{float(f'{value:.2g}'):.12g}"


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
    if name == "decay_rate":
        margin = riccati.best_margin(problem.shifted(wanted))
    return InfeasibleError(
        f"{text}. Relax it, or shrink the set with a stronger or longer experiment.",
        margin if margin <= 1 else math.nan,
    )

"""Why there is no controller, and what to change."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from .._analysis.certificate import certify
from .._base.errors import DesignError, InfeasibleError, SolverError
from .._design import riccati
from .._design.problem import Problem
from .._design.synthesis import draft, regional_gains, sdp_solver
from ..consistency import ConsistencySet
from ..spec import REGION, Spec, reach

_WANTED = 8  # the margin that advice aims at, since the next log's will differ


def explain(plants: ConsistencySet, spec: Spec, solver: str, least: float) -> DesignError:
    """Return the error for the first requirement that cannot be met."""
    needed = (
        "must exceed 1"
        if least == 1
        else f"must exceed {least:g} with an order chosen from the log"
    )
    bare = Problem.of(plants, Spec())
    if (margin := riccati.best_margin(bare)) <= least:
        return InfeasibleError(
            "no controller can be certified for every plant in the set: the best reachable margin "
            f"is {margin:.3g}, and it {needed}. {_advice(bare, margin)}",
            margin,
        )
    for omega in spec.frequencies if spec.track else ():
        problem = Problem.of(plants, Spec(track=spec.track, frequencies=[omega]))
        if (tracking := riccati.best_margin(problem)) <= least:
            return InfeasibleError(
                f"cannot track {list(spec.track)} at {omega:g} rad/s: the set holds a plant with a "
                f"zero there (the best reachable margin is {tracking:.3g}, and {needed}). If "
                "the plant has that zero, no controller can do it. Otherwise excite it more at "
                f"that frequency: {_amount(plants, tracking)}",
                tracking,
            )
    problem = Problem.of(plants, spec)
    if (margin := riccati.best_margin(problem)) <= max(least, 1.01):
        return InfeasibleError(
            f"the best reachable margin, {margin:.4g}, leaves no room for a controller. "
            f"{_amount(plants, margin)}",
            margin,
        )
    if not any(getattr(spec, name) for name in REGION):
        return SolverError(
            f"a margin of {margin:.3g} seems reachable, but the problem is too badly conditioned "
            "to compute a controller. Try a filter nearer the plant's poles, or "
            "weights nearer each other."
        )
    return _region(problem, spec, solver, margin)


def _advice(problem: Problem, margin: float) -> str:
    """Name the frequency and the input at which the best loop is least sure of the plant."""
    plants = problem.plants
    grounds, structure = plants._grounds, plants._structure
    guide = riccati.mildest(problem, problem.effort(0, 0), margin / 2, ratio=2)
    if margin < 1e-9 or guide is None:
        return (
            "The set holds a plant with an unstable mode that the inputs cannot move. Either the "
            "plant cannot be stabilized, or the order is too high, or the bound on the noise is "
            "far too large."
        )
    A = problem.A + problem.G @ guide.K
    poles = abs(np.linalg.eigvals(A))
    omega = np.geomspace(poles.min() / 3, min(poles.max(), 3 / grounds.step / problem.speed), 60)
    pencils = 1j * omega[:, None, None] * np.eye(len(A)) - A
    directions, gains, _ = np.linalg.svd(np.linalg.solve(pencils, problem.B[None]), False)
    worst = int(gains[:, 0].argmax())
    weak = omega[gains[:, 0] > 0.7 * gains[worst, 0]] * problem.speed
    band = f"from {weak.min():.2g} to {weak.max():.2g} rad/s"
    if weak.min() == omega[0] * problem.speed:
        band = f"below {weak.max():.2g} rad/s"

    # The input whose own response at that frequency is the least known.
    s = np.array([1j * omega[worst] * problem.speed])
    signals = np.vstack([structure.response(plants._H, s)[0], np.eye(structure.ninputs)])
    z = signals[structure.signal] * structure.ladder.polynomials(s)[0, structure.tap, None]
    unknown = np.linalg.norm(problem.states @ z, axis=0)
    used = abs(guide.K @ directions[worst, :, 0]) * grounds.input_size
    name = grounds.input_names[int(np.argmax(unknown * used))]
    text = f"Input {name!r} lacks excitation, most of all {band}. {_amount(plants, margin)}"
    if margin < 1e-3 or plants.model().poles().real.max() > 0:
        text += " If that does not help, the plant itself may be one that cannot be stabilized."
    return text


def _amount(plants: ConsistencySet, margin: float) -> str:
    factor = _WANTED / margin
    stronger = f"Make the excitation about {_rounded(math.sqrt(factor))} times stronger"
    misfit = plants._grounds.misfit
    if plants._grounds.coarse:
        return (
            "The allowance for interpolation outweighs the noise, and grows with the signals: "
            f"sample about {_rounded(factor**0.25)} times faster, or excite more frequencies."
        )
    if plants._grounds.confidence is None:
        return f"{stronger}, or tighten the bound on the noise."
    caveat = " That will not shrink the part of the set that is misfit." * bool(
        misfit and misfit.size
    )
    return f"{stronger}, or the log about {_rounded(factor)} times longer.{caveat}"


def _rounded(value: float) -> str:
    return f"{float(f'{value:.2g}'):.12g}"


def _region(problem: Problem, spec: Spec, solver: str, margin: float) -> DesignError:
    """Name the first part that is out of reach with the ones before it, and its best value."""
    filter_reach = reach(problem.plants.filter._ladder.poles)
    sdp = sdp_solver("auto" if solver == "riccati" else solver)

    def works(option: Spec) -> bool:
        if (found := draft(problem, option, margin)) is None:
            return False
        if certify(problem, found.solution.K, option):
            return True
        return any(certify(problem, K, option) for K, _ in regional_gains(found, option, sdp))

    met = replace(spec, decay_rate=0, max_frequency=None, min_damping=0)
    easy = draft(problem, met, margin) if spec.max_frequency or spec.min_damping else None
    if easy and not any(certify(problem, K, met) for K, _ in regional_gains(easy, met, sdp)):
        return SolverError(
            f"solver {sdp!r} fails on this problem even without the pole region, so whether that "
            "is reachable is not known. Try another solver, or a filter nearer the plant's poles."
        )
    stated = [name for name in REGION if getattr(spec, name)]
    for name in stated:
        wanted = getattr(spec, name)
        if name == stated[-1] or not works(replace(met, **{name: wanted})):
            break
        met = replace(met, **{name: wanted})

    def reaches(value: float) -> bool:
        return works(replace(met, **{name: value}))  # type: ignore[arg-type]

    outward = 4.0 if name == "max_frequency" else 0.25
    others = [f"{other}={getattr(met, other):g}" for other in REGION if getattr(met, other)]
    text = f"{name}={wanted:g} is out of reach" + (
        f" with {' and '.join(others)}" if others else ""
    )
    start = next((v for v in wanted * outward ** np.arange(1, 7) if reaches(v)), None)
    if start is not None:
        best = riccati.bisect(reaches, start, start / outward, 1.1)
        best = min(best, filter_reach[name]) if outward < 1 else best
        text += f": the best reachable value is about {best * outward**0.02:.3g}"
    if name == "decay_rate":
        margin = riccati.best_margin(problem.shifted(wanted))
    return InfeasibleError(
        f"{text}. Relax it, or shrink the set with a stronger or longer experiment.",
        margin if margin <= 1 else math.nan,
    )

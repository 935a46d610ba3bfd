"""Which of the certified gains to return, and by which route."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._arrays import Array
from ..consistency import ConsistencySet
from ..errors import SolverError
from ..spec import Spec
from . import lmi, riccati
from .certificate import Certificate, certify, cost_bound, region_margins
from .loop import Loop, peak
from .problem import Cost, Problem

PICOS_STATES = 16  # "auto" leaves PICOS above this, where it takes about a second
MAX_SDP_STATES = 60
_STURDY = 0.8  # a disk margin that is enough: gain ×0.43 to ×2.3, or ±44°
_SPARE = 25  # more margin than this is not worth any effort
_OUTPUTS = 0.3  # the weight on the outputs, when feedback is needed and no cost is stated


@dataclass(frozen=True)
class Draft:
    """A gain from the Riccati route. It meets the decay rate, but maybe not the rest of a region."""

    problem: Problem
    posed: Problem  # shifted, if the decay rate needs it
    cost: Cost
    solution: riccati.Solution
    best_margin: float


@dataclass(frozen=True)
class Design:
    """A verified gain."""

    problem: Problem
    K: Array
    certificate: Certificate
    best_margin: float
    cost_bound: float | None
    route: str


def choose(sets: Sequence[ConsistencySet], spec: Spec, solver: str, least: float) -> Design | None:
    """Design for the first of several sets, which differ in filter, unless a later is sturdier.

    Return None if no controller meets the specification, or if the best margin is below `least`.
    """
    drafts: list[tuple[float, Draft]] = []
    for plants in sets:
        if found := draft(Problem.of(plants, spec), spec, least):
            margin = Loop(found.problem, found.solution.K).disk_margin if len(sets) > 1 else 1
            drafts.append((min(margin, _STURDY) / 1.1 ** len(drafts), found))
        # The set of plants is the same for every filter, and so is its best margin.
        if not drafts or drafts[-1][0] >= _STURDY:
            break
    for _, found in sorted(drafts, key=lambda pair: -pair[0]):
        if design := finish(found, spec, solver):
            return design
    return None


def sdp_solver(solver: str) -> str:
    """Resolve "auto"."""
    return solver if solver != "auto" else "mosek" if lmi.mosek_is_licensed() else "cvxopt"


def draft(problem: Problem, spec: Spec, least: float = 1) -> Draft | None:
    """Return the mild gain, or the cheapest if a cost is stated; None if there is no gain."""
    best = riccati.best_margin(problem)
    if best <= least:
        return None
    shifts = [1.001 * spec.decay_rate] if not spec._has_cost else {0, 1.001 * spec.decay_rate}
    for shift in sorted(shifts):
        posed = problem.shifted(shift)
        reachable = riccati.best_margin(posed) if shift else best
        if reachable <= 1 or (found := _solution(problem, posed, spec, reachable)) is None:
            return None
        if min(region_margins(problem, found[1].K, Spec(spec.decay_rate)).values(), default=2) > 1:
            break
    return Draft(problem, posed, *found, best)


def finish(draft: Draft, spec: Spec, solver: str) -> Design | None:
    """Solve by the chosen route and verify; None if the pole region is out of reach."""
    problem = draft.problem
    inside = min(region_margins(problem, draft.solution.K, spec).values(), default=2) > 1
    sdp = sdp_solver(solver)
    if sdp == "riccati" and not inside:
        raise SolverError(
            "the Riccati route cannot impose max_frequency or min_damping, and its gain does not "
            "happen to meet them. Use solver='auto'."
        )
    if len(problem.A) > MAX_SDP_STATES and (solver not in ("auto", "riccati") or not inside):
        raise SolverError(
            f"the design has {len(problem.A)} states, and the limit for an SDP solver is "
            f"{MAX_SDP_STATES}. Use solver='riccati', without max_frequency and min_damping."
        )
    gains = _gains(draft, spec, solver, sdp) if inside else regional_gains(draft, spec, sdp)
    for K, route in gains:
        if certificate := certify(problem, K, spec):
            bound = cost_bound(problem, K, problem.stated_cost(spec, 0)) if spec._has_cost else None
            if bound != math.inf:
                best = max(draft.best_margin, certificate.margin)
                return Design(problem, K, certificate, best, bound, route)
    if not inside:
        return None
    raise SolverError(
        f"the answer of solver {solver!r} failed verification, although a margin of "
        f"{draft.best_margin:.3g} seems reachable. The problem is badly conditioned: try "
        f"{'a filter nearer the poles of the plant' if solver in ('auto', 'riccati') else 'solver=' + repr('auto')}."
    )


def regional_gains(draft: Draft, spec: Spec, sdp: str) -> Iterator[tuple[Array, str]]:
    """Yield the gains of the LMIs with a pole region, each solve scaled by the one before."""
    problem, guide = draft.problem, draft.solution
    for level in sorted({min(guide.level, 4), min(guide.level, 1.01)}, reverse=True):
        X = lmi.first_guess(problem, draft.cost, guide)
        for _ in range(3):
            try:
                K, X = lmi.regional_gain(problem, draft.cost, spec, level, X, sdp)
            except (SolverError, np.linalg.LinAlgError):
                break
            yield K, f"PICOS with {sdp}"
            if np.linalg.eigvalsh(X)[0] <= 0:
                break


def _gains(draft: Draft, spec: Spec, solver: str, sdp: str) -> Iterator[tuple[Array, str]]:
    guide, reason = draft.solution, ""
    if solver == "auto" and len(guide.X) > PICOS_STATES:
        reason = ", since PICOS would be slow at this size"
    elif solver != "riccati":
        reason = f", after PICOS with {sdp} failed"
        try:
            K = lmi.robust_gain(draft.posed, draft.cost, guide, sdp)
            # An answer far from the optimum may be valid, but it is not the design asked for.
            if solver != "auto" or abs(K - guide.K).max() <= 0.01 * abs(guide.K).max():
                yield K, f"PICOS with {sdp}"
        except (SolverError, np.linalg.LinAlgError) as error:
            if solver != "auto":
                raise SolverError(f"{error}. Try solver='auto' or 'riccati'.") from error
    if solver in ("auto", "riccati"):
        yield guide.K, "Riccati" + reason


def _solution(
    problem: Problem, posed: Problem, spec: Spec, best: float
) -> tuple[Cost, riccati.Solution] | None:
    level = min(math.sqrt(best), 1.001 if spec._has_cost else _SPARE)
    # A plant that is certified as it is gets no more feedback than that margin takes.
    idle = np.zeros(problem.G.shape[::-1])
    size = len(problem.C)
    plant = replace(
        posed, A=posed.A[:size, :size], G=posed.G[:size], B=posed.B[:size], C=np.eye(size)
    )
    settled = region_margins(plant, idle[:, :size], Spec(1e-300))["decay_rate"] > 1

    def cost_at(tracking: float) -> Cost:
        if spec._has_cost:
            return problem.stated_cost(spec, tracking)
        return problem.effort(0 if settled else _OUTPUTS, tracking)

    for attempt in level, level**0.1:
        cost = cost_at(
            _tracking_weight(problem, posed, spec, attempt, cost_at) if spec.track else 0
        )
        if solution := (riccati.cheapest if spec._has_cost else riccati.mildest)(
            posed, cost, attempt
        ):
            return cost, solution
    return None


def _tracking_weight(
    problem: Problem, posed: Problem, spec: Spec, level: float, cost_at: Callable[[float], Cost]
) -> float:
    """Return the fastest tracking that leaves the loop well damped and within the log's band."""
    plants = problem.plants
    poles = abs(plants._structure.ladder.poles) / problem.speed
    tracked = list(spec._tracked(plants._grounds.output_names, problem.G.shape[1]))
    weights = np.geomspace(poles.min() / 30, 3 * poles.max(), 24)
    table = np.full((len(weights), 3), np.inf)
    for row, weight in zip(table, weights, strict=True):
        if solution := riccati.mildest(posed, cost_at(weight), level, ratio=2):
            loop = Loop(problem, solution.K)
            S = loop.at_output[:, tracked][..., tracked]
            row[:] = peak(S), peak(np.eye(len(tracked)) - S), loop.bandwidth
    allowed = np.maximum(
        table.min(axis=0) * [1.15, 1.05, 1.05], [1.4, 1.05, plants._grounds.band[1] / 2]
    )
    excess = np.maximum(np.nan_to_num(table / allowed, nan=np.inf).max(axis=1), 1)
    return float(weights[len(weights) - 1 - np.argmin(excess[::-1])])

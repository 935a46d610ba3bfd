"""Which of the certified gains to return, and by which route."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._analysis.certificate import Certificate, certify, cost_bound, region_margins
from .._analysis.loop import Loop, closed_poles, controller_matrices, peak
from .._base.arrays import Array
from .._base.errors import SolverError
from ..consistency import ConsistencySet
from ..gain import peak_gain
from ..spec import Spec
from . import lmi, riccati
from .problem import Cost, Problem

PICOS_STATES = 16  # "auto" leaves PICOS above this, where it takes about a second
MAX_SDP_STATES = 60
_STURDY = 0.8  # a disk margin that is enough: gain ×0.43 to ×2.3, or ±44°
_SPARE = 25  # more margin than this is not worth any effort
_OUTPUTS = 0.3  # their weight against the inputs', if feedback is needed and no cost is stated
_OUTPUT_WEIGHTS = None, 3, 0.03, 30  # to try in turn, until the loop is sturdy
_SEARCHED_STATES = 30  # above this the first design stands


@dataclass(frozen=True)
class Draft:
    """A gain from the Riccati route. It meets the decay rate, but maybe not a whole region."""

    problem: Problem
    posed: Problem  # shifted, if the decay rate needs it
    cost: Cost
    solution: riccati.Solution


@dataclass(frozen=True)
class Design:
    """A verified gain."""

    problem: Problem
    K: Array
    certificate: Certificate
    cost_bound: float | None
    route: str

    @cached_property
    def loop(self) -> Loop:
        return Loop(self.problem, self.K)

    @cached_property
    def best_margin(self) -> float:
        return max(riccati.best_margin(self.problem), self.certificate.margin)


def designs(
    sets: Iterable[ConsistencySet], spec: Spec, solver: str, least: float
) -> Iterator[Design]:
    """Yield verified designs for a set under each of several filters, the preferred one first.

    There are none if the specification is out of reach, or the best margin is below `least`.
    """
    drafts: list[tuple[float, Draft]] = []
    for found in _drafts(sets, spec, least):
        if len(found.problem.A) > _SEARCHED_STATES:
            drafts.append((0, found))
            break
        loop = Loop(found.problem, found.solution.K)
        # Twice the disk margin is worth eight times the noise at the input, and no more.
        noise = peak(loop.at_input @ loop.controller) + 0.1
        merit = min(loop.disk_margin, _STURDY) / noise ** (1 / 3)
        supported = loop.bandwidth <= found.problem.plants._grounds.band[1]
        drafts.append((merit if supported else 1e-6 / loop.bandwidth, found))
        if loop.disk_margin >= _STURDY:
            break
    if not drafts:
        return
    best, mildest = max(drafts, key=lambda pair: pair[0])[1], drafts[0][1]
    if best is not mildest:
        with contextlib.suppress(SolverError):
            if design := finish(best, spec, solver):
                yield design
    if design := finish(mildest, spec, solver):
        yield design


def _drafts(sets: Iterable[ConsistencySet], spec: Spec, least: float) -> Iterator[Draft]:
    for plants in sets:
        problem = Problem.of(plants, spec)
        best = _rough_margin(problem)
        for outputs in [None] if spec._has_cost else _OUTPUT_WEIGHTS[: 2 if spec.track else None]:
            # Every filter has the same set of plants, so none can do what one cannot.
            if best <= least or (found := draft(problem, spec, best, outputs)) is None:
                return
            yield found


def _rough_margin(problem: Problem) -> float:
    """Return the best margin, as far as a design depends on it: it aims at the square root."""
    return riccati.best_margin(problem, 1, _SPARE**2, ratio=1.5)


def sdp_solver(solver: str) -> str:
    """Resolve "auto"."""
    return solver if solver != "auto" else "mosek" if lmi.mosek_is_licensed() else "cvxopt"


def draft(problem: Problem, spec: Spec, best: float, outputs: float | None = None) -> Draft | None:
    """Return the mild gain, or the cheapest if a cost is stated; None if there is no gain.

    `best` is the problem's best margin, and `outputs` a weight on them in place of the default.
    """
    shifts = [1.001 * spec.decay_rate] if not spec._has_cost else {0, 1.001 * spec.decay_rate}
    for shift in sorted(shifts):
        posed = problem.shifted(shift)
        reachable = _rough_margin(posed) if shift else best
        if reachable <= 1 or (found := _solution(problem, posed, spec, reachable, outputs)) is None:
            return None
        if min(region_margins(problem, found[1].K, Spec(spec.decay_rate)).values(), default=2) > 1:
            return Draft(problem, posed, *found)
    return None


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
        if (certificate := certify(problem, K, spec)) and _survives_rounding(problem, K, spec):
            bound = cost_bound(problem, K, problem.stated_cost(spec, 0)) if spec._has_cost else None
            if bound != math.inf:
                return Design(problem, K, certificate, bound, route)
    if not inside:
        return None
    hint = "a filter nearer the plant's poles" if solver in ("auto", "riccati") else "solver='auto'"
    raise SolverError(
        f"the answer of solver {solver!r} failed verification, although a margin of "
        f"{riccati.best_margin(problem):.3g} seems reachable. The problem is badly conditioned: "
        f"try {hint}."
    )


def _survives_rounding(problem: Problem, K: Array, spec: Spec) -> bool:
    """Check the very matrices that the user gets, in the filter's coordinates, on the centre."""
    plants = problem.plants
    poles = closed_poles(plants._structure.realize(plants._H), controller_matrices(problem, K))
    if not plants._structure.uniform:
        return bool(poles.real.max() < 0)
    slowest = max(Loop(problem, K).poles.real.max(), plants.filter._ladder.poles.real.max())
    return bool(poles.real.max() < slowest / 2 and not spec._violations(poles, slack=1e-3))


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
                cause = (
                    error if isinstance(error, SolverError) else f"solver {sdp!r} gave a singular P"
                )
                raise SolverError(f"{cause}. Try solver='auto' or 'riccati'.") from error
    if solver in ("auto", "riccati"):
        yield guide.K, "Riccati" + reason


def _solution(
    problem: Problem, posed: Problem, spec: Spec, best: float, outputs: float | None
) -> tuple[Cost, riccati.Solution] | None:
    level = min(math.sqrt(best), 1.001 if spec._has_cost else _SPARE)
    if outputs is None:
        # A plant that is certified as it is gets no more feedback than the margin takes.
        size = len(problem.C)
        settled = peak_gain(posed.A[:size, :size], posed.B[:size], np.eye(size)) < 1
        outputs = 0 if settled else _OUTPUTS

    def cost_at(tracking: float) -> Cost:
        if spec._has_cost:
            return problem.stated_cost(spec, tracking)
        return problem.effort(outputs, tracking)

    solve = riccati.cheapest if spec._has_cost else riccati.mildest
    for attempt in level, level**0.1:
        tracking = _tracking_weight(problem, posed, spec, attempt, cost_at) if spec.track else 0
        if solution := solve(posed, cost_at(tracking), attempt):
            return cost_at(tracking), solution
    return None


def _tracking_weight(
    problem: Problem, posed: Problem, spec: Spec, level: float, cost_at: Callable[[float], Cost]
) -> float:
    """Return the fastest tracking that leaves the loop well damped and within the log's band."""
    plants = problem.plants
    poles = abs(plants._structure.ladder.poles) / problem.speed
    tracked = list(spec._tracked(plants._grounds.output_names, problem.G.shape[1]))
    weights = np.geomspace(poles.min() / 30, 3 * poles.max(), 20)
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

"""The routes from a proposal to a gain, in the order in which to try them."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator

import numpy as np

from .._analysis.requirements import Requirements
from .._base.arrays import Array
from .._base.errors import SolverError
from . import lmi
from .objectives import Proposal

PICOS_STATES = 16  # "auto" leaves PICOS above this, where it takes about a second
MAX_SDP_STATES = 60  # an SDP's time grows with the sixth power of this
_NEAR = 0.01  # an answer further from the optimum may be valid, but is not the design asked for
_REGION_MARGINS = 4, 1.01  # to aim at in a pole region: a comfortable one, then any
_RESCALINGS = 3  # of the LMIs with a region; their first scale is only a guess


def routes(
    proposal: Proposal, spec: Requirements, solver: str, in_region: bool
) -> list[tuple[str, Iterable[Array]]]:
    """Return each route's name and its gains, which are only computed when they are asked for."""
    states, riccati = len(proposal.problem.A), [proposal.solution.K]
    sdps = [] if solver == "riccati" else sdp_solvers(solver)
    if solver == "riccati" and not in_region:
        raise SolverError(
            "the Riccati route cannot impose max_frequency or min_damping, and its gain does not "
            "happen to meet them. Use solver='auto'."
        )
    if states > MAX_SDP_STATES and (solver not in ("auto", "riccati") or not in_region):
        raise SolverError(
            f"the design has {states} states, and the limit for an SDP solver is "
            f"{MAX_SDP_STATES}. Use solver='riccati', without max_frequency and min_damping."
        )
    if not in_region:
        return [(f"PICOS with {sdp}", regional_gains(proposal, spec, [sdp])) for sdp in sdps]
    if solver == "riccati":
        return [("Riccati", riccati)]
    if solver != "auto":
        return [(f"PICOS with {solver}", _lmi_gains(proposal, solver, insist=True))]
    if states > PICOS_STATES:
        return [("Riccati, since PICOS would be slow at this size", riccati)]
    return [
        *((f"PICOS with {sdp}", _lmi_gains(proposal, sdp, insist=False)) for sdp in sdps),
        (f"Riccati, after PICOS with {' and '.join(sdps)} failed", riccati),
    ]


def sdp_solvers(solver: str) -> list[str]:
    """Return the solvers to try in turn: the one named, or else the usable ones."""
    if solver not in ("auto", "riccati"):
        return [solver]
    return ["mosek", "cvxopt"] if lmi.mosek_is_licensed() else ["cvxopt"]


def regional_gains(proposal: Proposal, spec: Requirements, sdps: list[str]) -> Iterator[Array]:
    """Yield the gains of the LMIs with a pole region, each solve scaled by the one before."""
    problem, guide = proposal.problem, proposal.solution
    levels = sorted({min(guide.level, aim) for aim in _REGION_MARGINS}, reverse=True)
    for sdp, level in itertools.product(sdps, levels):
        X = lmi.first_guess(problem, proposal.cost, guide)
        for _ in range(_RESCALINGS):
            try:
                K, X = lmi.regional_gain(problem, proposal.cost, spec, level, X, sdp)
            except (SolverError, np.linalg.LinAlgError):
                break
            yield K
            if np.linalg.eigvalsh(X)[0] <= 0:
                break


def _lmi_gains(proposal: Proposal, sdp: str, insist: bool) -> Iterator[Array]:
    """Yield the gain of the paper's LMI. A failure is an error only for a named solver."""
    guide = proposal.solution
    try:
        K = lmi.robust_gain(proposal.posed, proposal.cost, guide, sdp)
    except (SolverError, np.linalg.LinAlgError) as error:
        if not insist:
            return
        cause = error if isinstance(error, SolverError) else f"solver {sdp!r} gave a singular P"
        raise SolverError(f"{cause}. Try solver='auto' or 'riccati'.") from error
    if insist or abs(K - guide.K).max() <= _NEAR * abs(guide.K).max():
        yield K

"""The design as linear matrix inequalities, solved through PICOS."""

from __future__ import annotations

import contextlib
import math
import threading
from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np
from scipy.linalg import solve_continuous_lyapunov

from .._analysis.requirements import Requirements
from .._base.arrays import Array, symmetric
from .._base.errors import SolverError
from .._base.process import muted
from . import riccati
from .problem import Cost, DesignProblem

_ITERATIONS = 60  # a solver that needs more has stalled
_SDP_SOLVERS = ("cvxopt", "mosek", "mskfsn", "qics", "smcp")
_PICOS = threading.RLock()


def require_solver(name: str) -> None:
    """Refuse a solver that PICOS cannot use here."""
    import picos

    usable = [s for s in picos.available_solvers() if s in _SDP_SOLVERS]
    unlicensed = [s for s in usable if s in ("mosek", "mskfsn") and not mosek_is_licensed()]
    if name not in usable or name in unlicensed:
        cause = "has no licence" if name in unlicensed else "is not an installed SDP solver"
        options = ["auto", "riccati", *(s for s in usable if s not in unlicensed)]
        raise SolverError(f"solver {name!r} {cause}. Use one of {', '.join(map(repr, options))}.")


@cache
def mosek_is_licensed() -> bool:
    """PICOS takes MOSEK whenever it imports, so ask MOSEK itself, for all that an SDP needs."""
    try:
        import mosek

        with mosek.Env() as environment:
            for feature in mosek.feature.pts, mosek.feature.pton:
                environment.checkoutlicense(feature)
    except Exception:
        return False
    return True


@contextlib.contextmanager
def _alone() -> Iterator[None]:
    """Let one thread at a time use PICOS, which overwrites CVXOPT's options; then put them back."""
    from cvxopt.solvers import options

    with _PICOS:
        saved = dict(options)
        try:
            yield
        finally:
            options.clear()
            options.update(saved)


@_alone()
def robust_gain(problem: DesignProblem, cost: Cost, guide: riccati.Solution, solver: str) -> Array:
    """Return the gain from the largest P that satisfies the paper's LMI with a cost added.

    Q = KP is eliminated, its best value being known. The states are scaled so that the Riccati
    solution is P = I, and the inequality so that its terms there are of size one.
    """
    import picos

    terms = riccati.weighted(problem, cost, guide.level, guide.multiplier)
    assert terms is not None
    A, BBt, Q = terms
    gain = np.linalg.solve(cost.F.T @ cost.F, problem.G.T)
    T, back = _coordinates(guide.X)
    A, BBt, GGt = T @ A @ back, T @ BBt @ T.T, T @ problem.G @ gain @ T.T
    C = _coordinates(Q)[0] @ back
    E = _coordinates(BBt + GGt + C.T @ C)[1].T

    sdp, P = picos.Problem(), picos.SymmetricVariable("P", len(A))
    drift, seen = _constant(E @ A) * P * _constant(E.T), _constant(C) * P * _constant(E.T)
    corner = drift + drift.T + _constant(symmetric(E @ (BBt - GGt) @ E.T))
    sdp += picos.block([[corner, seen.T], [seen, -picos.I(len(A))]]) << 0
    sdp.maximize = picos.trace(P)
    _solve(sdp, solver)
    return -gain @ T.T @ np.linalg.solve(P.np2d, T)


@_alone()
def regional_gain(
    problem: DesignProblem, cost: Cost, spec: Requirements, level: float, X: Array, solver: str
) -> tuple[Array, Array]:
    """Return the gain with the least bound on the cost whose P also proves the region, and P⁻¹.

    `X` is a guess of P⁻¹, which sets the scale. Each inequality has its own multiplier.
    """
    import picos

    T, back = _coordinates(X)
    A, G, B = (_constant(M) for M in (T @ problem.A @ back, T @ problem.G, T @ problem.B))
    C = problem.C @ back
    size = np.linalg.norm(C, 2)
    C, B = _constant(C / size), B * (size * math.sqrt(level))
    n, m = G.shape
    sdp = picos.Problem()
    P, Y = picos.SymmetricVariable("P", n), picos.RealVariable("Y", (m, n))
    epsilon = picos.RealVariable("epsilon", 4, lower=0)
    M, spread, seen = A * P + G * Y, B * B.T, C * P

    def robustly(k: int, form: Any, BBt: Any, rows: Any) -> Any:
        multiplier = -epsilon[k] * picos.I(rows.shape[0])
        return picos.block([[form + epsilon[k] * BBt, rows.T], [rows, multiplier]]) << 0

    # The cost's rows are appended to the state's, with d entering both.
    rows = _constant(cost.C @ back) * P // (_constant(cost.F) * Y)
    direct = np.pad(cost.D * size * math.sqrt(level), [(0, m), (0, 0)])
    entry, count = B // _constant(direct), rows.shape[0]
    form = picos.block([[M + M.T, rows.T], [rows, -picos.I(count)]])
    sdp += robustly(0, form, entry * entry.T, seen & picos.O(seen.shape[0], count))

    # The region is tightened a little, so that the solver's tolerance cannot leave it.
    if spec.decay_rate:
        sdp += robustly(1, M + M.T + 2.002 * spec.decay_rate / problem.speed * P, spread, seen)
    zero, blank = picos.O(n, n), picos.O(*seen.shape)
    if spec.max_frequency:
        radius = 0.999 * spec.max_frequency / problem.speed
        form = picos.block([[-radius * P, M], [M.T, -radius * P]])
        sdp += robustly(2, form, picos.block([[spread, zero], [zero, zero]]), blank & seen)
    if spec.min_damping:
        cosine = spec.min_damping + 1e-3 * (1 - spec.min_damping)
        even, odd = math.sqrt(1 - cosine**2) * (M + M.T), cosine * (M - M.T)
        both = picos.block([[spread, zero], [zero, spread]])
        twice = picos.block([[seen, blank], [blank, seen]])
        sdp += robustly(3, picos.block([[even, odd], [odd.T, even]]), both, twice)
    sdp += epsilon <= 1e6

    start = T @ cost.start
    start, bound = _constant(start / np.linalg.norm(start)), picos.SymmetricVariable("bound", m)
    sdp += picos.block([[bound, start.T], [start, P]]) >> 0
    sdp.minimize = picos.trace(bound)
    _solve(sdp, solver)
    inverse = np.linalg.inv(P.np2d)
    return Y.np2d @ inverse @ T, symmetric(T.T @ inverse @ T)


def first_guess(problem: DesignProblem, cost: Cost, guide: riccati.Solution) -> Array:
    """Return an X for `regional_gain`: the inverse covariance of a related loop's states."""
    inputs = [M / np.linalg.norm(M) for M in (problem.G, problem.B, np.eye(len(problem.A)) * 1e-6)]
    noise = inputs[0] @ inputs[0].T + inputs[1] @ inputs[1].T + 1e-6 * inputs[2]
    covariance = symmetric(solve_continuous_lyapunov(problem.A + problem.G @ guide.K, -noise))
    inverse = _coordinates(covariance)[1]
    X = inverse @ inverse.T
    size = max(
        riccati.total(cost, guide.X),
        np.linalg.norm(cost.F) ** 2 * np.linalg.norm(cost.start) ** 2 * 0.1,
    )
    return X * size / riccati.total(cost, X) + guide.X


def _coordinates(X: Array) -> tuple[Array, Array]:
    """Return T with TᵀT = X, and its inverse; X's smallest eigenvalues are raised if need be."""
    values, vectors = np.linalg.eigh(symmetric(X))
    scale = np.sqrt(np.maximum(values, 1e-14 * values[-1] + 1e-200))
    return scale[:, None] * vectors.T, vectors / scale


def _constant(M: Array) -> Any:
    import picos

    return picos.Constant(np.ascontiguousarray(M))


def _solve(sdp: Any, solver: str) -> None:
    """Solve, and keep whatever point comes back: the certificate is the judge of it."""
    options = {"max_iterations": _ITERATIONS, "verbosity": -1, "license_warnings": False}
    kkt = {"cvxopt_kktsolver": "chol"} if solver == "cvxopt" else {}
    try:
        with muted():
            solution = sdp.solve(solver=solver, primals=None, duals=False, **options, **kkt)
        values = [x.np2d if x.valued else None for x in sdp.variables.values()]
    except Exception as error:
        raise SolverError(f"solver {solver!r} failed ({type(error).__name__}: {error})") from error
    if any(value is None or not np.isfinite(np.array(value)).all() for value in values):
        status = getattr(solution, "problemStatus", "unknown")
        raise SolverError(f"solver {solver!r} stopped without an answer (status: {status})")

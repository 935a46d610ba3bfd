"""The least-squares problem of a list of logs, kept as a triangular factor."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.linalg.lapack import dtrtri

from .._base.arrays import Array, triangular
from .._base.errors import DataError, ExcitationError
from .._logs.log import Log, coarsest_step
from .._logs.shift import exact, kink_errors
from .._models.ladder import Ladder, Structure
from .filtering import rounding, tap_means

_SPAN = 30  # how far past the filter's poles an equation's gain is flat


@dataclass(frozen=True)
class Regression:
    """The regression of η on [χ; z], with offsets and the later logs' χ eliminated.

    Attributes
    ----------
    factor : (n + μ + p, n + μ + p) ndarray
        The upper triangular R with RᵀR = ∫[χ; z; η][χ; z; η]ᵀ.
    center : (p, n + μ) ndarray
    interpolation : (p,) ndarray
        An estimate, with a factor of two to spare, of the L2 norm that joining the samples by
        straight lines and rounding add to each entry of d.
    curvature : float
        How fast that estimate grows with the distance from the centre, in units of that distance.
        From 1 on, plants far from the centre may fit the log as well as it does.
    input_size, output_size : (m,) and (p,) ndarray
        Root mean squares.
    """

    structure: Structure
    factor: Array
    center: Array
    interpolation: Array
    curvature: float
    input_size: Array
    output_size: Array

    @property
    def weight(self) -> Array:
        """The triangular factor of Z."""
        p = self.structure.noutputs
        return self.factor[:-p, :-p]

    def residual(self, Theta: Array | None = None) -> Array:
        """Return the (p, p) energy of η − Θ[χ; z], by default at the centre."""
        p = self.structure.noutputs
        error = self.factor[-p:, -p:]
        if Theta is not None:
            error = self.factor @ np.vstack([-Theta.T, np.eye(p)])
        return error.T @ error


def regress(logs: Sequence[Log], structure: Structure, offset: bool) -> Regression:
    """Filter the logs and solve the regression, or say that they cannot determine it."""
    ladder, n, p = structure.ladder, structure.ladder.order, structure.noutputs
    steps = sum(len(data.time) - 1 for data in logs)
    if steps <= (unknowns := structure.size + (n + offset) * len(logs)):
        raise DataError(
            f"too few samples: order {n} has {unknowns} unknowns per output, and the log has "
            f"{steps + len(logs)} samples. Record at least ten times as many as there are unknowns."
        )
    factors, stacked, norms = _factor(logs, ladder, offset)
    chi, taps = stacked[:, :n], stacked[:, n:]
    picked = np.vstack([structure.regressors, structure.targets])
    factor = triangular(np.hstack([chi, taps @ picked.T]))
    relative = max(rounding(exact(data), ladder) for data in logs)

    if n > 1:
        _require_rich(stacked, norms, logs, n)
    R, cross = factor[n:-p, n:-p], factor[n:-p, -p:]
    _require_rank(R, structure.regressors @ norms, structure.signal, logs, n)
    H = solve_triangular(R, cross).T
    center = np.hstack([initial_condition(factor, H), H])

    equation = structure.equation(H)
    error = relative * abs(equation).reshape(p, -1) @ norms
    curved = [_interpolation(d, structure, R, center) for d, R in zip(logs, factors, strict=True)]
    error += 2 * np.linalg.norm(curved, axis=0)
    twice = np.kron(np.diag(np.arange(len(norms) // (n + 1)) >= p), ladder.rate @ ladder.rate)
    bent = solve_triangular(R, structure.regressors @ twice @ taps.T, trans="T")
    step = coarsest_step(logs)
    curvature = float(np.linalg.norm(bent, 2)) * step**2 / 12
    size = np.linalg.norm(taps[:, :: n + 1], axis=0) / math.sqrt(sum(d.duration for d in logs))
    return Regression(structure, factor, center, error, curvature, size[p:], size[:p])


def require_rich_inputs(logs: Sequence[Log], ladder: Ladder, offset: bool) -> None:
    """Refuse inputs that could not tell plants of the ladder's order apart."""
    _require_rich(*_factor(logs, ladder, offset)[1:], logs, ladder.order)


def initial_condition(factor: Array, H: Array) -> Array:
    """Return the least-squares coefficients H₀ of χ, given those of z."""
    p, size = H.shape
    n = len(factor) - p - size
    rest = factor[:n, -p:] - factor[:n, n:-p] @ H.T
    return np.linalg.lstsq(factor[:n, :n], rest, rcond=1e-13)[0].T


def triangular_factor(blocks: Iterable[Array]) -> Array:
    """Return R with RᵀR = Σ XXᵀ, as accurately as one QR factorization of all the blocks.

    A block that the factor so far makes well conditioned only costs two matrix products. Any other
    goes through Householder reflections.
    """
    R = inverse = gram = None
    for X in blocks:
        if inverse is not None:
            Y = inverse @ X
            if (total := gram + _gram(Y)).trace() < 1e6:
                gram = total
                continue
            R = cholesky(gram) @ R
        R = triangular(X.T if R is None else np.hstack([R.T, X]).T)
        inverse, singular = dtrtri(R)
        inverse = None if singular or abs(inverse).max() > 1e100 else inverse.T
        gram = np.eye(len(R))
    assert R is not None
    return cholesky(gram) @ R


def _gram(Y: Array) -> Array:
    """Return YYᵀ. For few rows, BLAS's general product is twice as fast as its symmetric one."""
    if len(Y) > 20:
        return Y @ Y.T
    gram = np.empty((len(Y), len(Y)))
    gram[1:] = Y[1:] @ Y.T
    gram[0] = np.append(Y[0] @ Y[0], gram[1:, 0])
    return gram


def _factor(logs: Sequence[Log], ladder: Ladder, offset: bool) -> tuple[list[Array], Array, Array]:
    """Return each log's factor, their stacked rows over [χ; taps], and the taps' norms."""
    n = ladder.order
    factors = [triangular_factor(tap_means(exact(data), ladder)) for data in logs]
    rows = [_eliminate(R, n, offset, keep_chi=i == 0) for i, R in enumerate(factors)]
    norms = np.sqrt(sum(np.sum(R[:, n + 1 :] ** 2, axis=0) for R in factors))
    return factors, np.vstack(rows), norms


def _require_rich(stacked: Array, norms: Array, logs: Sequence[Log], n: int) -> None:
    """The inputs' taps must be independent; else only a passing transient shows the plant."""
    signal = np.repeat(logs[0].noutputs + np.arange(logs[0].ninputs), n + 1)
    R = triangular(np.hstack([stacked[:, :n], stacked[:, -len(signal) :]]))[n:, n:]
    _require_rank(R, norms[-len(signal) :], signal, logs, n)


def _eliminate(R: Array, n: int, offset: bool, keep_chi: bool) -> Array:
    """From a factor over [1; χ; taps], return rows over [χ; taps] without the nuisance terms."""
    R = R[1:, 1:] if offset else triangular(R[:, 1:])
    return R if keep_chi else R[n:]


def _require_rank(R: Array, norms: Array, signal: Array, logs: Sequence[Log], n: int) -> None:
    _, values, directions = np.linalg.svd(R / np.where(norms > 0, norms, 1))
    if values[-1] > 1e-13:
        return
    share = np.bincount(signal, np.sum(directions[values <= 1e-13] ** 2, axis=0))
    involved = np.flatnonzero(share > 1e-6 * share.max())
    names = logs[0].output_names + logs[0].input_names
    advice = (
        f"Drive each input with its own random binary signal, or its own {n + 1} or more sinusoids."
    )
    if involved.min() < logs[0].noutputs:
        advice += (
            " If the inputs are that rich, the order is too high: lower it, or give one per output."
            " If an unstable plant's response swamps the rest, shorten the log or close the loop."
        )
    raise ExcitationError(
        f"the log is not exciting enough for order {n}: the filtered signals of "
        f"{', '.join(repr(names[j]) for j in involved)} are linearly dependent (Z is singular: "
        f"its factor's relative singular value is {values[-1]:.1e}). {advice}"
    )


def _interpolation(data: Log, structure: Structure, R: Array, center: Array) -> Array:
    """Estimate the norm of each entry of d that comes from joining samples by straight lines.

    On a step h that error has the mean h²ÿ/12, so d gains h²/12 times the equation's output terms
    applied to ÿ. By the equation itself, that is the second derivative of its input terms. Those
    are free of sensor noise and of an unstable plant's growth.
    """
    ladder, n, p = structure.ladder, structure.ladder.order, structure.noutputs
    equation = structure.equation(center[:, n:])
    once = equation @ ladder.rate
    twice = once @ ladder.rate
    taps = R[:, n + 1 :]

    def norm(coefficients: Array, first: int = 0) -> Array:
        flat = coefficients.reshape(p, -1)
        start = first * (n + 1)
        return np.linalg.norm(taps[:, start : start + flat.shape[1]] @ flat.T, axis=0)

    fourth, spread, slopes = _step_statistics(data)
    curvature = norm(twice[:, p:], p)
    curvature += np.linalg.norm(
        R[:, 1 : n + 1] @ (center[:, :n] @ ladder.Lambda @ ladder.Lambda).T, axis=0
    )
    direct = abs(once[:, p:, 0])
    error = np.zeros(p)
    if data.hold == "zoh":
        # A held input puts kinks in y at the samples, where straight lines lose nothing.
        _, B, C, _ = structure.realize(center[:, n:])
        curvature += norm(np.einsum("ijk,jl->ilk", once[:, :p], C @ B), p)
        if (kinks := kink_errors(data)).any():
            # A delay moves them between the samples. The equation's peak gain passes that on.
            speeds = abs(ladder.poles)
            omega = np.append(0, np.geomspace(speeds.min() / _SPAN, speeds.max() * _SPAN))
            shapes = ladder.polynomials(1j * omega)
            gains = abs(np.einsum("ijk,wk,jl->wil", equation[:, :p], shapes / shapes[:, :1], C @ B))
            error += 12 * gains.max(axis=0) @ kinks
    else:
        error += direct @ slopes
    if spread:
        # Uneven steps modulate the error, and the equation no longer cancels y's own modes.
        F, _, L = structure.matrices
        A = F + L @ center[:, n:]
        error += 2 * spread * norm(center[:, n:] @ A @ A @ structure.regressors)
    return (error + fourth * curvature) / 12


def _step_statistics(data: Log) -> tuple[float, float, Array]:
    """Return the root mean square and the deviation of h² over time, and the norms of h²u̇."""
    moments, slopes = np.zeros(2), np.zeros(data.ninputs)
    for start in range(0, len(data.time) - 1, 16_384):
        part = slice(start, start + 16_385)
        if not data.step:
            cubes = (h := np.diff(data.time[part]).astype(float)) * h * h
            moments += cubes.sum(), cubes @ (h * h)
        if data.hold == "linear":
            u = data.inputs[:, part]
            rise = np.subtract(u[:, 1:], u[:, :-1], dtype=float)
            slopes += [r @ r * data.step**3 if data.step else r * r @ cubes for r in rise]
    if data.step:
        return data.step**2, 0.0, np.sqrt(slopes)
    second, fourth = moments / data.duration
    return math.sqrt(fourth), math.sqrt(max(fourth - second**2, 0)), np.sqrt(slopes)

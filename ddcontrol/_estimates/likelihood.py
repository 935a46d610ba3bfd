"""The most likely plant of one structure: least output error, weighted by the noise's spectrum."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.linalg.lapack import dgesv

from .._base.arrays import Array, triangular
from .._models.ladder import Structure
from .colour import Colour
from .normal_equations import quick_step
from .spectrum import Spectrum

_WEAKEST = 0.5  # of its mean, the least that the instruments are taken to share with the regressors


class Point(NamedTuple):
    """Parameters, with the weights that they imply and the residual under those weights."""

    Theta: Array  # (p, transients + μ)
    weight: Array  # (rows, p, p), from the equation's error to white noise
    white: Array  # (rows, p)
    sides: Array  # (2, rows, p, p), D(s) in each band

    @property
    def cost(self) -> float:
        """The χ² statistic."""
        return float(2 * np.vdot(self.white, self.white).real)


class Problem:
    """The rows η = Θ[transients; z] + D(s) v of one structure, with v the noise at the outputs.

    With `trend` the transients include a ramp, at an input or an output. A load that ends away from
    its start leaves one in every row, and spare states would otherwise be spent on it. With
    `stable`, parameters that have an unstable pole are replaced by near ones that have none.
    """

    def __init__(
        self, spectrum: Spectrum, structure: Structure, trend: bool = True, stable: bool = False
    ) -> None:
        self.spectrum, self.structure, self.trend, self.stable = spectrum, structure, trend, stable
        self.taps = spectrum.taps(structure.ladder)
        self.regressors, self.targets = self.split(self.taps)
        self.polynomials = structure.ladder.polynomials(1j * spectrum.sides.T)

    def split(self, taps: Array) -> tuple[Array, Array]:
        """Return the regressors and the targets among a table of taps."""
        structure, rows = self.structure, len(taps)
        own = self.spectrum.piece[:, None] == np.arange(self.spectrum.pieces)
        free = taps[:, -1, 1:]
        if self.trend:
            free = np.c_[free, free[:, -1] * structure.ladder.speed / (1j * self.spectrum.omega)]
        transients = (own[:, :, None] * free[:, None]).reshape(rows, -1)
        regressors = np.hstack([transients, taps[:, structure.signal, structure.tap]])
        return regressors, taps[:, :-1].reshape(rows, -1) @ structure.targets.T

    def without(self, noise: Array) -> tuple[Array, Array]:
        """Return the regressors and targets less a (2, rows, signals) noise at the bands' sides."""
        taps = self.taps.copy()
        for side, polynomials in zip(noise, self.polynomials, strict=True):
            taps[:, : noise.shape[2]] -= side[:, :, None] * polynomials[:, None] / 2
        return self.split(taps)

    def denominator(self, H: Array) -> Array:
        """Return D(s) at the two sides of each band, with shape (2, rows, p, p)."""
        p = len(H)
        coefficients = self.structure.equation(H[:, -self.structure.size :])[:, :p]
        return (self.polynomials @ coefficients.reshape(p * p, -1).T).reshape(2, -1, p, p)

    def response(self, Theta: Array) -> Array:
        """Return the (rows, p, m) transfer matrix at each row's frequency."""
        return self.structure.response(Theta[:, -self.structure.size :], 1j * self.spectrum.omega)

    def paths(self, Theta: Array) -> Array:
        """Return the (rows, p, states) responses to a disturbance of each of the plant's states."""
        A, _, C, _ = self.structure.realize(Theta[:, -self.structure.size :])
        pencils = 1j * self.spectrum.omega[:, None, None] * np.eye(len(A)) - A.T
        return np.linalg.solve(pencils, C.T[None]).swapaxes(1, 2)

    def at(self, Theta: Array, colour: Colour) -> Point:
        """Return the residual of these parameters, or of the stable ones that replace them."""
        if self.stable and np.isfinite(Theta).all():
            Theta = self._stabilized(Theta, colour)
        sides = self.denominator(Theta)
        weight = whitening(sides, colour)
        error = self.targets - self.regressors @ Theta.T
        return Point(Theta, weight, apply(weight, error), sides)

    def _stabilized(self, Theta: Array, colour: Colour) -> Array:
        size, states = self.structure.size, sum(self.structure.orders)
        H = self.structure.stabilized(Theta[:, -size:], self.spectrum.omega.min())
        if np.array_equal(H, Theta[:, -size:]):
            return Theta
        return self.refitted(np.hstack([Theta[:, :-size], H]), colour, slice(-size, states - size))

    def refitted(self, Theta: Array, colour: Colour, fixed: slice) -> Array:
        """Return the best Θ with these columns, D(s)'s among them, by linear least squares."""
        Theta, free = Theta.copy(), np.ones(Theta.shape[1], bool)
        free[fixed] = False
        weight = whitening(self.denominator(Theta), colour)
        error = apply(weight, self.targets - self.regressors @ Theta.T)
        Theta[:, free] += self.solve(weight, self.regressors[:, free], error)[0]
        return Theta

    def residual(self, Theta: Array) -> Array:
        """Return the (rows, p) error at the outputs. It is exact for single frequencies."""
        error = self.targets - self.regressors @ Theta.T
        return np.linalg.solve(self.denominator(Theta)[0], error[..., None])[..., 0]

    def solve(self, weight: Array, regressors: Array, right: Array) -> tuple[Array, float]:
        """Return the Θ for which weight · Θ · regressors is nearest to `right`, and its χ²."""
        if found := quick_step(weight, regressors, regressors, right):
            return found
        R = _ridged(triangular(jacobian(weight, regressors, right)))
        Theta = solve_triangular(R[:-1, :-1], R[:-1, -1], check_finite=False)
        return Theta.reshape(-1, len(weight[0])).T, 2 * float(R[:-1, -1] @ R[:-1, -1])

    def reweighted(
        self, weight: Array, colour: Colour, data: Sequence[Array], rounds: int
    ) -> Point:
        """Fit the equation to `data` under the last round's weights (Sanathanan and Koerner)."""
        points: list[Point] = []
        for _ in range(rounds):
            points.append(self.at(self.solve(weight, data[0], apply(weight, data[1]))[0], colour))
            weight = points[-1].weight
            if len(points) > 1 and abs(points[-1].cost / points[-2].cost - 1) < 0.02:
                break
        return min(points, key=lambda point: point.cost)

    def improve(self, point: Point, colour: Colour) -> Point:
        """Take instrumental-variable steps, which reach far, then Gauss-Newton ones to settle."""
        trial = point
        for _ in range(3):
            # A tenth of the noise stays in the instruments, and pins down states that are idle.
            instruments, _ = self.without(0.9 * output_noise(trial, colour))
            found = quick_step(trial.weight, instruments, self.regressors, trial.white)
            step = (found or instrumental(trial, instruments, self.regressors))[0]
            before, trial = trial.cost, self.at(trial.Theta + step, colour)
            point = min(point, trial, key=lambda point: point.cost)
            if abs(trial.cost - before) < 2:
                break
        for _ in range(2):
            clean, _ = self.without(output_noise(point, colour))
            step, promise = self.solve(point.weight, clean, point.white)
            trials = (self.at(point.Theta + step / 3**k, colour) for k in range(3 * (promise > 2)))
            if (better := next((t for t in trials if t.cost < point.cost), None)) is None:
                break
            point = better
        return point


def instrumental(
    point: Point, instruments: Array, regressors: Array, final: bool = False
) -> tuple[Array, Array, Array]:
    """Return the step in Θ that makes the residual orthogonal to the instruments.

    Also return an orthonormal basis of the weighted instruments, one per row of the array, and the
    weighted regressors' components along it. Those are the instruments' own on average. Weak ones
    can have next to none by chance, which a `final` step does not believe.
    """
    left = jacobian(point.weight, instruments, point.white)[:, :-1]
    R = _ridged(triangular(left))
    basis = solve_triangular(R, left.T, trans="T", check_finite=False)
    both = basis @ jacobian(point.weight, regressors, point.white)
    both[:, :-1] += np.diag(1e-14 * np.diag(R))
    if final:
        left, sizes, right = np.linalg.svd(solve_triangular(R, both[:, :-1].T, trans="T").T)
        both[:, :-1] += (left * np.maximum(_WEAKEST - sizes, 0)) @ right @ R
    step = dgesv(both[:, :-1], both[:, -1])[2]
    return step.reshape(-1, len(point.Theta)).T, basis, both[:, :-1]


def _ridged(R: Array) -> Array:
    """Return a triangular factor made regular at the level of rounding."""
    size = np.linalg.norm(R, axis=0)
    if (abs(np.diag(R)) > 1e-13 * size).all():
        return R
    return triangular(np.vstack([R, 1e-14 * np.diag(size + (size == 0))]))


def apply(matrices: Array, vectors: Array) -> Array:
    """Multiply each row's vector by that row's matrix."""
    return np.einsum("...ab,...b->...a", matrices, vectors)


def output_noise(point: Point, colour: Colour) -> Array:
    """Return the likeliest noise in the outputs at each band's sides, with shape (2, rows, p)."""
    pull = np.einsum("rab,ra->rb", point.weight, point.white.conj())
    pull = np.einsum("srab,ra->srb", point.sides, pull)
    return apply(colour.root, np.einsum("rab,sra->srb", colour.root, pull).conj())


def jacobian(weight: Array, regressors: Array, right: Array) -> Array:
    """Return the real matrix [weight ⊗ regressors, right], for Θ's entries column by column."""
    rows, p, _ = weight.shape
    columns = np.empty((regressors.shape[1] * p + 1, p, rows), dtype=complex)
    body = columns[:-1].reshape(-1, p, p, rows)
    np.multiply(regressors.T.copy()[:, None, None], weight.T.copy(), out=body)
    columns[-1] = right.T
    return columns.view(float).reshape(len(columns), -1).T


def whitening(sides: Array, colour: Colour) -> Array:
    """Return the weights that whiten D(s) v, averaged over each band.

    They invert the triangular factor of [D₋Φ^½, D₊Φ^½]/√2. Gram-Schmidt, run on all rows at once,
    is several times faster than one LAPACK call per row.
    """
    p = sides.shape[-1]
    left, root = sides.transpose(2, 3, 0, 1).copy(), colour.root.transpose(1, 2, 0).copy()
    work: Array = np.zeros((p, 3, p, root.shape[2]), dtype=complex)
    for b in range(p):
        work[:, :2, : b + 1] += left[:, b, :, None] * root[b, : b + 1]
        work[b, 2, b] = np.sqrt(2)
    work = work.reshape(p, 3 * p, -1)
    for a, row in enumerate(work):
        factor = row[: 2 * p]
        row *= 1 / np.sqrt(np.sum(factor.real**2 + factor.imag**2, axis=0) + 1e-300)
        below = work[a + 1 :]
        below -= np.sum(below[:, : 2 * p] * factor.conj(), axis=1)[:, None] * row
    return work[:, 2 * p :].transpose(2, 0, 1)

"""The coordinates that the package computes in, whatever the user's (Λ, Γ)."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag, hessenberg, solve_continuous_lyapunov

from .._base.arrays import Array


def cascade(poles: Array) -> tuple[Array, Array]:
    """Return the block triangular (Λ, Γ) with these poles and with Λ + Λᵀ = −ΓΓᵀ."""
    blocks = [
        np.array([[2 * s.real, -abs(s)], [abs(s), 0]] if s.imag else [[s.real]])
        for s in sorted(poles, key=abs, reverse=True)
        if s.imag >= 0
    ]
    A = block_diag(*blocks)
    b = np.sqrt(abs(2 * np.diag(A)))
    return A - np.tril(np.outer(b, b), -1), b


class Ladder:
    """The tridiagonal realization of a filter, with Λ + Λᵀ = −ΓΓᵀ and Γ along the first state.

    Its *taps* are the signal w₀ that enters and the states w₁ … wₙ. Tap k is w₀ through a
    polynomial of degree n − k over D_λ, so the last ν states span sᵏ/D_λ for k < ν, with complex
    poles too. The states' impulse responses are orthonormal, which keeps regressions well posed.
    """

    def __init__(self, poles: Array) -> None:
        self.poles = poles
        self.order = n = len(poles)
        A, b = cascade(poles)
        bordered = np.zeros((n + 1, n + 1))
        bordered[1:, 0], bordered[1:, 1:] = b, A
        self.links = a = abs(np.diag(hessenberg(bordered), -1))
        self.Lambda = np.diag(a[1:], -1) - np.diag(a[1:], 1)
        self.Lambda[0, 0] = -(a[0] ** 2) / 2
        self.Gamma = a[0] * np.eye(n, 1)
        self.leading = np.concatenate([[1], np.cumprod(a)])  # of each tap's polynomial
        self.speed = float(np.exp(np.log(abs(poles)).mean()))
        # A row of coefficients of the taps, with none on w₀, times this is its derivative's row.
        self.rate = np.vstack([np.zeros(n + 1), np.hstack([self.Gamma, self.Lambda])])

    def express(self, other: Ladder) -> Array:
        """Return the polynomials of a ladder of this order or less, as rows in this one's."""
        last = np.eye(self.order + 1)[-1] * other.leading[-1] / self.leading[-1]
        return other.climb(last, self.rate)

    def powers(self) -> Array:
        """Return sᵏ/D_λ for k = 0 to n, each as a row of coefficients of the taps."""
        rows = [np.eye(self.order + 1)[-1] / self.leading[-1]]
        for _ in range(self.order):
            rows.append(rows[-1] @ self.rate)
        return np.array(rows)

    def climb(self, last: Array, derivative: Array) -> Array:
        """Return all taps, stacked first, from wₙ and the right factor that differentiates."""
        taps = [np.zeros_like(last), last]
        for k in range(self.order, 0, -1):
            taps.append(self._tap_above(k, taps[-1], taps[-1] @ derivative, taps[-2]))
        return np.array(taps[:0:-1])

    def polynomials(self, s: Array) -> Array:
        """Return the taps' numerators at `s`, along a new last axis, scaled so that wₙ's is 1."""
        taps = [np.zeros_like(s), np.ones_like(s)]
        for k in range(self.order, 0, -1):
            taps.append(self._tap_above(k, taps[-1], taps[-1] * s, taps[-2]))
        return np.stack(taps[:0:-1], axis=-1)

    def _tap_above(self, k: int, tap: Array, rate: Array, below: Array) -> Array:
        a = self.links
        if k < self.order:
            rate = rate + a[k] * below
        if k == 1:
            rate = rate + a[0] ** 2 / 2 * tap
        return rate / a[k - 1]


@dataclass(frozen=True, eq=False)
class Structure:
    """Which taps are the regressors z and the targets η, and how z moves: ż = Fz + Gu + Lη.

    Taps are numbered signal by signal, outputs first. Output j of order ν keeps its last ν states,
    and its target is the tap above them, scaled to sᵛ y/D_λ plus kept states. Inputs keep all n.
    """

    ladder: Ladder
    orders: tuple[int, ...]
    ninputs: int

    @property
    def noutputs(self) -> int:
        return len(self.orders)

    @property
    def uniform(self) -> bool:
        """Whether this is the paper's case, in which η = y."""
        return min(self.orders) == self.ladder.order

    @cached_property
    def _kept(self) -> Array:
        n = self.ladder.order
        counts = self.orders + (n,) * self.ninputs
        return np.array([(j, k) for j, nu in enumerate(counts) for k in range(n - nu + 1, n + 1)]).T

    @property
    def signal(self) -> Array:
        """The signal of each regressor."""
        return self._kept[0]

    @property
    def tap(self) -> Array:
        """The tap of each regressor."""
        return self._kept[1]

    @property
    def size(self) -> int:
        """The number of regressors, μ."""
        return len(self.tap)

    @cached_property
    def regressors(self) -> Array:
        """The (μ, all taps) matrix that picks z."""
        width = self.ladder.order + 1
        return np.eye(width * (self.noutputs + self.ninputs))[self.signal * width + self.tap]

    @cached_property
    def targets(self) -> Array:
        """The (p, all taps) matrix that gives η."""
        n = self.ladder.order
        rows = np.zeros((self.noutputs, self.noutputs + self.ninputs, n + 1))
        for j, nu in enumerate(self.orders):
            rows[j, j, n - nu] = 1 / self.ladder.leading[n - nu]
        return rows.reshape(self.noutputs, -1)

    @cached_property
    def matrices(self) -> tuple[Array, Array, Array]:
        """F, G and L."""
        ladder, p, n = self.ladder, self.noutputs, self.ladder.order
        same = self.signal[:, None] == self.signal
        F = same * ladder.Lambda[np.ix_(self.tap - 1, self.tap - 1)]
        first = n + 1 - np.array(self.orders + (n,) * self.ninputs)
        enters = (self.signal[:, None] == np.arange(len(first))) & (self.tap[:, None] == first)
        entry = enters * ladder.leading[self.tap][:, None]
        return F, entry[:, p:], entry[:, :p]

    def equation(self, H: Array) -> Array:
        """Return η − Hz as coefficients of the taps, with shape (p, p + m, n + 1)."""
        rows = self.targets - H @ self.regressors
        return rows.reshape(self.noutputs, -1, self.ladder.order + 1)

    @cached_property
    def outputs(self) -> tuple[Array, Array]:
        """(a, C) such that a η + Cz is y, or for a lower order a copy of y that lacks its top.

        The copy is y through D_λ's terms up to the output's order, over D_λ: one at low frequency.
        """
        ladder, n = self.ladder, self.ladder.order
        terms = np.poly(ladder.poles).real[::-1, None] * ladder.powers()
        rows = np.zeros((self.noutputs, self.noutputs + self.ninputs, n + 1))
        for j, nu in enumerate(self.orders):
            rows[j, j] = terms[: nu + 1].sum(axis=0) if nu < n else np.eye(n + 1)[0]
        gain = [rows[j, j, n - nu] * ladder.leading[n - nu] for j, nu in enumerate(self.orders)]
        return np.array(gain), rows.reshape(self.noutputs, -1) @ self.regressors.T

    def coefficients(self, equation: Array) -> Array:
        """Return H from an equation of this structure, whatever the mix and scale of its rows."""
        rows = equation.reshape(self.noutputs, -1)
        leading = rows @ (self.targets / np.sum(self.targets**2, axis=1, keepdims=True)).T
        return -np.linalg.solve(leading, rows @ self.regressors.T)

    def response(self, H: Array, s: Array) -> Array:
        """Return the transfer matrix of the plant η = Hz at each `s`, with shape (len(s), p, m)."""
        M = np.einsum("ijk,wk->wij", self.equation(H), self.ladder.polynomials(s))
        M /= abs(M).max(axis=2, keepdims=True)
        return -np.linalg.solve(M[..., : self.noutputs], M[..., self.noutputs :])

    def poles(self, H: Array) -> Array:
        """Return the poles of the plant η = Hz."""
        return np.linalg.eigvals(self.realize(H)[0])

    def stabilized(self, H: Array, slow: float) -> Array:
        """Return H with each unstable pole mirrored, by the least change of D(s).

        A real pole first moves left by up to `slow`, so one that is slower becomes an integrator.
        """
        H, size = H.copy(), sum(self.orders)
        F, _, L = self.matrices
        for _ in range(size):
            A = (F + L @ H)[:size, :size]
            poles, vectors = np.linalg.eig(A.T)
            pole, w = poles[poles.real.argmax()], vectors[:, poles.real.argmax()]
            if not pole.real > 0:
                break
            W = np.linalg.qr(np.column_stack([w.real, w.imag][: 1 + bool(pole.imag)]))[0].T
            shift = 1e-4 * slow - (0 if pole.imag else min(pole.real, slow) / 2)
            drive = W @ L[:size]
            X = solve_continuous_lyapunov(W @ A @ W.T + shift * np.eye(len(W)), drive @ drive.T)
            H[:, :size] -= drive.T @ np.linalg.solve(X, W)
        return H

    def realize(self, H: Array) -> tuple[Array, Array, Array, Array]:
        """Return (A, B, C, D) of the plant η = Hz, with one state per kept state of an output.

        With unequal orders H can describe a plant that is not proper. The terms that grow with
        frequency are then left out; they are zero for the true plant.
        """
        F, _, L = self.matrices
        ladder, n, size = self.ladder, self.ladder.order, sum(self.orders)
        A, drive = np.hsplit((F + L @ H)[:size], [size])
        powers = ladder.climb(np.eye(size), A)[1:]
        B = np.einsum("kab,bik->ai", powers, drive.reshape(size, self.ninputs, n))
        C = np.zeros((self.noutputs, size))
        for j, nu in enumerate(self.orders):
            last = (self.signal[:size] == j) & (self.tap[:size] == n)
            C[j] = last if nu else H[j, :size] * ladder.leading[n]
        D = np.zeros((self.noutputs, self.ninputs))
        if not self.uniform:
            s = 1j * abs(ladder.poles).min() * np.exp(-1 - 0.3j)
            rest = C @ np.linalg.solve(s * np.eye(size) - A, B)
            D = (self.response(H, np.array([s]))[0] - rest).real
        return A, B, C, D

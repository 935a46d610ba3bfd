"""One controller's loop on one axis: what is tuned, and its derivatives in the parameters.

A derivative in the controller's response K is a matrix Γ at each frequency, with
d(value) = Re Σ Γᵢⱼ dKᵢⱼ. The symbols are those of `_analysis.sensitivity`.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..._base.arrays import Array
from ..._base.response import inverse, largest
from .goal import BESIDE, Axis

_LINGERING = 10  # time constants of the grid's lowest frequency, for which an offset there counts
_SOFT = 1e-4  # of the whole error: a cell's absolute value is rounded off below this, for slopes


class View:
    """The loop of the controller θ, given its family's signals on the axis."""

    def __init__(
        self, axis: Axis, signals: tuple[Array, Array | None], theta: Array, scaling: Array
    ) -> None:
        self.axis, self.scaling = axis, scaling
        (Zy, Zu), (D, N, *_) = signals, axis.factors
        self.K, self.Z, self.left, own = theta @ Zy, Zy, None, np.ones(1)
        if Zu is not None:
            self.left, own = inverse(np.eye(len(theta)) - theta @ Zu)
            self.K = self.left @ self.K
            self.Z = Zy + Zu @ self.K
        self.inverse, determinant = inverse(D + N @ self.K)
        self.characteristic = determinant * own
        self.S, self.P = self.inverse @ D, self.inverse @ N

    def pull_back(self, Gamma: Array, rows: Array | slice = slice(None)) -> Array:
        """Return the (w, m, q) derivatives in θ of those in K at these frequencies."""
        Gamma = Gamma if self.left is None else _t(self.left[rows]) @ Gamma
        return (Gamma @ _t(self.Z[rows])).real

    # The load error.

    @cached_property
    def _cells(self) -> Array:
        """The step responses' integrals over cells of time; last, what is too slow for the grid."""
        cells = np.tensordot(self.axis.cells, self.P.imag, 1)
        lingering = self.P[:1].real * _LINGERING / self.axis.omega[0]
        return np.concatenate([cells, lingering]) * self.axis.goal.weights

    @cached_property
    def _tones(self) -> tuple[Array, Array]:
        """The rows of the tracked sinusoids, and what turns P there into an integrated error."""
        omega = self.axis.goal.sinusoids
        factor = 4 / np.pi / (omega * (BESIDE**2 - 1))
        rows = np.searchsorted(self.axis.omega, BESIDE * omega)
        return rows, factor[:, None, None] * self.axis.goal.weights

    @cached_property
    def error(self) -> float:
        """The weighted, integrated absolute error after each tracked kind of load."""
        rows, factor = self._tones
        steps = abs(self._cells).sum() if 0 in self.axis.goal.frequencies else 0
        return float(steps + np.sum(factor * abs(self.P[rows])))

    def error_slope(self) -> Array:
        """Return the derivative of `error` in θ."""
        slope, (rows, factor) = np.zeros_like(self.P), self._tones
        if 0 in self.axis.goal.frequencies:
            signs = self._cells / np.hypot(self._cells, _SOFT * self.error)
            signs *= self.axis.goal.weights
            slope -= 1j * np.tensordot(self.axis.cells.T, signs[:-1], 1)
            slope[0] += signs[-1] * _LINGERING / self.axis.omega[0]
        slope[rows] += factor * np.exp(-1j * np.angle(self.P[rows]))
        return self.pull_back(-_t(self.P) @ slope @ _t(self.P)).sum(axis=0)

    # The noise at the inputs.

    @cached_property
    def _to_inputs(self) -> Array:
        return self.axis.goal.band.plants.facts.input_map @ self.K @ self.S

    @cached_property
    def noise(self) -> Array:
        """The rms that sensor noise causes at each of the log's inputs."""
        return np.sqrt(np.einsum("wij,wj->i", abs(self._to_inputs) ** 2, self.axis.noise)) + 1e-300

    def noise_slope(self, i: int) -> Array:
        """Return the derivative of log `noise[i]` in θ."""
        row = self.axis.goal.band.plants.facts.input_map[i]
        left = row - row @ (self.K @ self.P)
        right = self.S @ (self._to_inputs[:, i].conj() * self.axis.noise)[..., None]
        return self.pull_back(left[..., None] * _t(right)).sum(axis=0) / self.noise[i] ** 2

    # The sensitivity over the set.

    @cached_property
    def _parts(self) -> tuple[Array, Array, Array, Array, Array]:
        """X, M⁻¹B, and the scaled Ŝ, XŜ − W_y and spill."""
        (_, _, Wy, Wu, B, spill, _), w = self.axis.factors, self.scaling
        X = Wy - Wu @ self.K
        Q = Wy @ (self.P @ self.K) + Wu @ (self.K @ self.S)
        ratio = w[:, None] / w
        return X, self.inverse @ B, self.S * ratio, Q / w, spill @ abs(self.K) * ratio

    @cached_property
    def sizes(self) -> Array:
        """Rows of |Ŝ|, the small-gain product, |M⁻¹B|, |XŜ − W_y| and the spill's size."""
        X, T, S, Q, spill = self._parts
        norms = [largest(M) for M in (S, X @ T, self.scaling[:, None] * T, Q)]
        return np.array([*norms, np.sqrt(np.sum(spill**2, axis=(1, 2)))])

    @cached_property
    def bound(self) -> float:
        """The bound on the sensitivity, at these frequencies."""
        s, a, t, q, e = self.sizes
        room = 1 / (s + t * q / (1 - a)) - e if a.max() < 1 else np.zeros(1)
        return float(1 / room.min()) if room.min() > 0 else np.inf

    def usage(self, limit: float) -> Array:
        """Return, at each frequency, a number that is at most 1 exactly if `bound` ≤ `limit`.

        Unlike the bound it stays finite, and smooth, while the small-gain product passes 1.
        """
        s, a, t, q, e = self.sizes
        g = 1 / limit + e
        return (s * g + a) / 2 + np.sqrt((s * g - a) ** 2 / 4 + t * q * g)

    def usage_slopes(self, limit: float, rows: Array) -> tuple[Array, Array]:
        """Return the derivatives of `usage` at these frequencies, in θ and in the limit."""
        s, a, t, q, e = self.sizes[:, rows]
        g, w = 1 / limit + e, self.scaling
        root = np.sqrt((s * g - a) ** 2 / 4 + t * q * g) + 1e-150
        by_s, by_product = 0.5 + (s * g - a) / (4 * root), 1 / (2 * root)
        by_g = by_s * s + by_product * t * q
        X, T, S, Q, spill = (part[rows] for part in self._parts)
        P, K, right = self.P[rows], self.K[rows], self.S[rows] / w
        V, wP = X @ P + self.axis.factors.Wu[rows], w[:, None] * P
        terms = [
            (-by_s * g, S, wP, right),
            (by_s - 1, X @ T, V, T),
            (-by_product * g * q, w[:, None] * T, wP, T),
            (by_product * g * t, Q, V, right),
        ]
        Gamma = sum(c[:, None, None] * _norm_slope(*matrices) for c, *matrices in terms)
        if e.any():
            share = _t(self.axis.factors.spill[rows]) @ (spill * w[:, None] / w)
            Gamma = Gamma + (by_g / (e + 1e-300))[:, None, None] * share * np.exp(-1j * np.angle(K))
        return self.pull_back(np.asarray(Gamma), rows), -by_g / limit**2

    # A scale for the parameters.

    def metric(self, noise_limits: Array) -> Array:
        """Return the form in θ that measures how much a step changes this loop."""
        goal, omega = self.axis.goal, self.axis.omega
        facts, size = goal.band.plants.facts, goal.output_size
        width = np.gradient(np.log(omega))
        left = np.eye(self.K.shape[1]) if self.left is None else self.left
        X, T, *_ = self._parts
        to_inputs = facts.input_map @ (np.eye(self.K.shape[1]) - self.K @ self.P)
        pairs = [
            (self.P / size[:, None], self.S * size, width),
            (X @ self.P + self.axis.factors.Wu, T, width),
            (to_inputs / noise_limits[:, None], self.S * np.sqrt(self.axis.noise)[:, None], 1),
        ]
        if goal.tracked:
            share = np.zeros(len(omega))
            share[0] = (0 in goal.frequencies) / omega[0] ** 2
            share[self._tones[0]] = (goal.sinusoids * (BESIDE**2 - 1)) ** -2
            on_errors = (goal.weights[:, :1] > 0) * self.P / size[:, None]
            pairs.append((on_errors, self.P * facts.input_size, share / self.error**2))
        total = 0
        for L, R, weight in pairs:
            L, R = L @ left, self.Z @ R
            rows, columns = (_t(L).conj() @ L).T * weight, R.conj() @ _t(R)
            total = total + np.tensordot(rows.T, columns, (0, 0)).real
        m, q = self.K.shape[1], self.Z.shape[1]
        return np.transpose(total, (0, 2, 1, 3)).reshape(m * q, m * q)


def _t(M: Array) -> Array:
    return M.swapaxes(-1, -2)


def _norm_slope(M: Array, left: Array, right: Array) -> Array:
    """Return Γ of the largest singular value of M, given that dM = left · dK · right."""
    if min(M.shape[1:]) == 1:
        direction = M.conj() / (largest(M)[:, None, None] + 1e-300)
    else:
        u, _, v = np.linalg.svd(M, full_matrices=False)
        direction = (u[..., :1] @ v[:, :1]).conj()
    return _t(left) @ direction @ _t(right)

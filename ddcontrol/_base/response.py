"""Frequency responses of state-space matrices, and their sizes."""

from __future__ import annotations

import numpy as np
from scipy.linalg import matrix_balance

from .arrays import Array

_ENTRIES = 1 << 20  # of the matrices that are solved at once, to bound the memory


def transfer(A: Array, B: Array, C: Array, omega: Array, dt: float = 0) -> Array:
    """Return C(sI − A)⁻¹B at each s = jω, or at z = exp(jω dt), stacked along the first axis."""
    s, n = 1j * omega[:, None, None], len(A)
    if not n:
        return C @ B + 0 * s
    with np.errstate(invalid="ignore"):  # SciPy casts large scales to integers that it never uses
        A, (scale, _) = matrix_balance(A, permute=False, separate=True)
    B, C = B / scale[:, None], C * scale
    # z − 1 is formed without cancellation, for the sake of integrators.
    point, A = (np.expm1(s * dt), A - np.eye(n)) if dt else (s, A)
    parts = np.array_split(point, 1 + len(omega) * n**2 // _ENTRIES)
    return np.concatenate([C @ np.linalg.solve(x * np.eye(n) - A, B[None]) for x in parts])


def hold(omega: Array, dt: float) -> Array:
    """Return the response of a zero-order hold, with a gain of one at low frequency."""
    return -np.expm1(-1j * omega * dt) / (1j * omega * dt) if dt else np.ones(len(omega))


def largest(M: Array) -> Array:
    """Return the largest singular value of each matrix in a stack; infinite if it is not finite."""
    if min(M.shape[1:]) == 1:
        size = np.sqrt(np.sum(abs(M) ** 2, axis=(1, 2)))
        return np.where(np.isnan(size), np.inf, size)
    M = M if M.shape[1] >= M.shape[2] else M.swapaxes(1, 2)
    if M.shape[2] == 2:  # in closed form, which tuning needs for speed
        a, b = np.sum(abs(M) ** 2, axis=1).T
        cross = abs(np.sum(M[..., 0].conj() * M[..., 1], axis=1))
        size = np.sqrt((a + b) / 2 + np.hypot((a - b) / 2, cross))
        return np.where(np.isnan(size), np.inf, size)
    size, finite = np.full(len(M), np.inf), np.flatnonzero(np.isfinite(M).all(axis=(1, 2)))
    # The Gram matrix gives the largest value to full accuracy, in half the time of an SVD.
    scale = abs(M[finite]).max(axis=(1, 2), initial=1e-300)
    unit = M[finite] / scale[:, None, None]
    size[finite] = scale * np.sqrt(np.linalg.eigvalsh(unit.conj().swapaxes(1, 2) @ unit)[:, -1])
    return size


def inverse(M: Array) -> tuple[Array, Array]:
    """Return the inverse of each matrix in a stack, and a number with its determinant's phase."""
    if M.shape[1] == 1:
        return 1 / M, M[:, 0, 0]
    if M.shape[1] == 2:
        determinant = M[:, 0, 0] * M[:, 1, 1] - M[:, 0, 1] * M[:, 1, 0]
        adjugate = M[:, ::-1, ::-1].swapaxes(1, 2) * np.array([[1, -1], [-1, 1]])
        return adjugate / determinant[:, None, None], determinant
    return np.linalg.inv(M), np.linalg.slogdet(M)[0]

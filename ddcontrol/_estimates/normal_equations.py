"""Least squares in weight ⊗ regressors, without the factorization of that tall product.

With p outputs this takes about 1/p of the work. Normal equations square the condition number, so
both factors are made orthonormal first, and the caller keeps an exact route for what remains.
"""

from __future__ import annotations

import itertools

import numpy as np
from scipy.linalg.lapack import dgecon, dgetrf, dgetrs, dtrtri

from .._base.arrays import Array, triangular

_LEAST_RCOND = 1e-12  # leaves four digits of a step, and the next step corrects those
_LEAST_PIVOT = 1e-10  # of a factor's columns: below it they are dependent but for rounding


def quick_step(
    weight: Array, instruments: Array, regressors: Array, right: Array
) -> tuple[Array, float] | None:
    """Return the Θ that leaves `right` − weight · Θ · regressors orthogonal to the instruments.

    Also return the χ² that it removes, if the instruments are the regressors. Return None for one
    output, where nothing is saved, and where rounding would decide.
    """
    rows, p, _ = weight.shape
    if p == 1:
        return None
    size = np.sqrt(_power(instruments))
    mix = _orthonormalizer((weight * size[:, None, None]).reshape(-1, p))
    if mix is None:
        return None
    weight = _mixed(weight.swapaxes(0, 1).reshape(-1, p), mix).reshape(p, p, rows)
    change = _orthonormalizer(instruments * np.sqrt(_power(weight.reshape(-1, rows).T))[:, None])
    if change is None:
        return None
    left = _mixed(instruments, change)
    z = left if regressors is instruments else _mixed(regressors, change)
    matrix = _product(left, z, weight)
    pulled = np.sum(weight.conj() * right.T, axis=1)
    pull = (left.view(float) @ pulled.view(float).T).ravel()
    scale = 1 / np.sqrt(abs(np.diag(matrix)) + 1e-300)
    matrix *= np.outer(scale, scale)
    factors, pivots, _ = dgetrf(matrix)
    if not dgecon(factors, abs(matrix).sum(axis=0).max())[0] > _LEAST_RCOND:
        return None
    step = scale * dgetrs(factors, pivots, scale * pull)[0]
    return mix @ (change @ step.reshape(-1, p)).T, 2 * float(step @ pull)


def _product(left: Array, z: Array, weight: Array) -> Array:
    """Return the real part of Σ (weight ⊗ left)ᴴ (weight ⊗ z), with the rows along the last axes.

    That of a Hermitian product is the plain product of the (real, imaginary) pairs. One pair of
    outputs at a time keeps the work in the cache.
    """
    p, adjoint = len(weight), weight.conj()
    blocks = np.empty((len(z), p, len(z), p))
    for a, b in itertools.product(range(p), repeat=2):
        if z is left and b < a:
            blocks[:, a, :, b] = blocks[:, b, :, a].T
        else:
            weighted = z * np.sum(adjoint[a] * weight[b], axis=0)
            blocks[:, a, :, b] = left.view(float) @ weighted.view(float).T
    return blocks.reshape(len(z) * p, -1)


def _mixed(columns: Array, T: Array) -> Array:
    """Return (columns · T)ᵀ for a real T, in real arithmetic."""
    return (T.T @ np.ascontiguousarray(columns.T).view(float)).view(complex)


def _power(rows: Array) -> Array:
    return np.sum(rows.real**2 + rows.imag**2, axis=1)


def _orthonormalizer(columns: Array) -> Array | None:
    """Return the real T for which the complex columns · T are orthonormal as real vectors."""
    R = triangular(np.vstack([columns.real, columns.imag]))
    regular = abs(np.diag(R)) > _LEAST_PIVOT * np.linalg.norm(R, axis=0)
    return dtrtri(R)[0] if regular.all() else None

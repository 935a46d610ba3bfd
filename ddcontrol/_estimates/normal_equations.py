"""Least squares in weight ⊗ regressors, without the factorization of that tall product.

With p outputs this takes about 1/p of the work. Normal equations square the condition number, so
both factors are made orthonormal first, and the caller keeps an exact route for what remains.
"""

from __future__ import annotations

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
    size = np.linalg.norm(instruments, axis=1)
    mix = _orthonormalizer((weight * size[:, None, None]).reshape(-1, p))
    if mix is None:
        return None
    weight = (weight.reshape(-1, p) @ mix).reshape(rows, p, p)
    change = _orthonormalizer(instruments * np.linalg.norm(weight, axis=(1, 2))[:, None])
    if change is None:
        return None
    left, z = ((x @ change).T.copy() for x in (instruments, regressors))
    adjoint = weight.conj().swapaxes(1, 2)
    metric = (adjoint @ weight).transpose(1, 2, 0).copy()
    products = (metric[:, None] * z[:, None]).reshape(-1, rows)
    # The real part of a Hermitian product is the plain product of the (real, imaginary) pairs.
    matrix = (left.view(float) @ products.view(float).T).reshape(len(z) * p, -1)
    pull = (left.conj() @ (adjoint @ right[..., None])[..., 0]).real.ravel()
    scale = 1 / np.sqrt(abs(np.diag(matrix)) + 1e-300)
    matrix *= np.outer(scale, scale)
    factors, pivots, _ = dgetrf(matrix)
    if not dgecon(factors, abs(matrix).sum(axis=0).max())[0] > _LEAST_RCOND:
        return None
    step = scale * dgetrs(factors, pivots, scale * pull)[0]
    return mix @ (change @ step.reshape(-1, p)).T, 2 * float(step @ pull)


def _orthonormalizer(columns: Array) -> Array | None:
    """Return the real T for which the complex columns · T are orthonormal as real vectors."""
    R = triangular(np.vstack([columns.real, columns.imag]))
    regular = abs(np.diag(R)) > _LEAST_PIVOT * np.linalg.norm(R, axis=0)
    return dtrtri(R)[0] if regular.all() else None

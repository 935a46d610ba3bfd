"""Array types and argument checks shared by the package."""

from __future__ import annotations

import math
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.linalg.lapack import dgeqrt

from .process import one_thread as one_thread

Array = NDArray[Any]


def real_array(name: str, value: ArrayLike) -> Array:
    """Return a finite float copy of `value`, or say what is wrong with it."""
    try:
        array = np.array(value)
        if np.iscomplexobj(array):
            raise TypeError
        array = array.astype(float)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be an array of real numbers") from None
    if not np.isfinite(array).all():
        raise ValueError(f"{name} holds NaN or inf")
    return array


def number(name: str, value: object, *, positive: bool = False) -> float:
    """Return `value` as a finite float that is at least zero, or above zero if `positive`."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, Real) and not isinstance(value, bool):
        result = float(value)
        if math.isfinite(result) and (result > 0 if positive else result >= 0):
            return result
    wanted = "above 0" if positive else "of at least 0"
    raise ValueError(f"{name} must be a finite number {wanted}; found {value!r}")


def symmetric(matrix: Array) -> Array:
    """Return the symmetric part of a square matrix."""
    return (matrix + matrix.T) / 2


def root(matrix: Array) -> Array:
    """Return a square B with B Bᵀ = `matrix` ⪰ 0, accurately whatever its rows' units."""
    scale = np.sqrt(np.maximum(np.diag(matrix), 0))
    safe = np.where(scale > 0, scale, 1)
    values, vectors = np.linalg.eigh(matrix / np.outer(safe, safe))
    return scale[:, None] * vectors * np.sqrt(np.maximum(values, 0))


def triangular(rows: Array) -> Array:
    """Return the square upper triangular R with RᵀR = rowsᵀ rows, for any number of rows."""
    width = rows.shape[1]
    if len(rows) < width:
        rows = np.vstack([rows, np.zeros((width - len(rows), width))])
    return np.triu(dgeqrt(min(width, 32), rows)[0][:width])


def gram_factor(rows: Array) -> Array:
    """Return R with RᴴR = rowsᴴ rows and as few rows as that takes, for a stack of matrices."""
    return np.asarray(np.linalg.qr(rows, mode="r"))


def weight_matrix(name: str, value: ArrayLike) -> float | Array:
    """Return a number ≥ 0, or a positive semidefinite matrix; a vector is its diagonal."""
    array = real_array(name, value)
    if array.ndim == 0:
        return number(name, array)
    matrix = np.diag(array) if array.ndim == 1 else array
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.size:
        raise ValueError(f"{name} must be a number or a square matrix; found shape {array.shape}")
    scale = np.sqrt(abs(np.diag(matrix)) + 1e-300)
    scaled = matrix / scale / scale[:, None]
    if abs(scaled - scaled.T).max() > 1e-8 or np.linalg.eigvalsh(symmetric(scaled))[0] < -1e-8:
        raise ValueError(f"{name} must be symmetric and positive semidefinite")
    return symmetric(matrix)


def sized(name: str, weight: ArrayLike, size: int) -> Array:
    """Return the result of `weight_matrix` as a (size, size) matrix."""
    matrix = np.asarray(weight) if np.ndim(weight) else np.asarray(weight) * np.eye(size)
    if matrix.shape != (size, size):
        raise ValueError(
            f"{name} must be a number or of shape {(size, size)}; found {matrix.shape}"
        )
    return matrix

"""Array types and argument checks shared by the package."""

from __future__ import annotations

import math
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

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

"""From the covariance of a matrix to a set of the form the design needs."""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import chdtri, ndtri

from .._base.arrays import Array, triangular

_DRAWS = 2000


def cover(deviations: Array, confidence: float) -> tuple[Array, Array, float]:
    """Return (R, B, radius) such that |B⁻¹ ΔH Rᵀ| ≤ radius with the given confidence.

    ΔH is the sum of the (terms, p, μ) `deviations`, each times an independent standard normal.
    R and B come from the nearest Kronecker product to its covariance (Dutilleul, 1999). Whatever
    they are, the radius is the quantile of the actual distribution: exact for one output, and from
    random draws for more.
    """
    _, p, size = deviations.shape
    rounds, B = 8 if p > 1 else 1, np.diag(np.linalg.norm(deviations[:, :, 0], axis=0))
    for turn in range(rounds):
        rows = np.linalg.inv(B) @ deviations
        # The reversed factor is lower triangular, so that its inverse's transpose is upper.
        lower = triangular(rows.reshape(-1, size)[:, ::-1] / math.sqrt(p))[::-1, ::-1]
        R = solve_triangular(lower, np.eye(size), lower=True).T
        if turn + 1 < rounds:
            columns = (deviations @ R.T).swapaxes(1, 2)
            B = triangular(columns.reshape(-1, p) / math.sqrt(size)).T
    if p == 1:
        return R, B, math.sqrt(chdtri(size, 1 - confidence))
    white = (np.linalg.inv(B) @ deviations @ R.T).reshape(len(deviations), -1)
    draws = np.random.default_rng(0).standard_normal((_DRAWS, len(white))) @ white
    draws = draws.reshape(_DRAWS, p, size)
    norms = np.sqrt(np.linalg.eigvalsh(draws @ draws.swapaxes(1, 2))[:, -1])
    # The norm's tail is that of a normal variable; read its spread high up, and round it up.
    middle, high = np.quantile(norms, [0.5, 0.99])
    return R, B, float(middle + 1.1 * (high - middle) * max(ndtri(confidence), 0) / ndtri(0.99))

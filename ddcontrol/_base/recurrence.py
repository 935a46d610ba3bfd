"""Linear systems between samples: exact steps, and a compiled recurrence over them."""

from __future__ import annotations

import numpy as np
from scipy.linalg import expm, get_lapack_funcs, matrix_balance

from .arrays import Array


def discretize(A: Array, B: Array, steps: Array) -> tuple[Array, Array, Array]:
    """Return (Φ, B₀, B₁), one of each per step, for ẋ = Ax + Bu.

    Over a step in which u moves in a straight line, x⁺ = Φx + B₀u + B₁(u⁺ − u).
    """
    n, m = B.shape
    scale = matrix_balance(A, permute=False, separate=True)[1][0] if n else np.ones(0)
    A, B = A * scale / scale[:, None], B / scale[:, None]
    size = np.linalg.norm(B, axis=0)
    size[size == 0] = 1
    M = np.zeros((len(steps), n + 2 * m, n + 2 * m))
    M[:, :n, :n] = A * steps[:, None, None]
    M[:, :n, n : n + m] = B / size
    M[:, n : n + m, n + m :] = np.eye(m)
    top = expm(M)[:, :n] * scale[:, None]
    gain = size * steps[:, None, None]
    return top[..., :n] / scale, top[..., n : n + m] * gain, top[..., n + m :] * gain


def as_band(Phi: Array) -> Array:
    """Write x[k+1] − Φ[k] x[k], for Φ of shape (K, n, n), as LAPACK's unit lower band."""
    count, n, _ = Phi.shape
    band = np.zeros((count + 1, n, 2 * n), dtype=Phi.dtype)
    for j in range(n):
        band[:-1, j, n - j : 2 * n - j] = -Phi[:, :, j]
    return band.reshape(-1, 2 * n).T


def recur(band: Array, drive: Array) -> Array:
    """Solve x[0] = drive[0], x[k+1] = Φ[k] x[k] + drive[k+1], overwriting `drive`.

    `drive` has shape (trajectories, K + 1, n), and so has the result. `band` may be for more steps.
    """
    columns = drive.reshape(len(drive), -1).T
    solve = get_lapack_funcs("tbtrs", (band, drive))
    x, _ = solve(band[:, : len(columns)], columns, uplo="L", diag="U", overwrite_b=True)
    return x.T.reshape(drive.shape)

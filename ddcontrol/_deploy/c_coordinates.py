"""State coordinates in which a discrete-time system survives rounding to float.

Everything here is in delta form, x⁺ = x + M x + B e with M = A − I, so that a pole near z = 1 is
a small number and keeps its relative accuracy. Only similarity transforms are used: no state is
dropped, and the system may be unstable or non-minimal.
"""

from __future__ import annotations

from graphlib import TopologicalSorter
from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.sparse.csgraph import connected_components

from .._base.arrays import Array

_EPS = float(np.finfo(float).eps)
# The part of a state that the others cannot explain is magnified by at most 1 / _RIDGE.
_RIDGE = 1e-6


class DeltaForm(NamedTuple):
    """The system x⁺ = x + M x + B e, u = C x + D e."""

    M: Array
    B: Array
    C: Array
    D: Array

    def scaled(self, scale: Array) -> DeltaForm:
        """Divide each state by the power of two nearest to `scale`, which rounds nothing."""
        scale = np.exp2(np.round(np.log2(np.where(scale > 0, scale, 1))))
        M, B, C, D = self
        return DeltaForm(M * (scale / scale[:, None]), B / scale[:, None], C * scale, D)

    def resolvent(self, points: Array) -> Array:
        """Return (zI − A)⁻¹ at each of the `points` z − 1, stacked."""
        return np.linalg.inv(points[:, None, None] * np.eye(len(self.M)) - self.M)


def conditioned(system: DeltaForm, eps: float) -> DeltaForm:
    """Return `system` in real Schur form, in coordinates fit for a relative precision `eps`."""
    if not system.M.size:
        return system
    system = system.scaled(_balance(system.M))
    points = _points(system.M)
    states = system.resolvent(points) @ system.B
    response = system.C @ states + system.D
    # Schur vectors mix states, so these need comparable sizes first. Which measure of size is
    # best, and whether decorrelating pays, depends on the system: try each.
    plain = [_schur(system), _schur(system.scaled(_peaks(states)))]
    candidates = plain + [_schur(_decorrelated(form, points)) for form in plain]
    best = min(candidates, key=lambda form: _error(form, points, response, eps))
    # States as large as the inputs neither overflow nor underflow.
    return best.scaled(_peaks(best.resolvent(points) @ best.B))


def _balance(M: Array) -> Array:
    """Return the state scales that give the rows and columns of `M` similar norms."""
    return linalg.lapack.dgebal(M, scale=1, permute=0)[3]


def _peaks(states: Array) -> Array:
    """Return each state's largest gain, from responses indexed (point, state, input)."""
    return np.abs(states).max(axis=(0, 2))


def _points(M: Array) -> Array:
    """Return values of z − 1 from below the slowest pole up to the Nyquist frequency.

    They lie a little outside the unit circle, clear of an internal model's poles.
    """
    speeds = np.abs(np.linalg.eigvals(M))
    slowest = speeds[speeds > 1e-7].min(initial=0.1)
    return np.expm1((0.05 + 1j) * np.geomspace(slowest / 10, 3, 48))


def _blocks(M: Array) -> list[Array]:
    """Group the states that drive each other, in an order that makes `M` block upper triangular."""
    count, labels = connected_components(M != 0, connection="strong")
    groups = [np.flatnonzero(labels == label) for label in range(count)]
    driven = {k: set(labels[M[:, group].any(axis=1)]) - {k} for k, group in enumerate(groups)}
    return [groups[k] for k in TopologicalSorter(driven).static_order()]


def _schur(system: DeltaForm) -> DeltaForm:
    """Return a real Schur form, in which rounding moves a pole only by a fraction of |z − 1|.

    Each block is rotated alone, so a filter or an internal model that has states of its own keeps
    them, and keeps its exact zeros.
    """
    blocks = _blocks(system.M)
    order = np.concatenate(blocks)
    M, B, C = system.M[np.ix_(order, order)], system.B[order], system.C[:, order]
    stop = 0
    for block in blocks:
        part = slice(stop, stop + len(block))
        stop = part.stop
        T, Q = linalg.schur(M[part, part])
        # A pole that is within A's own rounding error of z = 1 is an integrator.
        integrators = np.flatnonzero(np.abs(np.diag(T)) < 4 * len(block) * _EPS)
        T[integrators, integrators] = 0
        M[part], B[part] = Q.T @ M[part], Q.T @ B[part]
        M[:, part], C[:, part] = M[:, part] @ Q, C[:, part] @ Q
        M[part, part] = T
    return DeltaForm(M, B, C, system.D)


def _decorrelated(system: DeltaForm, points: Array) -> DeltaForm:
    """Make the states' responses orthonormal, so that no output is a small difference of them.

    The transform is upper triangular, so a Schur form keeps its blocks and its poles.
    """
    M, B, C, D = system
    states = system.resolvent(points) @ B
    # Inputs that give outputs of unit size make every frequency and input count alike.
    gain = np.linalg.norm(C @ states + D, axis=1, keepdims=True)
    rows = np.hstack(list(states / np.where(gain > 0, gain, np.inf)))
    norms = np.linalg.norm(rows, axis=1)
    ridge = np.diag(np.where(norms > 0, _RIDGE * norms, 1))
    R = linalg.rq(np.hstack([rows.real, rows.imag, ridge]), mode="economic", check_finite=False)[0]
    M, B = (linalg.solve_triangular(R, right, check_finite=False) for right in (M @ R, B))
    return DeltaForm(M, B, C @ R, D) if np.isfinite(M).all() else system


def _error(system: DeltaForm, points: Array, response: Array, eps: float) -> float:
    """Bound the relative error in `response`, to first order, if `system` is rounded to `eps`."""
    M, B, C, D = system
    resolvent = system.resolvent(points)
    states, reach = resolvent @ B, np.abs(C @ resolvent)
    rounding = (reach @ np.abs(M) + np.abs(C)) @ np.abs(states) + reach @ np.abs(B)
    error = eps * rounding + np.abs(C @ states + D - response)
    # A path far weaker than both its input's and its output's strongest is measured against those.
    size = np.abs(response)
    size += 1e-3 * np.minimum(size.max(axis=1, keepdims=True), size.max(axis=2, keepdims=True))
    worst = np.max(error / np.where(size > 0, size, np.inf))
    return float(np.nan_to_num(worst, nan=np.inf))

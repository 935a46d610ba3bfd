"""A transfer matrix in state space, with the poles that it was written with.

`control.ss` merges poles that are near each other, and cancels those that a zero hides. Here each
entry keeps its poles. One that is not stable and is in several entries gets only as many states as
its residues need, since feedback could not move the others (Gilbert's realization, or Ho and
Kalman's for a repeated pole). A pole that a zero cancels keeps a state, as it does in a device that
runs these coefficients. Only a cancelled integrator goes: python-control writes 1/s + 1/s as 2s/s².
"""

from __future__ import annotations

from collections.abc import Sequence
from copy import deepcopy

import numpy as np
from scipy.linalg import block_diag, matrix_balance
from scipy.sparse.csgraph import connected_components

from .._base.arrays import Array

Matrices = tuple[Array, Array, Array]
System = tuple[Array, Array, Array, Array]
Polynomials = Sequence[Sequence[Array]]

_EPS = float(np.finfo(float).eps)
_SAME = 1e-6  # of their size: rounding parts a double root by less
_SLOW = 100  # times their distance from z = 1, which is the size of slow discrete roots
_NIL = 1e-12  # of the largest pole: a root that rounding has moved off an integrator
_RANK = 1e-8  # of a row of residues, the part that may be rounding


def realize(tops: Polynomials, bottoms: Polynomials, discrete: bool) -> System:
    """Return (A, B, C, D) of a proper transfer matrix, given by rows of polynomials."""
    shape, origin = (len(tops), len(tops[0])), float(discrete)
    entries = {(i, j): _Entry(tops[i][j], bottoms[i][j], origin) for i, j in np.ndindex(shape)}
    roots = np.concatenate([entry.not_stable() for entry in entries.values()])
    count, labels = connected_components(_near(roots, roots[:, None], origin), directed=False)
    groups = [roots[labels == label] for label in range(count)]
    shared = [g for g in groups if sum(np.isin(e.poles, g).any() for e in entries.values()) > 1]
    # An integrator is exact in a state of its own, so it gets one even if it is not shared.
    own = [g for g in groups if g[0] == origin and not any(origin in other for other in shared)]
    for taken in shared + own, shared:
        system = _assembled(deepcopy(entries), taken, shape, origin)
        if not taken or all(entry.matches(system, *key) for key, entry in entries.items()):
            return system
    raise ValueError(
        "the controller's entries share poles that are not stable, and its coefficients are too "
        "sensitive to rounding to tell how. Give it as a StateSpace."
    )


def _assembled(
    entries: dict[tuple[int, int], _Entry],
    groups: Sequence[Array],
    shape: tuple[int, int],
    origin: float,
) -> System:
    """Return the system with a block for each group of equal poles, and then what is left."""
    parts = []
    for group in groups:
        pole = group.mean() if group.imag.min() > 0 or group.imag.max() < 0 else group.real.mean()
        residues = {key: entry.take(pole, group) for key, entry in entries.items()}
        if pole.imag >= 0:
            parts.append(_shared_mode(pole, residues, shape, keep_hidden=pole != origin))
    D, rows = np.zeros(shape), dict[tuple[int, bytes], tuple[Array, Array]]()
    for (i, j), entry in entries.items():
        top, bottom = entry.top.real, entry.bottom.real
        D[i, j], empty = top[0], np.zeros((len(bottom) - 1, shape[1]))
        _, B = rows.setdefault((i, bottom.tobytes()), (bottom, empty))
        B[:, j] = (top - top[0] * bottom)[1:]
    for (i, _key), (bottom, B) in rows.items():
        parts.append(_observer_form(bottom, B, np.eye(shape[0])[i]))
    As, Bs, Cs = zip(*parts, strict=True)
    return block_diag(*As), np.vstack(Bs), np.hstack(Cs), D


class _Entry:
    """One transfer function, from which partial fractions are taken in turn."""

    def __init__(self, top: Array, bottom: Array, origin: float) -> None:
        self.origin, self.bottom = origin, bottom / bottom[0]
        self.top = np.pad(top, (len(bottom) - len(top), 0)) / bottom[0]
        self.poles, self.zeros = _roots(bottom, origin), _roots(top, origin)
        floor = _NIL * abs(self.poles).max(initial=0)
        for roots in self.poles, self.zeros:
            roots[abs(roots - origin) <= floor] = origin

    def not_stable(self) -> Array:
        """Return the poles that are unstable, or on the edge of it."""
        growth = abs(self.poles) - 1 if self.origin else self.poles.real
        return self.poles[growth >= -_SAME * abs(self.poles - self.origin)]

    def matches(self, system: System, i: int, j: int) -> bool:
        """Say whether a system's entry (i, j) has this response, as far from rest as each root."""
        A, B, C, D = system
        sizes = abs(np.append(self.poles, self.zeros) - self.origin)
        x = self.origin + np.append(sizes[sizes > 0], 1) * np.exp(1.1j)
        states = np.linalg.solve(x[:, None, None] * np.eye(len(A)) - A, B[None, :, [j]])
        top, bottom = np.polyval(self.top, x), np.polyval(self.bottom, x)
        found, size = states[..., 0] @ C[i] + D[i, j], abs(top / bottom)
        terms = np.polyval(abs(self.top), abs(x)) + size * np.polyval(abs(self.bottom), abs(x))
        rounding = len(self.top) * _EPS * (terms / abs(bottom) + size.max())
        return bool((abs(found - top / bottom) <= _SAME * size + 10 * rounding).all())

    def take(self, pole: complex, group: Array) -> list[complex]:
        """Remove the poles in `group`; return the factors of 1/(s − pole), of its square, …"""
        order, found = np.isin(self.poles, group).sum(), list[complex]()
        for _ in range(order):
            self.bottom = _divided(self.bottom, pole)
        for _ in range(order):
            found.append(complex(np.polyval(self.top, pole) / np.polyval(self.bottom, pole)))
            self.top = _divided(np.polysub(self.top, found[-1] * self.bottom), pole)
        cancelled = _near(self.zeros, pole, self.origin).sum()
        return [value * (k >= cancelled) for k, value in enumerate(found)][::-1]


def _near(roots: Array, root: complex | Array, origin: float) -> Array:
    """Say which roots only rounding tells from `root`. An integrator is known exactly."""
    apart = np.minimum(abs(roots - origin), np.abs(root - origin))
    return abs(roots - root) <= _SAME * np.minimum(np.abs(root), _SLOW * apart)


def _roots(polynomial: Array, origin: float) -> Array:
    """Return the roots. One is at `origin` if the coefficients' rounding cannot tell it from it."""
    count, sizes = 0, abs(polynomial)
    while len(polynomial) > 1:
        if abs(np.polyval(polynomial, origin)) > len(sizes) * _EPS * np.polyval(sizes, origin):
            break
        polynomial, count = _divided(polynomial, origin), count + 1
    return np.append(np.roots(polynomial), [origin] * count) + 0j


def _divided(polynomial: Array, root: complex) -> Array:
    """Divide by s − root, taking each coefficient from the end that rounds less."""
    if not root:
        return polynomial[:-1]
    powers = root ** np.arange(len(polynomial) - 1, -1, -1)
    terms = polynomial * powers
    forward, backward = np.cumsum(terms)[:-1], -np.cumsum(terms[::-1])[-2::-1]
    early = np.cumsum(abs(terms))[:-1] <= abs(terms).sum() / 2
    early[0] = True
    return np.where(early, forward, backward) / powers[:-1]


def _shared_mode(
    pole: complex,
    residues: dict[tuple[int, int], list[complex]],
    shape: tuple[int, int],
    keep_hidden: bool,
) -> Matrices:
    """Return (A, B, C) with a state for each independent row of the residues' Hankel matrix."""
    (m, p), order = shape, max(map(len, residues.values()))
    series = np.zeros((m, 2 * order, p), complex)
    for (i, j), values in residues.items():
        series[i, : len(values), j] = values
    # From the last block row up, so that A is triangular and the pole stays exact.
    rows = np.vstack([series[:, k : k + order].reshape(m, -1) for k in range(order)][::-1])
    scaled = rows / np.where(rows.any(axis=0), abs(rows).max(axis=0), 1)
    norms = np.linalg.norm(scaled, axis=1)
    kept, mix = list[int](), np.zeros((len(rows), len(rows)), complex)
    for k in np.flatnonzero(norms):
        basis, row = scaled[kept].T / norms[kept], scaled[k] / norms[k]
        shares = np.linalg.lstsq(basis, row, rcond=None)[0]
        if np.linalg.norm(basis @ shares - row) > _RANK:
            mix[k, k] = 1
            kept.append(int(k))
        else:
            mix[k, kept] = shares * norms[k] / norms[kept]
    hidden = max(order - len(kept), 0) * keep_hidden
    shift = np.vstack([np.zeros((m, len(rows))), mix[:-m]])[np.ix_(kept, kept)]
    A = np.pad(shift, (0, hidden)) + pole * np.eye(len(kept) + hidden)
    B = np.pad(rows[kept, :p], [(0, hidden), (0, 0)])
    C = np.pad(mix[-m:, kept], [(0, 0), (0, hidden)], constant_values=1)
    if not pole.imag:
        return A.real, B.real, C.real
    real_A = np.block([[A.real, -A.imag], [A.imag, A.real]])
    return real_A, np.vstack([B.real, B.imag]), 2 * np.hstack([C.real, -C.imag])


def _observer_form(bottom: Array, B: Array, output: Array) -> Matrices:
    """Return (A, B, C) of the strictly proper entries of one output that share a denominator."""
    A, C = np.eye(len(B), k=1), np.outer(output, np.eye(1, len(B)))
    if not len(B):
        return A, B, C
    A[:, 0] = -bottom[1:]
    A, (scale, _) = matrix_balance(A, permute=False, separate=True)
    return A, B / scale[:, None], C * scale

"""The worst case of a loop over a set, one frequency at a time. See docs/method.md."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._base.arrays import Array
from .._base.response import largest
from .._sets.band import Envelope, Factors


class WorstCase(NamedTuple):
    """At each frequency; the loop of some member has a pole there once `load` reaches 1."""

    load: Array  # the small-gain product
    nominal: Array  # the centre's sensitivity, under the last scaling
    bound: Array  # (w, scalings): every member's; infinite unless `load` is below 1


def worst_case(factors: Factors, K: Array, scalings: Array) -> WorstCase:
    """Bound (I + GK)⁻¹ over the set, with the outputs multiplied by each row of `scalings`.

    With M = D + NK and X = W_y − W_u K, a member's sensitivity is the centre's Ŝ = M⁻¹D plus
    M⁻¹B Δ (I − X M⁻¹B Δ)⁻¹ (XŜ − W_y).
    """
    D, N, Wy, Wu, B, spill, _ = factors
    inverse = np.linalg.inv(D + N @ K)
    S, T = inverse @ D, inverse @ B
    # XŜ − W_y = −(W_y M⁻¹N K + W_u K Ŝ), which has no difference of large terms.
    Q = Wy @ (inverse @ N @ K) + Wu @ (K @ S)
    load = largest((Wy - Wu @ K) @ T)
    return _combine(S, T, Q, load, spill @ abs(K) if spill.any() else None, scalings)


def phase_free(sizes: Envelope, K: Array, scalings: Array) -> WorstCase:
    """Bound the same from sizes alone. That is finite only where the loop's gain is below 1."""
    loop, spread = sizes.gain @ abs(K), abs(sizes.spread)
    spill = sizes.spill @ abs(K)
    whole = loop + spill
    small = np.isfinite(whole).all(axis=(1, 2))
    small[small] = abs(np.linalg.eigvals(whole[small])).max(axis=1, initial=0) < 1 - 1e-9
    S = np.linalg.inv(np.eye(loop.shape[1]) - np.where(small[:, None, None], loop, 0))
    Q = sizes.lever[:, None] @ abs(K) @ S
    load = np.where(small, sizes.own + largest(Q @ spread), np.inf)
    return _combine(S, S @ spread, Q, load, spill, scalings)


def _combine(
    S: Array, T: Array, Q: Array, load: Array, spill: Array | None, scalings: Array
) -> WorstCase:
    room, nominals, bounds = np.maximum(1 - load, 0), [], []
    for w in scalings:
        nominals.append(largest(w[:, None] * S / w))
        bound = nominals[-1] + largest(w[:, None] * T) * largest(Q / w) / room
        if spill is not None:
            extra = np.linalg.norm(w[:, None] * spill / w, axis=(1, 2))
            bound = 1 / np.maximum(1 / bound - extra, 0)
        bounds.append(np.where((room > 0) & ~np.isnan(bound), bound, np.inf))
    return WorstCase(load, nominals[-1], np.column_stack(bounds))

"""What a set adds to its ellipsoid at each frequency, so that it covers all that the log shows."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import solve_triangular
from scipy.ndimage import maximum_filter1d

from .._base.arrays import Array, gram_factor
from .._estimates.departures import Departure, Departures
from .._models.ladder import Structure

_PARTED = 4  # rad between copies of an input, from which a knot spans half a radian of their ripple
_CRESTS = 9  # knots, among which one is near a crest of that ripple
_WASTEFUL = 4  # times what an output needs, from which a bound on each entry serves better than r


@dataclass(frozen=True)
class Allowance:
    """κ(ω) and r(ω) of the plants E(jω)[y; u] = B Δ [κ R⁻ᵀz(jω)[y; u]; diag(r) u], |Δ| ≤ 1.

    Attributes
    ----------
    omega : (K,) ndarray
        The knots, in rising order.
    radius : (K, m) ndarray
        r at each knot, for each of the model's inputs. An input's first channel has it all.
    assumption : str
        What is assumed where the log says nothing.
    misfit : bool
        Whether the log shows more than the centre's model explains.
    scale : (K,) ndarray or float
        κ ≥ 1 at each knot. It takes r's place where the poles are unsure and the numerator is
        not. A high gain is safe against such an error, which r would hide.
    spill : (K, p, inputs) ndarray or None
        A bound on each entry of a further response. With unequal orders it takes r's place at high
        frequency, where one r for all outputs would be far too wide for those of lower order.
    """

    omega: Array
    radius: Array
    assumption: str
    misfit: bool
    scale: Array | float = 1
    spill: Array | None = None

    def at(self, omega: ArrayLike) -> Array:
        """Return r with shape (len(omega), m).

        It is linear in log ω between the knots, constant below them, and falls as 1/ω above.
        """
        return self._between(self.radius, omega)

    def spill_at(self, omega: Array) -> Array | None:
        """Return the (len(omega), p, inputs) spill, which follows the knots as r does."""
        if self.spill is None:
            return None
        flat = self._between(self.spill.reshape(len(self.spill), -1), omega)
        return flat.reshape(-1, *self.spill.shape[1:])

    def _between(self, values: Array, omega: ArrayLike) -> Array:
        w = np.maximum(abs(np.atleast_1d(np.asarray(omega, dtype=float))), self.omega[0])
        columns = [np.interp(np.log(w), np.log(self.omega), r) for r in values.T]
        return np.column_stack(columns) * np.minimum(self.omega[-1] / w, 1)[:, None]

    def scale_at(self, omega: ArrayLike) -> Array:
        """Return κ with shape (len(omega),): linear in log ω between knots, and constant beyond."""
        w = np.maximum(abs(np.atleast_1d(np.asarray(omega, dtype=float))), self.omega[0])
        return np.interp(np.log(w), np.log(self.omega), self.scale + 0 * self.omega)


def allow_for(
    departures: Departures, structure: Structure, H: Array, R: Array, B: Array
) -> Allowance:
    """Return what the ellipsoid |B⁻¹ ΔH Rᵀ| ≤ 1 about H lacks to cover every departure."""
    grid = departures.grid
    omega, centre = grid.omega, grid.response(structure, H)
    weight = np.linalg.inv(B) @ grid.denominator(structure, H)
    whitening = solve_triangular(R, np.eye(len(R)), trans="T")
    scale, needs = np.ones(len(omega)), []
    for departure in departures.each:
        taps = grid.taps(structure, centre + departure.exact * departure.shift)
        covered = gram_factor(whitening @ taps[:, structure.signal, structure.tap])
        sizes, directions = _needed(departure, weight, np.linalg.inv(covered))
        needs.append((sizes, directions @ covered))
        if not departure.of_gain:
            scale = np.maximum(scale, sizes[:, 0])
    # Where the numerator is known better than the response, the error is mostly the poles'.
    taps = grid.taps(structure, centre)[:, structure.signal, structure.tap]
    of_input = (structure.signal >= structure.noutputs)[:, None]
    response, numerator = (np.linalg.norm(whitening @ z, axis=1) for z in (taps, taps * of_input))
    of_poles = np.mean((numerator / response) ** 2, axis=1) < 1 / 2
    scale = np.where(of_poles, scale, 1)
    radius = np.max([_beyond(scale, *need) for need in needs], axis=0)
    # The sum of an input's delayed copies ripples, at last faster than the knots can follow.
    crests = maximum_filter1d(radius * omega[:, None], _CRESTS, axis=0) / omega[:, None]
    radius = np.where(omega[:, None] * grid.channels.apart > _PARTED, crests, radius)
    spill = None
    if not structure.uniform:
        radius, spill = _spilled(departures, radius, weight, of_poles)
    radius = radius @ np.eye(structure.ninputs)[grid.channels.first]
    return Allowance(omega, radius, departures.assumption, departures.misfit, scale, spill)


def _spilled(
    departures: Departures, radius: Array, weight: Array, high_gain: Array
) -> tuple[Array, Array | None]:
    """Cover each entry by itself, from the frequency on at which `radius` is wasteful."""
    omega, apart = departures.grid.omega[:, None, None], departures.grid.channels.apart
    sizes = [abs(each.shift) + np.linalg.norm(each.spread, axis=1) for each in departures.each]
    needed = np.max(sizes, axis=0)
    crests = maximum_filter1d(needed * omega, _CRESTS, axis=0) / omega
    needed = np.where(omega * apart > _PARTED, crests, needed)
    given = np.linalg.norm(np.linalg.inv(weight), axis=2)[..., None] * radius[:, None]
    ratio = np.linalg.norm(given, axis=2) / (np.linalg.norm(needed, axis=2) + 1e-300)
    # Where r is zero the ellipsoid is enough, and neither is wasteful.
    kept = high_gain | ((ratio.max(axis=1) < _WASTEFUL) & radius.any(axis=1))
    wasteful = np.flatnonzero(radius.any(axis=1))
    wasteful = wasteful[wasteful > np.flatnonzero(kept).max(initial=0)]
    if not len(wasteful):
        return radius, None
    # Both hold at the knot where they meet, so that each stretch between knots has one whole.
    rows = np.arange(len(radius))[:, None]
    return radius * (rows <= wasteful[0]), needed * (rows >= wasteful[0])[..., None]


def _needed(departure: Departure, weight: Array, inverse: Array) -> tuple[Array, Array]:
    """Return the singular values and vectors of Y, with XᴴX ⪯ YᴴY.

    X is `weight` times any error that the departure allows, times `inverse`.
    """
    count, m = inverse.shape[:2]
    shift = weight @ departure.shift @ inverse
    spread = (weight[:, None] @ departure.spread).reshape(count, -1, m) @ inverse
    # For positive a and b, (S + T)ᴴ(S + T) ⪯ (a + b)(SᴴS/a + TᴴT/b).
    a, b = (np.linalg.norm(x, axis=(1, 2), keepdims=True) + 1e-100 for x in (shift, spread))
    needed = np.concatenate([shift / np.sqrt(a), spread / np.sqrt(b)], axis=1) * np.sqrt(a + b)
    _, sizes, directions = np.linalg.svd(needed, full_matrices=False)
    return sizes, directions


def _beyond(scale: Array, sizes: Array, directions: Array) -> Array:
    """Return a (K, m) radius that covers what `sizes` exceed `scale` by, in their `directions`."""
    beyond = np.sqrt(np.maximum(sizes**2 - scale[:, None] ** 2, 0))[..., None] * directions
    # The least multiple of a Gram matrix's own diagonal that is above it.
    lengths = np.linalg.norm(beyond, axis=1)
    return lengths * np.linalg.norm(beyond / (lengths[:, None] + 1e-300), 2, axis=(1, 2))[:, None]

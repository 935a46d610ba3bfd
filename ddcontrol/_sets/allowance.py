"""What a set adds to its ellipsoid at each frequency, so that it covers all that the log shows."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import solve_triangular
from scipy.ndimage import maximum_filter1d

from .._base.arrays import Array, gram_factor
from .._base.response import largest
from .._estimates.departures import PLAUSIBLE, Departure
from .._estimates.evidence import Estimate
from .._estimates.grid import LIGHT, Grid
from .._estimates.trust import output_taps, pole_changes

_PARTED = 4  # rad between copies of an input, from which a knot spans half a radian of their ripple
_CRESTS = 9  # knots, among which one is near a crest of that ripple
_SHORT_OF_AXIS = 0.7  # a relative change of D, which lets a peak be three times as high
_FAINT = 0.05  # of the ellipsoid's weight
_WASTEFUL = 4  # times what an output needs, from which a bound on each entry serves better than r


@dataclass(frozen=True)
class Allowance:
    """The bound on the model's error: κ(ω) on its denominator, and r(ω) on its numerator.

    With W = R⁻ᵀz(jω), the plants are E(jω)[y; u] = B Δ [W[y; u]; κ W[y; 0]; diag(r) u], |Δ| ≤ 1.
    This is an uncertainty in the coprime factors (Zhou, Doyle and Glover, Robust and Optimal
    Control, section 9.3).

    Attributes
    ----------
    omega : (K,) ndarray
        The knots, in rising order.
    radius : (K, m) ndarray
        r at each knot, for each of the model's inputs. An input's first channel has it all.
    assumption : str
        What is assumed where the log says nothing.
    misfit : bool
        Whether the log shows more than the nominal model's model explains.
    scale : (K,) ndarray or float
        κ at each knot. It takes r's place where the poles are unsure and the numerator is
        not. A high gain is safe against such an error, which r would hide.
    spill : (K, p, inputs) ndarray or None
        A bound on each entry of a further response. It takes r's place where one r for all outputs
        would be far too wide for some: for those of lower order, or where D(jω) is ill-conditioned.
    """

    omega: Array
    radius: Array
    assumption: str
    misfit: bool
    scale: Array | float = 0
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


def allow_for(estimate: Estimate, R: Array, B: Array) -> Allowance:
    """Return what the ellipsoid |B⁻¹ ΔH Rᵀ| ≤ 1 about an estimate lacks to cover its departures."""
    departures, structure, H = estimate.departures, estimate.structure, estimate.H
    grid, whitening = departures.grid, solve_triangular(R, np.eye(len(R)), trans="T")
    nominal, weight = grid.response(structure, H), np.linalg.inv(B) @ grid.denominator(structure, H)
    of_output = (structure.signal < structure.noutputs)[:, None]

    def reach(response: Array) -> tuple[Array, Array]:
        """Return the ellipsoid's weight on a plant's signals: all of it, and its part through D."""
        taps = grid.taps(structure, response)[:, structure.signal, structure.tap]
        return whitening @ taps, whitening @ (taps * of_output)

    whole, through_poles = own = reach(nominal)
    reaches = [reach(nominal + each.shift) if each.exact else own for each in departures.each]
    pairs = list(zip(departures.each, reaches, strict=True))

    def radius(scale: Array) -> Array:
        needs = [
            _lacking(x, weight, np.hstack([a, scale[:, None, None] * b])) for x, (a, b) in pairs
        ]
        return _over_ripple(np.max([_diagonal(need) for need in needs], axis=0), grid)

    # The error is mostly the poles' where one may be on the axis, or where the numerator is known
    # better than the response.
    moves = np.linalg.norm(pole_changes(structure, H, estimate.deviations, grid.omega), axis=0)
    moves = np.minimum(math.sqrt(PLAUSIBLE) * moves, 1 / 2)
    doubt = pole_reach(estimate, R, B, grid.omega) + 1e-100
    near_axis = np.maximum(moves, doubt) >= 1 / 2
    shares = np.linalg.norm(whole - through_poles, axis=1) / np.linalg.norm(whole, axis=1)
    of_poles = (np.mean(shares**2, axis=1) < 1 / 2) | near_axis
    # In a direction that D hardly reaches, r must do.
    needs = [
        _lacking(each, weight, a) @ np.linalg.inv(gram_factor(np.hstack([b, _FAINT * a])))
        for each, (a, b) in pairs
        if not each.of_gain
    ]
    scale = (1 + _FAINT) * np.max([largest(need) for need in needs], axis=0) * of_poles
    # Near a mode that is surely damped, κ stops short of the axis and r does the rest.
    modes = estimate.damped
    near = (abs(1j * grid.omega[:, None] - modes) < LIGHT * abs(modes)).any(axis=1)
    most = np.sqrt(np.maximum((_SHORT_OF_AXIS / doubt) ** 2 - 1, 0))
    scale = np.where(near, np.minimum(scale, most), scale)

    # With several outputs, κ or r can be far wider than the errors. A bound on each entry then
    # serves, unless a pole may be on the axis.
    entries = _over_ripple(np.max([each.entries for each in departures.each], axis=0), grid)
    rows, gain = (np.linalg.norm(x, axis=2) + 1e-100 for x in (entries, nominal))
    lever = np.linalg.norm(radius(0 * scale), axis=1)[:, None]
    wasteful = (np.linalg.norm(np.linalg.inv(weight), axis=2) * lever > _WASTEFUL * rows).any(
        axis=1
    )
    too_wide = scale * doubt > _WASTEFUL / 2 * np.max(rows / gain, axis=1)
    wasteful &= (too_wide | ~of_poles) & ~near_axis
    spill = entries * (wasteful / (1 - moves))[:, None, None] if wasteful.any() else None
    kept = (radius(scale) * ~wasteful[:, None]) @ np.eye(structure.ninputs)[grid.channels.first]
    words, misfit = departures.assumption, departures.misfit
    return Allowance(grid.omega, kept, words, misfit, scale * ~wasteful, spill)


def pole_reach(estimate: Estimate, R: Array, B: Array, omega: Array) -> Array:
    """Return the relative change of D over the ellipsoid. At 1 a member has a pole on the axis."""
    taps = output_taps(estimate.structure, estimate.H, omega)
    return largest(solve_triangular(R, np.eye(len(R)), trans="T") @ taps @ B)


def _over_ripple(sizes: Array, grid: Grid) -> Array:
    """Return the crests where an input's delayed copies ripple faster than the knots can follow."""
    omega = grid.omega.reshape(-1, *[1] * (sizes.ndim - 1))
    crests = maximum_filter1d(sizes * omega, _CRESTS, axis=0) / omega
    return np.where(omega * grid.channels.apart > _PARTED, crests, sizes)


def _lacking(departure: Departure, weight: Array, covered: Array) -> Array:
    """Return Y with XᴴX ⪯ YᴴY + `covered`ᴴ`covered`.

    X is `weight` times any error that the departure allows.
    """
    covered = gram_factor(covered)
    count, m, inverse = *covered.shape[:2], np.linalg.inv(covered)
    shift = weight @ departure.shift @ inverse
    spread = (weight[:, None] @ departure.spread).reshape(count, -1, m) @ inverse
    # For positive a and b, (S + T)ᴴ(S + T) ⪯ (a + b)(SᴴS/a + TᴴT/b).
    a, b = (np.linalg.norm(x, axis=(1, 2), keepdims=True) + 1e-100 for x in (shift, spread))
    needed = np.concatenate([shift / np.sqrt(a), spread / np.sqrt(b)], axis=1) * np.sqrt(a + b)
    _, sizes, directions = np.linalg.svd(needed, full_matrices=False)
    return np.sqrt(np.maximum(sizes**2 - 1, 0))[..., None] * directions @ covered


def _diagonal(factor: Array) -> Array:
    """Return the roots of the least multiple of a Gram matrix's diagonal that is above it."""
    lengths = np.linalg.norm(factor, axis=1)
    return lengths * largest(factor / (lengths[:, None] + 1e-300))[:, None]

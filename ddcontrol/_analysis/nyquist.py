"""The certificate on the frequency axis: any controller, the exact delay, the whole set.

The set is connected. If the nominal loop is stable and no member's has a pole on the axis, all are
stable. The first is shown by the argument principle, and the second by the small-gain theorem at
each frequency. A pole near the axis bends the characteristic function, so the grid is halved
wherever that, or a bound, departs from a straight line.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from .._base.arrays import Array
from .._sets.band import Band
from .controller import Controller
from .grids import around, delay_grid, folded, log_grid
from .sensitivity import phase_free, worst_case

_PER_DECADE = 12  # points of the first grid, before any cell is halved
_BEYOND = 300  # times the fastest pole, from where every response follows its asymptote
_FLAT = 0.01  # rad; a characteristic function with less phase is constant below that frequency
_TURN, _BEND = 0.5, 0.05  # of its logarithm over half a cell, and from a straight line, at most
_TOLERANCE = 1e-3  # by which a peak's bound may exceed the largest value found
_ON_AXIS = 1e-6  # a damping that rounding may have made out of none
_SHORT = 1e-9  # by which the grid stops short of Nyquist's frequency, where a pole may be
_HALVINGS = 40  # after these, a cell is as narrow as rounding allows
_SWARM = 8  # times the first grid: so many bent cells are rounding, and nothing is certified
_MOST_LAG = 2e4  # rad of the delay's phase, after which only sizes are used


@dataclass(frozen=True, eq=False)
class Robustness:
    """What is certified of one loop over a set."""

    center_stable: bool | None  # None where the count could not be made
    margin: float  # the factor by which the set's radius S could grow; 0 if nominally unstable
    bound: float  # on the sensitivity in the log's units; infinite unless certified
    relative_bound: float  # the same, with each output relative to its size in the log
    omega: Array
    curves: Array  # (len(omega), 4): small-gain norm, nominal sensitivity, the two bounds

    @property
    def center_peak(self) -> float:
        """The highest nominal sensitivity on the grid, with outputs relative to their sizes."""
        return float(self.curves[:, 1].max(initial=1))

    @property
    def stable(self) -> bool:
        """Whether every member's loop is certified to be stable."""
        return bool(self.center_stable) and min(self.bound, self.relative_bound) < math.inf


def robustness(band: Band, controller: Controller) -> Robustness:
    """Return the certificate of a continuous or sampled controller."""
    with np.errstate(all="ignore"):
        try:
            return _Sweep(band, controller).run()
        except np.linalg.LinAlgError:  # a pole of the loop on a point of the grid
            return Robustness(None, 0, math.inf, math.inf, np.zeros(0), np.zeros((0, 4)))


class _Sweep:
    """One pass up the axis: with phases up to `handover`, and with sizes alone above."""

    def __init__(self, band: Band, controller: Controller) -> None:
        self.band, self.controller, self.dt = band, controller, controller.dt
        size = band.output_size
        self.scalings = np.array([np.ones(len(size)), 1 / size][: len(size)])
        self.handover, self.alias_norm = math.inf, _alias_norm(band, self.dt)

    def run(self) -> Robustness:
        omega = self._first_grid()
        self.handover = self._handover(omega)
        # The determinant multiplies the delays of as many paths as there are loops.
        lag = self.band.longest_delay * min(self.controller.D.shape)
        omega = np.union1d(omega, delay_grid(lag, min(self.handover, omega[-1]), _TURN))
        omega, values, peaks, resolved = self._refine(omega)
        below = omega <= self.handover
        counted = resolved and np.isfinite(values[~below, 1].real).all()
        stable = self._stable(omega[below], values[below, 0]) if counted else None
        # Below the grid the curves are flat, up to the square of the phase that is left there.
        peaks = peaks * (1 + _FLAT**2) if stable else np.full(4, math.inf)
        small_gain, _, bound, relative = map(float, peaks)
        if small_gain >= 1:
            bound = relative = math.inf
        margin = 1 / max(small_gain, 1e-150 if min(bound, relative) < math.inf else 1) ** 2
        return Robustness(stable, margin, bound, relative, omega, values[:, 1:].real)

    def _first_grid(self) -> Array:
        band, facts = self.band, self.band.plants.facts
        poles = np.concatenate([band.poles, self.controller.rates])
        sizes = abs(np.append(poles, band.plants.structure.ladder.poles))
        low = _FLAT * min(1 / facts.duration, abs(band.plants.structure.ladder.poles).min())
        high = np.pi / self.dt if self.dt else _BEYOND * max(sizes.max(), 1 / facts.step)
        lows = min(low, _FLAT * high) * 0.1 ** np.arange(8)
        flat = abs(np.sin(self._with_phase(lows)[:, 0].imag)) < _FLAT
        low = lows[np.argmax(flat) if flat.any() else -1]
        marks = np.concatenate([around(poles), band.knots, [min(band.top, high)]])
        marks = folded(marks, self.dt) if self.dt else marks
        high *= 1 - _SHORT
        return np.union1d(log_grid(low, high, _PER_DECADE), marks[(marks > low) & (marks < high)])

    def _handover(self, omega: Array) -> float:
        """Return the frequency from which sizes alone give no higher a bound than phases do."""
        band = self.band
        last = min(band.top, _MOST_LAG / band.longest_delay if band.longest_delay else math.inf)
        sharp = self._with_phase(omega[omega <= last])[:, 1:].real
        level = np.where(np.isfinite(sharp), sharp, 0).max(axis=0)
        # Sizes count the nominal aliases as errors. That may only lower a margin that is huge.
        level = np.maximum(level, [_TOLERANCE * bool(self.dt), *[1 + _TOLERANCE] * 3])
        blunt = self._without_phase(omega)[:, 1:].real
        higher = np.isinf(blunt[:, 0]) | (blunt[:, 0] > level[0])
        # Sizes cannot see a pole on the axis that the controller's own zero hides.
        poles = self.controller.rates
        higher |= omega <= poles.imag[abs(poles.real) < _ON_AXIS * abs(poles)].max(initial=0)
        if level[0] < 1:
            higher |= (blunt[:, 2:] > level[2:]).any(axis=1)
        first = min(np.flatnonzero(higher).max(initial=0) + 1, len(omega) - (1 if self.dt else 2))
        return float(omega[omega <= min(omega[first], last)][-1])

    def _with_phase(self, omega: Array) -> Array:
        """Return rows of the characteristic function's logarithm, then as in `curves`."""
        factors, K = self.band.factors(omega, self.dt), self.controller.gain(omega)
        sign, size = np.linalg.slogdet(factors.D + factors.N @ K)
        s, poles = 1j * omega[:, None], self.controller.poles
        own = np.log(1 - poles * np.exp(-s * self.dt) if self.dt else s - poles).sum(axis=1)
        characteristic = size + 1j * np.angle(sign) + factors.log_scale + own
        found = worst_case(factors, K, self.scalings, self.alias_norm)
        return np.column_stack([characteristic, *found])

    def _without_phase(self, omega: Array) -> Array:
        sizes = self.band.envelope(omega, self.dt)
        found = phase_free(sizes, self.controller.gain(omega), self.scalings, self.alias_norm)
        return np.column_stack([np.zeros(len(omega), complex), *found])

    def _values(self, omega: Array) -> Array:
        values, below = np.zeros((len(omega), 5), complex), omega <= self.handover
        for part, evaluate in (below, self._with_phase), (~below, self._without_phase):
            if part.any():
                values[part] = evaluate(omega[part])
        return values

    def _refine(self, omega: Array) -> tuple[Array, Array, Array, bool]:
        """Halve cells until each is straight. Return the points, their values and the peaks."""
        if self.handover < omega[-1]:
            omega = np.union1d(omega, self.handover * (1 + 1e-12))
        values = self._values(omega)
        points, found = [omega], [values]
        cells = np.flatnonzero(omega[:-1] != self.handover)
        lo, hi, left, right = omega[cells], omega[cells + 1], values[cells], values[cells + 1]
        largest = peaks = values[:, 1:].real.max(axis=0)
        for _ in range(_HALVINGS):
            if not 0 < len(lo) <= _SWARM * len(omega):
                break
            mid = np.sqrt(lo * hi)
            middle = self._values(mid)
            points, found = [*points, mid], [*found, middle]
            first, second = (_wrap(b[:, 0] - a[:, 0]) for a, b in [(left, middle), (middle, right)])
            bent = ~(np.maximum(abs(first.imag), abs(second.imag)) < _TURN)
            bent |= ~(abs(first - second) < 2 * _BEND)
            a, b, c = (x[:, 1:].real for x in (left, middle, right))
            upper = np.maximum(np.maximum(a, b), c) + 2 * abs(b - (a + c) / 2)
            upper = np.where(np.isnan(upper), np.inf, upper)
            largest = np.maximum(largest, b.max(axis=0))
            bent |= (upper > largest * (1 + _TOLERANCE)).any(axis=1)
            peaks = np.maximum(np.maximum(peaks, largest), upper[~bent].max(axis=0, initial=0))
            lo, hi = np.append(lo[bent], mid[bent]), np.append(mid[bent], hi[bent])
            left = np.vstack([left[bent], middle[bent]])
            right = np.vstack([middle[bent], right[bent]])
        omega = np.concatenate(points)
        order = omega.argsort()
        return omega[order], np.vstack(found)[order], peaks, not len(lo)

    def _stable(self, omega: Array, characteristic: Array) -> bool:
        """Say whether the phase turns as it does when every root is stable.

        Any other root makes it turn less, by π if it is unstable, and by π/2 if it is on the axis
        or slower than the grid.
        """
        turn, last = _wrap(np.diff(characteristic)).imag.sum(), omega[-1:]
        if not self.dt or last * self.dt < np.pi * (1 - 2 * _SHORT):
            # Above the handover the loop's gain is below 1, and the open loop's poles do the rest.
            loop = self.band.response(last, self.dt)[0] @ self.controller.gain(last)[0]
            turn -= self._open_phase(last[0]) + np.angle(1 + np.linalg.eigvals(loop)).sum()
        return bool(abs(turn) < np.pi / 8)

    def _open_phase(self, omega: float) -> float:
        """Return what the turn up to `omega` must be for the open loop's poles to complete it."""
        if not self.dt:
            offset = 1j * omega - np.append(self.band.poles, self.controller.poles)
            return np.where(offset.real < 0, np.pi + np.angle(-offset), np.angle(offset)).sum()
        angle = omega * self.dt
        x = (1j * omega - np.append(self.band.poles, self.controller.rates)) * self.dt
        # 1 − e⁻ˣ stays right of the axis for a stable pole. For another, 1 − eˣ does.
        outside = np.angle(-np.expm1(x)) + np.pi - angle
        return np.where(x.real < 0, outside, np.angle(-np.expm1(-x))).sum()


def _alias_norm(band: Band, dt: float) -> float:
    """Return the peak of |W_y D⁻¹B| over the frequencies at which only a disc is used.

    They are those above Nyquist's, and above the band's top. At 1 the disc becomes infinite.
    """
    if (low := min(np.pi / dt if dt else math.inf, band.top)) == math.inf:
        return 0
    high = _BEYOND * abs(np.append(band.poles, low)).max()
    omega = np.concatenate([log_grid(low, high, _PER_DECADE), around(band.poles), band.knots])
    return float(band.envelope(omega[omega >= low]).own.max())


def _wrap(change: Array) -> Array:
    """Return changes of a logarithm with their phase between −π and π."""
    return change.real + 1j * ((change.imag + np.pi) % (2 * np.pi) - np.pi)

"""From a descent's answer to a certified controller. Only the certificate is trusted."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._analysis.controller import Controller, sampled
from ..._analysis.nyquist import Robustness, robustness
from ..._base.arrays import Array
from ..feedback import FilterFeedback
from .descent import Descent, Point
from .families import Family, FilterGains
from .goal import Axis, Goal, Limits

_INSIDE = 0.003  # the share by which a descent aims inside a limit; more at each repeat
_REPEATS = 4  # descents, each with the frequencies at which the certificate objected
_ROOM = 1.1  # times the least that can be had: at the least itself a loop is hardly of use
_ADDED = 40  # frequencies, at each repeat


@dataclass(frozen=True, eq=False)
class Tuned:
    """A controller that is robustly stable on each of its descent's axes."""

    descent: Descent
    point: Point
    controller: Controller  # continuous
    checks: list[Robustness]  # one for each axis
    asked: Limits
    limits: Limits  # with the defaults relaxed where they had to be

    @property
    def goal(self) -> Goal:
        return self.descent.axes[0].goal

    @property
    def noise(self) -> Array:
        return self.point.noise

    @property
    def bound(self) -> float:
        """The bound on the sensitivity, in the units of its limit."""
        return max(self.limits.read(check) for check in self.checks)

    def meets(self, limits: Limits) -> bool:
        return self.bound <= limits.sensitivity and bool((self.noise <= limits.noise).all())

    @cached_property
    def merit(self) -> float:
        """The descent's merit, under the limits that were asked for."""
        excess = max((self.bound - 1) / (self.asked.sensitivity - 1), 1)
        noise = max((self.noise / self.asked.noise).max(), 1)
        return self.point.value + self.descent.price(excess, noise)

    @cached_property
    def worth(self) -> tuple[float, float]:
        """The share of the error that a perfect log, and that twice the input noise, would save."""
        with np.errstate(all="ignore"):
            return self.descent.worth(self.point)


def aimed(
    family: Family, axes: Sequence[Axis], limits: Limits, anchor: Array | None, repeat: int = 0
) -> Descent:
    """Return the descent that aims just inside the limits."""
    inside = 1 - _INSIDE * 2**repeat
    sensitivity = max(limits.sensitivity * inside, 1 + (limits.sensitivity - 1) * inside**10)
    tighter = replace(limits, sensitivity=sensitivity, noise=limits.noise * (1 - 2 * _INSIDE))
    return Descent(family, axes, tighter, anchor)


def settle(
    descent: Descent, point: Point, start: Array, asked: Limits, tick: Callable[[], object]
) -> Tuned | None:
    """Certify the `point` that a descent reached from `start`, and mend it if that fails.

    The result may miss a firm limit, and is then the best that could be had.
    """
    limits, best, axes = asked, None, descent.axes
    for repeat in range(_REPEATS):
        if point.bound == math.inf:
            break
        if (looser := _relaxed(limits, point)) is not limits:
            limits, descent = looser, aimed(descent.family, axes, looser, descent.anchor, repeat)
            point = descent.run(point.theta, tick)
        tuned, checks = certified(descent, point, asked, limits)
        if tuned and tuned.meets(limits):
            return tuned
        best = min(filter(None, [best, tuned]), key=lambda x: x.merit, default=None)
        if tuned and not point.feasible and tuned.bound < point.bound * (1 + _INSIDE):
            break
        missed = [_objections(check, limits, point.bound) for check in checks]
        axes = [axis.including(omega) for axis, omega in zip(axes, missed, strict=True)]
        descent = aimed(descent.family, axes, limits, descent.anchor, repeat)
        stable = all(check.center_stable for check in checks)
        point = descent.run(point.theta if stable else start, tick)
    return best and _covering(best)


def certified(
    descent: Descent, point: Point, asked: Limits, limits: Limits
) -> tuple[Tuned | None, list[Robustness]]:
    """Return the point if it is robustly stable, and its certificate on each axis."""
    law, band = descent.family.controller(point.theta), descent.axes[0].goal.band
    checks = [robustness(band, sampled(law, a.dt) if a.dt else law) for a in descent.axes]
    stable = all(check.stable for check in checks)
    return Tuned(descent, point, law, checks, asked, limits) if stable else None, checks


def between(tuned: Tuned, start: FilterFeedback, shares: Sequence[float]) -> Iterator[Tuned]:
    """Yield the robustly stable gains that lie these shares of the way from `start` to `tuned`."""
    descent, origin = tuned.descent, FilterGains(start.problem).parameters(start.K)
    for share in shares:
        point = descent.point(origin + share * (tuned.point.theta - origin))
        if found := certified(descent, point, tuned.asked, tuned.limits)[0]:
            yield _covering(found)


def _relaxed(limits: Limits, point: Point) -> Limits:
    """Return the limits, with room to spare on each default that the point misses."""
    if point.slacks[0] and not limits.firm_sensitivity:
        limits = replace(limits, sensitivity=_ROOM * point.bound)
    if point.slacks[1] and not limits.firm_noise:
        noise = point.noise
        limits = replace(
            limits, noise=np.where(noise > limits.noise, _ROOM**3 * noise, limits.noise)
        )
    return limits


def _covering(tuned: Tuned) -> Tuned:
    """Return the controller with the defaults raised to what it reaches, if it misses them."""
    limits = tuned.limits
    if not limits.firm_sensitivity:
        limits = replace(limits, sensitivity=max(limits.sensitivity, tuned.bound))
    if not limits.firm_noise:
        limits = replace(limits, noise=np.maximum(limits.noise, tuned.noise))
    return replace(tuned, limits=limits)


def _objections(check: Robustness, limits: Limits, seen: float) -> Array:
    """Return the frequencies at which the certificate found more than the descent has `seen`."""
    if not check.center_stable:
        return check.omega[:: 1 + len(check.omega) // (20 * _ADDED)]
    curve = check.curves[:, 2 if limits.firm_sensitivity else 3]
    around = np.pad(curve, 1)
    peaks = np.flatnonzero((curve >= around[:-2]) & (curve >= around[2:]))
    peaks = peaks[curve[peaks] >= seen]
    peaks = peaks[np.argsort(-curve[peaks])[:_ADDED]]
    return check.omega[np.clip(np.add.outer(peaks, np.arange(-1, 2)), 0, len(curve) - 1).ravel()]

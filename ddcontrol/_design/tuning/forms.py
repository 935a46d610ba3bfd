"""The search in each form of controller: PI or PID, a free bank of lags, and the paper's gains."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._analysis.controller import Controller
from ..._base.arrays import Array
from ..._base.response import largest
from ..feedback import FilterFeedback
from .descent import Descent, Point
from .families import Bank, FilterGains
from .goal import Axis, Limits
from .settle import Tuned, aimed, settle
from .starts import best_start, stabilizes_center

_LAGS = 9  # in a free controller, on each output; three more gain about 3 % in error
_FEWEST_LAGS, _AFFORDABLE = 3, 120  # with many signals, fewer keep the parameters near this count
_SLOWEST, _FASTEST = 5, 30  # their poles, over the PID's bandwidth; none is above the step's rate
_LONGER = 2  # the ratio between the derivative filters that are tried
_SHORTEST = 0.5  # of a step: a shorter filter makes a device that uses Tustin's rule ring
_MOST_PARAMETERS = 400  # SLSQP's time grows with the cube of this


@dataclass(frozen=True, eq=False)
class Trial:
    """A descent and where it went, not yet certified."""

    descent: Descent
    start: Point
    point: Point

    @property
    def controller(self) -> Controller:
        return self.descent.family.controller(self.point.theta)


@dataclass(frozen=True, eq=False)
class Search:
    """The searches for one goal on these axes. The guides are controllers to start near."""

    axes: Sequence[Axis]
    limits: Limits
    guides: Sequence[Controller]
    tick: Callable[[], object]

    def pid(self, derivative: bool) -> Tuned | None:
        """Return the best PI, or the best PID with the best filter on its derivative."""
        lags = np.full(int(derivative), -1 / self._step)
        best = self._first_pid if derivative else self._in_bank(lags, self.guides)
        if best is None and self.free:
            best = self._in_bank(lags, [self.free.controller], scan=False)
        if not (best and derivative):
            return self._settled(best)
        best = self._best_filter(best)
        # In a single loop, devices reject a negative Td; the best PID without one has none.
        theta = best.point.theta
        lags_behind = theta.shape == (1, 3) and theta[0, 1] * theta[0, 2] > 0
        return (lags_behind and self.pid(False)) or self._settled(best)

    def _best_filter(self, best: Trial) -> Trial:
        """Try other filters than one of a step: a longer one has less noise, a shorter less lag."""

        def with_filter(filter: float) -> Trial:
            found = self._in_bank(np.array([-1 / filter]), [best.controller], scan=False)
            return found if found and found.point.merit < best.point.merit else best

        filter = self._step
        while _LONGER * filter * _bandwidth(best.point) < 1:
            if (found := with_filter(_LONGER * filter)) is best:
                break
            best, filter = found, _LONGER * filter
        shorter = filter / _LONGER**0.5 if filter > self._step else _SHORTEST * filter
        for other in shorter, filter * _LONGER**0.5:
            best = with_filter(other)
        return best

    @cached_property
    def free(self) -> Tuned | None:
        """The best controller of any form."""
        found = []
        for tuned in filter(None, self._free_forms()):
            if tuned.meets(self.limits):
                return tuned
            found.append(tuned)
        return min(found, key=lambda tuned: tuned.merit, default=None)

    def gains(self, start: FilterFeedback, anchored: bool = False) -> Tuned | None:
        """Return the best of the paper's gains from `start`; if anchored, the nearest to it."""
        family = FilterGains(start.problem)
        theta = family.parameters(start.K)
        descent = aimed(family, self.axes, self.limits, theta if anchored else None)
        if theta.size > _MOST_PARAMETERS or not stabilizes_center(descent, theta):
            return None
        return self._settled(Trial(descent, descent.point(theta), descent.run(theta, self.tick)))

    def _free_forms(self) -> Iterator[Tuned | None]:
        pid, guides = self._first_pid, list(self.guides)
        guides += [pid.controller] if pid else []
        pairs = self.axes[0].goal.weights.size
        lags = _lags(_bandwidth(pid.point) if pid else self._guess, self._step, pairs)
        yield self._settled(self._in_bank(lags, guides, scan=not (pid and pid.point.feasible)))
        yield self._settled(pid)
        for guide in self.guides:
            if isinstance(guide, FilterFeedback):
                yield self.gains(guide)

    @property
    def _step(self) -> float:
        return max(self.axes[0].dt, self.axes[0].goal.band.plants.facts.step)

    @property
    def _guess(self) -> float:
        """A bandwidth for a plant that no PID was found for."""
        return self.axes[0].goal.band.plants.structure.ladder.speed

    @cached_property
    def _first_pid(self) -> Trial | None:
        return self._in_bank(np.array([-1 / self._step]), self.guides)

    def _in_bank(
        self, lags: Array, guides: Sequence[Controller], scan: bool = True
    ) -> Trial | None:
        bank = Bank.of(self.axes[0].goal, lags)
        if len(bank.filters.C) * self.axes[0].factors.N.shape[2] > _MOST_PARAMETERS:
            return None
        descent = aimed(bank, self.axes, self.limits, None)
        start = best_start(descent, guides, scan)
        return Trial(descent, start, descent.run(start.theta, self.tick)) if start else None

    def _settled(self, trial: Trial | None) -> Tuned | None:
        if trial is None:
            return None
        return settle(trial.descent, trial.point, trial.start.theta, self.limits, self.tick)


def _lags(bandwidth: float, step: float, pairs: int) -> Array:
    """Return the poles of a free controller's bank, for a loop of about this bandwidth."""
    top = min(1 / step, _FASTEST * bandwidth)
    count = min(max(_AFFORDABLE // pairs - 2, _FEWEST_LAGS), _LAGS)
    rates = np.geomspace(min(_SLOWEST * bandwidth, top / 3), top, count)
    # With the PID's own filter among them, the bank holds that PID.
    return -np.append(rates[:-1], 1 / step)


def _bandwidth(point: Point) -> float:
    """Return the frequency up to which the loop takes a third or more off the tracked errors.

    The loop of an unstable plant acts far beyond that, so its gain counts too.
    """
    view = point.views[0]
    goal, tracked = view.axis.goal, list(view.axis.goal.tracked)
    S = (view.S * goal.output_size / goal.output_size[:, None])[:, tracked][..., tracked]
    rejects, acts = largest(S) < 2 / 3, largest(np.eye(len(tracked)) - S) > 1
    last = [view.axis.omega[np.flatnonzero(x).max(initial=0)] for x in (rejects, acts)]
    return float(max(last[0], last[1] / 2))

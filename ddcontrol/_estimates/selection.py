"""The nominal order, and the other fits that explain the log about as well: its rivals."""

from __future__ import annotations

import numpy as np

from .departures import PLAUSIBLE, Rival
from .final import Final, finish
from .likelihood import Problem
from .misfit import NONLINEAR
from .search import STATE, Orders, Search

GROWING = 0.25  # of the lowest frequency: a slower rate could be zero for all the log says
_FAST = 5  # times the lowest frequency: only a zero beside it lets such a pole pass for stable
_RIVALS = 3  # other orders that are examined, at most


class Selection:
    """Compares the fits of a search, of which `best` has the lowest score.

    Attributes
    ----------
    best : tuple of int
        Now the fewest states that fit about as well as any.
    unstable : Rival or None
        The fit that was given up when the fits were held to stable plants.
    """

    def __init__(self, search: Search, best: Orders, closed: bool, given: bool) -> None:
        self.search, self.best, self._closed, self._given = search, best, closed, given
        self._finals: dict[Orders, Final] = {}
        self.unstable: Rival | None = None
        if any(best):
            nonlinear = self.final(best).misfit.share > NONLINEAR
            self.best = search.despite_misfit(best) if nonlinear else self._simplest(best)

    def final(self, orders: Orders) -> Final:
        """Return the last fit of these orders; under the best's noise, unless they are richer."""
        if orders not in self._finals:
            poorer = sum(self.best) >= sum(orders) and orders != self.best
            fit, better = self.search.fits[orders], self.final(self.best) if poorer else None
            self._finals[orders] = finish(self.search.spectrum, fit, self._closed, better)
        return self._finals[orders]

    def rivals(self, orders: Orders, stable: bool) -> list[Rival]:
        """Return the fits that the set must cover too. Given orders have none with fewer states."""
        found = [
            Rival(self.final(other), behind)
            for other, behind in self._behind(orders).items()
            if other != orders
            and not (self._given and sum(other) < sum(orders))
            and not (stable and self._growing(other))
        ]
        return [*found, Rival(self.unstable.fit, 0)] if self.unstable and not stable else found

    def prefer_stable(self, orders: Orders, known: bool) -> Orders:
        """Hold the fits to stable plants, if those are `known` or explain the log about as well.

        Under feedback a slow unstable pole is as likely as a stable one, and is left as it is.
        """
        search, free = self.search, self.final(orders)
        slowest = (GROWING if search.controller is None else _FAST) * search.band[0]
        if free.poles.real.max() <= (0 if known else slowest):
            return orders
        others = sorted(search.fits, key=search.score)[:_RIVALS] * (known and not self._given)
        before, fits = search.score(orders), {o: search.fits[o] for o in (orders, *others)}
        search.fits |= {o: search.stabilized(fit) for o, fit in fits.items()}
        held = min(fits, key=search.score)
        lead = (search.score(held) - before) * STATE / search.penalty
        if lead > PLAUSIBLE and not known:
            search.fits |= fits
            return orders
        self.unstable, self._finals = Rival(free, -lead), {}
        self.best = held if orders == self.best else self.best
        return held

    def _simplest(self, orders: Orders) -> Orders:
        """Return the fewest states that fit about as well as the best, and are as unstable."""
        behind = self._behind(orders)
        best = min(behind, key=behind.__getitem__)
        behind = behind if best == orders else self._behind(best)
        alike = [o for o in behind if self._growing(o) == self._growing(best)]
        return min(alike, key=lambda o: (sum(o), behind[o]))

    def _growing(self, orders: Orders) -> int:
        return int(np.sum(self.search.fits[orders].poles.real > self.search.band[0]))

    def _behind(self, orders: Orders) -> dict[Orders, float]:
        """Return the orders that explain the log about as well as these, and their extra score."""
        search, own = self.search, self.search.score(orders, STATE)
        behind = {o: search.score(o, STATE) - own for o in search.fits}
        others = [o for o in behind if behind[o] < PLAUSIBLE and o not in (orders, self.best)]
        # Where no linear model fits, the residual says more than the states that mimic it.
        if self.final(orders).misfit.share > NONLINEAR:
            others = []
        poorer = {orders, *others}
        others = [o for o in others if not any(search.unforced(o, x, PLAUSIBLE) for x in poorer)]
        if others and search.penalty > STATE:
            own = self._under_final_noise(orders, orders)
            for o in others:
                # In open loop a clear lead stands if its states are stable. Those that follow
                # noise fall on either side.
                stable = search.controller is None and search.fits[o].poles.real.max() < 0
                if not stable or behind[o] > -PLAUSIBLE:
                    behind[o] = max(behind[o], self._under_final_noise(o, orders) - own)
        near = {o for o in (*others, self.best) if behind.get(o, np.inf) < PLAUSIBLE} - {orders}
        return {o: behind[o] for o in (*sorted(near, key=behind.__getitem__)[:_RIVALS], orders)}

    def _under_final_noise(self, orders: Orders, nominal: Orders) -> float:
        """Return a fit's score under the nominal model's last noise spectrum.

        Spare states mimic coloured noise. That spectrum can pass through the plant, and leaves
        them less to mimic, so a third of the search's penalty is enough.
        """
        search, fit = self.search, self.search.fits[orders]
        colour = self.final(nominal).colour.select(search.spectrum.excited)
        problem = Problem(search.excited, fit.structure)
        point = problem.improve(problem.at(fit.point.Theta, colour), colour)
        size = search.size_penalty(orders, max(search.penalty / 3, STATE))
        return point.cost + size + search.loop_penalty(fit.structure, point.Theta)

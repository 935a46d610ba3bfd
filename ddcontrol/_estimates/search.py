"""Fits of several orders, and the choice between them.

All outputs' orders rise together until that stops paying. Such a fit has states to spare, which
keeps it out of local minima. States are then removed one by one, each smaller fit starting from
the larger one's noise-free signals.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from .._base.arrays import Array
from .colour import without_bumps
from .final import simplest
from .fitting import Fit, Fitter
from .fitting import Orders as Orders
from .resonance import strongest_resonance
from .spectrum import Spectrum

MAX_PARAMETERS = 600
HIGHEST_ORDER = 14

# Penalties in χ². Under white noise an idle state is very unlikely to earn them back.
STATE, _PARAMETER = 12, 2
_MIMICRY = 0.2  # χ² for each row and output: what taking a tenth off the variance earns
_WORTH_A_FIT = 1  # peaks as high that noise alone would give: a fit from one only costs time
# Rates over the lowest frequency: a transient lasts a tenth of the log, or loses half in all of it.
_BRIEF, _LASTING = 5, 0.1
_PROGRESS = 0.75  # of the power above the noise: what is left after one of four equal modes


class Search(Fitter):
    """Fits structures to one spectrum on demand, and remembers the best fit of each."""

    def __init__(self, spectrum: Spectrum, idle: Sequence[int], tick: Callable[[], object]) -> None:
        super().__init__(spectrum)
        self.tick = tick
        self.fits: dict[Orders, Fit] = {}
        self.penalty: float = STATE
        self._active = np.array([j not in idle for j in range(spectrum.noutputs)])
        self._tried: set[tuple[Orders, Orders]] = set()

    def equal(self, n: int) -> Orders:
        """Return order n for every output that is not idle."""
        return tuple(n * int(active) for active in self._active)

    def parameters(self, orders: Orders) -> int:
        spectrum = self.spectrum
        return len(orders) * (sum(orders) + max(orders) * (spectrum.ninputs + spectrum.pieces))

    def affordable(self, orders: Orders, equations_each: float = 3) -> bool:
        equations = 2 * len(orders) * len(self.excited.omega)
        return self.parameters(orders) <= min(MAX_PARAMETERS, equations / equations_each)

    def score(self, orders: Orders, penalty: float | None = None) -> float:
        """Return the deviance of a fit that has been made, plus penalties for its size."""
        deviance = self.fits[orders].deviance if any(orders) else self.empty
        return deviance + self.size_penalty(orders, penalty)

    def size_penalty(self, orders: Orders, penalty: float | None = None) -> float:
        """Return the penalties for the size of a fit."""
        penalty = self.penalty if penalty is None else penalty
        # Unequal orders allow terms that are not proper, which mimic misfit as states do.
        missing = sum(self.equal(max(orders))) - sum(orders)
        # An output's first state cannot mimic noise: without it there is no response.
        further = sum(orders) - np.count_nonzero(orders) + missing / 2
        states = min(penalty, STATE) * sum(orders) + max(penalty - STATE, 0) * float(further)
        return _PARAMETER * self.parameters(orders) + states

    def best(self, highest: int = HIGHEST_ORDER, poles: Sequence[Array] = ()) -> Orders:
        """Return the orders with the lowest score, all zero if the outputs ignore the inputs.

        `poles` are each output's in another fit, and give one more start.
        """
        p = int(self._active.sum())

        def top() -> Orders:
            # One needed state among p new ones must be enough.
            equal = [self.equal(0), *(o for o in self.fits if o == self.equal(max(o)))]
            return min(equal, key=lambda orders: self.score(orders, STATE / p))

        for n in range(1, highest + 1):
            # A lightly damped mode only helps once it has both its states.
            if n > max(*top(), 1) + 2 or not self.affordable(self.equal(n)):
                break
            if self.uniform(n).colour.white and p > 1 and 0 < max(top()) < n:
                break
        if poles and max(guess := tuple(map(len, poles))) <= highest and self.affordable(guess):
            seeded = self.from_poles(poles)
            if guess not in self.fits or seeded.deviance < self.fits[guess].deviance - _PARAMETER:
                self._keep(seeded)
        if any(first := top()) and not self.fits[first].colour.white:
            for orders in [orders for orders in self.fits if orders >= first]:
                self._keep(self.flattened(self.fits[orders]))
        best = self._pursue(self._prune(top()), highest)
        self.penalty = self._penalty(best) if any(best) else STATE
        for n in range(max(best) - 1, 0, -1):
            if not {self.equal(n), self.equal(n + 1)} <= self.fits.keys():
                continue
            if self.penalty > STATE or self.fits[self.equal(n)].colour.white:
                self.reduce(self.equal(n), self.equal(n + 1))
        best = self._prune(min([best, *self.fits], key=self.score))
        # One state more that fits a little better may hide another split between the outputs.
        for other in [o for o in self.fits if sum(o) == sum(best) + 1 and p > 1]:
            if self.score(other) < self.score(best) + STATE:
                for fewer in (_changed(other, j, -1) for j, nu in enumerate(other) if nu):
                    self.reduce(fewer, other)
        return self._without_unforced(min([best, *self.fits], key=self.score))

    def _penalty(self, best: Orders) -> float:
        """Return the penalty per state. Under coloured noise, states earn by mimicking it."""
        # Enough states whiten any drift, so the noise is read from a fit with few to spare.
        sure = min(self.fits, key=lambda orders: self.score(orders, 5 * STATE))
        few = (o for o in self.fits if sum(o) <= sum(sure) + 2 and not self._sways(o))
        colour = self.fits[min([sure, *few], key=self.score)].colour
        # Drift falls smoothly with frequency; under feedback, it at least never rises. Any other
        # colour that states remove was the plant's.
        bumps = (abs(colour.root) > 2 * abs(without_bumps(self.spectrum, colour).root)).any()
        drift = colour.smooth or (self.controller is not None and not bumps)
        if colour.white or (self.fits[best].colour.white and not drift):
            return STATE
        if colour.smooth and self.controller is None:
            # Each of a state's three parameters can take the loudest row down to the rest.
            return STATE + 3 * math.log(colour.contrast)
        # Friction and feedback give more to mimic in a longer log.
        return max(5 * STATE, _MIMICRY * np.count_nonzero(self._active) * len(self.excited.omega))

    def _sways(self, orders: Orders) -> bool:
        """Say whether a fit follows drift with an undamped mode of a few periods.

        If it leaves white noise and no trend, there is no sign of drift, and it is the plant's.
        """
        fit = self.fits[orders]
        poles = fit.poles / self.band[0]
        few = (abs(poles.real) < _LASTING) & (poles.imag > 1) & (poles.imag < _BRIEF)
        return bool(few.any() and (fit.colour.penalty or simplest(self.spectrum, fit)[0].trend))

    def despite_misfit(self, best: Orders) -> Orders:
        """Return the best orders for a log that no linear model explains.

        Spare states then earn a share of every row, and not only of the excited ones.
        """
        self.penalty = max(self.penalty, _MIMICRY * self.spectrum.floor.size)
        return self._prune(min(best, *self.fits, key=self.score))

    def uniform(self, n: int) -> Fit:
        """Fit order n to every output."""
        orders = self.equal(n)
        if orders not in self.fits:
            parent = self.uniform(n - 1) if n > 1 else None
            self._keep(self.from_lower_order(orders, parent, self.middle))
            if not self.fits[orders].colour.white:
                self._keep(self.from_equation_error(orders))
                # With one output more starts cost little. These draw the new pole to high
                # frequencies, the second by discounting low ones, where drift would claim it.
                for discount in (0, 1) if sum(orders) == n else ():
                    self._keep(self.from_lower_order(orders, parent, self.band[1] / 2, discount))
        return self.fits[orders]

    def reduce(self, orders: Orders, parent: Orders) -> None:
        """Fit `orders`, starting from the noise-free signals of a fit that has been made."""
        if not any(orders) or orders == parent or (orders, parent) in self._tried:
            return
        self._tried.add((orders, parent))
        self._keep(self.from_higher_order(orders, self.fits[parent]))

    def unforced(self, rich: Orders, poor: Orders, slack: float = 0) -> bool:
        """Say whether further states earn their penalty, less `slack`, only by their transient.

        They then stand for a glitch at the log's edge, or for a hum. The inputs have not shown
        such a state, and would be given any response through it.
        """
        poles = self.fits[rich].poles / self.band[0]
        hum = (abs(poles.real) < _LASTING) & (abs(poles.imag) > _BRIEF)
        doubtful = (poles.real < -_BRIEF) | hum
        if not 0 < sum(rich) - sum(poor) <= doubtful.sum():
            return False
        needed = self.size_penalty(rich, STATE) - self.size_penalty(poor, STATE) - slack
        if hum.any() and not slack:  # a hum is nearly all transient, and a true mode is not
            needed = min(needed, (self.fits[poor].deviance - self.fits[rich].deviance) / 4)
        return self.forced_gain(self.fits[rich], self.fits[poor], doubtful) < needed

    def _without_unforced(self, best: Orders) -> Orders:
        for orders in sorted(self.fits, key=sum) if any(best) else ():
            if self.unforced(best, orders):
                self.fits = {o: fit for o, fit in self.fits.items() if sum(o) <= sum(orders)}
                self._tried = {pair for pair in self._tried if pair[0] in self.fits}
                return self._prune(min(self.fits, key=self.score))
        return best

    def _prune(self, best: Orders) -> Orders:
        while any(best):
            for orders in _neighbours(best):
                if np.any(orders, where=~self._active):
                    continue
                self.reduce(orders, best)
                if self.score(orders) < self.score(best):
                    best = orders
                    break
            else:
                break
        return best

    def _pursue(self, best: Orders, highest: int) -> Orders:
        """Add a mode at the highest peak of the residual, for as long as that removes much of it.

        The score would stop too soon: a mode that is left passes for noise, and hides the gain.
        """
        if not any(orders := best):
            return best
        everywhere = without_bumps(self.spectrum, self.fits[best].colour)

        def excess(white: Array) -> float:
            return float(np.sum(abs(white[self.spectrum.excited]) ** 2 - 1))

        white = everywhere.whiten(self.residual(self.fits[orders]))
        while mode := strongest_resonance(self.spectrum, white, _WORTH_A_FIT):
            parent, orders = self.fits[orders], _changed(orders, mode.output, 2)
            if max(orders) > highest or not (self._active[mode.output] and self.affordable(orders)):
                break
            self._keep(self.with_mode(orders, parent, mode, everywhere))
            if self.score(orders) < self.score(best):
                best = self._prune(orders)
            before, white = excess(white), everywhere.whiten(self.residual(self.fits[orders]))
            if not max(excess(white), 0) < _PROGRESS * before:
                break
        return best

    def _keep(self, fit: Fit) -> None:
        orders = fit.structure.orders
        self.fits[orders] = min(self.fits.get(orders, fit), fit, key=lambda fit: fit.deviance)
        self.tick()


def _neighbours(orders: Orders) -> Iterator[Orders]:
    """Yield the orders with one state less, the most even first; then those with one moved."""
    ranked = sorted(range(len(orders)), key=lambda j: (orders[j], j), reverse=True)
    smaller = [_changed(orders, j, -1) for j in ranked if orders[j]]
    yield from smaller
    yield from (_changed(smaller[0], j, 1) for j, nu in enumerate(orders) if nu + 1 < max(orders))


def _changed(orders: Orders, j: int, by: int) -> Orders:
    return (*orders[:j], orders[j] + by, *orders[j + 1 :])

"""The delays of one output, from small models in which a delay competes with poles and zeros."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._base.arrays import Array
from .delay_fit import HIGHEST_ORDER, OutputFit, Trials
from .departures import PLAUSIBLE

LOW = 3  # the highest order of the usual process models, behind which a delay is well defined
_RATIO = 1.4  # between the delays of the grid; a lag makes up for a delay that is this much short
# Penalties in χ². A parameter costs half of what the search asks for a state, and more under
# coloured noise, which poles can mimic and a delay cannot. A delay costs a little more, so that a
# tie goes against it; and more again past order two, where any long chain of lags passes for one.
_PARAMETER, _COLOURED, _DELAY = 9, 30, 3
_CONTRAST = 10  # between the noise's levels, in power, from which it counts as coloured
_TAKEN_OVER = 0.4  # of a delay, by a further pole, in a second start
_FAST = 1 / 3  # of the highest frequency: the pole of a lag of two steps
_DAMPING = 0.05  # of a mode that starts at a peak of the error

_Guess = tuple[Array, bool, Array, Array]  # delays, whether they move, D(s), and the noise's level


class Proposal(NamedTuple):
    """A small model of one output.

    Attributes
    ----------
    delay, error, response : (m,) ndarray
        Each delay, its standard deviation, and the χ² of the response to that input.
    lead : float
        By how much its score beats that of the best model with no delay.
    """

    delay: Array
    error: Array
    response: Array
    poles: Array
    deviance: float
    lead: float

    @property
    def order(self) -> int:
        return len(self.poles)


class Scan:
    """Models of one output, of rising order until two more have not helped.

    With `near`, the highest order to try, the inputs have about the right delays already.
    """

    def __init__(self, fit: OutputFit, step: float, near: int = 0) -> None:
        self.fit, self._search, m = fit, not near, len(fit.u)
        affordable = max(len(fit.floor) // (2 * (1 + m + fit.pieces)), 1)
        self._found: list[Trials] = []
        delay = np.zeros(m)
        denominator, level = fit.s[0], fit.levels(fit.y[:1])[0][0]
        for n in range(1, min(near or HIGHEST_ORDER, HIGHEST_ORDER, affordable) + 1):
            guess = denominator * (fit.s[1] + 1)
            starts = [delay]
            if near and n > 1:
                starts.append(np.zeros(m))
            elif not near and n <= 2:
                starts.append(_from_grid(fit, n, step, delay, guess, level))
            if n > 1:
                starts.append(delay - _TAKEN_OVER * (delay - fit.least - step))
            guesses = [(start, True, guess, level) for start in starts]
            if not near:
                guesses.append((np.zeros(m), False, guess, level))
            if n > 2:
                guesses += _with_mode(fit, self._found[-2], not near)
            self._found.append(trials := _order(fit, n, guesses))
            parent = trials.select([int(trials.deviance.argmin())])
            denominator, level = parent.denominator[0], parent.level[0]
            # Spare states can whiten drift, so the colour is read from a fit that has few.
            cautious = _best(self._found, _COLOURED).level[0]
            contrast = np.max(cautious / (np.median(cautious) + fit.floor))
            self._penalty = _COLOURED if contrast > _CONTRAST else _PARAMETER
            delay = _best([trials], self._penalty).delay[0]
            if n >= _best(self._found, self._penalty).order + 2:
                break

    def best(self) -> Proposal:
        """Return the model with the best score."""
        return self._choose(self._found, self._penalty)

    def within(self, order: int) -> Proposal:
        """Return the best model of at most this order, which leaves no states to mimic drift."""
        return self._choose(self._found[:order], _PARAMETER)

    def rivals(self, omega: Array, apart: float) -> Iterator[tuple[Array, float]]:
        """Yield the models that fit about as well as the best, with a delay this far `apart`.

        Each is the (len(omega), m) change of the response, and its extra score.
        """
        best = _best(self._found, self._penalty)
        for trials in self._found[:LOW]:
            behind = _score(trials, self._penalty) - _score(best, self._penalty)
            behind[abs(trials.delay - best.delay).max(axis=1) < apart] = np.inf
            if behind.min() < PLAUSIBLE:
                rival = trials.select([int(behind.argmin())])
                response = self.fit.response(best, omega)
                change = self.fit.response(rival, omega) - response
                # What the other delay cannot account for is a matter of order, and judged there.
                most = abs(response) * omega[:, None] * abs(rival.delay - best.delay)
                yield change * np.minimum(most / (abs(change) + 1e-300), 1), behind.min()

    def _choose(self, found: list[Trials], penalty: float) -> Proposal:
        best = _best(found, penalty)
        if len(self.fit.u) > 1 and best.free[0, -1]:
            best = _simplest(self.fit, best, penalty, self._search)
        plain = min(np.where(t.delay.any(axis=1), np.inf, _score(t, penalty)).min() for t in found)
        lead, deviance = float(plain - _score(best, penalty)[0]), float(best.deviance[0])
        poles = self.fit.middle * np.roots(np.append(best.theta[0, : best.order], 1)[::-1])
        return Proposal(best.delay[0], *self.fit.spread(best), poles, deviance, lead)


def _score(trials: Trials, penalty: float) -> Array:
    delays = trials.free[:, -trials.delay.shape[1] :].sum(axis=1)
    transients = trials.free.shape[1] - (trials.order + 1) * (trials.delay.shape[1] + 1) + 1
    size = penalty * (trials.free.sum(axis=1) - transients - delays)
    price = _PARAMETER + _DELAY if trials.order <= 2 else penalty + _DELAY * (2 * trials.order - 2)
    return trials.deviance + size + price * delays


def _best(found: list[Trials], penalty: float) -> Trials:
    trials = min(found, key=lambda trials: _score(trials, penalty).min())
    return trials.select([int(_score(trials, penalty).argmin())])


def _from_grid(
    fit: OutputFit, n: int, step: float, delay: Array, denominator: Array, level: Array
) -> Array:
    """Return the best delays of a grid, for one input after the other."""
    count = np.log(np.max(fit.most) / step) / np.log(_RATIO)
    grid = np.append(0, step * _RATIO ** np.arange(1, count))
    for i in range(len(delay)):
        delays = np.tile(delay, (len(grid), 1))
        delays[:, i] = grid
        moving = np.ones(delays.shape, dtype=bool)
        trials = fit.start(n, delays, n * moving, moving, denominator, level)
        trials = fit.improve(trials.select(np.argsort(trials.deviance)[:5]), 5, 0)
        # A periodic input fits as well one period later, so a tie goes to the shortest delay.
        tied = trials.deviance < trials.deviance.min() + _PARAMETER
        delay = trials.delay[np.argmin(np.where(tied, trials.delay[:, i], np.inf))]
    return delay


def _with_mode(fit: OutputFit, smaller: Trials, plain: bool) -> list[_Guess]:
    """Start from two states less, and a light mode where the error is largest."""
    parent = smaller.select([int(smaller.deviance.argmin())])
    flat = np.minimum(parent.level[0], np.minimum.accumulate(parent.level[0]) + fit.floor)
    s, peak = fit.s[1], abs(fit.s[1, np.argmax(abs(parent.error[0]) ** 2 / flat)])
    denominator = parent.denominator[0] * (s * s + 2 * _DAMPING * peak * s + peak**2)
    guesses = [(parent.delay[0], True, denominator, flat)]
    return guesses + [(0 * parent.delay[0], False, denominator, flat)] * plain


def _order(fit: OutputFit, n: int, guesses: list[_Guess]) -> Trials:
    """Fit order n from each guess, with numerators of each degree.

    A zero trades against a delay, which is only pinned down where the numerator has none to spare.
    """
    delay, moving, denominator, level = (
        np.repeat(column, n, axis=0) for column in zip(*guesses, strict=True)
    )
    each = np.ones(delay.shape, dtype=bool)
    terms = np.tile(np.arange(1, n + 1), len(guesses))[:, None] * each
    trials = fit.start(n, delay, terms, moving[:, None] & each, denominator, level)
    trials = fit.improve(trials, 10, 50)
    # A lag of a step or two looks like a delay, and is the worse model of the two.
    companion = np.tile(np.eye(n, k=1), (len(delay), 1, 1))
    companion[:, -1] = -np.nan_to_num(trials.theta[:, :n])
    fast = np.sum(abs(np.linalg.eigvals(companion)) > _FAST * abs(fit.s[1, -1]), axis=1)
    return replace(trials, deviance=trials.deviance + _PARAMETER * fast)


def _simplest(fit: OutputFit, best: Trials, penalty: float, plain: bool) -> Trials:
    """Take zeros and, if `plain`, delays from single inputs, for as long as the score gains."""
    m, n = best.delay.shape[1], best.order
    while True:
        terms = best.free[0, n : n + m * n].reshape(m, n).sum(axis=1)
        moving, delay = best.free[0, -m:], best.delay[0]
        options = []
        for i, one in enumerate(np.eye(m, dtype=bool)):
            if terms[i] > 1:
                options.append((delay, terms - one, moving))
            if moving[i] and plain:
                options.append((delay * ~one, terms, moving & ~one))
        if not options:
            return best
        delays, counts, movings = (np.array(column) for column in zip(*options, strict=True))
        trials = fit.start(n, delays, counts, movings, best.denominator, best.level)
        simpler = _best([best, fit.improve(trials, 8, 50)], penalty)
        if _score(simpler, penalty) >= _score(best, penalty):
            return best
        best = simpler

"""Everything that logs say about a plant, from the choice of order to a confidence set."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtrc

from .._base.arrays import Array, triangular
from .._base.errors import DataError, NoiseBoundError
from .._logs.log import Log
from .._models.ladder import Structure
from .cover import cover
from .departures import PLAUSIBLE, Departures, Rival, gather
from .feedback import loop_gain, require_excited_loop
from .final import Final, finish
from .grid import Channels
from .likelihood import Problem, apply
from .misfit import NONLINEAR, Misfit
from .search import HIGHEST_ORDER, MAX_PARAMETERS, STATE, Orders, Search
from .spectrum import Spectrum, compress
from .trust import trusted_deviations

LEAST_SAMPLES = 50
_RIVALS = 3  # other orders that are examined, at most
_SHOWN = 100  # the χ² of a response that is clear of the noise
_GROWING = 0.25  # of the lowest frequency: a slower rate could be zero for all the log says
_DRAWS, _MOSTLY = 100, 0.8  # likely plants, and the share of them that makes a pole clear
_RESERVE = 1.15  # in variance, since the covariance is itself estimated, and only asymptotic


@dataclass(frozen=True)
class Estimate:
    """A plant's H, its error as `cover` takes it, and its misfit."""

    structure: Structure
    H: Array
    deviations: Array
    misfit: Misfit
    departures: Departures
    white: bool  # whether the noise is about as strong at every frequency
    reach: float  # how many times further than `deviations` the plausible models go
    rivals: tuple[tuple[Structure, Array], ...]  # the other models that explain the log as well
    measured: Array  # frequencies at which the log measures the response

    def express(self, other: Structure) -> Estimate:
        """Return the same estimate in the coordinates of another filter of this order."""
        old = self.structure
        taps = other.ladder.express(old.ladder)
        change = old.regressors @ np.kron(np.eye(old.noutputs + old.ninputs), taps)
        H = other.coefficients(old.equation(self.H) @ taps)
        deviations = self.deviations @ change @ other.regressors.T
        return replace(self, structure=other, H=H, deviations=deviations)

    def bound(self, confidence: float) -> tuple[Array, Array]:
        """Return (R, B) of the set |B⁻¹ (H − Ĥ) Rᵀ| ≤ 1."""
        R, B, radius = cover(self.deviations, confidence)
        return R, B * radius * math.sqrt(_RESERVE)


class Evidence:
    """The search over orders for a list of logs, up to two more than a `given` order."""

    def __init__(
        self,
        logs: Sequence[Log],
        given: Orders | None,
        idle: Sequence[int] = (),
        tick: Callable[[], object] = lambda: None,
        spectrum: Spectrum | None = None,
        source: Array | None = None,
        poles: Sequence[Array] = (),
    ) -> None:
        if (count := min(len(data.time) for data in logs)) < LEAST_SAMPLES:
            raise DataError(
                f"too few samples: estimating the noise or the order takes at least "
                f"{LEAST_SAMPLES} in each log; found {count}. Record for longer, or give the "
                "filter and a bound on the noise."
            )
        self.closed = any(data.excitation is not None for data in logs)
        self._estimates: dict[Orders, Estimate] = {}
        self._given, self._known = given is not None, False
        self.unstable: Rival | None = None
        self._channels = Channels.of(logs[0])
        self._finals: dict[Orders, Final] = {}
        self.search = search = Search(spectrum or compress(logs), idle, tick)
        least = given or (1,) * logs[0].noutputs
        if search.parameters(least) > MAX_PARAMETERS or max(least) > HIGHEST_ORDER:
            raise NoiseBoundError(
                f"estimating the noise is limited to order {HIGHEST_ORDER} and {MAX_PARAMETERS} "
                f"parameters; order {least} has {search.parameters(least)}. Lower the order, or "
                "give a filter and use RelativeBound, SignalBounds or EnergyBound."
            )
        if not search.affordable(least, 1.5):
            raise DataError(
                f"too few samples: order {least} has {search.parameters(least)} parameters to "
                f"estimate, and the log has {count} samples. Record several times as many."
            )
        if self.closed:
            require_excited_loop(search.spectrum.one_channel_each(source))
        self.best = search.best(
            min(max(given) + 2, HIGHEST_ORDER) if given else HIGHEST_ORDER, poles
        )
        if any(self.best) and self._final(self.best).misfit.share > NONLINEAR:
            self.best = search.despite_misfit(self.best)
        elif any(self.best):
            self.best = self._simplest(self.best)
        if given:
            search.uniform(max(given))
            for parent in search.equal(max(given)), self.best:
                if any(parent):
                    search.reduce(given, parent)

    def richer(self, orders: Orders) -> tuple[Orders, float] | None:
        """Return the best orders with more states and their lead, if it rules these out."""
        search = self.search
        more = [other for other in search.fits if sum(other) > sum(orders)]
        best = min(more, key=search.score, default=orders)
        lead = search.score(orders) - search.score(best)
        return (best, lead) if lead > PLAUSIBLE else None

    def missing_pole(self, orders: Orders) -> complex | None:
        """Return an unstable pole or integrator that the best fit has, and these orders lack.

        No band about a model covers a plant with another number of unstable poles.
        """
        # Where states can earn by mimicking the noise, this asks for twice that allowance.
        search, charge = self.search, 2 * self.search.charge - STATE
        # The way down to these orders may have found a better fit than the search did.
        leader = min(search.fits, key=search.score)
        if not any(self.best) or search.score(orders, charge) <= search.score(leader, charge):
            return None
        best, low = self._final(leader), self.search.band[0]
        own = self._final(orders).poles
        known = np.sum((own.real > 0) | (abs(own) < low))

        def unstable(poles: Array) -> Array:
            growing = (poles.real > _GROWING * low) & (poles.real < best.misfit.band[1])
            return poles[growing | (abs(poles) < _GROWING * low)]

        # The search's fit allows for a trend, which a spare pole may mimic in the final one.
        both = best.poles, search.fits[leader].poles
        # A log that was made under feedback makes an unstable mode likely, however slow its growth.
        modes = [poles[(poles.real > 0) & (abs(poles) > low)] for poles in both]
        if self.closed and not known and all(map(len, modes)):
            return complex(modes[0][modes[0].real.argmax()])
        found, also = map(unstable, both)
        if min(len(found), len(also)) <= known:
            return None
        draws = np.random.default_rng(0).standard_normal((_DRAWS, len(best.deviations)))
        likely = best.H + np.tensordot(draws, best.deviations, 1)
        more = [len(unstable(best.problem.structure.poles(H))) > known for H in likely]
        return complex(found[found.real.argmax()]) if np.mean(more) > _MOSTLY else None

    def prefer_stable(self, orders: Orders, known: bool) -> Orders:
        """Hold the fits to stable plants, if those are `known` or explain the log about as well.

        Return the orders to use. `unstable` is then what has been given up, if anything.
        """
        search, free = self.search, self._final(orders)
        if free.poles.real.max() <= (0 if known else _GROWING * search.band[0]):
            return orders
        if not known and search.controller is not None:  # there an unstable plant is as likely
            return orders
        others = [] if self._given or not known else sorted(search.fits, key=search.score)[:_RIVALS]
        before, fits = search.score(orders), {o: search.fits[o] for o in (orders, *others)}
        search.fits |= {o: search.stabilized(fit) for o, fit in fits.items()}
        held = min(fits, key=search.score)
        lead = (search.score(held) - before) * STATE / search.charge
        if not known and lead > PLAUSIBLE:
            search.fits |= fits
            return orders
        self.unstable, self._known = Rival(free, -lead), known
        self.best, self._finals = held if orders == self.best else self.best, {}
        return held

    def estimate(self, orders: Orders) -> Estimate:
        """Return the final estimate for orders that the search has fitted."""
        if orders not in self._estimates:
            final, behind = self._final(orders), self._behind(orders)
            rivals = [Rival(self._final(o), behind[o]) for o in behind if o != orders]
            if self._known:
                rivals = [r for r in rivals if not self._growing(r.fit.problem.structure.orders)]
            elif self.unstable:
                rivals.append(Rival(self.unstable.fit, 0))
            departures = gather(final, rivals, self._channels, self._given)
            deviations, reach, measured = trusted_deviations(final)
            plant = final.problem.structure, final.H, deviations, final.misfit, departures
            self._estimates[orders] = Estimate(
                *plant,
                final.colour.white,
                math.inf if rivals else reach,
                tuple((r.fit.problem.structure, r.fit.H) for r in rivals),
                measured,
            )
        return self._estimates[orders]

    def unseen(self, orders: Orders) -> tuple[list[int], list[int]]:
        """Return the outputs with no clear response, and the inputs with no clear effect."""
        spectrum, estimate = self.search.excited, self.estimate(orders)
        structure, p = estimate.structure, len(orders)
        response = structure.response(estimate.H, 1j * spectrum.omega)
        noise = np.linalg.norm(
            self._final(orders).colour.root[self.search.spectrum.excited], axis=2
        )
        shown = 2 * np.sum(abs(apply(response, spectrum.signals[:, p:-1]) / noise) ** 2, axis=0)
        inputs = []
        for i in range(structure.ninputs):
            own = structure.signal == p + i
            spread = estimate.deviations[..., own].reshape(len(estimate.deviations), -1)
            clearness = np.linalg.solve(triangular(spread).T, estimate.H[:, own].ravel())
            if chdtrc(len(clearness), clearness @ clearness) > 1e-4:
                inputs.append(i)
        return np.flatnonzero(shown < _SHOWN).tolist(), inputs

    def feedback_seems_needless(self, orders: Orders) -> bool:
        """Say whether the estimate is stable, although the log was made under strong feedback."""
        spectrum, final, C = self.search.spectrum, self._final(orders), self.search.controller
        if C is None or self._known or final.poles.real.max() > -self.search.band[0] / 10:
            return False
        response = final.problem.structure.response(final.H, 1j * spectrum.omega[spectrum.single])
        return loop_gain(response, C) > 0.5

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
        final, search = self._final(orders), self.search
        behind = {o: search.score(o, STATE) - search.score(orders, STATE) for o in search.fits}
        near = [o for o in sorted(behind, key=behind.__getitem__) if behind[o] < PLAUSIBLE]
        if not self._given:
            price = {o: search.price(o, STATE) - search.price(orders, STATE) for o in near}
            near = [o for o in near if not search.unforced(o, orders, price[o] - PLAUSIBLE)]
        # Where no linear model fits, the residual says more than the states that mimic it.
        if final.misfit.share > NONLINEAR:
            near = [o for o in near if o in (orders, self.best)]
        elif search.charge > STATE and len(near) > 1:
            # Spare states mimic coloured noise. Only the final noise can pass through the plant,
            # so they must earn their place under that too, though a smaller one.
            colour = final.colour.select(search.spectrum.excited)

            def score(o: Orders) -> float:
                problem = Problem(search.excited, search.fits[o].structure)
                point = problem.improve(problem.at(search.fits[o].point.Theta, colour), colour)
                return (
                    point.cost
                    + search.price(o, max(search.charge / 3, STATE))
                    + search.loop_penalty(problem.structure, point.Theta)
                )

            own = score(orders)
            behind |= {
                o: max(behind[o], score(o) - own) for o in near if o not in (orders, self.best)
            }
        near = sorted(
            (o for o in near if behind[o] < PLAUSIBLE and o != orders), key=behind.__getitem__
        )
        return {o: behind[o] for o in (*near[:_RIVALS], orders)}

    def _fallen_from(self, orders: Orders) -> Final | None:
        """Return the best fit, if these orders are others with no more states."""
        poorer = sum(self.best) >= sum(orders) and orders != self.best
        return self._final(self.best) if poorer else None

    def _final(self, orders: Orders) -> Final:
        if orders not in self._finals:
            search, better = self.search, self._fallen_from(orders)
            self._finals[orders] = finish(search.spectrum, search.fits[orders], self.closed, better)
        return self._finals[orders]

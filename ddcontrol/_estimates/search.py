"""Fits of several orders, and the choice between them.

All outputs' orders rise together until that stops paying. Such a fit has states to spare, which
keeps it out of local minima. States are then removed one by one, each smaller fit starting from
the larger one's noise-free signals.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

from .._base.arrays import Array
from .._models.ladder import Ladder, Structure
from .colour import Colour, band_excess, estimate_colour, likeliest_colour, without_bumps
from .feedback import local_controller, loop_charge
from .likelihood import Point, Problem, apply, output_noise, whitening
from .resonance import Resonance, strongest_resonance
from .spectrum import Spectrum

Orders = tuple[int, ...]

MAX_PARAMETERS = 600
HIGHEST_ORDER = 14

# Charges in χ². Under white noise an idle state is very unlikely to earn them back.
STATE, _PARAMETER = 12, 2
_MIMICRY = 0.2  # χ² for each row and output: what taking a tenth off the variance earns
_UNGROWN = 60  # for a pole that would swamp a log without feedback; a real one earns far more
_WORTH_A_FIT = 0.05  # the chance that noise alone starts a fit from a peak, which only costs time
_PROGRESS = 0.75  # of the power above the noise: what is left after one of four equal modes


@dataclass(frozen=True)
class Fit:
    """A fitted structure. `deviance` is −2 log likelihood, and compares between structures."""

    structure: Structure
    point: Point  # on the excited rows
    colour: Colour  # on all rows
    noise: Array
    deviance: float

    @property
    def H(self) -> Array:
        return self.point.Theta[:, -self.structure.size :]


class Search:
    """Fits structures to one spectrum on demand, and remembers the best fit of each."""

    def __init__(self, spectrum: Spectrum, idle: Sequence[int], tick: Callable[[], object]) -> None:
        self.spectrum, self.tick = spectrum, tick
        self.excited = spectrum.select(spectrum.excited)
        self.fits: dict[Orders, Fit] = {}
        self.charge: float = STATE
        self._active = np.array([j not in idle for j in range(spectrum.noutputs)])
        self.band = float(spectrum.omega.min()), float(spectrum.omega.max())
        self._middle = math.sqrt(self.band[0] * self.band[1])
        self._tried: set[tuple[Orders, Orders]] = set()
        self.controller = local_controller(spectrum)
        outputs = spectrum.signals[:, : spectrum.noutputs]
        colour = estimate_colour(spectrum, outputs)
        self._colour, self._empty = self._assess(colour, colour.whiten(outputs))

    def equal(self, n: int) -> Orders:
        """Return order n for every output that is not idle."""
        return tuple(n * int(active) for active in self._active)

    def parameters(self, orders: Orders) -> int:
        spectrum = self.spectrum
        return len(orders) * (sum(orders) + max(orders) * (spectrum.ninputs + spectrum.pieces))

    def affordable(self, orders: Orders, equations_each: float = 3) -> bool:
        equations = 2 * len(orders) * len(self.excited.omega)
        return self.parameters(orders) <= min(MAX_PARAMETERS, equations / equations_each)

    def score(self, orders: Orders, charge: float | None = None) -> float:
        """Return the deviance of a fit that has been made, plus charges for its size."""
        deviance = self.fits[orders].deviance if any(orders) else self._empty
        charge = self.charge if charge is None else charge
        # Unequal orders allow terms that are not proper, which mimic misfit as states do.
        missing = sum(self.equal(max(orders))) - sum(orders)
        states = charge * sum(orders) + max(charge - STATE, 0) / 2 * missing
        return deviance + _PARAMETER * self.parameters(orders) + states

    def best(self, highest: int = HIGHEST_ORDER) -> Orders:
        """Return the orders with the lowest score, all zero if the outputs ignore the inputs."""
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
        if any(first := top()) and not self.fits[first].colour.white:
            for orders in [orders for orders in self.fits if orders >= first]:
                self._flatten(self.fits[orders])
        best = self._pursue(self._prune(top()), highest)
        if any(best) and not (colour := self.fits[best].colour).white:
            # States now also earn by mimicking drift and friction, more so in a longer log. Ask
            # each to take a tenth off the residual's variance, unless that is plain low-pass noise.
            self.charge = (
                2 * STATE
                if colour.smooth
                else max(5 * STATE, _MIMICRY * p * len(self.excited.omega))
            )
        for n in range(max(best) - 1, 0, -1):
            if not {self.equal(n), self.equal(n + 1)} <= self.fits.keys():
                continue
            if self.charge > STATE or self.fits[self.equal(n)].colour.white:
                self.reduce(self.equal(n), self.equal(n + 1))
        return self._prune(min(best, *self.fits, key=self.score)) if self.fits else best

    def despite_misfit(self, best: Orders) -> Orders:
        """Return the best orders for a log that no linear model explains.

        Spare states then earn a share of every row, and not only of the excited ones.
        """
        self.charge = max(self.charge, _MIMICRY * self.spectrum.floor.size)
        return self._prune(min(best, *self.fits, key=self.score))

    def uniform(self, n: int) -> Fit:
        """Fit order n to every output."""
        orders = self.equal(n)
        if orders not in self.fits:
            problem = self._problem(orders)
            self._keep(self._refine(problem, *self._from_lower_order(problem, self._middle)))
            if not self.fits[orders].colour.white:
                self._keep(self._refine(problem, *self._from_equation_error(problem)))
                # With one output more starts cost little. These draw the new pole to high
                # frequencies, the second by discounting low ones, where drift would claim it.
                for discount in (0, 1) if sum(orders) == n else ():
                    start = self._from_lower_order(problem, self.band[1] / 2, discount)
                    self._keep(self._refine(problem, *start))
        return self.fits[orders]

    def reduce(self, orders: Orders, parent: Orders) -> None:
        """Fit `orders`, starting from the noise-free signals of a fit that has been made."""
        if not any(orders) or orders == parent or (orders, parent) in self._tried:
            return
        self._tried.add((orders, parent))
        problem, start = self._problem(orders), self.fits[parent]
        colour = start.colour.select(self.spectrum.excited)
        lag = (1j * self.excited.omega + self._middle)[:, None, None]
        weight = start.point.weight * lag ** np.subtract(parent, orders)
        point = problem.relocate(weight, colour, problem.without(start.noise), 8)
        self._keep(self._refine(problem, point, start.colour))

    def alternatives(self, best: Orders) -> Iterator[Orders]:
        """Yield the best orders, then the next best with no more states, exploring on the way."""

        def allowed(orders: Orders) -> bool:
            return np.array_equal(np.sign(orders), np.sign(best)) and self.affordable(orders)

        seen = [best]
        while True:
            yield seen[-1]
            # After three tries with as many states, insist on fewer.
            enough = sum(sum(orders) == sum(seen[-1]) for orders in seen) >= 3
            for orders in filter(allowed, _neighbours(seen[-1], evener=enough)):
                self.reduce(orders, seen[-1])
            most = sum(seen[-1]) - enough
            options = [o for o in self.fits if sum(o) <= most and allowed(o) and o not in seen]
            if not options:
                return
            seen.append(min(options, key=self.score))
            self.reduce(seen[-1], best)  # a second start, in case the path here lost the fit

    def _prune(self, best: Orders) -> Orders:
        while any(best):
            for orders in _neighbours(best, evener=True):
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

        white = everywhere.whiten(self._residual(orders))
        while mode := strongest_resonance(self.spectrum, white, _WORTH_A_FIT):
            parent, orders = self.fits[orders], _changed(orders, mode.output, 2)
            if max(orders) > highest or not (self._active[mode.output] and self.affordable(orders)):
                break
            self._add_mode(orders, parent, mode, everywhere)
            if self.score(orders) < self.score(best):
                best = self._prune(orders)
            before, white = excess(white), everywhere.whiten(self._residual(orders))
            if excess(white) > _PROGRESS * before:
                break
        return best

    def _residual(self, orders: Orders) -> Array:
        fit = self.fits[orders]
        return Problem(self.spectrum, fit.structure).residual(fit.point.Theta)

    def _add_mode(self, orders: Orders, parent: Fit, mode: Resonance, everywhere: Colour) -> None:
        problem, colour = self._problem(orders), everywhere.select(self.spectrum.excited)
        sides = parent.point.sides.copy()
        s = 1j * self.excited.sides.T[..., None]
        sides[:, :, mode.output] *= (s + mode.width) ** 2 + mode.frequency**2
        data = problem.regressors, problem.targets
        point = problem.relocate(whitening(sides, colour), colour, data, 8)
        self._keep(self._refine(problem, problem.improve(point, colour), everywhere))

    def _flatten(self, fit: Fit) -> None:
        """Refit as if the noise were white, in case a stretch of colour is a mode in disguise."""
        problem = self._problem(fit.structure.orders)
        levels = np.einsum("rii->ri", fit.colour.root).real ** 2
        flat = np.sqrt(np.minimum(levels, np.median(levels, axis=0) + self.spectrum.floor))
        everywhere = Colour(flat[..., None] * np.eye(flat.shape[1]) + 0j, 0)
        colour = everywhere.select(self.spectrum.excited)
        weight = problem.at(fit.point.Theta, colour).weight
        point = problem.relocate(weight, colour, (problem.regressors, problem.targets), 8)
        self._keep(self._refine(problem, problem.improve(point, colour), everywhere))

    def _keep(self, fit: Fit) -> None:
        orders = fit.structure.orders
        self.fits[orders] = min(self.fits.get(orders, fit), fit, key=lambda fit: fit.deviance)
        self.tick()

    def _from_lower_order(
        self, problem: Problem, pole: float, discount: float = 0
    ) -> tuple[Point, Colour]:
        """Start from the fit of one order less, with new poles at −pole that zeros cancel."""
        structure, ladder = problem.structure, problem.structure.ladder
        everywhere, H = self._colour, np.zeros((structure.noutputs, structure.size))
        if ladder.order > 1:
            parent = self.uniform(ladder.order - 1)
            equation = parent.structure.equation(parent.H) @ ladder.express(parent.structure.ladder)
            equation[self._active] = (equation @ ladder.rate + pole * equation)[self._active]
            H = structure.coefficients(equation)
            everywhere = parent.colour
        tilt = 1 + discount * pole / self.spectrum.omega
        everywhere = everywhere._replace(root=everywhere.root * tilt[:, None, None])
        colour = everywhere.select(self.spectrum.excited)
        weight = whitening(problem.denominator(H), colour)
        return problem.relocate(
            weight, colour, (problem.regressors, problem.targets), 5
        ), everywhere

    def _from_equation_error(self, problem: Problem) -> tuple[Point, Colour]:
        """Start from least squares weighted by its own smoothed error, as suits process noise."""
        scale = (
            abs(1j * self.excited.omega + self._middle)[:, None] ** problem.structure.ladder.order
        )
        spread = scale * np.ones(self.spectrum.noutputs)
        for _ in range(3):
            weight = np.eye(spread.shape[1]) / spread[..., None] + 0j
            Theta, _ = problem.solve(weight, problem.regressors, apply(weight, problem.targets))
            error = abs(problem.targets - problem.regressors @ Theta.T) / scale
            level = np.log(error + 1e-9 * error.max(axis=0) + 1e-100)
            spread = scale * np.exp(uniform_filter1d(level, 25, axis=0))
        whole = Problem(self.spectrum, problem.structure)
        everywhere = estimate_colour(self.spectrum, whole.residual(Theta))
        return problem.at(Theta, everywhere.select(self.spectrum.excited)), everywhere

    def _refine(self, problem: Problem, point: Point, everywhere: Colour) -> Fit:
        """Alternate between the plant and the noise's spectrum."""
        whole, excited = Problem(self.spectrum, problem.structure), self.spectrum.excited
        fits: list[Fit] = []
        for _ in range(6):
            colour, volume = everywhere.select(excited), everywhere.volume
            point = problem.improve(problem.at(point.Theta, colour) if fits else point, colour)
            residual = whole.residual(point.Theta)
            everywhere = likeliest_colour(self.spectrum, residual)
            white = everywhere.whiten(residual)
            white[excited] = problem.at(point.Theta, everywhere.select(excited)).white
            everywhere, deviance = self._assess(everywhere, white)
            deviance += self._feedback_charge(problem.structure, point.Theta)
            stalled = bool(fits) and deviance > fits[-1].deviance - 30
            noise = output_noise(point, colour)
            fits.append(Fit(problem.structure, point, everywhere, noise, deviance))
            if stalled or abs(volume - everywhere.volume) < 30:
                break
        return min(fits, key=lambda fit: fit.deviance)

    def _feedback_charge(self, structure: Structure, Theta: Array) -> float:
        H, single = Theta[:, -structure.size :], self.spectrum.single
        if self.controller is None:
            return _UNGROWN * (structure.poles(H).real.max() > self.band[0])
        response = structure.response(H, 1j * self.spectrum.omega[single])
        return loop_charge(response, self.controller, single)

    def _assess(self, colour: Colour, white: Array) -> tuple[Colour, float]:
        """Return the colour with the bands' excess, and the deviance."""
        # Mimicking an error that is within the allowance for interpolation earns nothing.
        allowed = self.spectrum.floor / np.einsum("rii->ri", colour.root).real ** 2
        power = np.mean(np.maximum(abs(white) ** 2, allowed / 4), axis=1)
        colour, excess = band_excess(self.spectrum, colour, power)
        return colour, colour.volume + 2 * white.shape[1] * float(np.sum(power / excess))

    def _problem(self, orders: Orders) -> Problem:
        ladder = Ladder(-np.geomspace(*self.band, max(orders) + 3)[1:-2].astype(complex))
        return Problem(self.excited, Structure(ladder, orders, self.spectrum.ninputs))


def _neighbours(orders: Orders, evener: bool) -> Iterator[Orders]:
    """Yield the orders with one state less, the most even first; then those with one moved."""
    ranked = sorted(range(len(orders)), key=lambda j: (orders[j], j), reverse=True)
    smaller = [_changed(orders, j, -1) for j in ranked if orders[j]]
    yield from smaller
    for fewer in smaller[:1] if evener else smaller:
        moved = (
            _changed(fewer, j, 1)
            for j, nu in enumerate(orders)
            if not evener or nu + 1 < max(orders)
        )
        yield from (option for option in moved if option != orders)


def _changed(orders: Orders, j: int, by: int) -> Orders:
    return (*orders[:j], orders[j] + by, *orders[j + 1 :])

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
from .colour import Colour, band_excess, likeliest_colour
from .cover import cover
from .feedback import fed_back, require_excited_loop
from .likelihood import Point, Problem, apply, instrumental, output_noise
from .misfit import Misfit, find_misfit
from .search import HIGHEST_ORDER, MAX_PARAMETERS, Orders, Search
from .spectrum import Spectrum, compress

LEAST_SAMPLES = 50
_TIE = 8  # in score
_SHOWN = 100  # the χ² of a response that is clear of the noise
_RESERVE = 1.15  # in variance, since the covariance is itself estimated, and only asymptotic


@dataclass(frozen=True)
class Estimate:
    """A plant's H, its error as `cover` takes it, and its misfit. `shape` fixes the set's B."""

    structure: Structure
    H: Array
    deviations: Array
    misfit: Misfit
    shape: Array | None = None

    def express(self, other: Structure) -> Estimate:
        """Return the same estimate in the coordinates of another filter of this order."""
        old = self.structure
        taps = other.ladder.express(old.ladder)
        change = old.regressors @ np.kron(np.eye(old.noutputs + old.ninputs), taps)
        H = other.coefficients(old.equation(self.H) @ taps)
        deviations = self.deviations @ change @ other.regressors.T
        return replace(self, structure=other, H=H, deviations=deviations)

    def bound(self, confidence: float, draws: int = 2000) -> tuple[Array, Array, float]:
        """Return (R, B) of the set |B⁻¹ (H − Ĥ) Rᵀ| ≤ 1, and how much misfit widened BBᵀ."""
        R, B, radius = cover(self.deviations, confidence, self.shape, draws)
        radius *= math.sqrt(_RESERVE)
        # Widen until the members' responses spread as far as the misfit does, twice over in power.
        widened = radius + math.sqrt(2 * self.misfit.size / self.structure.size)
        return R, B * widened, (widened / radius) ** 2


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
    ) -> None:
        if (count := min(len(data.time) for data in logs)) < LEAST_SAMPLES:
            raise DataError(
                f"too few samples: estimating the noise or the order takes at least "
                f"{LEAST_SAMPLES} in each log; found {count}. Record for longer, or give the "
                "filter and a bound on the noise."
            )
        self.closed = np.array([data.excitation is not None for data in logs]).any()
        self._estimates: dict[Orders, Estimate] = {}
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
        self.best = search.best(min(max(given) + 2, HIGHEST_ORDER) if given else HIGHEST_ORDER)
        if given:
            search.uniform(max(given))
            for parent in search.equal(max(given)), self.best:
                if any(parent):
                    search.reduce(given, parent)

    def richer(self, orders: Orders, charge: float | None = None) -> tuple[Orders, float] | None:
        """Return the best orders with more states and their lead in score, if they have one."""
        search = self.search
        leads = [
            (other, search.score(orders, charge) - search.score(other, charge))
            for other in search.fits
            if sum(other) > sum(orders)
        ]
        best = max(leads, key=lambda pair: pair[1], default=None)
        return best if best and best[1] > _TIE else None

    def estimate(self, orders: Orders) -> Estimate:
        """Return the final estimate for orders that the search has fitted."""
        if orders not in self._estimates:
            self._estimates[orders] = self._estimate(orders)
        return self._estimates[orders]

    def unseen(self, orders: Orders) -> tuple[list[int], list[int]]:
        """Return the outputs with no clear response, and the inputs with no clear effect."""
        spectrum, estimate = self.search.excited, self.estimate(orders)
        structure, p = estimate.structure, len(orders)
        response = structure.response(estimate.H, 1j * spectrum.omega)
        noise = self.search.fits[orders].colour.select(self.search.spectrum.excited)
        shown = 2 * np.sum(
            abs(noise.whiten(apply(response, spectrum.signals[:, p:-1]))) ** 2, axis=0
        )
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
        spectrum, estimate, C = self.search.spectrum, self.estimate(orders), self.search.controller
        poles = estimate.structure.poles(estimate.H)
        if C is None or poles.real.max() > -spectrum.omega.min() / 10:
            return False
        loop = estimate.structure.response(estimate.H, 1j * spectrum.omega[spectrum.single]) @ C
        return bool(abs(np.linalg.eigvals(loop)).max() > 0.5)

    def _estimate(self, orders: Orders) -> Estimate:
        spectrum, fit = self.search.spectrum, self.search.fits[orders]
        structure, excited, p = fit.structure, spectrum.excited, len(orders)
        whole, problem = Problem(spectrum, structure), Problem(self.search.excited, structure)
        inputs = spectrum.signals[:, p:-1]
        Theta, everywhere = fit.point.Theta, fit.colour
        leverage = np.zeros(len(excited))
        for turn in range(4):
            response = whole.response(Theta)
            if turn:
                everywhere = _final_colour(whole, Theta, response, leverage)
            colour = everywhere.select(excited)
            point = problem.at(Theta, colour)
            if turn:
                point = problem.improve(point, colour) if not self.closed else point
            noise = np.zeros((2, len(point.white), p + structure.ninputs), dtype=complex)
            noise[..., :p] = output_noise(point, colour)
            clean, _ = problem.without(noise)
            if self.closed:
                fed = fed_back(spectrum, inputs, response, everywhere)
                noise += np.hstack([apply(response, fed), fed])[excited]
            step, basis, sensitivity = instrumental(point, problem.without(noise)[0], clean)
            leverage[excited] = np.sum(basis**2, axis=0).reshape(p, -1, 2).mean(axis=(0, 2))
            Theta = _cautious(problem, point, step, colour) if self.closed and turn else point.Theta

        # Each whitened row is complex with unit variance, so its two parts have half each.
        deviations = np.linalg.inv(sensitivity).T.reshape(len(sensitivity), -1, p) / math.sqrt(2)
        deviations = deviations[:, -structure.size :].swapaxes(1, 2)

        residual = whole.residual(Theta)
        known = None
        if richer := self.richer(orders):
            better = self.search.fits[richer[0]]
            other = Problem(spectrum, better.structure).residual(better.point.Theta)
            known = everywhere.whiten(residual - other) * excited[:, None]
        white = everywhere.whiten(
            output_noise(whole.at(Theta, everywhere), everywhere).mean(axis=0)
        )
        forced = everywhere.whiten(apply(whole.response(Theta), inputs))
        misfit = find_misfit(spectrum, white, forced, known)
        return Estimate(structure, Theta[:, -structure.size :], deviations, misfit)


def _final_colour(whole: Problem, Theta: Array, response: Array, leverage: Array) -> Colour:
    """Return the noise's spectrum, shaped by the plant where that describes it better."""
    spectrum, residual = whole.spectrum, whole.residual(Theta)
    colour = likeliest_colour(
        spectrum, residual, leverage, lambda: np.dstack([response, whole.paths(Theta)])
    )
    power = np.mean(abs(whole.at(Theta, colour).white) ** 2, axis=1)
    return band_excess(spectrum, colour, power)[0]


def _cautious(problem: Problem, point: Point, step: Array, colour: Colour) -> Array:
    """Take as much of the step as leaves the residual about the size it was."""
    for fraction in 1, 0.3, 0.1:
        if problem.at(point.Theta + fraction * step, colour).cost < 1.2 * point.cost + step.size:
            return point.Theta + fraction * step
    return point.Theta

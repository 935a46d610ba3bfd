"""Everything that logs say about a plant, from the choice of order to a confidence set."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from .._arrays import Array
from .._ladder import Structure
from ..dataset import DataSet
from ..errors import DataError, NoiseBoundError
from .colour import Colour, band_excess, disturbance_shape, estimate_colour
from .cover import cover
from .likelihood import Point, Problem, apply, instrumental, output_noise
from .misfit import Misfit, find_misfit, windows
from .search import HIGHEST_ORDER, MAX_PARAMETERS, Fit, Orders, Search
from .spectrum import Spectrum, compress

_LEAST_SAMPLES = 50
_PEAK = 10  # the most that a working loop amplifies noise, in power


@dataclass(frozen=True)
class Estimate:
    """The set |B⁻¹ (H − Ĥ) Rᵀ| ≤ 1 in one structure's coordinates, and the misfit it allows for."""

    structure: Structure
    H: Array
    R: Array
    B: Array
    misfit: Misfit
    widening: float

    def express(self, other: Structure) -> Estimate:
        """Return the same set of plants in the coordinates of another filter of this order."""
        old = self.structure
        taps = other.ladder.express(old.ladder)
        change = old.regressors @ np.kron(np.eye(old.noutputs + old.ninputs), taps)
        R = np.linalg.qr(np.linalg.solve(change @ other.regressors.T, self.R.T).T, "r")
        H = other.coefficients(old.equation(self.H) @ taps)
        return Estimate(other, H, R, self.B, self.misfit, self.widening)


class Evidence:
    """The search over orders for a list of logs, up to two more than a `given` order."""

    def __init__(
        self,
        logs: Sequence[DataSet],
        given: Orders | None,
        tick: Callable[[], object] = lambda: None,
    ) -> None:
        if (count := min(len(data.time) for data in logs)) < _LEAST_SAMPLES:
            raise DataError(
                f"too few samples: estimating the noise or the order takes at least "
                f"{_LEAST_SAMPLES} in each log; found {count}. Record for longer, or give the "
                "filter and a bound on the noise."
            )
        self.closed = np.array([data.excitation is not None for data in logs]).any()
        self.search = search = Search(compress(logs), tick)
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
        self.best = search.best(min(max(given) + 2, HIGHEST_ORDER) if given else HIGHEST_ORDER)
        if given:
            search.uniform(max(given))
            for parent in (max(given),) * len(given), self.best:
                if any(parent):
                    search.reduce(given, parent)

    def richer(self, orders: Orders) -> Fit | None:
        """Return the best fit, if it explains the log clearly better with more states."""
        search, best = self.search, self.best
        if sum(best) > sum(orders) and search.score(best) < search.score(orders):
            return search.fits[best]
        return None

    def estimate(self, orders: Orders, confidence: float) -> Estimate:
        """Return a set that holds the plant with this confidence, widened for any misfit."""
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
                fed = _fed_back(spectrum, inputs, response, everywhere)
                noise += np.hstack([apply(response, fed), fed])[excited]
            step, basis, sensitivity = instrumental(point, problem.without(noise)[0], clean)
            leverage[excited] = np.sum(basis**2, axis=0).reshape(p, -1, 2).mean(axis=(0, 2))
            Theta = _cautious(problem, point, step, colour) if self.closed and turn else point.Theta

        # Each whitened row is complex with unit variance, so its two parts have half each.
        deviations = np.linalg.inv(sensitivity).T.reshape(len(sensitivity), -1, p) / math.sqrt(2)
        R, B, radius = cover(deviations[:, -structure.size :].swapaxes(1, 2), confidence)

        residual = whole.residual(Theta)
        known = None
        if richer := self.richer(orders):
            other = Problem(spectrum, richer.structure).residual(richer.point.Theta)
            known = everywhere.whiten(residual - other) * excited[:, None]
        white = everywhere.whiten(
            output_noise(whole.at(Theta, everywhere), everywhere).mean(axis=0)
        )
        forced = everywhere.whiten(apply(whole.response(Theta), inputs))
        misfit = find_misfit(spectrum, white, forced, known)
        # Widen until the members' responses spread as far as the misfit does, twice over in power.
        widened = radius + math.sqrt(2 * misfit.size / structure.size)
        H = Theta[:, -structure.size :]
        return Estimate(structure, H, R, B * widened, misfit, (widened / radius) ** 2)


def _final_colour(whole: Problem, Theta: Array, response: Array, leverage: Array) -> Colour:
    """Return the noise's spectrum, shaped by the plant where that describes it better."""
    spectrum, residual = whole.spectrum, whole.residual(Theta)
    colour = estimate_colour(spectrum, residual, leverage)
    if colour.charge:

        def deviance(option: Colour) -> float:
            single = option.select(spectrum.single)
            return single.volume + 2 * np.sum(abs(single.whiten(residual[spectrum.single])) ** 2)

        freed = residual / np.sqrt(np.maximum(1 - leverage, 0.05))[:, None]
        shape = disturbance_shape(spectrum, freed, response)
        colour = min(colour, estimate_colour(spectrum, residual, leverage, shape), key=deviance)
    power = np.mean(abs(whole.at(Theta, colour).white) ** 2, axis=1)
    return band_excess(spectrum, colour, power)[0]


def _fed_back(spectrum: Spectrum, inputs: Array, response: Array, colour: Colour) -> Array:
    """Return the part of the inputs that may be noise fed back, which would bias the fit.

    It is what the excitation does not explain, but no more than a loop could make of the noise.
    The rest is a response that changes too fast across the window.
    """
    fed = np.zeros_like(inputs)
    for rows, basis in windows(spectrum):
        rest = inputs[rows] - basis @ (basis.conj().T @ inputs[rows])
        effect = abs(colour.select(rows).whiten(apply(response[rows], rest))) ** 2
        fed[rows] = rest * np.minimum(1, _PEAK / (effect.mean(axis=1, keepdims=True) + 1e-300))
    return fed


def _cautious(problem: Problem, point: Point, step: Array, colour: Colour) -> Array:
    """Take as much of the step as leaves the residual about the size it was."""
    for fraction in 1, 0.3, 0.1:
        if problem.at(point.Theta + fraction * step, colour).cost < 1.2 * point.cost + step.size:
            return point.Theta + fraction * step
    return point.Theta

"""One structure's fit to a spectrum, and the starts that keep it out of local minima."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

from .._base.arrays import Array, triangular
from .._models.ladder import Ladder, Structure
from .colour import Colour, band_excess, estimate_colour, likeliest_colour
from .feedback import local_controller, loop_term
from .likelihood import Point, Problem, apply, jacobian, output_noise, whitening
from .resonance import Resonance
from .spectrum import Spectrum

Orders = tuple[int, ...]

_UNGROWN = 60  # in χ², for a pole that would grow twentyfold over the log; a real one earns more


@dataclass(frozen=True)
class Fit:
    """A fitted structure. `deviance` is −2 log likelihood, and compares between structures."""

    structure: Structure
    point: Point  # on the excited rows
    colour: Colour  # on all rows
    noise: Array
    deviance: float
    stable: bool = False  # whether it was held to stable plants

    @property
    def poles(self) -> Array:
        return self.structure.poles(self.H)

    @property
    def H(self) -> Array:
        return self.point.Theta[:, -self.structure.size :]


class Fitter:
    """Fits structures to one spectrum. `controller` is the experiment's, if it had one."""

    def __init__(self, spectrum: Spectrum) -> None:
        self.spectrum, self.excited = spectrum, spectrum.select(spectrum.excited)
        self.band = float(spectrum.omega.min()), float(spectrum.omega.max())
        self.middle = math.sqrt(self.band[0] * self.band[1])
        self.controller = local_controller(spectrum)
        outputs = spectrum.signals[:, : spectrum.noutputs]
        colour = estimate_colour(spectrum, outputs)
        self._colour, self.empty = self._assess(colour, colour.whiten(outputs))

    def residual(self, fit: Fit) -> Array:
        """Return the (rows, p) error at the outputs."""
        return Problem(self.spectrum, fit.structure).residual(fit.point.Theta)

    def forced_gain(self, rich: Fit, poor: Fit, modes: Array) -> float:
        """Return the χ² that a fit gains over another that may use its `modes`' transient."""
        spectrum, colour, poles = self.spectrum, rich.colour, rich.poles[modes]
        # A band does not describe a transient that peaks inside it.
        gaps = abs(1j * spectrum.omega[:, None] - poles).min(axis=1)
        rows = gaps > 2 * spectrum.halfwidth
        spectrum, colour = spectrum.select(rows), colour.select(rows)
        problem = Problem(spectrum, poor.structure)
        point = problem.at(poor.point.Theta, colour)
        own = jacobian(point.weight, problem.without(output_noise(point, colour))[0], point.white)
        s, constant = 1j * spectrum.omega[:, None], spectrum.signals[:, -1:]
        mode, mirror = constant / (s - poles), constant / (s - poles.conj())
        real = np.where(poles.imag < 0, 1j * (mode - mirror), mode + mirror)
        free = np.hstack([real * (spectrum.piece[:, None] == k) for k in np.unique(spectrum.piece)])
        lent = jacobian(point.weight @ point.sides.mean(axis=0), free, point.white)
        rest = 2 * triangular(np.hstack([lent[:, :-1], own]))[-1, -1] ** 2
        return float(rest - Problem(spectrum, rich.structure).at(rich.point.Theta, colour).cost)

    def from_lower_order(
        self, orders: Orders, parent: Fit | None, pole: float, discount: float = 0
    ) -> Fit:
        """Start from the fit of one order less, with new poles at −pole that zeros cancel."""
        problem, active = self._problem(orders), np.array(orders) > 0
        structure, ladder = problem.structure, problem.structure.ladder
        everywhere, H = self._colour, np.zeros((structure.noutputs, structure.size))
        if parent:
            equation = parent.structure.equation(parent.H) @ ladder.express(parent.structure.ladder)
            equation[active] = (equation @ ladder.rate + pole * equation)[active]
            H, everywhere = structure.coefficients(equation), parent.colour
        tilt = 1 + discount * pole / self.spectrum.omega
        everywhere = everywhere._replace(root=everywhere.root * tilt[:, None, None])
        colour = everywhere.select(self.spectrum.excited)
        weight = whitening(problem.denominator(H), colour)
        point = problem.reweighted(weight, colour, (problem.regressors, problem.targets), 5)
        return self._refine(problem, point, everywhere)

    def from_higher_order(self, orders: Orders, parent: Fit) -> Fit:
        """Start from the noise-free signals of another fit."""
        problem, colour = self._problem(orders), parent.colour.select(self.spectrum.excited)
        lag = (1j * self.excited.omega + self.middle)[:, None, None]
        weight = parent.point.weight * lag ** np.subtract(parent.structure.orders, orders)
        point = problem.reweighted(weight, colour, problem.without(parent.noise), 8)
        return self._refine(problem, point, parent.colour)

    def from_equation_error(self, orders: Orders) -> Fit:
        """Start from least squares weighted by its own smoothed error, as suits process noise."""
        problem = self._problem(orders)
        scale = abs(1j * self.excited.omega + self.middle)[:, None] ** max(orders)
        spread = scale * np.ones(self.spectrum.noutputs)
        for _ in range(3):
            weight = np.eye(spread.shape[1]) / spread[..., None] + 0j
            Theta, _ = problem.solve(weight, problem.regressors, apply(weight, problem.targets))
            error = abs(problem.targets - problem.regressors @ Theta.T) / scale
            level = np.log(error + 1e-9 * error.max(axis=0) + 1e-100)
            spread = scale * np.exp(uniform_filter1d(level, 25, axis=0))
        whole = Problem(self.spectrum, problem.structure)
        everywhere = estimate_colour(self.spectrum, whole.residual(Theta))
        point = problem.at(Theta, everywhere.select(self.spectrum.excited))
        return self._refine(problem, point, everywhere)

    def with_mode(self, orders: Orders, parent: Fit, mode: Resonance, everywhere: Colour) -> Fit:
        """Start from a fit with two states less, and a light mode that its residual shows."""
        sides = parent.point.sides.copy()
        s = 1j * self.excited.sides.T[..., None]
        sides[:, :, mode.output] *= (s + mode.width) ** 2 + mode.frequency**2
        return self._afresh(self._problem(orders), sides, everywhere)

    def from_poles(self, poles: Sequence[Array]) -> Fit:
        """Start from a guess of each output's own poles, and of white noise."""
        s, eye = 1j * self.excited.sides.T[..., None], np.eye(len(poles))
        sides = np.stack([np.prod(s - own, axis=-1) for own in poles], axis=-1)[..., None] * eye
        return self._afresh(self._problem(tuple(map(len, poles))), sides, self._flat(self._colour))

    def from_other_rows(self, fit: Fit) -> Fit:
        """Start from a fit to other rows of the same logs."""
        problem = Problem(self.excited, fit.structure)
        colour = self._colour.select(self.spectrum.excited)
        Theta = problem.refitted(fit.point.Theta, colour, slice(-fit.structure.size, None))
        residual = Problem(self.spectrum, fit.structure).residual(Theta)
        everywhere = likeliest_colour(self.spectrum, residual)
        point = problem.at(Theta, everywhere.select(self.spectrum.excited))
        return self._refine(problem, point, everywhere)

    def flattened(self, fit: Fit) -> Fit:
        """Refit as if the noise were white, in case a stretch of colour is a mode in disguise."""
        problem = self._problem(fit.structure.orders)
        return self._afresh(problem, fit.point.sides, self._flat(fit.colour))

    def stabilized(self, fit: Fit) -> Fit:
        """Refit among the plants with no unstable pole."""
        problem = Problem(self.excited, fit.structure, stable=True)
        point = problem.at(fit.point.Theta, fit.colour.select(self.spectrum.excited))
        return self._refine(problem, point, fit.colour)

    def _flat(self, colour: Colour) -> Colour:
        levels = np.einsum("rii->ri", colour.root).real ** 2
        flat = np.sqrt(np.minimum(levels, np.median(levels, axis=0) + self.spectrum.floor))
        return Colour(flat[..., None] * np.eye(flat.shape[1]) + 0j, 0)

    def _afresh(self, problem: Problem, sides: Array, everywhere: Colour) -> Fit:
        """Start from a guess of D(s) and of the noise."""
        colour, data = (
            everywhere.select(self.spectrum.excited),
            (problem.regressors, problem.targets),
        )
        point = problem.reweighted(whitening(sides, colour), colour, data, 8)
        return self._refine(problem, problem.improve(point, colour), everywhere)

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
            deviance += self.loop_penalty(problem.structure, point.Theta)
            stalled = bool(fits) and deviance > fits[-1].deviance - 30
            noise = output_noise(point, colour)
            fits.append(Fit(problem.structure, point, everywhere, noise, deviance, problem.stable))
            if stalled or abs(volume - everywhere.volume) < 30:
                break
        return min(fits, key=lambda fit: fit.deviance)

    def loop_penalty(self, structure: Structure, Theta: Array) -> float:
        """Return the likelihood's term for feedback, plus a penalty for a pole that never grew."""
        H, single = Theta[:, -structure.size :], self.spectrum.single
        poles, omega = structure.poles(H), self.spectrum.omega[single]
        growing = abs(poles[poles.real > self.band[0] / 2])
        if self.controller is None:
            return _UNGROWN * bool(len(growing))
        loop = structure.response(H, 1j * omega) @ self.controller
        # Feedback only holds an unstable pole with a gain of about one near its frequency.
        near = (loop[(omega > rate / 2) & (omega < 2 * rate)] for rate in growing)
        unheld = any(abs(part).sum(axis=(1, 2)).max(initial=0) < 1 / 2 for part in near)
        return loop_term(loop, single) + _UNGROWN * unheld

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

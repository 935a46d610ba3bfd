"""The last fit of a structure: free of feedback's bias, with its covariance and its misfit."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from .._base.arrays import Array
from .colour import Colour, band_excess, likeliest_colour
from .feedback import fed_back
from .fitting import Fit
from .likelihood import Point, Problem, apply, instrumental, output_noise
from .misfit import Misfit, find_misfit
from .spectrum import Spectrum

_TURNS = 4  # between the noise's spectrum and the plant, after which neither moves
_FALSE_TREND = 0.01  # the chance of keeping one that is not there, which only costs precision


@dataclass(frozen=True)
class Final:
    """An estimate, with what it takes to linearize about it.

    Attributes
    ----------
    problem, point
        On the excited rows.
    colour
        On all rows.
    noises : pair of (2, rows, p + m) ndarray
        What to take off the signals to get the instruments, and to get the regressors.
    deviations : (terms, p, μ) ndarray
        H's error is their sum, each times an independent standard normal.
    excited, leverage : (rows,) ndarray
        Where the excited rows are among all, and the share of their noise that the fit absorbed.
    """

    problem: Problem
    point: Point
    colour: Colour
    noises: tuple[Array, Array]
    deviations: Array
    excited: Array
    leverage: Array
    misfit: Misfit

    @property
    def H(self) -> Array:
        return self.point.Theta[:, -self.problem.structure.size :]

    @property
    def poles(self) -> Array:
        return self.problem.structure.poles(self.H)


def finish(spectrum: Spectrum, fit: Fit, closed: bool, better: Final | None = None) -> Final:
    """Refine a fit of the search. A `closed` log takes instruments from its excitation.

    A `better` model lends its noise and its misfit. The residual here would pass what that model
    explains for noise, and the set covers that model anyway.
    """
    structure, excited, p = fit.structure, spectrum.excited, spectrum.noutputs
    problem, Theta = simplest(spectrum, fit)
    whole = Problem(spectrum, structure, problem.trend)
    inputs = spectrum.signals[:, p:-1]
    everywhere = better.colour if better else fit.colour
    leverage, first = np.zeros(len(excited)), Theta
    for turn in range(_TURNS):
        response = whole.response(Theta)
        if turn and not better:
            # A fit that gave up on its few lowest rows would confirm any noise assumed there.
            everywhere = _final_colour(whole, Theta if closed else first, response, leverage)
        colour = everywhere.select(excited)
        point = problem.at(Theta, colour)
        if turn and not closed:
            point = problem.improve(point, colour)
        noise = np.zeros((2, len(point.white), p + structure.ninputs), dtype=complex)
        noise[..., :p] = output_noise(point, colour)
        with_feedback = noise
        if closed:
            fed = fed_back(spectrum, inputs, response, everywhere)
            with_feedback = noise + np.hstack([apply(response, fed), fed])[excited]
        instruments, clean = problem.without(with_feedback)[0], problem.without(noise)[0]
        step, basis, sensitivity = instrumental(point, instruments, clean, final=True)
        leverage[excited] = np.sum(basis**2, axis=0).reshape(p, -1, 2).mean(axis=(0, 2))
        # Weak instruments give a step that is mostly noise, so it is shrunk (James and Stein).
        size = 2 * np.sum((sensitivity @ step.T.ravel()) ** 2) + 1e-300
        step = step * max(1 - (step.size - 2) / size, 0)
        Theta = _cautious(problem, point, step, colour) if closed and turn else point.Theta

    if better:
        misfit = better.misfit
    else:
        residual = output_noise(whole.at(Theta, everywhere), everywhere).mean(axis=0)
        misfit = find_misfit(spectrum, everywhere, residual, apply(whole.response(Theta), inputs))
    deviations = deviations_of(sensitivity, p, structure.size)
    return Final(
        problem,
        problem.at(Theta, colour),
        everywhere,
        (with_feedback, noise),
        deviations,
        np.flatnonzero(excited),
        leverage[excited],
        misfit,
    )


def deviations_of(sensitivity: Array, p: int, size: int) -> Array:
    """Return the (terms, p, size) errors of the last parameters, each of unit variance."""
    # Each whitened row is complex with unit variance, so its two parts have half each.
    deviations = np.linalg.inv(sensitivity).T.reshape(len(sensitivity), -1, p) / math.sqrt(2)
    return deviations[:, -size:].swapaxes(1, 2)


def simplest(spectrum: Spectrum, fit: Fit) -> tuple[Problem, Array]:
    """Return the excited rows' problem and its parameters, with a trend only if the log has one."""
    excited, colour = spectrum.select(spectrum.excited), fit.colour.select(spectrum.excited)
    plain, sloping = (Problem(excited, fit.structure, trend, fit.stable) for trend in (False, True))
    known = sloping.at(fit.point.Theta, colour)
    point = plain.improve(
        plain.reweighted(known.weight, colour, plain.without(fit.noise), 2), colour
    )
    if point.cost - known.cost < chdtri(spectrum.noutputs * spectrum.pieces, _FALSE_TREND):
        return plain, point.Theta
    return sloping, known.Theta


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
        if (
            moved := problem.at(point.Theta + fraction * step, colour)
        ).cost < 1.2 * point.cost + step.size:
            return moved.Theta
    return point.Theta

"""The gain as a function of a level, fitted to what the nominal model misses.

Three kinds of plant are tried, each to first order about the nominal model: a curve at an input or
at an output (the Hammerstein and Wiener models of Ljung, System Identification, 1999, section 5.2),
and a pace that changes with an output, as a tank's does with its area. Each is fitted by least
squares to the whitened errors of a predictor, which feedback does not bias.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyder, polyval, polyvander
from scipy.signal import fftconvolve, lfilter

from ..._base.arrays import Array, triangular
from .trace import Trace, without

_DEGREE = 3  # of a curve, so the gain is a parabola
_DISTINCT = 0.2  # deviations; less of a power is left by the lower ones if there are too few levels
_BEYOND_CHANCE = 30  # a χ², which noise alone gives one kind in a million times
_TREND = 5  # the degree of what a part of the log still does in answer to the parts before
_LAGS = 3  # of the residual, that whiten it along with its moving averages
_CLUSTERS = 20  # stretches of the log, whose errors are taken as independent


class Shapes(NamedTuple):
    """Polynomials of a (rows,) signal from degree 2 on, each orthogonal to all lower ones."""

    level: Array
    coefficients: Array  # (degree + 1, terms), for the signal in deviations from its mean

    @classmethod
    def of(cls, level: Array) -> Shapes:
        """Return those that the signal has enough levels for."""
        powers = polyvander((level - level.mean()) / (level.std() + 1e-300), _DEGREE)
        R = triangular(powers / np.sqrt(len(level)))
        count = int(np.cumprod(abs(np.diag(R)) > _DISTINCT).sum())
        return cls(level, np.linalg.inv(R[:count, :count])[:, 2:])

    def values(self, x: Array) -> Array:
        return self.level.std() * polyval(self._standard(x), self.coefficients)

    def slopes(self, x: Array) -> Array:
        return polyval(self._standard(x), polyder(self.coefficients))

    def _standard(self, x: Array) -> Array:
        return (x - self.level.mean()) / self.level.std()


class _Kind(NamedTuple):
    """A way for the gain to change, with the (terms, p, rows) effects of its shapes."""

    input: int
    at_input: bool
    shapes: Shapes
    effects: Array


@dataclass(frozen=True, eq=False)
class Curve:
    """The gain from an input to an output, over the model's, against the level of one of them.

    Attributes
    ----------
    at_input : bool
        Whether the level is the input's.
    evidence : float
        The χ² of the change.
    effect : (rows,) ndarray
        What it adds to the output.
    error, response : (rows,) ndarray
        The model's error, and its response to the input, both whitened.
    """

    output: int
    input: int
    at_input: bool
    shapes: Shapes
    mean: float
    weights: Array
    covariance: Array
    evidence: float
    effect: Array
    error: Array
    response: Array

    def gains(self, levels: Array) -> tuple[Array, float]:
        """Return the gain at each level, and the standard error of the largest difference."""
        slopes = self.shapes.slopes(levels)
        gains = self.mean + self.weights @ slopes
        contrast = slopes[:, gains.argmax()] - slopes[:, gains.argmin()]
        return gains, float(np.sqrt(contrast @ self.covariance @ contrast))

    def gain_within(self, start: int, stop: int) -> float:
        """Return the gain that these rows show by themselves, about a trend."""
        trend = polyvander(np.linspace(-1, 1, stop - start), _TREND).T
        error, response = without(np.array([self.error, self.response])[:, start:stop], trend)
        return float(1 + error @ response / (response @ response + 1e-300))


def curves(trace: Trace) -> Iterator[Curve]:
    """Yield the best curve for each output that shows one beyond chance."""
    plants, (p, rows) = trace.plants, trace.outputs.shape
    own = plants.source == np.arange(len(trace.commands))[:, None]
    predicted = trace.outputs - trace.residual
    u, y = (x - x.mean(axis=1, keepdims=True) for x in (trace.inputs, predicted))
    at_rest = plants.response(np.array([1 / (rows * trace.step)]))[0].real
    imbalance = u - np.linalg.pinv(at_rest)[plants.source] @ y

    def through(channels: Array, i: int) -> Array:
        return -trace.errors(channels * own[i, :, None], np.zeros((1, p, rows)))

    linear = np.vstack([through(u[None], i) for i in range(len(own))])
    bent = [(i, x) for i, x in enumerate(map(Shapes.of, trace.commands)) if x.coefficients.size]
    at_inputs = [_Kind(i, True, x, through(x.values(trace.inputs), i)) for i, x in bent]
    for j in map(int, np.flatnonzero(plants.structure.orders)):
        kinds, main = list(at_inputs), int(linear[:, j].std(axis=1).argmax())
        if (x := Shapes.of(predicted[j])).coefficients.size:
            curved = trace.errors(0 * u[None], x.values(x.level[None]) * np.eye(p)[j, :, None])
            paced = through(x.slopes(x.level[None]) * imbalance, main)
            kinds += [_Kind(main, False, x, curved), _Kind(main, False, x, paced)]
        # The model's own errors must not pass for a curve, so its dynamics are free to change.
        dynamics = np.vstack([linear[:, j], np.diff(linear[:, j], prepend=0)])
        dynamics = np.vstack([dynamics, *_averages(linear[:, j], 4)])
        # The test takes the whole residual for noise, so that no drift passes for a curve.
        first = _fit(trace, j, kinds, dynamics, trace.residual[j]) if kinds else None
        if first and first.evidence > _BEYOND_CHANCE:
            noise = without(trace.residual[j] - first.effect, dynamics[: len(own)])
            yield _fit(trace, j, kinds, dynamics, noise)


def _fit(trace: Trace, j: int, kinds: list[_Kind], dynamics: Array, noise: Array) -> Curve:
    """Return the kind that fits output `j` best, under noise of the colour of `noise`."""
    taps, rows, found = _whitening(noise)[None], len(noise), []
    parts = trace.transients[:, j], trace.residual[[j]], dynamics, *(x.effects[:, j] for x in kinds)
    transients, *others = (fftconvolve(x, taps, axes=1)[:, :rows] for x in parts)
    (error,), dynamics, *whitened = (without(x, transients) for x in others)
    rest = without(error, dynamics)
    for (i, at_input, shapes, effects), white in zip(kinds, whitened, strict=True):
        X = without(white, dynamics)
        inverse = np.linalg.pinv(X @ X.T)
        weights = inverse @ X @ rest
        left = rest - weights @ X
        # What is left need not be white. The sandwich of Liang and Zeger (Biometrika 73, 1986)
        # allows for that, but is too small where a few stretches decide, so the two are averaged.
        scores = inverse @ np.add.reduceat(X * left, np.arange(_CLUSTERS) * rows // _CLUSTERS, 1)
        covariance = (inverse * np.mean(left**2) + scores @ scores.T) / 2
        evidence = rows * np.log((rest @ rest + 1e-300) / (left @ left + 1e-300))
        mean = 1 + (error - weights @ white) @ dynamics[i] / (dynamics[i] @ dynamics[i] + 1e-300)
        effect = weights @ effects[:, j]
        fit = mean, weights, covariance, evidence, effect, error, dynamics[i]
        found.append(Curve(j, i, at_input, shapes, *fit))
    return max(found, key=lambda curve: curve.evidence)


def _averages(signals: Array, ratio: int) -> list[Array]:
    """Return moving averages of the signals' past, over ever longer times."""
    lengths = ratio ** np.arange(1, np.log(signals.shape[-1] / 4) / np.log(ratio))
    return [lfilter([0, 1 / n], [1, 1 / n - 1], signals) for n in lengths]


def _whitening(residual: Array) -> Array:
    """Return the impulse response of a filter that makes this signal white."""
    rows = len(residual)
    taps = np.vstack([np.eye(_LAGS + 1, rows), *_averages(np.eye(1, rows), 2)])
    lagged = fftconvolve(taps, [residual], axes=1)[:, :rows]
    return taps[0] - np.linalg.lstsq(lagged[1:].T, lagged[0], rcond=None)[0] @ taps[1:]

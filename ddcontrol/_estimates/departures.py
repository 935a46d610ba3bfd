"""How far from an estimate the plant's response may lie, beyond what its own parameters allow.

Each function gives one reason for doubt, at given frequencies and in the log's units, so the
result holds under any filter.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._base.arrays import Array, gram_factor
from .final import Final, deviations_of
from .grid import Channels, Grid, knots
from .likelihood import instrumental
from .misfit import Patch

# In χ²: a model that scores this much worse than the best is ruled out. At one frequency, the
# responses of the others reach its root in standard deviations, which holds 99.7 % or more.
PLAUSIBLE = 9
_SIGMAS_UNSEEN = 2  # for a mode that the log does not show at all
_BELOW = np.geomspace(1e-2, 1, 8, endpoint=False)  # knots under the log's lowest frequency
_UNKNOWN_FROM = 4  # times the top of the supported band, where the phase has become unknown
# A plant that is not quite linear differs by this much between runs; the delay is in steps.
_LEAST_GAIN, _LEAST_DELAY = 0.05, 0.5
_HIDDEN_PEAK = 15  # times the response around it: 1/2ζ, for a mode with a damping of about 0.03
_ANY_PHASE = 2  # a relative error that reaches the opposite response


# From frequencies to each model's (K, p, m) change of the response, and its extra score.
OtherDelays = Callable[[Array], Iterable[tuple[Array, float]]]


class Rival(NamedTuple):
    """A fit of another order, and by how much its score is worse than the nominal model's."""

    fit: Final
    behind: float


@dataclass(frozen=True)
class Departure:
    """Responses that the log cannot rule out: the estimate's, plus `shift`, plus a spread.

    Attributes
    ----------
    shift : (K, p, m) ndarray
    spread : (K, terms, p, m) ndarray
        The squares of its terms add up to the square of the spread.
    exact : bool
        Whether the shifted response is another model's, rather than a first-order step.
    of_gain : bool
        Whether it is known to scale the response, and not to move its poles.
    """

    shift: Array
    spread: Array
    exact: bool = False
    of_gain: bool = False

    @property
    def entries(self) -> Array:
        """The (K, p, m) bound on each entry. A model's spread is sized for the whole matrix."""
        apart = math.sqrt(self.shift.shape[1]) if self.exact else 1
        return abs(self.shift) + apart * np.linalg.norm(self.spread, axis=1)

    def times(self, factor: Array) -> Departure:
        return replace(self, shift=self.shift * factor, spread=self.spread * factor[:, None])


@dataclass(frozen=True)
class Departures:
    """Every departure from one estimate, as responses to the experiment's inputs.

    Attributes
    ----------
    assumption : str
        What is assumed where the log says nothing.
    misfit : bool
        Whether the log shows more than the estimate's model explains.
    """

    grid: Grid
    each: tuple[Departure, ...]
    assumption: str
    misfit: bool

    def at(self, confidence: float) -> Departures:
        """Return the departures with each model's spread sized for this confidence, not 99 %."""
        factor = math.sqrt(math.log1p(-confidence) / math.log(0.01))  # of χ² with two degrees
        each = (replace(x, spread=factor * x.spread) if x.exact else x for x in self.each)
        return replace(self, each=tuple(each))


def gather(
    final: Final,
    rivals: Sequence[Rival],
    other_delays: OtherDelays,
    channels: Channels,
    given: bool,
) -> Departures:
    """Return every departure from an estimate.

    With a `given` order, no mode is allowed for that the log does not show.
    """
    misfit, spectrum = final.misfit, final.problem.spectrum
    models = [Rival(final, 0), *rivals]
    poles = np.concatenate([model.fit.poles for model in models])
    low, top, step = spectrum.omega.min(), misfit.band[1], spectrum.step.min()
    omega = knots(low, max(_UNKNOWN_FROM * top, np.pi / step), poles, misfit.patches)
    grid = Grid(omega := np.append(low * _BELOW, omega), channels)
    nominal = grid.response(final.problem.structure, final.H)
    spare = np.full(int(not given), math.sqrt(low * top))
    each = [plausible_responses(model, nominal, grid) for model in models]
    better = [x.shift for x, model in zip(each, models, strict=True) if model.behind < -PLAUSIBLE]
    richer = [one_more_mode(final, spare, grid)]
    richer += [
        Departure(change, richer[0].spread * math.sqrt(1 - behind / PLAUSIBLE), exact=True)
        for change, behind in other_delays(omega)
    ]
    each += [capped(departure, nominal, omega > top) for departure in richer]
    if misfit.patches:
        # Below the log's lowest frequency the error keeps its share of the response.
        left = left_in_residual(misfit.patches, Grid(np.maximum(omega, low), channels))
        size = np.linalg.norm(nominal, axis=2, keepdims=True) + 1e-300
        left = left.times(np.where(omega[:, None, None] < low, size / size[len(_BELOW)], 1))
        # The residual is that of the best fit, so its errors start from that fit's response.
        each.append(replace(left, shift=better[0]) if better else left)
    share = unsupported(omega, top, 0 if given else spectrum.omega.max())
    if refuted := bool(misfit.patches or better):
        gain, delay = max(misfit.gain, _LEAST_GAIN), max(misfit.delay, _LEAST_DELAY * step)
        share = np.maximum(share, np.minimum(np.hypot(gain, omega * delay), _ANY_PHASE))
    each.append(relative(nominal, share))
    assumption = (
        f"above {top:.3g} rad/s the log supports no model: the response is taken to stay in the "
        f"set's band, which has any phase from {_UNKNOWN_FROM * top:.3g} rad/s on and peaks at "
        f"about {1 + share[omega > top].max():.0f} times the nominal gain; below {low:.3g} rad/s "
        "the plant is taken to have no further mode"
    )
    return Departures(grid, tuple(each), assumption, refuted)


def one_more_mode(final: Final, pole: Array, grid: Grid) -> Departure:
    """Linearize about the estimate with each input's delay free, and a further pole and zero.

    To first order a change of delay adds the input's own top tap to the equation, and a pole at
    −`pole` that a zero cancels adds the input through that lag. `pole` has one entry, or none.
    """
    problem, H = final.problem, final.H
    structure, spectrum = problem.structure, problem.spectrum
    p = structure.noutputs

    def lag(w: Array) -> Array:
        # The all-pass factor keeps the new regressor far from the span of the others.
        top = structure.ladder.polynomials(1j * w)[:, 0]
        return (top.conj() / top)[:, None] * pole / (1j * w[:, None] + pole)

    def regressors(less: Array) -> Array:
        tops = problem.taps[:, p:-1, 0] - np.mean(less[..., p:] * problem.polynomials[..., :1], 0)
        own = spectrum.piece[:, None] == np.arange(spectrum.pieces)
        known, lagged = problem.without(less)[0], lag(spectrum.omega)
        further = (
            [own * problem.taps[:, -1:, 0] * lagged / pole, tops * lagged] if pole.size else []
        )
        return np.hstack([*further[:1], known, tops, *further[1:]])

    instruments, clean = map(regressors, final.noises)
    step, _, sensitivity = instrumental(final.point, instruments, clean, final=True)
    taps = grid.taps(structure, grid.response(structure, H))
    moved = [taps[:, structure.signal, structure.tap], taps[:, p:, 0]]
    moved += [moved[1] * lag(grid.omega)[..., None]] if pole.size else []
    columns, inverse = np.concatenate(moved, axis=1), np.linalg.inv(grid.denominator(structure, H))
    step, deviations = step[:, -columns.shape[1] :], deviations_of(sensitivity, p, columns.shape[1])
    # For an output of lower order the top tap is improper, and the others span a delay.
    barred, low = np.zeros(step.shape, bool), np.less(structure.orders, structure.ladder.order)
    barred[low, structure.size : structure.size + structure.ninputs] = True
    step, deviations = _given_zero(step, deviations, barred)
    return Departure(
        inverse @ step @ columns, _spread(deviations, columns, inverse, _SIGMAS_UNSEEN)
    )


def _given_zero(mean: Array, deviations: Array, barred: Array) -> tuple[Array, Array]:
    """Return a normal estimate and its deviations, given that the `barred` entries are zero."""
    if not barred.any():
        return mean, deviations
    basis, triangle = np.linalg.qr(deviations[:, barred])
    along = np.tensordot(basis.T, deviations, 1)
    shift = np.tensordot(np.linalg.solve(triangle.T, mean[barred]), along, 1)
    return mean - shift, deviations - np.tensordot(basis, along, 1)


def plausible_responses(model: Rival, nominal: Array, grid: Grid) -> Departure:
    """Return the responses of one order that the log does not rule out, to first order.

    Over all orders they are a likelihood-ratio region of the penalized likelihood. Yin and Smith
    (arXiv:2303.09842) bound the error of a kernel's choice in the same way.
    """
    fit, sigmas = model.fit, math.sqrt(PLAUSIBLE - max(model.behind, 0))
    structure = fit.problem.structure
    response, inverse = (
        grid.response(structure, fit.H),
        np.linalg.inv(grid.denominator(structure, fit.H)),
    )
    columns = grid.taps(structure, response)[:, structure.signal, structure.tap]
    about = Departure(0 * response, _spread(fit.deviations, columns, inverse, sigmas))
    # First order says nothing of a larger error. The nominal model's is left to its denominator.
    beyond = grid.omega > fit.misfit.band[1] * np.array_equal(response, nominal)
    spread = capped(about, response, beyond).spread
    return Departure(response - nominal, spread, exact=True)


def left_in_residual(patches: Sequence[Patch], grid: Grid) -> Departure:
    """Return the largest error that the residual shows at each frequency."""
    errors = np.array([np.zeros_like(patches[0].error), *(patch.error for patch in patches)])
    # Every channel of an input is as strong, so the first speaks for it.
    errors, omega = errors[..., grid.channels.first], grid.omega
    # Outputs and inputs have their own units, so each entry is measured against its largest.
    entries = np.linalg.norm(errors, axis=1)
    sizes = np.sum(entries / (entries.max(axis=0) + 1e-300), axis=(1, 2))
    inside = [omega > 0, *((omega >= patch.low) & (omega <= patch.high) for patch in patches)]
    return _by_input(errors[np.argmax(np.transpose(inside) * sizes, axis=1)])


def relative(nominal: Array, share: Array) -> Departure:
    """Return an error of a (K,) share of each input's own response."""
    return replace(_by_input((share[:, None, None] * nominal)[:, None]), of_gain=True)


def capped(departure: Departure, nominal: Array, above: Array) -> Departure:
    """Return the departure, at most twice each entry of `nominal` at the frequencies `above`."""
    size = abs(departure.shift) + np.linalg.norm(departure.spread, axis=1) + 1e-300
    limit = np.minimum(_ANY_PHASE * abs(nominal) / size, 1)
    return departure.times(np.where(above[:, None, None], limit, 1))


def unsupported(omega: Array, top: float, last: float) -> Array:
    """Return the relative error that is assumed above the band that the log supports.

    It rises from nothing at the band's `top` to 2, which allows any phase. Up to the frequency
    `last` it rises further, to cover a light mode that the noise hides.
    """
    most = np.maximum(_HIDDEN_PEAK * np.minimum(last / omega, 1) ** 4, _ANY_PHASE)
    way = np.clip((omega / top - 1) / (_UNKNOWN_FROM - 1), 0, 1)
    # The signal-to-noise ratio of a step test falls about as the square of the frequency.
    return _ANY_PHASE * way + (most - _ANY_PHASE) * way**2


def _spread(deviations: Array, columns: Array, inverse: Array, sigmas: float) -> Array:
    """Return how far the response strays with the parameters, in as few terms as it takes."""
    (terms, p, size), (count, _, m) = deviations.shape, columns.shape
    errors = deviations.reshape(-1, size) @ columns.swapaxes(0, 1).reshape(size, -1)
    errors = errors.reshape(terms, p, count, m).transpose(2, 0, 1, 3).reshape(count, terms, -1)
    fewest = gram_factor(errors).reshape(count, -1, p, m)
    # A p × m normal matrix has a norm of about √p + √m − 2 more than a single entry does.
    return inverse[:, None] @ fewest * (math.sqrt(p) + math.sqrt(m) - 2 + sigmas) / math.sqrt(p)


def _by_input(errors: Array) -> Departure:
    """Return the departure in which each column of (K, terms, p, m) errors has its own phase."""
    count, _, p, m = errors.shape
    spread = (errors[:, :, None] * np.eye(m)[:, None]).reshape(count, -1, p, m)
    return Departure(np.zeros((count, p, m), dtype=complex), spread)

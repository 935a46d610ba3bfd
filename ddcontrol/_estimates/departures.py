"""How far from an estimate the plant's response may lie, beyond what its own parameters allow.

Each function gives one reason for doubt, at given frequencies and in the log's units, so the
result holds under any filter.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._base.arrays import Array, gram_factor
from .final import Final, deviations_of
from .grid import Channels, Grid, knots
from .likelihood import instrumental
from .misfit import Patch

# Standard deviations past a richer model's estimate: one that fits better, and one that does not.
# Only the side away from the centre is tight, so these hold 99.9 % and 98 % at each frequency.
_SIGMAS_SEEN, _SIGMAS_UNSEEN = 3, 2
_UNKNOWN_FROM = 4  # times the top of the supported band, where the phase has become unknown
# A plant that is not quite linear differs by this much between runs; the delay is in steps.
_LEAST_GAIN, _LEAST_DELAY = 0.05, 0.5
_ANY_PHASE = 2  # a relative error that reaches the opposite response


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
    held : float
        The frequency up to which the experiment's own loop had a gain above one; 0 in open loop.
    """

    grid: Grid
    each: tuple[Departure, ...]
    assumption: str
    misfit: bool
    held: float


def gather(
    final: Final,
    best: Final | None,
    faint: Final | None,
    channels: Channels,
    held: float,
    given: bool,
) -> Departures:
    """Return every departure from an estimate.

    `best` is the best fit, if the estimate falls back from it. `faint` fits better still, but by so
    little that its states may only mimic friction or drift. With a `given` order, no mode is
    allowed for that the log does not show.
    """
    misfit, spectrum = final.misfit, final.problem.spectrum
    poles = np.concatenate([each.poles for each in (final, best, faint) if each])
    low, top, step = spectrum.omega.min(), misfit.band[1], spectrum.step.min()
    omega = knots(low, max(_UNKNOWN_FROM * top, np.pi / step), poles, misfit.patches)
    grid = Grid(omega, channels)
    centre = grid.response(final.problem.structure, final.H)
    spare = np.full(int(not given), math.sqrt(low * top))
    share, models = unknown_phase(omega, top), [one_more_mode(final, spare, grid)]
    models += [other_model(best, centre, grid)] if best else []
    each = [capped(departure, centre, omega > top) for departure in models]
    each += [where_clear(other_model(faint, centre, grid))] if faint else []
    if misfit.patches:
        # The residual is that of the best fit, so its errors start from that fit's response.
        left = left_in_residual(misfit.patches, grid)
        each.append(replace(left, shift=each[1].shift) if best else left)
    if refuted := bool(misfit.patches or faint):
        gain, delay = max(misfit.gain, _LEAST_GAIN), max(misfit.delay, _LEAST_DELAY * step)
        share = np.maximum(share, np.minimum(np.hypot(gain, omega * delay), _ANY_PHASE))
    each.append(relative(centre, share))
    assumption = (
        f"above {top:.3g} rad/s the log supports no model: the response is taken to stay about as "
        f"small as the centre's, with any phase from {_UNKNOWN_FROM * top:.3g} rad/s on; "
        f"below {low:.3g} rad/s the plant is taken to have no further mode"
    )
    return Departures(grid, tuple(each), assumption, refuted, held)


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

    step, _, sensitivity = instrumental(final.point, *map(regressors, final.noises))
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


def other_model(other: Final, centre: Array, grid: Grid) -> Departure:
    """Return another estimate with its own spread, as a departure from the response `centre`."""
    structure, H = other.problem.structure, other.H
    response = grid.response(structure, H)
    columns = grid.taps(structure, response)[:, structure.signal, structure.tap]
    inverse = np.linalg.inv(grid.denominator(structure, H))
    return Departure(
        response - centre, _spread(other.deviations, columns, inverse, _SIGMAS_SEEN), exact=True
    )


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


def relative(centre: Array, share: Array) -> Departure:
    """Return an error of a (K,) share of each input's own response."""
    return replace(_by_input((share[:, None, None] * centre)[:, None]), of_gain=True)


def capped(departure: Departure, centre: Array, above: Array) -> Departure:
    """Return the departure, at most twice each entry of `centre` at the frequencies `above`."""
    size = abs(departure.shift) + np.linalg.norm(departure.spread, axis=1) + 1e-300
    limit = np.minimum(_ANY_PHASE * abs(centre) / size, 1)
    return departure.times(np.where(above[:, None, None], limit, 1))


def where_clear(departure: Departure) -> Departure:
    """Return the departure where its shift stands clear of its spread, and nothing elsewhere."""
    return departure.times(abs(departure.shift) > np.linalg.norm(departure.spread, axis=1))


def unknown_phase(omega: Array, top: float) -> Array:
    """Return the relative error that is assumed above the band that the log supports.

    It rises from nothing at the band's `top` to 2, which allows any phase.
    """
    return _ANY_PHASE * np.clip((omega / top - 1) / (_UNKNOWN_FROM - 1), 0, 1)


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

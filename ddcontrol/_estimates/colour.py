"""The spectrum of the noise at the outputs, as finely as a residual can tell it."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from .._base.arrays import Array
from .spectrum import Spectrum

_LOW_PASS, _DRIFT = 8, 20  # penalties in χ² for a shape; the steeper could pass a step off as drift
_DRIFT_SLOPES = 2, 3, 4, 6  # in power: a drifting load falls as 1/ω², and 1/ω² more behind each lag


class Colour(NamedTuple):
    """Each row's noise covariance, as a (rows, p, p) lower Cholesky factor."""

    root: Array
    penalty: float  # in χ², for the stretches after the first
    contrast: float = 1  # of the highest level to the usual one, in power
    smooth: bool = False  # whether each output has just white and low-passed noise of its own

    def select(self, rows: Array) -> Colour:
        return self._replace(root=self.root[rows])

    @property
    def white(self) -> bool:
        """Whether the noise is about as strong at every frequency."""
        return self.contrast < 10

    def whiten(self, residual: Array) -> Array:
        white = residual.copy()
        for a in range(white.shape[1]):
            white[:, a] /= self.root[:, a, a]
            white[:, a + 1 :] -= self.root[:, a + 1 :, a] * white[:, a, None]
        return white

    @property
    def volume(self) -> float:
        """The part of −2 log likelihood that is not χ²."""
        return float(4 * np.log(np.einsum("rii->ri", self.root).real).sum() + self.penalty)


def estimate_colour(
    spectrum: Spectrum, residual: Array, leverage: Array | None = None, shape: Array | None = None
) -> Colour:
    """Estimate a covariance that is constant over stretches of frequency.

    A stretch is only split where the residual's power clearly changes, so white noise gets one
    precise level, and drift or roll-off gets steps.

    Parameters
    ----------
    residual : (rows, p) ndarray
        Only the rows of single frequencies are read.
    leverage : (rows,) ndarray, optional
        The share of each row's noise that the fit has absorbed. With it the estimate is the final
        one: it errs upwards, and has the correlation between outputs, which misleads a search.
    shape : (rows, p, p) ndarray, optional
        Factors of a first guess; the stretches are then relative to it.
    """
    rows, p = residual.shape
    relative = residual if shape is None else Colour(shape, 0).whiten(residual)
    freedom = np.ones(rows) if leverage is None else np.maximum(1 - leverage, 0.05)
    split, penalty = 10.0 + 4 * p, 0.0
    covariance = np.empty((rows, p, p), dtype=complex)
    for piece in range(spectrum.pieces):
        index = np.flatnonzero((spectrum.piece == piece) & spectrum.single)
        # A row says little about the noise if interpolation error could account for it.
        power, floor = abs(residual[index]) ** 2, spectrum.floor[index]
        nearby = uniform_filter1d(np.maximum(power - floor, 0), 7, axis=0)
        typical = np.maximum(nearby, np.median(power, axis=0))
        trust = np.maximum(typical / (typical + floor), 1e-20)
        weighted, counts = relative[index] * trust, freedom[index, None] * trust**2
        stretches = _stretches(abs(weighted) ** 2, counts, split)
        stretches = _without_dips(stretches, abs(weighted) ** 2, counts)
        above, stop = np.zeros(p), rows
        for stretch in reversed(stretches):
            count = counts[stretch].sum(axis=0)
            part = weighted[stretch] / np.sqrt(count)
            sample = part.T @ part.conj()
            own = np.diag(sample).real
            # The fit soaks up noise at low frequencies, so a dip there is not believed.
            level = np.diag(np.maximum(own, above * (shape is None))) + 0j
            above = np.minimum(above, level.diagonal().real) if above.any() else own
            if leverage is not None:
                few = max(count.min(), 1)
                level = (1 + 2 / few) * (level + few / (few + 2 * p) * (sample - np.diag(own)))
            rows_in = (spectrum.piece == piece) & (np.arange(rows) >= index[stretch.start])
            rows_in[stop:] = False
            covariance[rows_in], stop = level, index[stretch.start]
        penalty += split * (len(stretches) - 1)
    if shape is not None:
        covariance = shape @ covariance @ shape.conj().swapaxes(1, 2)
    levels = np.einsum("rii->ri", covariance).real
    usual = np.median(levels + spectrum.floor, axis=0)
    contrast = float((levels / (usual + spectrum.floor)).max())
    diagonal = np.einsum("rii->ri", covariance)
    if leverage is None:
        diagonal[:] = np.maximum(diagonal.real, spectrum.floor)
        return Colour(np.sqrt(covariance.real) + 0j, penalty, contrast)
    diagonal += spectrum.floor + 1e-12 * diagonal
    return Colour(np.linalg.cholesky(covariance), penalty, contrast)


def likeliest_colour(
    spectrum: Spectrum,
    residual: Array,
    leverage: Array | None = None,
    paths: Callable[[], Array] | None = None,
) -> Colour:
    """Return the best of plain stretches and those relative to a shape.

    The shapes are low-pass noise, drift and, with `paths`, noise that passes through the plant.
    """
    plain = estimate_colour(spectrum, residual, leverage)
    if not plain.penalty:
        return plain

    def deviance(option: Colour) -> float:
        single = option.select(spectrum.single)
        return single.volume + 2 * np.sum(abs(single.whiten(residual[spectrum.single])) ** 2)

    freed = (
        residual
        if leverage is None
        else residual / np.sqrt(np.maximum(1 - leverage, 0.05))[:, None]
    )

    def low_pass(slopes: tuple[int, ...], penalty: float) -> Colour:
        low = estimate_colour(
            spectrum, residual, leverage, _low_pass_shape(spectrum, freed, slopes)
        )
        white = low.whiten(residual)[spectrum.single][:100]
        apart = float(abs(np.triu(white.T @ white.conj(), 1)).max()) < 0.4 * len(white)
        penalty = low.penalty + penalty * white.shape[1]
        return low._replace(penalty=penalty, smooth=apart and not low.penalty)

    options = [plain, low_pass((), _LOW_PASS), low_pass(_DRIFT_SLOPES, _DRIFT)]
    if paths:
        shape = _disturbance_shape(spectrum, freed, paths())
        options.append(estimate_colour(spectrum, residual, leverage, shape))
    return min(options, key=deviance)


def _low_pass_shape(spectrum: Spectrum, residual: Array, slopes: tuple[int, ...]) -> Array:
    """Return (rows, p, p) factors of each output's likeliest white plus first-order noise."""
    pace = 2 * np.sin(spectrum.omega * spectrum.step / 2) / spectrum.step
    curves = 1 / (1 + (pace[:, None] / np.geomspace(pace.min(), pace.max(), 16)) ** 2)
    # A drift that stays bounded falls twice as fast, from one of the lower corners.
    steeper = curves[:, : curves.shape[1] // 2] ** 2
    curves = np.hstack([curves, steeper, (pace.min() / pace[:, None]) ** np.array(slopes)])
    rows = np.flatnonzero(spectrum.single)
    rows = rows[np.argsort(pace[rows])]
    edges = _cells(len(rows))
    counts = np.diff(edges)[:, None, None]
    power, floor, curve = (
        np.add.reduceat(x[rows], edges[:-1]) / counts
        for x in (abs(residual[:, None]) ** 2, spectrum.floor[:, None], curves[..., None])
    )
    flat, low = np.tile(power[[-1, 0]] + floor[[-1, 0]], (1, curves.shape[1], 1))
    for _ in range(20):
        variance = flat + low * curve + floor
        seen, expected = counts * power / variance / variance, counts / variance
        flat = flat * seen.sum(axis=0) / expected.sum(axis=0)
        low = low * np.sum(seen * curve, axis=0) / np.sum(expected * curve, axis=0)
    best = np.sum(counts * (np.log(variance) + power / variance), axis=0).argmin(axis=0)
    outputs = np.arange(len(best))
    level = flat[best, outputs] + low[best, outputs] * curves[:, best] + 1e-3 * floor.min(axis=0)
    return np.sqrt(level)[..., None] * np.eye(len(best)) + 0j


def _disturbance_shape(spectrum: Spectrum, residual: Array, response: Array) -> Array:
    """Return (rows, p, p) factors of the likeliest mix of white noises, at the sensors and inside.

    `response` has a column for each way into the plant. Noise that takes one has the plant's peaks
    and directions, which no stretch can follow.
    """
    rows, p, _ = response.shape
    paths = np.concatenate([np.broadcast_to(np.eye(p), (rows, p, p)), response], axis=2)
    some = np.flatnonzero(spectrum.single)
    some = some[(some < 100) | (np.arange(len(some)) % 3 == 0)]
    g, floor = paths[some], spectrum.floor[some, :, None] * np.eye(p)
    both = np.concatenate([g, residual[some, :, None]], axis=2)
    level = np.median(abs(residual[some]) ** 2, axis=0) + floor.min(axis=0).diagonal()
    reach = np.sum(abs(g[..., p:]) ** 2 / level[:, None], axis=1)
    level = np.append(level, 1 / (np.median(reach, axis=0) + 1e-6 * reach.max(axis=0) + 1e-100))
    for _ in range(15):
        covariance = g * level @ g.conj().swapaxes(1, 2) + floor
        solved = np.linalg.solve(covariance + 1e-12 * covariance * np.eye(p), both)
        seen = np.sum(abs(np.einsum("rai,ra->ri", g.conj(), solved[..., -1])) ** 2, axis=0)
        expected = np.einsum("rai,rai->i", g.conj(), solved[..., :-1]).real
        level *= np.clip(seen / (expected + 1e-300), 1e-3, 1e3)
    covariance = paths * level @ paths.conj().swapaxes(1, 2)
    return np.linalg.cholesky(covariance + (1e-10 * covariance + 1e-200) * np.eye(p))


def band_excess(spectrum: Spectrum, colour: Colour, power: Array) -> tuple[Colour, Array]:
    """Return the colour raised where the bands' whitened `power` exceeds one, and the factors.

    Misfit adds up over a band while noise does not, so a band can hold misfit that its single
    frequencies hide. The factor keeps such bands from pulling the fit.
    """
    factor, penalty = np.ones(len(power)), 0.0
    for piece in range(spectrum.pieces):
        index = np.flatnonzero((spectrum.piece == piece) & ~spectrum.single)
        copies = np.repeat(power[index, None], spectrum.noutputs, axis=1)
        for stretch in _stretches(np.maximum(copies, 0.3), np.ones_like(copies), 20):
            level, count = copies[stretch].mean(), copies[stretch].size
            if level > 1 and 2 * count * (level - 1 - np.log(level)) > 20:
                factor[index[stretch]] = level
                penalty += 20
    root = colour.root * np.sqrt(factor)[:, None, None]
    contrast = max(colour.contrast, factor.max())
    return Colour(root, colour.penalty + penalty, contrast, colour.smooth and not penalty), factor


def without_bumps(spectrum: Spectrum, colour: Colour) -> Colour:
    """Return a colour that never rises with frequency, in case a bump is a mode in disguise."""
    levels = np.einsum("rii->ri", colour.root).real ** 2
    for piece in range(spectrum.pieces):
        rows = spectrum.piece == piece
        lowest = np.minimum.accumulate(levels[rows], axis=0)
        levels[rows] = np.minimum(levels[rows], lowest + spectrum.floor[rows])
    return Colour(np.sqrt(levels)[..., None] * np.eye(levels.shape[1]) + 0j, 0)


def _without_dips(stretches: list[slice], power: Array, counts: Array) -> list[slice]:
    """Merge each stretch into the next, if it is not clearly higher in any output."""
    merged = stretches[-1:]
    for stretch in stretches[-2::-1]:
        this, following = (power[s].sum(0) / counts[s].sum(0) for s in (stretch, merged[0]))
        lowest = power[merged[-1]].sum(0) / counts[merged[-1]].sum(0)
        if (this < 1.5 * lowest).all() and (following < 1.5 * lowest).all():
            merged[0] = slice(stretch.start, merged[0].stop)
        else:
            merged.insert(0, stretch)
    return merged


def _cells(count: int) -> list[int]:
    """Return the edges of groups of rows that widen with frequency."""
    edges = [0]
    while edges[-1] < count:
        edges.append(edges[-1] + max(6, edges[-1] // 5))
    return [*edges[: max(len(edges) - 2, 1)], count]


def _stretches(power: Array, freedom: Array, penalty: float) -> list[slice]:
    """Return the partition of the rows with the best penalized likelihood."""
    if not len(power):
        return []
    edges = _cells(len(power))
    sums = np.add.reduceat(power, edges[:-1])
    counts = np.add.reduceat(freedom, edges[:-1])
    # spans[a, b] covers cells a to b; summing forward from each a avoids cancellation.
    onward = np.triu(np.ones((len(sums), len(sums))))
    total = np.cumsum(onward[..., None] * sums, axis=1)
    count = np.maximum(np.cumsum(onward[..., None] * counts, axis=1), 1e-100)
    spans = 2 * np.sum(count * np.log(total / count + 1e-300), axis=2) + penalty
    best, previous = np.zeros(len(edges)), [0] * len(edges)
    for b in range(1, len(edges)):
        options = best[:b] + spans[:b, b - 1]
        previous[b] = int(options.argmin())
        best[b] = options[previous[b]]
    stretches, b = [], len(edges) - 1
    while b:
        stretches.append(slice(edges[previous[b]], edges[b]))
        b = previous[b]
    return stretches[::-1]

"""The part of a residual that the excitation explains. Noise leaves none, so it is misfit."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, chdtri, fdtrc

from .._base.arrays import Array, gram_factor
from .colour import Colour, without_bumps
from .likelihood import apply
from .resonance import strongest_resonance
from .spectrum import Spectrum

Window = tuple[Array, Array]  # rows, and an orthonormal basis of the excitation on them

NONLINEAR = 0.05  # a share of the response in misfit that is more than a faint mode
_FALSE_ALARM = 1e-4  # the chance that noise alone fails a test
_SUSPECT = 0.01  # once the test has failed, the chance below which a window counts as misfit
_INTERPOLATION = 0.25  # in whitened power: a residual within the allowance for it is no misfit
_CLEAR = 4  # in power: a response twice the size of its error is supported
_FALSE_MODE = 1e-3  # the chance that noise alone passes for a light mode
_WIDEST = 1.4  # ratio of the frequencies in one patch, over which a response hardly changes
_NEIGHBOURS = 2  # rows on each side that a patch reads too, since its own may be at an input's null
_MOST_MODES = 4  # a residual with more fails the test by windows too
_AROUND = 12  # rows about a peak for each excitation, from which the noise there is read
_SKIRTS = (2, 1), (8, 0.25)  # half-widths from a mode's peak, and the share of it that covers them


@dataclass(frozen=True)
class Patch:
    """An error of the response that the residual shows from frequency `low` to `high`.

    `error` has shape (terms, p, m). Each column is what that input alone would need to explain it.
    """

    low: float
    high: float
    error: Array


@dataclass(frozen=True)
class Misfit:
    """What the log says against a model.

    Attributes
    ----------
    where : tuple of float
        The supported frequencies at which the misfit is largest.
    share : float
        Its amplitude there, relative to the response.
    band : tuple of float
        The frequencies at which the response stands clear of misfit and noise.
    patches : tuple of Patch
        The windows that fail the test, and the narrow peaks.
    gain, delay : float
        The relative error of gain, and the error of delay, that would leave as much misfit.
    """

    where: tuple[float, float]
    share: float
    band: tuple[float, float]
    patches: tuple[Patch, ...]
    gain: float
    delay: float


def windows(spectrum: Spectrum) -> list[Window]:
    """Cut the rows into windows, over which the loop's response is about a straight line."""
    result = []
    for piece in range(spectrum.pieces):
        index = np.flatnonzero(spectrum.piece == piece)
        excitation = spectrum.excitation[index]
        excitation = excitation[:, excitation.any(axis=0)]
        if not excitation.size:
            continue
        # The rows that only sample the noise repeat what their band holds, so they stay out.
        excitation = excitation * spectrum.excited[index, None]
        edges = np.append(0, 1 + np.flatnonzero(spectrum.excited[index]))
        start, least, count = 0, 6 * excitation.shape[1] + 6, len(edges) - 1
        while start < count:
            stop = start + max(least, start // 6)
            stop = stop if stop + least <= count else count
            part = slice(edges[start], edges[stop])
            omega = spectrum.omega[index[part], None]
            columns = [excitation[part], excitation[part] * (omega / omega.mean() - 1)]
            basis = np.linalg.qr(np.hstack(columns[: 1 + (count >= least)]))[0]
            result.append((index[part], basis))
            start = stop
    return result


def find_misfit(spectrum: Spectrum, colour: Colour, residual: Array, forced: Array) -> Misfit:
    """Test a (rows, p) residual window by window (Hansen's J, as F tests), and for narrow peaks.

    `forced` is the model's response to the inputs.
    """
    white, response = colour.whiten(residual), colour.whiten(forced)
    p, table, cut = white.shape[1], [], windows(spectrum)
    for rows, basis in cut:
        explained = float(np.sum(abs(basis.conj().T @ white[rows]) ** 2))
        used, spare = p * basis.shape[1], max(p * (len(rows) - basis.shape[1]), 1)
        chance = used * max((np.sum(abs(white[rows]) ** 2) - explained) / spare, _INTERPOLATION)
        tail = fdtrc(2 * used, 2 * spare, explained / chance)
        signal = np.sum(abs(response[rows]) ** 2)
        edges = spectrum.omega[rows].min(), spectrum.omega[rows].max()
        table.append((tail, explained - chance, chance, signal, *edges))
    tails, excess, chances, signals, lows, highs = np.array(table).T
    fisher = chdtrc(2 * len(tails), -2 * np.log(np.maximum(tails, 1e-300)).sum())
    failed = min(fisher, tails.min() * len(tails)) < _FALSE_ALARM
    misfit = np.maximum(excess, 0) * (tails < _SUSPECT) * failed

    patches = []
    for k in np.flatnonzero(misfit):
        rows, basis = cut[k]
        # Noise may have hidden as much of the error as it explains by chance.
        raised = (np.sqrt(misfit[k]) + np.sqrt(chances[k])) / np.sqrt(misfit[k] + chances[k])
        error = apply(colour.root[rows], basis @ (basis.conj().T @ white[rows]))
        patches += _broad_patches(spectrum, rows, raised * error)
    # A bump in the noise's spectrum may be a mode in disguise.
    plain = without_bumps(spectrum, colour)
    patches += _resonant_patches(spectrum, plain, plain.whiten(residual))

    clear = signals > _CLEAR * (misfit + chances)
    clear[np.argmax(signals / (misfit + chances))] = True
    worst = int(np.argmax(misfit * clear))
    return Misfit(
        (float(lows[worst]), float(highs[worst])),
        float(np.sqrt(misfit[worst] * clear[worst] / (signals[worst] + 1e-300))),
        (float(lows[clear].min()), float(highs[clear].max())),
        tuple(patches),
        float(np.sqrt(misfit @ clear / (signals @ clear + 1e-300))),
        float(np.sqrt(misfit @ clear / (signals * lows * highs @ clear + 1e-300))),
    )


def _broad_patches(spectrum: Spectrum, rows: Array, error: Array) -> list[Patch]:
    """Cut a window's error at the outputs into patches, since it can change by decades in one."""
    rows, error = rows[spectrum.excited[rows]], error[spectrum.excited[rows]]
    omega, inputs = spectrum.omega[rows], spectrum.signals[rows, spectrum.noutputs : -1]
    groups, patches = np.log(omega / omega[0]) // np.log(_WIDEST), []
    for group in np.unique(groups):
        first, last = np.flatnonzero(groups == group)[[0, -1]]
        read = slice(max(first - _NEIGHBOURS, 0), last + _NEIGHBOURS + 1)
        reach = _spacing(spectrum, rows[last])
        blamed = _blame(error[read], inputs[read])
        patches.append(Patch(omega[first] - reach, omega[last] + reach, blamed))
    return patches


def _resonant_patches(spectrum: Spectrum, colour: Colour, white: Array) -> list[Patch]:
    """Return patches over each light mode that the residual shows."""
    patches, white = [], white.copy()
    for _ in range(_MOST_MODES):
        mode = strongest_resonance(spectrum, white, _FALSE_MODE)
        if mode is None:
            break
        shape = (mode.shape(spectrum.omega) * spectrum.excited)[:, None]
        shape[abs(shape) < 1 / _SKIRTS[-1][0]] = 0
        terms = shape * spectrum.excitation
        explained = terms @ np.linalg.lstsq(terms, white, rcond=1e-9)[0]
        # A bump of true noise is loud too, and so is a hum. The excitation must explain what a
        # transient cannot, and leave little.
        free, rest = (
            white - x @ np.linalg.lstsq(x, white, rcond=1e-9)[0]
            for x in (shape, np.c_[terms, shape])
        )
        free, rest = (abs(x[:, mode.output]) ** 2 for x in (free, rest))
        white -= explained
        chance = chdtri(2 * terms.shape[1], _FALSE_MODE / len(white)) / 2
        around = np.argsort(
            np.where(spectrum.excited, abs(spectrum.omega - mode.frequency), np.inf)
        )
        if np.sum(free - rest) < chance * max(rest[around[: _AROUND * terms.shape[1]]].mean(), 1):
            continue
        row = np.argmax(abs(shape))
        explained = explained @ colour.root[row].T
        # The mode may be lighter, and so peak higher, than the one that was matched to it.
        peak = _blame(2 * explained, shape * spectrum.signals[:, spectrum.noutputs : -1])
        width = max(mode.width, _spacing(spectrum, row) / 2)
        patches += [
            Patch(mode.frequency - reach * width, mode.frequency + reach * width, peak * share)
            for reach, share in _SKIRTS
        ]
    return patches


def _blame(error: Array, inputs: Array) -> Array:
    """Return the (p, p, m) response from each input that would alone make this (rows, p) error."""
    size = np.linalg.norm(inputs, axis=0)
    terms = gram_factor(np.pad(error, [(0, error.shape[1]), (0, 0)]))
    return terms[..., None] / np.where(size > 0, size, np.inf)


def _spacing(spectrum: Spectrum, row: int | np.integer) -> float:
    """Return the distance between the frequencies that the log tells apart near this row."""
    lowest = spectrum.omega[spectrum.piece == spectrum.piece[row]][:2]
    return float(max(2 * spectrum.halfwidth[row], np.ptp(lowest)))

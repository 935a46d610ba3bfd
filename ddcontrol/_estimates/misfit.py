"""The part of a residual that the excitation explains. Noise leaves none, so it is misfit."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, fdtrc

from .._base.arrays import Array
from .spectrum import Spectrum

Window = tuple[Array, Array]  # rows, and an orthonormal basis of the excitation on them


@dataclass(frozen=True)
class Misfit:
    """What the log says against a model.

    Attributes
    ----------
    size : float
        The misfit's χ², or zero if the test passes.
    where : tuple of float
        The band in which it is largest.
    share : float
        Its amplitude there, relative to the response.
    band : tuple of float
        The frequencies at which the response stands clear of misfit and noise.
    """

    size: float
    where: tuple[float, float]
    share: float
    band: tuple[float, float]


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


def find_misfit(spectrum: Spectrum, white: Array, response: Array, known: Array | None) -> Misfit:
    """Test a whitened (rows, p) residual, window by window: Hansen's J, as F tests.

    `response` is the model's forced response, and `known` its distance from a richer model that
    fits better, both whitened alike.
    """
    p, table = white.shape[1], []
    for rows, basis in windows(spectrum):
        explained = float(np.sum(abs(basis.conj().T @ white[rows]) ** 2))
        used, spare = p * basis.shape[1], max(p * (len(rows) - basis.shape[1]), 1)
        # Where the residual is within the allowance for interpolation, it is no misfit.
        chance = used * max((np.sum(abs(white[rows]) ** 2) - explained) / spare, 0.25)
        tail = fdtrc(2 * used, 2 * spare, explained / chance)
        signal = np.sum(abs(response[rows]) ** 2)
        apart = 0 if known is None else np.sum(abs(known[rows]) ** 2)
        edges = spectrum.omega[rows].min(), spectrum.omega[rows].max()
        table.append((tail, explained - chance, chance, signal, apart, *edges))
    tails, excess, chances, signals, distances, lows, highs = np.array(table).T
    fisher = chdtrc(2 * len(tails), -2 * np.log(np.maximum(tails, 1e-300)).sum())
    failed = min(fisher, tails.min() * len(tails)) < 1e-4
    misfit = np.maximum(excess * (tails < 0.01) * failed, distances)

    clear = signals > 4 * (misfit + chances)
    clear[np.argmax(signals / (misfit + chances))] = True
    worst = int(np.argmax(misfit * (clear if (misfit * clear).any() else 1)))
    return Misfit(
        2 * float(misfit.sum()),
        (float(lows[worst]), float(highs[worst])),
        float(np.sqrt(misfit[worst] / (signals[worst] + 1e-300))),
        (float(lows[clear].min()), float(highs[clear].max())),
    )

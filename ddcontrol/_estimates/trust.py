"""The part of a confidence ellipsoid in which it agrees with the likelihood.

The likelihood weighs the equation's error by 1/D(jω), and the ellipsoid fixes that weight at the
estimate. Where a step along the ellipsoid changes D by much of itself, as it does for a lag that
could be any shorter, its far end holds plants that the log rules out. This is the parameter-effects
curvature of Bates and Watts (J. R. Statist. Soc. B 42, 1980, section 2). The response is still
nearly linear in the noise there, so the bound on the model's error takes those directions over.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.special import chdtri

from .._base.arrays import Array
from .final import Final
from .likelihood import apply

TRUSTED = 0.3  # the relative change of D up to which the ellipsoid is kept as it is
_MEASURED = 0.07  # the relative error of the response at which a row counts half
_ROWS = 48  # at which the change is read


def trusted_deviations(final: Final) -> tuple[Array, float, Array]:
    """Return the deviations, shortened where they change D too much.

    Also return by what factor at most, and the frequencies at which that was judged.
    """
    problem, deviations, point = final.problem, final.deviations, final.point
    structure, states = problem.structure, sum(problem.structure.orders)
    # A row counts by its share in the estimate, if the log measures the response there. Below
    # that, D is unsure because a slow pole is, and the ellipsoid is the right shape.
    inputs = slice(states - structure.size, None)
    forced = apply(point.weight, problem.regressors[:, inputs] @ point.Theta[:, inputs].T)
    variance = final.leverage / (np.mean(abs(forced) ** 2, axis=1) + 1e-100)
    shares = np.cumsum(final.leverage / (1 + variance / _MEASURED**2))
    rows = np.searchsorted(shares, shares[-1] * (np.arange(_ROWS) + 0.5) / _ROWS)

    noise = final.colour.root[final.excited[rows]][:, structure.signal[:states]]
    taps = problem.polynomials[0, rows][:, structure.tap[:states], None] * noise
    moved = np.tensordot(deviations[..., :states], taps, (2, 1)).swapaxes(1, 2)
    change = (point.weight[rows] @ moved).reshape(len(deviations), -1).view(float)
    squares, directions = np.linalg.eigh(change @ change.T / _ROWS)
    excess = math.sqrt(chdtri(structure.size, 0.01)) * np.sqrt(np.maximum(squares, 0)) / TRUSTED
    if excess.max() <= 1:
        return deviations, 1, problem.spectrum.omega[rows]
    # A direction that is far too long is best left almost whole to the other bound.
    shortened = np.maximum(excess, 1) ** 1.5
    return (
        np.tensordot((directions / shortened).T, deviations, 1),
        float(shortened.max()),
        problem.spectrum.omega[rows],
    )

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
from .._models.ladder import Structure
from .final import Final
from .grid import LIGHT
from .likelihood import apply

TRUSTED = 0.3  # the relative change of D up to which the ellipsoid is kept as it is
_MEASURED = 0.07  # the relative error of the response at which a row counts half
_DAMPED = 2.33  # standard deviations, by which a mode is stable with 99 %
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
    # Nor may the ellipsoid undamp a mode that the log shows to be damped.
    peaks = pole_changes(structure, final.H, deviations, damped_modes(final).imag).view(float)
    squares, directions = np.linalg.eigh(change @ change.T / _ROWS + peaks @ peaks.T / 2)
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


def damped_modes(final: Final) -> Array:
    """Return the lightly damped poles above the real axis that are stable beyond doubt."""
    poles = final.poles[(final.poles.real < 0) & (-final.poles.real < LIGHT * final.poles.imag)]
    poles = poles[poles.imag > final.problem.spectrum.omega.min()]  # a whole period is in the log
    # At its peak, the real part of D's relative change is that of the mode's damping.
    changes = pole_changes(final.problem.structure, final.H, final.deviations, poles.imag)
    return poles[_DAMPED * np.linalg.norm(changes.real, axis=0) < 1]


def pole_changes(structure: Structure, H: Array, deviations: Array, omega: Array) -> Array:
    """Return the (terms, len(omega)) relative changes of det D(jω), up to their sign."""
    return np.tensordot(deviations, output_taps(structure, H, omega), ([1, 2], [2, 1]))


def output_taps(structure: Structure, H: Array, omega: Array) -> Array:
    """Return the (len(omega), μ, p) matrix that turns ΔH into −ΔD D⁻¹."""
    taps = structure.ladder.polynomials(1j * omega)
    taps, p = taps / taps[:, :1], structure.noutputs
    D = np.einsum("ijk,wk->wij", structure.equation(H)[:, :p], taps)
    return (
        taps[:, structure.tap, None]
        * (structure.signal[:, None] == np.arange(p))
        @ np.linalg.inv(D)
    )

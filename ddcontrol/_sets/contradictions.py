"""Assumptions of a proof that the log itself refutes."""

from __future__ import annotations

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import least_squares
from scipy.special import betaincinv

from .._base.arrays import Array, triangular
from .._base.display import list_poles
from .._base.errors import NoiseBoundError
from .noise import Bound, RelativeBound, SignalBounds
from .plant_set import PlantSet

_USUAL = 0.5  # a relative bound that fails for more than this share of white noises is refuted


def require_credible(noise: Bound, plants: PlantSet, samples: int) -> None:
    """Refuse a description of the noise that cannot be true of the logs behind this set."""
    if isinstance(noise, RelativeBound) and not plants.guarantee.coarse:
        _require_room(noise.factor, plants.center.shape[1], samples)
    if isinstance(noise, SignalBounds) and noise.measurement and noise.pole_bound is not None:
        _require_poles_within(noise.pole_bound, plants)


def _require_room(factor: float, parameters: int, samples: int) -> None:
    """A least-squares fit absorbs a share of any noise; of white noise, a beta-distributed one."""
    least = 1 / betaincinv(max(samples - parameters, 1) / 2, parameters / 2, 1 - _USUAL)
    if factor < least:
        raise NoiseBoundError(
            f"RelativeBound({factor:g}) leaves no room for the noise that the fit absorbs. With "
            f"{parameters} parameters and {samples} samples half of all white noises need "
            f"{np.ceil(1e4 * least) / 1e4:.5g} or more, and so does most real noise. Start from "
            "2, or use EstimatedNoise."
        )


def _require_poles_within(bound: float, plants: PlantSet) -> None:
    """Refuse unless some member of a set with one output has every pole within the bound."""
    structure = plants.structure
    poles = structure.poles(plants.H)
    if abs(poles).max() <= bound:
        return
    # The members' denominators are the first n entries of H, and fill an ellipsoid of their own.
    n = structure.ladder.order
    spread = triangular(plants.whiten(np.eye(structure.size, n))) * np.sqrt(plants.radius.item())
    taps = structure.ladder.powers() * bound ** np.arange(n, -1, -1.0)[:, None]

    def distance(reflections: Array) -> Array:
        H = -(_polynomial(reflections)[::-1] @ taps)[1:]
        return solve_triangular(spread, H - plants.H[0, :n], trans="T")

    nearest = poles / np.maximum(abs(poles), bound or 1) * 0.999  # pulled into the unit disc
    if np.linalg.norm(least_squares(distance, _reflections(nearest), bounds=(-1, 1)).fun) > 1:
        raise NoiseBoundError(
            f"the log contradicts pole_bound={bound:g}: the plants that explain it have a faster "
            f"pole, and the best of them has {list_poles(poles)}. The bound is in radians per unit "
            "of time. Raise it, with the filter's poles, or leave it out."
        )


def _polynomial(reflections: Array) -> Array:
    """Map [−1, 1]ⁿ onto the monic polynomials with roots in the unit disc (Levinson's step)."""
    a = np.ones(1)
    for k in reflections:
        a = np.append(a, 0) + k * np.append(0, a[::-1])
    return a


def _reflections(roots: Array) -> Array:
    """Invert `_polynomial`, for roots inside the disc."""
    a, found = np.poly(roots).real, []
    for _ in roots:
        found.append(k := np.clip(a[-1], -1 + 1e-12, 1 - 1e-12))
        a = (a - k * a[::-1])[:-1] / (1 - k**2)
    return np.array(found[::-1])

"""Controllers in a bank from which a descent can start: each is one least-squares fit."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from ..._analysis.controller import Controller, sampled
from ..._analysis.grids import log_grid
from ..._analysis.nyquist import robustness
from ..._base.arrays import Array
from .descent import Descent, Point

_PER_DECADE = 2.5  # crossovers to try; an unstable plant leaves a window about this narrow
_BELOW = 10  # how far under the crossover a loop's shape is fitted
# The corners of further integrators, over the crossover: for lags, for ramps and for inertias.
_CORNERS = (0, 0), (0.25, 0), (0.25, 0.1)
_RANK = 1e-7  # directions that change a fit by less are left at zero
_CHECKED = 12  # of the best fits, are examined for stability


def best_start(descent: Descent, guides: Sequence[Controller], scan: bool = True) -> Point | None:
    """Return the best stable fit to one of the guides or, with `scan`, to a plain loop shape."""
    thetas = [_imitate(descent, guide) for guide in guides]
    points = [descent.point(theta) for theta in [*thetas, *(_shaped(descent) if scan else ())]]
    likely = [point for point in points if point.merit < np.inf and _winds_well(descent, point)]
    for point in sorted(likely, key=lambda x: x.merit)[:_CHECKED]:
        if stabilizes_center(descent, point.theta):
            return point
    return None


def stabilizes_center(descent: Descent, theta: Array) -> bool:
    """Say whether the centre's loop is stable on every axis."""
    law = descent.family.controller(theta)
    return all(
        robustness(axis.goal.band, sampled(law, axis.dt) if axis.dt else law).center_stable
        for axis in descent.axes
    )


def _winds_well(descent: Descent, point: Point) -> bool:
    """Screen a sampled loop by the certificate's count of its roots, on the tuning grid alone."""
    view, axis = point.views[0], descent.axes[0]
    if not axis.dt:
        return True
    poles = np.exp(descent.family.controller(point.theta).poles * axis.dt)
    own = np.angle(1 - poles * np.exp(-1j * axis.omega[:, None] * axis.dt)).sum(axis=1)
    phase = np.unwrap(np.angle(view.characteristic) + axis.factors.log_scale.imag + own)
    return bool(abs(phase[-1] - phase[0]) < 0.75 * np.pi)


def _imitate(descent: Descent, guide: Controller) -> Array:
    """Return the parameters whose loop is nearest to the guide's."""
    axis = descent.axes[0]
    (D, N, *_), size = axis.factors, axis.goal.output_size
    K = (sampled(guide, axis.dt) if axis.dt and not guide.dt else guide).gain(axis.omega)
    inverse = np.linalg.inv(D + N @ K)
    left, right = inverse @ N / size[:, None], inverse @ D * size
    return _fit(left, descent.signals[0][0] @ right, left @ K @ right, axis.omega)


def _shaped(descent: Descent) -> Iterator[Array]:
    """Yield the parameters that make the tracked outputs' loops nearest to separate integrators."""
    axis = descent.axes[0]
    goal, facts, (D, N, *_) = axis.goal, axis.goal.band.plants.facts, axis.factors
    tracked, size = list(goal.tracked), goal.output_size
    G = (np.linalg.solve(D, N) / size[:, None])[:, tracked]
    Z, delay = descent.signals[0][0] * size, goal.band.plants.delay.min()
    top = 1 / max(facts.step, axis.dt, delay)
    for crossover in log_grid(min(1 / facts.duration, top / _BELOW), top, _PER_DECADE):
        kept = axis.omega > crossover / _BELOW
        s = 1j * axis.omega[kept, None, None]
        for first, second in _CORNERS:
            loop = crossover / s * (1 + first * crossover / s) * (1 + second * crossover / s)
            loop = loop * (0 in goal.frequencies)
            for omega in goal.sinusoids:
                loop = loop + min(crossover, omega / 2) * s / (s**2 + omega**2) * np.exp(delay * s)
            loop = loop * np.exp(-delay * s)
            target = loop / (1 + loop) * np.eye(len(size))[tracked]
            yield _fit(G[kept] / (1 + loop), Z[kept], target, axis.omega[kept])


def _fit(left: Array, right: Array, target: Array, omega: Array) -> Array:
    """Return the real θ with left · θ · right nearest to the target, over log ω."""
    width = np.gradient(np.log(omega))[:, None, None]
    back, forth = left.conj().swapaxes(1, 2) * width, right.conj().swapaxes(1, 2)
    m, q = left.shape[2], right.shape[1]
    normal = np.einsum("wab,wcd->adbc", back @ left, right @ forth, optimize=True).real
    normal, side = normal.reshape(m * q, m * q), (back @ target @ forth).sum(axis=0).real.ravel()
    size = np.sqrt(np.diag(normal)) + 1e-150
    if not np.isfinite(normal).all():
        return np.zeros((m, q))
    theta = np.linalg.lstsq(normal / size / size[:, None], side / size, rcond=_RANK**2)[0] / size
    return theta.reshape(m, q)

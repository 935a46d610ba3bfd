"""Controllers in a bank from which a descent can start: each is one least-squares fit."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..._analysis.controller import Controller, sampled
from ..._analysis.grids import log_grid
from ..._analysis.requirements import Requirements
from ..._base.arrays import Array
from ..feedback import FilterFeedback
from ..objectives import proposals
from .descent import Descent, Iterate
from .goal import Goal
from .grid import Axis

_PER_DECADE = 2.5  # crossovers to try; an unstable plant leaves a window about this narrow
_BELOW = 10  # how far under the crossover a loop's shape is fitted
# The corners of further integrators, over the crossover: for lags, for ramps and for inertias.
_CORNERS = (0, 0), (0.25, 0), (0.25, 0.1)
_SHRUNK = 1e-3  # of a set's radius S
_RANK = 1e-7  # directions that change a fit by less are left at zero


def starts(descent: Descent, guides: Sequence[Controller], scan: bool) -> Iterator[Iterate]:
    """Yield the nominally stable fits to the guides and, with `scan`, to plain loop shapes.

    The best comes first.
    """
    thetas = []
    for axis, part in descent.grid.judged:
        Z = descent.signals[0][part] / descent.grid.unit[part, None]
        thetas += [imitate(axis, Z, guide) for guide in guides]
        thetas += _shaped(axis, Z) if scan and axis.goal.tracked else []
    for point in sorted(map(descent.at, thetas), key=lambda x: x.merit):
        if point.merit < np.inf and descent.is_nominally_stable(point.theta):
            yield point


def nominal_designs(goal: Goal) -> list[FilterFeedback]:
    """Return the Riccati route's gain for a set that is shrunk to almost its nominal model."""
    plants = replace(goal.band.plants, radius=_SHRUNK * goal.band.plants.radius)
    spec = Requirements(track=goal.tracked, frequencies=goal.frequencies)
    first = itertools.islice(proposals([plants], spec, 1), 1)
    return [FilterFeedback(found.problem, found.solution.K) for found in first]


def imitate(axis: Axis, Z: Array, guide: Controller) -> Array:
    """Return the parameters on the signals Z whose loop is nearest to the guide's."""
    (D, N, *_), size = axis.factors, axis.goal.output_size
    K = (sampled(guide, axis.dt) if axis.dt and not guide.dt else guide).gain(axis.omega)
    inverse = np.linalg.inv(D + N @ K)
    left, right = inverse @ N / size[:, None], inverse @ D * size
    return _fit(left, Z @ right, left @ K @ right, np.gradient(np.log(axis.omega)))


def _shaped(axis: Axis, Z: Array) -> Iterator[Array]:
    """Yield the parameters that make the tracked outputs' loops nearest to separate integrators."""
    goal, facts, (D, N, *_) = axis.goal, axis.goal.band.plants.facts, axis.factors
    tracked, size = list(goal.tracked), goal.output_size
    G = (np.linalg.solve(D, N) / size[:, None])[:, tracked]
    Z, delay, width = Z * size, goal.band.plants.delay.min(), np.gradient(np.log(axis.omega))
    top = 1 / max(facts.step, axis.dt, delay)
    for crossover in log_grid(min(axis.slowest, top / _BELOW), top, _PER_DECADE):
        kept = slice(np.searchsorted(axis.omega, crossover / _BELOW), None)
        s = 1j * axis.omega[kept, None, None]
        for first, second in _CORNERS:
            loop = crossover / s * (1 + first * crossover / s) * (1 + second * crossover / s)
            loop = loop * (0 in goal.frequencies)
            for omega in goal.sinusoids:
                loop = loop + min(crossover, omega / 2) * s / (s**2 + omega**2) * np.exp(delay * s)
            loop = loop * np.exp(-delay * s)
            target = loop / (1 + loop) * np.eye(len(size))[tracked]
            yield _fit(G[kept] / (1 + loop), Z[kept], target, width[kept])


def _fit(left: Array, right: Array, target: Array, width: Array) -> Array:
    """Return the real θ with left · θ · right nearest to the target, over cells of this width."""
    back, forth = left.conj().swapaxes(1, 2) * width[:, None, None], right.conj().swapaxes(1, 2)
    m, q = left.shape[2], right.shape[1]
    normal = np.tensordot(back @ left, right @ forth, (0, 0)).real.transpose(0, 3, 1, 2)
    normal, side = normal.reshape(m * q, m * q), (back @ target @ forth).sum(axis=0).real.ravel()
    size = np.sqrt(np.diag(normal)) + 1e-150
    if not np.isfinite(normal).all():
        return np.zeros((m, q))
    theta = np.linalg.lstsq(normal / size / size[:, None], side / size, rcond=_RANK**2)[0] / size
    return theta.reshape(m, q)

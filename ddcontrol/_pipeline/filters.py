"""The choice of a filter, and of the shape of the set under it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.optimize import minimize

from .._analysis.requirements import Requirements
from .._base.arrays import Array
from .._design.problem import DesignProblem
from .._design.riccati import best_margin, margin_against
from .._estimates.evidence import Estimate
from .._models.filter import Filter, orthogonal_pair
from .._sets.plant_set import PlantSet, reshaped

_SPACING = 1.15  # between the poles of a chosen filter, which must be distinct
_SPEED_UPS = 1, 3, 9  # a faster filter lags less, and lets more noise through
_TOP_SPEED, _FASTEST = 0.4, 0.45  # times 1/step: under the 0.5 at which sampling is too coarse
_ABOVE_DECAY, _BELOW_LIMIT = 1.5, 0.8  # keep the filter's poles well inside a pole region
_HOPELESS, _COMFORTABLE = 1e-3, 10  # margins that no shape can mend, and that need no mending
_WORTHWHILE = 1.3  # a smaller gain in margin may be luck of the search's few draws


def matched_filters(estimate: Estimate, spec: Requirements, step: float) -> Iterator[Filter]:
    """Yield a filter with the speeds of the fitted poles, inside the excited band, and faster ones.

    Those speeds make the equation's error about as white as the noise at the sensors.
    """
    structure, (low, high) = estimate.structure, estimate.misfit.band
    n, high = structure.ladder.order, min(high, _TOP_SPEED / step)
    slowest = _ABOVE_DECAY * spec.decay_rate
    fastest = min(_FASTEST / step, _BELOW_LIMIT * (spec.max_frequency or np.inf))
    steps = _SPACING ** np.arange(n)
    if slowest * steps[-1] >= fastest:
        fastest = spec.max_frequency or 2 * slowest * steps[-1]
        yield Filter(*orthogonal_pair(-np.geomspace(spec.decay_rate, fastest, n + 2)[1:-1]))
        return
    speeds = np.sort(abs(structure.poles(estimate.H)))
    logs = np.log(np.clip(speeds, min(2 * low, high), high))
    speeds = np.exp([part.mean() for part in np.array_split(logs, n)])
    for speed_up in _SPEED_UPS:
        apart = np.maximum.accumulate(speed_up * speeds / steps)
        yield Filter(*orthogonal_pair(-steps * np.clip(apart, slowest, fastest / steps[-1])))


def better_shape(plants: PlantSet, estimate: Estimate) -> Array | None:
    """Return the shape of S with the best margin, if the margin is short and shape could mend it.

    Every shape gives a set of the same confidence. With several outputs they trade precision in one
    combination of the equations against another, and the loop depends on only some.
    """
    p, confidence = plants.structure.noutputs, plants.guarantee.confidence
    if p == 1:
        return None
    margin = best_margin(DesignProblem.of(plants, Requirements()), _HOPELESS, _COMFORTABLE)
    if margin in (_HOPELESS, _COMFORTABLE):
        return None
    estimate = estimate.express(plants.structure)
    first, found = estimate.bound(confidence)[1], [margin]

    def shape(x: Array) -> Array:
        mix = np.zeros((p, p))
        mix[np.tril_indices(p)] = np.append(0, x)
        np.fill_diagonal(mix, np.exp(np.diag(mix)))
        return first @ mix

    def shortfall(x: Array) -> float:
        R, B = replace(estimate, shape=shape(x)).bound(confidence, draws=300)
        problem = DesignProblem.of(reshaped(plants, R, B), Requirements())
        found.append(margin_against(problem, max(found), _HOPELESS / 100, 100 * _COMFORTABLE))
        return -np.log(found[-1])

    start = np.eye(p * (p + 1) // 2, p * (p + 1) // 2 - 1, k=-1)
    options = {"maxfev": 25 * p, "initial_simplex": 1.5 * start, "fatol": 0.05, "xatol": 0.5}
    result = minimize(shortfall, start[0], method="Nelder-Mead", options=options)
    return shape(result.x) if np.exp(-result.fun) > _WORTHWHILE * margin else None

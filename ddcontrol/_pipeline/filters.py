"""The choice of a filter."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._analysis.requirements import Requirements
from .._estimates.evidence import Estimate
from .._models.filter import Filter, orthogonal_pair

_SPACING = 1.15  # between the poles of a chosen filter, which must be distinct
_SPEED_UPS = 1, 3, 9  # a faster filter lags less, and lets more noise through
_TOP_SPEED, _FASTEST = 0.4, 0.45  # times 1/step: under the 0.5 at which sampling is too coarse
_ABOVE_DECAY, _BELOW_LIMIT = 1.5, 0.8  # keep the filter's poles well inside a pole region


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

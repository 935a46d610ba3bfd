"""What a tighter or a looser bound on the sensitivity would cost, or gain, in load error."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..._base.arrays import Array
from .forms import form_named
from .task import Tuned
from .tune import tune

_EXCESS = 1 / 3, 1 / 2, 3 / 4, 4 / 3, 5 / 3, 7 / 3  # over 1, in the design's: 1.6 gives 1.2 to 2.4


def tradeoff(tuned: Tuned, form: str | None, tick: Callable[[], object]) -> Array:
    """Return rows of a limit that can be met, and the least load error over this design's."""
    sets = [axis.goal for axis, _ in tuned.descent.grid.judged]
    rows = [(tuned.limits.sensitivity, 1.0)]
    for excess in _EXCESS:
        limit = 1 + excess * (tuned.limits.sensitivity - 1)
        limits = replace(tuned.limits, sensitivity=limit, firm_noise=True)
        found = tune(sets, form_named(form), tuned.dt, limits, [tuned.controller], tick)
        if found and found.meets(limits):
            rows.append((limit, float(np.exp(found.point.value - tuned.point.value))))
    return np.array(sorted(rows))

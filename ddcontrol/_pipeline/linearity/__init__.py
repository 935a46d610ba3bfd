"""Signs that no one linear plant made a log: a gain that depends on the level, and sticking."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..._estimates.evidence import LEAST_SAMPLES
from ..._logs.log import Log
from ..._sets.plant_set import PlantSet
from .levels import level_findings
from .sticking import sticking_findings
from .trace import Trace

__all__ = ["STICKS", "VARIES", "doubted", "nonlinearities"]

STICKS = "an output sticks"
VARIES = "the gain depends on the level, by more than the set covers"

_ROWS = 3000  # of a log; a longer one is averaged down to this, and its middle is read as it is
_MOST_LOGS = 8  # the longest ones
_GROWTH = 1  # e-foldings of an unstable mode from row to row, beyond which nothing can be predicted


def nonlinearities(plants: PlantSet, logs: Sequence[Log]) -> dict[str, list[str]]:
    """Return each doubt that the logs raise about this set, with its warnings if it merits any."""
    found: dict[str, list[str]] = {}
    for data in sorted(logs, key=lambda log: -len(log.time))[:_MOST_LOGS]:
        where = f" This is in the log of {data.duration:.6g} s from t = {data.time[0]:.6g}."
        for trace in _traces(plants, data):
            # Sticking looks like a gain that depends on the level, and asks for another cure.
            stuck = list(sticking_findings(trace))
            if words := stuck or list(level_findings(trace)):
                notes = found.setdefault(STICKS if stuck else VARIES, [])
                notes += [text + where * (len(logs) > 1) for text in words if text]
                break
    return found


def doubted(plants: PlantSet, found: dict[str, list[str]]) -> PlantSet:
    """Return an estimated set with these warnings, and then with no confidence claimed."""
    if not found:
        return plants
    doubt = ", and ".join(filter(None, [plants.guarantee.doubt, *found]))
    guarantee = replace(plants.guarantee, kind="unquantified", doubt=doubt)
    notes = (text for words in found.values() for text in words)
    return replace(plants, guarantee=guarantee, warnings=(*notes, *plants.warnings))


def _traces(plants: PlantSet, data: Log) -> Iterator[Trace]:
    growth, first = plants.structure.poles(plants.H).real.max(), (len(data.time) - _ROWS) // 2
    for part in [data] + ([data.part(slice(first, first + _ROWS))] if first > _ROWS else []):
        trace = Trace.of(plants, part, _ROWS)
        if len(trace.time) < LEAST_SAMPLES or growth * trace.step >= _GROWTH:
            continue
        with np.errstate(all="ignore"):
            usable = np.isfinite(trace.errors(trace.inputs[None], trace.outputs[None])).all()
        if usable:  # not so where a spare pole has run off to infinity
            yield trace

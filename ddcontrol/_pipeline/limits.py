"""Sizes that are refused before any work, since the work would take hours or all the memory."""

from __future__ import annotations

from .._analysis.requirements import Requirements
from .._base.errors import SpecError
from .._logs.log import Log
from .._models.filter import MAX_STATES

MAX_TRACKING_STATES = 160  # a design's time grows with their cube, and reaches a minute here


def require_within_limits(log: Log, spec: Requirements) -> None:
    """Refuse more signals than a filter may have states, and too large an internal model."""
    if log.ninputs + log.noutputs > MAX_STATES:
        raise ValueError(
            f"the log has {log.ninputs} input(s) and {log.noutputs} output(s). Each takes at least "
            f"one of the controller's states, and the limit is {MAX_STATES}. Drop signals."
        )
    outputs = len(spec.tracked(log.output_names, log.ninputs))
    states = outputs * sum(2 if omega else 1 for omega in spec.frequencies)
    if states > MAX_TRACKING_STATES:
        raise SpecError(
            f"tracking {outputs} output(s) at {len(spec.frequencies)} frequencies takes {states} "
            f"states, and the limit is {MAX_TRACKING_STATES}. Keep the frequencies that matter "
            "most: the error is small near each of them too."
        )

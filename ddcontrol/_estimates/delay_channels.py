"""From each output's delays to the fewest channels that the log can tell apart."""

from __future__ import annotations

import numpy as np

from .._base.arrays import Array
from .._logs.delays import Delays
from .delay_scan import Proposal

DISTINCT = 1.5  # steps: a zero passes for less, and closer copies of an input are nearly dependent
_SHOWN = 50  # the χ² of a response whose delay means something
_APART = 3  # standard deviations, by which a delay must differ from zero, or from another
_FINEST = 0.25  # of a step: what the outputs do between samples could pass for a shorter delay


def significant(choice: Proposal, step: float) -> Array:
    """Return which of a choice's delays the log tells from zero."""
    return _differs(choice.delay, choice.error, step) & (choice.response > _SHOWN)


def merged(choices: dict[int, Proposal], noutputs: int, step: float) -> Delays:
    """Return the channels for the choices of some of the outputs."""
    ninputs = len(next(iter(choices.values())).delay)
    pair, channels = np.zeros((noutputs, ninputs)), list[tuple[int, float, float]]()
    for i in range(ninputs):
        own = []
        for group in _groups(choices, i, step):
            delay, error = np.array([(choices[j].delay[i], choices[j].error[i]) for j in group]).T
            weights = 1 / (error**2 + (1e-6 * step) ** 2)
            mean, doubt = np.average(delay, weights=weights), weights.sum() ** -0.5
            shift = mean if _differs(mean, doubt, step) else 0.0
            own.append((i, shift, _APART * doubt))
            pair[group, i] = max(shift, 0)
        channels += sorted(own) or [(i, 0.0, 0.0)]
    source, shifts, errors = (np.array(column) for column in zip(*channels, strict=True))
    return Delays(source, shifts, errors, pair)


def _differs(delay: Array, error: Array, step: float) -> Array:
    return abs(delay) > np.maximum(_APART * error, _FINEST * step)


def _groups(choices: dict[int, Proposal], i: int, step: float) -> list[list[int]]:
    """Group the outputs that respond to input i, each about the one whose delay is best known."""
    groups: list[list[int]] = []
    for j, choice in sorted(choices.items(), key=lambda item: item[1].error[i]):
        if choice.response[i] <= _SHOWN:
            continue
        gaps = [abs(choice.delay[i] - choices[group[0]].delay[i]) for group in groups]
        if gaps and min(gaps) < max(_APART * choice.error[i], DISTINCT * step):
            groups[int(np.argmin(gaps))].append(j)
        else:
            groups.append([j])
    return groups

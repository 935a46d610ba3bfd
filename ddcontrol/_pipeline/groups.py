"""Which logs one linear plant explains. Each such group is an operating point, with its own set."""

from __future__ import annotations

import itertools
import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .._base.errors import DataError, DesignError
from .._logs.experiment import Experiment
from .._sets.band import Band
from .._sets.noise import EstimatedNoise
from .._sets.plant_set import PlantSet
from .identify import Identified, identify
from .settings import Settings

_WIDER = 2  # more logs of one plant make its set narrower
_UNNAMED = re.compile(r"\b[uy]\[\d+\]")


class Group(NamedTuple):
    """Some of the user's logs, by position, and their one set."""

    logs: tuple[int, ...]
    experiment: Experiment
    found: Identified


def grouped(
    experiment: Experiment, settings: Settings, tick: Callable[[], object] = lambda: None
) -> list[Group]:
    """Return the groups, in the order of their first logs.

    Logs are apart if their own sets have no response in common at some frequency, or if
    pooling spoils the fit. A bound on the noise is for the sum over the logs, so they stay one.
    """

    def group(logs: Sequence[int]) -> Group:
        part = experiment.part(logs)
        return Group(tuple(logs), part, identify(part, settings, tick))

    everything, alone = range(experiment.count), {}
    if experiment.count == 1 or not isinstance(settings.noise, EstimatedNoise):
        return [group(everything)]
    for k in everything:
        try:
            alone[k] = group([k])
        except (DesignError, DataError):
            continue  # too poor to have a set by itself, it may still add to the others
    groups = []
    for logs in _alike(experiment, {k: x.found.plants for k, x in alone.items()}):
        own = [alone[k] for k in logs if k in alone]
        pooled = own[0] if len(own) == len(logs) == 1 else group(logs)
        apart = len(own) == len(logs) and _spoiled(
            pooled.found.plants, [x.found.plants for x in own]
        )
        groups += own if apart else [pooled]
    _require_same_signals(groups)
    return sorted(groups, key=lambda x: x.logs)


def differ(a: PlantSet, b: PlantSet) -> bool:
    """Say whether no plant is in both sets, by their bands where both logs support them."""
    low, high = max(a.band[0], b.band[0]), min(a.band[1], b.band[1])
    if low >= high:
        return False
    (one, radius), (other, further) = (Band(x).discs(np.geomspace(low, high, 100)) for x in (a, b))
    return bool((abs(one - other) > radius + further).any())


def _spoiled(pooled: PlantSet, own: Sequence[PlantSet]) -> bool:
    """Say whether pooling shows misfit that no log does, or gives a far wider set than any."""
    if pooled.guarantee.widened and not any(x.guarantee.widened for x in own):
        return True
    omega = np.geomspace(max(x.band[0] for x in own), min(x.band[1] for x in own))
    width, *widths = (np.median(Band(x).discs(omega)[1], axis=0) for x in (pooled, *own))
    return bool((width > _WIDER * np.max(widths, axis=0)).any())


def _require_same_signals(groups: Sequence[Group]) -> None:
    """Refuse logs that differ in their signals' names and in their plant.

    Names alone are not enough: a file may call each run's columns by another name.
    """
    logs = [(x.logs[0], x.experiment.mended.logs[0]) for x in groups]
    for (a, one), (b, other) in itertools.combinations(logs, 2):
        ours, theirs = (x.input_names + x.output_names for x in (one, other))
        if any(
            x != y and not _UNNAMED.search(f"{x} {y}") for x, y in zip(ours, theirs, strict=True)
        ):
            raise DataError(
                f"experiment {b} has other signals than experiment {a}, {theirs} and not {ours}, "
                "and no one linear plant explains both. If they are the same signals at another "
                "operating point, give them the same names."
            )


def _alike(experiment: Experiment, sets: dict[int, PlantSet]) -> list[list[int]]:
    """Put each log in the group nearest to its outputs' level, of those it does not differ from."""
    outputs = [experiment.part([k]).logs[0].outputs for k in range(experiment.count)]
    levels = np.array([y.mean(axis=1, dtype=float) for y in outputs])
    levels /= np.max([np.ptp(y, axis=1) for y in outputs], axis=0) + 1e-300
    groups: list[list[int]] = []
    for k in sorted(range(experiment.count), key=lambda k: k not in sets):
        known = [[sets[j] for j in logs if j in sets and k in sets] for logs in groups]
        open_to = [
            logs
            for logs, others in zip(groups, known, strict=True)
            if not any(differ(sets[k], other) for other in others)
        ]
        if open_to:
            min(open_to, key=lambda logs: abs(levels[logs] - levels[k]).sum(axis=1).min()).append(k)
        else:
            groups.append([k])
    return [sorted(logs) for logs in groups]

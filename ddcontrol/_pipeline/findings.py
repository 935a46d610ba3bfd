"""The logs with their dead time settled, and the set of plants that they give under a filter."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .._estimates.delay import prepared, search
from .._estimates.evidence import Evidence
from .._estimates.regression import regress
from .._estimates.search import Orders
from .._logs.delays import Delays
from .._logs.experiment import Experiment
from .._logs.log import Log
from .._models.filter import Filter
from .._sets.ellipsoid import bounded_set, confidence_set
from .._sets.noise import EstimatedNoise, Noise
from .._sets.plant_set import PlantSet
from .settings import Settings


@dataclass(frozen=True, eq=False)
class Findings:
    """`channels` are the logs with delayed inputs. A filter and a bound need no `evidence`."""

    experiment: Experiment
    delays: Delays
    channels: list[Log]
    evidence: Evidence | None

    def plant_set(self, filter: Filter, orders: Orders, noise: Noise) -> PlantSet:
        """Return the set of these orders, in the coordinates of this filter."""
        delays = self.delays
        structure = filter.structure(orders, len(delays.source), len(orders))
        regression = regress(self.channels, structure, self.experiment.offset)
        if isinstance(noise, EstimatedNoise):
            assert self.evidence
            estimate = self.evidence.estimate
            plants = confidence_set(self.experiment, filter, regression, estimate, noise.confidence)
        else:
            plants = bounded_set(self.experiment, filter, regression, noise)
        guarantee = plants.guarantee
        if late := -min(delays.shift.min(), 0):
            words = (
                f"{guarantee.interpolation}; the outputs answer in their input's own row, so they "
                f"were read {late:.2g} after its time, and no dead time is left"
            )
            guarantee = replace(guarantee, interpolation=words)
        return replace(
            plants,
            guarantee=guarantee,
            facts=replace(plants.facts, input_size=regression.input_size[delays.first]),
            source=delays.source,
            delay=np.maximum(delays.shift, 0),
            delay_error=delays.error,
            pair_delay=delays.pair,
        )


def examine(
    experiment: Experiment, settings: Settings, tick: Callable[[], object] = lambda: None
) -> Findings:
    """Find the dead time, unless it is given or the noise is bounded; and search the orders."""
    logs, idle, orders = experiment.logs, experiment.idle_outputs, settings.orders
    delays, evidence = settings.delays or Delays.none(logs[0].noutputs, logs[0].ninputs), None
    if not isinstance(settings.noise, EstimatedNoise):
        # A proof reads only the rows that were logged.
        channels = delays.apply(logs)
        if not settings.filter:
            evidence = Evidence(channels, orders, idle, tick)
        return Findings(experiment, delays, channels, evidence)

    delays, evidence = search(logs, settings.delays, orders, idle, settings.stable, tick)
    return Findings(experiment, delays, prepared(logs, delays), evidence)

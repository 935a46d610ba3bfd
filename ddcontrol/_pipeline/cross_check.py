"""A second opinion on a controller, from a model with more states than it was designed for."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._analysis.loop import closed_poles
from .._base.arrays import Array
from .._estimates.evidence import Evidence
from .._estimates.search import Orders
from .._logs.checks import growth
from ..dataset import DataSet

_DRAWS = 100
_SLIGHT = 50  # a lead in χ² that only counts under white noise, against a chosen order
_FAINT = 400  # a lead in χ² below which the extra states' poles are only roughly placed


@dataclass(frozen=True)
class Rival:
    """A richer model that fits the log better.

    Attributes
    ----------
    visible : float
        The growth rate above which an unstable mode could not have stayed faint in the log.
    """

    evidence: Evidence
    orders: Orders
    lead: float
    visible: float

    def objection(self, orders: Orders) -> str:
        """Return the words for a controller that `objects` found wanting."""
        advice = f" If you know that the order is {orders}, give it." * (self.lead < _SLIGHT)
        return (
            f"the controller for order {orders} fails on some likely plants of order "
            f"{self.orders}, which fits the log better, by {self.lead:.0f} in χ².{advice}"
        )

    def objects(self, controller: Sequence[Array], own_poles: Array) -> bool:
        """Say whether the controller fails on more than a few of this model's likely plants."""
        estimate, faint = self.evidence.estimate(self.orders), self.lead < _FAINT
        draws = np.random.default_rng(0).standard_normal((_DRAWS, len(estimate.deviations)))
        known, failures = np.sum(own_poles.real > self.visible / 2), 0
        for H in estimate.H + np.tensordot(draws, estimate.deviations, 1):
            plant = estimate.structure.realize(H)
            if not faint or np.sum(np.linalg.eigvals(plant[0]).real > self.visible) <= known:
                failures += int(closed_poles(plant, controller).real.max() >= 0)
        return failures > _DRAWS * (0.1 if faint else 0.02)


def rival(evidence: Evidence, orders: Orders, logs: Sequence[DataSet], given: bool) -> Rival | None:
    """Return a richer model that the log clearly prefers, if there is one."""
    richer = evidence.richer(orders)
    if richer is None:
        return None
    # Under coloured noise, a small lead may come from states that only mimic drift or friction.
    doubtful = given or evidence.search.fits[orders].colour.charge > 0
    if richer[1] < _SLIGHT * doubtful:
        return None
    visible = min((8 + 2 * growth(data)) / data.duration for data in logs)
    return Rival(evidence, *richer, visible)

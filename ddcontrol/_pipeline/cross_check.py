"""A second opinion on a controller, from a model with more states than it was designed for."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._analysis.controller import Controller, closed_poles
from .._estimates.evidence import Evidence
from .._estimates.search import Orders
from .._logs.checks import growth
from .._logs.log import Log
from .._models.pade import behind_delays
from .._sets.plant_set import PlantSet

_DRAWS = 100  # likely plants, enough to tell a failure rate of a few percent
_FAILURES, _FAINT_FAILURES = 0.02, 0.1  # shares of them that may fail; more if they are rough
_UNMISSABLE = 8  # e-foldings over a log, after which no unstable mode is still faint
_SLIGHT = 50  # a lead in χ² that only counts under white noise, against a chosen order
_FAINT = 400  # a lead in χ² below which the extra states' poles are only roughly placed


@dataclass(frozen=True)
class RicherModel:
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
        """Return the words for a controller that `rejects` turned down."""
        advice = f" If you know that the order is {orders}, give it." * (self.lead < _SLIGHT)
        return (
            f"the controller for order {orders} fails on some likely plants of order "
            f"{self.orders}, which fits the log better, by {self.lead:.0f} in χ².{advice}"
        )

    def rejects(self, controller: Controller, plants: PlantSet) -> bool:
        """Say whether the controller fails on more than a few of this model's likely plants."""
        estimate, faint = self.evidence.estimate(self.orders), self.lead < _FAINT
        draws = np.random.default_rng(0).standard_normal((_DRAWS, len(estimate.deviations)))
        known, failures = np.sum(plants.structure.poles(plants.H).real > self.visible / 2), 0
        for H in estimate.H + np.tensordot(draws, estimate.deviations, 1):
            plant = estimate.structure.realize(H)
            if not faint or np.sum(np.linalg.eigvals(plant[0]).real > self.visible) <= known:
                plant = behind_delays(plant, plants.source, plants.delay, plants.band[1])
                failures += int(closed_poles(plant, controller).real.max() >= 0)
        return failures > _DRAWS * (_FAINT_FAILURES if faint else _FAILURES)


def richer_model(
    evidence: Evidence, orders: Orders, logs: Sequence[Log], given: bool
) -> RicherModel | None:
    """Return a richer model that the log clearly prefers, if there is one."""
    richer = evidence.richer(orders)
    if richer is None:
        return None
    # Under coloured noise, a small lead may come from states that only mimic drift or friction.
    doubtful = given or evidence.search.fits[orders].colour.charge > 0
    if richer[1] < _SLIGHT * doubtful:
        return None
    visible = min((_UNMISSABLE + 2 * growth(data)) / data.duration for data in logs)
    return RicherModel(evidence, *richer, visible)

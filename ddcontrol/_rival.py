"""A second opinion on a controller, from a model with more states than it was designed for."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ._arrays import Array
from ._statistics.evidence import Evidence
from ._statistics.search import STATE, Orders
from .dataset import DataSet

_DRAWS = 100
_FAINT = 400  # a lead in χ² below which the extra states' poles are only roughly placed


@dataclass(frozen=True)
class Rival:
    """A richer model that fits the log better.

    Attributes
    ----------
    binding : bool
        False where the noise is coloured and the lead small. The extra states may then only mimic
        drift or friction, so failing on them is a doubt and not a reason to refuse.
    visible : float
        The growth rate above which an unstable mode could not have stayed faint in the log.
    """

    evidence: Evidence
    orders: Orders
    lead: float
    binding: bool
    visible: float

    def objects(self, controller: Sequence[Array], own_poles: Array) -> bool:
        """Say whether the controller fails on more than a few of the plants this model finds likely."""
        A, B, C = controller
        estimate, faint = self.evidence.estimate(self.orders), self.lead < _FAINT
        draws = np.random.default_rng(0).standard_normal((_DRAWS, len(estimate.deviations)))
        known, failures = np.sum(own_poles.real > self.visible / 2), 0
        for H in estimate.H + np.tensordot(draws, estimate.deviations, 1):
            a, b, c, d = estimate.structure.realize(H)
            if faint and np.sum(np.linalg.eigvals(a).real > self.visible) > known:
                continue
            loop = np.block([[a, -b @ C], [B @ c, A - B @ d @ C]])
            failures += int(np.linalg.eigvals(loop).real.max() >= 0)
        return failures > _DRAWS * (0.1 if faint else 0.02)


def rival(evidence: Evidence, orders: Orders, logs: Sequence[DataSet]) -> Rival | None:
    """Return the richer model that would be chosen if the noise were white, if there is one."""
    if (richer := evidence.richer(orders, STATE)) is None:
        return None
    clear = evidence.richer(orders)
    binding = evidence.search.charge == STATE or bool(clear and clear[1] > _FAINT / 2)
    visible = min((8 + 2 * _growth(data)) / data.duration for data in logs)
    return Rival(evidence, *richer, binding, visible)


def _growth(data: DataSet) -> float:
    """Return the logarithm of how much the outputs grew in the second half of the log."""
    y = data.outputs[:, :: max(len(data.time) // 10_000, 1)].astype(float)
    early, whole = np.ptp(y[:, : y.shape[1] // 2], axis=1), np.ptp(y, axis=1)
    return float(np.log(np.max(whole / (early + 1e-9 * whole + 1e-300), initial=1)))

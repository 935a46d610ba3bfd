"""Where an experiment would take the outputs, beside the range that the logs cover."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._base.arrays import Array
from .._base.recurrence import as_band, discretize, recur
from .._logs.coverage import Range, rounded_ends
from .._logs.log import Log
from .._logs.next_test import WATCH, NextExperiment
from .._sets.plant_set import PlantSet
from .operating_point import OperatingPoint, operating_point

_PHASES = 4  # instants in each hold, at which the outputs are read
_DRAWS = 1000  # that are simulated; later ones act as the last did
_PEAK = 4.5  # deviations, which a sum of many draws hardly ever exceeds
_MEMBERS = 12, 4  # of the set's boundary that are tried; fewer if the model is large
_ROOM = 0.9  # of the way to the ends of the logged range, that a narrowed experiment goes
_FAR = 100  # times the logged range, beyond which a figure means nothing


@dataclass(frozen=True, eq=False)
class Outlook:
    """Forecasts for experiments in open loop that start at rest, at the logs' operating point."""

    plants: PlantSet
    logs: Sequence[Log]

    def narrowed(self, test: NextExperiment) -> tuple[NextExperiment, float]:
        """Return levels that keep the nominal model in range, and their share of the old width.

        The share is 0 if none do, or if there is no forecast.
        """
        if test.is_excitation:
            return test, 0
        reach, (u, y) = self.reach(test, self.plants.H), self._rest
        if self._inside(reach).all():
            return test, 1
        if not self._inside(Range(y, y)).all() or (np.clip(u, test.low, test.high) != u).any():
            return test, 0
        moves, room = abs(np.array(reach) - y), abs(np.array(self._logged) - y)
        share = _ROOM * float(np.min(room[moves > room] / moves[moves > room]))
        low, high = (tuple((u + share * (ends - u)).tolist()) for ends in (test.low, test.high))
        return replace(test, low=low, high=high), share

    def cautioned(self, test: NextExperiment) -> NextExperiment:
        """Return the experiment with the words for where its outputs go, if that can be told."""
        if test.is_excitation:
            return test
        reach = self.reach(test, self.plants.H)
        if len(outside := np.flatnonzero(~self._inside(reach))):
            where = "; ".join(self._words(int(j), reach) for j in outside)
            words = f"The outputs are forecast to leave their logged range: {where}."
        elif all(self._inside(self.reach(test, H)).all() for H in self.plants.boundary(*_MEMBERS)):
            words = "The outputs are forecast to stay within their logged range."
        else:
            words = (
                "The nominal model keeps the outputs within their logged range, but with other "
                "plants in the set they may leave it."
            )
        return replace(test, caution=f"{words} {WATCH}")

    def reach(self, test: NextExperiment, H: Array) -> Range:
        """Return how far the outputs of one plant in the set go, for nearly any draws."""
        A, B, C, D = self.plants.realization(H)
        draws = max(round(test.duration / test.hold), 1)
        count = min(draws, _DRAWS)
        with np.errstate(all="ignore"):
            Phi, Gamma = (M[0] for M in discretize(A, B, np.array([test.hold / _PHASES]))[:2])
            drive = np.repeat(Gamma.T[:, None], count * _PHASES, axis=1)
            states = recur(as_band(np.broadcast_to(Phi, (drive.shape[1] - 1, *Phi.shape))), drive)
            steps = (states @ C.T + D.T[:, None]).reshape(len(drive), count, _PHASES, len(C))
            pulses = np.diff(steps, axis=1, prepend=0)  # (m, draws, phases, p)
            weights = np.append(np.ones(count - 1), 1 + draws - count)[:, None, None]
            half = np.subtract(test.high, test.low) / 2
            # The mean of the levels gives a step response, and each draw adds a pulse of any sign.
            mean = np.cumsum(weights * np.tensordot(test.low + half - self._rest.u, pulses, 1), 0)
            sizes = abs(pulses) * half[:, None, None, None]
            worst, power = (np.cumsum(weights * np.sum(sizes**k, axis=0), axis=0) for k in (1, 2))
            swing = np.minimum(worst, _PEAK * np.sqrt(power))
            down, up = (np.max(swing + sign * mean, axis=(0, 1), initial=0) for sign in (-1, 1))
        down, up = (np.where(np.isfinite(x), x, np.inf) for x in (down, up))
        return Range(self._rest.y - down, self._rest.y + up)

    @cached_property
    def _logged(self) -> Range:
        return Range.of([data.outputs for data in self.logs])

    @cached_property
    def _rest(self) -> OperatingPoint:
        # These logs lack the inputs that were set aside.
        facts = replace(self.plants.facts, input_map=np.eye(self.logs[0].ninputs))
        longest = max(self.logs, key=lambda data: data.duration)
        return operating_point(replace(self.plants, facts=facts), longest)

    def _inside(self, reach: Range) -> Array:
        low, high = self._logged
        return ((low <= reach.low) & (reach.high <= high)) | (low == high)

    def _words(self, j: int, reach: Range) -> str:
        (low, high), name = (x[j] for x in self._logged), self.plants.facts.output_names[j]
        goes = "runs away"
        if reach.high[j] - reach.low[j] < _FAR * (high - low):
            goes = f"may go from {' to '.join(rounded_ends(reach.low[j], reach.high[j]))}"
        return f"{name!r} {goes}, and was logged from {' to '.join(rounded_ends(low, high))}"

"""The sets to design for: with the user's order and filter, or with ones chosen from the log."""

from __future__ import annotations

import copy
import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import minimize

from .._base.arrays import Array
from .._base.errors import ExcitationError
from .._design.problem import Problem
from .._design.riccati import best_margin
from .._estimates.evidence import Estimate, Evidence
from .._estimates.regression import regress, require_rich_inputs
from .._estimates.search import Orders
from .._logs.log import coarsest_step
from .._models.ladder import Ladder
from .._sets.ellipsoid import enclose
from ..consistency import ConsistencySet
from ..dataset import DataSet
from ..filter import NonMinimalFilter
from ..noise import EnergyBound, EstimatedNoise, Noise
from ..spec import Spec
from .cross_check import Rival, rival
from .notes import hidden_mode_doubts, order_doubts, reason

_ORDERS_TRIED = 8
_FEW_SAMPLES = 150
_SPACING = 1.15  # between the poles of a chosen filter
_SPEED_UPS = 1, 3, 9
_CHOSEN_MARGIN = 2  # nearer 1 the gain is so high that a mode hidden in the noise would matter
_HOPELESS, _COMFORTABLE = 1e-3, 10  # margins


@dataclass(frozen=True)
class Candidate:
    """One order, with its set under the preferred filter and a way to get it under faster ones."""

    plants: ConsistencySet
    order_note: str
    filter_note: str
    doubts: list[str] = field(default_factory=list)
    rival: Rival | None = None
    least_margin: float = 1
    faster: Iterable[ConsistencySet] = ()

    def sets(self) -> Iterator[ConsistencySet]:
        return itertools.chain([self.plants], self.faster)


@dataclass(frozen=True)
class Request:
    """What the user asked for, with defaults resolved."""

    logs: Sequence[DataSet]
    orders: Orders | None
    filter: NonMinimalFilter | None
    noise: Noise
    offset: bool
    spec: Spec
    idle: Sequence[int]  # outputs that are constant, or repeat others

    def candidates(self, tick: Callable[[], object]) -> Iterator[Candidate]:
        """Yield the order that fits best, then ones without the states that barely show."""
        if self.filter and not isinstance(self.noise, EstimatedNoise):
            yield Candidate(self._set(self.filter, self.orders, None), "assumed, as given", "given")
            return
        evidence = Evidence(self.logs, self.orders, self.idle, tick)
        if not self.orders and not any(evidence.best):
            raise ExcitationError(
                "the outputs do not respond to the inputs above the noise. Check the columns; then "
                "excite the plant about ten times as strongly, or at other frequencies."
            )
        if not self.orders:
            # An order is only evidence if the log could have shown a higher one.
            estimate = evidence.estimate(evidence.best)
            _require_long(self.logs, estimate)
            poles = self._filters(estimate)[0]._ladder.poles
            require_rich_inputs(self.logs, Ladder(np.append(poles, poles[0].real / 2)), self.offset)
        tries = _ORDERS_TRIED if not self.orders and isinstance(self.noise, EstimatedNoise) else 1
        options = evidence.search.alternatives(self.orders or evidence.best)
        singular, tried = [], 0
        for orders in itertools.islice(options, tries):
            tried += 1
            try:
                yield self._candidate(evidence, orders)
            except ExcitationError as error:  # on a clean log, one spare state does this
                singular.append(error)
        if len(singular) == tried:
            raise singular[0]

    def _filters(self, estimate: Estimate) -> list[NonMinimalFilter]:
        step = coarsest_step(self.logs)
        return [self.filter] if self.filter else list(_matched_filters(estimate, self.spec, step))

    def _candidate(self, evidence: Evidence, orders: Orders) -> Candidate:
        estimate = evidence.estimate(orders)
        filters, statistical = self._filters(estimate), isinstance(self.noise, EstimatedNoise)
        plants = self._set(filters[0], orders, estimate)
        if isinstance(self.noise, EstimatedNoise):
            shape = _better_shape(plants, estimate, self.noise.confidence)
            if shape is not None:
                estimate = replace(estimate, shape=shape)
                plants = self._set(filters[0], orders, estimate)
        doubts = list(order_doubts(evidence, orders, given=bool(self.orders)))
        if not self.orders:
            doubts += hidden_mode_doubts(evidence, orders, self.logs[0], self.idle)
        if isinstance(self.noise, EnergyBound) and np.any(self.noise.Delta):
            doubts.append(
                "Δ bounds the noise after one particular filter, and none was given. The guarantee "
                "needs Δ to hold for the chosen one: pass filter=, or use SignalBounds."
            )
        if not statistical and estimate.misfit.size:
            doubts.append(
                f"Misfit: the excitation explains part of the residual of order {orders}. The "
                "guarantee needs the bound on the noise to cover that too."
            )
        filter_note = "chosen to match the fitted poles within the excited band, then for margins"
        return Candidate(
            plants,
            "assumed, as given" if self.orders else reason(evidence, orders),
            "given" if self.filter else filter_note,
            doubts,
            rival(evidence, orders, self.logs, bool(self.orders)),
            1 if self.orders else _CHOSEN_MARGIN,
            (self._set(f, orders, estimate) for f in filters[1:] if statistical),
        )

    def _set(
        self, filter: NonMinimalFilter, orders: Orders | None, estimate: Estimate | None
    ) -> ConsistencySet:
        structure = filter._structure(orders, self.logs[0].ninputs, self.logs[0].noutputs)
        regression = regress(self.logs, structure, self.offset)
        return ConsistencySet(
            filter, enclose(self.logs, regression, self.noise, self.offset, estimate)
        )


def _require_long(logs: Sequence[DataSet], estimate: Estimate) -> None:
    """Refuse to choose an order from few samples that end before the plant has shown its modes."""
    longest = max(logs, key=lambda data: len(data.time))
    slowest = abs(estimate.structure.poles(estimate.H)).min()
    if len(longest.time) < _FEW_SAMPLES and slowest * longest.duration < 4 * np.pi:
        raise ExcitationError(
            f"the log is too short to show the order: its {len(longest.time)} samples last "
            f"{longest.duration:.3g}, and the model has a pole of magnitude {slowest:.3g}. Give "
            "the order, or record for about ten times as long."
        )


def _better_shape(plants: ConsistencySet, estimate: Estimate, confidence: float) -> Array | None:
    """Return the shape of S with the best margin, if the margin is short and shape could mend it.

    Every shape gives a set of the same confidence. With several outputs they trade precision in one
    combination of the equations against another, and the loop depends on only some.
    """
    structure, n, p = plants._structure, plants.filter.order, len(plants.order)
    if p == 1:
        return None
    margin = best_margin(Problem.of(plants, Spec()), _HOPELESS, _COMFORTABLE)
    if margin in (_HOPELESS, _COMFORTABLE):
        return None
    estimate = estimate.express(structure)
    first, trial = estimate.bound(confidence)[1], copy.copy(plants)

    def shape(x: Array) -> Array:
        mix = np.zeros((p, p))
        mix[np.tril_indices(p)] = np.append(0, x)
        np.fill_diagonal(mix, np.exp(np.diag(mix)))
        return first @ mix

    def shortfall(x: Array) -> float:
        R, B, _ = replace(estimate, shape=shape(x)).bound(confidence, draws=300)
        trial._weight, trial.radius = block_diag(np.eye(n), R), B @ B.T
        return -np.log(best_margin(Problem.of(trial, Spec()), _HOPELESS / 100, 100 * _COMFORTABLE))

    start = np.eye(p * (p + 1) // 2, p * (p + 1) // 2 - 1, k=-1)
    options = {"maxfev": 25 * p, "initial_simplex": 1.5 * start, "fatol": 0.05, "xatol": 0.5}
    result = minimize(shortfall, start[0], method="Nelder-Mead", options=options)
    return shape(result.x) if np.exp(-result.fun) > 1.3 * margin else None


def _matched_filters(estimate: Estimate, spec: Spec, step: float) -> Iterator[NonMinimalFilter]:
    """Yield a filter with the speeds of the fitted poles, inside the excited band, and faster ones.

    Those speeds make the equation's error about as white as the noise at the sensors.
    """
    structure, (low, high) = estimate.structure, estimate.misfit.band
    n, high = structure.ladder.order, min(high, 0.4 / step)
    slowest, fastest = 1.5 * spec.decay_rate, min(0.45 / step, 0.8 * (spec.max_frequency or np.inf))
    steps = _SPACING ** np.arange(n)
    if slowest * steps[-1] >= fastest:
        fastest = spec.max_frequency or 2 * slowest * steps[-1]
        yield NonMinimalFilter.from_poles(-np.geomspace(spec.decay_rate, fastest, n + 2)[1:-1])
        return
    speeds = np.sort(abs(structure.poles(estimate.H)))
    logs = np.log(np.clip(speeds, min(2 * low, high), high))
    speeds = np.exp([part.mean() for part in np.array_split(logs, n)])
    for speed_up in _SPEED_UPS:
        apart = np.maximum.accumulate(speed_up * speeds / steps)
        yield NonMinimalFilter.from_poles(-steps * np.clip(apart, slowest, fastest / steps[-1]))

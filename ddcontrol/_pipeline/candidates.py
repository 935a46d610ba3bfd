"""The sets to design for: with the user's order and filter, or with ones chosen from the log."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._base.errors import ExcitationError, InfeasibleError
from .._estimates.evidence import Estimate, Evidence
from .._estimates.regression import require_rich_inputs
from .._estimates.search import Orders
from .._logs.experiment import Experiment
from .._logs.log import Log, coarsest_step
from .._logs.next_test import FEW_SAMPLES, richer_test, slower_test
from .._models.ladder import Ladder
from .._sets.noise import EnergyBound, EstimatedNoise
from .._sets.plant_set import PlantSet
from .advice import advising
from .filters import better_shape, matched_filters, stiffened
from .findings import Findings, examine
from .notes import hidden_mode_warnings, order_reason, order_warnings, unstable_pole_left_out
from .settings import Settings

_ORDERS_TRIED = 8  # later ones fit too badly to be believed
_SETTLED = 2  # or this many time constants of a stable plant, in which it visibly settles
_CHOSEN_MARGIN = 2  # nearer 1 the gain is so high that a mode hidden in the noise would matter
_OVERFLOW = 300  # e-foldings in one step, whose square no float can hold
_GIVEN = "assumed, as given"


@dataclass(frozen=True)
class Candidate:
    """One order, with its set under the preferred filter and a way to get it under faster ones."""

    plants: PlantSet
    order_note: str
    filter_note: str
    warnings: Sequence[str] = ()
    least_margin: float = 1
    faster: Iterable[PlantSet] = ()
    last_resort: bool = False  # only to be used if no earlier one gave a controller

    def sets(self) -> Iterator[PlantSet]:
        return itertools.chain([self.plants], self.faster)


def gather_evidence(
    experiment: Experiment, settings: Settings, tick: Callable[[], object]
) -> Findings:
    """Settle the dead time, and fit models of several orders unless nothing is left to estimate."""
    with advising(slower_test, experiment.logs):
        findings = examine(experiment, settings, tick)
        logs, evidence = findings.channels, findings.evidence
        if settings.orders or evidence is None:
            return findings
        _require_response(experiment, settings, evidence.best)
        # An order is only evidence if the log could have shown a higher one.
        estimate = evidence.estimate(evidence.best)
        _require_long(experiment.logs, estimate)
    poles = next(matched_filters(estimate, settings.spec, coarsest_step(logs))).ladder.poles
    with advising(richer_test, experiment.logs):
        require_rich_inputs(logs, Ladder(np.append(poles, poles[0].real / 2)), experiment.offset)
    return findings


def candidates(
    experiment: Experiment, settings: Settings, findings: Findings
) -> Iterator[Candidate]:
    """Yield the order that fits best, then ones without the states that barely show."""
    filter, noise, given = settings.filter, settings.noise, settings.orders
    if (evidence := findings.evidence) is None:
        assert filter and given
        yield Candidate(findings.plant_set(filter, given, noise), _GIVEN, "given")
        return
    tries = _ORDERS_TRIED if not given and isinstance(noise, EstimatedNoise) else 1
    singular: list[ExcitationError] = []
    made: list[Candidate] = []
    for orders in itertools.islice(_orders(evidence, given or evidence.best), tries):
        if isinstance(noise, EstimatedNoise) and (pole := evidence.missing_pole(orders)):
            if given:
                raise InfeasibleError(unstable_pole_left_out(evidence, orders, pole))
            continue
        try:
            made.append(_candidate(experiment, settings, findings, orders))
            yield made[-1]
        except ExcitationError as error:  # on a clean log, one spare state does this
            singular.append(error)
    if not made:
        raise singular[0]
    if wider := stiffened(made[0].plants):
        yield replace(made[0], plants=wider, faster=(), last_resort=True)
    if not given and (simplest := findings.simplest()):
        with contextlib.suppress(ExcitationError):
            candidate = _candidate(experiment, settings, simplest, (1,) * len(evidence.best))
            note = "a lag with dead time, since no model without could be certified"
            yield replace(candidate, order_note=note, last_resort=True)


def _orders(evidence: Evidence, best: Orders) -> Iterator[Orders]:
    """Yield the search's alternatives, and on the way down every order that all outputs share."""
    search, seen = evidence.search, set[Orders]()
    for orders in search.alternatives(best):
        shared = map(search.equal, range(max(best) - 1, 0, -1))
        passed = [o for o in shared if sum(orders) < sum(o) < sum(best) and o in search.fits]
        for each in (*passed, orders):
            if each not in seen:
                seen.add(each)
                search.reduce(each, best)
                yield each


def _candidate(
    experiment: Experiment, settings: Settings, findings: Findings, orders: Orders
) -> Candidate:
    evidence = findings.evidence
    assert evidence
    logs, noise, given = experiment.logs, settings.noise, bool(settings.orders)
    estimate, step = evidence.estimate(orders), coarsest_step(logs)
    if isinstance(noise, EstimatedNoise):
        _require_finite_growth(estimate, step)
    first, *others = (
        [settings.filter] if settings.filter else matched_filters(estimate, settings.spec, step)
    )
    plants = findings.plant_set(first, orders, noise, estimate)
    faster: Iterable[PlantSet] = ()
    if isinstance(noise, EstimatedNoise):
        if (shape := better_shape(plants, estimate)) is not None:
            estimate = replace(estimate, shape=shape)
            plants = findings.plant_set(first, orders, noise, estimate)
        faster = (findings.plant_set(f, orders, noise, estimate) for f in others)

    warnings = list(order_warnings(evidence, orders, given))
    if not given:
        warnings += hidden_mode_warnings(evidence, orders, plants, experiment.idle_outputs)
    if isinstance(noise, EnergyBound) and np.any(noise.Delta):
        warnings.append(
            "Δ bounds the noise after one particular filter, and none was given. The guarantee "
            "needs Δ to hold for the chosen one: pass filter=, or use SignalBounds."
        )
    if not isinstance(noise, EstimatedNoise) and estimate.misfit.patches:
        warnings.append(
            f"Misfit: the excitation explains part of the residual of order {orders}. The "
            "guarantee needs the bound on the noise to cover that too."
        )
    filter_note = "chosen to match the fitted poles within the excited band, then for margins"
    return Candidate(
        plants,
        _GIVEN if given else order_reason(evidence, orders),
        "given" if settings.filter else filter_note,
        warnings,
        1 if given else _CHOSEN_MARGIN,
        faster,
    )


def _require_response(experiment: Experiment, settings: Settings, orders: Orders) -> None:
    """Refuse if all outputs are lost in the noise, or a tracked one is."""
    if not any(orders):
        raise ExcitationError(
            "the outputs do not respond to the inputs above the noise. Check the columns."
        )
    first = experiment.logs[0]
    for j in settings.spec.tracked(first.output_names, first.ninputs):
        if not orders[j] and j not in experiment.idle_outputs:
            raise InfeasibleError(
                f"cannot track output {first.output_names[j]!r}: it does not respond to the inputs "
                "above the noise."
            )


def _require_finite_growth(estimate: Estimate, step: float) -> None:
    """Refuse an order whose spare pole has run off so far that its model cannot be sampled."""
    if estimate.structure.poles(estimate.H).real.max() * step > _OVERFLOW:
        raise ExcitationError(
            f"the log cannot place every pole of order {estimate.structure.orders}: one is "
            "unstable, and far faster than the sampling. Lower the order, or sample faster."
        )


def _require_long(logs: Sequence[Log], estimate: Estimate) -> None:
    """Refuse to choose an order from few samples that end before the plant has shown its modes."""
    longest = max(logs, key=lambda data: len(data.time))
    poles = estimate.structure.poles(estimate.H) * longest.duration
    slowest = abs(poles).min() / longest.duration
    shown = abs(poles).min() > 4 * np.pi or poles.real.max() < -_SETTLED
    if sum(len(data.time) for data in logs) < FEW_SAMPLES and not shown:
        raise ExcitationError(
            f"the log is too short to show the order: its {len(longest.time)} samples last "
            f"{longest.duration:.3g}, and the model has a pole of magnitude {slowest:.3g}. Give "
            "the order if you know it."
        )

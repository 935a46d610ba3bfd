"""The one set of plants that the logs give, whatever is then asked of a controller."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np

from .._analysis.requirements import Requirements
from .._base.errors import DesignError, ExcitationError
from .._estimates.evidence import Estimate
from .._estimates.regression import require_rich_inputs
from .._logs.experiment import Experiment
from .._logs.log import Log, coarsest_step
from .._logs.next_test import FEW_SAMPLES, richer_test, slower_test
from .._models.filter import Filter
from .._models.ladder import Ladder
from .._sets.band import Band
from .._sets.noise import EnergyBound, EstimatedNoise
from .._sets.plant_set import PlantSet
from .advice import MISFIT, advising, blame_log
from .filters import matched_filters
from .findings import Findings, examine
from .linearity import doubted, nonlinearities
from .notes import hidden_mode_warnings, order_reason, order_warnings, unstable_pole_left_out
from .priors import with_priors
from .settings import Settings

_SETTLED = 2  # or this many time constants of a stable plant, in which it visibly settles
_CHOSEN_MARGIN = 2  # nearer 1 the gain is so high that a mode hidden in the noise would matter
_OVERFLOW = 300  # e-foldings in one step, whose square no float can hold
_VAGUE = 2 / 3  # of a response: an error that leaves room for a further mode
_GIVEN = "assumed, as given"


@dataclass(frozen=True)
class Identified:
    """A set, and the words for how it was found.

    Attributes
    ----------
    warnings : tuple of str
        About the logs and the order. Those of the set itself are in `plants`.
    least_margin : float
        What the LMI's own controller needs.
    objection : str
        Why the set cannot hold the plant, if the log shows that. Nothing is certified on it.
    faster : callable
        Yields the same plants in the coordinates of faster filters.
    """

    plants: PlantSet
    order_note: str
    filter_note: str
    warnings: tuple[str, ...]
    least_margin: float = 1
    objection: str = ""
    faster: Callable[[], Iterator[PlantSet]] = lambda: iter(())


def identify(
    experiment: Experiment, settings: Settings, tick: Callable[[], object] = lambda: None
) -> Identified:
    """Return the set for logs and settings that have passed `check`.

    The specification only moves the poles of a chosen filter, which are the set's coordinates.
    """
    try:
        with advising(slower_test, experiment.logs):
            findings = examine(experiment, settings, tick)
        if findings.evidence:
            return _from_evidence(findings, settings)
        assert settings.filter and settings.orders
        plants = findings.plant_set(settings.filter, settings.orders, settings.noise)
        plants = with_priors(plants, findings, settings.stable)
        return Identified(plants, _GIVEN, "given", tuple(experiment.warnings))
    except DesignError as error:
        raise blame_log(error, experiment) from None


def _from_evidence(findings: Findings, settings: Settings) -> Identified:
    experiment, evidence = findings.experiment, findings.evidence
    assert evidence
    noise, given, step = settings.noise, bool(settings.orders), coarsest_step(experiment.logs)
    orders, estimated = evidence.orders, isinstance(noise, EstimatedNoise)
    if not given:
        _require_evidence_of_order(findings)
    estimate = evidence.estimate
    if estimated:
        _require_finite_growth(estimate, step)

    def under(filter: Filter) -> PlantSet:
        return with_priors(findings.plant_set(filter, orders, noise), findings, settings.stable)

    first, *others = (
        [settings.filter] if settings.filter else matched_filters(estimate, settings.spec, step)
    )
    plants = under(first)
    nonlinear = nonlinearities(plants, experiment.logs) if estimated else {}
    plants = doubted(plants, nonlinear)

    warnings = list(order_warnings(evidence) if given else ())
    if not given:
        warnings += hidden_mode_warnings(evidence, plants, experiment.idle_outputs)
    if isinstance(noise, EnergyBound) and np.any(noise.Delta):
        warnings.append(
            "Δ bounds the noise after one particular filter, and none was given. The guarantee "
            "needs Δ to hold for the chosen one: pass filter=, or use SignalBounds."
        )
    if not estimated and estimate.misfit.patches:
        warnings.append(
            f"Misfit: the excitation explains part of the residual of order {orders}. The "
            "guarantee needs the bound on the noise to cover that too."
        )
    pole = evidence.missing_pole() if given and estimated and not settings.stable else None
    objection = unstable_pole_left_out(evidence, pole) if pole else ""
    if plants.guarantee.swamped and not given and _mostly_vague(plants):
        objection = (
            "the log cannot show the order: its noise is coloured, and leaves the response vague "
            "at most frequencies, so a slow mode would pass for drift. Give the order if you know "
            f"it. {MISFIT if nonlinear else richer_test(experiment.logs)}"
        )
    if objection:
        objection = "\n".join([objection, *chain(*nonlinear.values())])
    filter_note = "chosen to match the fitted poles within the excited band, then for margins"
    return Identified(
        plants,
        _GIVEN if given else order_reason(evidence),
        "given" if settings.filter else filter_note,
        (*experiment.warnings, *warnings),
        1 if given else _CHOSEN_MARGIN,
        objection,
        lambda: (doubted(under(filter), nonlinear) for filter in others if estimated),
    )


def _mostly_vague(plants: PlantSet) -> bool:
    """Say whether every output's response is vague over most of the supported band."""
    discs = Band(plants).discs(np.geomspace(*plants.band))
    center, radius = (np.linalg.norm(x * plants.facts.input_size, axis=2) for x in discs)
    return bool((np.mean(radius >= _VAGUE * center, axis=0) > 1 / 2).all())


def _require_evidence_of_order(findings: Findings) -> None:
    """Refuse unless the outputs respond, and the logs could have shown a higher order."""
    experiment, evidence, logs = findings.experiment, findings.evidence, findings.channels
    assert evidence
    with advising(slower_test, experiment.logs):
        if not any(evidence.best):
            raise ExcitationError(
                "the outputs do not respond to the inputs above the noise. Check the columns. If "
                "friction, backlash or a dead zone may hold the plant, drive it harder, since a "
                "longer log will not help. Otherwise the log is too short or too fast."
            )
        estimate = evidence.estimate
        _require_long(experiment.logs, estimate)
    poles = next(matched_filters(estimate, Requirements(), coarsest_step(logs))).ladder.poles
    with advising(richer_test, experiment.logs):
        require_rich_inputs(logs, Ladder(np.append(poles, poles[0].real / 2)), experiment.offset)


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

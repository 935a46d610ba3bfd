"""The method, from top to bottom: estimate, bound, design, tune, certify, report."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from .._base.errors import DesignError
from .._logs.excerpt import Excerpt
from .._logs.experiment import Experiment
from .._tuning.choice import Choice, Chooser
from .candidates import Candidate, candidates, gather_evidence
from .notes import loop_warnings
from .refusal import blame_growth, refuse, with_notes
from .result import Result
from .settings import Settings
from .shortfalls import missed_form, missed_limit, step_warnings

_COMPARED = 3  # orders that are tuned for, at most, while the log is what limits the design


def fit(
    experiment: Experiment, settings: Settings, inputs: Sequence[str], tick: Callable[[], object]
) -> Result:
    """Return the design for logs and settings that have passed `check`; `inputs` names them all."""
    spec, solver = settings.spec, settings.solver
    chooser = Chooser(spec, solver, Excerpt.of(experiment.logs, experiment.input_map), tick)
    found: list[tuple[Candidate, Choice]] = []
    failures: list[Candidate] = []
    try:
        # Estimate the plant and its dead time, at several orders.
        evidence = gather_evidence(experiment, settings, tick)
        # Bound it by a set, for each order in turn.
        for candidate in candidates(experiment, settings, evidence):
            if found and candidate.last_resort:
                break
            # Solve the LMI, tune, and certify for the whole set.
            choice = chooser.best(candidate.plants, candidate.sets(), candidate.least_margin)
            if choice is None:
                failures.append(candidate)
            else:
                found.append((candidate, choice))
                if choice.is_final or len(found) == _COMPARED:
                    break
        if not found:
            raise missed_form(chooser, failures[0]) or refuse(
                failures, spec, solver, experiment.logs
            )
        candidate, choice = min(found, key=lambda pair: pair[1].rank)
        if choice.tuned and not choice.acceptable:
            raise missed_limit(choice.tuned, inputs, spec.form)
    except DesignError as error:
        raise with_notes(blame_growth(error, experiment.logs), experiment.warnings) from None
    # Report.
    warnings = (*experiment.warnings, *candidate.warnings, *choice.plants.warnings)
    warnings += tuple(loop_warnings(choice.loop)) + tuple(step_warnings(choice, spec))
    notes = candidate.order_note, candidate.filter_note
    return Result(choice, spec, *notes, warnings, tuple(inputs))

"""The method, from top to bottom: estimate, bound, design, tune, certify, report."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence

from .._base.errors import DesignError, SolverError
from .._design.tuning.choice import Choice, Chooser
from .._logs.excerpt import Excerpt
from .._logs.experiment import Experiment
from .candidates import Candidate, candidates, gather_evidence
from .notes import loop_warnings
from .refusal import blame_log, refuse
from .result import Result
from .settings import Settings
from .shortfalls import missed_form, missed_limit, step_warnings

_COMPARED = 3  # orders that are compared, at most, while the log is what limits the design


def fit(
    experiment: Experiment, settings: Settings, inputs: Sequence[str], tick: Callable[[], object]
) -> Result:
    """Return the design for logs and settings that have passed `check`; `inputs` names them all."""
    spec, solver = settings.spec, settings.solver
    chooser = Chooser(spec, solver, Excerpt.of(experiment.logs, experiment.input_map), tick)
    try:
        # Estimate the plant and its dead time, at several orders.
        evidence = gather_evidence(experiment, settings, tick)
        # Bound it by a set for each order in turn; solve the LMI, tune, and certify on each.
        sets = candidates(experiment, settings, evidence)
        candidate, choice = _best(sets, chooser, experiment)
        if choice.tuned and not choice.acceptable:
            raise missed_limit(choice.tuned, inputs, spec.form)
    except DesignError as error:
        raise blame_log(error, experiment) from None
    # Report.
    warnings = (*experiment.warnings, *candidate.warnings, *choice.plants.warnings)
    warnings += tuple(loop_warnings(choice.loop)) + tuple(step_warnings(choice, spec))
    notes = candidate.order_note, candidate.filter_note
    return Result(choice, spec, *notes, warnings, tuple(inputs))


def _best(
    sets: Iterable[Candidate], chooser: Chooser, experiment: Experiment
) -> tuple[Candidate, Choice]:
    """Return the first certified design, or the best of a few while the set limits them."""
    found: list[tuple[Candidate, Choice]] = []
    failures: list[Candidate] = []
    stalls: list[SolverError] = []
    for candidate in sets:
        if found and candidate.last_resort:
            break
        if found and not min(found, key=_rank)[1].might_gain_on(candidate.plants):
            continue
        try:
            choice = chooser.best(candidate.plants, candidate.sets(), candidate.least_margin)
        except SolverError as error:  # a spare state can do this, so another order may not
            if chooser.solver != "auto":
                raise
            stalls.append(error)
            continue
        if choice is None:
            failures.append(candidate)
            continue
        found.append((candidate, choice))
        if choice.is_final or len(found) == _COMPARED:
            break
    if found:
        return min(found, key=_rank)
    if stalls:
        raise stalls[0]
    refusal = missed_form(chooser, failures[0])
    raise refusal or refuse(failures, chooser.spec, chooser.solver, experiment.logs)


def _rank(pair: tuple[Candidate, Choice]) -> tuple[bool, float]:
    return pair[1].rank

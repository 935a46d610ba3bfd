"""From a set to a result: design, tune, certify and report, or refuse."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence

from .._base.errors import DesignError, InfeasibleError
from .._design.tuning.choice import Choice, Chooser
from .._logs.excerpt import Excerpt
from .._logs.experiment import Experiment
from .advice import blame_log
from .claim import rival_warnings
from .identify import Identified
from .notes import loop_warnings, region_warnings
from .refusal import refuse, require_trackable
from .result import Result
from .settings import Settings
from .shortfalls import missed_form, missed_limit, step_warnings


def fit(
    found: Identified,
    experiment: Experiment,
    settings: Settings,
    inputs: Sequence[str],
    tick: Callable[[], object],
) -> Result:
    """Return the design for the set that `identify` found; `inputs` names all of the log's."""
    spec, solver = settings.spec, settings.solver
    chooser = Chooser(spec, solver, Excerpt.of(experiment.logs, experiment.input_map), tick)
    try:
        choice = _design(found, chooser, experiment)
        if choice.tuned and not choice.acceptable:
            raise missed_limit(choice.tuned, inputs, spec.form)
    except DesignError as error:
        raise blame_log(error, experiment) from None
    warnings = (*found.warnings, *choice.plants.warnings)
    warnings += tuple(loop_warnings(choice.loop)) + tuple(step_warnings(choice, spec))
    warnings += tuple(region_warnings(choice))
    warnings += tuple(rival_warnings(choice.plants, choice.controller))
    notes = found.order_note, found.filter_note
    return Result(choice, spec, *notes, warnings, tuple(inputs))


def _design(found: Identified, chooser: Chooser, experiment: Experiment) -> Choice:
    if found.objection:
        raise InfeasibleError(found.objection)
    require_trackable(found, chooser.spec, experiment)
    sets = itertools.chain([found.plants], found.faster())
    if choice := chooser.best(found.plants, sets, found.least_margin):
        return choice
    refusal = missed_form(chooser, found)
    raise refusal or refuse(found, chooser.spec, chooser.solver, experiment.logs)

"""From the sets to a result: design, tune, certify and report, or refuse."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

from .._base.errors import DesignError, InfeasibleError
from .._design.tuning.choice import Choice, Chooser, best_of, goal_of, tunes_for_loads
from .._logs.excerpt import Excerpt
from .advice import blame_log, with_notes
from .claim import by_point, rival_warnings
from .groups import Group
from .notes import loop_warnings, region_warnings
from .points import LocalModel, differences
from .refusal import refuse, require_trackable
from .result import Result
from .settings import Settings
from .shortfalls import missed_form, missed_limit, step_warnings


def fit(
    groups: Sequence[Group], settings: Settings, inputs: Sequence[str], tick: Callable[[], object]
) -> Result:
    """Return one design for the sets of all the groups; `inputs` names all of the log's."""
    spec, choosers = settings.spec, []
    for k, (_, experiment, found) in enumerate(groups):
        with about(groups, k):
            if found.objection:
                raise InfeasibleError(found.objection)
            require_trackable(found, spec, experiment)
        excerpt = Excerpt.of(experiment.logs, experiment.input_map)
        choosers.append(Chooser(spec, settings.solver, excerpt, tick))
    choice = best_of(_shared(groups, choosers)) if len(groups) > 1 else None
    if not (choice and choice.acceptable):
        # One point may be to blame by itself.
        singles = [_alone(groups, k, chooser, inputs) for k, chooser in enumerate(choosers)]
        if len(groups) > 1:
            models = [LocalModel.of(group, settings) for group in groups]
            raise _none_serves_all(choice, models, inputs, spec.form)
        choice = singles[0]
    models = [LocalModel.of(group, settings) for group in groups]
    own = [
        (
            *group.found.warnings,
            *loop.plants.warnings,
            *loop_warnings(loop.loop),
            *step_warnings(choice, spec),
            *region_warnings(loop),
            *rival_warnings(loop.plants, choice.controller),
            *model.nominal.warnings,
        )
        for group, model, loop in zip(groups, models, choice.loops, strict=True)
    ]
    return Result(choice, spec, tuple(models), by_point(own), tuple(inputs))


@contextmanager
def about(groups: Sequence[Group], k: int) -> Iterator[None]:
    """Let a refusal carry this group's set and its logs' faults, and name it among several."""
    try:
        yield
    except DesignError as error:
        error = with_notes(blame_log(error, groups[k].experiment), groups[k].found.plants.warnings)
        if len(groups) > 1:
            logs = " and ".join(map(str, groups[k].logs))
            error.args = (f"at the operating point of log {logs}, {error}",)
        error.consistency_set = groups[k].found.plants
        raise error from None


def _best(group: Group, chooser: Chooser) -> Choice | None:
    found = group.found
    sets = itertools.chain([found.plants], found.faster())
    return chooser.best(found.plants, sets, found.least_margin)


def _alone(groups: Sequence[Group], k: int, chooser: Chooser, inputs: Sequence[str]) -> Choice:
    """Return the design for one group's set, or refuse."""
    _, experiment, found = groups[k]
    with about(groups, k):
        if not (choice := _best(groups[k], chooser)):
            refusal = missed_form(chooser, found)
            raise refusal or refuse(found, chooser.spec, chooser.solver, experiment.logs)
        if choice.tuned and not choice.acceptable:
            raise missed_limit(choice.tuned, inputs, chooser.spec.form)
    return choice


def _shared(groups: Sequence[Group], choosers: Sequence[Chooser]) -> Iterator[Choice]:
    """Yield controllers for all the sets. Where the LMI's design matters, each set's is a start."""
    spec, sets = choosers[0].spec, [group.found.plants for group in groups]
    goals = [goal_of(x, spec, each.excerpt) for x, each in zip(sets, choosers, strict=True)]
    for k in range(1 if tunes_for_loads(sets[0], spec) and not spec.region else len(groups)):
        chooser = replace(choosers[k], others=(*goals[:k], *goals[k + 1 :]))
        with about(groups, k):
            choice = _best(groups[k], chooser)
        if choice:
            yield replace(choice, place=k)


def _none_serves_all(
    nearest: Choice | None, models: Sequence[LocalModel], inputs: Sequence[str], form: str | None
) -> InfeasibleError:
    text = (
        f"no one controller was certified for all {len(models)} operating points, though each has "
        "one of its own. Narrow the range, or fit each point by itself and switch between them."
    )
    if nearest and nearest.tuned:
        text += f" For all of them, {missed_limit(nearest.tuned, inputs, form)}"
    notes = by_point(model.nominal.plants.warnings for model in models)
    error = InfeasibleError("\n".join([text, differences(models), *notes]))
    error.consistency_set = models[0].nominal.plants
    return error

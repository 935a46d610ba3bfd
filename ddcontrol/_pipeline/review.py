"""The check of a controller that the package did not design: estimate, bound, certify."""

from __future__ import annotations

from dataclasses import dataclass

from .._analysis.controller import Controller
from .._analysis.foreign import on_kept_inputs
from .._base.errors import DesignError, InfeasibleError
from .._design.tuning.choice import Choice
from .._design.tuning.goal import Goal
from .._logs.excerpt import Excerpt
from .._logs.experiment import Experiment
from .._sets.band import Band
from .advice import blame_log
from .claim import Claim, rival_warnings
from .identify import Identified
from .summary import Rows, claim_rows, leading_rows, margin_rows, plant_rows, upward


@dataclass(frozen=True)
class Review:
    """A controller on the set of a log."""

    choice: Choice
    order_note: str
    warnings: tuple[str, ...]
    inputs: tuple[str, ...]

    @property
    def verdict(self) -> str:
        check = self.choice.robustness
        if check.stable:
            return "certified"
        return "unstable on the centre" if check.center_stable is False else "not certified"

    @property
    def claim(self) -> Claim:
        choice = self.choice
        failure = "" if choice.robustness.stable else "see the verdict"
        return Claim.of(choice.goal.band, choice.controller, failure)

    def rows(self) -> Rows:
        """Return the labelled lines of the report, all but the warnings."""
        choice, plants, stable = (
            self.choice,
            self.choice.plants,
            self.choice.robustness.center_stable,
        )
        return [
            ("verdict", f"{self.verdict}: {self._reason()}"),
            *(leading_rows(choice, self.inputs) if stable else []),
            *claim_rows(self.claim),
            ("order", f"{plants.structure.orders}, {self.order_note}"),
            *plant_rows(plants),
            *margin_rows(choice, choice.loop.poles)[: None if stable else 1],
        ]

    def _reason(self) -> str:
        check = self.choice.robustness
        if check.stable:
            return f"the loop is stable for every plant in the set, with margin {check.margin:.3g}"
        if check.center_stable is False:
            return "the loop with the model that fits the log best is not stable"
        if check.center_stable is None:
            return (
                "the centre's loop has a pole on the edge of stability, or a gain that does not "
                "fall below 1 at high frequency"
            )
        worst = check.omega[
            (check.curves[:, 2] if check.margin > 1 else check.curves[:, 0]).argmax()
        ]
        return (
            f"the loop is stable on the centre, with a peak sensitivity of "
            f"{upward(check.center_peak)}, but the log allows plants for which that cannot be "
            f"shown, near {worst:.3g} rad/s. A log with more excitation there may settle it"
        )


def review(
    controller: Controller, found: Identified, experiment: Experiment, inputs: tuple[str, ...]
) -> Review:
    """Return the controller on the set that `identify` found."""
    try:
        if found.objection:
            raise InfeasibleError(found.objection)
        controller = on_kept_inputs(controller, experiment.input_map)
    except DesignError as error:
        raise blame_log(error, experiment) from None
    excerpt = Excerpt.of(experiment.logs, experiment.input_map)
    choice = Choice(Goal(Band(found.plants), excerpt, (), ()), controller, None)
    warnings = (*found.warnings, *found.plants.warnings)
    if choice.robustness.stable:
        warnings += tuple(rival_warnings(found.plants, controller))
    return Review(choice, found.order_note, warnings, inputs)

"""The check of a controller that the package did not design: estimate, bound, certify."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from .._analysis.controller import Controller
from .._analysis.foreign import on_kept_inputs
from .._base.errors import DesignError
from .._design.tuning.choice import Choice
from .._design.tuning.goal import Goal
from .._logs.excerpt import Excerpt
from .._logs.experiment import Experiment
from .._sets.band import Band
from .candidates import candidates, gather_evidence
from .refusal import blame_log
from .settings import Settings
from .summary import Rows, assumptions, leading_rows, margin_rows, plant_rows, upward

_TRIED = 3  # orders, while a state that barely shows may be what keeps a loop from its certificate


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
            ("guarantee", str(plants.guarantee)),
            ("assumes", "\n".join(assumptions(choice.goal.band, choice.controller.dt))),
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
    controller: Controller,
    experiment: Experiment,
    settings: Settings,
    inputs: tuple[str, ...],
    tick: Callable[[], object],
) -> Review:
    """Return the controller on the first set that certifies it, or else on the best fit's."""
    found, excerpt = list[Review](), Excerpt.of(experiment.logs, experiment.input_map)
    try:
        controller = on_kept_inputs(controller, experiment.input_map)
        for candidate in candidates(
            experiment, settings, gather_evidence(experiment, settings, tick)
        ):
            choice = Choice(Goal(Band(candidate.plants), excerpt, (), ()), controller, None)
            warnings = (*experiment.warnings, *candidate.warnings, *candidate.plants.warnings)
            found.append(Review(choice, candidate.order_note, warnings, inputs))
            if choice.robustness.stable:
                return found[-1]
            if len(found) == _TRIED:
                break
    except DesignError as error:
        raise blame_log(error, experiment) from None
    return found[0]

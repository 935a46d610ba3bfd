"""Trying the candidate sets in turn: the first design that holds, or the reason for none."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from .._analysis.loop import controller_matrices
from .._base.errors import DesignError, ExcitationError, InfeasibleError, SolverError
from .._design.problem import Problem
from .._design.riccati import best_margin
from .._design.synthesis import Design, designs
from .._logs.checks import growth
from ..dataset import DataSet
from ..spec import Spec
from .candidates import Candidate, Request
from .refusal import explain

_FRAGILE = 0.02  # a disk margin


def first_certified(
    request: Request, solver: str, tick: Callable[[], object]
) -> tuple[Design, Candidate, list[str]]:
    """Return the first design that holds, and the doubts; or refuse for the first candidate."""
    refusals: list[tuple[Candidate, DesignError | None]] = []
    for candidate in request.candidates(tick):
        error, rival = None, candidate.rival
        for design in designs(candidate.sets(), request.spec, solver, candidate.least_margin):
            plants = design.problem.plants
            controller = controller_matrices(design.problem, design.K)
            if rival and rival.objects(controller, plants.model().poles()):
                error = InfeasibleError(rival.objection(plants.order))
                continue
            doubts = [*candidate.doubts, *plants._grounds.doubts, *_loop_doubts(design)]
            return design, candidate, doubts
        refusals.append((candidate, error))
    candidate, refusal = refusals[0]
    if refusal is None:
        # Advise on the order that came nearest, among those that fit about as well as any.
        fair = [c for c, error in refusals[1:] if not error and not c.rival]
        candidate = max([candidate, *fair], key=lambda c: best_margin(Problem.of(c.plants, Spec())))
        refusal = explain(candidate.plants, request.spec, solver, candidate.least_margin)
    vetoed = [f"Also, {error}" for _, error in refusals if error and error is not refusal]
    raise with_notes(refusal, [*vetoed[:1], *candidate.doubts, *candidate.plants._grounds.doubts])


def blame_growth(error: DesignError, logs: Sequence[DataSet]) -> DesignError:
    """A numerical failure on a log that blows up is the log's fault, not the solver's."""
    decades = max(growth(data) for data in logs) / np.log(10)
    if not isinstance(error, SolverError) or decades < 4:
        return error
    return ExcitationError(
        f"the outputs grow by {decades:.0f} decades in the second half of the log alone, which "
        "swamps the response to the inputs. Keep an early part with between(), or close the loop."
    )


def with_notes(error: DesignError, notes: Sequence[str]) -> DesignError:
    """Return the error with a line added for each note."""
    error.args = ("\n".join([str(error), *notes]),)
    return error


def _loop_doubts(design: Design) -> Iterator[str]:
    loop, grounds = design.loop, design.problem.plants._grounds
    if loop.disk_margin < _FRAGILE:
        yield (
            f"The loop is fragile: its disk margin is {loop.disk_margin:.2g}, so an error of about "
            f"{loop.disk_margin:.1%} in an actuator's gain could make it unstable. A stronger "
            "experiment, another filter or more sensors may allow a better one."
        )
    if loop.bandwidth > grounds.band[1]:
        yield (
            f"The loop acts up to {loop.bandwidth:.3g} rad/s, but the log only supports the model "
            f"up to {grounds.band[1]:.3g} rad/s. A delay or a fast mode could make it unstable. "
            "Excite the plant at higher frequencies, or ask for less."
        )

"""The method, from top to bottom: estimate, bound, design, certify, cross-check, report."""

from __future__ import annotations

from collections.abc import Callable

from .._base.errors import DesignError, InfeasibleError
from .._design.synthesis import designs
from .._logs.experiment import Experiment
from .candidates import Candidate, candidates, gather_evidence
from .notes import loop_warnings
from .refusal import blame_growth, refuse, with_notes
from .result import Result
from .settings import Settings


def fit(experiment: Experiment, settings: Settings, tick: Callable[[], object]) -> Result:
    """Return the first design that holds, for logs and settings that have passed `check`."""
    spec, solver = settings.spec, settings.solver
    failures: list[tuple[Candidate, DesignError | None]] = []
    try:
        # Estimate the plant at several orders.
        evidence = gather_evidence(experiment, settings, tick)
        # Bound it by a set, for each order in turn.
        for candidate in candidates(experiment, settings, evidence):
            objection, richer = None, candidate.richer
            # Design controllers, and certify them for the whole set.
            for design in designs(candidate.sets(), spec, solver, candidate.least_margin):
                plants = design.plants
                # Cross-check on a model that fits the log better.
                if richer and richer.rejects(design.controller, plants):
                    objection = InfeasibleError(richer.objection(plants.structure.orders))
                    continue
                # Report.
                warnings = (*experiment.warnings, *candidate.warnings, *plants.warnings)
                warnings += tuple(loop_warnings(design.loop))
                return Result(design, spec, candidate.order_note, candidate.filter_note, warnings)
            failures.append((candidate, objection))
        raise refuse(failures, spec, solver)
    except DesignError as error:
        raise with_notes(blame_growth(error, experiment.logs), experiment.warnings) from None

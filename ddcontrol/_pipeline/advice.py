"""The experiment to run after a refusal: which signals, how often to switch, and how long."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from .._analysis.requirements import Requirements
from .._base.errors import DesignError, ExcitationError, InfeasibleError, SolverError, SpecError
from .._design import riccati
from .._design.problem import DesignProblem
from .._logs.experiment import Experiment
from .._logs.log import Log
from .._logs.next_test import UNDER_FEEDBACK, binary_test, rounded, runaway
from .._sets.plant_set import PlantSet
from .forecast import margins_by_hold

_WANTED = 16  # the margin that advice aims at, since the next log's will differ
_DRAWS = 40  # of a binary signal, with which its spectrum is near the one it has on average
_HOLDS = 12  # that are compared, from the step to the log's length
_LEAST_LONGER = 2  # a log that was refused is not worth repeating for less
_MOST_LONGER = 50  # beyond this many times the log, its centre is too poor a guide to go by
_RUNS_AWAY = 5  # e-foldings over an experiment, beyond which it needs feedback


@contextmanager
def advising(plan: Callable[[Sequence[Log]], str], logs: Sequence[Log]) -> Iterator[None]:
    """Add an experiment to a refusal that comes before there is a set to plan with."""
    try:
        yield
    except (ExcitationError, InfeasibleError) as error:
        error.args = (f"{error} {plan(logs)}",)
        raise


def blame_log(error: DesignError, experiment: Experiment) -> DesignError:
    """Return the refusal with the experiment's warnings, and with the log's fault if it has one."""
    if experiment.mended.losses and not isinstance(error, SpecError):
        error.args = ("no controller can be certified from what the sensors read soundly.",)
    # A numerical failure on a log that blows up is not the solver's.
    elif isinstance(error, SolverError | ExcitationError) and (words := runaway(experiment.logs)):
        error = ExcitationError(f"no controller can be computed. {words}")
    return with_notes(error, experiment.warnings)


def with_notes(error: DesignError, notes: Sequence[str]) -> DesignError:
    """Return the error with a line added for each note that it lacks."""
    error.args = ("\n".join([str(error), *(note for note in notes if note not in str(error))]),)
    return error


def next_experiment(
    plants: PlantSet, spec: Requirements, logs: Sequence[Log], margin: float
) -> str:
    """Name the shortest experiment that is likely to shrink this set, of this margin, enough."""
    proof = plants.guarantee.kind == "proof"
    if plants.guarantee.coarse:
        faster = rounded(max(_WANTED / margin, _WANTED) ** 0.25)
        return (
            "The allowance for interpolation outweighs the noise, and grows with the signals: "
            f"sample about {faster} times faster, or excite more frequencies."
        )
    facts, total = plants.facts, sum(data.duration for data in logs)
    longest = max(facts.duration / (_DRAWS if proof else 1), facts.step)
    holds = facts.step * np.unique(np.geomspace(1, longest / facts.step, _HOLDS).round())
    # Where the margin was not what failed, the set must still shrink.
    wanted = max(_WANTED, _LEAST_LONGER**3 * margin)
    needed = wanted / margins_by_hold(plants, spec, logs, holds, _DRAWS)
    if proof:  # a bound on the noise grows with the length
        hold, stronger = holds[needed.argmin()], max(math.sqrt(needed.min() / total), 1)
        return (
            f"{binary_test(logs, hold, total, stronger)} Or tighten the bound on the noise; or use "
            "EstimatedNoise, under which a longer log does what a stronger one would."
        )
    lengths = np.maximum(needed, np.maximum(_DRAWS * holds, _LEAST_LONGER * total))
    best = np.lexsort([needed, lengths])[0]
    length = min(lengths[best], _MOST_LONGER * total)
    text = binary_test(logs, holds[best], length)
    if lengths[best] > length:
        text += " This log says too little to tell whether that is enough."
    if needed[best] >= length:
        text += " If the plant takes twice that range, a quarter of the time does as much."
    growth = plants.structure.poles(plants.H).real.max()
    if growth * length > _RUNS_AWAY and all(data.excitation is None for data in logs):
        text += UNDER_FEEDBACK
    return (
        text
        + " That will not shrink the part of the set that is misfit." * plants.guarantee.widened
    )


def weak_spot(problem: DesignProblem, margin: float) -> str | None:
    """Name the frequency and the input at which the best loop is least sure of the plant."""
    plants = problem.plants
    facts, structure = plants.facts, plants.structure
    guide = riccati.mildest(problem, problem.effort(0, 0), margin / 2, ratio=2)
    if margin < 1e-9 or guide is None:
        return None
    A = problem.A + problem.G @ guide.K
    poles = abs(np.linalg.eigvals(A))
    omega = np.geomspace(poles.min() / 3, min(poles.max(), 3 / facts.step / problem.speed), 60)
    pencils = 1j * omega[:, None, None] * np.eye(len(A)) - A
    directions, gains, _ = np.linalg.svd(np.linalg.solve(pencils, problem.B[None]), False)
    worst = int(gains[:, 0].argmax())
    weak = omega[gains[:, 0] > 0.7 * gains[worst, 0]] * problem.speed
    band = f"from {weak.min():.2g} to {weak.max():.2g} rad/s"
    if weak.min() == omega[0] * problem.speed:
        band = f"below {weak.max():.2g} rad/s"

    # The input whose own response at that frequency is the least known.
    s = np.array([1j * omega[worst] * problem.speed])
    signals = np.vstack([structure.response(plants.H, s)[0], np.eye(structure.ninputs)])
    z = signals[structure.signal] * structure.ladder.polynomials(s)[0, structure.tap, None]
    unknown = np.bincount(plants.source, np.linalg.norm(problem.states[:, : len(z)] @ z, axis=0))
    used = abs(guide.K @ directions[worst, :, 0]) * facts.input_size
    name = facts.input_names[int(np.argmax(unknown * used))]
    return f"Input {name!r} lacks excitation, most of all {band}."

"""The regulator's law: a model that is steered to the set point, and feedback on its error.

The controller acts on the model's output minus the measurement, and the model is driven by the
applied input minus the controller's share of it. So the controller always works in the linear loop
for which it was certified, and whatever a limit cuts off is left to the model's steering.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._base.arrays import Array, number, one_thread, real_array
from .._logs.coverage import Coverage
from .._pipeline.claim import NO_CLAIM, Claim
from .actuator import Actuator, Fallback, signal
from .c_coordinates import DeltaForm, conditioned
from .held_model import DelayedModel, HeldModel, held
from .pacing import paced
from .steering import plans, targets

# A plan may count on this fraction of an input's range even when feedback has used it all up.
# With none, the choice of plan would hang on rounding.
_LEAST_ROOM = 1e-3
# An input with no limit is planned as if its range were this many times its size in the log.
_WIDEST = 100.0
# A mode that grows by less than this in a step is an integrator, but for rounding.
_NO_GROWTH = 1e-9


@dataclass(frozen=True)
class Law:
    """Everything constant in a regulator, in the plant's own units.

    Release 0.2.0 pickled it without the fields that have defaults.
    """

    dt: float
    controller: DeltaForm
    model: HeldModel
    target: Array  # (state, set point): the model's rest, per unit of set point
    input_target: Array  # (m, set point): the same for the inputs
    output_target: Array  # (p, set point): and for the outputs
    plans: Array  # (law, time, m, state): see steering.plans
    low: Array
    high: Array
    least_room: Array
    u0: Array
    y0: Array
    tracked: Array
    shaped: bool
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    claim: Claim = NO_CLAIM
    rate: Array | None = None  # per unit of time; None if no input has a rate limit
    changes: Array | None = None  # as `plans`, with a rate limit: the inputs' changes over a step
    fallback: Fallback | None = None
    short_gap: int = 10  # the loop's response time in steps: through less, feedback just goes on
    coverage: Coverage | None = None

    @cached_property
    def stride(self) -> Array:
        """How far each input may move in one step."""
        return np.full(self.model.m, np.inf) if self.rate is None else self.rate * self.dt

    @property
    def recall(self) -> float:
        """The share of what the rate limit cuts off that a plan still asks for in the next step.

        So a plan forgets it in about twice the loop's response time.
        """
        return 1 - 0.5 / self.short_gap

    @cached_property
    def patience(self) -> float:
        """The most bad samples in a row that are no fault."""
        return np.ceil(round(self.fallback.after / self.dt, 9)) if self.fallback else math.inf

    @cached_property
    def predicts(self) -> bool:
        """Whether the model can run on for good without measurements: no mode of it grows."""
        return bool((abs(1 + np.linalg.eigvals(self.model.M)) <= 1 + _NO_GROWTH).all())

    def range_rows(self) -> list[tuple[str, str]]:
        """Return what a summary says of the logs' range, if that is known."""
        if self.coverage is None:
            return []
        inputs, outputs = self.coverage.inputs, self.coverage.outputs
        text = (
            f"{inputs.words(self.inputs)}; {outputs.words(self.outputs)}. Nothing is claimed "
            "outside this range, or about fast moves between operating points."
        )
        return [("logs cover", text)]

    def fault_words(self) -> str:
        """Say what happens while samples are bad."""
        if self.fallback is None:
            return "the last inputs are held, with no time limit"
        pairs = zip(self.inputs, self.fallback.u, strict=True)
        goals = ", ".join(f"{name} goes to {u:g}" for name, u in pairs)
        return f"the last inputs are held for the time {self.fallback.after:g}, and then {goals}"


class Rest(NamedTuple):
    """The inputs and outputs at which a state of zeros rests."""

    u: Array
    y: Array


def regulator_law(
    controller: Sequence[ArrayLike],
    dt: float,
    models: Sequence[DelayedModel],
    *,
    operating_point: tuple[ArrayLike, ArrayLike],
    tracked: Sequence[int],
    actuator: Actuator,
    inputs: Sequence[str],
    outputs: Sequence[str],
    input_sizes: ArrayLike,
    output_sizes: ArrayLike,
    shaped: bool = True,
    coverage: Coverage | None = None,
) -> Law:
    """Build the law around a discrete `controller` (A, B, C, D) that stabilizes all `models`.

    With nothing `tracked`, every output has a set point, which is met as nearly as the model can.
    A set point that holds sinusoids must not be `shaped`, which would put them out of phase.
    """
    dt, m, p = number("dt", dt, positive=True), len(inputs), len(outputs)
    low, high, rate, fallback = actuator
    A, B, C, D = (real_array("the controller", matrix) for matrix in controller)
    if D.shape != (m, p):
        raise ValueError(f"the controller's D must have shape {(m, p)}; found {D.shape}")
    form = DeltaForm(A - np.eye(len(A)), B, C, D)
    u0, y0 = operating_point
    u0, y0 = signal("the operating point's u", u0, m), signal("the operating point's y", y0, p)
    su, sy = signal("input_sizes", input_sizes, m), signal("output_sizes", output_sizes, p)
    su, sy = np.where(su > 0, su, 1), np.where(sy > 0, sy, 1)
    chosen = np.array(sorted(tracked) if len(tracked) else range(p), dtype=int)

    with one_thread():
        scaled = DeltaForm(form.M, B * sy, C / su[:, None], D * sy / su[:, None])
        scaled = conditioned(scaled, float(np.finfo(float).eps))
        travel = np.minimum(high - low, _WIDEST * su) / (rate * dt)
        sampled = [held(model, dt, su, sy) for model in models]
        plant, pace, bandwidth = paced(sampled, scaled, chosen, travel, shaped)
        target = targets(plant, chosen)
        table, changes = plans(plant, chosen, target, pace, travel)

    n = len(plant.M)
    units = np.r_[np.ones(n), np.resize(su, len(target) - n)]
    plant, target = plant.scaled(1 / su, 1 / sy), target * units[:, None] / sy[chosen]
    output_target = plant.C @ target
    if len(tracked) or not shaped:
        output_target[chosen] = np.eye(len(chosen))
    if not shaped:
        target = np.zeros_like(target)
    return Law(
        dt=dt,
        controller=form,
        model=plant,
        target=target,
        input_target=target[n : n + m],
        output_target=output_target,
        plans=table * su[:, None] / units,
        low=low,
        high=high,
        least_room=_LEAST_ROOM * np.minimum(high - low, su),
        u0=u0,
        y0=y0,
        tracked=chosen,
        shaped=shaped,
        inputs=tuple(inputs),
        outputs=tuple(outputs),
        rate=None if changes is None else rate,
        changes=None if changes is None else changes * su[:, None] / units,
        fallback=fallback,
        short_gap=math.ceil(1 / bandwidth),
        coverage=coverage,
    )

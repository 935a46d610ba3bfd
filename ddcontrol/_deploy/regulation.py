"""The regulator's law: a model that is steered to the set point, and feedback on its error.

The controller acts on the model's output minus the measurement, and the model is driven by the
applied input minus the controller's share of it. So the controller always works in the linear loop
for which it was certified, and whatever a limit cuts off is left to the model's steering.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._base.arrays import Array, number, one_thread, real_array
from .._pipeline.claim import NO_CLAIM, Claim
from .c_coordinates import DeltaForm, conditioned
from .held_model import DelayedModel, HeldModel, held
from .steering import bandwidth, plans, targets

# A plan may count on this fraction of an input's range even when feedback has used it all up.
# With none, the choice of plan would hang on rounding.
_LEAST_ROOM = 1e-3
# A plan ignores feedback until that has changed an input's room by this factor. So noise does not
# reach the plan, and a lasting load does. From about 3 on, a loaded stage brakes too late.
ROOM_SLACK = 2.0


@dataclass(frozen=True)
class Law:
    """Everything constant in a regulator, in the plant's own units."""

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

    @property
    def sizes(self) -> list[int]:
        """The lengths of a state's parts, in the order of `advance`."""
        p, z = self.model.C.shape
        return [len(self.controller.M), z, self.model.lag * p, len(self.tracked), self.model.m]


class Rest(NamedTuple):
    """The inputs and outputs at which a state of zeros rests."""

    u: Array
    y: Array


def regulator_law(
    controller: Sequence[ArrayLike],
    dt: float,
    model: DelayedModel,
    *,
    operating_point: tuple[ArrayLike, ArrayLike],
    tracked: Sequence[int],
    limits: Any,
    inputs: Sequence[str],
    outputs: Sequence[str],
    input_sizes: ArrayLike,
    output_sizes: ArrayLike,
    shaped: bool = True,
) -> Law:
    """Build the law around a discrete `controller` (A, B, C, D) that stabilizes `model`.

    With nothing `tracked`, every output has a set point, which is met as nearly as the model can.
    A set point that holds sinusoids must not be `shaped`, which would put them out of phase.
    """
    dt, m, p = number("dt", dt, positive=True), len(inputs), len(outputs)
    low, high = checked_limits(limits, inputs)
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
        plant = held(model, dt, su, sy)
        scaled = DeltaForm(form.M, B * sy, C / su[:, None], D * sy / su[:, None])
        scaled = conditioned(scaled, float(np.finfo(float).eps))
        target = targets(plant, chosen)
        limited = bool(np.isfinite([low, high]).any())
        table = plans(plant, chosen, target, bandwidth(plant, scaled, chosen), limited)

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
    )


def signal(name: str, value: ArrayLike, *counts: int) -> Array:
    """Return `value` as a vector whose length is one of `counts`. It may hold NaN and inf."""
    try:
        if np.iscomplexobj(value):
            raise TypeError
        array = np.array(value, dtype=float)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be real numbers; found {value!r}") from None
    if array.size not in counts or array.squeeze().ndim > 1:
        shapes = " or ".join(f"({count},)" for count in dict.fromkeys(counts))
        raise ValueError(f"{name} must have shape {shapes}; found {array.shape}")
    return array.ravel()


def checked_limits(limits: Any, inputs: Sequence[str]) -> tuple[Array, Array]:
    """Return (low, high), each with one value per input, or say what is wrong with `limits`."""
    m = len(inputs)
    try:
        low, high = (None, None) if limits is None else limits
    except (TypeError, ValueError):
        raise ValueError(
            f"limits must be a pair (low, high), each a number or of shape ({m},); found {limits!r}"
        ) from None
    low, high = (
        signal(f"{name} in limits", np.full(m, value) if np.isscalar(value) else value, m)
        for name, value in [
            ("low", -np.inf if low is None else low),
            ("high", np.inf if high is None else high),
        ]
    )
    for name, a, b in zip(inputs, low, high, strict=True):
        if np.isnan([a, b]).any():
            raise ValueError(f"limits hold NaN for the input {name!r}; use inf for no limit")
        if a >= b:
            raise ValueError(
                f"limits must be (low, high) with low below high; found ({a:g}, {b:g}) for the "
                f"input {name!r}"
            )
    return low, high


def advance(law: Law, rest: Rest, state: Array, r: Array, y: Array) -> tuple[Array, Array]:
    """Return the next state and the input to apply. `c_regulator_code` has the same steps in C."""
    K, model = law.controller, law.model
    n, m, p = len(model.M), model.m, len(y)
    x, z, line, last_r, last_u = np.split(state, np.cumsum(law.sizes[:-1]))
    with np.errstate(all="ignore"):
        r = r - rest.y[law.tracked]
        # z is the model's distance from its target, so it ends at zero whatever the rounding.
        z = z - law.target @ (r - last_r)
        # An unshaped set point is no move of the model, so it does not wait for the dead time.
        goal = law.output_target @ r
        line = np.concatenate([line, model.C @ z + law.shaped * goal])
        e = rest.y - y + line[:p] + (not law.shaped) * goal
        nominal = rest.u + law.input_target @ r
        base = nominal + K.C @ x + K.D @ e
        u = np.clip(base + _steer(law, z, *_room(law, nominal, base)), law.low, law.high)
        taps = np.concatenate([u - base, z[n:]])
        moved = z[:n] + (model.M @ z[:n] + model.B @ taps)
        after = np.concatenate([x + (K.M @ x + K.B @ e), moved, taps[:-m], line[p:], r, u - rest.u])
    if np.isfinite(after).all() and np.isfinite(base).all():
        return after, u
    return state, np.clip(rest.u + last_u, law.low, law.high)


def _room(law: Law, nominal: Array, base: Array) -> Array:
    """Return how far a plan may move each input up, and down, from `base`."""
    expected = np.array([law.high - nominal, nominal - law.low])
    left = np.array([law.high - base, base - law.low])
    # Out of reach, no plan fits. The fastest makes up for a spent input with the others, where the
    # slowest would clip each alone, and could move coupled outputs the wrong way.
    if (np.maximum(expected, left) < 0).any():
        return np.full_like(left, np.inf)
    left = np.maximum(left, law.least_room)
    return np.clip(expected, left / ROOM_SLACK, left * ROOM_SLACK)


def _steer(law: Law, z: Array, up: Array, down: Array) -> Array:
    """Return the model's input under the fastest plan that fits in the room."""
    moves = law.plans @ z
    needs = np.maximum(moves / up, -moves / down).max(axis=(1, 2))
    fits = np.flatnonzero(needs <= 1)
    if not fits.size:
        return moves[-1, 0]
    j = fits[0]
    if j == 0:
        return moves[0, 0]
    # A blend with the next faster plan uses up the room.
    share = (1 - needs[j]) / (needs[j - 1] - needs[j])
    return moves[j, 0] + share * (moves[j - 1, 0] - moves[j, 0])

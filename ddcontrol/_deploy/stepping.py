"""One sample of the regulator. `c_regulator_code` has the same steps in C."""

from __future__ import annotations

from typing import Literal, NamedTuple

import numpy as np

from .._base.arrays import Array
from .regulation import Law, Rest

Status = Literal["ok", "limited", "holding", "fault"]

# A plan ignores feedback until that has changed an input's room by this factor. So noise does not
# reach the plan, and a lasting load does. From about 3 on, a loaded stage brakes too late.
ROOM_SLACK = 2.0


class State(NamedTuple):
    """Everything that changes in a regulator."""

    x: Array  # the controller's
    z: Array  # the model's, with its last inputs, measured from where the set point puts it
    line: Array  # the model's outputs, waiting out the dead time
    r: Array  # the last set points, less rest_y
    u: Array  # the last inputs
    rest_u: Array  # the inputs and outputs that the model's zero stands for
    rest_y: Array
    owed: Array  # what the rate limit has lately cut off the inputs
    missed: int  # bad samples in a row

    @classmethod
    def at_rest(cls, law: Law, rest: Rest) -> State:
        p, z = law.model.C.shape
        sizes = len(law.controller.M), z, law.model.lag * p, len(law.tracked)
        x, z, line, r = (np.zeros(size) for size in sizes)
        return cls(x, z, line, r, rest.u, rest.u, rest.y, np.zeros(law.model.m), 0)

    @classmethod
    def from_vector(cls, law: Law, rest: Rest, vector: Array) -> State:
        """Return the state at rest plus `vector`. Those of release 0.2.0 end after `u`."""
        start = cls.at_rest(law, rest)
        total = np.hstack(start)
        total[: len(vector)] += vector
        x, z, line, r, u, rest_u, rest_y, owed, missed = np.split(
            total, np.cumsum([np.size(part) for part in start[:-1]])
        )
        return cls(x, z, line, r, u, rest_u, rest_y, owed, missed[0])

    def vector(self, law: Law, rest: Rest) -> Array:
        """Return the difference from the state at rest."""
        return np.hstack(self) - np.hstack(State.at_rest(law, rest))


def advance(
    law: Law, state: State, r: Array, y: Array, applied: Array | None = None
) -> tuple[State, Status]:
    """Return the next state, whose `u` is the input to apply, and the status."""
    with np.errstate(all="ignore"):
        n, m = len(law.model.M), law.model.m
        base = state.u - state.z[n : n + m]  # the last input, without the plan's share
        if applied is not None:
            state = _corrected(law, state, applied)
        if np.isfinite(r).all() and np.isfinite(y).all():
            if state.missed > law.short_gap:
                state = _resumed(law, state, base, y)
            if found := _regulated(law, state, r, y):
                return found
        return _blind(law, state, base)


def _regulated(law: Law, state: State, r: Array, y: Array) -> tuple[State, Status] | None:
    """Close the loop. Return None if the numbers overflow."""
    K, x, p = law.controller, state.x, len(y)
    r = r - state.rest_y[law.tracked]
    # z is the model's distance from its target, so it ends at zero whatever the rounding.
    z = state.z - law.target @ (r - state.r)
    line = _outputs(law, z, state.line, r)
    e = state.rest_y - y + line[:p]
    if not law.shaped:  # the set point is no move of the model, so it does not wait for dead time
        e = e + law.output_target @ r
    nominal = state.rest_u + law.input_target @ r
    base = nominal + K.C @ x + K.D @ e
    move, slowed = _steer(law, z, state.owed, *_room(law, nominal, base))
    wanted = base + move
    u = _within(law, wanted, state.u)
    x, z = x + (K.M @ x + K.B @ e), _moved(law, z, u - base)
    if not np.isfinite(np.concatenate([x, z, line[-p:]])).all():
        return None
    owed = law.recall * (_clip(wanted, law.low, law.high) - u)
    status: Status = "limited" if slowed or (u != wanted).any() else "ok"
    return State(x, z, line[p:], r, u, state.rest_u, state.rest_y, owed, 0), status


def _blind(law: Law, state: State, base: Array) -> tuple[State, Status]:
    """Hold the inputs, or go to those for a fault. The controller waits, and the model runs on."""
    missed = state.missed + 1
    fallback = law.fallback if missed > law.patience else None
    u = _within(law, fallback.u if fallback else state.u, state.u)
    z, line = _moved(law, state.z, u - base), _outputs(law, state.z, state.line, state.r)
    if (law.predicts or missed <= law.short_gap) and np.isfinite(np.concatenate([z, line])).all():
        state = state._replace(z=z, line=line[len(law.outputs) :])
    state = state._replace(u=u, owed=np.zeros_like(u), missed=missed)
    return state, "fault" if fallback else "holding"


def _resumed(law: Law, state: State, base: Array, y: Array) -> State:
    """Take over after a long gap: shift the model onto `y`, so that the controller sees no jump."""
    if not law.predicts:
        return State.at_rest(law, Rest(state.u, y))._replace(missed=state.missed)
    predicted = _outputs(law, state.z, state.line, state.r)[: len(y)]
    rest_u = base - law.input_target @ state.r
    return state._replace(x=np.zeros_like(state.x), rest_u=rest_u, rest_y=y - predicted)


def _corrected(law: Law, state: State, applied: Array) -> State:
    """Redo the model's last step with the input that the plant got."""
    n, m = len(law.model.M), law.model.m
    applied = np.where(np.isfinite(applied), applied, state.u)
    extra, z = applied - state.u, state.z.copy()
    z[:n] += law.model.B[:, :m] @ extra
    z[n : n + m] += extra
    if not np.isfinite(z).all():
        return state
    # The rate limit counts from here, so this must not lead the inputs beyond a limit.
    u = _clip(applied, np.minimum(law.low, state.u), np.maximum(law.high, state.u))
    return state._replace(z=z, u=u)


def _within(law: Law, wanted: Array, last: Array) -> Array:
    """Apply the limits, and then the rate limit, which wins if a limit has moved past `last`."""
    u = _clip(wanted, law.low, law.high)
    return u if law.rate is None else _clip(u, last - law.stride, last + law.stride)


def _clip(values: Array, low: Array, high: Array) -> Array:
    return np.minimum(np.maximum(values, low), high)  # np.clip takes several times as long


def _outputs(law: Law, z: Array, line: Array, r: Array) -> Array:
    """Return the model's outputs from now until the end of the dead time."""
    return np.concatenate([line, law.model.C @ z + law.shaped * (law.output_target @ r)])


def _moved(law: Law, z: Array, v: Array) -> Array:
    """Return the model's state after a step with the input `v`."""
    model, n = law.model, len(law.model.M)
    taps = np.concatenate([v, z[n:]])
    return np.concatenate([z[:n] + (model.M @ z[:n] + model.B @ taps), taps[: -model.m]])


def _room(law: Law, nominal: Array, base: Array) -> Array:
    """Return how far a plan may move each input up, and down, from `base`."""
    expected = np.array([law.high - nominal, nominal - law.low])
    left = np.array([law.high - base, base - law.low])
    # Out of reach, no plan fits. The fastest makes up for a spent input with the others, where the
    # slowest would clip each alone, and could move coupled outputs the wrong way.
    if (np.maximum(expected, left) < 0).any():
        return np.full_like(left, np.inf)
    left = np.maximum(left, law.least_room)
    return _clip(expected, left / ROOM_SLACK, left * ROOM_SLACK)


def _steer(law: Law, z: Array, owed: Array, up: Array, down: Array) -> tuple[Array, bool]:
    """Return the model's input under the fastest plan that fits, and whether any plan is faster."""
    rates: Array | float = 0.0
    if law.changes is not None:
        # These plans go on from their last input, so there must be room for it. If they forgot at
        # once what the rate limit cut off, noise would use up the rate and leave them none.
        n, z = len(law.model.M), z.copy()
        last = z[n : n + len(owed)] = z[n : n + len(owed)] + owed
        up, down = np.maximum(up, last), np.maximum(down, -last)
        rates = abs(law.changes @ z) / law.stride
    moves = law.plans @ z
    needs = np.maximum(np.maximum(moves / up, -moves / down), rates).max(axis=(1, 2))
    fits = np.flatnonzero(needs <= 1)
    if not fits.size:
        return moves[-1, 0], True
    j = fits[0]
    if j == 0:
        return moves[0, 0], False
    # A blend with the next faster plan uses up the room.
    share = (1 - needs[j]) / (needs[j - 1] - needs[j])
    return moves[j, 0] + share * (moves[j - 1, 0] - moves[j, 0]), True

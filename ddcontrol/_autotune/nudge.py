"""The first contact: listen at rest, then move each input until the outputs answer."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._base.arrays import Array
from .._base.errors import DesignError, ExcitationError
from .rig import Rig, Stage

Base = Callable[[], Array]  # the inputs that keep the rig at rest, for one more sample

_LISTEN = 30  # samples at least, which give the noise to about 13 %
_FINEST = 1e-3  # of an output's room: the noise that is assumed of a perfect sensor
_CRAMPED = 8  # times the noise, the least room in which to work
_ROOMY, _SLOWEST = 90, 3  # times the noise: with less room a nudge is slower, by up to this factor
_FIRST = 5e-4  # of an input's range
_ANSWER, _CLEAR, _FAINT = 0.04, (5, 20), 1.5  # a share of the room, within these times the noise
_PATIENCE = 12  # doubling times, for which an input stays at its limit without an answer


class Answer(NamedTuple):
    """How far an input was moved, and what that did to the outputs."""

    size: float
    change: Array


def listen(rig: Rig, base: Base) -> Stage[None]:
    """Set the rig's `rest` and `noise`."""
    rig.begin("listening")
    for _ in range(count := max(_LISTEN, round(2 * rig.pace))):
        yield base()
    y = rig.record(rig.count - count)[2]
    rig.rest = y[:, -count // 2 :].mean(axis=1)
    rig.noise = np.maximum(y.std(axis=1, ddof=1), _FINEST * rig.room(rig.rest))
    if (cramped := rig.room(rig.rest) < _CRAMPED * rig.noise).any():
        j = int(cramped.argmax())
        raise DesignError(
            f"{rig.setup.output_names[j]!r} varies by {rig.noise[j]:.3g} rms at rest, which is too "
            "much for the room that output_limits leave. Let the rig settle, or widen them."
        )
    # Under much noise an answer shows late, and leaves less room for the input still on its way.
    rig.pace *= float(np.clip((_ROOMY * rig.noise / rig.room(rig.rest)).max(), 1, _SLOWEST))


def nudge(rig: Rig, base: Base, i: int) -> Stage[Answer]:
    """Move one input by a growing amount, the way that has room, until an output answers.

    The amount doubles in the rig's `pace`, so a dead time of that length doubles the answer.
    """
    rig.begin(f"nudging {rig.setup.input_names[i]}")
    (low, high), start = rig.setup.limits, rig.setup.start[i]
    for reach in sorted([high[i] - start, low[i] - start], key=abs, reverse=True):
        if reach and (answer := (yield from _ramp(rig, base, i, reach))):
            return answer
    raise ExcitationError(
        f"the outputs did not answer {rig.setup.input_names[i]!r}, up to its limits. Check the "
        "actuator and the sensor. If the plant is very slow, raise max_time."
    )


def _ramp(rig: Rig, base: Base, i: int, reach: float) -> Stage[Answer | None]:
    unit, pace, stride = np.eye(len(rig.u))[i], rig.pace, rig.setup.rate[i] * rig.setup.dt
    size, first = 0.0, _FIRST * np.ptp(rig.setup.limits, axis=0)[i]
    rest = fast = slow = rig.record(rig.count - min(round(pace), _LISTEN))[2].mean(axis=1)
    resolution, last, waited = np.full(len(rest), np.inf), rig.y, 0
    for k in itertools.count(1):
        if waited >= _PATIENCE * pace:
            break
        # It grows in steps: a right-half-plane zero could hide a smooth rise, and not its end.
        size = min(first * 2 ** min(k // (pace / 2) / 2, 20), abs(reach), size + stride)
        waited += size == abs(reach)
        rig.pulse = math.copysign(size, reach) * unit
        yield base() + rig.pulse
        # A coarse sensor rests on one reading, and shows its step only when it first moves.
        moved, last = abs(rig.y - last), rig.y
        resolution = np.where(moved > 0, np.minimum(resolution, moved), resolution)
        noise = np.maximum(rig.noise, np.where(np.isinf(resolution), 0, resolution / 2))
        fast, slow = fast + (last - fast) / 2, slow + (last - slow) / pace
        wanted = np.clip(_ANSWER * rig.room(rest), *np.outer(_CLEAR, noise))
        faint = waited > 2 * pace and (abs(slow - rest) > _FAINT * noise).any()
        if faint or (abs(fast - rest) > wanted).any():
            rig.noise = noise
            return Answer(math.copysign(size, reach), (slow if faint else fast) - rest)
    return None


def fade(rig: Rig, base: Base, answer: Answer) -> Stage[Answer]:
    """Wait at rest until a nudge's answer stops moving, and return it as it was at its peak."""
    first, span = rig.count, round(rig.pace)
    rest = rig.y - answer.change
    for _ in range(2 * _PATIENCE):
        for _ in range(span):
            yield base()
        means = rig.record(first)[2].reshape(len(rest), -1, span).mean(axis=2)
        if means.shape[1] > 3 and (np.ptp(means[:, -3:], axis=1) < 1.5 * rig.noise).all():
            break
    changes = np.column_stack([answer.change, means - rest[:, None]]) / rig.noise[:, None]
    peak = int(np.argmax(changes[:, 0] @ changes[:, :4]))
    return Answer(answer.size, changes[:, peak] * rig.noise)

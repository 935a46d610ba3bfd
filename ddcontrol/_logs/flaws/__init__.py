"""Flaws of a log's sensors: wraps are undone, spikes bridged, and plateaus left out.

Each module finds one kind by its shape. `predictor` then rules out that the inputs explain it.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..._base.arrays import Array
from ..._base.errors import DesignError
from ..log import Log
from ..samples import BLOCK
from .plateaus import find_plateaus, long_runs, spans
from .predictor import improves
from .spikes import bridged, find_glitches, find_spikes
from .wraps import find_wraps, unwrapped

__all__ = ["Mended", "mend"]

_SHORTEST = 50  # samples, in a stretch that is kept
_MOST_STRETCHES = 8  # of one log; each costs the fit an unknown initial state
_LISTED = 3  # places that a warning names


@dataclass
class Mended:
    """Logs without their flaws. `notes` name each flaw, and `losses` those that cost samples."""

    logs: list[Log] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    losses: list[str] = field(default_factory=list)


def mend(logs: Sequence[Log]) -> Mended:
    """Return copies of the flawed logs, and the others themselves; refuse if too little is left."""
    result = Mended()
    for index, data in enumerate(logs):
        if len(data.time) < _SHORTEST or not _suspect(data):
            result.logs.append(data)
        else:
            _mend(data, f" of log {index}" * (len(logs) > 1), result)
    return result


def _suspect(data: Log) -> bool:
    """Say whether anything has the shape of a flaw. A long log is read a block at a time."""
    for start in range(0, len(data.time) - _SHORTEST + 1, 4 * BLOCK):
        part = slice(start, start + 4 * BLOCK + _SHORTEST)
        for y in (row[part].astype(float) for row in data.outputs):
            if len(find_wraps(y)[0]) or len(find_spikes(y)) or len(long_runs(y)):
                return True
        if any(len(find_glitches(u[part].astype(float))) for u in data.inputs):
            return True
    return False


def _mend(data: Log, which: str, result: Mended) -> None:
    time, u, outputs = (x.astype(float) for x in (data.time, data.inputs, data.outputs))
    notes, losses, kept = list[str](), list[str](), np.ones(len(time), dtype=bool)
    for name, y in zip(data.output_names, outputs, strict=True):
        if not np.ptp(y):
            continue
        title = f"Output {name!r}{which}"
        notes += _unwrap(title, time, y, u) + _despike(title, time, y, u)
        for value, runs in find_plateaus(y, u):
            losses.append(_stuck(title, time, y, value, runs))
            for start, stop in runs:
                kept[start:stop] = False
    # A controller passes a sensor's spike on, and the plant does get that.
    if not notes and data.excitation is None:
        for i, name in enumerate(data.input_names):
            notes += _deglitch(f"Input {name!r}{which}", time, u, i, outputs)
    result.notes += notes + [f"{text} Those samples were left out." for text in losses]
    result.losses += losses
    if not notes and not losses:
        result.logs.append(data)
        return
    names: dict[str, Any] = {"input_names": data.input_names, "output_names": data.output_names}
    whole = Log(data.time, u, outputs, excitation=data.excitation, hold=data.hold, **names)
    stretches = spans(kept)
    stretches = stretches[np.sort(np.argsort(-np.diff(stretches)[:, 0])[:_MOST_STRETCHES])]
    parts = [whole.part(slice(a, b)) for a, b in stretches if b - a >= _SHORTEST]
    if not parts:
        cause = f"no {_SHORTEST} samples in a row{which} are sound."
        raise DesignError(" ".join([cause, *losses]))
    result.logs += parts


def _unwrap(title: str, time: Array, y: Array, u: Array) -> list[str]:
    wraps, period = find_wraps(y)
    if not len(wraps) or not improves((y, u), (np.unwrap(y, period=period), u), wraps[0]):
        return []
    y[:] = unwrapped(y, period)
    return [
        f"{title} wraps round: it jumps by {period:.6g} at {_places(time, wraps)}. It was "
        f"unwrapped, and then runs from {y.min():.6g} to {y.max():.6g}. Unwrap it in the same way "
        "before the controller gets it."
    ]


def _despike(title: str, time: Array, y: Array, u: Array) -> list[str]:
    spikes = find_spikes(y)
    if not len(spikes):
        return []
    mended = bridged(time, y, spikes)
    worst = spikes[abs(y - mended)[spikes].argmax()]
    if not improves((y, u), (mended, u), worst):
        return []
    words = _bridged(title, time, spikes, y[worst], mended[worst])
    y[:] = mended
    return [f"{words} Keep such readings from the controller too."]


def _deglitch(title: str, time: Array, u: Array, i: int, outputs: Array) -> list[str]:
    """Bridge an input's spikes if the outputs show that the plant never got them."""
    spikes, mended = find_glitches(u[i]), u.copy()
    if not len(spikes):
        return []
    mended[i] = bridged(time, u[i], spikes)
    worst = spikes[abs(u[i] - mended[i])[spikes].argmax()]
    if not any(np.ptp(y) and improves((y, u), (y, mended), worst) for y in outputs):
        return []
    words = _bridged(title, time, spikes, u[i, worst], mended[i, worst])
    u[i] = mended[i]
    return [f"{words} The outputs show that the plant did not get them."]


def _bridged(title: str, time: Array, spikes: Array, read: float, expected: float) -> str:
    return (
        f"{title} has {len(spikes)} spike(s), at {_places(time, spikes)}: it reads {read:.6g} "
        f"among readings near {expected:.4g}. They were replaced by interpolation."
    )


def _stuck(title: str, time: Array, y: Array, value: float, runs: Array) -> str:
    longest = runs[np.sort(np.argsort(runs[:, 0] - runs[:, 1])[:_LISTED])]
    where = ", ".join(
        f"samples {a} to {b - 1} (t = {time[a]:.6g} to {time[b - 1]:.6g})" for a, b in longest
    )
    more = f" and {len(runs) - _LISTED} more times" * (len(runs) > _LISTED)
    if value in (y.min(), y.max()):
        return (
            f"{title} is clipped: it stays at {value:.6g}, its "
            f"{'highest' if value == y.max() else 'lowest'} reading, in {where}{more}. Keep the "
            "plant within the sensor's range, and clear of any stop or dead zone."
        )
    return (
        f"{title} is frozen: it is stuck at {value:.6g} in {where}. Check the sensor. If that is "
        "sound, friction or backlash held the plant: drive it about 3 times as hard."
    )


def _places(time: Array, samples: Array) -> str:
    listed = ", ".join(f"{k} (t = {time[k]:.6g})" for k in samples[:_LISTED])
    more = f" and {len(samples) - _LISTED} more" * (len(samples) > _LISTED)
    return f"sample{'s' * (len(samples) > 1)} {listed}{more}"

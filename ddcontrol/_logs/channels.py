"""Signals that are constant or repeat others, and so say nothing of their own."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._base.arrays import Array, triangular
from .._base.errors import ExcitationError
from ..dataset import DataSet

_SAMPLES = 4096  # read first; independence on a part of a log settles it for the whole


@dataclass(frozen=True)
class Channels:
    """The logs with independent inputs only, and what was set aside."""

    logs: list[DataSet]
    spread: Array  # from the kept inputs to all of them
    idle_outputs: list[int]
    doubts: list[str]


def screen(logs: Sequence[DataSet], offset: bool) -> Channels:
    """Drop the inputs that never moved on their own, and find the outputs that did not."""
    first = logs[0]
    inputs, spread = _independent([data.inputs for data in logs], offset)
    outputs, mix = _independent([data.outputs for data in logs], offset)
    if not inputs or not outputs:
        names = first.output_names if inputs else first.input_names
        raise ExcitationError(
            f"the log has no excitation: {', '.join(map(repr, names))} never change(s). Check the "
            "columns, and drive every input with a random binary signal."
        )
    doubts = [
        f"Input {name!r} only moves with the others in the log, so the controller moves it with "
        "them too. To use it freely, excite it on its own."
        if spread[i].any()
        else f"Input {name!r} is constant in the log, so the controller leaves it at rest. To use "
        "it, excite it."
        for i, name in enumerate(first.input_names)
        if i not in inputs
    ]
    idle = [j for j in range(first.noutputs) if j not in outputs]
    doubts += [
        f"Output {first.output_names[j]!r} "
        f"{'repeats the others' if mix[j].any() else 'is constant'}"
        " in the log, so it can only have order 0, and the controller ignores it. That assumes it "
        "has no mode of its own which the log never moved."
        for j in idle
    ]
    if len(inputs) < first.ninputs:
        logs = [
            DataSet(
                data.time,
                data.inputs[inputs],
                data.outputs,
                excitation=data.excitation,
                hold=data.hold,
                input_names=[first.input_names[i] for i in inputs],
                output_names=first.output_names,
            )
            for data in logs
        ]
    return Channels(list(logs), spread, idle, doubts)


def _independent(signals: Sequence[Array], offset: bool) -> tuple[list[int], Array]:
    """Return the first rows that span the others, and the matrix that gives all from those."""
    count = len(signals[0])
    for length in _SAMPLES, max(x.shape[1] for x in signals):
        R = np.zeros((count, count))
        for x in signals:
            for start in range(0, min(length, x.shape[1]), _SAMPLES):
                block = x[:, start : start + _SAMPLES].astype(float) - offset * x[:, :1].astype(
                    float
                )
                R = triangular(np.vstack([R, block.T]))
        size, kept = np.linalg.norm(R, axis=0), list[int]()
        for j in range(count):
            if abs(triangular(R[:, [*kept, j]])[-1, -1]) > 1e-12 * size[j]:
                kept.append(j)
        if len(kept) == count:
            return kept, np.eye(count)
    mix = (np.linalg.lstsq(R[:, kept] / size[kept], R, rcond=None)[0] / size[kept, None]).T
    mix[kept] = np.eye(len(kept))
    return kept, mix

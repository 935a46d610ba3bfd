"""The logs of a fit, less the signals that are constant or repeat others, and their facts."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from .._base.arrays import Array, triangular
from .._base.errors import ExcitationError
from .flaws import Mended
from .log import Log, coarsest_step

_SAMPLES = 4096  # read first; independence on a part of a log settles it for the whole


@dataclass(frozen=True, eq=False)
class LogFacts:
    """What the later stages know of the logs. Its inputs are those that were not set aside."""

    step: float  # the coarsest
    duration: float  # the longest
    offset: bool  # whether each log has an unknown operating point
    input_names: tuple[str, ...]
    output_names: tuple[str, ...]
    input_size: Array  # root mean squares
    output_size: Array
    input_map: Array  # from these inputs to all of the log's


@dataclass(frozen=True, eq=False)
class Experiment:
    """The logs of one plant with independent inputs only, and what was set aside."""

    logs: list[Log]
    offset: bool
    input_map: Array
    idle_outputs: Sequence[int] = ()  # that are constant, or repeat others
    warnings: Sequence[str] = ()
    mended: Mended = field(default_factory=Mended)  # the logs with all their inputs
    origins: Sequence[int] = ()  # which of the user's logs each is from

    @property
    def count(self) -> int:
        """How many logs the user gave. Mending may have cut each into several."""
        return max(self.origins, default=0) + 1

    def part(self, logs: Sequence[int]) -> Experiment:
        """Return the experiment of these of the user's logs."""
        if len(logs) == self.count:
            return self
        kept = [k for k, origin in enumerate(self.origins) if origin in logs]
        mended = replace(self.mended, logs=[self.mended.logs[k] for k in kept])
        origins = [logs.index(self.origins[k]) for k in kept]
        return replace(self, logs=[self.logs[k] for k in kept], mended=mended, origins=origins)

    def facts(self, input_size: Array, output_size: Array) -> LogFacts:
        """Return the facts, given the signals' sizes, which take a pass over the logs."""
        step, duration = coarsest_step(self.logs), max(data.duration for data in self.logs)
        names = self.logs[0].input_names, self.logs[0].output_names
        return LogFacts(
            step, duration, self.offset, *names, input_size, output_size, self.input_map
        )


def screen(mended: Mended, offset: bool) -> Experiment:
    """Drop the inputs that never moved on their own, and find the outputs that did not."""
    logs, first = mended.logs, mended.logs[0]
    # A held input's last sample comes too late to act.
    acting = [data.inputs[:, :-1] if data.hold == "zoh" else data.inputs for data in logs]
    inputs, input_map = _independent(acting, offset)
    outputs, mix = _independent([data.outputs for data in logs], offset)
    if not inputs or not outputs:
        names = first.output_names if inputs else first.input_names
        raise ExcitationError(
            f"the log has no excitation: {', '.join(map(repr, names))} never change(s). Check the "
            "columns, and drive every input with a random binary signal"
            f"{', hard enough to overcome any friction' * bool(inputs)}."
        )
    warnings = [
        f"Input {name!r} only moves with the others in the log, so the controller moves it with "
        "them too. To use it freely, excite it on its own."
        if input_map[i].any()
        else f"Input {name!r} is constant in the log, so the controller leaves it at rest. To use "
        "it, excite it."
        for i, name in enumerate(first.input_names)
        if i not in inputs
    ]
    idle = [j for j in range(first.noutputs) if j not in outputs]
    warnings += [
        f"Output {first.output_names[j]!r} "
        f"{'repeats the others' if mix[j].any() else 'is constant'}"
        " in the log, so it can only have order 0, and the controller ignores it. That assumes it "
        "has no mode of its own which the log never moved."
        for j in idle
    ]
    if len(inputs) < first.ninputs:
        logs = [
            Log(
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
    return Experiment(list(logs), offset, input_map, idle, [*mended.notes, *warnings], mended)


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

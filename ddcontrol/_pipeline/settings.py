"""What the user asked for: checked before any long work, with the defaults resolved."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from .._analysis.requirements import Requirements
from .._base.arrays import sized
from .._base.display import list_poles
from .._base.errors import SpecError
from .._design.lmi import require_solver
from .._estimates.search import Orders
from .._logs.delays import Delays, as_delay, given_delays
from .._logs.experiment import Experiment, screen
from .._logs.flaws import Mended, mend
from .._logs.log import Log
from .._models.filter import Filter, as_orders, require_filter
from .._sets.noise import EstimatedNoise, Noise, allows_offset
from .limits import require_within_limits


@dataclass(frozen=True)
class Settings:
    """The orders, the filter and the delays are None where they are to be chosen from the log."""

    orders: Orders | None
    filter: Filter | None
    noise: Noise
    spec: Requirements
    solver: str
    delays: Delays | None = None
    stable: bool = False  # whether the user knows that no pole is unstable


def check(
    logs: Sequence[Log],
    order: int | Sequence[int] | None,
    *,
    filter: Filter | None = None,
    noise: Noise | None = None,
    offset: bool | None = None,
    delay: ArrayLike | None = None,
    spec: Requirements | None = None,
    solver: str = "auto",
    stable: bool = False,
    screened: bool = True,
) -> tuple[Experiment, Settings]:
    """Check the arguments of `DataDrivenStabilizer` against the logs, and screen those.

    Unless they are `screened`, the logs keep their idle signals, and may have any size.
    """
    noise = EstimatedNoise() if noise is None else noise
    spec = Requirements() if spec is None else spec
    offset = allows_offset(noise, offset)
    if not isinstance(spec, Requirements) or not isinstance(solver, str):
        raise TypeError(f"spec must be a Spec, and solver a name; found {spec!r}, {solver!r}")
    if not isinstance(stable, bool | np.bool_):
        raise TypeError(f"stable must be True or False; found {stable!r}")
    if (solver := solver.lower()) not in ("auto", "riccati"):
        require_solver(solver)
    if screened:
        require_within_limits(logs[0], spec)
    m, p, orders = logs[0].ninputs, logs[0].noutputs, None
    if filter is not None:
        require_filter(filter)
        orders = filter.structure(order, m, p).orders
        _require_filter_meets(filter, spec)
    elif order is not None:
        orders = as_orders(order, m, p)
    pairs = None if delay is None else as_delay(delay, logs)
    if (shape := np.asarray(spec.max_input_noise).shape) not in [(), (m,)]:
        raise SpecError(
            f"max_input_noise must be a number or have shape {(m,)}, one for each input; found "
            f"shape {shape}"
        )
    # With a filter and a bound given, the bound is on the logs as they are.
    mended = Mended(list(logs)) if filter and not isinstance(noise, EstimatedNoise) else mend(logs)
    idle = [j for j, nu in enumerate(orders or ()) if not nu]
    whole = Experiment(mended.logs, offset, np.eye(m), idle, mended.notes, mended)
    experiment = screen(mended, offset) if screened else whole
    cut = len(mended.logs) > len(logs)
    counts = [len(mend([data]).logs) if cut and logs[1:] else 1 for data in logs]
    origins = np.repeat(range(len(logs)), counts).tolist()
    experiment = replace(experiment, origins=origins)
    spec.tracked(logs[0].output_names, experiment.logs[0].ninputs)
    if spec.has_cost and experiment.logs[0].ninputs < m:
        R = sized("input_weight", 1.0 if spec.input_weight is None else spec.input_weight, m)
        spec = replace(spec, input_weight=experiment.input_map.T @ R @ experiment.input_map)
    # A proof keeps the order that it was told: an idle output may hide an unstable mode.
    if orders and isinstance(noise, EstimatedNoise):
        used = tuple(nu * (j not in experiment.idle_outputs) for j, nu in enumerate(orders))
        orders = used if max(used) == max(orders) else orders
    delays = None if pairs is None else given_delays(pairs, experiment.input_map, logs)
    return experiment, Settings(orders, filter, noise, spec, solver, delays, bool(stable))


def _require_filter_meets(filter: Filter, spec: Requirements) -> None:
    if missed := spec.violations(filter.ladder.poles):
        parts = [
            f"{name}={getattr(spec, name):g} (they reach {value:.4g})"
            for name, value in missed.items()
        ]
        raise SpecError(
            f"the filter's poles, {list_poles(filter.ladder.poles)}, are poles of the loop, and "
            f"they miss {' and '.join(parts)}. Move them, or leave the filter out."
        )

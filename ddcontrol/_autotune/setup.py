"""What the user says of the rig, checked before anything moves."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._analysis.controller import Controller, sampled
from .._analysis.foreign import Derivative, as_controller
from .._base.arrays import Array, number, real_array
from .._logs.coverage import Range
from .._logs.samples import as_names
from .._models.filter import as_orders
from ..spec import Spec

_FEWEST = 300  # samples, in which a rig can be heard, nudged and probed at all


@dataclass(frozen=True, eq=False)
class Setup:
    """The arguments of `Autotuner`, as arrays. Those of the outputs may still be single numbers.

    `with_outputs` gives them their shape, once the first reading has shown how many there are.
    """

    dt: float
    max_time: float
    start: Array
    limits: Range
    rate: Array
    safe: Array
    output_limits: Range
    set_points: Range | None
    controller: Any
    spec: Spec
    input_names: tuple[str, ...]
    output_names: Any
    known: dict[str, Any]  # further arguments of the fit

    @classmethod
    def checked(cls, dt: float, start: Any, limits: Any, **given: Any) -> Setup:
        """Return the setup, or say what is wrong with an argument."""
        dt = number("dt", dt, positive=True)
        max_time = number("max_time", given["max_time"], positive=True)
        if max_time < _FEWEST * dt:
            raise ValueError(
                f"max_time must allow {_FEWEST} samples at least, so be {_FEWEST * dt:g} or more; "
                f"found {max_time:g}"
            )
        start, limits = _vector("start", real_array("start", start)), _pair("limits", limits)
        m = max(len(start), len(limits.low))
        names = as_names("input_names", given["input_names"], "u", m)
        start, limits = _sized("start", start, m), Range(*(_sized("limits", x, m) for x in limits))
        if not np.isfinite(limits).all():
            raise ValueError("limits must be finite: the first nudge is a share of their range")
        safe = start if given["safe"] is None else real_array("safe", given["safe"])
        safe = _sized("safe", _vector("safe", safe), m)
        _require_within("start", start, "limits", limits, names)
        _require_within("safe", safe, "limits", limits, names)
        rate = np.inf if given["rate_limit"] is None else given["rate_limit"]
        rate = _sized("rate_limit", _vector("rate_limit", rate), m)
        if not (rate > 0).all():
            raise ValueError(f"rate_limit must be above 0; found {given['rate_limit']!r}")
        spec = Spec() if given["spec"] is None else given["spec"]
        if not isinstance(spec, Spec):
            raise TypeError(f"spec must be a Spec; found {spec!r}")
        if np.asarray(spec.max_input_noise).shape not in [(), (m,)]:
            raise ValueError(f"max_input_noise must be a number or have shape {(m,)}")
        points = given["set_points"]
        points = None if points is None else _pair("set_points", points, strict=False)
        outputs, law = _pair("output_limits", given["output_limits"]), given["controller"]
        if np.isinf(outputs).all(axis=0).any():
            raise ValueError("output_limits must give each output at least one finite limit")
        known = dt, max_time, start, limits, rate, safe, outputs, points, law, spec, names
        setup = cls(*known, given["output_names"], given["known"])
        # Whatever can be checked without a reading is checked now.
        stated = [len(outputs.low), getattr(law, "ninputs", 1), np.size(setup.output_names)]
        if max(stated) > 1 or not spec.track:
            setup.with_outputs(max(*stated, len(points.low) if points else 1))
        elif points:
            for ends in points:
                _require_within(
                    "set_points", ends, "output_limits", outputs, ["y"] * len(ends), True
                )
        return setup

    def with_outputs(self, p: int) -> Setup:
        """Return the setup for this many outputs, with the controller sampled."""
        m, names = len(self.start), as_names("output_names", self.output_names, "y", p)
        limits = Range(*(_sized("output_limits", x, p) for x in self.output_limits))
        spec = self.spec if self.spec.track else replace(self.spec, track=range(p))
        tracked, points = list(spec.tracked(names, m)), self.set_points
        if points:
            points = Range(*(_sized("set_points", x, len(tracked)) for x in points))
            own = Range(limits.low[tracked], limits.high[tracked])
            for ends in points:
                _require_within(
                    "set_points", ends, "output_limits", own, [names[j] for j in tracked], True
                )
        if self.known["order"] is not None:
            as_orders(self.known["order"], m, p)
        law = (
            None if self.controller is None else self._sampled(as_controller(self.controller, m, p))
        )
        return replace(
            self,
            spec=spec,
            controller=law,
            output_limits=limits,
            set_points=points,
            output_names=names,
        )

    @property
    def tracked(self) -> list[int]:
        return list(self.spec.tracked(self.output_names, len(self.start)))

    def require_inside(self, y: Array) -> None:
        """Refuse a first reading that is not within the outputs' limits."""
        _require_within(
            "the first reading", y, "output_limits", self.output_limits, self.output_names, True
        )

    def _sampled(self, law: Controller) -> Controller:
        if isinstance(law, Derivative):
            raise ValueError("controller has a derivative with no filter, which cannot be sampled")
        if law.dt and not np.isclose(law.dt, self.dt, rtol=1e-9, atol=0):
            raise ValueError(f"controller has the step {law.dt:g}, and the rig {self.dt:g}")
        return law if law.dt else sampled(law, self.dt)


def reading(y: Any, count: int | None = None) -> Array:
    """Return a reading as a vector, with NaN for what was lost."""
    try:
        array = np.array(np.full(count or 1, np.nan) if y is None else y, dtype=float)
    except (TypeError, ValueError):
        raise ValueError(f"a reading must be real numbers; found {y!r}") from None
    if array.squeeze().ndim > 1 or array.size != (count or array.size or 1):
        raise ValueError(f"a reading must have shape ({count or 'p'},); found {array.shape}")
    return array.ravel()


def _vector(name: str, value: Any) -> Array:
    try:
        array = np.array(value, dtype=float)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be real numbers; found {value!r}") from None
    if array.ndim > 1 or not array.size or np.isnan(array).any():
        raise ValueError(f"{name} must be a number, or one for each signal; found {value!r}")
    return np.atleast_1d(array)


def _sized(name: str, value: Array, count: int) -> Array:
    if len(value) not in (1, count):
        raise ValueError(f"{name} must be a number or have shape {(count,)}; found {value.shape}")
    return np.broadcast_to(value, count).copy()


def _pair(name: str, value: Any, strict: bool = True) -> Range:
    try:
        low, high = value
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be a pair (low, high); found {value!r}") from None
    low = _vector(name, -np.inf if low is None else low)
    high = _vector(name, np.inf if high is None else high)
    low, high = (_sized(name, x, max(len(low), len(high))) for x in (low, high))
    if (low >= high if strict else low > high).any():
        raise ValueError(f"{name} must be (low, high) with low below high; found {value!r}")
    return Range(low, high)


def _require_within(
    name: str, values: Array, title: str, limits: Range, names: Sequence[str], strict: bool = False
) -> None:
    for signal, x, low, high in np.broadcast(names, values, *limits):
        if not (low < x < high if strict else low <= x <= high):
            raise ValueError(
                f"{name} must be inside {title}; found {x:g} for {str(signal)!r}, whose limits are "
                f"{low:g} and {high:g}"
            )

"""What the user says of the actuators, checked."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._base.arrays import Array


class Fallback(NamedTuple):
    """The inputs to go to, once samples have been bad for the time `after`."""

    u: Array
    after: float


class Actuator(NamedTuple):
    """The limits of each input, its largest change per unit of time, and what to do in a fault."""

    low: Array
    high: Array
    rate: Array
    fallback: Fallback | None

    @classmethod
    def checked(
        cls, inputs: Sequence[str], limits: Any, rate_limit: Any = None, on_fault: Any = None
    ) -> Actuator:
        """Return the arguments of `deploy` as arrays, or say what is wrong with them."""
        low, high = checked_limits(limits, inputs)
        rate = _each("rate_limit", np.inf if rate_limit is None else rate_limit, len(inputs))
        for name, value in zip(inputs, rate, strict=True):
            if not value > 0:
                raise ValueError(
                    f"rate_limit must be positive, or inf for no limit; found {value:g} for the "
                    f"input {name!r}"
                )
        fallback = None if on_fault is None else _checked_fallback(on_fault, inputs, low, high)
        return cls(low, high, rate, fallback)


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
    low = _each("low in limits", -np.inf if low is None else low, m)
    high = _each("high in limits", np.inf if high is None else high, m)
    for name, a, b in zip(inputs, low, high, strict=True):
        if np.isnan([a, b]).any():
            raise ValueError(f"limits hold NaN for the input {name!r}; use inf for no limit")
        if a >= b:
            raise ValueError(
                f"limits must be (low, high) with low below high; found ({a:g}, {b:g}) for the "
                f"input {name!r}"
            )
    return low, high


def _checked_fallback(on_fault: Any, inputs: Sequence[str], low: Array, high: Array) -> Fallback:
    m = len(inputs)
    try:
        u, after = on_fault
    except (TypeError, ValueError):
        raise ValueError(
            f"on_fault must be a pair (u, after), with u a number or of shape ({m},) and after a "
            f"time; found {on_fault!r}"
        ) from None
    u, after = _each("u in on_fault", u, m), float(signal("after in on_fault", after, 1)[0])
    if not 0 <= after < np.inf:
        raise ValueError(f"after in on_fault must be finite and not negative; found {after:g}")
    for name, value, a, b in zip(inputs, u, low, high, strict=True):
        if not (np.isfinite(value) and a <= value <= b):
            raise ValueError(
                f"u in on_fault must be finite and within the limits; found {value:g} for the "
                f"input {name!r}, whose limits are ({a:g}, {b:g})"
            )
    return Fallback(u, after)


def _each(name: str, value: Any, count: int) -> Array:
    """Return one value for each input, from that many or from a single number."""
    single = np.isscalar(value) or getattr(value, "shape", None) == ()
    return signal(name, np.full(count, value) if single else value, count)

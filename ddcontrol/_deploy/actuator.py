"""What the user says of the actuators, checked."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

from .._base.arrays import Array
from .regulation import checked_limits


class Actuator(NamedTuple):
    """The limits of each input."""

    low: Array
    high: Array

    @classmethod
    def checked(
        cls, inputs: Sequence[str], limits: Any, rate_limit: Any = None, on_fault: Any = None
    ) -> Actuator:
        """Return the arguments of `deploy` as arrays, or say what is wrong with them."""
        if rate_limit is not None or on_fault is not None:
            raise ValueError("rate_limit and on_fault are not supported yet")
        return cls(*checked_limits(limits, inputs))

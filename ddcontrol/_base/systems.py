"""Making and checking python-control systems."""

from __future__ import annotations

from functools import partial
from typing import Any

import control as ct
import numpy as np

from .arrays import Array, real_array


def state_space(*arguments: Any, **names: Any) -> ct.StateSpace:
    """Return ``control.ss(...)`` in a form that pickles, which its own lambdas do not.

    It is continuous unless `dt` is given, and keeps its states, whatever python-control's defaults.
    """
    sys = ct.ss(*arguments, **{"dt": 0, "remove_useless_states": False, **names})
    sys.updfcn, sys.outfcn = partial(_linear, sys, "A", "B"), partial(_linear, sys, "C", "D")
    return sys


def _linear(
    sys: ct.StateSpace, of_x: str, of_u: str, t: float, x: Array, u: Array, _: Any
) -> Array:
    return getattr(sys, of_x) @ np.atleast_1d(x) + getattr(sys, of_u) @ np.atleast_1d(u)


def continuous_system(sys: object, name: str) -> ct.StateSpace:
    """Return `sys` as a finite, continuous-time StateSpace, or say what is wrong with it."""
    if not isinstance(sys, ct.StateSpace | ct.TransferFunction):
        raise TypeError(
            f"{name} must be a StateSpace or a TransferFunction; found {type(sys).__name__}"
        )
    if sys.isdtime(strict=True):
        raise ValueError(f"{name} must be continuous-time; found a discrete-time one, dt={sys.dt}")
    try:
        result = state_space(sys)
    except ValueError as error:
        raise ValueError(f"{name} is not proper, let alone strictly proper: {error}") from None
    for letter in "ABCD":
        real_array(f"{letter} of {name}", getattr(result, letter))
    return result

"""The gain of a linear system over a finite horizon."""

from __future__ import annotations

import control as ct

from ._base.arrays import number
from ._base.gains import horizon_gain
from ._base.systems import continuous_system


def finite_horizon_gain(sys: ct.StateSpace | ct.TransferFunction, T: float) -> float:
    """Return the L2[0, T] gain of a system that starts at rest, rounded up by about 1e-9.

    It is the least γ for which the Riccati differential equation

        −Ẇ = AᵀW + WA + CᵀC + (WB + CᵀD)(γ²I − DᵀD)⁻¹(WB + CᵀD)ᵀ,   W(T) = 0

    has a solution on all of [0, T]. For a stable system it rises to the H∞ norm as T grows.

    Parameters
    ----------
    sys : control.StateSpace or control.TransferFunction
        Continuous-time, stable or not.
    T : float

    Examples
    --------
    >>> import control as ct, ddcontrol as dd
    >>> round(dd.finite_horizon_gain(ct.tf(1, [1, 2]), 1), 5)
    0.32899
    """
    sys, T = continuous_system(sys, "sys"), number("T", T, positive=True)
    return horizon_gain(sys.A, sys.B, sys.C, sys.D, T)

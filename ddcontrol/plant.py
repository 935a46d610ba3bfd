"""A known plant, for simulated experiments and for comparison with a fit."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import control as ct
import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import matrix_balance

from ._base.arrays import Array, real_array
from ._base.display import Summarized, list_poles
from ._base.systems import continuous_system, state_space
from ._logs.delays import delay_pairs
from ._models.delayed_simulation import by_channel, closed_loop, open_loop
from ._models.pade import behind_delays
from ._models.simulation import simulate
from .dataset import DataSet
from .errors import DataError

_PHASE = 10 * np.pi  # of a delay, in radians: no loop that works has any gain left by then


class IOPlant(Summarized):
    """A continuous-time, strictly proper plant D(d/dt)(y − v) = N(d/dt) u + N_w(d/dt) w.

    Parameters
    ----------
    sys : control.StateSpace or control.TransferFunction
        From the m inputs to the p outputs. Process noise w has one entry per output and is added
        to that output's differential equation; `from_coefficients` allows any other way.
    delay : float, (m,) or (p, m) array_like, optional
        Dead time: for all pairs, for each input, or for each pair.

    Attributes
    ----------
    sys : control.StateSpace
        Without the dead time.
    delay : (p, m) ndarray
    E : (n p, q) ndarray
        The coefficients of N_w, stacked from the lowest power up.
    order : tuple of int
        The observability index of each output. The largest is n.

    Examples
    --------
    >>> import control as ct, ddcontrol as dd
    >>> dd.IOPlant(ct.tf([1], [1, 0, -4])).order
    (2,)
    """

    def __init__(self, sys: ct.StateSpace | ct.TransferFunction, delay: ArrayLike = 0) -> None:
        self.sys = continuous_system(sys, "the plant")
        if np.any(self.sys.D):
            raise ValueError(
                "the plant must be strictly proper, but it feeds its input straight through "
                "(D ≠ 0). Subtract D u from the outputs, or include the sensor's lag."
            )
        A, C = self.sys.A, self.sys.C
        self.delay = delay_pairs(delay, len(C), self.sys.ninputs)
        self.order = _observability_indices(A, C)
        if not any(self.order):
            raise ValueError("the plant has no state that shows in its outputs")
        self.E = np.eye(max(self.order) * len(C), len(C))
        keys = [(j, k) for j, nu in enumerate(self.order) for k in range(nu)]
        rows = np.array([C[j] @ np.linalg.matrix_power(A, k) for j, k in keys])
        highest = np.array(
            [[key == (j, nu - 1) for j, nu in enumerate(self.order)] for key in keys]
        )
        size = np.linalg.norm(rows, axis=1, keepdims=True)
        self._noise_input = np.linalg.lstsq(rows / size, highest / size, rcond=None)[0]

    @classmethod
    def from_coefficients(
        cls, A: Sequence[ArrayLike], B: Sequence[ArrayLike], E: Sequence[ArrayLike] | None = None
    ) -> IOPlant:
        """Build the paper's realization of y⁽ⁿ⁾ + Σ Aₖ y⁽ᵏ⁾ = Σ Bₖ u⁽ᵏ⁾ + Σ Eₖ w⁽ᵏ⁾.

        Parameters
        ----------
        A : n arrays of shape (p, p)
        B : n arrays of shape (p, m)
        E : n arrays of shape (p, q), optional
            By default E₀ = I and the others are zero. Numbers will do for 1 × 1 arrays.

        Examples
        --------
        >>> import ddcontrol as dd
        >>> dd.IOPlant.from_coefficients([-1], [1]).sys.poles().real
        array([1.])
        """
        n, p, _ = _coefficients("A", A).shape
        last_column = _coefficients("A", A, (n, p, p)).reshape(n * p, p)
        drift = np.eye(n * p, k=-p)
        drift[:, -p:] = -last_column
        drive = _coefficients("B", B, (n, p)).reshape(n * p, -1)
        plant = cls(state_space(drift, drive, np.eye(n * p)[-p:], 0))
        plant.order = (n,) * p
        plant.E = (
            np.eye(n * p, p) if E is None else _coefficients("E", E, (n, p)).reshape(n * p, -1)
        )
        plant._noise_input = plant.E
        return plant

    def feedback(self, other: Any = 1, sign: int = -1, **names: Any) -> ct.StateSpace:
        """Close the loop around the plant, so that ``control.feedback`` accepts an `IOPlant`.

        Dead time becomes a Padé approximation, good for five turns of the longest delay's phase.

        Examples
        --------
        >>> import control as ct, ddcontrol as dd
        >>> ct.feedback(dd.IOPlant(ct.tf(1, [1, -1])), 3).poles().real
        array([-2.])
        """
        sys = self.sys
        if longest := self.delay.max():
            matrices = behind_delays(*by_channel(sys, self.delay)[:3], _PHASE / longest)
            sys = state_space(*matrices, inputs=sys.input_labels, outputs=sys.output_labels)
        return ct.feedback(sys, other, sign, **names)

    def simulate(
        self,
        t: ArrayLike,
        u: ArrayLike,
        *,
        w: ArrayLike | None = None,
        v: ArrayLike | None = None,
        x0: ArrayLike | None = None,
        hold: str = "linear",
        controller: ct.StateSpace | ct.TransferFunction | None = None,
    ) -> DataSet:
        """Run an experiment, exactly, and return its log.

        With dead time, the inputs were zero before it. A closed loop then needs even steps, and
        its controller only sees the samples.

        Parameters
        ----------
        t : (N,) array_like
            Evenly spaced or not.
        u : (m, N) array_like
        w : (q, N) array_like, optional
            Process noise, linear between samples.
        v : (p, N) array_like, optional
            Measurement noise, linear between samples.
        x0 : array_like, optional
            The initial state of `sys`.
        hold : {"linear", "zoh"}
            How the input moves between samples.
        controller : control.StateSpace or control.TransferFunction, optional
            Closes the loop with negative feedback. `u` is then added to the plant's input and is
            logged as the excitation. With ``hold="zoh"`` the controller's output is held too.
            A discrete-time controller needs that hold, and `t` at its step.

        Examples
        --------
        >>> import control as ct, numpy as np, ddcontrol as dd
        >>> t = np.linspace(0, 1, 11)
        >>> data = dd.IOPlant(ct.tf(1, [1, 0])).simulate(t, 2 * t)
        >>> round(float(data.outputs[0, -1]), 9)
        1.0
        """
        sys = self.sys
        log = DataSet(t, u, u, hold=hold)

        def signal(name: str, value: ArrayLike | None, count: int) -> Array:
            shape = (count, len(log.time))
            array = np.zeros(shape) if value is None else np.atleast_2d(real_array(name, value))
            if array.shape != shape:
                raise DataError(f"{name} must have shape {shape}; found {array.shape}")
            return array

        r = signal("u", u, sys.ninputs)
        noise = signal("w", w, self.E.shape[1]), signal("v", v, sys.noutputs)
        state = np.zeros(sys.nstates) if x0 is None else real_array("x0", x0).ravel()
        if len(state) != sys.nstates:
            raise ValueError(f"x0 must have shape ({sys.nstates},); found {len(state)} entries")
        E, delay = self._noise_input, self.delay
        if not delay.any():
            inputs, outputs = simulate(sys, E, controller, log, r, *noise, state)
        elif controller is None:
            inputs, outputs = r, open_loop(sys, delay, E, log, *noise, state)
        else:
            inputs, outputs = closed_loop(sys, delay, E, controller, log, *noise, state)
        return DataSet(
            log.time,
            inputs,
            outputs,
            excitation=None if controller is None else r,
            hold=hold,
            input_names=sys.input_labels,
            output_names=sys.output_labels,
        )

    def _summary(self) -> list[tuple[str, str]]:
        return [
            ("inputs", ", ".join(self.sys.input_labels)),
            ("outputs", ", ".join(self.sys.output_labels)),
            ("order", str(self.order)),
            ("poles", list_poles(self.sys.poles())),
            *[("delay", str(self.delay.tolist()))] * bool(self.delay.any()),
        ]


def as_plant(plant: IOPlant | ct.StateSpace | ct.TransferFunction) -> IOPlant:
    """Wrap a python-control system, and pass an `IOPlant` through."""
    return plant if isinstance(plant, IOPlant) else IOPlant(plant)


def _coefficients(name: str, value: Sequence[ArrayLike], shape: tuple[int, ...] = ()) -> Array:
    array = real_array(name, [np.atleast_2d(block) for block in value])
    if array.ndim != 3 or array.shape[: len(shape)] != shape:
        wanted = f"{shape[0]} arrays with {shape[1]} rows" if shape else "matrices"
        square = ", square" if len(shape) == 3 else ""
        raise ValueError(f"{name} must be a list of {wanted}{square}; found shape {array.shape}")
    return array


def _observability_indices(A: Array, C: Array) -> tuple[int, ...]:
    """Count the derivatives of each output that add a direction, taking the outputs in turn."""
    orders = [0] * len(C)
    if not len(A):
        return tuple(orders)
    A, scale = matrix_balance(A, permute=False)
    size = np.linalg.norm(A, 2) or 1.0
    basis = np.zeros((0, len(A)))
    waiting = [(j, row / np.linalg.norm(row)) for j, row in enumerate(C @ scale) if row.any()]
    for j, row in waiting:
        new = row
        for _ in range(2):
            new = new - basis.T @ (basis @ new)
        if np.linalg.norm(new) > max(1e-9 * np.linalg.norm(row), 1e-14) and len(basis) < len(A):
            basis = np.vstack([basis, new / np.linalg.norm(new)])
            orders[j] += 1
            waiting.append((j, basis[-1] @ A / size))
    return tuple(orders)

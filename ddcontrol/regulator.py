"""What goes onto the rig: a regulator in the plant's own units, or the gains of a PID."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from ._base.arrays import Array, real_array
from ._base.display import Summarized, labels, list_values
from ._deploy.regulation import Law, Rest, advance, signal


class Regulator(Summarized):
    """A controller with limits, anti-windup, a bumpless start and a shaped set point.

    Get one from ``stabilizer.deploy(dt, limits=...)``. It starts at rest at the operating point.
    Every signal is in the plant's own units. `export_c` writes it as C.

    It steers a copy of the plant's model to the set point, within the limits, and the feedback
    controller corrects the difference between that copy and the measurement. What a limit cuts
    off is taken from the copy's input too, so the controller does not wind up.

    Attributes
    ----------
    dt : float
        The time between calls of `step`, in the log's unit.
    certified : bool
        Whether the loop at this step is certified. Printing the regulator shows on what grounds.
    limits : tuple of ndarray
        (low, high), each of shape (m,).
    sys : control.NonlinearIOSystem
        The same regulator, for simulation in python-control.
    law : object
        The constants that `export_c` writes. Its fields may change between releases.

    Notes
    -----
    While no input is at a limit, the feedback from y to u is exactly ``stabilizer.sample(dt)``, and
    any certificate holds. The measurement has one other use: a move of the set point that is large
    enough to need the limits is paced again if feedback halves or doubles the room left to them.

    While an input is at a limit, it stays within the limits and nothing else is certified. If the
    plant is the model, the controller's state moves as if there were no limits. Overshoot and
    settling are measured, not proved. An unstable plant can be driven, by a load or a set point,
    to where no input within the limits brings it back.

    The set point is not shaped if the controller tracks sinusoids, which would then lag.

    Examples
    --------
    >>> import ddcontrol as dd
    >>> from ddcontrol.examples import scalar_example
    >>> plant, data, filter, noise = scalar_example()
    >>> stabilizer = dd.DataDrivenStabilizer(filter=filter, noise=noise)
    >>> controller = stabilizer.fit(data)
    >>> regulator = stabilizer.deploy(0.01, limits=(-2, 2))
    >>> regulator.reset(u=-0.5, y=0.5)
    >>> regulator.step(r=0.5, y=0.5), regulator.step(r=0.5, y=9)
    (array([-0.5]), array([-2.]))
    """

    def __init__(self, law: Law) -> None:
        self.law = law
        self.reset(law.u0, law.y0)

    @property
    def dt(self) -> float:
        """The time between calls of `step`."""
        return self.law.dt

    @property
    def certified(self) -> bool:
        """Whether the loop at this step is stable for every plant in the set, within the limits.

        Examples
        --------
        >>> import ddcontrol as dd
        >>> from ddcontrol.examples import scalar_example
        >>> plant, data, filter, noise = scalar_example()
        >>> stabilizer = dd.DataDrivenStabilizer(filter=filter, noise=noise)
        >>> controller = stabilizer.fit(data)
        >>> stabilizer.deploy(0.01).certified
        True
        """
        return self.law.claim.certified

    @property
    def limits(self) -> tuple[Array, Array]:
        """(low, high), each of shape (m,)."""
        return self.law.low.copy(), self.law.high.copy()

    def reset(self, u: ArrayLike, y: ArrayLike) -> None:
        """Take over a plant that rests at `u` and `y`, without a bump.

        With the set point at `y`, the input then stays at `u`. Any other set point is a step from
        `y`, and is shaped like every step.

        Parameters
        ----------
        u : float or array_like, shape (m,)
            The inputs now applied. One that is beyond a limit is taken to be at it.
        y : float or array_like, shape (p,)
            The outputs now measured.

        Raises
        ------
        ValueError
            If a shape is wrong, or a value is NaN or infinite.
        """
        law = self.law
        u = real_array("u", signal("u", u, len(law.inputs)))
        y = real_array("y", signal("y", y, len(law.outputs)))
        self._rest = Rest(np.clip(u, law.low, law.high), y)
        self._state = np.zeros(sum(law.sizes))

    def step(self, r: ArrayLike, y: ArrayLike) -> Array:
        """Return the inputs to apply now. Call this every `dt`.

        If a set point or a measurement is NaN or infinite, the last inputs are returned and the
        state is left as it is, so the loop is open until good values return.

        Parameters
        ----------
        r : float or array_like, shape (q,) or (p,)
            The set points: one per tracked output, or one per output, of which only the tracked
            ones are read. Either way they are in the order of the outputs. If the design tracks
            nothing, every output has one, which is met only as well as the model is right.
        y : float or array_like, shape (p,)
            The outputs now measured.

        Returns
        -------
        ndarray, shape (m,)
            The inputs, within the limits.

        Raises
        ------
        ValueError
            If a shape is wrong.
        """
        law, p = self.law, len(self.law.outputs)
        r, y = signal("r", r, len(law.tracked), p), signal("y", y, p)
        r = r[law.tracked] if len(r) == p else r
        self._state, u = advance(law, self._rest, self._state, r, y)
        return u

    @property
    def sys(self) -> ct.NonlinearIOSystem:
        """The regulator as a discrete-time system, from set points and measurements to inputs.

        The set point of an output ``temp`` is ``r_temp``, and that of ``y[0]`` is ``r[0]``; the
        other signals have the log's names. A state of zeros is rest at the point of the last
        `reset`, or else at the operating point. Simulating it does not change this object.
        """
        law = self.law
        names = [(j, law.outputs[j]) for j in law.tracked]
        set_points = [f"r[{j}]" if name == f"y[{j}]" else f"r_{name}" for j, name in names]
        return ct.NonlinearIOSystem(
            partial(_part, 0, law, self._rest),
            partial(_part, 1, law, self._rest),
            inputs=labels([*set_points, *law.outputs]),
            outputs=labels(law.inputs),
            states=sum(law.sizes),
            dt=law.dt,
        )

    def _title(self) -> str:
        claim = self.law.claim
        return f"Regulator: {'certified, ' * claim.certified}{claim.headline}"

    def _summary(self) -> list[tuple[str, str]]:
        law, rest = self.law, self._rest
        limits = [
            f"{name} from {low:g} to {high:g}" if np.isfinite([low, high]).any() else f"{name} free"
            for name, low, high in zip(law.inputs, law.low, law.high, strict=True)
        ]
        shaping = "shaped" if law.shaped else "not shaped, to track sinusoids"
        return [
            ("step", f"{law.dt:g}, in {law.claim.time_unit}"),
            ("set points", f"{', '.join(law.outputs[j] for j in law.tracked)} ({shaping})"),
            ("measures", ", ".join(law.outputs)),
            ("drives", ", ".join(limits)),
            ("starts from", list_values(law.inputs + law.outputs, np.hstack(rest))),
            *law.claim.rows(),
        ]


def _part(index: int, law: Law, rest: Rest, t: float, x: Array, signals: Array, _: Any) -> Array:
    """Return the next state (0) or the inputs (1). Unlike a closure, this pickles."""
    r, y = np.split(np.asarray(signals, dtype=float), [len(law.tracked)])
    return advance(law, rest, np.asarray(x, dtype=float), r, y)[index]


@dataclass(frozen=True, repr=False, eq=False)
class PID(Summarized):
    """The law u = Kp (b r − y) + Ki/s (r − y) − Kd s/(Tf s + 1) y: the `pid_` of a stabilizer.

    It prints in parallel and in standard form, with units. Times are in the log's unit.

    Attributes
    ----------
    Kp, Ki, Kd : (m, p) ndarray
        From each error to each input. Kd is zero in a PI.
    Tf : float
        The time constant of the derivative's filter. It is part of what is certified.
    b : float
        The set point's weight, which keeps overshoot down and does not change the feedback.
    inputs, outputs : tuple of str
        The plant's signals.

    Examples
    --------
    >>> import ddcontrol as dd
    >>> from ddcontrol.examples import step_test
    >>> stabilizer = dd.DataDrivenStabilizer(spec=dd.Spec(track=0, form="pi"))
    >>> controller = stabilizer.fit(step_test().data)
    >>> stabilizer.pid_.Kp.shape, float(stabilizer.pid_.Kd[0, 0])
    ((1, 1), 0.0)
    """

    Kp: Array
    Ki: Array
    Kd: Array
    Tf: float
    b: float
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]

    def _title(self) -> str:
        return "PID gains" if self.Kd.any() else "PI gains"

    def _summary(self) -> list[tuple[str, str]]:
        rows, derivative = [], self.Kd.any()
        for (i, j), Kp in np.ndenumerate(self.Kp):
            Ki, Kd, unit = self.Ki[i, j], self.Kd[i, j], f"{self.inputs[i]}/{self.outputs[j]}"
            if not (Kp or Ki or Kd):
                continue
            parallel = [f"Kp = {Kp:.4g} {unit}", f"Ki = {Ki:.4g} {unit}/time"]
            parallel += [f"Kd = {Kd:.4g} {unit}·time"] if derivative else []
            standard = [f"K = {Kp:.4g} {unit}", f"Ti = {Kp / Ki:.4g} time" if Ki else "no Ti"]
            standard += [f"Td = {Kd / Kp:.4g} time"] if derivative and Kp else []
            rows += [("parallel", ", ".join(parallel)), ("standard", ", ".join(standard))]
        if derivative:
            rows.append(("filter", f"Tf = {self.Tf:.4g} time, on the derivative"))
        weight = f"b = {self.b:.2g} in the proportional term" + ", 0 in the derivative" * bool(
            derivative
        )
        return [
            *rows,
            ("set point", weight),
            ("units", "those of the log; time is its unit of time"),
        ]

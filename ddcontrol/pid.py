"""The gains of a PI or PID controller, as a PLC or a drive takes them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ._base.arrays import Array
from ._base.display import Summarized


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

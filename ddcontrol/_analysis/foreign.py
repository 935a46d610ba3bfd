"""A controller from anywhere, as the certificate takes it."""

from __future__ import annotations

from dataclasses import dataclass, field

import control as ct
import numpy as np
from scipy.linalg import block_diag

from .._base.arrays import Array, real_array
from .._base.errors import ExcitationError
from .._logs.experiment import Experiment
from .._models.realization import realize
from .._sets.plant_set import PlantSet
from .controller import Controller

_UNFILTERED = (
    1e3  # times the log's rate: a derivative's filter that only its poles can tell from none
)
_ROUNDING = 1e-9  # of a gain


@dataclass(frozen=True, eq=False)
class Derivative(Controller):
    """A continuous controller plus `slope` times s, as an ideal PID has."""

    slope: Array = field(kw_only=True)

    def gain(self, omega: Array) -> Array:
        return super().gain(omega) + 1j * omega[:, None, None] * self.slope

    def loop_poles(self, plants: PlantSet) -> Array:
        rate, eye = _UNFILTERED / plants.facts.step, np.eye(self.D.shape[1])
        A, B = block_diag(self.A, -rate * eye), np.vstack([self.B, rate * eye])
        C, D = np.hstack([self.C, -rate * self.slope]), self.D + rate * self.slope
        return Controller(A, B, C, D).loop_poles(plants)

    def uncertain_loop(self, plants: PlantSet) -> None:
        return None


def as_controller(system: object, m: int, p: int) -> Controller:
    """Return a python-control system from p errors to m inputs, or say what is wrong with it."""
    if not isinstance(system, ct.StateSpace | ct.TransferFunction):
        raise TypeError(
            f"controller must be a StateSpace or a TransferFunction; found {type(system).__name__}"
        )
    if (system.ninputs, system.noutputs) != (p, m):
        raise ValueError(
            f"controller must have {p} input(s), the errors r − y of the log's outputs, and {m} "
            f"output(s), the log's inputs; found {system.ninputs} and {system.noutputs}"
        )
    if system.dt is True:
        raise ValueError("controller is discrete with no step: give it its dt, in the log's time")
    dt = float(system.dt or 0)
    A, B, C, D, slope = exact_matrices(system, derivative=not dt)
    # A state that no command depends on, such as an integrator with a gain of zero, is left out.
    used = C.any(axis=0)
    for _ in A:
        used = used | A[used].any(axis=0)
    matrices = A[used][:, used], B[used], C[:, used], D
    return Derivative(*matrices, slope=slope) if slope.any() else Controller(*matrices, dt)


def on_kept_inputs(controller: Controller, input_map: Array) -> Controller:
    """Return the controller of the inputs that the log moved, if it moves no others."""
    if len(input_map) == input_map.shape[1]:
        return controller
    slope = controller.slope if isinstance(controller, Derivative) else 0 * controller.D
    gains = controller.C, controller.D, slope
    kept = [np.linalg.lstsq(input_map, M, rcond=None)[0] for M in gains]
    for M, part in zip(gains, kept, strict=True):
        if (abs(input_map @ part - M) > _ROUNDING * abs(M).max(axis=0)).any():
            raise ExcitationError(
                "the controller moves the inputs in a way that the log never did, so the log says "
                "nothing of its loop. Excite each input that it drives on its own."
            )
    matrices = controller.A, controller.B, kept[0], kept[1]
    return (
        Derivative(*matrices, slope=kept[2])
        if slope.any()
        else Controller(*matrices, controller.dt)
    )


def check_sensors(controller: Controller, experiment: Experiment) -> None:
    """Refuse a controller that reads an output which never moved on its own in the log."""
    logs = experiment.logs
    for j, name in enumerate(logs[0].output_names):
        stuck = all(data.outputs[j].min() == data.outputs[j].max() for data in logs)
        gains = [controller.B, controller.D]
        gains += [controller.slope] if isinstance(controller, Derivative) else []
        if (stuck or j in experiment.idle_outputs) and any(M[:, j].any() for M in gains):
            fault = "is constant" if stuck else "only repeats other outputs"
            raise ExcitationError(
                f"the controller reads {name!r}, which {fault} in the log, so the log says nothing "
                "of that loop. Check the sensor and the columns, or put no gain on that output."
            )


def exact_matrices(
    system: ct.StateSpace | ct.TransferFunction, derivative: bool = False
) -> list[Array]:
    """Return A, B, C, D and the factors of s, which are zero unless a `derivative` is allowed."""
    slope = np.zeros((system.noutputs, system.ninputs))
    if isinstance(system, ct.StateSpace):
        return [*(real_array(f"the controller's {x}", getattr(system, x)) for x in "ABCD"), slope]
    tops, bottoms = (
        [[real_array("the controller's transfer function", x) for x in row] for row in rows]
        for rows in (system.num, system.den)
    )
    for i, j in np.ndindex(slope.shape):
        top, bottom = tops[i][j], bottoms[i][j]
        if len(top) > len(bottom) + derivative:
            raise ValueError(
                "controller may have one derivative at most"
                if derivative
                else "controller must be causal; found a non-proper transfer function"
            )
        if len(top) > len(bottom):
            slope[i, j] = top[0] / bottom[0]
            tops[i][j] = (top - slope[i, j] * np.append(bottom, 0))[1:]
    return [*realize(tops, bottoms, bool(system.dt)), slope]

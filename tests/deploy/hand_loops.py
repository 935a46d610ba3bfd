"""Plants with dead time, controllers made by hand for them, and their loops with a regulator."""

from typing import NamedTuple

import control as ct
import numpy as np
from scipy.linalg import block_diag
from scipy.signal import tf2ss

import ddcontrol as dd
from ddcontrol._deploy.actuator import Actuator
from ddcontrol._deploy.held_model import DelayedModel
from ddcontrol._deploy.regulation import regulator_law

U0, Y0 = 40.0, 60.0
PARTS = 4  # the true plant moves in this many parts of a step; every dead time is whole parts
s = ct.tf("s")


class Rig(NamedTuple):
    elements: list  # for each output and input, (a transfer function, its dead time)
    controller: ct.StateSpace
    step: float  # of the first set point, which takes an input beyond U0 ± 1


def pid(Kp, Ki, Kd, Tf, dt):
    return ct.ss(Kp + Ki / s + Kd * s / (Tf * s + 1)).sample(dt, "tustin")


RIGS = {
    "lag": Rig([[(1 / (20 * s + 1), 1.05)]], pid(9, 3, 3, 0.1, 0.2), 0.6),
    "two lags": Rig([[(1 / (50 * s + 1) ** 2, 1)]], pid(130, 12, 520, 0.5, 0.5), 0.3),
    "integrator": Rig([[(1 / s / (s + 1), 0.1)]], pid(5, 4, 2.2, 0.03, 0.04), 3),
    "unstable": Rig([[(1 / (s - 1), 0.05)]], pid(8, 16, 0.1, 0.02, 0.02), 0.7),
    "unstable controller": Rig(
        [[(1 / (s + 1), 0.01)]],
        ct.ss((8 * s**2 + 12 * s + 6) / s / (s - 1)).sample(0.02, "tustin"),
        0.8,
    ),
    "two by two": Rig(
        [
            [(2 / (10 * s + 1), 0.5), (1 / (15 * s + 1), 2.05)],
            [(-1 / (12 * s + 1), 1.5), (2 / (8 * s + 1), 0.25)],
        ],
        ct.append(pid(3, 1, 0.2, 0.2, 0.2), pid(3, 1, 0.2, 0.2, 0.2)),
        1.2,
    ),
}


def model(rig, gain=1.0):
    parts = [
        (j, i, delay, *tf2ss(G.num[0][0], G.den[0][0]))
        for j, row in enumerate(rig.elements)
        for i, (G, delay) in enumerate(row)
    ]
    rows, source, delay, A, B, C, _ = zip(*parts, strict=True)
    C = np.eye(len(rig.elements))[:, rows] @ block_diag(*C)
    matrices = block_diag(*A), gain * block_diag(*B), C, np.zeros((len(C), len(parts)))
    return DelayedModel(*matrices, np.array(source), np.array(delay, dtype=float))


def regulator(rig, limits=(U0 - 1, U0 + 1), gain=1.0, rate_limit=None, on_fault=None, **options):
    """Return a regulator whose model has `gain` times the plant's gain, or one model for each."""
    count = len(rig.elements)
    inputs = ["heater", "fan"][:count]
    law = regulator_law(
        ct.ssdata(rig.controller),
        rig.controller.dt,
        [model(rig, each) for each in np.atleast_1d(gain)],
        operating_point=([U0] * count, [Y0] * count),
        actuator=Actuator.checked(inputs, limits, rate_limit, on_fault),
        inputs=inputs,
        outputs=["temp", "flow"][:count],
        input_sizes=np.ones(count),
        output_sizes=np.full(count, rig.step),
        **{"tracked": range(count)} | options,
    )
    return dd.Regulator(law)


def run(rig, step, r, load=0.0, spoil=lambda k, y: y):
    """Return y − Y0 and u − U0, as (time, signal), where step(r, y) drives the true plant.

    `r` is the first output's set point less Y0, at each sample.
    """
    A, B, C, _, source, delay = model(rig)
    part = rig.controller.dt / PARTS
    fine = ct.ss(A, B, C, 0).sample(part)
    ages = np.round(delay / part).astype(int)
    x, applied = np.zeros(len(A)), np.zeros((ages.max() + PARTS * len(r), len(C)))
    y, u = np.zeros((2, len(r), len(C)))
    for k, extra in enumerate(np.broadcast_to(load, len(r))):
        y[k] = C @ x
        u[k] = step(Y0 + r[k] * np.eye(len(C))[0], spoil(k, Y0 + y[k])) - U0
        for i in ages.max() + PARTS * k + np.arange(PARTS):
            applied[i] = u[k] + extra
            x = fine.A @ x + fine.B @ applied[i - ages, source]
    return y, u

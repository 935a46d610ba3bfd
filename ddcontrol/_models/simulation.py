"""Exact simulation of a plant, in open or closed loop, for sampled signals."""

from __future__ import annotations

import math

import control as ct
import numpy as np
from scipy.linalg import block_diag

from .._base.arrays import Array
from .._base.errors import DataError
from .._base.recurrence import as_band, discretize, recur
from .._logs.log import Log

_VALUES_PER_BLOCK = 500_000


def simulate(
    plant: ct.StateSpace,
    E: Array,
    controller: ct.StateSpace | ct.TransferFunction | None,
    log: Log,
    r: Array,
    w: Array,
    v: Array,
    x0: Array,
) -> tuple[Array, Array]:
    """Return the inputs and outputs of ẋ = Ax + Bu + Ew, y = Cx + v, u = r − controller(y).

    `log` gives the instants and the hold.
    """
    m, p = plant.ninputs, plant.noutputs
    law = as_controller(controller, m, p, log)
    digital = law.isdtime(strict=True)
    nx, nc, q = plant.nstates, law.nstates, len(w)

    # The joint state follows A and B from the signals [u; w; v], and u = r + Kx + Jv.
    sensor = np.hstack([plant.C, np.zeros((p, nc))])
    A = np.block([[plant.A, np.zeros((nx, nc))], [law.B @ plant.C, law.A]])
    B = block_diag(np.hstack([plant.B, E]), law.B)
    K, J = -np.hstack([law.D @ plant.C, law.C]), -law.D
    mix = np.eye(m + q + p)
    mix[:m, m + q :] = J
    update = A[nx:].copy(), B[nx:].copy()
    if digital:
        A[nx:], B[nx:] = 0, 0
    if log.hold == "linear":
        A = A + B[:, :m] @ K

    signals = np.vstack([r, w, v])
    x = np.zeros((len(log.time), nx + nc))
    x[0, :nx] = x0
    length = max(_VALUES_PER_BLOCK // (nx + nc + len(signals)) ** 2, 1)
    for start in range(0, len(x) - 1, length):
        part = slice(start, start + length + 1)
        steps = np.diff(log.time[part]).astype(float)
        which = np.zeros(len(steps), dtype=int)
        distinct, which = (
            (np.array([log.step]), which) if log.step else np.unique(steps, False, True)
        )
        Phi, B0, B1 = discretize(A, B, distinct)
        if digital:
            Phi[:, nx:], B0[:, nx:] = update
        if log.hold == "zoh":
            Phi += B0[..., :m] @ K
            B1[..., :m] = 0
        mixed = (mix @ signals[:, part]).T[..., None]
        drive = (B0[which] @ mixed[:-1] + B1[which] @ np.diff(mixed, axis=0))[..., 0]
        x[part] = recur(as_band(Phi[which]), np.vstack([x[start], drive])[None])[0]
        if not np.isfinite(x[part]).all():
            raise DataError(
                "the simulation overflows. Shorten it, or pass a stabilizing controller."
            )
    return r + K @ x.T + J @ v, sensor @ x.T + v


def as_controller(
    controller: ct.StateSpace | ct.TransferFunction | None, m: int, p: int, log: Log
) -> ct.StateSpace:
    """Return a controller or a gain as a system, if it suits the plant and the log."""
    if not isinstance(controller, ct.LTI):
        gain = np.zeros((m, p)) if controller is None else np.atleast_2d(controller)
        controller = ct.ss([], [], [], gain, dt=0)
    law = ct.ss(controller)
    if (law.noutputs, law.ninputs) != (m, p):
        raise ValueError(
            f"the controller must have {p} input(s) and {m} output(s); "
            f"found {law.ninputs} and {law.noutputs}"
        )
    if law.isdtime(strict=True):
        step = log.step or math.nan
        if log.hold != "zoh" or not math.isclose(
            step, step if law.dt is True else law.dt, rel_tol=1e-6
        ):
            raise ValueError(
                f"a discrete-time controller needs hold='zoh' and even steps of its dt={law.dt}"
            )
    return law

"""Simulation of a plant with dead time, whose inputs were zero before the first sample."""

from __future__ import annotations

import control as ct
import numpy as np
from scipy.linalg import block_diag, matrix_balance

from .._base.arrays import Array
from .._base.errors import DataError
from .._base.recurrence import discretize
from .._logs.log import Log, coarsest_step
from .._logs.shift import ROUNDING, between
from .pade import Matrices
from .simulation import as_controller, simulate

_HIDDEN = 1e-10  # of a direction's length: what is left of it is rounding


def by_channel(plant: ct.StateSpace, delay: Array) -> tuple[Matrices, Array, Array, Array]:
    """Return a system of delayed channels, their sources and delays, and its state from `plant`'s.

    Outputs whose (p, m) delays differ get their own copies of the states that they show.
    """
    rows, group = np.unique(delay, axis=0, return_inverse=True)
    sensors = [plant.C * (group.reshape(-1, 1) == k) for k in range(len(rows))]
    maps = [_shown(plant.A, C) if len(rows) > 1 else (np.eye(len(plant.A)),) * 2 for C in sensors]
    A = block_diag(*(T @ plant.A @ back for T, back in maps))
    B = block_diag(*(T @ plant.B for T, _ in maps))
    C = np.hstack([C @ back for C, (_, back) in zip(sensors, maps, strict=True)])
    source = np.tile(np.arange(plant.ninputs), len(rows))
    copies = np.vstack([T for T, _ in maps])
    return (A, B, C, np.zeros((len(C), len(source)))), source, rows.ravel(), copies


def open_loop(
    plant: ct.StateSpace, delay: Array, E: Array, log: Log, w: Array, v: Array, x0: Array
) -> Array:
    """Return the outputs for the log's inputs: each pair's exact response, read that much later."""
    y = simulate(plant, E, None, log, 0.0 * log.inputs, w, v, x0)[1]
    time, slack = np.subtract(log.time, log.time[0], dtype=float), ROUNDING * coarsest_step([log])
    for i, column in enumerate(delay.T):
        for tau in np.unique(column[column < time[-1]]):
            wanted = np.maximum(time - tau, 0)
            grid = np.sort(np.append(time, wanted))
            grid = grid[np.diff(grid, prepend=-np.inf) > slack]
            u = np.outer(np.eye(plant.ninputs)[i], between(time, log.inputs[i], log.hold, grid))
            no_w, no_v = (np.zeros((len(x), len(grid))) for x in (w, v))
            fine = Log(grid, u, u, hold=log.hold)
            response = simulate(plant, E, None, fine, u, no_w, no_v, 0 * x0)[1]
            y[column == tau] += response[column == tau][:, np.searchsorted(grid, wanted - slack)]
    return y


def closed_loop(
    plant: ct.StateSpace,
    delay: Array,
    E: Array,
    controller: ct.StateSpace | ct.TransferFunction,
    log: Log,
    w: Array,
    v: Array,
    x0: Array,
) -> tuple[Array, Array]:
    """Return the inputs and outputs under u = (the log's inputs) − controller(y).

    The plant is exact for the logged inputs and their hold. A continuous controller sees its
    measurements joined by straight lines.
    """
    if not (h := log.step):
        raise DataError("a closed loop around a plant with dead time needs evenly spaced times")
    (A, B, C, _), source, lags, copies = by_channel(plant, delay)
    whole = np.minimum(np.floor(lags / h + ROUNDING), len(log.time)).astype(int)
    Phi, W0, W1 = (M[0] for M in discretize(A, copies @ E, np.array([h])))
    taps = _taps(A, B, np.clip(lags - whole * h, 0, h), h, log.hold == "linear")
    F, G, H, J = _sampled_law(as_controller(controller, plant.ninputs, len(C), log), h)
    # With a linear hold and a delay under one step, a command acts before its own sample.
    at_once = taps[:, 2] * (whole == 0) @ np.eye(plant.ninputs)[source]
    resolve = np.linalg.inv(np.eye(plant.ninputs) + J @ C @ at_once)
    pushes = np.hstack([W0 @ w[:, :-1] + W1 @ np.diff(w), np.zeros((len(A), 1))])

    first = whole.max() + 1
    u, y = np.zeros((plant.ninputs, first + len(log.time) + 1)), np.array(v, dtype=float)
    x, state, recent = copies @ x0, np.zeros(len(F)), first - whole + np.arange(-1, 2)[:, None]
    with np.errstate(all="ignore"):
        for k, r in enumerate(log.inputs.T):
            command = r - H @ state - J @ (C @ x + v[:, k])
            u[:, first + k] = command = resolve @ command if k else command
            x = x + at_once @ command * bool(k)
            y[:, k] += C @ x
            state = F @ state + G @ y[:, k]
            x = Phi @ x + np.tensordot(taps, u[source, recent + k]) + pushes[:, k]
    if not np.isfinite(y).all():
        raise DataError("the simulation overflows. Shorten it, or pass a stabilizing controller.")
    return u[:, first:-1], y


def _taps(A: Array, B: Array, parts: Array, h: float, linear: bool) -> Array:
    """Return the (n, 3, channels) effect of three samples on a step that starts before the second.

    It starts earlier by each channel's `parts`.
    """
    taps = np.empty((len(A), 3, len(parts)))
    for c, part in enumerate(parts):
        Phi, B0, B1 = discretize(A, B[:, [c]], np.array([part, h - part]))
        older, newer = Phi[1] @ B0[0], B0[1]
        back = Phi[1] @ (B0[0] - B1[0]) * part / h if linear else older
        ahead = B1[1] * (1 - part / h) * linear
        taps[..., c] = np.hstack([back, older - back + newer - ahead, ahead])
    return taps


def _sampled_law(law: ct.StateSpace, h: float) -> Matrices:
    if law.isdtime(strict=True) or not law.nstates:
        return law.A, law.B, law.C, law.D
    Phi, B0, B1 = (M[0] for M in discretize(law.A, law.B, np.array([h])))
    return Phi, Phi @ B1 + B0 - B1, law.C, law.C @ B1 + law.D


def _shown(A: Array, C: Array) -> tuple[Array, Array]:
    """Return the map to the states that show in Cx, and a right inverse."""
    A, scale = matrix_balance(A, permute=False)
    basis, waiting = np.zeros((0, len(A))), list(C @ scale)
    for row in waiting:
        new = row - basis.T @ (basis @ row)
        new -= basis.T @ (basis @ new)
        if np.linalg.norm(new) > _HIDDEN * np.linalg.norm(row) and len(basis) < len(A):
            basis = np.vstack([basis, new / np.linalg.norm(new)])
            waiting.append(basis[-1] @ A)
    return basis @ np.linalg.inv(scale), scale @ basis.T

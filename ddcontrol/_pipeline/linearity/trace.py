"""A log of bounded length on an even grid, beside the nominal model's prediction of it."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._base.arrays import Array
from ..._base.recurrence import as_band, discretize, recur
from ..._logs.flaws.levels import resolution
from ..._logs.log import Log
from ..._sets.plant_set import PlantSet

_DOUBLINGS = 14  # of the steps of the Riccati equation, which then outlast any trace
_READ = 10  # times the rows: the samples from which a sensor's resolution is read
_DISTURBANCE = 0.1  # for the predictor's gain: of the inputs' variance, with noise of the outputs'


@dataclass(frozen=True, eq=False)
class Trace:
    """The (signals, rows) means of a log over blocks of samples.

    `inputs` are the model's channels, each as it acts from one row to the next. `outside` is the
    excitation, or in open loop the inputs.
    """

    plants: PlantSet
    time: Array
    inputs: Array
    outputs: Array
    commands: Array  # the inputs without their dead time
    outside: Array
    resolution: Array  # of each sensor

    @classmethod
    def of(cls, plants: PlantSet, data: Log, rows: int) -> Trace:
        """Return at most this many rows, less those that answer to inputs from before the log."""
        stride = -(-len(data.time) // rows)
        count = len(data.time) // stride

        def means(signals: Array) -> Array:
            blocks = signals[:, : count * stride].reshape(len(signals), count, stride)
            return blocks.mean(axis=2, dtype=float)

        def at(time: Array, signals: Array) -> Array:
            return np.array([np.interp(time, known, x) for x in means(signals)])

        known = means(data.time[None])[0]
        time, step = np.linspace(known[0], known[-1], count, retstep=True)
        time = time[math.ceil(plants.delay.max() / step) :]
        middle = time + (step - (data.hold == "zoh") * step / stride) / 2
        u = means(data.inputs)[plants.source]
        inputs = [np.interp(middle - tau, known, x) for tau, x in zip(plants.delay, u, strict=True)]
        commands = at(time, data.inputs)
        outside = commands if data.excitation is None else at(time, data.excitation)
        outputs = at(time, data.outputs)
        steps = np.array([resolution(y[: rows * _READ].astype(float)) for y in data.outputs])
        return cls(plants, time, np.array(inputs), outputs, commands, outside, steps)

    @property
    def step(self) -> float:
        return float(self.time[-1] - self.time[0]) / (len(self.time) - 1)

    def errors(self, inputs: Array, outputs: Array) -> Array:
        """Return the (k, p, rows) errors of the predictor, for k sets of channels and outputs."""
        _, Gamma, C, D, L = self._predictor
        left = outputs - D @ inputs
        drive = np.pad((Gamma @ inputs + L @ left)[..., :-1], [(0, 0), (0, 0), (1, 0)])
        return left - C @ self._states(drive)

    @cached_property
    def transients(self) -> Array:
        """The (n + 1, p, rows) errors that an unknown start and operating point can leave."""
        C = self._predictor[2]
        drive = np.zeros((C.shape[1], C.shape[1], len(self.time)))
        drive[..., 0] = np.eye(C.shape[1])
        return np.concatenate([C @ self._states(drive), np.ones((1, *self.outputs.shape))])

    @cached_property
    def residual(self) -> Array:
        """The (p, rows) errors for the log itself, less the transients that fit them best."""
        u, y = (x - x.mean(axis=1, keepdims=True) for x in (self.inputs, self.outputs))
        pairs = zip(self.errors(u[None], y[None])[0], self.transients.swapaxes(0, 1), strict=True)
        return np.array([without(error, basis) for error, basis in pairs])

    @cached_property
    def _predictor(self) -> tuple[Array, Array, Array, Array, Array]:
        """The band of Φ − LC, and (Γ, C, D, L) of a Kalman predictor.

        Its gain is low. It is there to keep an integrator or an unstable mode near the log.
        """
        A, B, C, D = self.plants.structure.realize(self.plants.H)
        Phi, Gamma = (M[0] for M in discretize(A, B, np.array([self.step]))[:2])
        size = self.outputs.std(axis=1)
        size = np.where(size > 0, size, 1)
        moved, seen = Gamma * self.inputs.std(axis=1), C / size[:, None]
        P = _covariance(Phi, seen, _DISTURBANCE * moved @ moved.T)
        L = Phi @ P @ seen.T @ np.linalg.inv(seen @ P @ seen.T + np.eye(len(C))) / size
        band = as_band(np.broadcast_to(Phi - L @ C, (len(self.time) - 1, *Phi.shape)))
        return band, Gamma, C, D, L

    def _states(self, drive: Array) -> Array:
        return recur(self._predictor[0], drive.swapaxes(1, 2).copy()).swapaxes(1, 2)


def without(signals: Array, rows: Array) -> Array:
    """Return the signals less their least-squares fit by these rows."""
    rows = rows / (np.linalg.norm(rows, axis=1, keepdims=True) + 1e-300)
    squares, directions = np.linalg.eigh(rows @ rows.T)
    kept = squares > 1e-12
    basis = (directions[:, kept] / np.sqrt(squares[kept])).T @ rows
    return signals - signals @ basis.T @ basis


def _covariance(Phi: Array, C: Array, Q: Array) -> Array:
    """Return a Kalman predictor's P under unit noise, by doubling (Anderson and Moore, 1979, 6.7).

    Unlike the algebraic equation, this has an answer for a mode on the unit circle that Q misses.
    """
    A, G, P = Phi.T, C.T @ C, Q
    for _ in range(_DOUBLINGS):
        W = np.linalg.inv(np.eye(len(A)) + G @ P)
        A, G, P = A @ W @ A, G + A @ W @ G @ A.T, P + A.T @ P @ W @ A
    return P

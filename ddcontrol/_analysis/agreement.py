"""How well a set's nominal model simulates the logs, with the exact dead time."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_toeplitz

from .._base.arrays import Array
from .._logs.log import Log, coarsest_step
from .._logs.shift import exact, shifted
from .._sets.plant_set import PlantSet
from .prediction import predict

_SAMPLES = 20_000  # of all logs, that are simulated
_WORK = 1e8  # samples times the cube of the model's size: a large model gets fewer
_FEWEST = 500  # samples of each log, however many logs there are
_PHASE = 0.05  # rad of the fastest pole, over which an input may be replaced by its mean
_LAGS = 20  # of a residual's past, from which it is predicted


class Agreement(NamedTuple):
    """Figures for each output; NaN for one that is constant.

    Attributes
    ----------
    percent : (p,) ndarray
        100 (1 − |y − ŷ| / |y − mean|), as in Ljung, System Identification, section 16.4.
    structure : (p,) ndarray
        The rms of the part of y − ŷ that its own past predicts, over that of y − mean. White noise
        adds nothing to it.
    free : bool
        Whether ŷ comes from the inputs alone.
    """

    percent: Array
    structure: Array
    free: bool


def agreement(plants: PlantSet, logs: Sequence[Log]) -> Agreement:
    """Simulate each log from its own initial state and offsets, and pool the errors."""
    size = len(plants.structure.orders) + sum(plants.structure.orders) + plants.structure.ninputs
    count = max(int(min(_SAMPLES, _WORK / size**3)) // len(logs), _FEWEST)
    energies, free = np.zeros((3, logs[0].noutputs)), True
    for log in logs:
        outputs, error, unaided = _simulated(plants, log, count)
        moves = outputs - outputs[:, :1]
        energies += moves.var(axis=1) * len(moves.T), np.sum(error**2, axis=1), _predictable(error)
        free &= unaided
    error, structure = np.sqrt(energies[1:] / np.where(energies[0] > 0, energies[0], np.nan))
    return Agreement(100 * (1 - error), structure, free)


def residual(plants: PlantSet, log: Log) -> Array:
    """Return the (p, samples) error y − ŷ over a whole log, less the rows of its dead time."""
    return _simulated(plants, log, len(log.time))[1]


def _simulated(plants: PlantSet, log: Log, count: int) -> tuple[Array, Array, bool]:
    """Return about `count` of the outputs, their errors, and whether the inputs alone gave ŷ."""
    system = plants.structure.realize(plants.H)
    fastest = abs(np.linalg.eigvals(system[0])).max(initial=0)
    data = shifted(_shortened(log, count, fastest, plants.delay.max()), plants.source, plants.delay)
    fine = exact(data)
    prediction = predict(system, fine, plants.facts.offset)
    time, fine_time = (x.time - x.time[0] for x in (data, fine))
    rows = np.rint(np.interp(time, fine_time, np.arange(len(fine_time)))).astype(int)
    error = data.outputs - prediction.outputs[:, rows]
    if prediction.free and plants.guarantee.kind != "proof" and not plants.delay.min():
        error = _read_late(error, data.outputs - error)
    return data.outputs, error, prediction.free


def _shortened(log: Log, count: int, fastest: float, delay: float) -> Log:
    """Return about `count` rows: evenly spread if the model is slow, and where the outputs move."""
    total, step = len(log.time), coarsest_step([log])
    stride = int(np.clip(_PHASE / max(fastest * step, 1e-300), 1, -(-total // count)))
    length = min(stride * count + int(delay / step), total)
    starts = np.linspace(0, total - length, min(-(-total // length), count), dtype=int)
    seen = np.linspace(0, length - 1, count // len(starts) + 9, dtype=int)
    spread = log.outputs[:, starts[:, None] + seen].std(axis=2)
    best = starts[np.argmax((spread / (spread.max(axis=1, keepdims=True) + 1e-300)).sum(axis=0))]
    rows = slice(best, best + length, stride)
    time, inputs = np.subtract(log.time[rows], log.time[best], dtype=float), log.inputs[:, rows]
    if stride > 1:
        blocks = log.inputs[:, best : best + stride * (len(time) - 1)]
        means = blocks.reshape(len(inputs), -1, stride).mean(axis=2, dtype=float)
        inputs = np.hstack([means, inputs[:, -1:]])
    hold = "zoh" if stride > 1 else log.hold
    return Log(time, inputs.astype(float), log.outputs[:, rows].astype(float), hold=hold)


def _read_late(error: Array, simulated: Array) -> Array:
    """Return the errors if each output was read later within its row, by the share that fits best.

    An estimated set allows for that, and then has no dead time left to show it.
    """
    change = np.diff(simulated, append=simulated[:, -1:])
    share = np.sum(error * change, axis=1) / (np.sum(change**2, axis=1) + 1e-300)
    return error - np.clip(share, 0, 1)[:, None] * change


def _predictable(errors: Array) -> Array:
    """Return the energy of each row that an autoregression explains, less what chance gives."""
    count = errors.shape[1]
    lags, energies = min(_LAGS, count // _LAGS + 1), []
    for error in errors:
        r = np.array([error[k:] @ error[: count - k] for k in range(lags + 1)])
        explained = solve_toeplitz(r[:-1], r[1:]) @ r[1:] if r[0] > 0 else 0
        energies.append(max(explained - (r[0] - explained) * lags * np.log(count) / count, 0))
    return np.array(energies)

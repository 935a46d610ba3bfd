"""A step test, and the two examples of Bosso and others, arXiv:2511.11417."""

from __future__ import annotations

from typing import Any, NamedTuple

import control as ct
import numpy as np

from ._base.arrays import Array
from .dataset import DataSet
from .filter import NonMinimalFilter
from .noise import SignalBounds
from .plant import IOPlant
from .study import fourier_noise

__all__ = ["Example", "StepTest", "batch_reactor", "scalar_example", "step_test"]


class Example(NamedTuple):
    """A plant, one noisy experiment on it, and the paper's filter and bound for that experiment.

    Examples
    --------
    >>> from ddcontrol.examples import batch_reactor
    >>> plant, data, filter, noise = batch_reactor()
    """

    plant: IOPlant
    data: DataSet
    filter: NonMinimalFilter
    noise: SignalBounds


class StepTest(NamedTuple):
    """A plant with dead time, and a log of it about an operating point.

    Examples
    --------
    >>> from ddcontrol.examples import step_test
    >>> plant, data = step_test()
    """

    plant: IOPlant
    data: DataSet


def step_test(rng: Any = 0) -> StepTest:
    """Return an oven, 0.8 e^(−12s)/((90s + 1)(15s + 1)), stepped from 30 to 60 % and back.

    Parameters
    ----------
    rng : int or numpy.random.Generator
        Draws the sensor's noise, of 0.05 °C rms.

    Examples
    --------
    >>> from ddcontrol.examples import step_test
    >>> step_test().data.output_names
    ('temp',)
    """
    t, plant = np.arange(900.0), IOPlant(ct.tf(0.8, [1350, 105, 1]), delay=12)
    u = 30.0 * ((t >= 60) & (t < 510))
    y = plant.simulate(t, u, hold="zoh").outputs
    y = y + 0.05 * np.random.default_rng(rng).standard_normal(len(t))
    names: dict[str, Any] = {"input_names": "heater", "output_names": "temp"}
    return StepTest(plant, DataSet(t, 30 + u, 44 + y, hold="zoh", **names))


def scalar_example(rng: Any = 0) -> Example:
    """Return ẋ = x + u + w, y = x + v, driven by sin 5πt for a second.

    Parameters
    ----------
    rng : int or numpy.random.Generator
        Draws w and v, with the energies 0.8e-3 and 0.3e-3.

    Examples
    --------
    >>> from ddcontrol.examples import scalar_example
    >>> scalar_example().data.outputs.shape
    (1, 2001)
    """
    rng, t = np.random.default_rng(rng), np.linspace(0, 1, 2001)
    plant, noise = IOPlant.from_coefficients([-1], [1]), SignalBounds(0.8e-3, 0.3e-3, pole_bound=1)
    w, v = (fourier_noise(t, 1, energy, rng) for energy in (noise.process, noise.measurement))
    data = plant.simulate(t, np.sin(5 * np.pi * t), w=w, v=v)
    return Example(plant, data, NonMinimalFilter(-2, 2), noise)


def batch_reactor(process: float = 1.0, rng: Any = 0) -> Example:
    """Return the unstable batch reactor, with two inputs and outputs, run for three seconds.

    Parameters
    ----------
    process : float
        The energy δ_w of the process noise.
    rng : int or numpy.random.Generator

    Examples
    --------
    >>> from ddcontrol.examples import batch_reactor
    >>> batch_reactor().plant.order
    (2, 2)
    """
    plant = IOPlant.from_coefficients(
        [[[-20.97, -48.63], [2.643, 5.867]], [[5.297, -10.47], [-0.2764, 6.371]]],
        [[[-59.44, -12.63], [12.59, 0.8696]], [[0, -3.146], [5.679, 0]]],
    )
    t = np.linspace(0, 3, 6001)
    frequencies: Array = np.array([[5, 14, 15, 28], [7, 10, 21, 20]])
    u = np.array([6, 4, 3, 2]) @ np.sin(frequencies[..., None] * t)
    data = plant.simulate(t, u, w=fourier_noise(t, 2, process, np.random.default_rng(rng)))
    return Example(
        plant, data, NonMinimalFilter([[0, -12], [1, -7]], [0, 1]), SignalBounds(process)
    )

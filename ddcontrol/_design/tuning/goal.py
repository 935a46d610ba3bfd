"""What a controller is tuned for, and the frequencies at which that is judged."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._analysis.grids import around, delay_grid, folded, log_grid
from ..._analysis.nyquist import Robustness
from ..._analysis.sensor import SensorNoise, sensor_noise
from ..._analysis.transform import cell_integrals, instants
from ..._base.arrays import Array
from ..._logs.excerpt import Excerpt
from ..._sets.band import Band, Factors

_PER_DECADE = 30  # so that a response is about straight between points, as its integral assumes
_SPARSE = 10  # per decade, outside the frequencies at which a loop can act
_TURN, _MOST_LAG = 0.4, 60  # rad of the delay's phase between points, and up to where
_BELOW, _ABOVE = 1e-2, 30  # how far the grid passes the log's duration and its Nyquist frequency
_HORIZON = 30  # durations of the log, after which an error is taken to keep its sign
BESIDE = 1 + 1e-6  # times a tracked frequency, where the loop is read in place of at the pole


@dataclass(frozen=True, eq=False)
class Limits:
    """Bounds on the sensitivity and on each input's noise. A firm one was given by the user."""

    sensitivity: float
    noise: Array  # one for each of the log's inputs
    firm_sensitivity: bool
    firm_noise: bool

    def read(self, check: Robustness) -> float:
        """Return the certified bound that this limit is on: a default is free of units."""
        return check.bound if self.firm_sensitivity else check.relative_bound


@dataclass(frozen=True, eq=False)
class Goal:
    """A set, and what is to be made small over it."""

    band: Band
    excerpt: Excerpt
    tracked: tuple[int, ...]
    frequencies: tuple[float, ...]  # empty if nothing is tracked

    @cached_property
    def noise(self) -> SensorNoise:
        return sensor_noise(self.band, self.excerpt)

    @property
    def output_size(self) -> Array:
        return self.band.output_size

    @cached_property
    def weights(self) -> Array:
        """The (p, m) weights of each output's error after a load at each input."""
        tracked = np.isin(np.arange(len(self.output_size)), self.tracked)
        return np.outer(tracked / self.output_size, self.band.plants.facts.input_size)

    @property
    def sinusoids(self) -> Array:
        return np.array([omega for omega in self.frequencies if omega])

    def scaling(self, limits: Limits) -> Array:
        """Return the factors on the outputs under which the sensitivity is bounded."""
        return np.ones(len(self.output_size)) if limits.firm_sensitivity else 1 / self.output_size

    def axis(self, dt: float) -> Axis:
        """Return the grid for a controller with this step, or a continuous one."""
        band, facts = self.band, self.band.plants.facts
        slow, fast = 1 / facts.duration, np.pi / facts.step
        high = np.pi / dt * (1 - 1e-9) if dt else _ABOVE * fast
        low, lag = _BELOW * min(slow, high), band.longest_delay
        marks = np.concatenate([around(band.poles, 1.5), around(1j * self.sinusoids, 3)])
        parts = [
            log_grid(low, slow, _SPARSE),
            log_grid(slow, fast, _PER_DECADE),
            log_grid(fast, max(high, 2 * fast), _SPARSE),
            delay_grid(lag, min(_MOST_LAG / (lag or 1), 2 * fast), _TURN),
            folded(marks, dt) if dt else marks,
            BESIDE * np.append(self.sinusoids, band.top),
        ]
        omega = np.concatenate(parts)
        return Axis(self, np.unique(np.append(omega[omega < high], high)), dt)


@dataclass(frozen=True, eq=False)
class Axis:
    """The set on one grid, for a continuous controller or for one step."""

    goal: Goal
    omega: Array
    dt: float

    @cached_property
    def factors(self) -> Factors:
        return self.goal.band.factors(self.omega, self.dt)

    @cached_property
    def noise(self) -> Array:
        """The weights that turn a squared response to sensor noise into a variance."""
        return self.goal.noise.weights(self.omega, self.dt)

    @cached_property
    def cells(self) -> Array:
        """The matrix from the imaginary part of a response to its step response's integrals."""
        facts = self.goal.band.plants.facts
        time = instants(facts.step, _HORIZON * facts.duration)
        return cell_integrals(self.omega, time) / self.omega

    def including(self, omega: Array) -> Axis:
        """Return the axis with more points."""
        return Axis(self.goal, np.union1d(self.omega, omega), self.dt)

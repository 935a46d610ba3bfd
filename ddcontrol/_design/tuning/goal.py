"""What a controller is tuned for: a set, the loads that it must reject, and two limits."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._analysis.controller import Controller, closed_poles
from ..._analysis.nyquist import Robustness, robustness
from ..._analysis.performance import Performance
from ..._analysis.sensor import SensorNoise, sensor_noise
from ..._base.arrays import Array
from ..._logs.excerpt import Excerpt
from ..._models.pade import Matrices
from ..._sets.band import Band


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

    def hold_for(self, loop: Performance) -> bool:
        """Say whether a loop is certified to be stable, and within these limits."""
        if not loop.check.stable or self.read(loop.check) > self.sensitivity:
            return False
        return bool(np.isinf(self.noise).all() or (loop.input_noise <= self.noise).all())

    def relaxed(self, bound: float, noise: Array, room: float = 1) -> Limits:
        """Return the limits with each default that these values exceed raised to them.

        With `room` the sensitivity is raised by that factor more, and the noise by its cube.
        """
        if bound > self.sensitivity and not self.firm_sensitivity:
            return replace(self, sensitivity=room * bound).relaxed(bound, noise, room)
        if (noise > self.noise).any() and not self.firm_noise:
            return replace(self, noise=np.where(noise > self.noise, room**3 * noise, self.noise))
        return self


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

    def allows_step(self, dt: float) -> bool:
        """Say whether this step resolves what is tracked, and the plant's growth over it."""
        growth = self.band.poles.real.max(initial=0) * dt
        return max(self.frequencies, default=0) * dt < np.pi and growth < -np.log(np.spacing(1))

    def certify(self, law: Controller) -> Performance:
        """Return the certificate of a continuous or sampled controller, with its figures."""
        return Performance(self.band, law, self.noise, robustness(self.band, law))

    def is_nominally_stable(self, law: Controller) -> bool:
        """Screen a controller by its poles with the nominal model and Padé's dead time."""
        return bool(closed_poles(self._model, law).real.max(initial=-1) < 0)

    @cached_property
    def _model(self) -> Matrices:
        return self.band.plants.realization(omega=1 / self.band.plants.facts.step)

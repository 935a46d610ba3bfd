"""Simulated rigs that are not linear, from textbook equations, and a PID to run them with.

Each states what its user would know:

    dt, limits, rate_limit   the step, and what the actuators can do
    start                    the inputs at which it rests when it is switched on
    set_points               the lowest and the highest at which the loop must work
    output_limits            what no experiment may cross
    rough                    a slow PID that holds it anywhere in that range
    unstable                 whether it needs that PID even to rest
    sensitivity              the peak sensitivity to ask for

`load` and `steps` are for the test of a loop: the size of a load at the first input, and how many
samples it takes to settle. The outputs are a rig's first states.
"""

from __future__ import annotations

import math
from collections import deque
from typing import NamedTuple

import control as ct
import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import approx_fprime, least_squares


class Gains(NamedTuple):
    """Of Kp + Ki/s + Kd s/(Tf s + 1), from each output to the input of the same number."""

    Kp: ArrayLike
    Ki: ArrayLike
    Kd: ArrayLike = 0.0
    Tf: float = 0.0


class Rig:
    dt: float
    limits: tuple[float, float]
    start: tuple[float, ...]
    rest: tuple[float, ...]  # the state at `start`
    set_points: tuple[tuple[float, ...], tuple[float, ...]]
    output_limits: tuple[float, float]
    rough: Gains
    noise: float
    load: float
    steps: int
    rate_limit: float | None = None
    unstable, sensitivity, delay, substeps = False, 1.6, 0, 1

    def slope(self, *state_and_inputs: float) -> tuple[float, ...]:
        raise NotImplementedError

    def rub(self, x: np.ndarray, h: float) -> np.ndarray:
        """Return the state after dry friction has acted for the time h."""
        return x

    def reset(self, seed: int = 0) -> np.ndarray:
        """Put the rig at rest, and return the first measurement."""
        self.rng, self.x = np.random.default_rng(seed), np.array(self.rest, float)
        self.position = np.array(self.start, float)
        self.on_its_way = deque([self.position] * self.delay)
        return self._measure()

    def step(self, u: ArrayLike, load: float = 0) -> np.ndarray:
        """Hold the inputs for one step, and return the next measurement."""
        reach = (self.rate_limit or math.inf) * self.dt
        self.position = self.position + (np.clip(u, *self.limits) - self.position).clip(
            -reach, reach
        )
        self.on_its_way.append(self.position + load * (np.arange(len(self.start)) == 0))
        u, h = self.on_its_way.popleft(), self.dt / self.substeps
        for _ in range(self.substeps):  # by the midpoint rule
            middle = self.x + h / 2 * np.array(self.slope(*self.x, *u))
            self.x = self.rub(self.x + h * np.array(self.slope(*middle, *u)), h)
        return self._measure()

    @property
    def true(self) -> np.ndarray:
        """The outputs without their noise."""
        return self.x[: len(self.start)]

    @property
    def points(self) -> list[np.ndarray]:
        """The middle, the lowest and the highest set point."""
        low, high = np.array(self.set_points, float)
        return [(low + high) / 2, low, high]

    def linearized(self, set_point: np.ndarray) -> ct.StateSpace:
        """Return the sampled plant at a set point, with its dead time and without friction."""
        n, m = len(self.rest), len(self.start)

        def slope(z: np.ndarray) -> np.ndarray:
            return np.array(self.slope(*z))

        guess = np.r_[self.rest[m:], [np.mean(self.limits) + 0.1 * self.limits[1]] * m]
        z = np.r_[
            set_point, least_squares(lambda x: slope(np.r_[set_point, x]), guess, method="lm").x
        ]
        J = approx_fprime(z, slope, 1e-6 * (1 + abs(z))).reshape(n, n + m)
        plant = ct.ss(J[:, :n], J[:, n:], np.eye(m, n), 0).sample(self.dt)
        for _ in range(self.delay):
            plant = plant * ct.ss(np.zeros((m, m)), np.eye(m), np.eye(m), 0, self.dt)
        return plant

    def _measure(self) -> np.ndarray:
        return self.true + self.noise * self.rng.standard_normal(len(self.start))


class PID:
    """A PID with its derivative on the measurement, no windup, and a ramp to each set point."""

    def __init__(self, rig: Rig, gains: Gains) -> None:
        self.rig, self.Tf = rig, gains.Tf
        self.Kp, self.Ki, self.Kd = (np.ones(len(rig.start)) * K for K in gains[:3])
        self.pace = 10 * np.ptp(rig.set_points, axis=0) / rig.steps

    def reset(self, u: ArrayLike, y: np.ndarray) -> None:
        self.integral, self.aim, self.smooth = np.array(u, float), y, y

    def step(self, r: np.ndarray, y: np.ndarray) -> np.ndarray:
        dt = self.rig.dt
        self.aim = self.aim + (r - self.aim).clip(-self.pace, self.pace)
        slope = (y - self.smooth) / (self.Tf + dt)
        self.smooth, change = self.smooth + dt * slope, dt * self.Ki * (self.aim - y)
        wanted = self.Kp * (self.aim - y) + self.integral + change - self.Kd * slope
        u = wanted.clip(*self.rig.limits)
        self.integral = self.integral + change * ((wanted - u) * change <= 0)
        return u

    def matrices(self) -> tuple[np.ndarray, ...]:
        """Return (A, B, C, D) of the same law in discrete time, from r − y to u."""
        dt, eye, span = self.rig.dt, np.eye(len(self.Kp)), self.Tf + self.rig.dt
        A, B = np.kron(np.diag([1, self.Tf / span]), eye), np.kron([[dt], [dt / span]], eye)
        C = np.hstack([eye * self.Ki, -eye * self.Kd / span])
        return A, B, C, eye * (self.Kp + dt * self.Ki + self.Kd / span)


def _root(x: float) -> float:
    return math.sqrt(max(x, 0))


class OversizedValve(Rig):
    """The pipe limits the flow as the valve opens, so the gain falls sixfold. Percent to l/min."""

    dt, limits, start, rest, delay = 0.25, (0, 100), (10,), (120 / 10**0.5, 10), 4
    set_points, output_limits, noise = ((40,), (102,)), (5, 114), 0.15
    rough, load, steps = Gains(0.15, 0.06), 2.5, 900

    def slope(self, flow, stem, command):
        return (120 * stem / math.hypot(stem, 30) - flow) / 2.5, (command - stem) / 1.5


class SphericalTank(Rig):
    """Torricelli's outflow, and an area that is largest halfway up. Percent to metres."""

    dt, limits, start, rest, delay = 2.0, (0, 100), (40,), (0.64, 40), 3
    set_points, output_limits, noise = ((0.16,), (1.8,)), (0.04, 1.96), 0.002
    rough, load, steps = Gains(60, 0.5), 5, 1000

    def slope(self, level, inflow, command):
        area = math.pi * max(level * (2 - level), 0.02)
        return 4e-4 * (inflow - 50 * _root(level)) / area, (command - inflow) / 8


class Kiln(Rig):
    """It starts cold with its power at 0, and radiates ever more as it warms. Percent to °C."""

    dt, limits, start, rest, delay = 5.0, (0, 100), (0,), (20, 20), 2
    set_points, output_limits, noise = ((250,), (750,)), (0, 850), 0.3
    rough, load, steps = Gains(0.3, 6e-4), -6, 900

    def slope(self, probe, chamber, power):
        loss = 1.2 * (chamber - 20) + 1.1e-9 * ((chamber + 273) ** 4 - 293**4)
        return (chamber - probe) / 45, (30 * power - loss) / 2200


class Slide(Rig):
    """A motor whose dry friction takes 0.25 A to overcome. Amperes to millimetres."""

    dt, limits, start, rest, delay, substeps = 0.005, (-4, 4), (0,), (0, 0), 1, 2
    set_points, output_limits, noise = ((-40,), (40,)), (-80, 80), 0.01
    rough, load, steps = Gains(0.12, 0.25, 0.006, 0.01), 0.8, 600

    def slope(self, position, speed, current):
        return speed, 2500 * current - 8 * speed

    def rub(self, x, h):
        return np.array([x[0], math.copysign(max(abs(x[1]) - 2500 * 0.25 * h, 0), x[1])])


class SurgeDrum(Rig):
    """An integrator behind a valve whose motor moves 1.5 % a second. Percent to percent."""

    dt, limits, rate_limit, start, rest, delay = 1.0, (0, 100), 1.5, (50,), (50, 50), 3
    set_points, output_limits, noise = ((35,), (65,)), (15, 85), 0.04
    rough, load, steps = Gains(1.2, 0.004), 5, 1200

    def slope(self, level, inflow, valve):
        return 0.012 * (inflow - 50), (valve - inflow) / 6


class HydraulicMotor(Rig):
    """The spool's overlap passes no oil below 2 V, and it starts at 0. Volts to rpm."""

    dt, limits, start, rest, delay = 0.01, (0, 10), (0,), (0, 0), 2
    set_points, output_limits, noise = ((150,), (700,)), (-50, 950), 1.5
    rough, load, steps = Gains(0.003, 0.02), -0.5, 600

    def slope(self, speed, spool, volts):
        # The load's pressure grows with the speed, and leaves less across the valve.
        flow = 210 * max(spool - 2, 0) * _root(1 - (speed / 1100) ** 2)
        return (flow - speed) / 0.25, (volts - spool) / 0.04


class InvertedArm(Rig):
    """An arm held above its pivot, which falls fastest when upright. Newton metres to degrees."""

    dt, limits, start, rest, delay, unstable = 0.005, (-6, 6), (0,), (0, 0, 0), 1, True
    set_points, output_limits, noise = ((0,), (70,)), (-25, 95), 0.02
    rough, load, steps, sensitivity = Gains(0.15, 0.2, 0.015, 0.01), 0.4, 800, 2.0

    def slope(self, angle, rate, torque, command):
        weight = 3 * math.sin(math.radians(angle))
        return rate, 700 * (weight + torque) - 0.5 * rate, (command - torque) / 0.015


class FourTanks(Rig):
    """Each pump fills one lower tank, and the tank above the other. Volts to centimetres."""

    dt, limits, start, rest, delay = 2.0, (0, 12), (4, 4), (16, 16, 1.96, 1.96), 1
    set_points, output_limits, noise = ((6, 7), (30, 26)), (1, 42), 0.03
    rough, load, steps = Gains(0.4, 0.005), 0.5, 700

    def slope(self, low1, low2, high1, high2, pump1, pump2):
        flows = (
            0.65 * pump1 + _root(high1) - _root(low1),
            0.65 * pump2 + _root(high2) - _root(low2),
            0.35 * pump2 - _root(high1),
            0.35 * pump1 - _root(high2),
        )
        return tuple(flow / area for flow, area in zip(flows, (9, 12, 9, 12), strict=True))


RIGS = {rig.__name__: rig for rig in Rig.__subclasses__()}

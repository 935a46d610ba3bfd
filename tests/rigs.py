"""Sampled plants with dead time, their logs, and their true loops, by python-control alone."""

import warnings
from functools import cache
from typing import NamedTuple

import control as ct
import numpy as np

import ddcontrol as dd

S = ct.tf("s")


class Rig(NamedTuple):
    """A plant behind a delay of whole steps. An unstable one is logged under the gain `rough`."""

    plant: ct.TransferFunction
    step: float
    lag: int
    noise: float
    rough: float = 0

    def sampled(self, steps=1):
        dt, m = steps * self.step, self.plant.ninputs
        line = ct.append(*[ct.ss(ct.tf(1, [1] + [0] * round(self.lag / steps), dt))] * m)
        return ct.ss(self.plant).sample(dt) * line

    def log(self, seed=0, count=1500):
        rng, plant = np.random.default_rng(seed), self.sampled()
        m, p, t = plant.ninputs, plant.noutputs, self.step * np.arange(count)
        r = sum(np.repeat(rng.choice([-0.5, 0.5], (m, count)), k, 1)[:, :count] for k in (8, 75))
        v = self.noise * rng.standard_normal((p, count))
        closed = ct.feedback(plant, self.rough * np.eye(m, p))
        y = ct.forced_response(closed, t, r - self.rough * v[:m], squeeze=False).outputs + v
        excitation = r if self.rough else None
        return dd.DataSet(t, r - self.rough * y[:m] + 3, y + 5, excitation=excitation, hold="zoh")

    def judge(self, controller):
        """Return the true peak sensitivity, load error and input noise; the loop must be stable."""
        plant = self.sampled(controller.dt / self.step)
        sensitivity = ct.feedback(
            ct.ss([], [], [], np.eye(plant.noutputs), plant.dt), plant * controller
        )
        assert abs(sensitivity.poles()).max() < 1
        t = plant.dt * np.arange(3000)
        loads = ct.step_response(ct.feedback(plant, controller), t, squeeze=False).outputs
        z = np.exp(1j * np.pi * (np.arange(3000) + 0.5) / 3000)
        G, K = (np.moveaxis(x(z, squeeze=False), 2, 0) for x in (plant, controller))
        S = np.linalg.inv(np.eye(plant.noutputs) + G @ K)
        noise = self.noise * np.sqrt(np.sum(abs(K @ S) ** 2, axis=2).mean(axis=0))
        return np.linalg.norm(S, 2, axis=(1, 2)).max(), abs(loads).sum(axis=2) * plant.dt, noise


RIGS = {
    "lag": Rig(2 / (5 * S + 1), 0.1, 12, 0.02),
    "ramp": Rig(0.5 / S / (0.5 * S + 1), 0.05, 6, 0.005),
    "unstable": Rig(1 / (S - 1), 0.02, 8, 0.005, rough=3),
    "resonant": Rig(9 / (S**2 + 0.6 * S + 9) / (S + 1), 0.04, 0, 0.02),
    "coupled": Rig(
        ct.tf([[[2], [1]], [[-0.6], [1.5]]], [[[4, 1]] * 2, [[6, 1]] * 2]), 0.1, 8, 0.01
    ),
}


@cache
def log(name):
    return RIGS[name].log()


@cache
def tuned(name, **spec):
    data = log(name)
    stabilizer = dd.DataDrivenStabilizer(spec=dd.Spec(track=range(data.noutputs), **spec))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", dd.DesignWarning)
        stabilizer.fit(data)
    return stabilizer

"""Plants whose truth is known, experiments on them, and slow references to compare with."""

from functools import cache
from typing import NamedTuple

import control as ct
import numpy as np
from scipy import linalg

import ddcontrol as dd
from ddcontrol.examples import batch_reactor, scalar_example

scalar, reactor = cache(scalar_example), cache(batch_reactor)


class Case(NamedTuple):
    plant: dd.IOPlant
    data: dd.DataSet | list[dd.DataSet]
    filter: dd.NonMinimalFilter
    noise: object


def fit(case, **options):
    """Return a stabilizer fitted to the case's log; options replace its filter or its bound."""
    options = {"filter": case.filter, "noise": case.noise, "order": case.plant.order} | options
    stabilizer = dd.DataDrivenStabilizer(**options)
    stabilizer.fit(case.data)
    return stabilizer


def loop_poles(plant, controller):
    return ct.feedback(plant, controller).poles()


def is_stable(plant, controller):
    return loop_poles(plant, controller).real.max() < 0


def distance(wanted, found):
    """Return how far the worst of the wanted poles is from those found, relative to its size."""
    wanted = np.atleast_1d(wanted)
    return (abs(wanted[:, None] - found).min(axis=1) / abs(wanted)).max()


def random_plant(rng, orders, ninputs, growth=0.5):
    """Return a plant with these observability indices, whose right-most pole is at `growth`."""
    size = sum(orders)
    ends = np.cumsum(orders) - 1
    A = np.eye(size, k=-1)
    A[:, ends] = 1.5 * rng.standard_normal((size, len(orders)))
    A += (growth - np.linalg.eigvals(A).real.max()) * np.eye(size)
    return dd.IOPlant(ct.ss(A, rng.standard_normal((size, ninputs)), np.eye(size)[ends], 0))


def random_equation(rng, order, ninputs, noutputs, growth=0.5):
    """Return a plant in the paper's realization, with a random way in for the process noise."""
    sys = random_plant(rng, (order,) * noutputs, ninputs, growth).sys
    rows = np.vstack([sys.C @ np.linalg.matrix_power(sys.A, k) for k in range(order + 1)])
    A = np.hsplit(-np.linalg.solve(rows[:-noutputs].T, rows[-noutputs:].T).T, order)
    B = rng.standard_normal((order, noutputs, ninputs))
    return dd.IOPlant.from_coefficients(A, B, rng.standard_normal((order, noutputs, noutputs)))


def random_filter(rng, order):
    poles = -(1 + rng.random()) * 1.5 ** np.arange(order) + 0j
    if order > 1 and rng.random() < 0.5:
        poles[:2] = poles[1] * np.exp([0.6j, -0.6j])
    return dd.NonMinimalFilter.from_poles(poles)


def instants(rng, duration, count, even=True):
    t = np.linspace(0, duration, count)
    return t if even else t + np.pad(rng.uniform(-0.4, 0.4, count - 2), 1) * t[1]


def multisine(rng, t, count, low=0.5, high=15, tones=10):
    omega = np.geomspace(low, high, tones) * rng.uniform(0.8, 1.2, (count, tones))
    phase = rng.uniform(0, 2 * np.pi, (count, tones, 1))
    return np.sin(omega[..., None] * (t - t[0]) + phase).sum(axis=1)


def energy(t, signal):
    """Return the energy of the straight lines through the samples."""
    left, right = signal[:, :-1], signal[:, 1:]
    return np.sum((left**2 + left * right + right**2) @ np.diff(t)) / 3


def hostile_noise(rng, clean, count, level):
    """Return noise of this energy that resembles the signals, so that a fit takes it for plant."""
    t = clean.time - clean.time[0]
    shapes = [
        clean.inputs,
        clean.outputs,
        np.cos(np.pi * t / (2 * t[-1]))[None],
        np.sin(rng.uniform(1, 10) * t)[None],
    ]
    shape = shapes[rng.integers(len(shapes))]
    signal = rng.standard_normal((count, len(shape))) @ shape
    return signal * np.sqrt(level / energy(t, signal))


def noisy_case(rng, plant, process=0, measurement=0, *, hold="linear", even=True, logs=1):
    """Return experiments whose noise uses up all of the stated bounds."""
    sys, experiments = plant.sys, []
    for _ in range(logs):
        t = instants(rng, 6, 1501, even)
        u, x0 = multisine(rng, t, sys.ninputs), rng.standard_normal(sys.nstates)
        clean = plant.simulate(t, u, x0=x0, hold=hold)
        w = hostile_noise(rng, clean, plant.E.shape[1], process / logs)
        v = hostile_noise(rng, clean, sys.noutputs, measurement / logs)
        experiments.append(plant.simulate(t, u, w=w, v=v, x0=x0, hold=hold))
    return Case(
        plant,
        experiments if logs > 1 else experiments[0],
        random_filter(rng, max(plant.order)),
        dd.SignalBounds(process, measurement, plant.E),
    )


def gram(data, filter):
    """Return ∫[y; −ζ][y; −ζ]ᵀ for an even log with linear hold, by the direct script."""
    t, (m, p) = data.time - data.time[0], (data.ninputs, data.noutputs)
    z = ct.forced_response(filter.observer(m, p), t, np.vstack([data.inputs, data.outputs])).states
    chi = ct.forced_response(filter.sys, t, 0, filter.Gamma.ravel()).states
    rows = np.vstack([data.outputs, -chi, -z])
    weights = np.full(len(t), t[1])
    weights[[0, -1]] /= 2
    return (rows * weights) @ rows.T


def true_cost(plant, controller, Q, R, G):
    """Return ∫yᵀQy + uᵀRu, summed over impulses that reach the plant and, through G, the filter."""
    sys = plant.sys if isinstance(plant, dd.IOPlant) else plant
    A = np.block([[sys.A, -sys.B @ controller.C], [controller.B @ sys.C, controller.A]])
    start = np.vstack([sys.B, np.pad(G, [(0, controller.nstates - len(G)), (0, 0)])])
    weight = linalg.block_diag(sys.C.T @ Q @ sys.C, controller.C.T @ R @ controller.C)
    return np.trace(start.T @ linalg.solve_continuous_lyapunov(A.T, -weight) @ start)


def meets(poles, spec):
    return bool(
        poles.real.max() < -spec.decay_rate
        and abs(poles).max() <= (spec.max_frequency or np.inf)
        and (-poles.real / abs(poles)).min() >= spec.min_damping
    )

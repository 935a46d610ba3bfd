"""The operating point is an equilibrium of the true plant, whatever the log's means are."""

import control as ct
import numpy as np
import pytest
from known_plants import fit, scalar

import ddcontrol as dd

T = np.linspace(0, 20, 2001)


def binary(count, seed=0):
    levels = np.random.default_rng(seed).choice([-1.0, 1.0], (count, 41))
    return np.repeat(levels, 50, axis=1)[:, : len(T)]


def fitted(system, u, u0, y0, controller=None, keep=slice(None), **options):
    """Log a plant that rests at (u0, y0), and fit it."""
    plant = dd.IOPlant(ct.ss(system))
    log = plant.simulate(T, u, hold="zoh", controller=controller)
    noise = 1e-3 * np.random.default_rng(1).standard_normal(log.outputs.shape)
    u, y = log.inputs + np.c_[u0], log.outputs + noise + np.c_[y0]
    excitation = None if controller is None else log.excitation
    data = dd.DataSet(T[keep], u[:, keep], y[:, keep], excitation=excitation, hold="zoh")
    stabilizer = dd.DataDrivenStabilizer(plant.order, **options)
    stabilizer.fit(data)
    return stabilizer, data


@pytest.mark.parametrize("keep", [slice(None), np.flatnonzero(np.arange(len(T)) % 50 != 7)])
def test_a_step_test_whose_means_are_no_equilibrium(keep):
    stabilizer, data = fitted(ct.tf(3, [8, 9, 1]), binary(1) + 4, 40, 20, keep=keep)
    (u0,), (y0,) = stabilizer.operating_point_
    assert abs(data.outputs.mean() - 20 - 3 * (data.inputs.mean() - 40)) > 3
    assert y0 - 20 == pytest.approx(3 * (u0 - 40), abs=0.02)
    assert data.inputs.min() < u0 < data.inputs.max()
    assert f"u[0] = {u0:.6g}, y[0] = {y0:.6g}" in str(stabilizer.report_)


def test_an_integrator_rests_at_one_input_only():
    stabilizer, data = fitted(ct.tf(1, [1, 1, 0]), binary(1) + 0.5, 40, 20)
    (u0,), (y0,) = stabilizer.operating_point_
    assert abs(data.inputs.mean() - 40) > 0.3
    assert u0 == pytest.approx(40, abs=0.005)
    assert y0 == pytest.approx(data.outputs.mean(), abs=0.02)


def test_an_unstable_plant_logged_in_closed_loop():
    controller = ct.ss(ct.tf(60, [1, 20]))
    stabilizer, _ = fitted(ct.tf(2, [1, -1]), binary(1) + 2, 40, 20, controller)
    (u0,), (y0,) = stabilizer.operating_point_
    assert y0 - 20 == pytest.approx(-2 * (u0 - 40), abs=0.01)
    assert abs(y0 - 20) > 0.5


def test_inputs_set_aside_stay_as_they_were_in_the_log():
    u = binary(1) + 2
    system = ct.ss(-0.5, [[1, 1, 1]], 1, 0)
    with pytest.warns(dd.DesignWarning):
        stabilizer, _ = fitted(system, np.vstack([0 * u, u, -3 * u]), [7, 40, 5], 20)
    (constant, first, second), (y0,) = stabilizer.operating_point_
    assert constant == pytest.approx(7)
    assert second - 5 == pytest.approx(-3 * (first - 40))
    assert y0 - 20 == pytest.approx(-4 * (first - 40), abs=0.01)

    regulator = stabilizer.deploy(0.01, limits=(-100, 100))
    constant, first, second = regulator.step(y0 + 1, y0)
    assert constant == pytest.approx(7)
    assert abs(first - stabilizer.operating_point_.u[1]) > 0.01
    assert second - 5 == pytest.approx(-3 * (first - 40))


def test_without_an_offset_it_is_on_the_centres_static_curve():
    stabilizer = fit(scalar())
    u0, y0 = stabilizer.operating_point_
    assert y0 == pytest.approx(stabilizer.consistency_set_.model().dcgain() * u0)


def test_dead_time_is_allowed_for():
    u = (T > 8) * 1.0
    late = dd.IOPlant(ct.tf(3, [4, 1])).simulate(T, (T > 9.5) * 1.0, hold="zoh").outputs
    noise = 1e-3 * np.random.default_rng(0).standard_normal(len(T))
    stabilizer = dd.DataDrivenStabilizer(1, delay=1.5)
    stabilizer.fit(dd.DataSet(T, 40 + u, 20 + late + noise, hold="zoh"))
    (u0,), (y0,) = stabilizer.operating_point_
    assert y0 - 20 == pytest.approx(3 * (u0 - 40), abs=0.01)

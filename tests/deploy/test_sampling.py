"""The controller in discrete time, and from there in C."""

import re

import control as ct
import numpy as np
import pytest
from known_plants import fit, reactor, scalar
from numpy.testing import assert_allclose
from test_export import run_c

import ddcontrol as dd


@pytest.fixture(scope="module")
def tracking():
    return fit(reactor(0.001), spec=dd.Spec(track=(0, 1), frequencies=(0, 3)))


def sampled_radius(sys, controller):
    return abs(ct.feedback(sys.sample(controller.dt), controller).poles()).max()


def test_a_short_step_keeps_the_response_and_the_names(tracking):
    continuous, discrete = tracking.controller_, tracking.sample(1e-4)
    assert discrete.dt == 1e-4
    assert discrete.input_labels == continuous.input_labels
    assert discrete.output_labels == continuous.output_labels
    for s in 0.5j, 10j:
        assert_allclose(discrete(np.exp(s * 1e-4)), continuous(s), rtol=1e-5)


@pytest.mark.parametrize("dt", [1e-3, 1e-2])
def test_the_internal_model_stays_exact(tracking, dt):
    controller, sys = tracking.sample(dt), reactor().plant.sys
    assert sampled_radius(sys, controller) < 1
    loop = ct.feedback(sys.sample(dt) * controller, np.eye(2))
    for omega in 0, 3:
        z = np.exp(1j * omega * dt)
        assert np.sum(abs(controller.poles() - z) < 1e-13) == 2
        assert_allclose(loop(z), np.eye(2), atol=1e-8)


@pytest.mark.parametrize("example", [scalar, reactor])
def test_a_step_too_long_names_the_longest_that_passes(example):
    stabilizer = fit(example())
    with pytest.raises(dd.DesignError, match="too long") as refusal:
        stabilizer.sample(5)
    longest = float(re.search(r"longest that passes is ([\d.e-]*\d)", str(refusal.value))[1])
    controller, plants = stabilizer.sample(longest), stabilizer.consistency_set_
    for sys in example().plant.sys, *map(plants.model, plants.sample(50, rng=7, boundary=True)):
        assert sampled_radius(sys, controller) < 1
    with pytest.raises(dd.DesignError, match="too long"):
        stabilizer.sample(1.1 * longest)


@pytest.mark.parametrize("dt", [0, -1, np.nan, True, "1 ms"])
def test_the_step_must_be_a_positive_number(tracking, dt):
    with pytest.raises(ValueError, match="dt must be"):
        tracking.sample(dt)


def test_a_simulation_with_the_sampled_controller_is_the_discrete_loop(tracking):
    plant, controller, t = reactor().plant, tracking.sample(0.01), np.arange(300) * 0.01
    r = np.random.default_rng(0).standard_normal((2, len(t)))
    wanted = ct.forced_response(ct.feedback(plant.sys.sample(0.01), controller), t, r).outputs
    found = plant.simulate(t, r, hold="zoh", controller=controller).outputs
    assert_allclose(found, wanted, atol=1e-9)


@pytest.mark.parametrize(("dtype", "tolerance"), [("double", 1e-8), ("float", 2e-3)])
def test_the_exported_controller_tracks_on_the_true_plant(tmp_path, tracking, dtype, tolerance):
    dt = 0.002
    t, plant = np.arange(100_000) * dt, reactor().plant.sys.sample(dt)
    r, controller = np.column_stack([1 + np.sin(3 * t), np.cos(3 * t)]), tracking.sample(dt)
    e, _ = run_c(tmp_path, controller, r, dtype, plant)
    sensitivity = ct.feedback(ct.ss([], [], [], np.eye(2), dt), plant * controller)
    wanted = ct.forced_response(sensitivity, t[:5000], r[:5000].T).outputs.T
    assert_allclose(e[:5000], wanted, atol=tolerance)
    assert abs(e[-5000:]).max() < tolerance

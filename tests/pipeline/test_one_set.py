"""A log has one set, which holds the models that explain it and none that it rules out."""

import pickle

import control as ct
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

import ddcontrol as dd

pytestmark = pytest.mark.filterwarnings("ignore::ddcontrol.DesignWarning")

S = ct.tf("s")
INVERSE = (1 - 0.7 * S) / ((4 * S + 1) * (S + 1))
OMEGA = np.geomspace(0.1, 10, 60)


def quick(count):
    return settings(max_examples=count, derandomize=True, deadline=None)


def fitted(data, **options):
    stabilizer = dd.DataDrivenStabilizer(**options)
    stabilizer.fit(data)
    return stabilizer


def noisy_log(seed):
    rng, t = np.random.default_rng(seed), np.arange(500) * 0.1
    u = np.repeat(rng.choice([-1.0, 1.0], 25), 20)
    return dd.IOPlant(INVERSE).simulate(t, u, v=0.2 * rng.standard_normal(500), hold="zoh")


def step_log(sys, seed, noise, delay=0, count=300):
    t, v = np.arange(count * 1.0), noise * np.random.default_rng(seed).standard_normal(count)
    return dd.IOPlant(sys, delay).simulate(t, 1.0 * (t >= count // 10), v=v, hold="zoh")


def routine_log(sys, pi, seed, noise, drift, count=1200):
    """Three changes of the set point under a PI, with a load that wanders."""
    rng, plant = np.random.default_rng(seed), ct.ss(sys).sample(1)
    law = ct.ss(ct.tf([pi[0] + pi[1], -pi[0]], [1, -1], 1))
    r = np.repeat([0.0, 2, 3, 1], np.array([1, 3, 3, 3]) * count // 10)
    load = drift * np.cumsum(rng.standard_normal(count)) / np.sqrt(count)
    v = noise * rng.standard_normal(count) + ct.forced_response(plant, U=load).outputs
    u = ct.forced_response(ct.feedback(law, plant), U=r - v).outputs
    y = ct.forced_response(plant, U=u).outputs + v
    return dd.DataSet(np.arange(count), 40 + u, 60 + y, excitation=r, hold="zoh")


def peak(sys, law):
    """Return the true peak sensitivity at a step of 1; infinite if the loop is unstable."""
    loop = ct.ss(sys).sample(1) * law
    sensitivity = ct.feedback(ct.ss([], [], [], np.eye(loop.noutputs), 1), loop)
    if abs(sensitivity.poles()).max() >= 1:
        return np.inf
    values = sensitivity(np.exp(1j * np.geomspace(1e-3, np.pi, 3000)), squeeze=False)
    return np.linalg.norm(values, 2, axis=(0, 1)).max()


def test_every_route_gives_the_same_set():
    data = noisy_log(1)
    plants = dd.ConsistencySet.from_data(data)
    others = [fitted(data, spec=spec).consistency_set_ for spec in (None, dd.Spec(track=0))]
    with pytest.raises(dd.InfeasibleError) as refusal:
        fitted(data, spec=dd.Spec(decay_rate=3))
    others.append(pickle.loads(pickle.dumps(refusal.value)).consistency_set)
    center, radius = plants.band(OMEGA)
    for other in others:
        assert other.order == plants.order
        assert other.band(OMEGA)[0] == pytest.approx(center, rel=1e-6)
        assert other.band(OMEGA)[1] == pytest.approx(radius, rel=0.02)
    assert np.array_equal(others[1].center, plants.center)


def test_verify_agrees_with_the_design():
    stabilizer = fitted(data := noisy_log(2), spec=dd.Spec(track=0))
    checked = dd.verify(stabilizer.controller_, data)
    assert checked.sensitivity_bound == pytest.approx(stabilizer.report_.sensitivity_bound, 0.01)


def test_a_refusal_before_there_is_a_set_carries_none():
    rng = np.random.default_rng(0)
    with pytest.raises(dd.ExcitationError) as refusal:
        fitted(dd.DataSet(np.arange(400), *rng.standard_normal((2, 400))))
    assert refusal.value.consistency_set is None


@quick(6)
@given(st.integers(0, 1000))
def test_a_decay_rate_is_met_on_the_plant_or_doubted(seed):
    data = noisy_log(seed)
    center, radius = dd.ConsistencySet.from_data(data).band(OMEGA)
    assert (abs(INVERSE(1j * OMEGA) - center) <= radius).all()
    try:
        stabilizer = fitted(data, spec=dd.Spec(decay_rate=0.3))
    except dd.InfeasibleError:
        return
    decay = -ct.feedback(INVERSE * stabilizer.controller_).poles().real.max()
    assert decay >= 0.3 or "real loop may miss" in " ".join(stabilizer.report_.warnings)


def test_a_cost_bound_is_doubted_where_the_log_does_not_place_the_poles():
    spec = dd.Spec(output_weight=1)
    poor, good = noisy_log(1), step_log(1 / (25 * S + 1), 0, 0.001)
    for data, doubted in (poor, True), (good, False):
        words = " ".join(fitted(data, spec=spec, delay=0).report_.warnings)
        assert ("the bound on the cost only for" in words) == doubted


@pytest.mark.parametrize("lag", [0.05, 1, 3])
def test_a_flow_loop_with_a_short_lag_is_tuned_from_its_routine_log(lag):
    sys = 1.5 / (lag * S + 1)
    stabilizer = fitted(routine_log(sys, (0.08, 0.07), 0, 0.1, 0.1), spec=dd.Spec(track=0))
    assert peak(sys, stabilizer.sample(1)) < 1.63
    # The lag could be any shorter, but no member turns it into a slow or unstable pole.
    plants = stabilizer.consistency_set_
    for member in map(plants.model, plants.sample(30, rng=0, boundary=True)):
        assert member.poles().real.max() < -0.1
        assert member.dcgain() == pytest.approx(1.5, rel=0.25)


@pytest.mark.parametrize("seed", range(3))
def test_a_routine_log_with_drift_earns_no_spare_states(seed):
    sys = 1 / (100 * S + 1) ** 2
    stabilizer = fitted(routine_log(sys, (6, 0.03), seed, 0.02, 1), spec=dd.Spec(track=0))
    assert stabilizer.order_[0] <= 3
    assert peak(sys, stabilizer.sample(1)) < 1.63


@quick(6)
@given(st.integers(0, 1000), st.floats(0.2, 1))
def test_a_short_step_test_pins_the_gain_of_several_lags(seed, ratio):
    sys = 1 / ((25 * S + 1) * (25 * ratio * S + 1) * (8 * S + 1))
    stabilizer = fitted(step_log(sys, seed, 0.01), spec=dd.Spec(track=0))
    omega = np.geomspace(1e-3, 0.15, 40)
    center, radius = (x[0, 0] for x in stabilizer.consistency_set_.band(omega))
    assert (abs(sys(1j * omega) - center) <= radius).all()
    assert radius[0] < 0.15
    assert peak(sys, stabilizer.sample(1)) < 1.63
    assert "at rest" in str(stabilizer.report_)


def test_a_plant_that_was_moving_is_not_taken_to_rest():
    sys = 1 / (40 * S + 1)
    log = step_log(sys, 0, 0.005)
    data = dd.DataSet(log.time, log.inputs, log.outputs + np.exp(-log.time / 40), hold="zoh")
    stabilizer = fitted(data)
    assert "at rest" not in str(stabilizer.report_)
    assert stabilizer.consistency_set_.model().dcgain() == pytest.approx(1, rel=0.05)


@pytest.mark.parametrize("omega", [0.3, 0.5, 0.8])
def test_faint_ringing_after_a_step_does_not_break_the_loop(omega):
    ringing = (S**2 + 0.6 * omega * S + omega**2) / (S**2 + 0.03 * omega * S + omega**2)
    sys = ringing / (150 * S + 1)
    law = fitted(step_log(sys, 1, 0.003, delay=16), spec=dd.Spec(track=0)).sample(1)
    assert peak(sys, law * ct.ss(ct.tf(1, np.eye(17)[0], 1))) < 1.63


def test_two_coupled_heaters_are_tuned_from_a_few_steps_each():
    heat = ct.ss([[-1 / 50, 1 / 200], [1 / 200, -1 / 50]], np.diag([0.01, 0.005]), np.eye(2), 0)
    sys = ct.ss(-np.eye(2) / 7, np.eye(2) / 7, np.eye(2), 0) * heat
    rng = np.random.default_rng(0)
    u = np.array([np.roll(np.repeat(rng.uniform(0, 100, 12), 34), 17 * i) for i in range(2)])
    v = 0.15 * rng.standard_normal(u.shape)
    data = dd.IOPlant(sys).simulate(np.arange(408.0), u, v=v, hold="zoh")
    assert peak(sys, fitted(data, spec=dd.Spec(track=[0, 1])).sample(1)) < 2


def test_one_step_of_delay_is_found_behind_coupled_states():
    sys = ct.ss([[-0.005, 0.1], [-0.01, -0.0015]], np.diag([40, 12]), np.eye(2), 0)
    rng = np.random.default_rng(1)
    u = np.repeat(rng.choice([-0.03, 0.03], (2, 150)), 10, axis=1)
    v = 0.5 * rng.standard_normal(u.shape)
    data = dd.IOPlant(sys, delay=1).simulate(np.arange(1500.0), u, v=v, hold="zoh")
    plants = dd.ConsistencySet.from_data(data)
    assert np.diag(plants.delay) == pytest.approx(1, rel=0.3)
    assert plants.order == (1, 1)


@pytest.mark.parametrize("seed", range(3))
def test_an_output_that_responds_under_strong_drift_is_not_called_deaf(seed):
    rng, t = np.random.default_rng(seed), np.arange(600.0)
    u = np.repeat(rng.choice([-1.0, 1.0], 15), 40)
    v = lfilter([0.1], [1, -0.98], rng.standard_normal(600)) + 0.3 * rng.standard_normal(600)
    data = dd.IOPlant(0.8 / (10 * S + 1)).simulate(t, u, v=v, hold="zoh")
    center, radius = dd.ConsistencySet.from_data(data).band(0.05)
    assert abs(center - 0.8 / (1 + 0.5j)) < radius


def test_noise_on_a_measured_input_is_not_blamed_on_feedback_alone():
    rng, t = np.random.default_rng(0), np.arange(2000.0)
    u = lfilter([0.01], np.poly([0.95, 0.95]), rng.standard_normal(2000))
    y = dd.IOPlant(1 / (2 * S + 1)).simulate(t, u, v=0.002 * rng.standard_normal(2000)).outputs
    with pytest.warns(dd.DesignWarning, match="or else its inputs were measured with noise"):
        dd.ConsistencySet.from_data(dd.DataSet(t, u + 0.03 * rng.standard_normal(2000), y))


def test_the_band_widens_with_the_confidence():
    data = step_log(1 / (25 * S + 1) ** 3, 0, 0.01)
    noises = dd.EstimatedNoise(0.99), dd.EstimatedNoise(1 - 1e-8)
    usual, wide = (dd.ConsistencySet.from_data(data, noise=n).band(0.05)[1] for n in noises)
    assert 1.2 < wide / usual < 3

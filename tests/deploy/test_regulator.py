"""The regulator, in loops with plants that are simulated apart from its model."""

import pickle

import control as ct
import numpy as np
import pytest
from hand_loops import RIGS, U0, Y0, Rig, model, pid, regulator, run, s
from hypothesis import given
from hypothesis import strategies as st
from known_plants import fit, reactor, scalar

import ddcontrol as dd
from ddcontrol._deploy.set_point_weight import set_point_weight

STEPS = 700
each_rig = pytest.mark.parametrize("rig", RIGS.values(), ids=RIGS)


def clipped(controller):
    """The controller behind a bare limiter."""
    x = np.zeros(controller.nstates)

    def step(r, y):
        u = controller.C @ x + controller.D @ (r - y)
        x[:] = controller.A @ x + controller.B @ (r - y)
        return U0 + np.clip(u, -1, 1)

    return step


def test_one_controller_is_unstable_by_itself():
    assert abs(RIGS["unstable controller"].controller.poles()).max() > 1.005


@each_rig
@pytest.mark.parametrize("gain", [0.9, 1.1])
def test_a_step_to_the_limit_settles_without_overshoot(rig, gain):
    y, u = run(rig, regulator(rig, gain=gain).step, np.full(STEPS, rig.step))
    assert abs(u).max() == pytest.approx(1, abs=1e-9)
    assert y[:, 0].max() < 1.1 * rig.step
    assert abs(y[-50:] / rig.step - np.eye(y.shape[1])[0]).max() < 0.01


@pytest.mark.parametrize("name", ["lag", "two lags", "integrator"])
def test_those_controllers_overshoot_behind_a_bare_limiter(name):
    rig = RIGS[name]
    assert run(rig, clipped(rig.controller), np.full(STEPS, rig.step))[0].max() > 1.3 * rig.step


@each_rig
@pytest.mark.parametrize("rate", [None, 1e4])
def test_below_the_limits_the_feedback_is_the_controller(rig, rate):
    count, r = len(rig.elements), Y0 + rig.step * (np.arange(60) // 20)
    e = 1e-5 * np.random.default_rng(0).standard_normal((count, len(r)))
    u, device = [], regulator(rig, (-1e9, 1e9), rate_limit=rate)
    for y in Y0 + 0 * e, Y0 - e:
        device.reset([U0] * count, [Y0] * count)
        u.append([device.step([r[k]] * count, y[:, k]) for k in range(len(r))])
    wanted = ct.forced_response(rig.controller, U=e, squeeze=False).outputs
    assert abs(np.subtract(u[1], u[0]).T - wanted).max() < 1e-5 * abs(wanted).max()


def test_noise_does_not_reach_a_move_that_is_slowed_to_brake_in_time():
    rig, r = RIGS["two lags"], np.full(200, 0.02)
    noise = 1e-6 * np.random.default_rng(0).standard_normal(len(r))
    limits = U0 - 0.02, U0 + 1
    y, u = run(rig, regulator(rig, limits).step, r)
    noisy, moved = run(rig, regulator(rig, limits).step, r, spoil=lambda k, y: y + noise[k])
    free = np.argmax(np.minimum(u, moved) < -0.0199)  # until it brakes at the limit
    assert free > 10 and u.max() < 1 < run(rig, regulator(rig, None).step, r)[1].max()
    wanted = ct.forced_response(rig.controller, U=(y - noisy)[:, 0] - noise).outputs
    assert (moved - u)[:free, 0] == pytest.approx(wanted[:free], abs=1e-9)


@each_rig
def test_taking_over_at_rest_moves_nothing(rig):
    count, device = len(rig.elements), regulator(rig)
    run(rig, device.step, np.full(20, rig.step))
    u, y = np.full(count, U0 + 0.3), np.full(count, 17.1)
    device.reset(u, y)
    assert all((device.step(y, y) == u).all() for _ in range(200))


@pytest.mark.parametrize("name", ["lag", "two lags"])
def test_nothing_winds_up_under_a_set_point_out_of_reach(name):
    rig = RIGS[name]
    y, u = run(rig, regulator(rig).step, np.repeat([3, 0.5], [2000, 500]))
    assert u[1999] == 1 and u[2000] < 0
    assert y[2000:].min() > 0.48 and y[-1] == pytest.approx(0.5, abs=1e-3)


@pytest.mark.parametrize("name", ["lag", "two lags", "integrator"])
def test_nothing_winds_up_under_a_load_beyond_the_limit(name):
    rig = RIGS[name]
    y, u = run(rig, regulator(rig).step, np.zeros(1000), np.repeat([-1.5, 0], [400, 600]))
    assert u[399] == 1
    assert y.max() < 0.1 * -y.min() and abs(y[-1]) < 1e-3 * -y.min()


def test_a_set_point_out_of_reach_does_not_reverse_coupled_outputs():
    gains = np.array([[1, -1.5], [0.5, -1.5]])  # the set point needs (3, 1) of the inputs
    elements = [[(gain / (10 * s + 1), 0) for gain in row] for row in gains]
    controller = np.linalg.inv(gains) * ct.append(*[pid(10, 2, 0, 1, 0.2)] * 2)
    rig = Rig(elements, controller, 1.5)
    y, u = run(rig, regulator(rig).step, np.full(STEPS, rig.step))
    assert gains[0].sum() < 0 < y[-1, 0]  # both inputs at their limits would lower it
    assert np.ptp(u[-100:], axis=0).max() < 1e-3


def test_a_load_that_takes_most_of_the_room_to_brake():
    rig = RIGS["integrator"]
    y, _ = run(
        rig, regulator(rig).step, np.repeat([0, 1], 400), np.linspace(0, 4, 800).clip(0, 0.9)
    )
    assert y[400:].max() < 1.1 and y[-1] == pytest.approx(1, abs=0.01)


@pytest.mark.filterwarnings("ignore:The regulator cannot use")
@each_rig
def test_a_bad_sample_holds_the_input_and_leaves_the_state_sound(rig):
    bad = {0: np.nan, 30: np.nan, 31: np.inf, 90: -np.inf}

    def spoil(k, y):
        return np.r_[y[:-1], bad.get(k, y[-1])]

    y, u = run(rig, regulator(rig).step, np.full(STEPS, rig.step), spoil=spoil)
    assert not u[0].any() and (u[[30, 31, 90]] == u[[29, 29, 89]]).all()
    assert y[-1, 0] == pytest.approx(rig.step, rel=0.01)


TWO = regulator(RIGS["two by two"], ([39, 0], [41, np.inf]))


@pytest.mark.filterwarnings("ignore:The regulator cannot use")
@given(st.lists(st.tuples(*[st.floats()] * 4), max_size=20))
def test_the_inputs_stay_within_the_limits_whatever_comes(samples):
    TWO.reset([50, 1], [0, 0])
    for sample in samples:
        u = TWO.step(sample[:2], sample[2:])
        assert 39 <= u[0] <= 41 and 0 <= u[1] < np.inf


def test_dead_times_that_differ_by_hundreds_of_steps():
    controller = ct.append(*[pid(3, 1, 0.2, 0.2, 0.01)] * 2)
    rig = RIGS["two by two"]._replace(controller=controller)
    device = regulator(rig)
    y, _ = run(rig, device.step, np.full(4000, rig.step))
    assert device.sys.nstates < 150
    assert y[:, 0].max() < 1.02 * rig.step and y[-1] == pytest.approx([rig.step, 0], abs=0.01)


def test_only_tracked_outputs_have_set_points():
    first, second = (regulator(RIGS["two by two"], tracked=[1]) for _ in range(2))
    assert (first.step(61, [60, 60]) == second.step([np.nan, 61], [60, 60])).all()
    assert first.sys.input_labels == ["r_flow", "temp", "flow"]


def test_it_simulates_in_python_control_and_pickles():
    rig = Rig([[(1 / (20 * s + 1), 0)]], RIGS["lag"].controller, 0.6)
    device = pickle.loads(pickle.dumps(regulator(rig)))
    device.reset(U0 + 0.5, Y0 + 0.5)
    lag = ct.ss(-0.05, 0.05, 1, 0).sample(0.2)
    plant = ct.nlsys(
        lambda t, x, u, _: lag.A @ x + lag.B @ (u - U0),
        lambda t, x, u, _: x + Y0,
        inputs="heater",
        outputs="temp",
        states=1,
        dt=0.2,
    )
    loop = ct.interconnect([plant, device.sys], inputs="r_temp", outputs=["temp", "heater"])
    y, u = ct.input_output_response(loop, 0.2 * np.arange(200), Y0, [0.5, 0]).outputs
    assert u == pytest.approx([device.step(Y0, value)[0] for value in y])
    assert u.min() == U0 - 1 and y[-1] == pytest.approx(Y0, abs=1e-3)


@pytest.mark.parametrize(
    ("limits", "message"),
    [
        ((100, 0), r"low below high; found \(100, 0\) for the input 'heater'"),
        (([0, 5], [1, 5]), "for the input 'fan'"),
        ((0, [1, 2, 3]), r"high in limits must have shape \(2,\); found \(3,\)"),
        ((np.nan, 1), "use inf for no limit"),
        (5, r"must be a pair \(low, high\)"),
        (("a", 1), "must be real numbers"),
    ],
)
def test_bad_limits(limits, message):
    with pytest.raises(ValueError, match=message):
        regulator(RIGS["two by two"], limits)


def test_bad_signals():
    with pytest.raises(ValueError, match=r"y must have shape \(2,\); found \(\)"):
        TWO.step([1, 2], 3)
    with pytest.raises(ValueError, match=r"r must have shape \(2,\); found \(3,\)"):
        TWO.step([1, 2, 3], [1, 2])
    with pytest.raises(ValueError, match="NaN"):
        TWO.reset([40, 1], [np.nan, 2])
    with pytest.raises(ValueError, match="must be real numbers"):
        TWO.step([1, 2], "hot")
    with pytest.raises(dd.DesignError, match="call fit"):
        dd.DataDrivenStabilizer().deploy(1)


def closed(plant, device, r, count):
    plant, x, y = plant.sys.sample(device.dt), np.zeros(plant.sys.nstates), []
    device.reset(np.zeros(plant.ninputs), np.zeros(plant.noutputs))
    for k in range(count):
        y.append(plant.C @ x)
        x = plant.A @ x + plant.B @ device.step(r(k * device.dt), y[-1])
    return np.array(y)


def test_a_fitted_unstable_plant_with_two_inputs():
    device = fit(reactor(), spec=dd.Spec(track=[0, 1])).deploy(0.005, limits=(-2, 2))
    y = closed(reactor().plant, device, lambda t: [0.2, 0], 6000)
    assert y[:, 0].max() < 0.22 and y[-1] == pytest.approx([0.2, 0], abs=0.002)


@pytest.mark.filterwarnings("ignore:The loop sampled", "ignore:The set point")
def test_a_tracked_sinusoid_is_not_shaped():
    stabilizer = fit(scalar(), spec=dd.Spec(track=0, frequencies=[0, 2], decay_rate=0.5))
    y = closed(scalar().plant, stabilizer.deploy(0.01, limits=(-1, 1)), wave, 3000)
    assert y[-300:, 0] == pytest.approx(wave(0.01 * np.arange(2700, 3000)), abs=1e-3)


def wave(t):
    return 0.1 + 0.3 * np.sin(2 * t)


@pytest.mark.parametrize(("Kp", "Ki", "Kd"), [(9, 1.5, 3), (5, 0.5, 0), (2, 0.1, 0)])
def test_the_set_point_weight_is_the_largest_with_little_overshoot(Kp, Ki, Kd):
    rig = RIGS["lag"]
    b = set_point_weight(Kp, Ki, Kd, 0.1, model(rig), 0.2, [0])
    G = ct.ss(1 / (20 * s + 1)) * ct.ss(ct.tf(*ct.pade(1.15, 6)))  # with half a step for the hold
    loaded = ct.feedback(G, ct.ss(Kp + Ki / s + Kd * s / (0.1 * s + 1)))

    def peak(b):
        return ct.step_response(loaded * ct.ss(b * Kp + Ki / s), 100).outputs.max()

    assert peak(b) < 1.052
    assert b == 1 or peak(b + 0.02) > 1.05

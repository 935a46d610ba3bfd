"""The rate limit, `applied`, limits that change, and bad samples."""

import copy
import pickle
import warnings
from dataclasses import MISSING, fields

import control as ct
import numpy as np
import pytest
from hand_loops import RIGS, U0, Y0, regulator, run
from hypothesis import given
from hypothesis import strategies as st

import ddcontrol as dd
from ddcontrol._logs.coverage import Coverage, Range

LAG = RIGS["lag"]  # its step is 0.2
pytestmark = pytest.mark.filterwarnings("ignore:The regulator cannot use")


def outage(start, stop):
    return lambda k, y: y + np.nan if start <= k < stop else y


@pytest.mark.parametrize("rig", RIGS.values(), ids=RIGS)
def test_a_step_at_the_rate_limit_does_not_overshoot(rig):
    device = regulator(rig, gain=1.1, rate_limit=0.01 / rig.controller.dt)
    y, u = run(rig, device.step, np.full(350, rig.step))
    assert abs(np.diff(u, axis=0, prepend=0)).max() == pytest.approx(0.01, rel=1e-9)
    assert y[:, 0].max() < 1.03 * rig.step and y[-1, 0] == pytest.approx(rig.step, rel=0.01)


def test_a_rate_limit_that_the_regulator_does_not_know_makes_it_oscillate():
    rig = RIGS["integrator"]
    device, last = regulator(rig), np.array([U0])

    def step(r, y):
        last[:] += np.clip(device.step(r, y) - last, -0.01, 0.01)
        return last

    assert run(rig, step, np.full(350, rig.step))[0].max() > 1.3 * rig.step


def test_a_load_and_noise_beyond_the_rate_limit_wind_nothing_up():
    rig, noise = RIGS["integrator"], 2e-3 * np.random.default_rng(0).standard_normal(700)
    device = regulator(rig, rate_limit=0.02 / rig.controller.dt)
    y, u = run(rig, device.step, np.zeros(700), 0.7, lambda k, y: y + noise[k])
    assert (abs(np.diff(u[-200:, 0])) > 0.0199).mean() > 0.2
    assert abs(y[-200:]).max() < 0.1 * y.max()


def test_at_a_rate_limit_nothing_winds_up_under_a_set_point_out_of_reach():
    device = regulator(LAG, rate_limit=0.1)
    y, u = run(LAG, device.step, np.repeat([3, 0.5], [500, 400]))
    assert u[499] == 1 and u[500] < 1 and u[510] < 0.85
    assert y[500:].min() > 0.48 and y[-1] == pytest.approx(0.5, abs=1e-3)


@pytest.mark.parametrize("name", ["lag", "two by two"])
def test_the_return_from_manual_has_no_bump(name):
    rig = RIGS[name]
    device, count = regulator(rig, gain=1.2), len(rig.elements)
    manual, seen = np.full(count, U0 + 0.4), []

    def step(r, y):
        seen.append(y)
        device.step(r, y, applied=manual if len(seen) > 1 else None)
        return manual

    run(rig, step, np.full(600, -rig.step))
    assert device.step(seen[-1], seen[-1], applied=manual) == pytest.approx(manual, abs=0.01)


def test_behind_a_selector_it_winds_up_only_if_it_is_not_told():
    def peak(told):
        device, last = regulator(LAG, None), [None]

        def step(r, y):
            u = device.step(r, y, last[-1] if told else None)
            last.append(np.minimum(u, U0 + (0 if len(last) < 50 else np.inf)))
            return last[-1]

        y, _ = run(LAG, step, np.full(250, 0.3))
        assert y[-1] == pytest.approx(0.3, abs=1e-3)
        return y.max()

    assert peak(True) < 0.301 and peak(False) > 0.45


def test_the_rate_counts_from_the_applied_input_and_nan_there_is_ignored():
    device = regulator(LAG, rate_limit=0.5)
    assert device.step(Y0, Y0 - 1, applied=U0 - 0.7) == pytest.approx(U0 - 0.6)
    twin = copy.deepcopy(device)
    with pytest.warns(dd.DesignWarning, match="applied holds NaN"):
        assert device.step(Y0, Y0, applied=np.nan) == twin.step(Y0, Y0)


def test_limits_that_shrink_past_the_input():
    free, slow = regulator(LAG), regulator(LAG, rate_limit=1)
    for device in free, slow:
        device.reset(U0 + 1, Y0)
        device.limits = U0 - 1, U0 + 0.5
    assert free.step(Y0 + 5, Y0) == U0 + 0.5 and free.status == "limited"
    ramp = [slow.step(Y0 + 5, Y0)[0] - U0 for _ in range(4)]
    assert ramp == pytest.approx([0.8, 0.6, 0.5, 0.5])
    free.reset(U0 + 1, Y0)
    with pytest.raises(ValueError, match="low below high"):
        free.limits = 1, 0
    assert free.step(Y0, Y0) == free.sys.output(0, np.zeros(free.sys.nstates), [Y0, Y0]) == 40.5


def test_limits_that_come_later_are_planned_for():
    rig = RIGS["two lags"]
    late, r = regulator(rig, None), np.full(200, rig.step)
    late.limits = U0 - 1, U0 + 1
    assert run(rig, late.step, r)[1] == pytest.approx(run(rig, regulator(rig).step, r)[1], abs=1e-6)


def test_a_dead_sensor_warns_once_holds_and_then_ramps_to_the_fall_back():
    device = regulator(LAG, rate_limit=2.5, on_fault=(U0 - 1, 0.6))
    device.reset(U0 + 0.2, Y0)
    with pytest.warns(dd.DesignWarning, match="time 0.6, and then heater goes to 39") as caught:
        u, status = zip(
            *[(device.step(Y0, np.nan)[0], device.status) for _ in range(7)], strict=True
        )
    assert len(caught) == 1 and caught[0].filename == __file__
    assert np.subtract(u, U0) == pytest.approx([0.2, 0.2, 0.2, -0.3, -0.8, -1, -1])
    assert status == ("holding",) * 3 + ("fault",) * 4
    with pytest.warns(dd.DesignWarning, match="leave out the inputs of on_fault"):
        device.limits = U0 - 0.9, U0 + 1
    assert device.step(Y0, np.nan) == U0 - 0.9
    run(LAG, device.step, np.zeros(200))
    assert device.status == "ok"


@pytest.mark.parametrize("name", ["lag", "integrator"])
@pytest.mark.parametrize("on_fault", [None, (U0 - 0.1, 0)])
def test_a_move_goes_on_after_an_outage(name, on_fault):
    rig = RIGS[name]
    device = regulator(rig, gain=1.1, on_fault=on_fault)
    y, _ = run(rig, device.step, np.full(350, rig.step), spoil=outage(20, 60))
    assert y.max() < 1.02 * rig.step and y[-1] == pytest.approx(rig.step, rel=0.01)


@pytest.mark.parametrize("name", ["lag", "unstable"])
def test_a_plant_that_is_found_at_rest_elsewhere_gets_no_bump(name):
    device = regulator(RIGS[name], on_fault=(U0 - 0.5, 1))
    run(RIGS[name], device.step, np.full(1300, 0.3), spoil=outage(30, 1300))
    assert [device.step(17, 17)[0] for _ in range(50)] == pytest.approx([U0 - 0.5] * 50, abs=1e-4)


def test_feedback_goes_on_through_a_sensor_that_misses_every_third_sample():
    rig = RIGS["unstable"]
    y, _ = run(
        rig, regulator(rig).step, np.zeros(600), 0.3, lambda k, y: y if k % 3 else y + np.nan
    )
    assert abs(y[-100:]).max() < 0.01 * y.max()


TWO = regulator(RIGS["two by two"], rate_limit=[0.5, np.inf], on_fault=([39, 41], 0.2))
PAIRS = st.tuples(*[st.floats() | st.floats(35, 65)] * 2)
LIMITS = st.tuples(st.floats(30, 50), st.floats(0.01, 5)).map(lambda x: (x[0], x[0] + x[1]))


@given(st.lists(st.tuples(PAIRS, PAIRS, st.none() | PAIRS, st.none() | LIMITS), max_size=15))
def test_no_calls_cross_the_rate_limit_or_lead_away_from_the_limits(calls):
    device, last = copy.copy(TWO), np.array([U0, U0])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", dd.DesignWarning)
        for r, y, applied, limits in calls:
            device.limits = limits or device.limits
            u, (low, high) = device.step(r, y, applied), device.limits
            assert low[1] <= u[1] <= high[1]
            assert min(low[0], last[0] + 0.1) <= u[0] or (applied and last[0] <= u[0])
            assert u[0] <= max(high[0], last[0] - 0.1) or (applied and u[0] <= last[0])
            if applied is None or not np.isfinite(applied[0]):
                assert abs(u[0] - last[0]) <= 0.1 + 1e-12
            elif low[0] <= applied[0] <= high[0] and np.all(np.abs(applied) < 1e100):
                assert abs(u[0] - applied[0]) <= 0.1 + 1e-12
            last = u


def test_its_system_has_the_rate_limit_and_the_fault():
    device = regulator(LAG, rate_limit=0.5, on_fault=(U0 - 1, 1))
    signals = np.array([np.full(60, Y0 + 0.5), np.repeat([Y0, np.nan, Y0 + 0.1], 20)])
    system, x = device.sys, np.zeros(device.sys.nstates)
    assert isinstance(system, ct.NonlinearIOSystem)
    for sample in signals.T:
        assert system.output(0, x, sample) == pytest.approx(device.step(*sample))
        x = system.dynamics(0, x, sample)


def test_a_running_regulator_that_release_0_2_0_pickled_goes_on():
    device = regulator(LAG)
    run(LAG, device.step, np.full(20, 0.1))
    old, state = copy.deepcopy(device), device._state
    kept = {x.name: getattr(old.law, x.name) for x in fields(old.law) if x.default is MISSING}
    vars(old.law).clear()
    vars(old.law).update(kept)
    del old._status
    old._state = np.concatenate([*state[:4], state.u - U0])
    old = pickle.loads(pickle.dumps(old))
    assert old.status == "ok" and "held" in str(old)
    for y in Y0, np.nan, Y0 + 0.1:
        assert old.step(Y0 + 0.1, y) == pytest.approx(device.step(Y0 + 0.1, y))


def test_it_states_the_logs_range_and_warns_once_of_a_set_point_well_outside(tmp_path):
    ranges = (Range(np.array([low]), np.array([high])) for low, high in [(39, 41), (50, 70)])
    device = regulator(LAG, coverage=Coverage(*ranges))
    for text in str(device), dd.export_c(device, tmp_path / "k.h").read_text():
        words = " ".join(text.replace("*", "").split())
        assert "heater from 39 to 41; temp from 50 to 70. Nothing is claimed outside" in words
        assert "fast moves between operating points" in words
    with pytest.warns(dd.DesignWarning) as caught:
        for r in 45, 75, 30, 300:
            device.step(r, Y0)
    assert len(caught) == 1 and "set point 30 of 'temp'" in str(caught[0].message)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rate_limit": 0}, "rate_limit must be positive"),
        ({"rate_limit": [1, -1]}, "found -1 for the input 'fan'"),
        ({"rate_limit": np.nan}, "rate_limit must be positive"),
        ({"rate_limit": [1, 2, 3]}, r"rate_limit must have shape \(2,\); found \(3,\)"),
        ({"on_fault": 0}, r"must be a pair \(u, after\)"),
        ({"on_fault": ([40, 0], 1)}, r"found 0 for the input 'fan', whose limits are \(39, 41\)"),
        ({"on_fault": (np.nan, 1)}, "must be finite and within the limits"),
        ({"on_fault": (np.inf, 1), "limits": None}, "must be finite and within the limits"),
        ({"on_fault": ([40] * 3, 1)}, r"u in on_fault must have shape \(2,\)"),
        ({"on_fault": (40, -1)}, "after in on_fault must be finite and not negative"),
        ({"on_fault": (40, np.nan)}, "after in on_fault must be finite and not negative"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        regulator(RIGS["two by two"], **options)


def test_applied_of_the_wrong_shape():
    with pytest.raises(ValueError, match=r"applied must have shape \(2,\); found \(\)"):
        TWO.step([1, 2], [1, 2], 3)

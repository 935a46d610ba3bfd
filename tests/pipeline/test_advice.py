"""A refusal names an experiment that can be run, and running it gives a controller."""

import pickle
import re

import control as ct
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

import ddcontrol as dd
from ddcontrol._design.problem import DesignProblem
from ddcontrol._design.riccati import best_margin
from ddcontrol._logs.checks import looks_closed_loop
from ddcontrol._logs.next_test import binary_test
from ddcontrol._pipeline.forecast import margins_by_hold
from ddcontrol._pipeline.outlook import Outlook

pytestmark = pytest.mark.filterwarnings("ignore::ddcontrol.DesignWarning")
OVEN, UNSTABLE = ct.tf(0.5, [600, 70, 1]), ct.tf(0.05, [1, -0.05])
NAMED = r"switch 'heater' between (\S+) and (\S+) at random, .* every (\S+) s, for (\S+) s"


def run(sys, u, noise, seed=0):
    t, rng = np.arange(len(u)), np.random.default_rng(seed)
    y = dd.IOPlant(sys).simulate(t, u - 50, hold="zoh").outputs + noise * rng.normal(size=len(u))
    return dd.DataSet(t, u, y, hold="zoh", input_names="heater")


def binary(hold, length, low=2, high=98, seed=0):
    draws = np.random.default_rng(seed).choice([low, high], int(length // hold) + 1)
    return np.repeat(draws, int(hold))[: int(length)]


def refused(data, **options):
    with pytest.raises(dd.DesignError) as caught:
        dd.DataDrivenStabilizer(**options).fit(data)
    return caught.value


def refusal(data, **options):
    return str(refused(data, **options))


def stabilizes(sys, data):
    return ct.feedback(sys, dd.DataDrivenStabilizer().fit(data)).poles().real.max() < 0


@pytest.mark.parametrize(
    ("u", "noise"),
    [(binary(1, 400), 8), (binary(10, 60), 0.3), (50 + 48 * np.sin(np.arange(600) / 20), 0.5)],
    ids=["too fast", "too short", "one sinusoid"],
)
def test_the_experiment_stays_in_the_logs_range_and_works(u, noise):
    error = refused(run(OVEN, u, noise))
    said, test = str(error), error.next_experiment
    assert str(test) in said and "logged range" in str(test)
    assert u.min() <= test.signals.min() < test.signals.max() <= u.max()
    low, high, hold, length = map(float, re.search(NAMED, said).groups())
    assert (low, high) == (2, 98) and "no clear effect" not in said
    assert stabilizes(OVEN, run(OVEN, binary(hold, length, seed=1), noise, seed=1))


def test_a_log_that_runs_away_is_cut_and_not_lengthened():
    data = run(UNSTABLE, binary(3, 260, seed=1), 0.3)
    fine = dd.IOPlant(UNSTABLE).simulate(
        np.arange(1040) / 4,
        np.repeat(data.inputs - 50, 4),
        hold="zoh",
        v=0.3 * np.random.default_rng(0).normal(size=1040),
    )
    part = re.search(r"between\((\S+), (\S+)\)", refusal(fine))
    assert stabilizes(UNSTABLE, fine.between(*map(float, part.groups())))
    # At the longer step, that part has too few samples to show the order.
    low, high, hold, length = map(float, re.search(NAMED + " in each of 6", refusal(data)).groups())
    runs = [run(UNSTABLE, binary(hold, length, low, high, k), 0.3, k) for k in range(6)]
    assert length < 260 / 2 and stabilizes(UNSTABLE, runs)


def test_the_forecast_is_near_the_margin_that_each_experiment_gives():
    sys, filter, spec = ct.tf(0.5, [60, 1]), dd.NonMinimalFilter(-0.02, 0.02), dd.Spec(track=0)

    def plants(data):
        return dd.ConsistencySet.from_data(data, filter, dd.EstimatedNoise())._plants

    first, holds = run(sys, binary(5, 3000), 2), np.array([1, 10, 100])
    forecast = 20_000 * margins_by_hold(plants(first), spec, [first], holds, 40)
    sets = [plants(run(sys, binary(hold, 20_000, seed=1), 2, 1)) for hold in holds]
    actual = [best_margin(DesignProblem.of(found, spec)) for found in sets]
    assert actual[-1] > 10 * actual[0]
    assert abs(np.log(forecast / actual)).max() < np.log(2)


def test_a_step_test_does_not_look_closed_loop_for_a_models_unstable_pole():
    assert not looks_closed_loop(run(OVEN, 50.0 + 30 * (np.arange(500) > 40), 0.1), 0.1)
    assert looks_closed_loop(run(OVEN, np.random.default_rng(0).normal(50, 9, 500), 0.1), 0.1)


def test_the_array_is_the_experiment_in_the_message(tmp_path):
    error = pickle.loads(pickle.dumps(refused(run(OVEN, binary(10, 60), 0.3))))
    low, high, hold, length = map(float, re.search(NAMED, str(error)).groups())
    test = error.next_experiment
    assert (test.names, test.is_excitation) == (("heater",), False)
    assert "no model to forecast" in str(error) and len(pickle.dumps(test)) < 1000
    assert np.array_equal(test.time, np.arange(length)) and set(test.signals[0]) == {low, high}
    assert np.gcd.reduce(np.flatnonzero(np.diff(test.signals[0])) + 1) == hold
    assert not np.array_equal(test.signals, test.redrawn(1).signals)
    test.to_csv(tmp_path / "next.csv")
    table = np.genfromtxt(tmp_path / "next.csv", delimiter=",", names=True)
    assert np.array_equal([table["time"], table["heater"]], [test.time, *test.signals])


def test_in_closed_loop_the_array_is_the_excitation():
    r, noise = binary(3, 200, -1, 1), np.random.default_rng(0).normal(size=(2, 200))
    error = refused(dd.DataSet(np.arange(200), 7 + r + 0.1 * noise[0], noise[1], excitation=r))
    assert error.next_experiment.is_excitation and set(error.next_experiment.signals[0]) == {-1, 1}
    assert "no model of the loop" in str(error)


@pytest.fixture(scope="module", params=[0.98, 1], ids=["lag", "integrator"])
def outlook(request):
    """Of a plant that was logged with fast switches, and that plant from rest at (50, 20)."""

    def plant(u):
        return 20 + lfilter([0, 0.02], [1, -request.param], u - 50)

    u = np.tile([30, 70], 150).repeat(np.random.default_rng(0).integers(2, 6, 300))
    y = plant(u) + 0.01 * np.random.default_rng(1).normal(size=len(u))
    data = dd.DataSet(np.arange(len(u)), u, y, hold="zoh")
    return Outlook(dd.ConsistencySet.from_data(data)._plants, [data]), plant


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.integers(10, 200), st.integers(40, 2000), st.integers(0, 99))
def test_the_outputs_go_as_far_as_forecast_and_narrower_levels_keep_them_in(
    outlook, hold, draws, seed
):
    outlook, plant = outlook
    logged, test = outlook.logs[0].outputs, binary_test(outlook.logs, hold, hold * draws)
    said = outlook.cautioned(test).caution
    y = np.array([plant(test.redrawn(seed + k).signals[0]) for k in range(3)])
    (low,), (high,) = outlook.reach(test, outlook.plants.H)
    assert "forecast to leave" in said and np.ptp(y) > np.ptp(logged)
    assert low - 1 < y.min() and y.max() < high + 1 and high - low < 8 * np.ptp(y)
    narrow, share = outlook.narrowed(test)
    y = plant(narrow.redrawn(seed).signals[0])
    assert 0 < share < 1 and logged.min() < y.min() and y.max() < logged.max()

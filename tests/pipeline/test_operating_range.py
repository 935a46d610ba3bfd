"""Logs that no one linear plant explains get a set each, and one controller for all."""

import pickle
from functools import cache

import control as ct
import matplotlib.pyplot as plt
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ddcontrol as dd

pytestmark = pytest.mark.filterwarnings("ignore::ddcontrol.DesignWarning")

S = ct.tf("s")
GAINS = 1, 0.4, 2.5
LAG = 1 / (12 * S + 1)


def log(gain, seed=0, sys=LAG, delay=2, count=400):
    """A log whose level rises with the gain."""
    rng, t = np.random.default_rng(seed), np.arange(count * 1.0)
    u, v = np.repeat(rng.choice([-1.0, 1.0], count // 8), 8), 0.02 * rng.standard_normal(count)
    y = dd.IOPlant(gain * sys, delay).simulate(t, u, v=v, hold="zoh").outputs
    return dd.DataSet(t, 10 * gain + u, 20 * gain + y, hold="zoh")


def fitted(logs, **spec):
    stabilizer = dd.DataDrivenStabilizer(spec=dd.Spec(**spec))
    stabilizer.fit(logs)
    return stabilizer


@cache
def three(form=None):
    return fitted([log(gain, k) for k, gain in enumerate(GAINS)], track=0, form=form)


def true_peak(gain, law):
    loop = (gain * LAG).sample(law.dt) * ct.tf(1, np.eye(round(2 / law.dt) + 1)[0], law.dt)
    sensitivity = ct.feedback(ct.ss([], [], [], 1, law.dt), ct.ss(loop) * law)
    assert abs(sensitivity.poles()).max() < 1
    return abs(sensitivity(np.exp(1j * np.geomspace(1e-3, np.pi, 2000)))).max()


def words(thing):
    return " ".join(str(thing).split())


@pytest.mark.parametrize(("form", "dt"), [(None, 1), ("pi", 1), (None, 2)])
def test_one_controller_keeps_the_limit_at_every_point(form, dt):
    stabilizer = three(form)
    peaks = [true_peak(gain, stabilizer.sample(dt)) for gain in GAINS]
    assert 1.4 < max(peaks) <= 1.6
    assert stabilizer.groups_ == ((0,), (1,), (2,))
    gains = [plants.model().dcgain() for plants in stabilizer.consistency_sets_]
    assert gains == pytest.approx(GAINS, rel=0.05)
    assert stabilizer.consistency_set_ is stabilizer.consistency_sets_[0]


def test_the_report_has_each_point_and_the_range():
    report = pickle.loads(pickle.dumps(three().report_))
    assert all(f"point {k} log {k}: u[0] from" in words(report) for k in range(3))
    assert "limiting point point 2" in words(report) and "fast moves" in words(report)
    assert "at each of 3 operating points" in str(report).splitlines()[0]
    assert np.ravel(report.input_range) == pytest.approx([3, 26])
    assert np.ravel(report.output_range) == pytest.approx([7.7, 52], abs=0.5)
    assert len(report.model.splitlines()) == 3


@settings(max_examples=5, derandomize=True, deadline=None)
@given(st.lists(st.sampled_from([1, 1.3]), min_size=2, max_size=3), st.integers(0, 1000))
def test_logs_are_pooled_if_and_only_if_their_plants_are_the_same(gains, seed):
    groups = fitted([log(gain, seed + k) for k, gain in enumerate(gains)]).groups_
    assert set(groups) == {tuple(k for k, x in enumerate(gains) if x == g) for g in gains}


def test_logs_that_each_move_one_input_are_pooled():
    one, other = log(1, 0), log(1, 1)
    logs = [
        dd.DataSet(one.time, [one.inputs[0], 0 * one.time], one.outputs, hold="zoh"),
        dd.DataSet(one.time, [0 * one.time, 2 * other.inputs[0]], other.outputs, hold="zoh"),
    ]
    (plants,) = fitted(logs).consistency_sets_
    assert plants.model().dcgain().ravel() == pytest.approx([1, 0.5], rel=0.05)


def test_a_log_that_mending_cuts_stays_one_log():
    stuck = (whole := log(1)).outputs.copy()
    stuck[:, 180:230] = stuck[:, 180:181]
    logs = [dd.DataSet(whole.time, whole.inputs, stuck, hold="zoh"), log(2, 1)]
    stabilizer = fitted(logs)
    assert "left out" in " ".join(stabilizer.report_.warnings)
    assert stabilizer.groups_ == ((0,), (1,))


@pytest.mark.parametrize("spec", [{}, {"decay_rate": 0.01}, {"output_weight": 1}])
def test_a_design_without_tracking_holds_for_unstable_plants_at_each_point(spec):
    rng, t, plants, logs = np.random.default_rng(0), np.arange(400.0), [], []
    for pole, gain in (0.02, 0.1), (0.05, 0.06):
        plants.append(gain / (S - pole))
        r, v = np.repeat(rng.choice([-1.0, 1.0], 50), 8), 0.01 * rng.standard_normal(400)
        run = dd.IOPlant(plants[-1]).simulate(t, r, v=v, hold="zoh", controller=ct.tf(2, 1))
        logs.append(dd.DataSet(t, run.inputs, run.outputs, excitation=r, hold="zoh"))
    stabilizer = fitted(logs, **spec)
    assert len(stabilizer.consistency_sets_) == 2 and stabilizer.report_.cost_bound is None
    for plant in plants:
        poles = ct.feedback(ct.ss(plant), stabilizer.controller_).poles()
        assert poles.real.max() < -spec.get("decay_rate", 0)


def test_a_refusal_says_how_the_points_differ():
    with pytest.raises(dd.InfeasibleError, match="opposite ways") as refusal:
        fitted([log(1), log(-1, 1)], track=0)
    assert "Point 1 is log 1" in str(refusal.value) and "Next," not in str(refusal.value)
    assert refusal.value.consistency_set.model().dcgain() == pytest.approx(1, rel=0.05)


def test_a_check_fails_where_the_gain_is_highest():
    logs, law = [log(1), log(4, 1)], 3 + 0.25 / S
    assert dd.verify(law, logs[0]).stable
    checked = dd.verify(law, logs)
    assert not checked.stable and "at point 1" in words(checked)
    assert checked.sensitivity_bound == np.inf and dd.verify(law / 4, logs).stable


def test_one_set_from_logs_that_differ_comes_with_a_warning():
    with pytest.warns(dd.DesignWarning, match="No one linear plant"):
        plants = dd.ConsistencySet.from_data([log(1), log(2, 1)])
    assert plants.model().dcgain() == pytest.approx(1, rel=0.05)


@pytest.mark.parametrize("kind", ["step", "load", "sensitivity", "poles", "bode"])
def test_the_plots_show_every_point(kind):
    plot = three("pi").plot(kind)
    assert {f"point {k}" for k in range(3)} <= {x.get_text() for x in plot.legend.get_texts()}
    plt.close(plot.figure)


def test_logs_of_different_signals_are_refused_and_renamed_ones_are_pooled():
    def named(data, name):
        return dd.DataSet(data.time, data.inputs, data.outputs, hold="zoh", output_names=name)

    with pytest.raises(dd.DataError, match=r"other signals.*'level'"):
        fitted([named(log(1), "temp"), named(log(2, 1), "level")])
    assert fitted([named(log(1), "yEst"), named(log(1, 1), "yVal")]).groups_ == ((0, 1),)

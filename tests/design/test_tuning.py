"""Tuned controllers, judged on the true plant."""

import pickle
import re

import control as ct
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from known_plants import fit, reactor, scalar
from numpy.testing import assert_allclose
from rigs import RIGS, Rig, S, log, tuned
from scipy.optimize import minimize
from scipy.signal import lfilter

import ddcontrol as dd

pytestmark = pytest.mark.filterwarnings("ignore::ddcontrol.DesignWarning")


def fitted(data, **spec):
    stabilizer = dd.DataDrivenStabilizer(spec=dd.Spec(**spec))
    stabilizer.fit(data)
    return stabilizer


@pytest.mark.parametrize("name", RIGS)
def test_the_true_loop_keeps_the_limits_and_the_reports_figures(name):
    rig, stabilizer = RIGS[name], tuned(name, max_sensitivity=1.7, max_input_noise=0.1)
    peak, error, noise = rig.judge(stabilizer.sample(rig.step))
    report = stabilizer.report_
    assert 1.4 < peak <= 1.7
    assert report.sensitivity_bound <= 1.7
    assert (noise < 0.105).all()
    assert (report.input_noise <= 0.1).all()
    assert_allclose(report.load_error, error, rtol=0.08)
    assert_allclose(report.input_noise, noise, rtol=0.25)
    assert report.route.startswith("PICOS") or name == "coupled"
    assert stabilizer.K_ is not None
    assert stabilizer.pid_ is None


def test_the_forms_against_a_search_for_the_best_pi_on_the_true_plant():
    rig, z = RIGS["lag"], np.exp(1j * np.geomspace(1e-3, np.pi, 600))
    G, pole = rig.sampled()(z), np.exp(-rig.step / 5)
    b, a = np.pad([2 * (1 - pole)], (13, 0)), np.pad([1, -pole], (0, 12))

    def cost(x):
        top = x[0] * np.array([1, -1]) + x[1] * rig.step / 2
        peak = abs(1 / (1 + G * np.polyval(top, z) / (z - 1))).max()
        closed = np.convolve(a, [1, -1]) + np.convolve(b, top)
        error = abs(lfilter(b, closed, np.eye(1, 2000)[0])).sum()
        return error + 1000 * max(peak - 1.6, 0)

    Kp, Ki = minimize(cost, [0.5, 0.1], method="Nelder-Mead").x
    best = rig.judge(ct.ss(Kp + Ki / S).sample(rig.step, "tustin"))[1].item()
    pi, pid, free = (
        rig.judge(tuned("lag", form=form, max_input_noise=0.5).sample(rig.step))[1].item() / best
        for form in ("pi", "pid", None)
    )
    assert 0.99 < pi < 1.06
    assert free < 0.95 * pid < 0.7 * pi
    report = tuned("lag", form="pid", max_input_noise=0.5).report_
    stated = float(re.search(r"PID, with ([\d.]+) times", str(report))[1])
    assert stated == pytest.approx(pid / free, rel=0.05)


@pytest.mark.parametrize(("name", "form"), [("lag", "pi"), ("unstable", "pid"), ("coupled", "pid")])
def test_the_gains_are_the_controller(name, form):
    stabilizer = tuned(name, form=form, max_input_noise=0.5)
    pid = stabilizer.pid_
    for s in 0.03j, 1j, 40j:
        gains = pid.Kp + pid.Ki / s + pid.Kd * s / (pid.Tf * s + 1)
        assert_allclose(stabilizer.controller_(s, squeeze=False), gains, rtol=1e-9)
    assert pid.Kd.any() == (form == "pid")
    assert 0 <= pid.b <= 1
    assert f"Ti = {pid.Kp[0, 0] / pid.Ki[0, 0]:.4g}" in str(pid)
    assert RIGS[name].judge(stabilizer.sample(RIGS[name].step))[0] <= 1.62


@pytest.mark.parametrize("noise", [3e-5, 5e-3])
def test_a_pid_that_would_have_a_negative_td_is_the_pi(noise):
    data = Rig(2 / (0.3 * S + 1), 0.1, 30, 0.02).log()
    pid, pi = (fitted(data, track=0, form=x, max_input_noise=noise).pid_ for x in ("pid", "pi"))
    assert not pid.Kd.any()
    assert_allclose([pid.Kp, pid.Ki], [pi.Kp, pi.Ki])


def test_the_settling_time_is_that_of_a_simulation():
    rig, stabilizer = RIGS["lag"], tuned("lag", form="pi", max_input_noise=0.5)
    loop = ct.feedback(ct.ss(rig.plant * ct.tf(*ct.pade(1.2, 6))), stabilizer.controller_)
    t, y = ct.step_response(loop, np.linspace(0, 80, 4000))
    last = t[abs(y) > 0.02 * abs(y).max()][-1]
    assert stabilizer.report_.settling_time == pytest.approx(last, rel=0.1)


def test_a_default_out_of_reach_is_relaxed_and_a_given_limit_is_refused_with_the_best():
    rig = Rig(1 / (S - 1), 0.04, 12, 0.005, rough=1.5)
    data = rig.log()
    stabilizer = fitted(data, track=0)
    assert "the default sensitivity of 1.6 is out of reach" in str(stabilizer.report_)
    bound = stabilizer.report_.sensitivity_bound
    assert bound > 2
    assert any(f"has up to {bound:.2f}"[:-1] in text for text in stabilizer.report_.warnings)
    assert not tuned("lag", form="pi").report_.warnings
    assert 1.6 < rig.judge(stabilizer.sample(rig.step))[0] < 3.5
    with pytest.raises(dd.InfeasibleError, match="cannot be met") as refusal:
        fitted(data, track=0, max_sensitivity=1.3)
    best = float(re.search(r"certified is max_sensitivity=([\d.]*\d)", str(refusal.value))[1])
    # No controller does better than exp(pole × delay).
    assert np.exp(0.48) < best < 1.5 * np.exp(0.48)
    assert fitted(data, track=0, max_sensitivity=best).report_.sensitivity_bound <= best


def test_an_unstable_plant_needs_some_input_noise():
    with pytest.raises(dd.InfeasibleError, match="max_input_noise cannot be met"):
        fitted(log("unstable"), track=0, max_input_noise=1e-5)


def test_a_stable_plant_needs_next_to_no_input_noise():
    stabilizer = fitted(log("lag"), track=0, form="pi", max_input_noise=1e-6)
    assert not stabilizer.report_.warnings
    assert stabilizer.report_.input_noise <= 1e-6
    # So slow a loop is a lag with the pole 2 Ki, which passes this much of white noise.
    Ki = stabilizer.pid_.Ki.item()
    assert 0.02 / 2 * np.sqrt(Ki * 0.1) == pytest.approx(1e-6, rel=0.2)


def test_a_form_that_cannot_stabilize_is_named():
    rig = Rig(1 / S**2, 0.02, 0, 0.01)
    with pytest.raises(dd.InfeasibleError, match=r"no PI controller .* try form='pid'"):
        fitted(rig.log(), track=0, form="pi")
    stabilizer = fitted(rig.log(), track=0, form="pid")
    assert "sampled at the log's step" in str(stabilizer.report_)
    assert rig.judge(stabilizer.sample(rig.step))[0] <= 1.6


def test_the_report_names_what_limits_the_design():
    assert tuned("lag", max_input_noise=0.5).report_.limited_by == "plant"
    pi, free = (tuned("lag", form=form, max_input_noise=0.5).report_ for form in ("pi", None))
    assert pi.limited_by == "form"
    stated = float(re.search(r"the free form would take (\d+)%", " ".join(str(pi).split()))[1])
    assert stated == pytest.approx(100 * (1 - free.load_error / pi.load_error).item(), abs=3)
    assert tuned("ramp", max_input_noise=0.005).report_.limited_by == "noise"
    poor = RIGS["lag"]._replace(noise=1.0).log()
    assert fitted(poor, track=0, max_input_noise=100).report_.limited_by == "log"


@pytest.mark.parametrize("steps", [0.5, 4, 12])
def test_another_step_is_certified_too(steps):
    rig, stabilizer = RIGS["lag"], tuned("lag", max_sensitivity=1.7, max_input_noise=0.1)
    before = stabilizer.controller_.C.copy()
    peak, _, noise = rig.judge(stabilizer.sample(steps * rig.step))
    assert 1.5 < peak <= 1.7
    assert noise < 0.105
    assert (before == stabilizer.controller_.C).all()


def test_retuned_gains_are_announced():
    with pytest.warns(dd.DesignWarning, match="retuned for it: Kp ="):
        tuned("lag", form="pi", max_input_noise=0.5).sample(1.2)


def test_a_step_too_long_for_an_unstable_plant_is_refused():
    with pytest.raises(dd.InfeasibleError, match=r"step 0\.64"):
        tuned("unstable", max_sensitivity=1.7, max_input_noise=0.1).sample(0.64)


@pytest.mark.parametrize("frequencies", [(0, 0.4), (0.4,)])
def test_a_tracked_sinusoid_is_rejected_promptly(frequencies):
    rig = RIGS["lag"]
    controller = tuned("lag", frequencies=frequencies).sample(rig.step)
    t = rig.step * np.arange(1500)
    loop = ct.feedback(rig.sampled(), controller)
    y = ct.forced_response(loop, t, np.sin(0.4 * t) + (0 in frequencies)).outputs
    assert abs(y[-300:]).max() < 1e-3 * abs(y).max()
    assert rig.judge(controller)[0] <= 1.6


@pytest.mark.parametrize("form", [None, "pid"])
def test_a_decay_rate_still_holds(form):
    rig, stabilizer = RIGS["lag"], tuned("lag", decay_rate=0.15, form=form)
    plant = ct.ss(rig.plant * ct.tf(*ct.pade(1.2, 8)))
    assert ct.feedback(plant, stabilizer.controller_).poles().real.max() < -0.15


@pytest.mark.parametrize(
    ("example", "spec"),
    [
        (scalar, {"max_sensitivity": 1.5}),
        (scalar, {"max_sensitivity": 1.5, "track": 0}),
        (scalar, {"max_sensitivity": 1.3, "output_weight": 1}),
        (lambda: reactor(0.01), {"max_sensitivity": 1.8, "track": (0, 1)}),
    ],
)
def test_under_a_bound_the_sensitivity_is_a_proof(example, spec):
    case = example()
    stabilizer = fit(case, spec=dd.Spec(**spec))
    plants, report = stabilizer.consistency_set_, stabilizer.report_
    assert report.confidence is None
    assert report.sensitivity_bound <= spec["max_sensitivity"]
    for sys in case.plant.sys, *map(plants.model, plants.sample(10, rng=1, boundary=True)):
        loop = ct.feedback(ct.ss([], [], [], np.eye(sys.noutputs)), sys * stabilizer.controller_)
        assert loop.poles().real.max() < 0
        assert ct.norm(loop, "inf") <= report.sensitivity_bound


@settings(derandomize=True, deadline=None, max_examples=6)
@given(st.floats(-6, 6), st.floats(-6, 6), st.floats(-4, 4), st.sampled_from([1, -1]))
def test_units_do_not_matter(on_input, on_output, on_time, sign):
    data, (a, b, c) = log("lag"), 10.0 ** np.array([on_input, on_output, on_time])
    scaled = dd.DataSet(c * data.time, a * data.inputs, sign * b * data.outputs, hold="zoh")
    pid, plain = fitted(scaled, track=0, form="pi").pid_, tuned("lag", form="pi").pid_
    assert_allclose([pid.Kp, pid.Ki * c], sign * a / b * np.array([plain.Kp, plain.Ki]), rtol=0.03)


@pytest.mark.parametrize("share", [0, 40])
def test_an_output_that_says_nothing_new_changes_nothing(share):
    data = log("lag")
    wider = dd.DataSet(
        data.time, data.inputs, [data.outputs[0], 1 + share * data.outputs[0]], hold="zoh"
    )
    error = fitted(wider, track=0, form="pi").report_.load_error[0]
    assert_allclose(error, tuned("lag", form="pi").report_.load_error[0], rtol=0.1)


def test_a_tuned_stabilizer_pickles():
    stabilizer = tuned("lag", form="pi")
    copy = pickle.loads(pickle.dumps(stabilizer))
    assert str(copy.report_) == str(stabilizer.report_)
    assert_allclose(copy.sample(0.1).D, stabilizer.sample(0.1).D)


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ({"max_sensitivity": 1}, "must be above 1"),
        ({"max_sensitivity": np.nan}, "finite number"),
        ({"max_input_noise": 0}, "above 0"),
        ({"max_input_noise": [[1]]}, "one for each input"),
        ({"max_input_noise": [1, 2]}, r"shape \(1,\)"),
        ({"form": "pd", "track": 0}, "'pi', 'pid' or None"),
        ({"form": "pid"}, "needs track"),
        ({"form": "pid", "track": 0, "frequencies": 2}, "constants only"),
        ({"form": "pid", "track": 0, "input_weight": 2}, "or the weights"),
    ],
)
def test_bad_limits_and_forms_are_named(spec, message):
    with pytest.raises(ValueError, match=message):
        fitted(log("lag"), **spec)

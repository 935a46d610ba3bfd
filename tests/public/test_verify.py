"""The check of a controller from elsewhere, against its true loop."""

import control as ct
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from known_plants import scalar
from rigs import RIGS, S, log, tuned

import ddcontrol as dd

pytestmark = pytest.mark.filterwarnings("ignore::ddcontrol.DesignWarning")


def true_peak(rig, law):
    s = 1j * np.geomspace(1e-3, 1e4, 200_000)
    return abs(1 / (1 + rig.plant(s) * np.exp(-s * rig.lag * rig.step) * law(s))).max()


@settings(derandomize=True, deadline=None, max_examples=12)
@given(st.sampled_from(["lag", "ramp", "unstable"]), st.floats(0.3, 8), st.floats(0.02, 0.5))
def test_the_bound_is_never_below_the_true_peak(name, gain, rate):
    rig = RIGS[name]
    law = ct.ss(gain * (1 + rate / S)).sample(rig.step, "tustin")
    result = dd.verify(law, log(name))
    radius = abs(ct.feedback(rig.sampled(), law).poles()).max()
    if result.stable:
        assert rig.judge(law)[0] <= result.sensitivity_bound
    else:
        assert result.sensitivity_bound == np.inf
        assert radius >= 1 or rig.judge(law)[0] > 5


@pytest.mark.parametrize(
    "law", [1 + 0.25 / S, 1.4 + 0.4 / S + 0.6 * S / (0.1 * S + 1), ct.tf(0.8, 1)]
)
def test_a_continuous_controller_gets_a_tight_bound(law):
    result = dd.verify(law, log("lag"))
    assert (result.stable, result.verdict) == (True, "certified")
    assert 1 <= result.sensitivity_bound / true_peak(RIGS["lag"], law) < 1.15
    assert np.isfinite(result.load_error.item()) == (len(law.poles()) > 0)
    assert "input noise" in str(result)


def test_an_ideal_derivative_pays_for_what_the_log_cannot_show():
    """Its loop gain stays at 0.24 for ever, and far above the band the set allows thrice that."""
    result = dd.verify(1.4 + 0.4 / S + 0.6 * S, log("lag"))
    assert result.sensitivity_bound == pytest.approx(1 / (1 - 3 * 0.24), rel=0.05)


def test_the_three_verdicts():
    unstable = dd.verify(5 + 1 / S, log("lag"))
    assert (unstable.stable, unstable.verdict) == (False, "unstable on the centre")
    assert unstable.sensitivity_bound == unstable.settling_time == np.inf
    assert "unstable on the centre" in str(unstable)
    doubtful = dd.verify(3.25 + 0.1 / S, RIGS["lag"]._replace(noise=1.0).log())
    assert (doubtful.stable, doubtful.verdict) == (False, "not certified")
    assert "more excitation" in str(doubtful)


def test_a_derivative_that_never_rolls_off_is_not_certified():
    assert not dd.verify(1 + 3 * S, log("lag")).stable


def test_our_own_controller_gets_the_figures_of_its_report():
    stabilizer = tuned("coupled", form="pid", max_input_noise=0.5)
    result, report = dd.verify(stabilizer.controller_, log("coupled")), stabilizer.report_
    for name in "sensitivity_bound", "settling_time", "bandwidth", "load_error", "input_noise":
        np.testing.assert_allclose(getattr(result, name), getattr(report, name), rtol=0.02)


def test_an_integrator_with_no_gain_does_not_count():
    assert dd.verify(ct.ss(0, 1, 0, 0.8), log("lag")).stable


def test_under_a_bound_the_verdict_is_a_proof():
    case = scalar()
    result = dd.verify(20 + 10 / S, case.data, order=1, noise=dd.RelativeBound(2), offset=False)
    assert result.stable
    assert "a proof" in str(result)


def test_an_input_that_the_log_never_moved_must_be_left_alone():
    data = log("lag")
    wider = dd.DataSet(data.time, [data.inputs[0], 0 * data.time], data.outputs, hold="zoh")
    assert dd.verify(ct.ss([], [], [], [[0.8], [0]]), wider).stable
    with pytest.raises(dd.ExcitationError, match="never did"):
        dd.verify(ct.ss([], [], [], [[0.8], [0.1]]), wider)


@pytest.mark.parametrize(
    ("law", "error", "message"),
    [
        (2.0, TypeError, "StateSpace or a TransferFunction"),
        (ct.ss([], [], [], np.eye(2)), ValueError, "must have 1 input"),
        (ct.tf(1, [1, -1], True), ValueError, "no step"),
        (ct.tf([1, 0], 1, 0.1), ValueError, "causal"),
        (S**2, ValueError, "one derivative"),
        (ct.ss(0, 1, np.nan, 1), ValueError, "NaN"),
    ],
)
def test_a_bad_controller_is_named(law, error, message):
    with pytest.raises(error, match=message):
        dd.verify(law, log("lag"))


def test_an_unstable_loop_has_no_margins():
    result = dd.verify(5 + 1 / S, log("lag"))
    assert result.disk_margin == result.delay_margin == 0 and np.isnan(result.bandwidth)
    assert result.peak_sensitivity == result.noise_gain == np.inf


def test_an_unfiltered_derivative_has_no_bound_on_its_noise_gain():
    result = dd.verify(1.4 + 0.4 / S + 0.6 * S, log("lag"))
    assert result.noise_gain == np.inf and "the derivative has no filter" in str(result)
    filtered = dd.verify(1.4 + 0.4 / S + 0.6 * S / (0.001 * S + 1), log("lag"))
    assert 600 < filtered.noise_gain < 600 / (1 - 0.25)


def test_an_unstable_pole_of_the_controller_is_not_cancelled():
    assert dd.verify(0.8 * (S - 1) / (S - 1), log("lag")).verdict == "unstable on the centre"


@pytest.mark.parametrize(
    ("second", "offset", "fault"),
    [
        (lambda y: 0 * y + 20, True, "is constant"),
        (lambda y: 0 * y + 20, False, "is constant"),
        (lambda y: 2 * y, True, "only repeats"),
    ],
)
def test_a_sensor_that_says_nothing_must_not_be_read(second, offset, fault):
    data = log("lag")
    wider = dd.DataSet(data.time, data.inputs, [data.outputs[0], second(data.outputs[0])])
    for law in ct.ss([], [], [], [[0.8, -50]]), ct.ss(-1, [[0, 1]], 1, [[0.8, 0]]):
        with pytest.raises(dd.ExcitationError, match=fault):
            dd.verify(law, wider, offset=offset)


def test_a_stuck_sensor_that_is_not_read_does_no_harm():
    data = log("lag")
    wider = dd.DataSet(data.time, data.inputs, [data.outputs[0], 0 * data.time + 20], hold="zoh")
    assert dd.verify(ct.ss([], [], [], [[0.8, 0]]), wider).stable
    for spec in dd.Spec(), dd.Spec(track=0):
        assert dd.verify(dd.DataDrivenStabilizer(spec=spec).fit(wider), wider).stable


def test_the_input_noise_is_that_of_the_noisiest_log():
    quiet, loud = (RIGS["lag"]._replace(noise=level).log() for level in (0.01, 0.1))
    shorter, law = loud.part(slice(0, -10)), 1 + 0.25 / S
    alone = dd.verify(law, shorter).input_noise
    assert dd.verify(law, [quiet, shorter]).input_noise == pytest.approx(alone, rel=0.05)
    assert dd.verify(law, quiet).input_noise < alone / 8

"""The set covers what a log shows beyond its centre's model, and little more."""

import control as ct
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ddcontrol as dd
from ddcontrol._estimates.evidence import Evidence
from ddcontrol._estimates.feedback import local_controller
from ddcontrol._estimates.resonance import strongest_resonance
from ddcontrol._estimates.spectrum import compress

pytestmark = pytest.mark.filterwarnings("ignore::ddcontrol.DesignWarning")

S = ct.tf("s")
LAG = 1 / (20 * S + 1)
OMEGA = np.geomspace(0.01, 1, 300)


def mode(omega, damping, peak):
    return 2 * damping * peak * omega**2 / (S**2 + 2 * damping * omega * S + omega**2)


def record(sys, seed=0, level=0.02, length=2000, drift=0, controller=None):
    """Log a plant at a step of 1, under a binary signal and a load that wanders by `drift`."""
    rng, plant = np.random.default_rng(seed), dd.IOPlant(sys)
    r = sum(np.repeat(rng.choice([-0.5, 0.5], length), k)[:length] for k in (5, 50))
    load = drift * np.cumsum(rng.standard_normal(length)) / np.sqrt(length)
    t, v = np.arange(length), level * rng.standard_normal(length)
    log = plant.simulate(t, r + load, v=v, hold="zoh", controller=controller)
    excitation = None if controller is None else r
    return dd.DataSet(t, log.inputs - load, log.outputs, excitation=excitation, hold="zoh")


def fitted(data, **options):
    stabilizer = dd.DataDrivenStabilizer(**options)
    stabilizer.fit(data)
    return stabilizer


def error_and_radius(stabilizer, sys, omega=OMEGA):
    center, radius = (x[0, 0] for x in stabilizer.consistency_set_.band(omega))
    return abs(sys(1j * omega) - center), radius


@settings(max_examples=8, derandomize=True, deadline=None)
@given(st.integers(0, 1000), st.floats(0.1, 0.6), st.floats(0.01, 0.08), st.sampled_from([-1, 1]))
def test_too_low_an_order_still_covers_the_mode_that_it_drops(seed, omega, damping, sign):
    sys = LAG + mode(omega, damping, 0.3 * sign)
    stabilizer = fitted(record(sys, seed), order=1, delay=0)
    error, radius = error_and_radius(stabilizer, sys, np.append(OMEGA, omega))
    assert (error <= radius).all()
    assert radius[-1] < 2 * error[-1]
    assert np.isnan(stabilizer.report_.confidence)


def test_a_right_model_gets_a_narrow_band_and_its_confidence():
    stabilizer = fitted(record(LAG))
    error, radius = error_and_radius(stabilizer, LAG)
    assert (error <= radius).all()
    assert (radius < 0.03 * abs(LAG(1j * OMEGA)))[OMEGA < 0.1].all()
    assert (stabilizer.report_.confidence, stabilizer.report_.warnings) == (0.99, ())


def test_a_delay_too_short_to_find_is_in_the_band():
    fine = record(LAG, level=0)
    late = np.interp(fine.time - 0.2, fine.time, fine.outputs[0])
    noisy = late + 0.02 * np.random.default_rng(1).standard_normal(len(late))
    stabilizer = fitted(dd.DataSet(fine.time, fine.inputs, noisy, hold="zoh"))
    center, radius = (x[0, 0] for x in stabilizer.consistency_set_.band(OMEGA))
    assert stabilizer.delay_ == 0
    assert (abs(LAG(1j * OMEGA) * np.exp(-0.2j * OMEGA) - center) <= radius).all()


def test_far_above_the_band_any_phase_is_allowed_and_the_report_says_so():
    stabilizer = fitted(record(LAG))
    center, radius = stabilizer.consistency_set_.band([10, 100])
    assert radius / abs(center) == pytest.approx(2, rel=0.05)
    assert "any phase" in " ".join(str(stabilizer.report_).split())


def test_the_search_finds_several_light_modes():
    sys = 1 / (300 * S + 1)
    for omega, peak in (0.08, 0.3), (0.15, -0.2), (0.2, 0.15):
        sys += mode(omega, 0.015, peak)
    evidence = Evidence([record(sys, level=0.005, length=4000)], None)
    estimate = evidence.estimate
    found = np.sort(estimate.structure.poles(estimate.H).imag)[-3:]
    assert found == pytest.approx([0.08, 0.15, 0.2], rel=0.01)


def test_the_matched_filter_finds_a_mode_and_not_noise():
    spectrum, rng = compress([record(LAG)]), np.random.default_rng(0)
    noise = rng.standard_normal((40, len(spectrum.omega), 1, 2)) @ [1, 1j] / np.sqrt(2)
    assert sum(bool(strongest_resonance(spectrum, white, 0.01)) for white in noise) <= 1
    shown = mode(0.2, 0.02, 1)(1j * spectrum.omega)[:, None] * spectrum.signals[:, 1:2]
    found = strongest_resonance(spectrum, noise[0] + 8 * shown / np.linalg.norm(shown), 0.01)
    assert found.frequency == pytest.approx(0.2, rel=0.03)


@pytest.mark.parametrize("sys", [LAG, 0.02 / S])
@pytest.mark.parametrize("seed", range(3))
def test_a_drifting_load_earns_no_state(sys, seed):
    assert fitted(record(sys, seed, drift=0.2)).order_ == (1,)


def test_hum_at_the_sensor_does_not_cost_the_controller():
    quiet, spec = record(LAG), dd.Spec(track=[0])
    hum = quiet.outputs + 0.05 * np.sin(0.9 * quiet.time)
    stabilizer = fitted(dd.DataSet(quiet.time, quiet.inputs, hum, hold="zoh"), spec=spec)
    loop = ct.feedback(LAG * stabilizer.controller_)
    assert loop.poles().real.max() < 0
    assert abs(1 - loop(0.03j)) < 0.5


def test_misfit_puts_a_floor_under_the_gain():
    """A given order is searched two states further, which leaves one of these modes out."""
    sys = LAG + mode(0.3, 0.01, 0.3) + mode(0.5, 0.01, 0.3)
    center, radius = fitted(record(sys), order=1, delay=0).consistency_set_.band(OMEGA)
    assert (radius > 0.049 * abs(center)).all()


def test_a_given_order_may_not_drop_an_unstable_pole():
    sys = (S - 0.03) / (S - 0.02) * LAG
    A, B, C, _ = ct.ssdata(ct.ss(sys))
    K, L = ct.place(A, B, [-0.02, -0.05]), ct.place(A.T, C.T, [-0.06, -0.08]).T
    data = record(sys, level=0.005, controller=ct.ss(A - B @ K - L @ C, L, K, 0))
    with pytest.raises(dd.InfeasibleError, match=r"too low.*not stable, at 0\.0[12]"):
        fitted(data, order=1, delay=0)


def test_the_experiments_controller_is_read_despite_its_transient():
    law = (3 / (10 * S + 1) * (1 + 0.02 / S)).sample(1)
    spectrum = compress([record(LAG, level=0.3, length=600, controller=law)])
    omega = spectrum.omega[spectrum.single]
    held = law(np.exp(1j * omega)) * (1 - np.exp(-1j * omega)) / (1j * omega)
    ratio = local_controller(spectrum)[:, 0, 0] / held
    assert np.median(abs(ratio - 1)[omega > 0.2]) < 0.05

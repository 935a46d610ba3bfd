"""The certificate on the frequency axis, against poles, exact norms and the set's own members."""

from dataclasses import replace

import control as ct
import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq

import ddcontrol as dd
from ddcontrol._analysis.certificate import certify
from ddcontrol._analysis.controller import Controller
from ddcontrol._analysis.nyquist import robustness
from ddcontrol._sets.allowance import Allowance
from ddcontrol._sets.band import Band
from ddcontrol._sets.plant_set import reshaped
from ddcontrol.examples import batch_reactor, scalar_example

PLANTS = dd.ConsistencySet.from_data(*scalar_example()[1:])._plants
S = ct.tf("s")


def record(system):
    system = ct.ss(system)
    return Controller(system.A, system.B, system.C, system.D, system.dt or 0)


def around(plant, delay=0.0, size=1e-8):
    """A small set about a plant with one input and one output."""
    order, t = len(plant.poles()), np.linspace(0, 8, 4001)
    u = np.sin(np.outer([0.7, 1.9, 3.1, 5.3, 8.9], t)).sum(axis=0)
    data = dd.DataSet(t, u, ct.forced_response(plant, t, u).outputs)
    filter = dd.NonMinimalFilter(np.diag(-1.0 - np.arange(order)), np.ones((order, 1)))
    plants = dd.ConsistencySet.from_data(data, filter, dd.RelativeBound(2), offset=False)._plants
    plants = reshaped(plants, np.eye(len(plants.R)), np.array([[size]]))
    return replace(plants, delay=np.array([delay]))


LAG, RINGING = around(1 / (S + 1), 0.5), around(4 / (S**2 + 0.004 * S + 4) / (S + 1))


@pytest.mark.parametrize("example", [scalar_example, batch_reactor])
def test_the_margin_is_that_of_the_exact_norm(example):
    _, data, filter, noise = example()
    stabilizer = dd.DataDrivenStabilizer(filter=filter, noise=noise, solver="riccati")
    controller, plants = record(stabilizer.fit(data)), stabilizer.consistency_set_._plants
    found = robustness(Band(plants), controller)
    exact = certify(plants, controller, dd.Spec()).margin
    assert found.stable
    assert 0.99 * exact < found.margin <= exact * (1 + 1e-6)


@settings(derandomize=True, deadline=None, max_examples=25)
@given(st.floats(0.2, 30), st.floats(0.1, 5), st.sampled_from([0, 0.01, 0.08]))
def test_no_member_exceeds_the_bound(gain, rate, dt):
    law = gain * (1 + rate / S)
    law = law.sample(dt, "tustin") if dt else law
    found = robustness(Band(PLANTS), record(law))
    plants = [PLANTS.model(H) for H in [PLANTS.H, *PLANTS.boundary(6, 6)]]
    loops = [ct.feedback(1, (g.sample(dt) if dt else g) * law) for g in plants]
    stable = [(abs(s.poles()) < 1 if dt else s.poles().real < 0).all() for s in loops]
    assert found.center_stable == stable[0]
    if found.stable:
        assert all(stable)
        assert max(ct.norm(s, "inf") for s in loops) <= found.bound


@pytest.mark.parametrize("share", [0.5, 0.99, 1.01, 3, 30])
def test_a_delay_limits_the_gain_where_theory_says(share):
    omega = brentq(lambda w: np.arctan(w) + 0.5 * w - np.pi, 0, 10)
    gain = share * np.hypot(1, omega)
    found = robustness(Band(LAG), record(ct.tf(gain, 1)))
    assert found.center_stable == found.stable == (share < 1)
    if share < 1:
        s = 1j * np.linspace(0, 50, 500_001)
        peak = abs(1 / (1 + gain * np.exp(-s / 2) / (s + 1))).max()
        assert found.bound == pytest.approx(peak, rel=0.01)


@pytest.mark.parametrize("gain", [-0.5, -1e-3, 1e-4, 2e-3, 4.9e-3, 5.2e-3, 0.1])
@pytest.mark.parametrize("dt", [0, 0.05, 2.0])
def test_a_light_mode_does_not_slip_between_the_points(gain, dt):
    plant = RINGING.model().sample(dt) if dt else RINGING.model()
    loop = ct.feedback(1, plant * gain)
    found = robustness(Band(RINGING), record(ct.tf(gain, 1, dt)))
    assert found.center_stable == (abs(loop.poles()) < 1 if dt else loop.poles().real < 0).all()
    if found.center_stable:
        assert 1 - 1e-6 <= found.bound / ct.norm(loop, "inf", tol=1e-10) < 1.05


@pytest.mark.parametrize(
    "hidden", [[[0.0]], [[1e-3]], [[0, -300], [300, 0]], [[1, -900], [900, 1]]]
)
def test_a_mode_that_the_controller_hides_is_not_certified(hidden):
    n = len(hidden)
    law = Controller(np.array(hidden, float), np.zeros((n, 1)), np.zeros((1, n)), np.ones((1, 1)))
    assert not robustness(Band(LAG), law).stable


def test_the_discs_hold_the_members_responses():
    _, data, filter, noise = batch_reactor()
    plants, omega = dd.ConsistencySet.from_data(data, filter, noise), np.geomspace(0.01, 100, 30)
    center, radius = plants.band(omega)
    members = plants._plants.boundary(100, 100)
    used = np.array([abs(plants._plants.model(H)(1j * omega) - center) / radius for H in members])
    assert 0.3 < used.max() <= 1


@pytest.mark.parametrize("dt", [0.07, 0.25, 0.8])
def test_a_sampled_delay_is_exact(dt):
    whole, part = divmod(0.5, dt)
    late, pole = np.exp(part - dt), np.exp(-dt)
    plant = ct.tf([1 - late, late - pole], np.pad([1, -pole], (0, int(whole) + 1)), dt)
    law = (0.8 + 0.6 / S).sample(dt, "tustin")
    found = robustness(Band(LAG), record(law))
    assert 1 <= found.bound / ct.norm(ct.feedback(1, plant * law), "inf", tol=1e-9) < 1.005


@pytest.mark.parametrize("gain", [0.5, 3, 9])
@pytest.mark.parametrize("plants", [LAG, replace(PLANTS, delay=np.array([0.05]))])
def test_a_very_short_step_is_the_continuous_loop_on_a_small_grid(plants, gain):
    law = gain * (1 + 0.3 / S) * (S + 40) / (S - 2 if gain == 9 else S + 40)
    smooth, fine = (robustness(Band(plants), record(x)) for x in (law, ct.ss(law).sample(1e-7)))
    assert fine.center_stable is smooth.center_stable is not None
    assert fine.bound == pytest.approx(smooth.bound, rel=5e-3)
    assert len(fine.omega) < 5000


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.floats(0.3, 3), st.floats(-3, 0.5), st.sampled_from([0, 1, 3]))
def test_the_centres_verdict_counts_its_aliases(share, exponent, lag):
    dt = 10**exponent
    plants = replace(LAG, delay=np.array([lag * dt]))
    plant = ct.tf(1, [1, 1]).sample(dt) * ct.tf(1, [1] + [0] * lag, dt)
    gain = share / (1 - np.exp(-dt)) / (1 + lag)
    radius = abs(ct.feedback(plant, gain).poles()).max()
    assume(abs(radius - 1) > 1e-3)
    assert robustness(Band(plants), record(ct.tf(gain, 1, dt))).center_stable == (radius < 1)


@pytest.mark.parametrize("size", [1e-3, 0.05])
@pytest.mark.parametrize(("gain", "dt"), [(3, 0.5), (1, 1.5), (8, 0.1)])
def test_a_sampled_loop_stays_certified_up_to_its_margin_and_no_further(gain, dt, size):
    plants, law = around(1 / (S + 1), size=size), record(ct.tf(gain, 1, dt))
    margin = robustness(Band(plants), law).margin
    assert margin > 1
    for share in 0.99, 1.5:
        grown = replace(plants, radius=plants.radius * share * margin)
        assert robustness(Band(grown), law).stable == (share < 1)


def test_the_margin_counts_a_bound_on_each_entry():
    knots = np.array([1e-3, 1e3])
    allowance = Allowance(knots, np.zeros((2, 1)), "", False, spill=np.full((2, 1, 1), 0.1))
    plants = replace(around(1 / (S + 1)), allowance=allowance)
    # The peak of |K/(1 + GK)| is K = 2, so the bound of 0.1 could grow five times.
    assert robustness(Band(plants), record(ct.tf(2, 1))).margin == pytest.approx(25, rel=0.01)

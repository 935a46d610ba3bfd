"""The loop and the certificate, for controllers that the design did not make."""

import control as ct
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ddcontrol as dd
from ddcontrol._analysis.certificate import certify
from ddcontrol._analysis.controller import Controller
from ddcontrol._analysis.loop import Loop
from ddcontrol.examples import batch_reactor, scalar_example

PLANTS = dd.ConsistencySet.from_data(*scalar_example()[1:])._plants


def record(system):
    system = ct.ss(system)
    return Controller(system.A, system.B, system.C, system.D, system.dt or 0)


def pi(gain, rate):
    return ct.tf([gain, gain * rate], [1, 0])


@pytest.mark.parametrize("example", [scalar_example, batch_reactor])
def test_the_designs_bare_matrices_have_its_margins(example):
    _, data, filter, noise = example()
    stabilizer = dd.DataDrivenStabilizer(filter=filter, noise=noise, solver="riccati")
    controller, plants = record(stabilizer.fit(data)), stabilizer.consistency_set_._plants
    assert certify(plants, controller, dd.Spec()).margin == pytest.approx(stabilizer.margin_)
    disk_margin = Loop(plants, controller).disk_margin
    assert disk_margin == pytest.approx(stabilizer.report_.disk_margin, rel=1e-2)


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.floats(0.2, 8), st.floats(0.1, 5), st.sampled_from([0, 0.3]))
def test_a_certified_pi_keeps_the_members_poles_in_the_region(gain, rate, decay):
    law = pi(gain, rate)
    loops = (ct.feedback(PLANTS.model(H), law) for H in PLANTS.boundary(30, 30))
    if max(loop.poles().real.max() for loop in loops) >= -decay:
        assert certify(PLANTS, record(law), dd.Spec(decay)) is None


def test_a_strong_pi_and_a_plain_gain_are_certified_and_a_weak_gain_is_not():
    assert certify(PLANTS, record(pi(20, 1)), dd.Spec()).margin > 1
    assert certify(PLANTS, record(ct.tf(20, 1)), dd.Spec()).margin > 1
    assert certify(PLANTS, record(ct.tf(0.5, 1)), dd.Spec()) is None


def test_the_loop_agrees_with_python_control():
    law = pi(5, 2)
    loop, true = Loop(PLANTS, record(law)), ct.feedback(1, PLANTS.model() * law)
    np.testing.assert_allclose(np.sort(loop.poles), np.sort(true.poles()))
    np.testing.assert_allclose(loop.at_input[:, 0, 0], true(1j * loop.omega))


def test_a_sampled_loop_has_the_poles_of_python_control_and_no_continuous_proof():
    law = pi(5, 2).sample(0.05)
    loop, true = Loop(PLANTS, record(law)), ct.feedback(1, PLANTS.model().sample(0.05) * law)
    np.testing.assert_allclose(np.sort(np.exp(0.05 * loop.poles)), np.sort(true.poles()))
    low = loop.omega * 0.05 < 0.25  # the response leaves out aliases, which grow with frequency
    exact = true(np.exp(0.05j * loop.omega[low]))
    np.testing.assert_allclose(loop.at_input[low, 0, 0], exact, rtol=1e-2)
    assert certify(PLANTS, record(law), dd.Spec()) is None

"""`IOPlant(delay=)` against closed forms, and its closed loop against its open one."""

import control as ct
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ddcontrol as dd

quick = settings(max_examples=15, derandomize=True, deadline=None)


@quick
@given(st.integers(0, 999), st.booleans())
def test_each_pair_answers_a_step_and_a_ramp_after_its_own_delay(seed, even):
    rng = np.random.default_rng(seed)
    t = 3 + np.cumsum(np.full(60, 0.1) if even else rng.uniform(0.05, 0.15, 60))
    delay, B = rng.choice([0, 0.03, 0.3, 1.234, 9], (2, 2)), rng.standard_normal((2, 2))
    plant, since = dd.IOPlant(ct.ss(-np.eye(2), B, np.eye(2), 0), delay), t - t[0]
    late = np.maximum(since - delay[..., None], 0)
    for hold, u, y in [
        ("zoh", 1 + 0 * t, -np.expm1(-late)),
        ("linear", since, late + np.expm1(-late)),
    ]:
        found = plant.simulate(t, [u, u], hold=hold, x0=[1, 0]).outputs
        expected = np.einsum("ji,jit->jt", B, y) + np.outer([1, 0], np.exp(-since))
        assert found == pytest.approx(expected, abs=1e-9)


@quick
@given(st.integers(0, 999), st.sampled_from(["zoh", "linear"]))
def test_a_closed_loop_log_is_the_plants_response_to_its_inputs(seed, hold):
    rng, t = np.random.default_rng(seed), 0.1 * np.arange(80)
    sys = ct.ss(np.diag([0.3, -1, -2]), rng.standard_normal((3, 2)), [[1, 1, 0], [0, 1, 1]], 0)
    plant = dd.IOPlant(sys, rng.choice([0, 0.03, 0.2, 0.57], (2, 2)) + np.diag([0, 0.1]))
    law, (r, w, v) = (
        ct.ss(-1, [[1, 0.5]], [[0.3], [0.1]], 0.2 * np.eye(2)),
        rng.normal(size=(3, 2, 80)),
    )
    r[:, 0] = v[:, 0] = 0
    data = plant.simulate(t, r, w=w, v=v, hold=hold, controller=law)
    again = plant.simulate(t, data.inputs, w=w, v=v, hold=hold)
    assert data.outputs == pytest.approx(again.outputs, abs=1e-8)
    fed_back = ct.forced_response(law, t, data.outputs).outputs
    assert data.inputs == pytest.approx(r - fed_back, abs=1e-8)


@pytest.mark.parametrize(("gain", "stable"), [(3.1, True), (3.2, False)])
def test_feedback_has_the_delays_limit_on_the_gain(gain, stable):
    loop = ct.feedback(dd.IOPlant(ct.tf(1, [1, 0]), delay=0.5), gain)  # the limit is π
    assert (loop.poles().real.max() < 0) == stable


def test_a_closed_loop_with_dead_time_needs_even_steps():
    with pytest.raises(dd.DataError, match="evenly spaced"):
        dd.IOPlant(ct.tf(1, [1, 0]), 0.5).simulate([0, 1, 3], [1, 1, 1], controller=1)

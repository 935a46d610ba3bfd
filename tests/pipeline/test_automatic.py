"""fit() with nothing but the log, judged on the true plant."""

import re
import tracemalloc
import warnings

import control as ct
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from known_plants import distance, instants, is_stable, random_plant, reactor
from scipy.signal import lfilter

import ddcontrol as dd

LAG, RESONANCE = ct.tf(3, [1, 2]), ct.tf([2, 25], [1, 1, 25])
PENDULUM, BALANCER = ct.tf(9, [1, 0, -9]), ct.tf([20, 80], [1, 25])


def binary(rng, count, length, every=20):
    return np.repeat(rng.choice([-1.0, 1.0], (count, length // every)), every, axis=1)


def record(sys, seed=0, *, length=4000, level=0.02, controller=None, colour=0, even=True):
    """Log a plant under a binary input, with sensor noise relative to each output's spread."""
    rng, plant = np.random.default_rng(seed), dd.IOPlant(sys)
    t, u = instants(rng, 0.01 * (length - 1), length, even), binary(rng, sys.ninputs, length)
    spread = plant.simulate(t, u, hold="zoh", controller=controller).outputs.std(axis=1)[:, None]
    white = rng.standard_normal((sys.noutputs, length))
    v = level * spread * lfilter([np.sqrt(1 - colour**2)], [1, -colour], white)
    return plant.simulate(t, u, v=v, hold="zoh", controller=controller)


def attempt(data, **options):
    """Return the stabilizer, or None after a refusal, and all that was said."""
    stabilizer = dd.DataDrivenStabilizer(**options)
    with warnings.catch_warnings(record=True) as doubts:
        warnings.simplefilter("always")
        try:
            stabilizer.fit(data)
        except dd.DesignError as refusal:
            return None, str(refusal)
    said = [str(doubt.message) for doubt in doubts]
    assert said == list(stabilizer.report_.warnings)
    return stabilizer, " ".join(said)


def observer_controller(sys):
    K = ct.lqr(sys, np.eye(sys.nstates), np.eye(sys.ninputs))[0]
    L = ct.lqr(sys.A.T, sys.C.T, np.eye(sys.nstates), np.eye(sys.noutputs))[0].T
    return ct.ss(sys.A - sys.B @ K - L @ sys.C, L, K, 0)


@pytest.mark.parametrize("options", [{}, {"colour": 0.95}, {"even": False}, {"level": 0}])
@pytest.mark.parametrize(
    ("sys", "controller", "order"), [(LAG, None, 1), (RESONANCE, None, 2), (PENDULUM, BALANCER, 2)]
)
def test_the_order_and_the_poles_are_found_without_a_warning(sys, controller, order, options):
    stabilizer, said = attempt(record(sys, controller=controller, **options))
    assert not said
    assert stabilizer.order_ == (order,)
    assert distance(sys.poles(), stabilizer.consistency_set_.model().poles()) < 0.03
    assert stabilizer.consistency_set_.contains(stabilizer.filter_.realization(sys)[1])
    assert is_stable(sys, stabilizer.controller_)


@pytest.mark.parametrize("orders", [(2, 1), (1, 3), (2, 1, 1)])
def test_outputs_get_as_many_states_as_the_plant_has(orders):
    sys = random_plant(np.random.default_rng(1), orders, 2).sys
    stabilizer, _ = attempt(record(sys, length=10_000, controller=observer_controller(sys)))
    assert sum(stabilizer.order_) == sum(orders)
    assert is_stable(sys, stabilizer.controller_)


@settings(max_examples=25)
@given(
    st.integers(0, 10**6),
    st.sampled_from([(1,), (2,), (3,), (1, 1), (2, 1), (2, 2)]),
    st.sampled_from([0, 1e-3, 0.03, 0.3]),
    st.sampled_from([0, 0.9]),
)
def test_a_random_unstable_plant_is_stabilized_or_refused(seed, orders, level, colour):
    sys = random_plant(np.random.default_rng(seed), orders, 1 + seed % 2).sys
    data = record(sys, seed, level=level, colour=colour, controller=observer_controller(sys))
    stabilizer, _ = attempt(data)
    assert stabilizer is None or is_stable(sys, stabilizer.controller_)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("level", [0, 0.3, 1])
def test_a_closed_loop_log_gives_the_plant_however_clean_or_noisy(level, seed):
    """Clean, a spare state could fit interpolation error. Noisy, −1/controller fits the noise."""
    stabilizer, said = attempt(record(PENDULUM, seed, level=level, controller=BALANCER))
    assert not said
    assert distance([3, -3], stabilizer.consistency_set_.model().poles()) < 0.2


def test_an_unstable_plant_in_open_loop():
    plant, data, _, _ = reactor()
    stabilizer, _ = attempt(data)
    assert stabilizer.order_ == (2, 2)
    assert is_stable(plant, stabilizer.controller_)


def test_the_report_tells_a_chosen_order_and_a_statistical_claim():
    data = record(RESONANCE)
    chosen, given = (str(attempt(data, order=order)[0].report_) for order in (None, 2))
    assert "statistical" in chosen and "proved" not in chosen
    assert "chosen from the log" in chosen and "Candidates: (1,)" in " ".join(chosen.split())
    assert "assumed, as given" in given


@pytest.mark.parametrize(("order", "verdict"), [(1, "too low"), (4, "too high")])
def test_a_wrong_order_is_respected_and_named(order, verdict):
    stabilizer, said = attempt(record(RESONANCE), order=order)
    assert f"order ({order},) is {verdict}" in said
    assert stabilizer is None or stabilizer.order_ == (order,)


def test_the_filter_lies_in_the_plants_band():
    """A far slower filter has a larger margin, and makes a passive lag look unstable."""
    stabilizer, _ = attempt(record(LAG, level=0.2))
    assert 0.5 < -stabilizer.filter_.Lambda[0, 0] < 20
    assert stabilizer.consistency_set_.model().poles().real.max() < 0


@pytest.mark.parametrize("units", [(1e6, 1, 1), (1, 1e-6, 1), (1, 1, 1000)])
def test_units_and_an_operating_point_change_nothing(units):
    data, (a, b, c) = record(PENDULUM, controller=BALANCER), units
    arrays = c * data.time + 50, a * (data.inputs + 3), b * (data.outputs - 7)
    moved = dd.DataSet(*arrays, excitation=data.excitation, hold="zoh")
    wanted, found = (attempt(log)[0].report_.poles for log in (data, moved))
    assert distance(wanted, c * found) < 1e-4


@pytest.mark.parametrize("sys", [PENDULUM, ct.tf(20, [1, 4, 3])])
def test_a_closed_loop_log_without_its_excitation_gets_no_confidence(sys):
    rng, t = np.random.default_rng(0), np.arange(4000) * 0.01
    r, v = binary(rng, 1, 4000), 0.02 * rng.standard_normal(4000)
    log = dd.IOPlant(sys).simulate(t, r, v=v, hold="zoh", controller=BALANCER)
    stabilizer, said = attempt(dd.DataSet(t, log.inputs, log.outputs, hold="zoh"))
    assert "looks closed-loop" in said
    assert stabilizer is None or np.isnan(stabilizer.report_.confidence)


def test_outputs_that_ignore_the_inputs_are_refused():
    rng = np.random.default_rng(0)
    data = dd.DataSet(np.arange(2000), binary(rng, 1, 2000), rng.standard_normal(2000), hold="zoh")
    with pytest.raises(dd.ExcitationError, match="do not respond"):
        dd.DataDrivenStabilizer().fit(data)


@pytest.mark.parametrize("seed", range(4))
def test_a_log_that_ends_before_the_modes_show_gives_no_order(seed):
    stabilizer, said = attempt(record(ct.tf(1, [1, 1.5, -1]), seed, length=100))
    assert stabilizer is None and "too short to show the order" in said


def test_a_log_without_excitation_may_join_one_that_has_it():
    log = record(LAG)
    t = log.time[:200]
    decay = dd.DataSet(t, 0 * t, np.exp(-2 * t) + 0.01 * np.sin(t**2 * 1e4), hold="zoh")
    assert distance(-2, attempt([log, decay])[0].consistency_set_.model().poles()) < 0.02


def test_constant_and_repeated_channels_are_set_aside():
    log = record(PENDULUM, controller=BALANCER)
    u, y = log.inputs[0], log.outputs[0]
    data = dd.DataSet(
        log.time, [u, 0 * u + 1], [y, 2 * y, 0 * y], excitation=log.excitation, hold="zoh"
    )
    stabilizer, said = attempt(data)
    assert stabilizer.order_ == (2, 0, 0)
    assert (
        "'u[1]' is constant" in said and "'y[1]' repeats" in said and "'y[2]' is constant" in said
    )
    one = ct.ss(PENDULUM)
    sys = ct.ss(one.A, one.B * [1, 5], one.C * [[1], [2], [0]], 0)
    assert is_stable(sys, stabilizer.controller_)


COUPLED = dd.IOPlant(ct.ss([[-2, 0], [0.5, 1]], [[3, 0], [0, 2]], np.eye(2), 0))


def uneven_excitation(seed, strength, length=2000, controller=((0, 0), (0.25, 1))):
    """The unstable mode is the second input's to move, and that one is barely excited."""
    rng, t = np.random.default_rng(seed), np.arange(length) * 0.01
    r, v = strength * binary(rng, 2, length), 0.1 * rng.standard_normal((2, length))
    return COUPLED.simulate(t, r * [[1], [0.03]], v=v, hold="zoh", controller=controller)


@pytest.mark.parametrize("seed", [1, 6, 8])
def test_a_loop_that_only_noise_drives_is_refused_although_another_is_excited(seed):
    stabilizer, said = attempt(uneven_excitation(seed, 1))
    assert stabilizer is None and "ten times stronger" in said
    assert is_stable(COUPLED, attempt(uneven_excitation(seed, 10))[0].controller_)


def test_signals_that_are_lost_in_the_noise_are_named():
    log, rng = record(LAG), np.random.default_rng(1)
    u, y = [*log.inputs, *binary(rng, 1, 4000)], [*log.outputs, rng.standard_normal(4000)]
    _, said = attempt(dd.DataSet(log.time, u, y, hold="zoh"))
    assert "'u[1]' has no clear effect" in said and "'y[1]' barely responds" in said
    assert "[0]" not in said


MASKED = ct.ss(ct.tf([1, -1.2], np.poly([1, -2])))


def masked_pole(seed, strength=1, length=1000):
    """A zero at 1.2 all but hides the pole at 1, and the noise is as large as the response."""
    rng, t = np.random.default_rng(seed), np.arange(length) * 0.01
    r, v = strength * binary(rng, 1, length), 0.5 * rng.standard_normal(length)
    return dd.IOPlant(MASKED).simulate(
        t, r, v=v, hold="zoh", controller=observer_controller(MASKED)
    )


@pytest.fixture(scope="module")
def masked_attempts():
    return [attempt(masked_pole(seed)) for seed in range(8)]


def test_a_masked_unstable_pole_is_never_missed_in_silence(masked_attempts):
    for stabilizer, said in masked_attempts:
        assert stabilizer is None or is_stable(MASKED, stabilizer.controller_) or "hidden" in said


def test_following_a_refusals_advice_gives_a_controller(masked_attempts):
    pattern = r"same loop, switch excitation 0 between -1 and 1 .* every (\S+) s, for (\S+) s"
    named = [match for _, said in masked_attempts if (match := re.search(pattern, said))]
    assert len(named) >= 2
    for seed, match in enumerate(named):
        rng, (hold, length) = (
            np.random.default_rng(seed),
            (round(100 * float(x)) for x in match.groups()),
        )
        r = np.repeat(rng.choice([-1.0, 1.0], length), hold)[:length]
        t, v = np.arange(length) * 0.01, 0.5 * rng.standard_normal(length)
        loop = observer_controller(MASKED)
        data = dd.IOPlant(MASKED).simulate(t, r, v=v, hold="zoh", controller=loop)
        assert is_stable(MASKED, attempt(data)[0].controller_)


def test_a_faint_state_is_not_taken_for_low_pass_noise():
    sys = ct.tf(3, [1, 2]) + ct.tf(8, [1, 2, 400])
    stabilizer, _ = attempt(record(sys, length=10_000, level=0.05, colour=0.98))
    assert stabilizer.order_ == (3,)


@pytest.mark.parametrize("order", [None, 1])
@pytest.mark.parametrize("spec", [None, dd.Spec(track=0), dd.Spec(decay_rate=3)])
@pytest.mark.parametrize(("sys", "gain"), [(LAG, 0), (ct.tf(1, [1, -1]), 2)])
def test_a_delay_of_twenty_samples_never_fails_in_silence(sys, gain, spec, order):
    rng, dt = np.random.default_rng(0), 0.01
    delayed = ct.ss(sys).sample(dt) * ct.ss(ct.tf(1, np.eye(21)[0], dt))
    r, v = binary(rng, 1, 6000, 30)[0], 0.003 * rng.standard_normal(6000)
    y = ct.forced_response(ct.feedback(delayed, gain), inputs=r - gain * v).outputs + v
    data = dd.DataSet(np.arange(6000) * dt, r - gain * y, y, excitation=r, hold="zoh")
    stabilizer, said = attempt(data, spec=spec, order=order)
    assert said or is_stable(sys * ct.tf(*ct.pade(20 * dt, 10)), stabilizer.controller_)


@pytest.mark.parametrize("order", [None, 2])
@pytest.mark.parametrize("start", [1, 1e-2])
def test_a_plant_that_cannot_be_stabilized_never_passes_in_silence(start, order):
    rng, t = np.random.default_rng(0), np.arange(2000) * 0.01
    plant = dd.IOPlant(ct.ss([[-2, 0], [0, 0.2]], [[3], [0]], [[1, 1]], 0))
    y = dd.IOPlant(LAG).simulate(t, u := binary(rng, 1, 2000), hold="zoh").outputs
    y = y + start * np.exp(0.2 * t) + 0.01 * rng.standard_normal(2000)
    stabilizer, said = attempt(dd.DataSet(t, u, y, hold="zoh"), order=order)
    assert said
    assert stabilizer is None or not is_stable(plant, stabilizer.controller_)


def test_memory_stays_bounded_on_a_long_log():
    peaks = []
    for length in 600_000, 2_400_000:
        data = record(RESONANCE, length=length, level=0.5)
        tracemalloc.start()
        stabilizer, said = attempt(data)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert not said
        assert distance(RESONANCE.poles(), stabilizer.consistency_set_.model().poles()) < 0.005
    assert peaks[1] < min(1.2 * peaks[0], 100e6)

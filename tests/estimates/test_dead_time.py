"""Dead time found from a log, or given, against the plant that made the log."""

import control as ct
import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import ddcontrol as dd

pytestmark = pytest.mark.filterwarnings("ignore::ddcontrol.DesignWarning")

STEP, LAG = 0.1, ct.tf(2, [3, 1])
FIRST, SECOND = (dd.NonMinimalFilter.from_poles(poles) for poles in ([-1], [-0.7, -1.5]))


def quick(count):
    return settings(max_examples=count, derandomize=True, deadline=None)


def logged(plant, seed=0, noise=0.01, count=800, even=True, **options):
    rng = np.random.default_rng(seed)
    t = STEP * (np.arange(count) + (not even) * rng.uniform(-0.3, 0.3, count))
    u = np.repeat(rng.choice([-1.0, 1.0], (plant.sys.ninputs, count // 8)), 8, axis=1)
    v = noise * rng.standard_normal((plant.sys.noutputs, count))
    return plant.simulate(t, u, v=v, **{"hold": "zoh", **options})


def fitted(data, **options):
    stabilizer = dd.DataDrivenStabilizer(solver="riccati", **options)
    stabilizer.fit(data)
    return stabilizer


@quick(10)
@given(
    st.floats(1, 40),
    st.sampled_from([0, 0.01]),
    st.sampled_from(["zoh", "linear"]),
    st.booleans(),
)
@example(0.4, 0.01, "zoh", True)
@example(0.4, 0, "zoh", True)
def test_a_lag_and_a_delay_come_out_as_such_to_a_fraction_of_a_step(steps, noise, hold, even):
    data = logged(dd.IOPlant(LAG, steps * STEP), noise=noise, hold=hold, even=even)
    stabilizer = fitted(data.between(data.time[50]))
    assert stabilizer.order_ == (1,)
    assert stabilizer.delay_ == pytest.approx(steps * STEP, abs=0.15 * STEP)


@pytest.mark.parametrize("sys", [LAG, ct.tf([-1, 1], [1, 3, 1]), ct.tf(1, [1, 3, 3, 1])])
def test_a_log_with_no_delay_gives_exactly_zero_and_the_same_set(sys):
    data = logged(dd.IOPlant(sys))
    found, told = fitted(data), fitted(data, delay=0)
    assert not found.delay_.any() and found.delay_.shape == (1, 1)
    assert np.array_equal(found.consistency_set_.center, told.consistency_set_.center)
    assert np.array_equal(found.consistency_set_.Z, told.consistency_set_.Z)


def test_each_pair_gets_its_own_delay():
    delay = np.array([[0.33, 0], [1.5, 0]])
    plant = dd.IOPlant(ct.ss(np.diag([-0.5, -1]), [[1, -0.6], [0.5, 1]], np.eye(2), 0), delay)
    stabilizer = fitted(logged(plant))
    assert stabilizer.order_ == (1, 1)
    assert stabilizer.delay_ == pytest.approx(delay, abs=0.15 * STEP)
    assert not stabilizer.delay_[:, 1].any()
    s = 1j * np.array([0.1, 1, 5])
    true = plant.sys(s) * np.exp(-delay[..., None] * s)
    assert stabilizer.consistency_set_.model()(s) == pytest.approx(true, abs=0.03)


def test_four_close_delays_leave_a_narrow_band_that_holds_the_plant():
    B, C = [[1, 0], [0, 0.2], [0.3, 0], [0, 1]], [[1, 1, 0, 0], [0, 0, 1, 1]]
    plant = dd.IOPlant(ct.ss(np.diag([-0.5, -0.3, -0.7, -1]), B, C, 0), [[0.35, 0.9], [0.6, 1.2]])
    plants = dd.ConsistencySet.from_data(logged(plant, count=1600), SECOND, dd.EstimatedNoise())
    omega = np.geomspace(0.01, 30, 200)
    true = plant.sys(1j * omega) * np.exp(-1j * plant.delay[..., None] * omega)
    center, radius = plants.band(omega)
    assert plants.delay == pytest.approx(plant.delay, abs=0.5 * STEP)
    assert (abs(true - center) <= radius).all()
    assert radius[..., (omega > 0.3) & (omega < 3)].max() < 0.2


def test_a_negligible_delay_changes_nothing():
    data = logged(dd.IOPlant(LAG))
    assert fitted(data, delay=1e-9).controller_(1j) == pytest.approx(
        fitted(data).controller_(1j), rel=1e-3
    )


@pytest.mark.parametrize("noise", [0, 0.02])
def test_an_unstable_plant_with_a_delay_is_found_in_closed_loop(noise):
    plant = dd.IOPlant(ct.tf(1, [1, -0.25]), 1.18)
    stabilizer = fitted(logged(plant, noise=noise, controller=ct.tf([0.6, 0.03], [1, 0])))
    assert stabilizer.order_ == (1,)
    assert stabilizer.delay_ == pytest.approx(1.18, abs=0.2 * STEP)
    assert ct.feedback(plant, stabilizer.controller_).poles().real.max() < 0


def test_a_light_mode_does_not_hide_behind_the_delay():
    sys = ct.tf([1, 2, 25], np.polymul([3, 1], [1, 0.2, 25]))
    stabilizer = fitted(logged(dd.IOPlant(sys, 1.67), count=1600))
    assert stabilizer.order_ == (3,)
    assert stabilizer.delay_ == pytest.approx(1.67, abs=0.5 * STEP)


@quick(25)
@given(
    st.floats(0, 12),
    st.sampled_from([0, 1e-3]),
    st.sampled_from(["zoh", "linear"]),
    st.booleans(),
    st.booleans(),
)
def test_a_given_delay_and_a_bound_give_a_set_that_holds_the_plant(
    steps, noise, hold, even, second
):
    sys, filter = (ct.tf([2, 1], [1, 2, 3]), SECOND) if second else (LAG, FIRST)
    plant = dd.IOPlant(sys, steps * STEP)
    data, clean = (logged(plant, noise=x, hold=hold, even=even, count=400) for x in (noise, 0))
    energy = 1.3 * STEP * np.sum((data.outputs - clean.outputs) ** 2)
    bound = dd.SignalBounds(0, energy) if noise else dd.EnergyBound(0)
    plants = dd.ConsistencySet.from_data(data, filter, bound, delay=steps * STEP)
    assert plants.contains(filter.realization(sys)[1])


def test_a_given_delay_keeps_the_proof_and_is_returned_as_given():
    plant = dd.IOPlant(ct.tf(1, [1, -0.1]), 0.77)
    data = logged(plant, noise=0, count=200)
    stabilizer = fitted(data, filter=FIRST, noise=dd.EnergyBound(1e-4), delay=[0.77])
    assert stabilizer.delay_.tolist() == [[0.77]]
    assert "proof" in str(stabilizer.report_) and "dead time is as given" in str(stabilizer.report_)
    assert ct.feedback(plant, stabilizer.controller_).poles().real.max() < 0
    with pytest.raises(dd.NoiseBoundError):  # under a bound, no delay is looked for
        fitted(data, filter=FIRST, noise=dd.EnergyBound(1e-4))


@pytest.mark.parametrize(
    ("delay", "words"),
    [
        (-0.1, "must not be negative"),
        ([0.1, 0.2], r"found shape \(2,\)"),
        (np.nan, "delay holds NaN or inf"),
        (np.inf, "delay holds NaN or inf"),
        (1j, "delay"),
        ("auto", "delay must be a time"),
        (True, "delay must be a time"),
        (20, "longer than the log"),
        (19, "delay 19 leaves"),
    ],
)
def test_a_bad_delay_gets_a_clear_error(delay, words):
    data = logged(dd.IOPlant(LAG), count=200)
    with pytest.raises(ValueError, match=words):
        fitted(data, delay=delay)
    with pytest.raises(ValueError, match=words):
        dd.ConsistencySet.from_data(data, FIRST, dd.EstimatedNoise(), delay=delay)

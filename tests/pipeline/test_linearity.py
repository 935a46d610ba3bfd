"""A gain that depends on the level, or an output that sticks, is named; a linear plant is not."""

import re
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

import ddcontrol as dd
from ddcontrol._pipeline.linearity import nonlinearities

pytestmark = pytest.mark.filterwarnings("ignore::ddcontrol.DesignWarning")
N, LEVELS = 900, np.array([0.0, 5, 10])


def binary(seed, count=N, hold=10):
    return np.repeat(np.random.default_rng(seed).choice([-1.0, 1], count // hold), hold)


def lag(u):
    return lfilter([0, 0.1], [1, -0.9], u)


def valve(u):
    """Its slope is exp(0.16 u)."""
    return (np.exp(0.16 * u) - 1) / 0.16


def log(u, y, noise=0.03, **options):
    y = y + noise * np.random.default_rng(9).normal(size=np.shape(y))
    return dd.DataSet(np.arange(np.shape(u)[-1]), u, y, hold="zoh", **options)


def plants(data, **options):
    return dd.ConsistencySet.from_data(data, **options, delay=0)._plants


def numbers(pattern, text):
    return np.array(re.findall(r"-?[\d.]+", re.search(pattern, text)[1]), float)


def cuts(text):
    return np.array(re.findall(r"between\((\S+), (\S+?)\)", text), float)


def staircase(count=N):
    return np.repeat(LEVELS, count // 3) + binary(0, count)


def tank_in_closed_loop():
    """An integrator whose gain rises with its level as the valve's does, under a P controller."""
    r, noise = staircase(), 0.01 * np.random.default_rng(0).normal(size=N)
    level, rows = 0.0, []
    for k in range(N):
        rows.append((u := 0.3 * (r[k] - level - noise[k]), level + noise[k]))
        level += 0.1 * np.exp(0.16 * level) * u
    return log(*np.transpose(rows), noise=0, excitation=r)


CURVED = {
    "at the input": lambda: log(staircase(), lag(valve(staircase()))),
    "at the output": lambda: log(staircase(), valve(lag(staircase()))),
    "second input": lambda: log([binary(1), staircase()], lag(binary(1) + valve(staircase()))),
    "closed loop": tank_in_closed_loop,
}


@pytest.mark.parametrize("kind", CURVED)
def test_a_staircase_gets_its_gains_and_its_cuts(kind):
    found, levels = plants(CURVED[kind]()), valve(LEVELS) if kind == "at the output" else LEVELS
    said = found.warnings[0]
    assert found.guarantee.kind == "unquantified" and "level" in found.guarantee.doubt
    assert numbers(r"is near (.*?)\. Cut", said) == pytest.approx(levels, abs=0.1 * levels[-1])
    gains = numbers(r"about (.*) times", said)
    assert gains / gains[1] == pytest.approx(np.exp(0.16 * (LEVELS - 5)), rel=0.3)
    assert abs(cuts(said) - [[0, 300], [300, 600], [600, 900]]).max() < 30


def test_without_a_dither_each_part_holds_one_step():
    u = np.repeat([0.0, 3, 6, 9], 200)
    parts = cuts(plants(log(u, lag(valve(u)))).warnings[0]).astype(int)
    assert [list(np.unique(u[a : b + 1])) for a, b in parts] == [[0, 3], [3, 6], [6, 9]]


@pytest.mark.parametrize("order", [None, 1])
def test_a_refusal_names_the_cause_and_no_longer_log(order):
    u = np.repeat(np.random.default_rng(0).uniform(-4, 2.5, N // 15), 15)
    stabilizer = dd.DataDrivenStabilizer(order=order, spec=dd.Spec(track=0), delay=0)
    with pytest.raises(dd.InfeasibleError, match="depends on the level") as refusal:
        stabilizer.fit(log(u, lag(u**2 + (order or 0) * 2 * u)))
    assert refusal.value.next_experiment is None and "Next" not in str(refusal.value)
    assert "changes sign" in str(refusal.value) and "cannot be cut" in str(refusal.value)


def test_a_change_of_gain_that_the_set_covers_raises_no_doubt():
    data = log(u := staircase(), lag(u + 0.015 * u**2))
    tight, wide = plants(log(u, lag(1.15 * u))), plants(log(u, lag(1.15 * u), noise=8))
    assert nonlinearities(tight, [data]) and not nonlinearities(wide, [data])


def arm(dither, resolution=5e-4):
    """A mass with a friction of 1 under a PI controller."""
    r, x, v, integral, rows = dither * (binary(0, 1200, 12) + binary(1, 1200, 60)) / 2, 0, 0, 0, []
    for extra in r:
        y = resolution * round(x / resolution)
        integral -= 0.08 * y
        rows.append((u := extra - 8 * y + integral, y))
        free = v + 0.01 * (20 * u - 8 * v)
        x += 0.01 * (v := np.sign(free) * max(abs(free) - 0.2, 0))
    return log(*np.transpose(rows), noise=0, excitation=r)


def test_sticking_is_not_taken_for_a_frozen_encoder_and_the_drive_that_is_named_ends_it():
    with pytest.warns(dd.DesignWarning) as warned:
        found = plants(arm(1.1), order=2)
    said = " ".join(str(warning.message) for warning in warned)
    assert found.guarantee.kind == "unquantified" and "sticks" in said and "frozen" not in said
    assert numbers(r"as much as (\S+)\. ", said) == pytest.approx([2], rel=0.35)
    (harder,) = numbers(r"about (\d+) times as hard", said)
    assert "sticks" not in plants(arm(1.1 * harder), order=2).guarantee.doubt


def test_backlash_is_named_as_sticking():
    u, stem = np.repeat(np.random.default_rng(1).normal(size=N // 15), 15), [0.0]
    for command in u:
        stem.append(np.clip(stem[-1], command - 1, command + 1))
    assert "sticks" in plants(log(u, lfilter([0, 0.4], [1, -0.6], stem[1:]), 0.01)).warnings[0]


def test_a_filter_and_a_bound_are_taken_as_given():
    options = dd.NonMinimalFilter(-0.1, 0.1), dd.RelativeBound(2)
    found = dd.ConsistencySet.from_data(CURVED["at the input"](), *options)._plants
    assert found.guarantee.kind == "proof" and not found.warnings


@pytest.fixture(scope="module")
def linear():
    return plants(log(staircase(), lag(staircase())))


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    st.integers(0, 999),
    st.sampled_from(["step", "stairs", "dithered", "random"]),
    st.sampled_from([0, 0.03]),
    st.sampled_from([1e-9, 0.3, 2]),
    st.floats(0.8, 1.2),
)
def test_drift_rounding_and_an_error_of_the_model_are_no_curve(
    linear, seed, shape, drift, step, gain
):
    rng = np.random.default_rng(seed)
    u = {
        "step": 10.0 * (np.arange(N) > 90),
        "stairs": np.repeat(rng.permutation([0.0, 3, 6, 9]), N // 4),
        "dithered": np.repeat(LEVELS, N // 3) + binary(seed),
        "random": np.repeat(rng.uniform(0, 10, N // 20), 20),
    }[shape]
    y = lag(gain * u + drift * rng.normal(size=N).cumsum()) + 0.03 * rng.normal(size=N)
    assert not nonlinearities(linear, [log(u, step * np.round(y / step), noise=0)])


def test_a_long_log_is_tested_in_little_memory(linear):
    data = log(u := staircase(1_200_000), lag(valve(u)))
    tracemalloc.start()
    ((said,),) = nonlinearities(linear, [data]).values()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert cuts(said)[1] == pytest.approx([400_000, 800_000], rel=0.01)
    assert peak < u.nbytes / 2

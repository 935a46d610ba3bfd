"""Wraps, spikes and stuck sensors are named and mended; sound logs are left alone."""

import warnings

import control as ct
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

import ddcontrol as dd
from ddcontrol._logs.flaws import mend

T = np.arange(1200.0)
quick = settings(max_examples=25, deadline=None, derandomize=True)


def response(u, lag=30.0, delay=4):
    """Of a lag of unit gain, from rest at zero."""
    a = np.exp(-1 / lag)
    return lfilter(np.r_[np.zeros(delay + 1), 1 - a], [1, -a], u)


def rig(seed=0, noise=0.01, lag=30.0):
    rng = np.random.default_rng(seed)
    u = np.repeat(rng.choice([-1.0, 1.0], 30), 40)
    return u, response(u, lag) + noise * rng.standard_normal(len(T))


def mended(u, y):
    return mend([dd.DataSet(T, u, y, hold="zoh", input_names="drive", output_names="sensor")])


def fitted(u, y):
    stabilizer = dd.DataDrivenStabilizer(spec=dd.Spec(track=0, form="pi"))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", dd.DesignWarning)
        stabilizer.fit(dd.DataSet(T, u, y, hold="zoh"))
    return stabilizer


@quick
@given(
    st.integers(0, 999),
    st.sampled_from([360, 2 * np.pi, 4096, 65536]),
    st.sampled_from([0.02, 0.4, 2.5]),
    st.sampled_from([0, -0.5]),
)
def test_a_wrapped_signal_comes_back_whole(seed, period, swing, low):
    u, y = rig(seed, noise=0.002)
    y = period * (low + swing * (y - y.mean()))
    result = mended(u, (y - low * period) % period + low * period)
    turns = (result.logs[0].outputs[0] - y) / period
    assert np.allclose(turns, round(turns[0]), atol=1e-9)
    assert "'sensor' wraps" in result.notes[0]


def test_an_unusual_period_is_read_from_the_jumps():
    u, y = rig(noise=0.001)
    assert np.ptp(mended(u, y % 0.77).logs[0].outputs[0] - y) < 0.01


def test_a_wrapped_heading_gets_a_controller_of_the_right_sign():
    u, y = rig()
    stabilizer = fitted(u, (10 * y) % 360 - 180)
    assert ct.feedback(ct.ss(ct.tf(10, [30, 1])), stabilizer.controller_).poles().real.max() < 0
    assert abs(abs(stabilizer.operating_point_[1][0]) - 180) < 5
    assert "wraps" in stabilizer.report_.warnings[0]


@quick
@given(st.integers(0, 999), st.integers(0, 1197), st.integers(1, 2), st.sampled_from([-99, 1, 8]))
def test_spikes_are_named_and_bridged(seed, first, width, height):
    u, y = rig(seed)
    flawed = y + height * ((first <= T) & (first + width > T))
    result = mended(u, flawed)
    assert abs(result.logs[0].outputs[0] - y).max() < 0.2
    assert f" {first} (t = {first})" in result.notes[0]


def test_a_spike_costs_no_speed_and_the_log_is_not_changed():
    u, y = rig()
    flawed = np.where(T == 700, 85, y)
    data = dd.DataSet(T, u, flawed)
    mend([data])
    assert data.outputs[0, 700] == 85
    errors = [fitted(u, x).report_.load_error.item() for x in (flawed, y)]
    assert errors[0] == pytest.approx(errors[1], rel=0.05)


def test_a_spike_in_an_input_is_mended_only_if_the_plant_never_got_it():
    u, y = rig()
    kick = 20.0 * (T == 500)
    assert np.array_equal(mended(u + kick, y).logs[0].inputs[0], u)
    assert not mended(u + kick, y + response(kick)).notes


@pytest.mark.parametrize("step", [1e-9, 0.005])
@pytest.mark.parametrize("low, high", [(-9, 0.7), (-0.7, 9), (-0.8, 0.8)])
def test_clipped_samples_are_left_out(low, high, step):
    u, y = rig()
    result = mended(u, np.clip(np.round(y / step) * step, low, high))
    assert "'sensor' is clipped" in result.notes[0]
    assert all(low < log.outputs.min() and log.outputs.max() < high for log in result.logs)


def test_a_clipped_log_gives_the_true_gain():
    u, y = rig()
    gain = fitted(u, np.minimum(y, 0.5)).consistency_set_.model().dcgain()
    assert gain == pytest.approx(1, rel=0.05)


@pytest.mark.parametrize("noise, step", [(0.01, 1e-9), (0.001, 0.03)])
@pytest.mark.parametrize("stop", [700, 1200])
def test_a_frozen_stretch_is_left_out(noise, step, stop):
    u, y = rig(noise=noise, lag=60)
    flawed = np.round(y / step) * step
    flawed[400:stop] = flawed[400]
    result = mended(u, flawed)
    assert f"to {stop - 1} (t = " in result.notes[0]
    assert all(abs(log.outputs[0] - y[log.time.astype(int)]).max() < 0.03 for log in result.logs)


def test_a_refusal_blames_the_sensor_and_not_the_excitation():
    u = np.repeat([-1.0, 1.0] * 15, 40)
    y = response(u) + 0.01 * np.random.default_rng(0).standard_normal(len(T))
    with pytest.raises(dd.DesignError, match="clipped") as refusal:
        fitted(u, np.clip(y, -0.2, 0.2))
    assert "Next" not in str(refusal.value)


INPUTS = {
    "step": 1.0 * (T > 100),
    "bump": np.repeat([0.0, 1, 0], [100, 600, 500]),
    "on and off": np.repeat(np.random.default_rng(1).choice([0.0, 1], 20), 60),
    "fast": np.r_[np.zeros(50), np.random.default_rng(2).choice([-1.0, 1], 1150)],
    "pulses": 1.0 * (T % 170 == 100),
    "sawtooth": T % 150 / 150,
}


@pytest.mark.parametrize("u", INPUTS.values(), ids=INPUTS)
@pytest.mark.parametrize("lag", [0.01, 1, 30, 1e6])
def test_sound_logs_are_left_alone(u, lag):
    y, noise = response(u, lag), np.random.default_rng(0).standard_normal(len(T))
    assert not mended(u, y).notes
    for levels, deviation in (10, 0), (300, 0), (30, 0.2), (300, 0.3), (360, 1), (1e4, 100):
        assert not mended(u, np.round(y / np.ptp(y) * levels + deviation * noise)).notes

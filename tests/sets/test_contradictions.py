"""No proof rests on an assumption that the log refutes, and no true assumption is refused."""

import control as ct
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ddcontrol as dd


def logged(poles, seed=0, size=1e-3):
    rng, t = np.random.default_rng(seed), np.arange(1500) * 0.004
    u, v = np.repeat(rng.choice([-1.0, 1.0], 60), 25), size * rng.standard_normal(len(t))
    denominator = np.poly(poles).real
    data = dd.IOPlant(ct.tf(denominator[-1], denominator)).simulate(t, u, v=v, hold="zoh")
    return data, v @ v * 0.004


def bounded(poles, bound, seed):
    data, energy = logged(poles, seed)
    filter = dd.NonMinimalFilter.from_poles(-bound * (1 + np.arange(len(poles)) / 4))
    return data, filter, dd.SignalBounds(0, 1.5 * energy, pole_bound=bound)


POLES = [-6], [0.5], [-6, -1], [-6, -6], [-1 + 6j, -1 - 6j], [-3 + 4j, -3 - 4j, -5]


@given(st.sampled_from(POLES), st.integers(0, 99))
def test_a_pole_bound_that_is_just_true_is_accepted(poles, seed):
    plants = dd.ConsistencySet.from_data(*bounded(poles, max(map(abs, poles)), seed))
    assert plants.order == (len(poles),)


@pytest.mark.parametrize("poles", [POLES[0], POLES[2], POLES[4], POLES[5]])
def test_a_pole_bound_that_the_log_contradicts_is_refused(poles):
    data, filter, noise = bounded(poles, max(map(abs, poles)) / 1.5, 0)
    with pytest.raises(dd.NoiseBoundError, match="contradicts pole_bound"):
        dd.ConsistencySet.from_data(data, filter, noise)


@pytest.mark.parametrize("factor", [1, 1 + 1e-9, 1.001])
def test_a_relative_bound_with_no_room_for_absorbed_noise_is_refused(factor):
    data, filter = logged([-6], size=0.02)[0], dd.NonMinimalFilter(-5, 5)
    with pytest.raises(dd.NoiseBoundError, match="no room"):
        dd.DataDrivenStabilizer(filter=filter, noise=dd.RelativeBound(factor)).fit(data)


def test_without_noise_a_relative_bound_of_one_holds_the_plant():
    data, filter = logged([-6], size=0)[0], dd.NonMinimalFilter(-5, 5)
    plants = dd.ConsistencySet.from_data(data, filter, dd.RelativeBound(1))
    assert plants.contains(filter.realization(ct.tf(6, [1, 6]))[1])

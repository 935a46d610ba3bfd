"""No confidence is claimed where coloured noise hides the plant's slow response."""

import control as ct
import numpy as np
import pytest
from scipy.signal import lfilter

import ddcontrol as dd


@pytest.mark.filterwarnings("ignore::ddcontrol.DesignWarning")
@pytest.mark.parametrize(("level", "claimed"), [(0.001, True), (0.1, False)])
def test_a_short_log_under_slow_noise(level, claimed):
    rng, t = np.random.default_rng(0), np.arange(300.0)
    u, v = np.repeat(rng.choice([-1.0, 1.0], 100), 3), rng.standard_normal(300)
    plant = dd.IOPlant(ct.tf(1, [10, 1]))
    data = plant.simulate(t, u, v=level * lfilter([1], [1, -0.98], v), hold="zoh")
    filter = dd.NonMinimalFilter.from_poles([-0.1])
    plants = dd.ConsistencySet.from_data(data, filter, dd.EstimatedNoise(), delay=0)
    assert ("99% confidence" in str(plants._plants.guarantee)) == claimed


def ringing_log(seed, level, pole):
    """A mode with under five periods in the log."""
    rng, s = np.random.default_rng(seed), ct.tf("s")
    sys = 1 / (20 * s + 1) + 0.002 / (s**2 + 0.004 * s + 0.14**2)
    u, v = np.repeat(rng.choice([-1.0, 1.0], 40), 5), rng.standard_normal(200)
    noise = level * lfilter([1], [1, -pole], v)
    return sys, dd.IOPlant(sys).simulate(np.arange(200.0), u, v=noise, hold="zoh")


@pytest.mark.filterwarnings("ignore::ddcontrol.DesignWarning")
@pytest.mark.parametrize("seed", range(3))
def test_a_slow_mode_in_white_noise_is_not_taken_for_drift(seed):
    poles = dd.ConsistencySet.from_data(ringing_log(seed, 0.02, 0)[1]).model().poles()
    assert abs(poles - 0.14j).min() < 0.01


def test_no_order_is_chosen_from_a_log_that_slow_noise_swamps():
    with pytest.raises(dd.InfeasibleError, match=r"cannot show the order.* Next,") as refusal:
        dd.DataDrivenStabilizer().fit(ringing_log(1, 0.1, 0.95)[1])
    assert refusal.value.consistency_set is not None

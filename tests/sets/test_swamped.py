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

"""The statistical set holds the true plant about as often as it claims, and shrinks.

benchmarks/confidence.py measures this on thousands of runs.
"""

import control as ct
import numpy as np
import pytest
from known_plants import reactor
from scipy.signal import lfilter

import ddcontrol as dd

pytestmark = pytest.mark.filterwarnings("ignore::ddcontrol.DesignWarning")

FILTER = dd.NonMinimalFilter.from_poles([-4, -8])
LOOPS = {
    "open": (ct.tf([2, 25], [1, 1, 25]), None),
    "closed": (ct.tf(9, [1, 0, -9]), ct.tf([20, 80], [1, 25])),
    "reactor": (reactor().plant.sys, ct.ss([], [], [], [[0, 2], [-5, 0]])),
}


def plants_from(loop, noise, seed, length=1000, confidence=0.99):
    """Return the set and the true H, for noise of a tenth of the outputs' spread."""
    (sys, controller), rng = LOOPS[loop], np.random.default_rng(seed)
    plant, t = dd.IOPlant(sys), np.arange(length) * 0.01
    r = np.repeat(rng.choice([-1.0, 1.0], (sys.ninputs, length // 20)), 20, axis=1)

    def run(r, **noises):
        return plant.simulate(t, r, hold="zoh", controller=controller, **noises)

    size = 0.1 * run(r).outputs.std(axis=1, keepdims=True)
    w, v = rng.standard_normal((2, sys.noutputs, length))
    if noise == "process":
        data = run(r, w=w * np.mean(size.T / run(0 * r, w=w).outputs.std(axis=1)), v=0.1 * size * v)
    else:
        data = run(r, v=size * (v if noise == "white" else lfilter([0.3], [1, -0.95], v)))
    plants = dd.ConsistencySet.from_data(data, FILTER, dd.EstimatedNoise(confidence))
    return plants, FILTER.realization(plant)[1]


def held(count, loop, noise, **options):
    pairs = (plants_from(loop, noise, seed, **options) for seed in range(count))
    return sum(plants.contains(H) for plants, H in pairs)


@pytest.mark.parametrize("noise", ["white", "coloured", "process"])
@pytest.mark.parametrize("loop", ["open", "closed"])
def test_the_set_holds_the_plant(loop, noise):
    assert held(20, loop, noise) >= 19


@pytest.mark.parametrize("noise", ["white", "coloured"])
def test_the_set_holds_a_plant_with_several_outputs(noise):
    assert held(12, "reactor", noise) >= 11


def test_process_noise_fed_back_does_not_bias_a_long_log():
    assert held(12, "closed", "process", length=16_000) >= 11


def test_a_set_of_half_the_confidence_misses_about_half_the_time():
    assert 18 <= held(50, "open", "white", confidence=0.5) <= 40


@pytest.mark.parametrize("loop", ["open", "closed"])
def test_sixteen_times_the_length_makes_the_set_about_four_times_smaller(loop):
    short, long = (plants_from(loop, "white", 0, length)[0].rho for length in (1000, 16_000))
    assert 3 < np.sqrt(short / long) < 7


def test_process_noise_fed_back_does_not_hide_the_slow_pole_of_several_outputs():
    assert held(3, "reactor", "process", length=16_000) == 3

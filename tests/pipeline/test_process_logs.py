"""The logs that a process engineer has: one step or pulse, drift, coarse sensors, on/off inputs."""

import control as ct
import numpy as np
import pytest

import ddcontrol as dd

pytestmark = pytest.mark.filterwarnings("ignore::ddcontrol.DesignWarning")

T = np.arange(300.0)
OVEN, LAG, DELAY = ct.tf(2, [40, 1]), 40, 7.4
INPUTS = {
    "step": T >= 30,
    "step in the second row": T >= 1,
    "pulse": (T >= 20) & (T < 100),
    "on and off": T // 50 % 2 == 1,
}


def sensed(kind, plant, u, rng):
    load = 0.02 * np.cumsum(rng.standard_normal(len(T))) / np.sqrt(len(T)) * (kind == "drift")
    y = plant.simulate(T, u + load, hold="zoh").outputs[0]
    if kind == "coarse":
        return np.round(y / 0.04) * 0.04
    return y + 0.01 * rng.standard_normal(len(T)) * (kind != "clean")


def fitted(u, y, count=None):
    stabilizer = dd.DataDrivenStabilizer(solver="riccati")
    stabilizer.fit(dd.DataSet(T[:count], 20 + 30 * u[:count], 50 + 30 * y[:count], hold="zoh"))
    return stabilizer


@pytest.mark.parametrize("kind", ["clean", "noisy", "coarse", "drift"])
@pytest.mark.parametrize("name", INPUTS)
def test_an_ordinary_log_gives_the_lag_and_the_delay(name, kind):
    u = 1.0 * INPUTS[name]
    stabilizer = fitted(u, sensed(kind, dd.IOPlant(OVEN, DELAY), u, np.random.default_rng(0)))
    s = 1j * np.array([0.02, 0.1])
    assert stabilizer.order_ == (1,)
    assert stabilizer.delay_ == pytest.approx(DELAY, abs=1)
    assert stabilizer.consistency_set_.model()(s) == pytest.approx(
        OVEN(s) * np.exp(-DELAY * s), rel=0.1
    )


def test_a_short_step_test_will_do_if_it_settles():
    u = 1.0 * (T >= 10)
    stabilizer = fitted(
        u, sensed("noisy", dd.IOPlant(OVEN, DELAY), u, np.random.default_rng(0)), 120
    )
    assert stabilizer.order_ == (1,) and stabilizer.delay_ == pytest.approx(DELAY, abs=1)


@pytest.mark.parametrize("kind", ["clean", "noisy"])
def test_outputs_that_answer_in_their_inputs_row_were_read_late(kind):
    u = 1.0 * INPUTS["on and off"]
    y = sensed(kind, dd.IOPlant(OVEN), u, np.random.default_rng(0))
    stabilizer = fitted(u, y[1:], len(T) - 1)
    assert stabilizer.order_ == (1,) and not stabilizer.delay_.any()
    assert stabilizer.consistency_set_.model().poles() == pytest.approx([-1 / LAG], rel=0.02)
    assert "own row" in str(stabilizer.report_)

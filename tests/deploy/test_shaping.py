"""The shaped set point, on plants with zeros and on plants that are not the model."""

import control as ct
import numpy as np
import pytest
from hand_loops import U0, Y0, Rig, pid, regulator, run, s

ZEROS = {
    "lead": Rig([[((30 * s + 1) / (5 * s + 1) / (s + 1), 0)]], pid(0.3, 0.4, 0, 1, 0.1), 1),
    "lag": Rig([[((10 * s + 1) / (100 * s + 1) / (s + 1), 0)]], pid(20, 25, 0, 1, 0.05), 1),
    "inverse": Rig([[((1 - 5 * s) / (3 * s + 1) / (2 * s + 1), 0)]], pid(0.3, 0.06, 0, 1, 0.4), 1),
}
GENTLE = Rig([[(1 / (5 * s + 1) / (s + 1), 0)]], pid(0.1, 0.03, 0, 1, 1.0), 1)


def unshaped(rig, count):
    plant = ct.ss(rig.elements[0][0][0]).sample(rig.controller.dt)
    return ct.forced_response(ct.feedback(plant * rig.controller), U=np.ones(count)).outputs


def settling(y):
    return np.flatnonzero(abs(y.ravel() - 1) > 0.02)[-1]


@pytest.mark.parametrize("rig", ZEROS.values(), ids=ZEROS)
def test_a_zero_leaves_no_slower_tail_than_in_the_unshaped_loop(rig):
    y, raw = run(rig, regulator(rig, (-200, 200)).step, np.ones(500))[0], unshaped(rig, 500)
    assert y.max() < 1.02 and y.min() >= raw.min()
    assert settling(y) < 1.1 * settling(raw) < 500


def test_a_plant_with_four_times_the_models_gain_does_not_overshoot():
    strong = GENTLE._replace(elements=[[(4 * GENTLE.elements[0][0][0], 0)]])
    y, _ = run(strong, regulator(GENTLE, None).step, np.ones(200))
    assert unshaped(strong, 200).max() < 1.05
    assert y.max() < 1.055 and settling(y) < 150


def test_one_regulator_serves_every_model_whichever_comes_first():
    device, other = (regulator(GENTLE, None, gain=gains) for gains in ([0.3, 1, 6], [6, 0.3, 1]))
    assert device.step(61, 60) == pytest.approx(other.step(61, 60))
    for gain in 0.3, 1, 6:
        rig = GENTLE._replace(elements=[[(gain * GENTLE.elements[0][0][0], 0)]])
        device.reset(U0, Y0)
        y, _ = run(rig, device.step, np.ones(500))
        assert y[-1] == pytest.approx(1, abs=0.02)
        assert y.max() < max(1.055, unshaped(rig, 500).max())

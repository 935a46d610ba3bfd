"""With unequal orders, the band stays narrow for the output of lower order, and holds the plant."""

import control as ct
import numpy as np
import pytest
from rigs import Rig

import ddcontrol as dd

RIG = Rig(ct.tf([[[2], [1]], [[-0.6], [1.5]]], [[[8, 1], [2, 1]], [[4, 1]] * 2]), 0.05, 8, 0.01)


@pytest.fixture(scope="module")
def stabilizer():
    stabilizer = dd.DataDrivenStabilizer(spec=dd.Spec(track=(0, 1), max_sensitivity=1.6))
    stabilizer.fit(RIG.log(count=3000))
    assert stabilizer.order_ == (2, 1)
    return stabilizer


def test_the_band_holds_the_plant_and_is_narrow_where_the_loop_acts(stabilizer):
    omega = np.geomspace(0.01, 300, 200)
    center, radius = stabilizer.consistency_set_.band(omega)
    true = RIG.plant(1j * omega) * np.exp(-0.4j * omega)
    assert (abs(true - center) <= radius).all()
    assert (radius < 0.5 * abs(true).max(axis=1, keepdims=True))[..., omega < 5].all()


def test_the_free_form_reaches_its_limit_on_the_true_plant(stabilizer):
    assert stabilizer.controller_.nstates == 20
    assert 1.45 < RIG.judge(stabilizer.sample(RIG.step))[0] <= 1.6

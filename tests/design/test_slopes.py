"""The derivatives that tuning follows, against differences."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from rigs import tuned

from ddcontrol._design.tuning.closed_loop import ClosedLoop, signals_on
from ddcontrol._design.tuning.families import FilterGains


@pytest.mark.parametrize("papers", [False, True])
@pytest.mark.parametrize(
    ("name", "spec"),
    [("coupled", {"form": "pid", "max_input_noise": 0.5}), ("lag", {"frequencies": (0, 0.4)})],
)
def test_each_slope_is_the_limit_of_differences(name, spec, papers):
    choice = tuned(name, **spec)._result_.design
    descent, theta = choice.tuned.descent, choice.tuned.point.theta
    family, grid = descent.family, descent.grid
    if papers:
        family = FilterGains(choice.start.controller.problem)
        theta = family.parameters(choice.start.controller.K)
    signals, rows = signals_on(grid, family), np.arange(5, len(grid.omega), 9)
    step = 1e-7 * theta * np.random.default_rng(0).standard_normal(theta.shape)
    below, loop, above = (ClosedLoop(grid, signals, theta + k * step) for k in (-1, 0, 1))

    slopes, by_limit = loop.usage_slopes(1.6, rows)
    change = (above.usage(1.6) - below.usage(1.6))[rows] / 2
    assert_allclose(np.tensordot(slopes, step), change, atol=1e-4 * abs(change).max())
    assert_allclose(by_limit, (loop.usage(1.6001) - loop.usage(1.5999))[rows] / 2e-4, atol=1e-6)
    change = np.log(above.noise[:, 0] / below.noise[:, 0]) / 2
    assert_allclose(np.tensordot(loop.noise_slopes(0), step), change, rtol=1e-3)
    change = (above.error - below.error) / 2
    assert np.sum(loop.error_slope() * step) == pytest.approx(change, rel=0.1, abs=0)

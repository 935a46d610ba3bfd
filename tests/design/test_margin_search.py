"""The quick margin that a search uses, against the margin by plain bisection."""

import numpy as np
import pytest

import ddcontrol as dd
from ddcontrol._design.problem import DesignProblem
from ddcontrol._design.riccati import best_margin, margin_against
from ddcontrol.examples import batch_reactor


def test_it_is_close_near_the_rival_and_never_on_its_wrong_side():
    _, data, filter, noise = batch_reactor()
    problem = DesignProblem.of(dd.ConsistencySet.from_data(data, filter, noise)._plants, dd.Spec())
    exact = best_margin(problem, ratio=1.0001)
    for rival in exact * np.array([1e-3, 0.5, 0.95, 1.05, 3, 1e3]):
        found = margin_against(problem, rival, 1e-6, 1e6)
        assert found <= exact * 1.001 and (found >= rival) == (exact > rival)
        assert np.log(exact / found) <= 0.02 + abs(np.log(exact / rival)) / 6
    assert margin_against(problem, exact / 9, 1e-6, exact / 2) == pytest.approx(exact / 2)

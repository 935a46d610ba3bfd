"""What is made of an unstable pole, with and without `stable=True`."""

import control as ct
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ddcontrol as dd
from ddcontrol._models.ladder import Ladder, Structure
from ddcontrol.examples import scalar_example

pytestmark = pytest.mark.filterwarnings("ignore::ddcontrol.DesignWarning")

S = ct.tf("s")


def logged(sys, seed, noise, controller=None, count=600):
    rng = np.random.default_rng(seed)
    u, v = np.repeat(rng.choice([-1.0, 1.0], count // 20), 20), noise * rng.standard_normal(count)
    return dd.IOPlant(sys).simulate(
        np.arange(count * 1.0), u, v=v, hold="zoh", controller=controller
    )


def words(report):
    return " ".join(str(report).split())


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.integers(0, 10_000), st.sampled_from([(1,), (3,), (2, 2), (3, 1)]))
def test_unstable_poles_are_mirrored_and_the_others_stay(seed, orders):
    structure = Structure(Ladder(-np.arange(1.0, max(orders) + 1) + 0j), orders, 1)
    H = 2 * np.random.default_rng(seed).standard_normal((len(orders), structure.size))
    before, after = structure.poles(H), structure.poles(structure.stabilized(H, 1e-9))
    mirrored = -abs(before.real) + 1j * before.imag
    assert np.poly(after) == pytest.approx(np.poly(mirrored), rel=1e-5, abs=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_an_integrator_is_allowed_and_never_comes_out_unstable(seed):
    sys = 0.02 / (S * (5 * S + 1))
    stabilizer = dd.DataDrivenStabilizer(stable=True, spec=dd.Spec(track=0))
    controller = stabilizer.fit(logged(sys, seed, 0.05))
    assert stabilizer.consistency_set_.model().poles().real.max() <= 0
    assert ct.feedback(sys * controller).poles().real.max() < 0
    assert "no unstable pole, as given" in words(stabilizer.report_)


@pytest.mark.parametrize("route", ["fit", "set", "verify"])
def test_a_log_that_plainly_contradicts_it_is_refused(route):
    data = logged(0.05 / (S - 0.03), 0, 0.02, ct.tf(3, 1))
    call = {
        "fit": lambda: dd.DataDrivenStabilizer(stable=True).fit(data),
        "set": lambda: dd.ConsistencySet.from_data(data, stable=True),
        "verify": lambda: dd.verify(ct.tf(3, 1), data, stable=True),
    }[route]
    with pytest.raises(dd.DesignError, match=r"stable=True, but .* at 0\.0(29|30?)"):
        call()


def test_it_is_refused_under_a_bound_too():
    _, data, filter, noise = scalar_example()
    with pytest.raises(dd.DesignError, match="stable=True, but a model with an unstable pole"):
        dd.ConsistencySet.from_data(data, filter, noise, stable=True)


def test_it_changes_nothing_where_the_fit_is_stable():
    data = logged(1 / (10 * S + 1), 0, 0.05)
    free, held = (dd.ConsistencySet.from_data(data, stable=known) for known in (False, True))
    assert np.array_equal(free.center, held.center)


def test_it_must_be_true_or_false():
    with pytest.raises(TypeError, match="stable must be True or False"):
        dd.ConsistencySet.from_data(logged(1 / (S + 1), 0, 0.05), stable="no")


def test_a_pole_that_may_be_stable_is_not_called_unstable():
    sys, hedged = 0.01 / (S + 0.0001), 0
    for seed in range(6):
        stabilizer = dd.DataDrivenStabilizer(spec=dd.Spec(track=0))
        stabilizer.fit(logged(sys, seed, 0.3, ct.tf(1, 1), count=400))
        assert "unstable pole" not in stabilizer.report_.model
        hedged += "cannot tell from a stable one" in stabilizer.report_.model
    assert hedged


def test_a_pole_that_is_unstable_is_called_so():
    stabilizer = dd.DataDrivenStabilizer()
    stabilizer.fit(logged(0.05 / (S - 0.03), 0, 0.02, ct.tf(3, 1)))
    assert "unstable pole at +0.0" in stabilizer.report_.model

"""Pole regions, costs and tracking, on the true plant and on the boundary of the set."""

import re
from dataclasses import replace

import control as ct
import numpy as np
import pytest
from known_plants import (
    Case,
    fit,
    loop_poles,
    meets,
    multisine,
    noisy_case,
    random_equation,
    random_plant,
    reactor,
    scalar,
    true_cost,
)
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

import ddcontrol as dd

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
T = np.linspace(0, 10, 5001)


def members(stabilizer, count):
    plants = stabilizer.consistency_set_
    return [plants.model(Theta) for Theta in plants.sample(count, rng=0, boundary=True)]


def clean_case(sys, poles, Delta=1e-6):
    plant = dd.IOPlant(sys)
    data = plant.simulate(T, multisine(np.random.default_rng(0), T, plant.sys.ninputs))
    return Case(plant, data, dd.NonMinimalFilter.from_poles(poles), dd.EnergyBound(Delta))


def steady_error(plant, controller, omega):
    """Return the gain from references, or disturbances at the output, to the errors."""
    loop = ct.feedback(getattr(plant, "sys", plant) * controller, np.eye(controller.ninputs))
    return abs(np.eye(loop.ninputs) - loop(1j * omega, squeeze=False))


def test_the_reactor_meets_a_full_specification_across_the_set():
    case = reactor(0.05)
    spec = dd.Spec(decay_rate=0.5, max_frequency=60, min_damping=0.3, track=(0, 1))
    stabilizer = fit(case, spec=spec)
    for plant in case.plant, *members(stabilizer, 1000):
        assert meets(loop_poles(plant, stabilizer.controller_), spec)
        assert steady_error(plant, stabilizer.controller_, 0).max() < 1e-8


@pytest.mark.parametrize(
    "part", [{"decay_rate": 2.5}, {"max_frequency": 7}, {"min_damping": 0.995}], ids=str
)
def test_each_part_of_a_region_changes_the_design_and_holds(part):
    case, spec = reactor(0.01), dd.Spec(**part)
    assert not meets(loop_poles(case.plant, fit(case).controller_), spec)
    stabilizer = fit(case, spec=spec)
    for plant in case.plant, *members(stabilizer, 100):
        assert meets(loop_poles(plant, stabilizer.controller_), spec)
    assert next(iter(part)) in str(stabilizer.report_)


def test_random_specifications_hold_on_the_true_plant():
    designed = 0
    for seed in range(14):
        rng = np.random.default_rng(seed)
        n, m, p = rng.integers(1, 3, 3)
        case = noisy_case(rng, random_equation(rng, n, m, p), 10 ** rng.uniform(-8, -5))
        parts = {
            "decay_rate": rng.uniform(0.05, 0.6),
            "max_frequency": rng.uniform(15, 60),
            "min_damping": rng.uniform(0.1, 0.5),
            "output_weight": 10 ** rng.uniform(-1, 1),
            "track": 0,
        }
        spec = dd.Spec(**{name: value for name, value in parts.items() if rng.random() < 0.5})
        try:
            stabilizer = fit(case, spec=spec)
        except dd.InfeasibleError:
            continue
        designed, controller = designed + 1, stabilizer.controller_
        assert meets(loop_poles(case.plant, controller), spec)
        if spec.track:
            assert steady_error(case.plant, controller, 0)[0].max() < 1e-6
        if spec.output_weight:
            weights, G = (spec.output_weight * np.eye(p), np.eye(m)), case.filter.matrices(m, p)[1]
            assert true_cost(case.plant, controller, *weights, G) <= stabilizer.report_.cost_bound
    assert designed >= 10


@pytest.mark.parametrize("solver", ["cvxopt", "riccati"])
@pytest.mark.parametrize("others", [{}, {"decay_rate": 1.5}, {"track": 1}], ids=str)
def test_no_member_exceeds_the_bound_on_the_cost(solver, others):
    case, Q, R = reactor(0.05), np.array([[4, 1], [1, 1]]), np.array([[0.5, -0.2], [-0.2, 2]])
    stabilizer = fit(case, spec=dd.Spec(output_weight=Q, input_weight=R, **others), solver=solver)
    G, bound = case.filter.matrices(2, 2)[1], stabilizer.report_.cost_bound
    plants = case.plant, *members(stabilizer, 100)
    costs = [true_cost(plant, stabilizer.controller_, Q, R, G) for plant in plants]
    assert bound / 5 < max(costs) <= bound
    assert f"{bound:.6g}" in str(stabilizer.report_)


@pytest.mark.parametrize("orders", [(2, 1), (1, 3)])
def test_with_one_order_per_output_the_bound_is_for_low_passed_outputs_and_says_so(orders):
    rng = np.random.default_rng(0)
    case = noisy_case(rng, random_plant(rng, orders, 2), 0, 1e-12)
    stabilizer = fit(case, spec=dd.Spec(output_weight=10))
    assert stabilizer.report_.cost_bound is None
    bound = float(re.search(r"low-passed, the cost is at most (\S+);", str(stabilizer.report_))[1])

    D, sys, law = np.poly(case.filter.Lambda), case.plant.sys, stabilizer.controller_
    low_pass = ct.append(*(ct.ss(ct.tf(D[-1 - nu :], D)) for nu in orders))
    A = np.block([[sys.A, -sys.B @ law.C], [law.B @ sys.C, law.A]])
    start, C = np.vstack([sys.B, case.filter.matrices(2, 2)[1]]), block_diag(sys.C, law.C)
    outputs, inputs = low_pass * ct.ss(A, start, C[:2], 0), ct.ss(A, start, C[2:], 0)
    assert bound / 1.1 < 10 * ct.norm(outputs) ** 2 + ct.norm(inputs) ** 2 <= bound


@pytest.mark.filterwarnings("ignore::ddcontrol.DesignWarning")
@pytest.mark.parametrize("R", [1, [[1, 0], [0, 3]]])
def test_the_cost_counts_an_input_that_follows_another(R):
    plant, filter = dd.IOPlant(ct.ss(1, [[1, 0.2]], 1, 0)), scalar().filter
    ratio, t = np.array([[1], [-2]]), T[:2501]
    data = plant.simulate(t, ratio * multisine(np.random.default_rng(0), t, 1))
    stabilizer = fit(Case(plant, data, filter, dd.EnergyBound(1e-4)), spec=dd.Spec(input_weight=R))
    weight, G = ratio.T @ np.dot(R, ratio), filter.matrices(1, 1)[1]
    law = stabilizer.controller_
    first = ct.ss(law.A, law.B, law.C[:1], 0)
    cost = true_cost(plant.sys * ratio, first, np.eye(1), weight, G)
    said = " ".join(str(stabilizer.report_).split())
    bound = float(re.search(r"set aside, the cost is at most (\S+);", said)[1])
    assert cost <= bound < 1.5 * cost and stabilizer.report_.cost_bound is None


def test_weights_too_far_apart_are_not_blamed_on_the_log():
    case, spec = reactor(0.05), dd.Spec(input_weight=[1e-8, 1e8])
    try:
        controller = fit(case, spec=spec).controller_
    except dd.DesignError as error:
        assert "weight" in str(error) and "stronger" not in str(error)
    else:
        assert meets(loop_poles(case.plant, controller), spec)


@pytest.mark.parametrize("example", [scalar, reactor])
def test_the_cost_tends_to_the_optimum_for_the_known_plant(example):
    plant, data, filter, _ = example()
    sys, clean = plant.sys, plant.simulate(data.time, data.inputs)
    X = ct.lqr(sys.A, sys.B, 3 * sys.C.T @ sys.C, 0.5 * np.eye(sys.ninputs))[1]
    spec = dd.Spec(output_weight=3, input_weight=0.5)
    excess = [
        fit(Case(plant, clean, filter, dd.EnergyBound(Delta)), spec=spec).report_.cost_bound
        / np.trace(sys.B.T @ X @ sys.B)
        - 1
        for Delta in (1e-4, 1e-7, 0)
    ]
    assert excess[0] > excess[1] > excess[2] > 0
    assert excess[2] < 0.01


@pytest.mark.parametrize("frequencies", [(0,), (3,), (0, 2, 5)])
def test_a_tracked_output_has_no_steady_error(frequencies):
    plant, data, filter, noise = reactor(0.001)
    named = dd.DataSet(data.time, data.inputs, data.outputs, output_names=["level", "heat"])
    spec = dd.Spec(track="heat", frequencies=frequencies)
    stabilizer = fit(Case(plant, named, filter, noise), spec=spec)
    assert stabilizer.controller_.input_labels == ["e_level", "e_heat"]
    for member in plant, *members(stabilizer, 10):
        assert meets(loop_poles(member, stabilizer.controller_), spec)
        for omega in frequencies:
            error = steady_error(member, stabilizer.controller_, omega)
            assert error[1].max() < 1e-8 and error[0].max() > 1e-3


def test_tracking_holds_for_an_output_of_lower_order():
    rng = np.random.default_rng(0)
    case = noisy_case(rng, random_plant(rng, (2, 1), 2), 0, 1e-9)
    spec = dd.Spec(track=(0, 1), frequencies=(0, 1.5))
    controller = fit(case, spec=spec).controller_
    assert meets(loop_poles(case.plant, controller), spec)
    assert max(steady_error(case.plant, controller, w).max() for w in (0, 1.5)) < 1e-7


def test_a_stable_plant_settles_on_a_step_with_little_overshoot():
    case = clean_case(ct.tf(2, [1, 3, 2]), [-3, -4])
    loop = ct.feedback(case.plant.sys * fit(case, spec=dd.Spec(track=0)).controller_, 1)
    y = ct.step_response(loop, T).outputs
    assert y.max() < 1.25
    assert_allclose(y[-500:], 1, atol=0.01)


@pytest.mark.parametrize(("numerator", "omega"), [([1, 0], 0), ([1, 0, 4], 2)])
def test_a_zero_at_a_tracked_frequency_is_named(numerator, omega):
    poles = -np.arange(1, len(numerator) + 1)
    case = clean_case(ct.tf(numerator, np.poly(poles)), poles - 3)
    with pytest.raises(dd.InfeasibleError, match=f"at {omega} rad/s.*zero"):
        fit(case, spec=dd.Spec(track=0, frequencies=omega))


def test_more_tracked_outputs_than_inputs_is_an_error():
    case = clean_case(ct.ss(np.diag([-1, -2]), [[1], [1]], np.eye(2), 0), [-3])
    with pytest.raises(dd.DesignError, match="2 outputs with 1 input"):
        fit(case, spec=dd.Spec(track=(0, 1)))


@pytest.mark.parametrize("track", ["speed", 1])
def test_an_unknown_output_cannot_be_tracked(track):
    with pytest.raises(ValueError, match="outputs are"):
        fit(scalar(), spec=dd.Spec(track=track))


@pytest.mark.parametrize(
    "part", [{"decay_rate": 2.5}, {"max_frequency": 2.5}, {"min_damping": 0.8}], ids=str
)
def test_a_filter_outside_the_region_is_an_error(part):
    filter = dd.NonMinimalFilter.from_poles([-2 + 2j, -2 - 2j])
    with pytest.raises(dd.DesignError, match=f"filter's poles.*{next(iter(part))}"):
        fit(reactor(), filter=filter, spec=dd.Spec(**part))


@pytest.mark.parametrize(
    ("name", "spec"),
    [
        ("decay_rate", dd.Spec(decay_rate=2.9, track=(0, 1))),
        ("max_frequency", dd.Spec(max_frequency=4.1)),
        ("max_frequency", dd.Spec(decay_rate=1, max_frequency=6)),
        ("min_damping", dd.Spec(min_damping=0.995)),
    ],
)
def test_the_best_reachable_value_of_a_refusal_is_reachable(name, spec):
    case = reactor()
    with pytest.raises(dd.InfeasibleError, match=f"{name}=.* out of reach") as refusal:
        fit(case, spec=spec)
    best = float(re.search(r"value is about ([\d.e+-]*\d)", str(refusal.value))[1])
    relaxed = replace(spec, **{name: best})
    assert meets(loop_poles(case.plant, fit(case, spec=relaxed).controller_), relaxed)


@pytest.mark.parametrize(
    "part",
    [
        {"decay_rate": -1},
        {"max_frequency": 0},
        {"max_frequency": 1, "decay_rate": 2},
        {"min_damping": 1},
        {"output_weight": [[1, 2], [2, 1]]},
        {"input_weight": 0},
        {"track": [0.5]},
        {"frequencies": [np.nan]},
    ],
    ids=str,
)
def test_a_meaningless_specification_is_named(part):
    with pytest.raises(ValueError, match=next(iter(part))):
        dd.Spec(**part)

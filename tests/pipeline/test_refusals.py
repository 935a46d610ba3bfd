"""Bad logs, bad bounds and bad solvers end in an error that says what is wrong."""

import re

import control as ct
import numpy as np
import picos
import pytest
from known_plants import Case, fit, is_stable, multisine, reactor, scalar
from numpy.testing import assert_allclose, assert_array_equal

import ddcontrol as dd

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
T = np.linspace(0, 5, 1001)
U = multisine(np.random.default_rng(0), T, 2)
FILTER = dd.NonMinimalFilter.from_poles([-2, -3])


def changed(array, index, value):
    array = array.copy()
    array[index] = value
    return array


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ((T, changed(U, (1, 7), np.nan), U), r"input 'u\[1\]' is nan at sample 7 "),
        ((T, U, changed(U, (0, 1000), -np.inf)), r"output 'y\[0\]' is -inf at sample 1000 "),
        ((changed(T, 3, np.nan), U, U), "time is nan at sample 3"),
        ((changed(T, 9, 0), U, U), "goes back at sample 9"),
        ((changed(T, 9, T[8]), U, U), "repeats at sample 9"),
        ((T, U[:, 1:], U), r"inputs must have shape \(signals, 1001\).*\(2, 1000\)"),
        ((T, U, U.T), "outputs.*transpose=True"),
        ((T, U, U * 1j), "real numbers"),
        ((T[:1], U[:, :1], U[:, :1]), "too few samples"),
    ],
)
def test_a_bad_log_is_named_and_left_as_it_was(arrays, message):
    arrays = [array.copy() for array in arrays]
    before = [array.copy() for array in arrays]
    with pytest.raises(dd.DataError, match=message):
        dd.DataSet(*arrays)
    for array, wanted in zip(arrays, before, strict=True):
        assert_array_equal(array, wanted)
        assert array.flags.writeable


def test_a_fit_leaves_the_callers_arrays_alone():
    _, data, filter, _ = reactor()
    given = data.time, data.inputs, data.outputs, filter.Lambda, filter.Gamma, np.eye(2) * 0.006
    t, u, y, Lambda, Gamma, Delta = arrays = [array.copy() for array in given]
    dd.DataDrivenStabilizer(
        filter=dd.NonMinimalFilter(Lambda, Gamma),
        noise=dd.EnergyBound(Delta),
        offset=True,
        spec=dd.Spec(output_weight=Delta),
    ).fit(dd.DataSet(t, u, y))
    for array, wanted in zip(arrays, given, strict=True):
        assert_array_equal(array, wanted)
        assert array.flags.writeable


def test_too_few_samples():
    case = reactor()
    with pytest.raises(dd.DataError, match="too few samples"):
        fit(case._replace(data=case.data.between(0, 0.004)))


@pytest.mark.parametrize("noise", [dd.EnergyBound(0), dd.EnergyBound(1e-3), dd.RelativeBound(2)])
@pytest.mark.parametrize("hold", ["linear", "zoh"])
@pytest.mark.parametrize("u", [np.sin(3 * T), np.ones(len(T)), 0 * T], ids=["sine", "step", "none"])
def test_one_sinusoid_is_too_little_for_order_two(noise, hold, u):
    plant = dd.IOPlant(ct.tf([1, 3], [1, 1, -2]))
    with pytest.raises(dd.ExcitationError, match="excit"):
        fit(Case(plant, plant.simulate(T, u, hold=hold), FILTER, noise))


@pytest.mark.parametrize("example", [scalar, reactor])
def test_a_bound_below_the_residual_names_the_smallest_that_works(example):
    with pytest.raises(dd.NoiseBoundError) as refusal:
        fit(example(), noise=dd.EnergyBound(1e-8))
    smallest = float(re.search(r"allows is (\S+)", str(refusal.value))[1])
    assert fit(example(), noise=dd.EnergyBound(smallest)).margin_ > 1
    with pytest.raises(dd.NoiseBoundError):
        fit(example(), noise=dd.EnergyBound(0.8 * smallest))


def test_a_bound_too_large_gives_the_reachable_margin():
    case = scalar()
    with pytest.raises(dd.InfeasibleError) as refusal:
        fit(case, noise=dd.EnergyBound(1))
    margin = refusal.value.margin
    assert f"{margin:.3g}" in str(refusal.value)
    radius = dd.ConsistencySet.from_data(case.data, case.filter, dd.EnergyBound(1)).radius.item()
    assert fit(case, noise=dd.EnergyBound(1 - radius + 0.98 * margin * radius)).margin_ > 1
    with pytest.raises(dd.InfeasibleError):
        fit(case, noise=dd.EnergyBound(1 - radius + 1.02 * margin * radius))


def test_an_unstable_mode_out_of_the_inputs_reach_is_refused():
    plant = dd.IOPlant(ct.ss(np.diag([0.5, -1]), [[0], [1]], [[1, 1]], 0))
    data = plant.simulate(T, U[0], x0=[1, 0])
    with pytest.raises(dd.InfeasibleError, match="cannot be stabilized"):
        fit(Case(plant, data, FILTER, dd.EnergyBound(1e-8)))


def test_a_refusal_takes_the_last_controller_away():
    stabilizer = fit(scalar())
    stabilizer.noise = dd.EnergyBound(1)
    with pytest.raises(dd.InfeasibleError):
        stabilizer.fit(scalar().data)
    assert not hasattr(stabilizer, "controller_")
    with pytest.raises(dd.DesignError, match="fit"):
        stabilizer.sample(0.01)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"order": 0}, ValueError, "order must be"),
        ({"order": 1.5}, ValueError, "order must be"),
        ({"order": (2, 2, 2)}, ValueError, "one per output"),
        ({"order": 3}, ValueError, "filter's order"),
        ({"order": 10**9, "filter": None}, ValueError, "limit"),
        ({"filter": [-1, -2]}, TypeError, "NonMinimalFilter"),
        ({"noise": 0.1}, TypeError, "noise must be"),
        ({"spec": {}}, TypeError, "Spec"),
        ({"noise": dd.EnergyBound(np.eye(3))}, ValueError, "Delta must be"),
        ({"noise": dd.SignalBounds(1, E=np.eye(3))}, ValueError, "E must have shape"),
        ({"noise": dd.SignalBounds(0, 1, pole_bound=1)}, dd.NoiseBoundError, "one output"),
        ({"noise": dd.SignalBounds(0, 1)}, dd.NoiseBoundError, "too large"),
        ({"order": (2, 1)}, dd.NoiseBoundError, "same order"),
        ({"solver": "abacus"}, dd.SolverError, "'abacus'.*'riccati'"),
    ],
)
def test_a_bad_option_is_named(options, error, message):
    with pytest.raises(error, match=message):
        fit(reactor(), **options)


def test_a_design_past_the_limit_on_states_is_refused():
    data = dd.DataSet(T, *np.random.default_rng(0).standard_normal((2, 20, len(T))))
    with pytest.raises(ValueError, match="limit"):
        dd.DataDrivenStabilizer(order=20).fit(data)


@pytest.mark.parametrize(
    ("kind", "value"),
    [
        (dd.EnergyBound, -1),
        (dd.EnergyBound, np.nan),
        (dd.EnergyBound, [[1, 2], [2, 1]]),
        (dd.EnergyBound, [[1, 1], [0, 1]]),
        (dd.RelativeBound, 0.9),
        (dd.SignalBounds, -1),
        (dd.SignalBounds, np.inf),
    ],
)
def test_a_bound_must_be_one(kind, value):
    with pytest.raises(ValueError, match=r"Delta|factor|process"):
        kind(value)


def test_a_pole_bound_needs_a_filter_at_least_as_fast():
    with pytest.raises(dd.NoiseBoundError, match="at least as fast"):
        fit(scalar(), noise=dd.SignalBounds(0, 1e-3, pole_bound=3))


def test_a_list_must_hold_logs_of_one_plant():
    case = scalar()
    with pytest.raises(dd.DataError, match="empty"):
        fit(case._replace(data=[]))
    with pytest.raises(dd.DataError, match="every experiment"):
        fit(case._replace(data=[case.data, reactor().data]))
    with pytest.raises(TypeError, match="DataSet"):
        fit(case._replace(data=[T, U, U]))


def test_mosek_without_a_licence_is_passed_over_in_silence(capfd):
    mosek = pytest.importorskip("mosek")
    try:
        with mosek.Env() as environment:
            environment.checkoutlicense(mosek.feature.pts)
    except mosek.Error:
        pass
    else:
        pytest.skip("MOSEK is licensed here")
    assert fit(scalar()).report_.route == "PICOS with cvxopt"
    assert capfd.readouterr() == ("", "")
    with pytest.raises(dd.SolverError, match="licence"):
        fit(scalar(), solver="mosek")


def test_a_solver_that_is_not_installed_is_named(monkeypatch):
    monkeypatch.setattr(picos, "available_solvers", lambda: ["cvxopt"])
    with pytest.raises(dd.SolverError, match="'qics' is not"):
        fit(scalar(), solver="qics")


def crash(problem, **options):
    raise ArithmeticError("singular KKT matrix")


def stall(problem, **options):
    assert options["max_iterations"] <= 1000


def answer(value):
    def solve(problem, **options):
        for variable in problem.variables.values():
            variable.value = value * np.eye(*variable.shape)

    return solve


BROKEN = {"crash": crash, "stall": stall, "nan": answer(np.nan), "zero": answer(0.0)}
BROKEN |= {"negative": answer(-1.0), "huge": answer(1e9)}


@pytest.mark.parametrize("fault", BROKEN)
def test_a_broken_solver_is_caught(monkeypatch, fault):
    monkeypatch.setattr(picos.Problem, "solve", BROKEN[fault])
    case = reactor()
    with pytest.raises(dd.SolverError, match="cvxopt"):
        fit(case, solver="cvxopt")
    stabilizer = fit(case)
    assert stabilizer.report_.route.startswith("Riccati")
    assert is_stable(case.plant, stabilizer.controller_)


@pytest.mark.parametrize("fault", BROKEN)
def test_a_broken_solver_is_not_blamed_on_the_specification(monkeypatch, fault):
    case, spec = reactor(0.05), dd.Spec(max_frequency=8, min_damping=0.7)
    with pytest.raises(dd.SolverError, match="Riccati route cannot"):
        fit(case, spec=spec, solver="riccati")
    assert fit(case, spec=spec).margin_ > 1
    monkeypatch.setattr(picos.Problem, "solve", BROKEN[fault])
    with pytest.raises(dd.SolverError):
        fit(case, spec=spec, solver="cvxopt")


@pytest.mark.parametrize("share", [0, -2])
def test_an_input_with_no_motion_of_its_own_keeps_its_ratio(share):
    plant = dd.IOPlant(ct.ss(1, [[1, 0.2]], 1, 0))
    data = plant.simulate(T, [U[0], share * U[0]])
    with pytest.warns(dd.DesignWarning, match=r"Input 'u\[1\]'"):
        stabilizer = fit(Case(plant, data, scalar().filter, dd.EnergyBound(1e-4)))
    assert_allclose(stabilizer.controller_.C[1], share * stabilizer.controller_.C[0], atol=1e-9)
    assert is_stable(plant, stabilizer.controller_)
    assert abs(ct.feedback(plant.sys.sample(0.01), stabilizer.sample(0.01)).poles()).max() < 1


@pytest.mark.parametrize("noise", [dd.EnergyBound(1e-4), dd.SignalBounds(0, 1e-6)])
@pytest.mark.parametrize("share", [0, 3])
def test_an_output_that_adds_nothing_is_ignored(share, noise):
    plant = dd.IOPlant(ct.ss(1, 1, [[1], [share]], 0))
    case = Case(plant, plant.simulate(T, U[0]), scalar().filter, noise)
    with pytest.raises(dd.ExcitationError, match=r"Output 'y\[1\]'"):
        fit(case, order=1)
    with pytest.warns(dd.DesignWarning, match=r"Output 'y\[1\]'") as caught:
        stabilizer = fit(case, order=(1, 0))
    assert stabilizer.report_.warnings == tuple(str(each.message) for each in caught)
    assert stabilizer.order_ == (1, 0)
    assert is_stable(plant, stabilizer.controller_)


@pytest.mark.filterwarnings("ignore::ddcontrol.DesignWarning")
def test_a_constant_output_under_process_noise_is_ignored_or_named():
    plant = dd.IOPlant(ct.ss(1, 1, [[1], [0]], 0))
    case = Case(plant, plant.simulate(T, U[0]), scalar().filter, dd.SignalBounds(1e-4))
    try:
        controller = fit(case, order=1).controller_
    except dd.DesignError as error:
        assert "'y[1]'" in str(error)
    else:
        assert is_stable(plant, controller)


@pytest.mark.filterwarnings("ignore::ddcontrol.DesignWarning")
@pytest.mark.parametrize("share", [0, 1])
def test_a_mode_that_the_log_never_moved_is_refused_or_assumed_away_in_words(share):
    plant = dd.IOPlant(ct.ss(np.eye(2), np.eye(2), np.eye(2), 0))
    data = plant.simulate(T, [U[0], share * U[0]])
    try:
        doubts = fit(Case(plant, data, scalar().filter, dd.EnergyBound(1e-4))).report_.warnings
    except dd.ExcitationError as error:
        assert "[1]'" in str(error)
    else:
        assert any("assum" in doubt and "'y[1]'" in doubt for doubt in doubts)


def test_an_input_that_moves_only_in_the_last_sample_is_refused():
    time = np.arange(200.0)
    outputs = np.cos(time / 30) + 0.01 * np.random.default_rng(0).standard_normal(200)
    with pytest.raises(dd.ExcitationError, match="never change"):
        dd.DataDrivenStabilizer().fit(dd.DataSet(time, time > 198, outputs, hold="zoh"))

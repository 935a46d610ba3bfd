"""The paper's two examples, its LMI as printed, and its Monte Carlo study."""

import control as ct
import joblib
import numpy as np
import picos
import pytest
from known_plants import distance, fit, gram, is_stable, loop_poles, reactor, scalar
from numpy.testing import assert_allclose, assert_array_equal

import ddcontrol as dd


def constant_part(case, Delta):
    """Return the LMI's terms that hold neither P nor Q."""
    data, filter = case.data, case.filter
    L = filter.matrices(data.ninputs, data.noutputs)[2]
    integral, (size, p) = gram(data, filter), L.shape
    integral[:p, :p] -= Delta
    lift = np.block(
        [
            [L, np.zeros((size, len(integral) - p))],
            [np.zeros((len(integral) - p, p)), np.eye(len(integral) - p)],
        ]
    )
    return lift @ integral @ lift.T


def study(levels, **options):
    plant, data, filter, _ = reactor()
    options = {"filter": filter, "solver": "riccati", "progress": False} | options
    return dd.monte_carlo(plant, data.time, data.inputs, levels, **options)


def test_the_scalar_example():
    case = scalar()
    stabilizer = fit(case)
    gamma = 0.32899
    wanted = (gamma * np.sqrt(0.8e-3) + np.sqrt(0.3e-3)) ** 2
    assert stabilizer.consistency_set_.Delta[0, 0] == pytest.approx(wanted, rel=1e-4)
    assert 0.997 * 7.1045e-4 < stabilizer.consistency_set_.Delta[0, 0] < 7.1045e-4
    assert_allclose(case.filter.realization(case.plant)[1], [[1.5, 0.5]])
    assert stabilizer.consistency_set_.contains([[0, 1.5, 0.5]])
    assert is_stable(case.plant, stabilizer.controller_)
    assert distance(-2, loop_poles(case.plant, stabilizer.controller_)) < 1e-9


def test_the_published_gain_gives_the_published_poles():
    plant, _, filter, _ = scalar()
    (F, G, L), K = filter.matrices(1, 1), np.array([[-29.7075, -4.8734]])
    poles = loop_poles(plant, ct.ss(F + G @ K, L, -K, 0))
    assert distance([-2, -5.37 + 4.34j, -5.37 - 4.34j], poles) < 1e-3


def test_the_reactors_bound_uses_the_published_gain():
    plants = dd.ConsistencySet.from_data(*reactor()[1:])
    assert_allclose(plants.Delta, 0.076841**2 * np.eye(2), rtol=3e-5)


@pytest.mark.parametrize("solver", ["auto", "cvxopt", "qics", "riccati"])
@pytest.mark.parametrize("example", [scalar, reactor])
def test_the_solution_satisfies_the_lmi_as_printed(example, solver):
    if solver == "qics":
        pytest.importorskip("qics")
    case = example()
    stabilizer = fit(case, solver=solver)
    F, G, L = case.filter.matrices(case.data.ninputs, case.data.noutputs)
    P, K, size = stabilizer.P_, stabilizer.K_, len(F)
    M = constant_part(case, stabilizer.consistency_set_.Delta)
    M[:size, :size] -= F @ P + P @ F.T + G @ K @ P + (G @ K @ P).T
    M[:size, -size:] -= P
    M[-size:, :size] -= P
    assert_array_equal(P, P.T)
    assert np.linalg.eigvalsh(P)[0] > 0
    assert np.linalg.eigvalsh(M)[0] > 0
    controller = stabilizer.controller_
    assert_allclose(controller.A, F + G @ K, atol=1e-9 * abs(K).max())
    assert_allclose(controller.C, -K, atol=1e-9 * abs(K).max())
    assert_array_equal(controller.B, L)
    assert controller.dt == 0 and not controller.D.any()
    assert is_stable(case.plant, controller)
    assert solver == "auto" or solver in stabilizer.report_.route.lower()


@pytest.mark.parametrize("example", [scalar, reactor])
def test_the_margin_is_one_over_a_squared_norm(example):
    case = example()
    stabilizer = fit(case)
    plants, (F, G, L) = stabilizer.consistency_set_, case.filter.matrices(*case.plant.sys.D.T.shape)
    size = len(F)
    A = F + L @ plants.center[:, -size:] + G @ stabilizer.K_
    W = np.linalg.inv(plants.Z)[-size:, -size:]
    s = 1j * np.append(0, np.geomspace(1e-2, 1e3, 4000))[:, None, None]
    response = np.linalg.solve(s * np.eye(size) - A, (L @ np.linalg.cholesky(plants.radius))[None])
    norm = np.linalg.svd(np.linalg.cholesky(W).T @ response, compute_uv=False).max()
    assert stabilizer.margin_ == pytest.approx(1 / norm**2, rel=1e-4)


@pytest.mark.parametrize("share", [0.5, 0.8, 1.25, 2])
@pytest.mark.parametrize("example", [scalar, reactor])
def test_picos_on_the_printed_lmi_agrees_on_feasibility(example, share):
    case = example()
    large = dd.EnergyBound(10)
    with pytest.raises(dd.InfeasibleError) as refusal:
        fit(case, noise=large, solver="riccati")
    radius = dd.ConsistencySet.from_data(case.data, case.filter, large).radius
    edge = refusal.value.margin * radius + (10 * np.eye(len(radius)) - radius)
    Delta = share * edge

    F, G, _ = case.filter.matrices(case.data.ninputs, case.data.noutputs)
    M, size = constant_part(case, Delta), len(F)
    P, Q = picos.SymmetricVariable("P", size), picos.RealVariable("Q", G.T.shape)
    # A congruence, which changes no sign, brings the data's terms to one scale.
    values, vectors = np.linalg.eigh(constant_part(case, 0) + 1e-3 * np.eye(len(M)))
    T = (vectors / np.sqrt(values)).T
    first, last = picos.Constant(T[:, :size].copy()), picos.Constant(T[:, -size:].copy())
    half = first * (picos.Constant(F) * P + picos.Constant(G) * Q) * first.T + first * P * last.T
    sdp, slack = picos.Problem(), picos.RealVariable("slack")
    constant = T @ M @ T.T
    sdp += picos.Constant((constant + constant.T) / 2) - half - half.T >> slack * picos.I(len(M))
    sdp += P >> 0
    sdp += abs(Q) <= 1e3
    sdp.maximize = slack
    sdp.solve(solver="cvxopt", max_iterations=80, primals=None, duals=False)
    assert (slack.value > 0) == (share < 1)

    if share < 1:
        assert fit(case, noise=dd.EnergyBound(Delta), solver="riccati").margin_ > 1
    else:
        with pytest.raises(dd.InfeasibleError):
            fit(case, noise=dd.EnergyBound(Delta), solver="riccati")


@pytest.mark.parametrize("example", [scalar, reactor])
def test_a_log_with_the_sufficient_rho_gives_a_controller(example):
    plant, data, filter, _ = case = example()
    clean, wanted = plant.simulate(data.time, data.inputs), filter.sufficient_rho(plant)
    per_energy = dd.ConsistencySet.from_data(clean, filter, dd.EnergyBound(1)).rho
    stabilizer = fit(case._replace(data=clean), noise=dd.EnergyBound(wanted / per_energy))
    assert stabilizer.consistency_set_.rho == pytest.approx(wanted)
    assert is_stable(plant, stabilizer.controller_)


def test_a_small_study_matches_the_published_table():
    result = study([2.5, 3.4, 3.9], runs=24)
    assert_allclose(np.median(result.rho, axis=1), [105.4, 143.0, 164.4], rtol=0.02)
    counts = result.feasible.sum(axis=1)
    assert counts[0] == 24 and counts[1] >= 22 and 5 <= counts[2] < 24
    assert_array_equal(result.stable, result.feasible)


def test_both_routes_agree_on_the_study():
    by_picos, by_riccati = (study([3.9], runs=8, solver=name) for name in ("cvxopt", "riccati"))
    assert_array_equal(by_picos.stable, by_riccati.stable)


def test_a_study_of_measurement_noise_ends_in_refusals():
    result = study([1e-5, 10], runs=2, source="measurement")
    assert result.stable.tolist() == [[True, True], [False, False]]


def test_a_study_depends_on_its_seed_and_not_on_n_jobs():
    serial, parallel = study([1, 3.9], runs=3), study([1, 3.9], runs=3, n_jobs=2)
    assert_array_equal(parallel.rho, serial.rho)
    assert_array_equal(parallel.feasible, serial.feasible)
    assert not np.isin(study([1, 3.9], runs=3, seed=1).rho, serial.rho).any()


def test_a_study_on_a_dask_cluster_equals_the_serial_one():
    distributed = pytest.importorskip("distributed")
    cluster = {"n_workers": 1, "threads_per_worker": 2, "dashboard_address": None}
    with distributed.Client(host="127.0.0.1", **cluster), joblib.parallel_config(backend="dask"):
        remote = study([1, 3.9], runs=3, n_jobs=2)
    serial = study([1, 3.9], runs=3)
    assert_array_equal(remote.rho, serial.rho)
    assert_array_equal(remote.stable, serial.stable)


@pytest.mark.parametrize("options", [{"runs": 0}, {"source": "both"}])
def test_a_study_checks_its_arguments(options):
    with pytest.raises(ValueError, match="must be"):
        study([1], **options)

"""The filter, the plant, Lemma 1 and the gain over a finite horizon."""

import control as ct
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from known_plants import instants, multisine, random_equation, random_filter, reactor, scalar
from numpy.testing import assert_allclose
from scipy import linalg
from scipy.integrate import solve_ivp

import ddcontrol as dd

seeds, sizes = st.integers(0, 10**6), st.integers(1, 3)


@given(seeds, sizes, sizes, sizes)
def test_lemma_1_holds_in_any_coordinates_of_the_filter(seed, n, m, p):
    rng = np.random.default_rng(seed)
    plant, base = random_equation(rng, n, m, p), random_filter(rng, n)
    T = np.linalg.qr(rng.standard_normal((n, n)))[0] * rng.uniform(0.3, 3, n)
    filter = dd.NonMinimalFilter(T @ base.Lambda @ np.linalg.inv(T), T @ base.Gamma)
    (Pi, H), (F, G, L), sys = filter.realization(plant), filter.matrices(m, p), plant.sys
    tolerance = 1e-8 * abs(Pi).max() * max(abs(H).max(), 1)
    assert_allclose(Pi @ (F + L @ H), sys.A @ Pi, atol=tolerance)
    assert_allclose(Pi @ G, sys.B, atol=tolerance)
    assert_allclose(H, sys.C @ Pi, atol=tolerance)
    companion = np.eye(n, k=-1)
    companion[:, -1] = -np.poly(filter.Lambda)[:0:-1]
    assert_allclose(sys.A - Pi @ L @ sys.C, np.kron(companion, np.eye(p)), atol=tolerance)
    assert np.linalg.matrix_rank(Pi) == n * p


def test_the_filter_matrices_put_the_outputs_first():
    filter = reactor().filter
    F, G, L = filter.matrices(1, 2)
    assert_allclose(F, linalg.block_diag(*[filter.Lambda] * 3))
    assert_allclose(G.T, [[0, 0, 0, 0, 0, 1]])
    assert_allclose(L.T, [[0, 1, 0, 0, 0, 0], [0, 0, 0, 1, 0, 0]])
    assert_allclose(filter.observer(1, 2).B, np.hstack([G, L]))


@pytest.mark.parametrize("poles", [[-3], [-1, -1e4], [-2 + 5j, -2 - 5j, -7], -np.arange(1.0, 13)])
def test_from_poles_has_those_poles(poles):
    found = dd.NonMinimalFilter.from_poles(poles).sys.poles()
    assert_allclose(np.sort_complex(found), np.sort_complex(poles), rtol=1e-9)


@pytest.mark.parametrize(
    ("Lambda", "Gamma", "cause"),
    [
        (1, 1, "Hurwitz"),
        ([[0, 1], [-1, 0]], [0, 1], "Hurwitz"),
        ([[-1, 1], [0, -1]], [0, 1], "distinct"),
        ([[0, -9], [1, -6]], [0, 1], "distinct"),
        ([[-1, 0], [0, -2]], [1, 0], "controllable"),
        ([[-3, 1], [1, -3]], [1, 1], "controllable"),
        (-1, 0, "controllable"),
        ([[-1, 0]], [1], "square"),
        ([[-1, 0], [0, -2]], [1, 1, 1], "Gamma must have shape"),
        (np.nan, 1, "NaN"),
        (-1 + 1j, 1, "real"),
        (-np.diag(np.arange(1.0, 32)), np.ones(31), "limit"),
    ],
)
def test_an_invalid_filter_names_the_condition_that_fails(Lambda, Gamma, cause):
    with pytest.raises(ValueError, match=cause):
        dd.NonMinimalFilter(Lambda, Gamma)


def test_a_complex_pole_needs_its_conjugate():
    with pytest.raises(ValueError, match="conjugate"):
        dd.NonMinimalFilter.from_poles([-1 + 1j, -2])


@pytest.mark.parametrize(
    ("sys", "cause"),
    [
        (ct.tf(1, [1, -0.5], 0.1), "continuous-time"),
        (ct.tf([1, 1], [1, 2]), "strictly proper"),
        (ct.tf([1, 1, 1], [1, 2]), "strictly proper"),
        (ct.ss(np.nan, 1, 1, 0), "NaN"),
    ],
)
def test_a_plant_outside_the_method_is_refused(sys, cause):
    with pytest.raises(ValueError, match=cause):
        dd.IOPlant(sys)


def test_coefficients_give_the_transfer_matrix_of_their_equation():
    A, B = np.random.default_rng(0).standard_normal((2, 2, 3, 3))
    s = 0.3 + 2j
    wanted = np.linalg.solve(s**2 * np.eye(3) + s * A[1] + A[0], s * B[1] + B[0])
    assert_allclose(dd.IOPlant.from_coefficients(A, B).sys(s), wanted)


def test_each_output_has_its_observability_index():
    chain = ct.ss(np.eye(3, k=1), np.eye(3)[:, 2:], np.eye(3)[[0, 2]], 0)
    assert dd.IOPlant(chain).order == (2, 1)


def test_simulate_agrees_with_forced_response():
    rng = np.random.default_rng(0)
    plant, t = random_equation(rng, 2, 2, 2), np.linspace(0, 3, 301)
    (u, w, v), x0 = np.split(multisine(rng, t, 6), 3), rng.standard_normal(4)
    sys = ct.ss(plant.sys.A, np.hstack([plant.sys.B, plant.E]), plant.sys.C, 0)
    wanted = ct.forced_response(sys, t, np.vstack([u, w]), x0).outputs + v
    assert_allclose(plant.simulate(t, u, w=w, v=v, x0=x0).outputs, wanted, atol=1e-9)
    held = ct.forced_response(plant.sys.sample(t[1]), t, u, x0).outputs
    assert_allclose(plant.simulate(t, u, x0=x0, hold="zoh").outputs, held, atol=1e-9)


def test_simulate_on_uneven_steps_agrees_with_an_integrator():
    rng = np.random.default_rng(1)
    t = instants(rng, 2, 21, even=False)
    u = rng.standard_normal(21)
    wanted = solve_ivp(
        lambda s, x: x + np.interp(s, t, u), (0, 2), [0], t_eval=t, rtol=1e-10, atol=1e-12
    )
    assert_allclose(scalar().plant.simulate(t, u).outputs, wanted.y, atol=1e-6)


def test_a_closed_loop_simulation_logs_the_command_and_the_excitation():
    plant, controller, t = scalar().plant, ct.tf(30, [1, 10]), np.linspace(0, 3, 301)
    r = np.sin(4 * t)
    data = plant.simulate(t, r, controller=controller)
    command = ct.forced_response(ct.feedback(1, controller * plant.sys), t, r).outputs
    output = ct.forced_response(ct.feedback(plant, controller), t, r).outputs
    assert_allclose(np.vstack([data.inputs, data.outputs]), [command, output], atol=1e-9)
    assert_allclose(data.excitation, [r])


def test_the_gains_of_the_two_examples_are_the_published_ones():
    assert dd.finite_horizon_gain(ct.tf(1, [1, 2]), 1) == pytest.approx(0.32899, abs=5e-6)
    assert dd.finite_horizon_gain(ct.tf(1, [1, 7, 12]), 3) == pytest.approx(0.076841, abs=1e-6)


@pytest.mark.parametrize("seed", range(6))
def test_the_gain_is_the_norm_of_the_discretized_operator(seed):
    rng, count, T = np.random.default_rng(seed), 200, 1.5
    A, B, C = (rng.standard_normal(shape) for shape in [(3, 3), (3, 2), (2, 3)])
    D, h = seed % 2 * 0.3 * rng.standard_normal((2, 2)), T / count
    kernel = np.array([h * C @ linalg.expm(A * h * k) @ B for k in range(count)])
    kernel[0] = kernel[0] / 2 + D
    operator = sum(np.kron(np.eye(count, k=-k), block) for k, block in enumerate(kernel))
    gain = dd.finite_horizon_gain(ct.ss(A, B, C, D), T)
    assert gain == pytest.approx(np.linalg.norm(operator, 2), rel=1e-3)


def test_the_gain_has_its_known_limits():
    assert dd.finite_horizon_gain(ct.tf(1, [1, 0]), 5) == pytest.approx(10 / np.pi, rel=1e-7)
    resonance = ct.tf(1, [1, 0.2, 1])
    peak = 1 / (0.2 * np.sqrt(0.99))
    assert dd.finite_horizon_gain(resonance, 1e6) == pytest.approx(peak, rel=1e-6)


@pytest.mark.parametrize("T", [0, -1, np.inf, np.nan])
def test_the_horizon_must_be_positive_and_finite(T):
    with pytest.raises(ValueError, match="T must be"):
        dd.finite_horizon_gain(ct.tf(1, [1, 2]), T)

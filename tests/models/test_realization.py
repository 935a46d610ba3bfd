"""A transfer matrix in state space: the same response, and the poles that it was written with."""

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose

from ddcontrol._analysis.foreign import exact_matrices

S = ct.tf("s")


def realized(system):
    """Return the system's poles in state space, once each entry's response is seen to be kept."""
    A, B, C, D, _ = exact_matrices(system)
    for s in (0.03 + 1j) * np.geomspace(1e-2, 1e2, 9):
        x = np.exp(s * system.dt) if system.dt else s
        found = C @ np.linalg.solve(x * np.eye(len(A)) - A, B) + D
        assert_allclose(found, system(x, squeeze=False), rtol=1e-6, atol=1e-12)
    return np.linalg.eigvals(A)


def matrix(rows, dt=0):
    rows = [[entry.sample(dt, "tustin") if dt else entry for entry in row] for row in rows]
    parts = ([[getattr(g, name)[0][0] for g in row] for row in rows] for name in ("num", "den"))
    return ct.tf(*parts, dt)


def pid(Kp, Ki, Tf):
    return Kp + Ki / S + 0.3 * S / (Tf * S + 1)


def test_a_slow_lag_beside_an_integrator_stays_a_lag():
    a = np.exp(-1e-4 / 20)
    system = ct.tf([[[1e-4]], [[1 - a]]], [[[1, -1]], [[1, -a]]], 1e-4)
    assert sorted(realized(system)) == [a, 1]


@pytest.mark.parametrize("dt", [0, 0.01])
@pytest.mark.parametrize(
    ("Ki", "count"),
    [([[1, 2], [3, 4]], 2), ([[1, 2], [3, 6]], 1), ([[1, 0], [3, 0]], 1), ([[1e5, 1], [1, 0]], 2)],
)
def test_the_entries_of_a_pid_share_their_integrators(Ki, count, dt):
    rows = [[pid(1 + i, Ki[i][j], 0.1 + i + 2 * j) for j in range(2)] for i in range(2)]
    poles = realized(matrix(rows, dt))
    assert np.sum(poles == bool(dt)) == count and len(poles) == count + 4


@pytest.mark.parametrize("dt", [0, 0.05])
@pytest.mark.parametrize("mode", [1 / (S - 2), 1 / (S**2 + 9), 1 / S**2, 1 / (S - 1) ** 2])
def test_any_pole_that_is_not_stable_is_shared(mode, dt):
    poles = realized(matrix([[mode / (S + 1), mode * (S + 3) / (S + 40)]], dt))
    assert np.sum((abs(poles) - 1 if dt else poles.real) > -1e-6) == len(mode.poles())


@pytest.mark.parametrize("seed", range(10))
def test_an_unstable_system_comes_back_from_its_transfer_matrix(seed):
    rng = np.random.default_rng(seed)
    A = np.diag([0, 50, -0.1, -0.5, -2, -7.0]) + np.triu(rng.standard_normal((6, 6)), 1)
    B = rng.standard_normal((6, 2))
    poles = realized(ct.tf(ct.ss(A, B, rng.standard_normal((2, 6)), np.eye(2))))
    assert_allclose(np.sort(poles[poles.real > -0.01]), [0, 50], atol=1e-8)


@pytest.mark.parametrize("dt", [0, 0.1])
def test_a_cancelled_unstable_pole_stays_and_a_cancelled_integrator_goes(dt):
    poles = realized(matrix([[(S - 1) / (S - 1) / (S + 2)]], dt))
    assert poles.real.max() == pytest.approx(1.05 / 0.95 if dt else 1)
    assert list(realized(matrix([[1 / S + 1 / S]], dt))) == [bool(dt)]


def test_gains_zeros_and_long_delays_need_no_special_case():
    assert not len(realized(ct.tf([[[2], [0]]], [[[1], [1]]])))
    assert len(realized(ct.tf([1, 0.5], [1, -1] + [0] * 60, 0.01))) == 61


@pytest.mark.parametrize("dt", [0, 0.05])
def test_a_triple_pole_is_not_split_into_partial_fractions(dt):
    assert len(realized(matrix([[(S + 1) / (S - 1.5) ** 3 / S]], dt))) == 4


def test_poles_that_cannot_be_shared_exactly_are_refused():
    with pytest.raises(ValueError, match="Give it as a StateSpace"):
        exact_matrices(matrix([[1 / (S - 1.5) ** 5, 2 / (S - 1.5) ** 5]]))

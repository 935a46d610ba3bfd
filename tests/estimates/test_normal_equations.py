"""The quick route to a step of the spectral fit, against NumPy on the whole Jacobian."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from ddcontrol._estimates.normal_equations import quick_step


def draw(rng, *shape):
    return rng.standard_normal(shape) + 1j * rng.standard_normal(shape)


def stacked(weight, regressors):
    columns = np.einsum("rab,rk->rabk", weight, regressors).reshape(weight[..., 0].size, -1)
    return np.vstack([columns.real, columns.imag])


@given(st.integers(0, 999), st.integers(2, 4), st.integers(1, 9))
def test_steps_agree_in_any_units(seed, p, k):
    rng = np.random.default_rng(seed)
    weight, z, right = draw(rng, 80, p, p), draw(rng, 80, k), draw(rng, 80, p)
    outputs, columns = 10 ** rng.uniform(-6, 6, p), 10 ** rng.uniform(-6, 6, k)
    target = np.append(right.real, right.imag)
    for instruments in z + 0.3 * draw(rng, 80, k), z:
        left, A = stacked(weight, instruments), stacked(weight, z)
        expected = np.linalg.solve(left.T @ A, left.T @ target)
        step, removed = quick_step(weight * outputs, instruments * columns, z * columns, right)
        np.testing.assert_allclose((step * np.outer(outputs, columns)).ravel(), expected, atol=1e-9)
    np.testing.assert_allclose(removed, 2 * np.sum((A @ expected) ** 2))


def test_dependent_regressors_are_left_to_the_exact_route():
    rng = np.random.default_rng(0)
    z = draw(rng, 80, 2) @ [[1, 0, 1], [0, 1, 1]]
    assert quick_step(draw(rng, 80, 2, 2), z, z, draw(rng, 80, 2)) is None

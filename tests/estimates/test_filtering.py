"""The pass over a log, against one matrix exponential per step."""

import tracemalloc

import numpy as np
import pytest
from known_plants import gram, instants, multisine, reactor, scalar
from numpy.testing import assert_allclose
from scipy import linalg

import ddcontrol as dd

pytestmark = pytest.mark.filterwarnings("ignore::ddcontrol.DesignWarning")
LAG = dd.NonMinimalFilter.from_poles([-2, -5])


def step_means(data, filter):
    """Return the means of [χ; ẑ] and of y over each step, times the root of its length."""
    m, p, n = data.ninputs, data.noutputs, filter.order
    F, G, L = filter.matrices(m, p)
    size, count = n + len(F), m + p
    # The state is [χ; ẑ], the signals, their slopes, and the integral of the first two.
    both = size + count
    M = np.zeros((2 * both + count,) * 2)
    M[:size, :size] = linalg.block_diag(filter.Lambda, F)
    M[n:size, size:both] = np.hstack([G, L])
    M[size:both, both:-both] = np.eye(count)
    M[-both:, :both] = np.eye(both)
    signals, steps = np.vstack([data.inputs, data.outputs]), np.diff(data.time)
    slopes = np.diff(signals) / steps
    slopes[:m] *= data.hold == "linear"
    state, means, flows = np.append(filter.Gamma, np.zeros(len(F))), [], {}
    for k, h in enumerate(steps):
        if h not in flows:
            flows[h] = linalg.expm(M * h)
        after = flows[h] @ np.concatenate([state, signals[:, k], slopes[:, k], np.zeros(both)])
        state = after[:size]
        means.append(after[-both:] / np.sqrt(h))
    return np.array(means)[:, :size], np.array(means)[:, -p:]


def plants_of(data, filter=LAG, **options):
    return dd.ConsistencySet.from_data(data, filter, dd.RelativeBound(2), offset=False, **options)


def assert_same_gram(found, wanted, tolerance):
    size = np.sqrt(np.outer(np.diag(wanted), np.diag(wanted)))
    assert_allclose(found / size, wanted / size, rtol=0, atol=tolerance)


@pytest.mark.parametrize("hold", ["linear", "zoh"])
@pytest.mark.parametrize("even", [True, False])
@pytest.mark.parametrize("poles", [[-3], [-2, -400], [-1 + 6j, -1 - 6j, -4], [-3, -3.01, -3.02]])
def test_filtering_is_exact(hold, even, poles):
    rng, filter = np.random.default_rng(0), dd.NonMinimalFilter.from_poles(poles)
    data = dd.DataSet(instants(rng, 4, 203, even), *rng.standard_normal((2, 2, 203)), hold=hold)
    (zeta, y), plants = step_means(data, filter), plants_of(data, filter)
    assert_same_gram(plants.Z, zeta.T @ zeta, 1e-9)
    center = np.linalg.lstsq(zeta, y, rcond=None)[0]
    assert_allclose(plants.center, center.T, atol=1e-7 * abs(center).max())
    residual = y - zeta @ center
    assert_same_gram(plants.Delta, 2 * residual.T @ residual, 1e-9)


@pytest.mark.parametrize("even", [True, False])
def test_a_filter_a_million_times_slower_than_the_sampling_loses_nothing(even):
    rng, count = np.random.default_rng(1), 30_000
    t = np.cumsum(np.ones(count) if even else rng.integers(1, 4, count)) / 2**20
    data = dd.DataSet(t, *rng.standard_normal((2, count)))
    filter = dd.NonMinimalFilter.from_poles([-1, -2])
    zeta, _ = step_means(data, filter)
    assert_same_gram(plants_of(data, filter).Z, zeta.T @ zeta, 1e-9)


def test_the_set_is_the_papers_on_a_fine_log():
    _, data, filter, _ = reactor()
    plants = dd.ConsistencySet.from_data(data, filter, dd.EnergyBound(0.006))
    G = gram(data, filter)
    Y, X, Z = G[:2, :2], G[2:, :2], G[2:, 2:]
    assert_same_gram(plants.Z, Z, 1e-4)
    assert_allclose(plants.center, -np.linalg.solve(Z, X).T, atol=1e-2)
    assert_allclose(plants.radius, 0.006 * np.eye(2) - Y + X.T @ np.linalg.solve(Z, X), atol=1e-4)
    assert plants.rho == pytest.approx(0.006 / np.linalg.eigvalsh(Z)[0], rel=1e-3)


@pytest.mark.parametrize("dtype", ["float64", "float32", "int16", "uint8"])
def test_a_memory_map_of_any_type_gives_the_set_of_its_values(tmp_path, dtype):
    rng, t = np.random.default_rng(2), np.arange(5000)
    np.save(tmp_path / "log.npy", rng.uniform(0, 250, (2, len(t))).astype(dtype))
    np.save(tmp_path / "time.npy", (t + t // 7).astype("uint32"))
    time, log = (np.load(tmp_path / name, mmap_mode="r") for name in ("time.npy", "log.npy"))
    filter = dd.NonMinimalFilter.from_poles([-0.02, -0.05])
    mapped = dd.DataSet(time, *log)
    assert np.shares_memory(mapped.outputs, log)
    found = plants_of(mapped, filter)
    wanted = plants_of(dd.DataSet(np.array(time, float), *np.array(log, float)), filter)
    assert_same_gram(found.Z, wanted.Z, 1e-12)
    assert_allclose(found.center, wanted.center, rtol=1e-8)
    assert_allclose(found.radius, wanted.radius, rtol=1e-3)


def test_a_long_log_is_not_copied():
    count = 2_000_000
    t, signals = np.arange(count) / 100, np.random.default_rng(3).random((2, count))
    tracemalloc.start()
    try:
        plants_of(dd.DataSet(t, *signals))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < t.nbytes / 2


def test_coarse_sampling_is_a_warning():
    rng, t = np.random.default_rng(4), np.linspace(0, 30, 101)
    with pytest.warns(dd.DesignWarning, match="too coarse"):
        plants_of(dd.DataSet(t, *multisine(rng, t, 2)))


def test_a_held_input_declared_linear_is_a_warning():
    plant, _, filter, _ = scalar()
    t, u = np.linspace(0, 2, 400), np.repeat(np.random.default_rng(5).standard_normal(40), 10)
    y = plant.simulate(t, u, hold="zoh").outputs
    with pytest.warns(dd.DesignWarning, match="'volts'.*hold='zoh'"):
        plants_of(dd.DataSet(t, u, y, input_names="volts"), filter)

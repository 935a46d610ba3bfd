"""The pass over a long log: its time beside the direct script's, and its memory.

python benchmarks/log_pass.py
"""

from __future__ import annotations

import tempfile
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path

import control as ct
import numpy as np
from timing import seconds

import ddcontrol as dd

STEP = 1e-3
PLANT = dd.IOPlant.from_coefficients([[[6, 1], [0, 4]], [[3, 0], [1, 2]]], [np.eye(2), np.eye(2)])
FILTER = dd.NonMinimalFilter.from_poles([-3, -4])


def record(count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    rng, t = np.random.default_rng(0), np.arange(count) * STEP
    u = np.repeat(rng.choice([-1.0, 1.0], (2, count // 100)), 100, axis=1)
    y = PLANT.simulate(t, u, hold="zoh").outputs
    return t, u, y + 0.01 * y.std() * rng.standard_normal(y.shape)


def direct_rows(t: np.ndarray, u: np.ndarray, y: np.ndarray) -> np.ndarray:
    z = ct.forced_response(FILTER.observer(2, 2), t, np.vstack([u, y])).states
    chi = ct.forced_response(FILTER.sys, t, 0, FILTER.Gamma.ravel()).states
    return np.vstack([y, chi, z])


def one_pass(*arrays: np.ndarray, hold: str = "zoh") -> dd.ConsistencySet:
    """Check the log and make its set, as a user would."""
    return dd.ConsistencySet.from_data(dd.DataSet(*arrays, hold=hold), FILTER, dd.RelativeBound(2))


def automatic(*arrays: np.ndarray) -> ct.StateSpace:
    return dd.DataDrivenStabilizer().fit(dd.DataSet(*arrays, hold="zoh"))


def megabytes(job: Callable[[], object]) -> float:
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def main() -> None:
    t, u, y = record(1_000_000)
    rows = direct_rows(t, u, y)
    gram = seconds(lambda: rows @ rows.T, 9)
    direct = seconds(lambda: direct_rows(t, u, y), 2) + gram
    even = seconds(lambda: one_pass(t, u, y), 9)
    jittered = t + np.random.default_rng(1).uniform(-0.3, 0.3, len(t)) * STEP
    uneven = seconds(lambda: one_pass(jittered, u, y), 9)
    print(f"1e6 samples: direct script {direct:.2f} s, bare Gram product {gram:.4f} s")
    print(f"  even steps {even:.4f} s: {direct / even:.0f} times the script's speed,", end=" ")
    print(f"{even / gram:.1f} times the product's time")
    print(f"  uneven steps {uneven:.4f} s: {uneven / even:.1f} times even ones")

    arrays = record(10_000_000)
    longer = seconds(partial(one_pass, *arrays), 3)
    print(f"1e7 samples: {longer:.2f} s, {longer / even:.1f} times 1e6")
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, f"{name}.npy") for name in "tuy"]
        for path, array in zip(paths, arrays, strict=True):
            np.save(path, array)
        mapped = [np.load(path, mmap_mode="r") for path in paths]
        for job in one_pass, automatic:
            extra = [megabytes(partial(job, *log)) for log in (arrays, mapped)]
            print(
                f"  {job.__name__}: {extra[0]:.0f} MB more than the log, {extra[1]:.0f} MB mapped"
            )
    print(f"  automatic fit: {seconds(partial(automatic, *arrays), 1):.1f} s")


if __name__ == "__main__":
    main()

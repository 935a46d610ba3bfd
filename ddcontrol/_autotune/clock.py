"""A run in real time: the clock, the worker that fits meanwhile, and the file."""

from __future__ import annotations

import contextlib
import csv
import gc
import math
import os
import signal
import time
from collections.abc import Callable, Iterator

import numpy as np

from .._base.arrays import Array
from .procedure import Submit
from .rig import Rig
from .setup import Setup

_AWAKE = 1e-3  # seconds before a tick, from which the clock is watched: a sleep may overshoot


def ticks(dt: float) -> Iterator[Callable[[], float]]:
    """Wait for each multiple of `dt` seconds, and yield the clock. Missed ticks are not made up."""
    start, due = time.perf_counter(), 0.0

    def elapsed() -> float:
        return time.perf_counter() - start

    while True:
        yield elapsed
        due = max(due + dt, math.ceil(elapsed() / dt) * dt)
        time.sleep(max(due - _AWAKE - elapsed(), 0))
        while elapsed() < due:
            time.sleep(0)


@contextlib.contextmanager
def worker() -> Iterator[Submit]:
    """Yield a way to compute in another process, where a fit cannot hold up the loop.

    Unlike the standard library's, this process does not run the user's script again.
    """
    from joblib.externals.loky import ProcessPoolExecutor

    pool = ProcessPoolExecutor(1)
    try:
        pool.submit(_ready).result()  # any fault in it shows before the rig moves
        gc.freeze()  # a collection of all that a notebook holds would take many ticks
        yield pool.submit
    finally:
        gc.unfreeze()
        pool.shutdown(wait=False, kill_workers=True)


def _ready() -> None:
    """Import the package, leave Ctrl-C to the loop, and give way to it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    with contextlib.suppress(AttributeError, OSError):
        os.nice(5)


@contextlib.contextmanager
def recorder(path: str | os.PathLike[str] | None) -> Iterator[Callable[[Rig], None]]:
    """Yield a function that appends the latest sample to a new CSV file, if there is a path."""
    if path is None:
        yield lambda rig: None
        return
    with open(path, "x", newline="", buffering=1, encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")

        def save(rig: Rig) -> None:
            inputs, outputs = rig.setup.input_names, rig.setup.output_names
            if rig.count == 1:
                tests = [f"pulse_{x}" for x in inputs]
                tests += [f"shift_{outputs[j]}" for j in rig.setup.tracked]
                writer.writerow(["time", *inputs, *outputs, *tests, "stage"])
            values = np.vstack(rig.record(rig.count - 1)).ravel().tolist()
            writer.writerow([*values, rig.stages[-1][1]])

        yield save


def make_safe(setup: Setup, u: Array, write: Callable[[Array], object]) -> None:
    """Write the safe inputs: within the rate, unless that is interrupted too."""
    reach = setup.rate * setup.dt
    try:
        while (abs(setup.safe - u) > reach).any():
            time.sleep(setup.dt)
            write(u := np.clip(setup.safe, u - reach, u + reach))
        if np.isfinite(reach).any() and (u != setup.safe).any():
            time.sleep(setup.dt)
    finally:
        write(setup.safe.copy())

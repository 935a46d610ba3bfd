"""Timing for the benchmarks, which compare each cost with a baseline in the same run."""

from __future__ import annotations

import time
from collections.abc import Callable


def seconds(job: Callable[[], object], repeats: int = 5) -> float:
    """Return the least of several runs, since whatever else the machine does only adds time."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        job()
        times.append(time.perf_counter() - start)
    return min(times)

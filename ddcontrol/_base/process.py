"""What a process shares between its threads. Each helper leaves it as it was, in any order."""

from __future__ import annotations

import contextlib
import re
import threading
import warnings
from collections.abc import Iterator
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController


class _BlasLimit:
    """One limit for all threads: the first to come sets it, and the last to go lifts it."""

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._limit = _thread_pools().limit(limits=1, user_api="blas")
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limit.restore_original_limits()


_BLAS_LIMIT = _BlasLimit()


def one_thread() -> contextlib.AbstractContextManager[None]:
    """Hold BLAS to one thread. The matrices here are small, and waking more costs more."""
    return _BLAS_LIMIT


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


class _ThreadPattern:
    """Stands for the pattern in a warning filter, and matches on the thread that made it only."""

    def __init__(self, pattern: str) -> None:
        self.pattern = pattern
        self.thread: int | None = threading.get_ident()

    def match(self, text: str) -> bool:
        return self.thread == threading.get_ident() and bool(re.match(self.pattern, text))


@contextlib.contextmanager
def muted(
    message: str = "", category: type[Warning] = Warning, module: str | None = None
) -> Iterator[None]:
    """Ignore the matching warnings of this thread.

    `warnings.catch_warnings` would mute every thread, and put back a list that may be stale.
    """
    pattern = _ThreadPattern(message)
    entry = "ignore", pattern, category, module and re.compile(module), 0
    filters: Any = warnings.filters
    filters.insert(0, entry)
    try:
        yield
    finally:
        pattern.thread = None  # in case the list was copied meanwhile
        with contextlib.suppress(ValueError):
            filters.remove(entry)

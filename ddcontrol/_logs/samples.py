"""Checks of a log's arrays. They read a block at a time, so that a long log is never copied."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike

from .._base.arrays import Array
from .._base.errors import DataError

_COPY_UP_TO = 1_000_000  # values; a larger array is used in place
BLOCK = 65_536


def blocks(count: int) -> Iterator[slice]:
    return (slice(start, min(start + BLOCK, count)) for start in range(0, count, BLOCK))


def _numbers(name: str, value: ArrayLike) -> Array:
    """Return a read-only real array: a copy if it is small, a view if it is large."""
    if np.ma.is_masked(value):
        value = np.ma.filled(np.ma.asarray(value, dtype=float), np.nan)
    try:
        array = np.asarray(value)
        if array.dtype.kind == "O":
            array = array.astype(float)
    except (TypeError, ValueError):
        raise DataError(f"{name} must hold numbers, in rows of one length") from None
    if array.dtype.kind not in "fiub":
        raise DataError(f"{name} must hold real numbers; found dtype {array.dtype}")
    in_place = array.size > _COPY_UP_TO or isinstance(value, np.memmap)
    array = array.view() if in_place else np.array(array, dtype=float, order="C")
    array.flags.writeable = False
    return array


def as_time(value: ArrayLike) -> Array:
    time = _numbers("time", value)
    if time.ndim == 2 and 1 in time.shape:
        time = time.reshape(-1)
    if time.ndim != 1:
        raise DataError(f"time must have shape (N,); found {time.shape}")
    if len(time) < 2:
        raise DataError(f"too few samples: a log needs at least 2; found {len(time)}")
    for block in blocks(len(time)):
        part = time[block.start : block.stop + 1]
        if (part[1:] > part[:-1]).all() and np.isfinite(part[[0, -1]]).all():
            continue
        if not np.isfinite(part).all():
            k = block.start + int(np.argmin(np.isfinite(part)))
            raise DataError(f"time is {time[k]} at sample {k}. Drop that sample.")
        k = block.start + 1 + int(np.argmin(part[1:] > part[:-1]))
        raise DataError(
            f"time must increase, but it {'repeats' if time[k] == time[k - 1] else 'goes back'} "
            f"at sample {k}: {time[k - 1]:.15g}, then {time[k]:.15g}. If a new experiment starts "
            "there, make one DataSet for each and pass the list to fit()."
        )
    return time


def as_signals(name: str, value: ArrayLike, count: int, transpose: bool) -> Array:
    array = _numbers(name, value)
    found = array.shape
    if array.ndim == 1:
        array = array[None]
    elif transpose:
        array = array.T
    if array.ndim == 2 and array.shape[1] == count and len(array):
        return array
    expected = f"({count}, signals)" if transpose else f"(signals, {count})"
    message = f"{name} must have shape {expected} to match the length of time; found {found}"
    if len(found) == 2 and len(array) == count:
        message += f". It looks transposed: pass transpose={not transpose}."
    raise DataError(message)


def as_names(
    argument: str, names: str | Sequence[str] | None, prefix: str, count: int
) -> tuple[str, ...]:
    if names is None:
        return tuple(f"{prefix}[{i}]" for i in range(count))
    result = (names,) if isinstance(names, str) else tuple(str(name) for name in names)
    if len(result) != count or len(set(result)) != count:
        raise DataError(f"{argument} must be {count} different name(s); found {list(result)}")
    return result


def require_finite(kind: str, signals: Array, names: Sequence[str], time: Array) -> None:
    for block in blocks(len(time)):
        finite = np.isfinite(signals[:, block])
        if not finite.all():
            k = int(np.argmin(finite.all(axis=0)))
            i, k = int(np.argmin(finite[:, k])), k + block.start
            raise DataError(
                f"{kind} '{names[i]}' is {signals[i, k]} at sample {k} (t = {time[k]:.12g}). "
                "Cut the log there or fill the gap."
            )

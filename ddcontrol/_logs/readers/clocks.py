"""Which column is the time of each signal, where a file has several."""

from __future__ import annotations

import re
from itertools import pairwise

import numpy as np

from ..._base.arrays import Array
from ..._base.errors import DataError
from .dates import Instants
from .request import Request
from .stamps import instants, time_column
from .table import Column, Table, fold, without_unit
from .units import is_temperature, is_time_name, is_time_word

_SAME = 1e-3  # of a step: two instants this close differ by rounding only
_DAY = 86_400  # seconds; a later origin is a date, not a time of day
_TELLING = 8  # samples; fewer may rise in even steps by chance
_GLANCE = 100  # samples that rule out most signals as a time, without a pass over them


def mark_clocks(table: Table, request: Request) -> None:
    """Give each signal its clock where the header repeats a name of time: 'Time, u, Time, y'."""
    columns = table.columns[: table.positions]
    if any(column.is_clock for column in columns):
        return
    families: dict[str, list[int]] = {}
    for k in range(len(columns)):
        if stem := _stem(columns, k):
            families.setdefault(stem, []).append(k)
    chosen = [c for key in request.times[:1] for c in table.fitting(key)]
    signals = {c for key in request.keys if isinstance(key, str) for c in table.fits(key)}
    for stem, places in reversed(families.items()):
        clocks = [columns[k] for k in places]
        apart = len(places) > 1 and all(b - a > 1 for a, b in pairwise(places))
        bare = len(stem) == 1
        meant = any(c in clocks for c in chosen) if request.times else request.dt or not bare
        if not apart or not meant or signals.intersection(clocks):
            continue
        # 'T1' and 'T2' may be temperatures, so a bare letter must run as evenly as a clock.
        times = (_quietly(table, clock) for clock in clocks)
        twins = len({clock.name for clock in clocks}) == 1
        if bare and not all(_rises(t) if twins else t and is_ramp(t.seconds) for t in times):
            continue
        trails = places[-1] == len(columns) - 1 and places[0] > 0
        owner = None
        for column in reversed(columns) if trails else columns:
            owner = column if column in clocks else owner
            column.clock, column.is_clock = owner or column.clock, column is owner
        return


def _stem(columns: list[Column], k: int) -> str:
    """Return what is left of a name of time without its number and its signal's name."""
    name = fold(without_unit(columns[k].name))
    letter = columns[k].name[:1]  # 't' and 'T' are different quantities
    near = [
        fold(without_unit(c.name)) for c in columns[max(k - 1, 0) : k + 2] if c is not columns[k]
    ]
    if any(other and name == f"t{other}" for other in near):
        return letter
    theirs = {word for other in near for word in _words(other) if not is_time_word(word)}
    words = [word for word in _words(name) if word not in theirs]
    if words in (["t"], ["x"]):
        return letter if letter.lower() == words[0] else words[0]
    return " ".join(words) if any(map(is_time_word, words)) else ""


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W\d_]+", name)


def _quietly(table: Table, column: Column) -> Instants | None:
    """Return a column as time, if it can be that, and note nothing."""
    try:
        return instants(table.quiet(), column)
    except DataError:
        return None


def _rises(time: Instants | None) -> bool:
    steps = np.diff(time.known) if time else np.empty(0)
    return bool(len(steps) and (steps >= 0).all() and steps.any())


def is_ramp(values: Array) -> bool:
    """Tell whether numbers rise in even steps, as a time or a count of rows does."""
    if len(values) > _GLANCE and (np.diff(values[:_GLANCE].astype(float)) <= 0).any():
        return False
    steps = np.diff(values[~np.isnan(values)].astype(float))
    return len(steps) >= _TELLING and bool(0 < steps.max() < 1.5 * steps.min())


def signal_times(table: Table, request: Request, signals: list[Column]) -> list[Array]:
    """Return each signal's time in seconds. Those on one clock get the same array."""
    keys = request.times
    if len(keys) not in (0, 1, len(signals)):
        raise DataError(
            f"time must be one column, or one for each of the {len(signals)} signals (inputs, "
            f"outputs, then excitation); found {len(keys)}"
        )
    given = [time_column(table, key) for key in keys]
    if len(given) > 1:
        return _times(table, given, signals)
    own = [column.clock for column in signals]
    first = given[0] if given else next(filter(None, own), None)
    if request.dt is None and first and (first.is_clock or not given):
        clocks = [clock or first for clock in own]
        if first.unit:  # a unit stated for one clock holds for those without
            for clock in clocks:
                clock.fallback_unit = first.unit
        return _times(table, clocks, signals)
    _require_one_clock(table, signals, "dt" if request.dt else "this time")
    if request.dt is not None:
        if table.empty_rows:
            table.notes.append(
                f"row {table.empty_rows[0]} holds only separators, and was not counted as a "
                "sample. If a sample was lost there, write NaN in its cells."
            )
        _require_one_length(table, signals)
        return [np.arange(len(signals[0].values)) * request.dt] * len(signals)
    if first is None:
        likely = next((c.name for c in table.columns if is_time_name(c.name)), None)
        raise DataError(
            f"the time is not known: pass time={repr(likely) if likely else 'its column'}, or "
            f"dt=the time between samples. {table.listing()}"
        )
    _require_one_length(table, signals)
    times = _times(table, [first] * len(signals), signals)
    _check_rivals(table, first, signals)
    return times


def _require_one_length(table: Table, columns: list[Column]) -> None:
    by_length = {len(column.values): column for column in reversed(columns)}
    if len(by_length) > 1:
        lengths = ", ".join(f"{table.title(c)} has {n}" for n, c in reversed(by_length.items()))
        raise DataError(
            f"the columns must have the same number of samples, but {lengths}. If each has its "
            "own time, pass time=[...] with one column for each signal."
        )
    if len(columns[0].values) < 2:
        raise DataError(f"too few samples: a log needs at least 2; found {len(columns[0].values)}")


def _times(table: Table, clocks: list[Column], signals: list[Column]) -> list[Array]:
    read: dict[Column, Instants] = {}
    for clock, signal in zip(clocks, signals, strict=True):
        _require_one_length(table, [clock, signal])
        if clock not in read:
            read[clock] = instants(table, clock)
            if not len(read[clock].known):
                raise DataError(f"the time, {table.title(clock)}, is empty. {table.listing()}")
    if {True, False} <= (kinds := {time.zoned: c for c, time in read.items()}).keys():
        raise DataError(
            f"the stamps of {table.title(kinds[True])} have a time zone, and those of "
            f"{table.title(kinds[False])} may be in that zone or in UTC. Give every stamp a zone."
        )
    first = read[clocks[0]]
    table.dated = first.origin > _DAY
    times = {c: first.seconds if _agree(t, first) else t.since(first) for c, t in read.items()}
    return [times[clock] for clock in clocks]


def _agree(time: Instants, other: Instants, steps: float = _SAME) -> bool:
    """Tell whether two clocks show the same in each row, to so many steps."""
    if time.origin == other.origin and np.array_equal(time.seconds, other.seconds):
        return True
    ours, theirs = time.since(other), other.seconds
    if len(ours) != len(theirs):
        return False
    slack = steps * abs(float(np.median(np.diff(other.known)))) if len(other.known) > 1 else 0.0
    return bool(np.allclose(ours, theirs, rtol=0, atol=slack, equal_nan=True))


def _require_one_clock(table: Table, signals: list[Column], argument: str) -> None:
    owners = list({column.clock: column for column in signals if column.clock}.items())
    first = _quietly(table, owners[0][0]) if len(owners) > 1 else None
    for clock, column in owners[1:]:
        time = _quietly(table, clock)
        if first and time and not _agree(time, first):
            raise DataError(
                f"{table.title(owners[0][1])} and {table.title(column)} were sampled at different "
                f"instants, so {argument} cannot fit both. Leave it out to use the file's clocks, "
                "or pass time=[...] with one column for each signal."
            )


def _check_rivals(table: Table, source: Column, signals: list[Column]) -> None:
    """Speak up where another column may be a signal's own time, and differs from the chosen."""
    columns = table.columns
    place = {column: k for k, column in enumerate(columns)}
    start = place.get(source)
    if start is None or table.interleaved:
        return
    chosen, ours = set(signals), None
    for k, rival in enumerate(columns):
        if rival is source or rival in chosen:
            continue
        words = _words(fold(without_unit(rival.name)))
        if rival.name not in ("", source.name) and not any(map(is_time_word, words)):
            continue
        if is_temperature(rival.name) and not is_temperature(source.name):
            continue
        # It may be the time of a signal that it names, or of those that it parts from the time.
        parts = k > start + 1 and any(start < place.get(c, -1) < k for c in signals)
        claimed = [c for c in signals if fold(without_unit(c.name)) in words]
        claimed = claimed or [c for c in signals if parts and place.get(c, -1) > k]
        theirs = _quietly(table, rival) if claimed else None
        if theirs is None or len(theirs.known) < _TELLING or not _rises(theirs):
            continue
        ours = ours or instants(table.quiet(), source)
        if _agree(theirs, ours):
            continue
        span = theirs.since(ours)[~np.isnan(theirs.seconds)]
        overlap = min(span[-1], ours.known[-1]) - max(span[0], ours.known[0])
        longer = max(np.ptp(span), np.ptp(ours.known))
        # Clocks of one experiment cover much the same span.
        if overlap < 0.1 * longer or not (
            is_ramp(span) or (rival.name and np.diff(span).min() > 0)
        ):
            continue
        keys = [_key(table, rival if c in claimed else source) for c in signals]
        doubt = (
            f"{table.title(rival)} may be the own time of {table.title(claimed[0])}, and differs "
            f"from {table.title(source)}. If it is, pass time={keys}; if each row is one instant, "
            f"pass time={[_key(table, source)] * len(signals)}."
        )
        if rival.name and not _agree(theirs, ours, 0.5):
            raise DataError(doubt)
        table.notes.append(f"each row was read as one instant, but {doubt}")
        return


def _key(table: Table, column: Column) -> str | int:
    return column.name if len(table.fits(column.name)) == 1 else table.columns.index(column)

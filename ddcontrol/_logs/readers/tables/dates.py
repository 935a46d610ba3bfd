"""Date and clock strings as seconds from the first one."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from datetime import datetime
from fractions import Fraction
from functools import cached_property

import numpy as np
import pandas as pd

from ...._base.arrays import Array
from ...._base.errors import DataError
from .cells import CLOCK, DATE, DURATION, MISSING, STAMP, texts
from .table import Column, Table
from .units import seconds_in

_DAY = 86_400
_SAME = 1e-3  # of a step: two instants this close differ by rounding only
_EPOCH = datetime(1970, 1, 1).toordinal()
_ZONE = re.compile(r":[\d.,]+ ?(?:Z|[A-Z]{3,4}|[+-]\d\d?(?::?\d\d)?)$")
_NO_DIGITS = str.maketrans("123456789", "0" * 9)
_ORDERS = {
    "year first": ["%Y %m %d", "%y %m %d"],
    "day first": ["%d %m %Y", "%d %m %y", "%d %b %Y", "%d %b %y", "%d %B %Y"],
    "month first": ["%m %d %Y", "%m %d %y", "%b %d %Y", "%B %d %Y"],
}


@dataclass
class Instants:
    """A column of time: seconds, with NaN where one is missing, and the instant they count from."""

    seconds: Array
    origin: Fraction = Fraction(0)
    zoned: bool | None = None  # whether its stamps name a time zone; None if it has no dates

    @cached_property
    def known(self) -> Array:
        """The seconds that are not missing."""
        return self.seconds[~np.isnan(self.seconds)]

    @cached_property
    def step(self) -> float:
        """The usual step."""
        return float(np.median(np.diff(self.known))) if len(self.known) > 1 else 0.0

    @property
    def rises(self) -> bool:
        """Whether it moves, and never back."""
        steps = np.diff(self.known)
        return bool((steps >= 0).all() and steps.any())

    def agrees(self, other: Instants) -> bool:
        """Tell whether another column shows the same in each row."""
        if self is other or len(self.seconds) != len(other.seconds):
            return self is other
        slack = _SAME * abs(other.step)
        return bool(np.allclose(self.since(other), other.seconds, 0, slack, equal_nan=True))

    def overlap(self, other: Instants) -> float:
        """Return the seconds that both columns span; below zero if they lie apart."""
        ours = self.since(other)
        return min(np.nanmax(ours), other.known.max()) - max(np.nanmin(ours), other.known.min())

    def since(self, other: Instants) -> Array:
        """Return the seconds from the origin of another column."""
        return self.seconds + round(float(self.origin - other.origin), 9)


def elapsed(stamps: Array) -> Instants:
    """Return NumPy dates as seconds from the first that is not missing."""
    first = stamps[np.argmin(np.isnat(stamps))]
    whole = first.astype("datetime64[s]")
    part = float(np.nan_to_num((first - whole) / np.timedelta64(1, "s")))
    origin = int(whole.astype(np.int64)) + Fraction(part)
    return Instants((stamps - first) / np.timedelta64(1, "s"), origin)


def read_stamps(table: Table, column: Column) -> Instants | None:
    """Return the seconds of a column of dates, clock times or durations, or else None."""
    cells = texts(column.values)
    first = _first(cells)
    if re.fullmatch(DURATION, first):
        counts, units, clocks = zip(*_match(table, column, cells, DURATION), strict=True)
        lengths = {unit: float(seconds_in(unit) or np.nan) for unit in set(units)}
        whole = np.array([count or "nan" for count in counts], float) * [lengths[u] for u in units]
        return Instants(whole + np.nan_to_num(_clock_seconds(table, column, list(clocks))))
    if re.fullmatch(CLOCK, first):
        dates = _dates_beside(table, column)
        if dates is None:
            return _clock_times(table, column, cells)
        cells = [
            "" if clock.lower() in MISSING else f"{date} {clock}"
            for date, clock in zip(dates, cells, strict=True)
        ]
    elif not re.fullmatch(STAMP, first):
        return None
    return replace(_date_times(table, column, cells), zoned=bool(_ZONE.search(first)))


def _first(cells: list[str]) -> str:
    return next((cell for cell in cells if cell.lower() not in MISSING), "")


def _dates_beside(table: Table, column: Column) -> list[str] | None:
    """Return the column of dates just before or after a column of clock times."""
    if column not in table.columns:
        return None
    k = table.columns.index(column)
    for other in table.columns[max(k - 1, 0) : k + 2]:
        if other.values.dtype.kind in "OU" and re.fullmatch(DATE, _first(texts(other.values[:9]))):
            return texts(other.values)
    return None


def _match(table: Table, column: Column, cells: list[str], pattern: str) -> list[tuple[str, ...]]:
    """Return the groups of each cell, which are empty for a missing cell."""
    regex = re.compile(pattern)
    groups = []
    for k, cell in enumerate(cells):
        match = regex.fullmatch(cell)
        if not match and cell.lower() not in MISSING:
            raise _unreadable(table, column, cells, k)
        groups.append(match.groups("") if match else ("",) * regex.groups)
    return groups


def _unreadable(table: Table, column: Column, cells: list[str], k: int) -> DataError:
    return DataError(
        f"{table.title(column)} holds {cells[k][:60]!r} in {table.row(k)}, which is not a valid "
        "date or clock time in the form of the others. Correct that cell or empty it."
    )


def _seconds(clock: str) -> float:
    """Return the seconds in 'h:m' or 'h:m:s', or NaN if the clock cannot show that."""
    half = clock[-2:].lower()
    hours, minutes, *rest = clock.rstrip("AaPpMm \u00a0\u202f").replace(",", ".").split(":")
    seconds = float(".".join(rest)) if rest else 0.0
    if float(minutes) >= 60 or seconds >= 61:
        return np.nan
    hour = int(hours) % 12 + 12 * (half == "pm") if half in ("am", "pm") else int(hours)
    return 3600 * hour + 60 * float(minutes) + seconds


def _clock_seconds(table: Table, column: Column, clocks: list[str]) -> Array:
    result = np.array([_seconds(clock) if clock else np.nan for clock in clocks])
    for k in np.flatnonzero(np.isnan(result)):
        if clocks[k]:
            raise _unreadable(table, column, clocks, int(k))
    return result


def _clock_times(table: Table, column: Column, cells: list[str]) -> Instants:
    clocks = [clock for (clock,) in _match(table, column, cells, f"({CLOCK})")]
    first = _first(clocks)
    seconds, period = _clock_seconds(table, column, clocks), _DAY
    short = np.array([clock.count(":") == 1 for clock in clocks])
    if short.any():
        label = f"{column.name} {column.unit}".lower()
        if re.search(r"m(in)?:s", label) or any("." in c or "," in c for c in clocks):
            seconds[short] /= 60
            period = 3600 if first.count(":") == 1 and np.nanmax(seconds) < 3600 else _DAY
        elif not re.search("h:m", label) and not first.lower().endswith("m"):
            k = int(short.argmax())
            raise DataError(
                f"{clocks[k]!r} in {table.row(k)} of {table.title(column)} is ambiguous: it may be "
                f"hours and minutes, or minutes and seconds. Pass time='{column.name} (hh:mm)' or "
                f"time='{column.name} (mm:ss)'."
            )
    known = np.flatnonzero(~np.isnan(seconds))
    wraps = known[1:][np.diff(seconds[known]) < -0.75 * period]
    if len(wraps) and np.nanmax(seconds) < period:
        seconds += period * np.searchsorted(wraps, np.arange(len(seconds)), "right")
        passed = "midnight" if period == _DAY else "the hour"
        table.notes.append(
            f"the clock starts again in {table.row(wraps[0])}; it was taken to pass {passed}."
        )
    return Instants(np.round(seconds - seconds[known[0]], 9), Fraction(seconds[known[0]]))


def _require_zones_alike(table: Table, column: Column, cells: list[str]) -> None:
    """Refuse stamps with and without a zone, which each version of pandas reads its own way."""
    text = "\0".join([*cells, ""]).translate(_NO_DIGITS)
    if text == text[: len(cells[0]) + 1] * len(cells):
        return
    forms = text.split("\0")  # few differ, so they are quick to search
    kinds = {bool(_ZONE.search(form)): form for form in sorted(set(forms)) if ":" in form}
    if len(kinds) > 1:
        places = (forms.index(kinds[kind]) for kind in (True, False))
        zoned, bare = (f"{cells[k]!r} in {table.row(k)}" for k in places)
        raise DataError(
            f"{table.title(column)} is ambiguous: {zoned} has a time zone, and {bare} may be in "
            "that zone or in UTC. Give every stamp a zone, or pass dt in place of time."
        )


def _date_times(table: Table, column: Column, cells: list[str]) -> Instants:
    if re.match(r"\d{4}-\d\d-\d\d", _first(cells)):
        _require_zones_alike(table, column, cells)
        stamps = pd.to_datetime(cells, format="ISO8601", utc=True, errors="coerce")
        if all(cells[k].lower() in MISSING for k in np.flatnonzero(stamps.isna())):
            return elapsed(stamps.tz_localize(None).to_numpy())
    dates, clocks, zones = zip(*_match(table, column, cells, STAMP), strict=True)
    start = next(k for k, date in enumerate(dates) if date)
    for k, zone in enumerate(zones):
        if dates[k] and zone != zones[start]:
            raise DataError(
                f"the time zone of {table.title(column)} changes in {table.row(k)}. "
                "Write the stamps as 2024-01-31T12:00:00+01:00, or all in one zone."
            )
    of_day = np.nan_to_num(_clock_seconds(table, column, list(clocks)))
    readings, failures = {}, []
    for order, formats in _ORDERS.items():
        if order == "month first" and "." in dates[start]:
            continue
        ordinals = {date: _ordinal(date, formats) for date in set(dates)}
        days = np.array([ordinals[date] for date in dates])
        failed = [int(k) for k in np.flatnonzero(np.isnan(days)) if dates[k]]
        if failed:
            failures.append(failed[0])
        else:
            seconds = np.round((days - days[start]) * _DAY + of_day - of_day[start], 9)
            origin = int(days[start] - _EPOCH) * _DAY + Fraction(of_day[start])
            readings[order] = Instants(seconds, origin)
    if not readings:
        raise _unreadable(table, column, cells, max(failures))
    return _one_reading(table, column, cells, readings)


def _ordinal(date: str, formats: list[str]) -> float:
    for form in formats:
        try:
            return datetime.strptime(re.sub(r"[-/., ]+", " ", date), form).toordinal()
        except ValueError:
            continue
    return np.nan


def _one_reading(
    table: Table, column: Column, cells: list[str], readings: dict[str, Instants]
) -> Instants:
    """Settle 01/02/2024: the order does not matter, or only one order has no jump of a day."""
    first, *others = readings.values()
    differ = [np.nan_to_num(other.seconds - first.seconds) != 0 for other in others]
    if not np.any(differ):
        return first
    k = int(np.any(differ, axis=0).argmax())
    where = f"{cells[k]!r} in {table.row(k)} of {table.title(column)}"
    smooth = [order for order, time in readings.items() if np.abs(np.diff(time.known)).max() < _DAY]
    if len(smooth) != 1:
        raise DataError(
            f"{where} is ambiguous: the dates may be {' or '.join(readings)}. "
            "Write them as 2024-01-31."
        )
    table.notes.append(f"{where} was read {smooth[0]}, the only order in which time does not jump.")
    return readings[smooth[0]]

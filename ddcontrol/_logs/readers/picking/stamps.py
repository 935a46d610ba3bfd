"""A column of time, in any of its forms, as seconds."""

from __future__ import annotations

from fractions import Fraction

import numpy as np

from ...._base.arrays import Array
from ...._base.errors import DataError
from ..tables import units
from ..tables.cells import numbers
from ..tables.dates import Instants, elapsed, read_stamps
from ..tables.table import Column, Table, without_unit, words_of

_UNIX = (9e8, 4.2e9)  # seconds: the years 1998 to 2103
_ENOUGH = 100_000  # samples that show the usual step
_JITTER = 0.02  # how far the usual step may be from the stated one
_DECIMATED = 20  # a logger may keep one sample in so many
_DAY_NUMBERS = ((36_526, 73_051), (730_486, 767_011))  # 2000 to 2100 in Excel and in MATLAB


def time_column(table: Table, key: object) -> Column:
    """Find the time. The key 't (ms)' also finds a column 't', and gives it that unit."""
    stated = ""
    if isinstance(key, str) and not table.fits(key):
        name = without_unit(key)
        unit = key[len(name) :].strip()
        if (units.seconds_in(unit) or ":" in unit) and table.named(name):
            key, stated = name, unit
    found = table.choose(key)
    if len(found) != 1:
        raise DataError(f"time must be one column, but {key!r} is {len(found)}. {table.listing()}")
    column = found[0]
    if stated:
        own = _unit(table, column)
        if units.seconds_in(own) not in (None, units.seconds_in(stated)):
            raise DataError(f"the file gives {table.title(column)} in {own}, not in {stated}")
        column.unit = stated
    return column


def quiet_instants(table: Table, column: Column) -> Instants | None:
    """Return a column as time, if it can be that, and note nothing."""
    try:
        time = instants(table.quiet(), column)
    except DataError:
        return None
    return time if len(time.known) else None


def instants(table: Table, column: Column) -> Instants:
    """Return the time in seconds. Dates and Unix time count from the first row."""
    kind = column.values.dtype.kind
    if kind == "M":
        return elapsed(column.values)
    if kind == "m":
        return Instants(column.values / np.timedelta64(1, "s"))
    if kind in "OU" and (stamps := read_stamps(table, column)) is not None:
        return stamps
    time = numbers(table, column)
    known = time[~np.isnan(time)]
    if not len(known):
        return Instants(time)
    scale = _scale(table, column, known)
    if not _UNIX[0] <= known[0] * float(scale) <= _UNIX[1]:
        return Instants(time * scale.numerator / scale.denominator)
    if kind in "iu":  # a float cannot hold Unix time in nanoseconds
        whole = column.values.astype(np.int64)
        seconds = (whole - whole[0]).astype(float) * scale.numerator / scale.denominator
        return Instants(seconds, int(whole[0]) * scale)
    # A float holds Unix time to a quarter of a microsecond; finer digits are rounding.
    origin = round(Fraction(known[0]) * scale, 6)
    return Instants(np.round((time - known[0]) * float(scale), 6), origin)


def _unit(table: Table, column: Column) -> str:
    """Return the unit that the name or the row of units states; a known one comes first."""
    stated = [u for u in (column.unit, units.unit_in_name(column.name)) if units.is_stated(u)]
    known = [unit for unit in stated if units.seconds_in(unit)]
    if len({units.seconds_in(unit) for unit in known}) > 1:
        raise DataError(f"{table.title(column)} has two units: {known[0]} and {known[1]}")
    return (known or stated or [""])[0]


def _unit_in_settings(table: Table, column: Column) -> str:
    """Return the unit that the settings state for this time. It may be unknown, or several."""
    own = [s for s in table.time_units if s.subject <= set(words_of(column.name))]
    own = [stated for stated in own if stated.subject] or own
    found = {units.seconds_in(stated.unit) or stated.unit: stated.unit for stated in own}
    if len(found) == 1 and not any(s.alone for s in own) and units.seconds_in(own[0].unit) != 1:
        table.notes.append(
            f"{table.title(column)} was read in {own[0].unit}, because of {own[0].line!r}. If that "
            "is about something else, add the unit to the name of the time, or pass dt."
        )
    return " or ".join(found.values())


def _unit_elsewhere(table: Table) -> str:
    """Say where the file has a unit of time that may be the time's, though it does not say so."""
    places = [(repr(stated.line), stated.unit) for stated in table.time_units]
    for column in table.columns if not table.interleaved else ():
        if len(column.values) and isinstance(cell := column.values[0], str):
            places.append((f"{table.title(column)} holds {cell!r}", cell))
    place = next((p for p, unit in places if units.seconds_in(unit) not in (None, 1)), "")
    return f"has no unit, but the file has one elsewhere: {place}" if place else table.time_doubt


def _scale(table: Table, column: Column, time: Array) -> Fraction:
    """Return the seconds in one unit of a column of numbers, and note any doubt of it."""
    unit = _unit(table, column) or column.fallback_unit or _unit_in_settings(table, column)
    title = table.title(column)
    if scale := units.seconds_in(unit):
        return scale
    for name, per_second in (("milli", 10**3), ("micro", 10**6), ("nano", 10**9)):
        if not unit and _UNIX[0] <= time[0] / per_second <= _UNIX[1]:
            table.notes.append(f"by its size, {title} was read as Unix time in {name}seconds.")
            return Fraction(1, per_second)
    steps = np.diff(np.unique(time[:_ENOUGH]))
    step = float(np.median(steps)) if len(steps) else 0.0
    ratio = table.stated_step / step if step and not unit else 0.0
    for name in ("ms", "us", "ns"):
        if (scale := units.seconds_in(name)) and abs(ratio / scale - 1) < _JITTER:
            table.notes.append(
                f"{title} has no unit, and was read in {name}: it counts in steps of {step:g}, "
                f"and the file states {table.stated_step:g} s between samples."
            )
            return scale
    if unit:
        doubt, example = f"is in {unit!r}, which is not a known unit of time", "ms"
    elif ratio and not 1 / _DECIMATED < ratio < 1 + _JITTER:
        stated = f"{table.stated_step:g} s between samples"
        doubt, example = f"counts in steps of {step:g}, but the file states {stated}", "ms"
    elif doubt := _unit_elsewhere(table):
        example = "ms"
    elif step >= 10 and (time == np.round(time)).all():
        doubt, example = f"has no unit and counts in steps of {step:g}", "ms"
    elif step < 1 and any(low <= time[0] <= high for low, high in _DAY_NUMBERS):
        doubt, example = "has no unit and may hold the day numbers of Excel or MATLAB", "days"
    else:
        return Fraction(1)
    stating = f"state the unit, as in time='{without_unit(column.name)} ({example})', or "
    table.notes.append(
        f"{title} {doubt}. It was read as seconds; if that is wrong, "
        f"{stating if column.name else ''}pass dt in place of time."
    )
    return Fraction(1)

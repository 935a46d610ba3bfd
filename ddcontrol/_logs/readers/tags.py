"""Tables with one row for each reading, as historians write them: a time, a tag and a value."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from ..._base.arrays import Array
from ..._base.errors import DataError
from .cells import is_text, is_value, numbers, texts
from .request import Request
from .source import check_size
from .table import Column, Table, fold, without_unit
from .units import is_time_name

_VALUE = re.compile(r"(?:var|tag|real|raw)?[ _]?(?:val(?:ue|eur|ore?)?|wert)|reading|messwert")
_QUALITY = re.compile(r"(?:data|opc)?[ _]?(?:quality|status|validity|qualität)")
_OPC_GOOD, _OPC_UNCERTAIN = 192, 64  # OPC's codes of quality; a bad one is below both
_WINCC_SECONDS = 0.0864  # WinCC's 'Time_ms' counts millionths of a day, despite its name
_SAMPLED = 200  # cells that tell a column of tags from one of numbers


def widen(table: Table, request: Request) -> Table:
    """Give each tag that is asked for a column, which is empty in the rows of other tags.

    'flow' is the value of that tag, and 'flow.max' is its entry in the column 'max'.
    """
    absent = [key for key in request.keys if isinstance(key, str) and not table.fits(key)]
    if not absent:
        return table
    for column in table.columns:
        if not _holds_tags(column):
            continue
        codes, found = pd.factorize(np.array(texts(column.values), object))
        tags = Table([Column(tag, np.array([k])) for k, tag in enumerate(found)])
        places = {key: _place(table, tags, key) for key in absent}
        if not all(places.values()):
            if not table.hint or any(places.values()):
                listed = ", ".join(f"'{tag}'" for tag in found[:20])
                table.hint = f"The tags in {table.title(column)} are {listed}."
            continue
        check_size(8 * len(places) * len(codes), "with a column for each tag, it takes")
        added, flagged = [], np.any([_bad(c) for c in table.columns if _is_quality(c)], axis=0)
        spellings: dict[str, list[str]] = {}
        for name in found:
            spellings.setdefault(_letters(name), []).append(name)
        fields = (place[1] for place in places.values() if place)
        bare = next((key for key, field in zip(places, fields, strict=True) if not field), None)
        usual = _value_column(table, request, bare) if bare else column
        for key, place in places.items():
            assert place is not None
            tag, field = place
            source = field or usual
            own = codes == tag.values[0]
            if twins := [t for t in spellings[_letters(tag.name)] if t != tag.name]:
                table.notes.append(f"the rows of '{twins[0]}' were not read as '{tag.name}'.")
            bad = own & flagged & (not _is_quality(source))
            plain = source.values.dtype.kind in "fiub" and not bad.any()
            values = np.full(len(own), np.nan if plain else None)
            values[own] = source.values[own]
            if not plain:
                values[bad] = "Bad"
            name = f"{tag.name}.{field.name}" if field else tag.name
            added.append(Column(name, values, aliases=(key,)))
        kept = [_wincc_time(table, other) for other in table.columns]
        positions = len(kept) if table.positions is None else table.positions
        return replace(table, columns=kept + added, positions=positions, interleaved=True)
    return table


def _letters(tag: str) -> str:
    return fold(tag).strip(".,;:")


def _sample(column: Column) -> list[str]:
    return texts(column.values[:: len(column.values) // _SAMPLED + 1])


def _holds_tags(column: Column) -> bool:
    if column.values.dtype.kind not in "OU":
        return False
    cells = _sample(column)
    return 2 * sum(map(is_text, cells)) > len(cells)


def _place(table: Table, tags: Table, key: str) -> tuple[Column, Column | None] | None:
    """Return the tag that a key names, and the column too if it names one."""
    if found := tags.named(key):
        return found[0], None
    tag, _, field = key.rpartition(".")
    if tags.fits(tag) and table.fits(field):
        return tags.named(tag)[0], table.named(field)[0]
    return None


def _value_column(table: Table, request: Request, key: str) -> Column:
    named = [c for c in table.columns if _VALUE.fullmatch(fold(without_unit(c.name)))]
    times = [c for time in request.times for c in table.fitting(time)]
    found = named or [
        column
        for column in table.columns[: table.positions]
        if column not in times
        and not is_time_name(column.name)
        and not _is_quality(column)
        and (column.values.dtype.kind in "fiub" or any(map(is_value, _sample(column))))
    ]
    if len(found) == 1:
        return found[0]
    choices = " or ".join(table.title(column) for column in found[:9]) or "no column"
    remedy = (
        f"Say which, as in '{key}.{found[0].name}'."
        if found and found[0].name
        else "Give the file a header that names one column 'value'."
    )
    raise DataError(f"'{key}' is a tag whose value may be in {choices}. {remedy}")


def _is_quality(column: Column) -> bool:
    return bool(_QUALITY.fullmatch(fold(column.name)))


def _bad(quality: Column) -> Array:
    """Mark the rows in which a column of quality says that the value is no reading."""
    values = quality.values
    if values.dtype.kind in "OU":
        return np.array([cell[:3].lower() == "bad" for cell in texts(values)], bool)
    if fold(quality.name) == "validity":
        return values == 0
    if values.dtype.kind in "fiu" and (values == _OPC_GOOD).any():
        return values < _OPC_UNCERTAIN
    return np.zeros(len(values), bool)


def note_quality(table: Table, signals: list[Column]) -> None:
    """Note bad readings that a column such as 'flow quality' flags beside a plain column."""
    names = {fold(without_unit(column.name)) for column in signals}
    for column in table.columns if not table.interleaved else ():
        owner, _, last = re.sub("[._]", " ", name := fold(column.name)).rpartition(" ")
        concerns = _QUALITY.fullmatch(last) and (not owner or name[: len(owner)] in names)
        if concerns and column not in signals and (bad := _bad(column)).any():
            table.notes.append(
                f"{table.title(column)} marks {bad.sum()} row(s) as bad, first "
                f"{table.row(bad.argmax())}; their numbers were read as they are. Empty those "
                "cells to have them filled."
            )


def _wincc_time(table: Table, column: Column) -> Column:
    if column.name != "Time_ms" or not (table.fits("VarName") and table.fits("TimeString")):
        return column
    count = numbers(table, column)
    seconds = np.round((count - np.nanmin(count)) * _WINCC_SECONDS, 3)
    return Column("WinCC time", seconds, "s", aliases=(column.name,))

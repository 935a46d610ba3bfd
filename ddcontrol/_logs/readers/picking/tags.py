"""Tables with one row for each reading, as historians write them: a time, a tag and a value."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ...._base.arrays import Array
from ...._base.errors import DataError
from ..tables.cells import is_text, is_value, numbers, texts, without_cell_unit
from ..tables.limits import check_size
from ..tables.table import Column, Table, fold, without_unit, words_of
from ..tables.units import is_time_name
from .request import Request

_VALUE = re.compile(r"(?:var|tag|real|raw)?[ _]?(?:val(?:ue|eur|ore?)?|wert)|reading|messwert")
_QUALITY = re.compile(r"(?:data|opc)?[ _]?(?:quality|status|validity|qualität)")
_IDENTIFIER = re.compile(r"id|no|nr|ch|channel|sensor|zone|node|device|unit|addr|address|loop")
_OPC_GOOD, _OPC_UNCERTAIN = 192, 64  # OPC's codes of quality; a bad one is below both
_SAMPLED = 200  # cells that tell a column of tags from one of numbers


@dataclass
class _Place:
    """The rows that a name means, and their column if it names one."""

    tag: str
    name: str
    rows: Array
    field: Column | None = None


def widen(table: Table, request: Request) -> Table:
    """Give each tag that is asked for a column, which is empty in the rows of other tags.

    'flow' is the value of that tag, 'flow.max' is its entry in the column 'max', and 'flow.north'
    is its value in the rows in which another column holds 'north'.
    """
    absent = [key for key in request.keys if isinstance(key, str) and not table.fits(key)]
    for column in filter(_holds_tags, table.columns if absent and not table.labelled else ()):
        codes, found = pd.factorize(np.array(texts(column.values), object))
        tags = Table([Column(tag, np.array([k])) for k, tag in enumerate(found)])
        places = {key: place for key in absent if (place := _place(table, tags, codes, key))}
        if len(places) < len(set(absent)):
            if not table.hint or places:
                listed = ", ".join(f"'{tag}'" for tag in found[:20])
                table.hint = f"The tags in {table.title(column)} are {listed}."
            continue
        check_size(8 * len(places) * len(codes), "with a column for each tag, it takes")
        added, flagged = [], np.any([_bad(c) for c in table.columns if _is_quality(c)], axis=0)
        spellings: dict[str, list[str]] = {}
        for name in found:
            spellings.setdefault(_letters(name), []).append(name)
        bare = next((key for key, place in places.items() if not place.field), None)
        usual = table.state or (_value_column(table, request, bare) if bare else column)
        taken = [column, *(c for key in request.times for c in table.fitting(key))]
        for key, place in places.items():
            source, own = place.field or usual, place.rows
            if twins := [t for t in spellings[_letters(place.tag)] if t != place.tag]:
                table.notes.append(f"the rows of '{twins[0]}' were not read as '{place.tag}'.")
            bad = own & flagged & (not _is_quality(source))
            plain = source.values.dtype.kind in "fiub" and not bad.any()
            values = np.full(len(own), np.nan if plain else None)
            values[own] = source.values[own]
            if not plain:
                values[bad] = "Bad"
            clock = source.clock if table.state else None
            added.append(Column(place.name, values, aliases=(key,), clock=clock))
            if not table.state:
                _note_shared(table, place, added[-1], [*taken, source])
        positions = len(table.columns) if table.positions is None else table.positions
        return replace(table, columns=table.columns + added, positions=positions, interleaved=True)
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


def _place(table: Table, tags: Table, codes: Array, key: str) -> _Place | None:
    """Read a key as a tag, followed by any labels and by a column, with a dot before each."""
    parts = key.split(".")
    cut = next((k for k in range(len(parts), 0, -1) if tags.fits(".".join(parts[:k]))), 0)
    if not cut:
        return None
    tag, rest = tags.named(".".join(parts[:cut]))[0], parts[cut:]
    place = _Place(tag.name, tag.name, codes == tag.values[0])
    if rest and table.fits(rest[-1]):
        place.field = table.named(rest.pop())[0]
    for label in [".".join(rest)] if _labelled(table, place.rows, ".".join(rest)).any() else rest:
        place.rows, place.name = _labelled(table, place.rows, label), f"{place.name}.{label}"
    place.name += f".{place.field.name}" if place.field else ""
    return place if place.rows.any() else None


def _labelled(table: Table, rows: Array, label: str) -> Array:
    """Mark those of the rows that have a label, in the column that is likeliest to name sensors."""
    found = np.zeros(len(rows), bool)
    cells = {column: _labels(column, rows) for column in table.columns if label}
    if columns := [column for column, labels in cells.items() if label in labels.tolist()]:
        column = min(columns, key=lambda c: (not _is_identifier(c), len(set(cells[c]))))
        found[rows] = cells[column] == label
    return found


def _labels(column: Column, rows: Array) -> Array:
    """Return the cells of the rows as text, if they are words or whole numbers that recur."""
    values = column.values[rows] if len(column.values) == len(rows) else np.empty(0)
    codes, found = pd.factorize(values)
    if (codes < 0).any() or not 0 < 2 * len(found) <= len(values):
        return np.empty(0, object)
    labels = [str(label).strip().removesuffix(".0") for label in found]
    fit = all(label.isdigit() or is_text(without_cell_unit(label)) for label in labels)
    return np.array(labels, object)[codes] if fit else np.empty(0, object)


def _is_identifier(column: Column) -> bool:
    return any(map(_IDENTIFIER.fullmatch, words_of(column.name)[-1:]))


def _note_shared(table: Table, place: _Place, signal: Column, taken: list[Column]) -> None:
    """Note a column that parts the rows of a tag, as the place or the number of a sensor does."""
    for column in sorted(table.columns, key=lambda c: c.values.dtype.kind not in "OU"):
        if column in taken or _is_quality(column):
            continue
        codes, labels = pd.factorize(_labels(column, place.rows))
        if len(labels) < 2:
            continue
        if all(map(str.isdigit, labels)) and not _is_identifier(column):
            # Other whole numbers may be measurements, unless the signal jumps along with them.
            values = numbers(table.quiet(), signal)[place.rows]
            parted = values[np.argsort(codes, kind="stable")]
            if 2 * np.nansum(np.abs(np.diff(parted))) >= np.nansum(np.abs(np.diff(values))):
                continue
        field = f".{place.field.name}" if place.field else ""
        table.shared_tag = (
            f"the rows of '{place.name}' may be those of several sensors: {table.title(column)} "
            f"holds {', '.join(map(repr, labels[:4]))}. To read one, choose "
            f"'{place.name.removesuffix(field)}.{labels[0]}{field}'."
        )
        table.notes.append(f"{table.shared_tag} They were read as one signal.")
        return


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

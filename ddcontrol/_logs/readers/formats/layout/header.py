"""Which line above the data is the header, and which column each of its names belongs to."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ...tables.cells import CLOCK, DATE, is_text, is_value
from ...tables.table import Column, Table, fold, without_unit
from ...tables.units import is_plain_time_name, is_time_name, is_unit, is_unit_row
from .settings import is_names_label, is_setting, is_units_label
from .shape import MARKER, Shape, split

REACH = 100  # lines between a header and its data, or in a block of settings
_PREFIX = re.compile(r"\s*([A-Za-z][A-Za-z ]*?)\s*[:=]\s*(?=[^\s,;|])")
# Names at the end of a header that often have no cells below them
_OPTIONAL = re.compile(
    r"comments?|notes?|remarks?|events?|mark(?:er)?s?|annotations?|kommentar|bemerkung"
    r"|start|increment|t(?:0|inc) ?=.*"
)


@dataclass
class Header:
    """The names of the columns, and the row of units below them."""

    line: int = -1
    names: list[str] = field(default_factory=list)
    units: list[str] = field(default_factory=list)
    plausible: bool = True  # whether it looks like a header, whatever its names


def find_headers(lines: Sequence[str], shape: Shape, start: int) -> list[Header]:
    """Return each line above `start` that may be the header, the likeliest first."""
    found: list[tuple[tuple[int, ...], Header]] = []
    units: list[str] = []
    stated: list[str] = []  # a row that is labelled as the units, wherever it is
    for k in reversed(range(max(start - REACH, 0), start)):
        if shape.is_data(lines[k]) and len(split(lines[k], shape.separator)) >= shape.needed:
            break
        cells = _cells(lines[k], shape)
        labels = [cells[i] for i in shape.numeric if i < len(cells) and cells[i]]
        key, of_units = cells[0] if cells else "", is_unit_row(labels)
        timed = any(is_plain_time_name(label) and not is_setting(label) for label in labels)
        if is_units_label(key) and len(cells) >= shape.needed and not timed:
            stated, of_units = stated or cells, True
        below = found[-1][1] if found else Header()
        above = k == below.line - 1 and len(cells) == len(below.names)
        if of_units and above and (not key or is_unit(key) or is_units_label(key)):
            below.units = below.units or cells
        if len(cells) >= shape.needed and any(map(is_text, labels)):
            full = 2 * len(labels) > len(shape.numeric)
            plausible = full and (bool(units) or not any(map(is_value, labels)))
            plausible &= timed or not is_setting(key, surely=True)
            # 'Ramp time unit: min' has four words, but is no header of four columns.
            plausible &= len(cells) < 3 or not cells[-2].endswith(":") or cells[-1].endswith(":")
            rank = (
                full,
                not of_units,
                timed,
                is_names_label(key),
                not is_setting(key),
                bool(units),
                not any(cells[len(shape.example) :]),
                len(set(labels)),
            )
            found.append((rank, Header(k, cells, units, plausible)))
            if plausible and not of_units and not is_setting(key):
                units = []
        if of_units and not is_setting(key, surely=True):
            units = cells
    for _, header in found:
        header.units = stated if stated and stated != header.names else header.units
    return [header for _, header in sorted(found, key=lambda pair: pair[0], reverse=True)]


def _cells(line: str, shape: Shape) -> list[str]:
    """Split a line of names, which need not be separated as the data are."""
    own = split(line, shape.separator)
    if (marker := MARKER.match(line)) and not (own[0] == "#" and len(own) == len(shape.example)):
        line = line[marker.end() :]
        own = split(line, shape.separator)
    if (prefix := _PREFIX.match(line)) and (is_names_label(prefix[1]) or is_units_label(prefix[1])):
        rest = _cells(line[prefix.end() :], shape)  # 'Columns: t, u, y'
        if len(rest) >= shape.needed and len(set(rest)) > 1 and not any(map(is_value, rest)):
            return rest if is_names_label(prefix[1]) else [prefix[1], *rest]
    if shape.separator != " " and len(own) >= shape.needed:
        return own
    ways = [split(line, mark) for mark in "\t;,"]
    ways.append([cell.strip('"') for cell in re.split(r"\s{2,}|\t", line.strip())])
    if shape.separator == " " or len(own) == 1:
        words = split(line, " ")
        with_units = re.findall(r"[^\s(\[]+(?:\s*[(\[][^)\]]*[)\]])?", line)
        ways += [with_units, words] if '"' not in line else [words]
    width = len(shape.example) if shape.separator == " " else shape.needed
    for cells in ways:
        if len(cells) == width + 1 and (is_names_label(cells[0]) or is_units_label(cells[0])):
            return cells
    if found := next((cells for cells in ways if len(cells) == width), None):
        return found
    if shape.separator != " ":
        return own
    for k in range(width - 1):  # one name over a date and a clock time
        if re.fullmatch(f"(?:{DATE}) {CLOCK}", " ".join(shape.example[k : k + 2])):
            found = next((cells for cells in ways if len(cells) == width - 1), None)
            return [*found[:k], "", *found[k:]] if found else []
    return own if len(own) < shape.needed else []


def align(table: Table, header: Header, cells: int, *, from_left: bool) -> None:
    """Settle a header with more names than the data have columns, which have so many `cells`.

    Either its first cell is a label, or its last names have no data, as `from_left` says.
    """
    columns = table.columns
    filled = next((k + 1 for k in reversed(range(len(columns))) if not _is_empty(columns[k])), 0)
    names = list(header.names)
    while len(names) > filled and (not names[-1] or _OPTIONAL.fullmatch(fold(names[-1]))):
        names.pop()
    units = header.units
    label = bool(units) and is_units_label(units[0])
    if label and len(_trimmed(units)) > filled and not _is_empty(columns[0]):
        units = units[1:]
    elif label:
        units = ["" if unit == units[0] else unit for unit in units]
    if label:
        _label(columns, [c.name for c in columns], units)
    if len(names) <= filled or _is_empty(columns[0]):
        return
    row = f"row {header.line + 1} has {len(names)} names, but the data have {filled} cells"
    if not from_left and _is_label(names, columns, header, filled, cells):
        _label(columns, names[1:], units if label or len(units) <= filled else units[1:])
        del columns[filled:]
        if not is_names_label(names[0]) and names[0].strip("#"):
            table.notes.append(f"{row}; '{names[0]}' was read as a label, not as a column.")
    elif len(names) == filled + 1 and columns[0].values.dtype != object and not rises(columns[0]):
        table.name_doubt = (
            f"{row}; they were paired from the left, so '{names[-1]}' is empty. If '{names[0]}' "
            "is only a label, choose by position."
        )
        table.hint = (
            f"To be sure, choose by position: {row}, so column 0 is '{names[0]}' if the last name "
            f"has no data, or '{names[1]}' if the first is only a label."
        )
    elif len(names) > cells:
        table.notes.append(f"{row}; they were paired from the left.")


def _is_label(
    names: list[str], columns: list[Column], header: Header, filled: int, cells: int
) -> bool:
    """Tell whether the file shows that the first name is a label."""
    first = columns[0].values[0]
    if len(names) != filled + 1 or (isinstance(first, str) and is_text(first.strip())):
        return False
    if is_names_label(names[0]) or (names[0] in ("", "#") and cells < len(names)):
        return True
    rising = [rises(column) for column in columns[:2]]
    if is_time_name(names[0]) and rising[0]:
        return False
    if is_plain_time_name(names[1]) and rising[0] != rising[1]:
        return rising[0]
    if header.units and is_units_label(header.units[0]):
        return True
    stems = [re.sub(r"\d+", "#", fold(without_unit(name))) for name in names]
    numbered = filled > 1 and len(set(stems[1:])) == 1 and "#" in stems[1]  # Ch1, Ch2
    return numbered and stems[0] != stems[1] and not rising[0]


def rises(column: Column) -> bool:
    """Tell whether a column behaves as time does."""
    values = column.values
    if values.dtype.kind not in "fiu":
        return isinstance(values[0], str) and ":" in values[0]
    steps = np.diff(values[~np.isnan(values)].astype(float))
    return bool((steps >= 0).all() and 2 * np.count_nonzero(steps) > len(steps))


def _is_empty(column: Column) -> bool:
    return bool(pd.isna(column.values).all())


def _trimmed(cells: list[str]) -> list[str]:
    return cells[: max((k + 1 for k, cell in enumerate(cells) if cell), default=0)]


def _label(columns: list[Column], names: list[str], units: list[str]) -> None:
    for k, column in enumerate(columns):
        name = names[k] if k < len(names) else ""
        column.aliases = column.aliases if name == column.name else ()
        column.name, column.unit = name, units[k] if k < len(units) else ""

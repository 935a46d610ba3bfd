"""What a cell of text holds, and a column of cells as numbers."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from decimal import Decimal
from numbers import Real

import numpy as np

from ...._base.arrays import Array
from ...._base.errors import DataError
from .table import Column, Table
from .units import common_unit

DATE = (
    r"\d{1,4}-\d\d?-\d{1,4}|\d{1,4}/\d\d?/\d{1,4}|\d{4}\.\d\d?\.\d\d?|\d\d?\.\d\d?\.\d\d(?:\d\d)?"
    r"|\d\d?[- ][A-Za-z]{3,9}[- ]\d{2,4}|[A-Za-z]{3,9} \d\d?,? \d{4}"
)
CLOCK = r"\d+:\d\d?(?::\d\d?)?(?:[.,]\d+|:\d{3})?(?:\s?[AaPp][Mm])?"
STAMP = rf"({DATE})(?:[T ,_-]+({CLOCK}))?\s*(Z|[A-Z]{{3,4}}|[+-]\d\d(?::?\d\d)?)?"
# As pandas and MATLAB write them: '0 days 00:00:01.5', '1.5 sec'
DURATION = rf"(-?\d+\.?\d*(?:e[+-]\d+)?) (days?|hr|min|sec|ms|s)(?: \+?({CLOCK}))?"
MISSING = frozenset(
    {"", "-", "--", "---", "?", "nan", "-nan", "+nan", "nat", "na", "n/a", "<na>", "null", "none"}
    | {"#n/a", "#nv", "#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!"}
)
# What historians, recorders and Arduino write in place of a reading
_STATUS = re.compile(
    r"\[-?\d+\] .*|(?:bad|uncertain)(?:[ _:(-].*|[a-z]+)?|invalid(?: \w+)?|(?:i/o )?time ?out"
    r"|no[ _]?(?:good )?(?:data|value|sample|result|signal)\b.*"
    r"|(?:comm|calc|i/o|unit|sensor|equip) (?:fail\w*|error|down|off)"
    r"|fail(?:ed|ure)?|fault|shutdown|intf shut|scan (?:off|timeout)"
    r"|pt created|configure|not connect\w*|disconnected|(?:arc )?off-?line|out of serv\w*|stale"
    r"|questionable|unknown|unavailable|undefined|missing"
    r"|[+-]?(?:over|under)(?: ?(?:range|flow|load))?"
    r"|out of range|burn ?out|ovf|ovld|\*{3,}|\+{3,}|-{4,}|\?{2,}|#{3,}",
    re.IGNORECASE,
)
_WORDS = {
    **dict.fromkeys(("true", "on", "wahr", "vrai"), 1.0),
    **dict.fromkeys(("false", "off", "falsch", "faux"), 0.0),
    **{sign + word: float(sign + word) for sign in ("", "+", "-") for word in ("inf", "infinity")},
}
_TIME = re.compile(f"{STAMP}|{CLOCK}|{DURATION}")
_SPACERS = " '’\u00a0\u2009\u202f"
_NUMBER = {
    mark: re.compile(
        rf"[+\-−]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{other}{_SPACERS}]\d{{3}})+)(?:[{mark}]\d*)?"
        rf"|[{mark}]\d+)(?:[eEdD][+\-−]?\d+)?"
    )
    for mark, other in (".,", ",.")
}
_PLAIN = {
    mark: str.maketrans(mark + "−dD", ".-ee", other + _SPACERS) for mark, other in (".,", ",.")
}
# A number and its unit, as dashboards export them. A bare 'k' or 'Mil' is a factor, not a unit.
_QUANTITY = re.compile(
    r"([+\-−]?[\d.,]*\d(?:[eE][+-]?\d+)?)\s?(?!(?:[kMGeEij]|[MB]il)$)"
    r"((?:[^\W\d_]|[%‰°℃℉])(?:[^\W\d_]|[%°/·]|(?<=[ms])\^?[23])*)"
)
_OVERRANGE = (9.9e37, 9.91e37)  # what SCPI instruments write for a reading that they lack


def is_value(cell: str) -> bool:
    """Tell whether a trimmed cell is a number, a truth value, a date or a clock time."""
    return bool(_marks(cell) or cell.lower() in _WORDS or _TIME.fullmatch(cell))


def without_cell_unit(cell: str) -> str:
    """Return '25.0' for '25.0 °C', and any other cell as it is."""
    return match[1] if (match := _QUANTITY.fullmatch(cell)) else cell


def is_text(cell: str) -> bool:
    """Tell whether a trimmed cell is neither a value nor a missing one."""
    return cell.lower() not in MISSING and not is_value(cell)


def is_status(cell: str) -> bool:
    """Tell whether a trimmed cell says that there was no good reading."""
    return bool(_STATUS.fullmatch(cell))


def statuses(column: Column) -> Array:
    """Return the places of a column's status words."""
    cells = texts(column.values) if column.values.dtype.kind in "OU" else []
    words = {cell for cell in set(cells) if is_status(cell)}
    return np.array([k for k, cell in enumerate(cells) if cell in words] if words else [], int)


def holds_values(column: Column) -> bool:
    """Tell a column of numbers or times from one of labels."""
    if column.values.dtype.kind not in "OU":
        return True
    cells = [cell for cell in texts(column.values[:999]) if cell and not is_status(cell)]
    return 2 * sum(is_text(without_cell_unit(cell)) for cell in cells) <= len(cells)


def decimal_marks(cells: Iterable[str]) -> dict[str, int]:
    """Return each decimal mark that some cell must be read with, and the first such cell."""
    found: dict[str, int] = {}
    for index, cell in enumerate(cells):
        if any(mark in cell and mark not in found for mark in ".,"):
            marks = _marks(cell)
            if len(marks) == 1:
                found.setdefault(marks, index)
    return found


def texts(values: Array) -> list[str]:
    """Return the trimmed text of each cell, and nothing for a cell that is not text."""
    cells = values.tolist()
    try:
        return list(map(str.strip, cells))
    except TypeError:
        return [cell.strip() if isinstance(cell, str) else "" for cell in cells]


def numbers(table: Table, column: Column) -> Array:
    """Return a column as floats, with NaN for its missing cells."""
    kind = column.values.dtype.kind
    if kind in "fiub":
        result = column.values.astype(float)
    elif kind in "OU":
        result = _parse(table, column)
    else:
        raise DataError(f"{table.title(column)} holds {column.values.dtype}, not real numbers")
    if len(result) and -_OVERRANGE[0] < result.min() and result.max() < _OVERRANGE[0]:
        return result
    result[np.isin(np.abs(result), _OVERRANGE)] = np.nan
    if (infinite := np.isinf(result)).any():
        raise DataError(
            f"{table.title(column)} is infinite in {table.row(infinite.argmax())}. "
            "Correct that cell or empty it."
        )
    return result


def _marks(cell: str) -> str:
    """Return the decimal marks under which a cell is a number."""
    return "".join(mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(cell))


def _parse(table: Table, column: Column) -> Array:
    cells, sizes = _take_units(table, column, texts(column.values))
    mark = _decimal_mark(table, column, cells)
    result = np.empty(len(cells))
    for k, (raw, cell) in enumerate(zip(column.values.tolist(), cells, strict=True)):
        if raw is None:
            result[k] = math.nan
        elif _NUMBER[mark].fullmatch(cell):
            result[k] = float(cell.translate(_PLAIN[mark]))
        elif isinstance(raw, (Real, Decimal, np.bool_)):
            result[k] = float(raw)
        elif cell.lower() in _WORDS:
            result[k] = _WORDS[cell.lower()]
        elif isinstance(raw, str) and (cell.lower() in MISSING or is_status(cell)):
            result[k] = math.nan
        else:
            raise DataError(
                f"{table.title(column)} holds {str(raw)[:60]!r} in {table.row(k)}, which is not "
                "a number. Correct that cell or empty it."
            )
    return result * sizes


def _take_units(table: Table, column: Column, cells: list[str]) -> tuple[list[str], Array | float]:
    """Return the cells without their units, and the size of each unit in the column's one."""
    filled = (k for k, c in enumerate(cells) if c.lower() not in MISSING and not is_status(c))
    parts: dict[int, tuple[str, str]] = {}
    for k in filled:
        if not (match := _QUANTITY.fullmatch(cells[k])):
            if not parts:
                break
            raise DataError(
                f"{table.title(column)} holds {cells[k][:60]!r} in {table.row(k)}, but a number "
                f"with a unit, {cells[min(parts)]!r}, in {table.row(min(parts))}. Correct one of "
                "them, or export the numbers without formatting."
            )
        parts[k] = match[1], match[2]
    units = list(dict.fromkeys(unit for _, unit in parts.values()))
    if not units:
        return cells, 1.0
    common = common_unit(units) if len(units) > 1 else (units[0], {units[0]: 1.0})
    mixed = f"{table.title(column)} has cells in {' and in '.join(units[:4])}"
    if common is None:
        raise DataError(f"{mixed}, which cannot be converted. Export it without formatting.")
    column.unit, sizes = common[0], np.ones(len(cells))
    if len(units) > 1:
        table.notes.append(f"{mixed}; all were converted to {column.unit}.")
    for k, (number, unit) in parts.items():
        cells[k], sizes[k] = number, common[1][unit]
    return cells, sizes


def _decimal_mark(table: Table, column: Column, cells: list[str]) -> str:
    """Find the mark from the column, or else from the file: '1,234' alone can be read two ways."""
    found = decimal_marks(cells)
    title = table.title(column)
    if table.stated_decimal and not set(found) - {table.decimal}:
        return table.decimal
    if len(found) == 2:
        point, comma = (f"{cells[found[mark]]!r} in {table.row(found[mark])}" for mark in ".,")
        raise DataError(f"{title} mixes decimal points and commas: {point}, and {comma}")
    if found:
        return next(iter(found))
    mark = table.decimal or "."
    other = "," if mark == "." else "."
    k = next((k for k, cell in enumerate(cells) if other in cell and _marks(cell)), None)
    if k is not None:
        where = f"{cells[k]!r} in {table.row(k)} of {title}"
        if not table.decimal:
            raise DataError(
                f"{where} is ambiguous: the comma may be a decimal comma or a thousands "
                "separator. Pass decimal=',' or decimal='.'."
            )
        table.notes.append(
            f"'{other}' was read as a thousands separator, as in {where}, because the decimal "
            f"mark of the file is '{mark}'."
        )
    return mark

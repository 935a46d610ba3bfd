"""Which of a file's readings the request takes."""

from __future__ import annotations

from ...._base.errors import DataError
from ..tables.cells import holds_values
from ..tables.readings import Offer, Reading
from ..tables.table import Table, count_matches, fold
from .request import Request
from .stamps import time_column
from .tags import widen


def choose_table(offer: Offer, request: Request) -> Table:
    """Return the reading that shows the names asked for, or else the first with the columns."""
    if isinstance(offer, Table):
        return offer
    shown = [_shown(reading, request.names) for reading in offer]
    readings = [offer[shown.index(max(shown))]] if any(shown) else [r for r in offer if r.usual]
    if len(readings) == 1:
        return choose_table(readings[0].open(), request)
    found, refusals = {}, []
    for reading in readings:
        try:
            table = widen(choose_table(reading.open(), request), request)
            _require_columns(table, request, spare=reading.spare)
        except DataError as error:
            if not reading.spare:
                refusals.append(f"sheet '{reading.sheet}': " * bool(reading.sheet) + str(error))
            continue
        if not reading.sheet:
            return table
        found[reading.sheet] = table
    if not found:
        raise DataError("; ".join(refusals))
    (sheet, table), *others = found.items()
    if others:
        table.notes.append(
            f"sheet '{sheet}' was read, but sheet '{others[0][0]}' has these columns too. To "
            "choose a sheet, pass pandas.read_excel(path, sheet_name=...) to from_dataframe."
        )
    return table


def _shown(reading: Reading, names: list[str]) -> int:
    text = fold(reading.text)
    in_text = sum(fold(name) in text for name in names if not name.isascii())
    return in_text + count_matches(names, reading.names)


def _require_columns(table: Table, request: Request, *, spare: bool) -> None:
    columns = table.choose(request.keys) + [time_column(table, key) for key in request.times]
    if spare and not all(map(holds_values, columns)):
        raise DataError("a chosen column holds labels")

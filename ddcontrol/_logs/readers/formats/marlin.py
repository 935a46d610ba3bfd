"""Marlin's temperature reports, 'ok T:25.0 /200.0 B:22.0 /0.0 @:127 B@:0', among other traffic."""

from __future__ import annotations

import re

from ...._base.errors import DataError
from ..tables.cells import CLOCK, DATE
from ..tables.table import Table, table_of

_REPORT = re.compile(r"(?<![A-Za-z])T\d?: ?-?\d")
_POWER = re.compile(r"@\d?: ?\d")
_CELL = r"""(?:[^\s/,;"'\\]|,(?=\d))+"""
_FIELD = re.compile(rf"(?<![\w@])([A-Z]\d?|[A-Z]?@\d?): ?({_CELL})(?: ?/ ?({_CELL}))?")
_STAMP = re.compile(rf"(?:(?:{DATE})[ T])?{CLOCK}")
_COUNT = re.compile(r"""[\s\["]*(\d+(?:\.\d+)?)[\s\]",;:>]""")


def has_reports(text: str) -> bool:
    """Tell whether the text has temperatures, and a heater's power after an '@'."""
    return "@" in text and bool(_POWER.search(text) and _REPORT.search(text))


def read_reports(lines: list[str]) -> Table:
    """Make a sample of each report. 'T' is a temperature, 'T.target' its target, '@' its power."""
    records, garbled, dated = {}, [], False
    for row, line in enumerate(lines, 1):
        if not _REPORT.search(line):
            garbled += [row] if _POWER.search(line) else []
            continue
        fields = list(_FIELD.finditer(line))
        record = {field[1]: field[2] for field in fields}
        if not fields or len(record) < len(fields):
            raise DataError(f"row {row} is not one report: {line[:80]!r}. Correct or delete it.")
        record |= {f"{field[1]}.target": field[3] for field in fields if field[3]}
        before = line[: fields[0].start()]
        if stamp := _STAMP.search(before):
            record["stamp"], dated = stamp[0], True
        elif count := _COUNT.match(before):
            record["stamp"] = count[1]
        records[row] = record
    table = table_of(records)
    table.columns.sort(key=lambda column: column.name != "stamp")
    stamps = table.columns[0]
    table.positions = int(stamps.name == "stamp")
    if table.positions:
        stamps.aliases, stamps.is_clock = ("time",), dated
        for column in table.columns if dated else ():
            column.clock = stamps
    if garbled:
        table.notes.append(
            f"skipped {len(garbled)} report(s) without a temperature; the first is row "
            f"{garbled[0]}: {lines[garbled[0] - 1][:80]!r}."
        )
    return table

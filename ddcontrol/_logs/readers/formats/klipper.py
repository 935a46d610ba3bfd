"""Klipper's two logs of temperature: heattest.txt, and the 'Stats' lines of klippy.log."""

from __future__ import annotations

import re

from ...._base.errors import DataError
from ..tables.table import Table, table_of

_SAMPLE = r"(\d+\.\d+)[ \t]+(\S+)[ \t]*"
_HEAT_TEST = re.compile(rf"^pwm: {_SAMPLE}\n{_SAMPLE}$", re.MULTILINE)
_HEAT_TEST_ROW = re.compile(rf"(pwm: )?{_SAMPLE}")
_STATS = re.compile(r"Stats (\d+\.?\d*): ")
# A heater or a sensor. What follows its own fields, such as 'sysload', is not part of it.
_SENSOR = re.compile(r"(\S+): ((?:(?:target|temp|pwm)=\S+ ?)+)")


def is_heat_test(text: str) -> bool:
    """Tell the rows 'pwm: time value', which come first, and are followed by 'time temperature'."""
    if "pwm: " not in text[:9999] or not (last := _HEAT_TEST.search(text)):
        return False
    return "pwm: " not in text[last.end() :]


def read_heat_test(lines: list[str]) -> Table:
    """Read the power, which is written when it changes, and the temperature."""
    records = {}
    for row, line in enumerate(lines, 1):
        if match := _HEAT_TEST_ROW.fullmatch(line):
            records[row] = {"time": match[2], "pwm" if match[1] else "temperature": match[3]}
        elif re.match(r"pwm:|\d", line):
            raise DataError(f"row {row} is not a time and a value: {line[:80]!r}. Delete it.")
    table = _timed(table_of(records))
    time, pwm, temperature = table.columns
    temperature.aliases = ("temp",)
    table.columns, table.interleaved = [time, temperature, pwm], True
    return table


def has_stats(text: str) -> bool:
    """Tell whether the text has Klipper's statistics, with a temperature."""
    return "=" in text and "Stats " in text and bool(_STATS.search(text) and _SENSOR.search(text))


def read_stats(lines: list[str]) -> Table:
    """Make a sample of each 'Stats' line, with columns such as 'extruder.temp'."""
    records = {}
    for row, line in enumerate(lines, 1):
        if (stats := _STATS.search(line)) and (sensors := _SENSOR.findall(line)):
            pairs = [f"{name}.{pair}" for name, fields in sensors for pair in fields.split()]
            record = dict(pair.rsplit("=", 1) for pair in pairs)
            if len(record) < len(pairs):
                raise DataError(f"row {row} has two sensors of one name: {line[-80:]!r}")
            records[row] = {"time": stats[1], **record}
    table = _timed(table_of(records))
    table.positions = 1
    for column in table.columns[1:]:
        column.aliases = (column.name.rpartition(".")[2],)
    return table


def _timed(table: Table) -> Table:
    time = table.columns[0]
    time.unit, time.is_clock, table.decimal = "s", True, "."
    for column in table.columns:
        column.clock = time
    return table

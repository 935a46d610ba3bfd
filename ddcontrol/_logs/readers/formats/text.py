"""Which format a text is in."""

from __future__ import annotations

import re
from functools import partial

from ...._base.errors import DataError
from ..tables.readings import Offer, Reading, each
from ..tables.table import Table
from . import codesys, home_assistant, klipper, labview, marlin, microcontroller, rockwell
from .delimited import read_delimited
from .layout.encoding import lines_of

# Each with its test of the text, and its reader of the lines
_EXPORTS = (
    (labview.is_labview, labview.read_labview),
    (codesys.is_trace, codesys.read_trace),
    (rockwell.is_trend, rockwell.read_trend),
    (home_assistant.is_history, home_assistant.read_history),
    (klipper.is_heat_test, klipper.read_heat_test),
)
# Logs whose lines may also be read as a table, or as a microcontroller's pairs
_CONSOLES = ((marlin.has_reports, marlin.read_reports), (klipper.has_stats, klipper.read_stats))
_JSON = re.compile(r'\s*(?:\{\s*["}]|\[\s*(?:[\[{"\]]|[-\d.]+\s*,))')


def read_text(text: str, decimal: str | None, signals: str | None) -> Offer:
    """Offer the readings of a text, those of the format that it shows first."""
    lines = lines_of(text)
    for is_format, read in _EXPORTS:
        if is_format(text):
            return read(lines)
    plain = partial(_plain, lines, decimal, signals)
    for is_format, read in _CONSOLES:
        if is_format(text):
            spare = Reading(lambda: each(plain(), _mark_labelled), spare=True)
            return [Reading(partial(read, lines)), spare]
    if _JSON.match(text) and text[-99:].rstrip().endswith(("}", "]")):
        return [Reading(plain, spare=True), Reading(_refuse_json)]
    return [Reading(plain)]


def _plain(lines: list[str], decimal: str | None, signals: str | None) -> Offer:
    """Offer a table, and then 'name:value' pairs, whose labels a table would take for cells."""
    lines, stamps = microcontroller.take_stamps(lines)
    table = partial(read_delimited, lines, decimal, signals)
    offer: Offer = [Reading(table)]
    if microcontroller.has_pairs(lines):
        offer = [
            Reading(lambda: each(table(), _mark_labelled), spare=True),
            Reading(partial(microcontroller.read_pairs, lines, decimal)),
        ]
    return each(offer, partial(microcontroller.add_stamps, stamps=stamps)) if stamps else offer


def _mark_labelled(table: Table) -> None:
    table.labelled = True
    if table.columns[0].values.dtype == object or not table.columns[0].name:
        table.position_doubt = (
            "in lines with labels, positions may count the labels too, or skip a value. To be "
            "sure, choose by name."
        )


def _refuse_json() -> Table:
    raise DataError(
        "this is JSON, which is read only if each line is one flat record with the names asked "
        "for. Load it with pandas.read_json or pandas.json_normalize, and pass the result to "
        "DataSet.from_dataframe."
    )

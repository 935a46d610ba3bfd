"""What a microcontroller prints: 'name:value' pairs, labels, and a serial monitor's stamps."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from ...._base.errors import DataError
from ..tables.cells import CLOCK, DATE, STAMP, is_text, texts
from ..tables.table import Column, Table, table_of
from ..tables.units import is_unit
from .layout.settings import PREAMBLE, time_units

_WHEN = rf"(?:(?:{DATE})[ T])?\d\d?:\d\d?:\d\d?(?:[.,]\d+)?"
_ARROW = re.compile(rf"({_WHEN}) ?-> ?")
_OTHER_STAMP = re.compile(rf"\[?({_WHEN})(?:\]| >) ?(?![\s\d.+-]*$)")
_VALUE = (
    rf"{CLOCK}(?![\d.])|[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[-+]?\d+)?"
    r"|-?(?:nan|inf|ovf|on|off|true|false)\b"
)
_PAIR = re.compile(
    rf"(?<![\w.])(?P<name>[^\W\d][^,;|\t:=]{{0,60}}?)\s*[:=]\s*(?P<value>{_VALUE})"
    r"(?P<more>(?:,\d+(?![\w.]*\s*[:=]))*)(?P<unit>[^\s,;|:=\d]*(?=[\s,;|]|$))?",
    re.IGNORECASE,
)
_LEADING = re.compile(rf"(?:(?:{DATE})[ T])?(?:{_VALUE})")
_DATED = re.compile(STAMP)
_SAMPLED = 40
_USUAL = 0.9  # of the lines: a name in as many is in every sample


def take_stamps(lines: list[str]) -> tuple[list[str], list[str]]:
    """Return the lines without a serial monitor's stamps, and the stamps if there are any."""
    sample = [line for line in lines[:: len(lines) // _SAMPLED + 1] if line.strip()]
    for pattern in (_ARROW, _OTHER_STAMP):
        if 2 * sum(bool(pattern.match(line)) for line in sample) > len(sample):
            found = [pattern.match(line) for line in lines]
            rest = [line[m.end() :] if m else line for line, m in zip(lines, found, strict=True)]
            return rest, [match[1] if match else "" for match in found]
    return lines, []


def add_stamps(table: Table, stamps: list[str]) -> None:
    """Offer the monitor's stamps as a column 'stamp', which has no position."""
    table.stamped = True
    if table.rows is None:  # the signals are in rows
        return
    cells = [stamps[row - 1] for row in table.rows]
    # '2.45' among '2.345' may be 45 or 450 ms.
    if len({len(cell.partition(".")[2]) for cell in cells if cell}) == 1 and not table.fits(
        "stamp"
    ):
        table.positions = len(table.columns)
        table.columns.append(Column("stamp", np.array(cells, object)))


def has_pairs(lines: Sequence[str]) -> bool:
    """Tell whether most lines, up to the last ones, hold 'name:value' or 'name=value'."""
    later = lines[len(lines) // 3 :]
    sample = [line[:999] for line in later[:: len(later) // _SAMPLED + 1] if line.strip(" -=*")]
    return 2 * sum(bool(_PAIR.search(_DATED.sub("0", line))) for line in sample) > len(sample)


def read_pairs(lines: Sequence[str], decimal: str | None) -> Table:
    """Make a column of each name. A sample is one line, or one round of lines."""
    units: dict[str, str] = {}
    parsed = {k + 1: _pairs(line, k + 1, decimal, units) for k, line in enumerate(lines)}
    counts = Counter(name for pairs in parsed.values() for name in pairs)
    # A name that comes once is a setting or a message, unless it stands among the signals.
    records = {k: p for k, p in parsed.items() if any(n[0] != "#" and counts[n] > 1 for n in p)}
    if len(records) < 2:
        raise DataError(f"too few samples: a log needs at least 2; found {len(records)}")
    counts = Counter(name for pairs in records.values() for name in pairs)
    gaps = (k for k in range(min(records), max(records)) if k not in records)
    skipped = [k for k in gaps if lines[k - 1].strip()]
    notes = []
    if skipped:
        notes.append(
            f"skipped {len(skipped)} row(s) of text among the data; the first is row "
            f"{skipped[0]}: {lines[skipped[0] - 1][:80]!r}."
        )
    if max(counts.values()) < _USUAL * len(records):
        records = _rounds(notes, records, counts)
    table = table_of(records)
    table.notes, table.decimal = notes, decimal or "."
    table.time_units = time_units(lines[: min(records) - 1][-PREAMBLE:])
    fullest = lines[max(records, key=lambda k: len(records[k])) - 1]
    for k, column in enumerate(table.columns):
        name = column.name
        unit, _, rest = name.partition(" ")  # the unit of the value before: 'a: 1 V b: 2'
        column.name = "" if name[0] == "#" else name
        column.unit, column.aliases = units.get(name, ""), (name, rest)
        if k and rest and is_unit(unit) and re.search(rf"\d +{re.escape(unit)} ", fullest):
            column.name = rest
            table.columns[k - 1].unit = table.columns[k - 1].unit or unit
    return table


def _pairs(line: str, row: int, decimal: str | None, units: dict[str, str]) -> dict[str, str]:
    """Return a line's values by name; those before the first name are '#0', '#1' and so on."""
    matches = list(_PAIR.finditer(line))
    if not matches:
        return {}
    pairs = {f"#{k}": v for k, v in enumerate(_LEADING.findall(line[: matches[0].start()]))}
    for match, following in zip(matches, [*matches[1:], None], strict=True):
        name = " ".join(match["name"].strip("\"'").split())
        after = line[match.end() : following.start() if following else None]
        if match["more"] and decimal is None:
            raise DataError(
                f"{match[0]!r} in row {row} is ambiguous: it may have a decimal comma, or be "
                "followed by a value without a name. Pass decimal=',' or decimal='.'."
            )
        if name in pairs:
            raise DataError(f"row {row} has '{name}' twice: {line[:80]!r}. Correct or delete it.")
        value, unit = match["value"] + match["more"] * (decimal == ","), match["unit"] or ""
        unit = unit or after.strip(" ,;|\t")
        # What clings to a number and is no unit, as in '1.5.2' or '3k', is kept to be refused.
        clings = re.match(r"[^\s,;|]*", line[match.end("more") :])[0]  # type: ignore[index]
        pairs[name] = value if not clings or is_unit(clings) or clings in ("}", ")") else match[0]
        if unit and is_unit(unit) and units.setdefault(name, unit) != unit:
            raise DataError(f"'{name}' is in {unit} in row {row}, but in {units[name]} before")
    return pairs


def _rounds(
    notes: list[str], records: dict[int, dict[str, str]], counts: Counter[str]
) -> dict[int, dict[str, str]]:
    """Join the lines of each round of names. A round starts with the first name of the file."""
    most = max(counts.values())
    lead = next(iter(next(iter(records.values()))))
    if counts[lead] < _USUAL * most:
        raise DataError(
            f"the names are on separate lines, and the first, '{lead}', is rarer than others, so "
            "the lines of one sample cannot be told. Print each sample on one line."
        )
    rounds: dict[int, dict[str, str]] = {}
    current: dict[str, str] = {}
    for row, pairs in records.items():
        if not current or lead in pairs or current.keys() & pairs.keys():
            current = rounds[row] = {}
        current |= pairs
    notes.append(
        f"each sample spans several lines, and was taken to start at '{lead}'. If the file starts "
        "in the middle of a sample, delete those lines."
    )
    return rounds


def name_by_labels(table: Table) -> None:
    """Name each column of numbers after the label that every row has before it: 'pwm 3 rpm 9'."""
    labels: dict[int, str] = {}
    for k, column in enumerate(table.columns):
        if column.values.dtype.kind in "OU" and len(set(column.values.tolist())) == 1:
            (label,) = texts(column.values[:1])
            labels |= {k: label} if is_text(label) else {}
    rest = [k for k in range(len(table.columns)) if k not in labels]
    labelled = [k for k in rest if k - 1 in labels]
    if len(labelled) < max(2, len(rest) - 1):
        return
    for column in table.columns:
        column.name, column.unit, column.aliases = "", "", ()
    for k in labelled:
        before = (labels[i] for i in range(k - 1, -1, -1) if all(j in labels for j in range(i, k)))
        words = [word.strip(":=") for word in before if word.strip(":=")][::-1]
        table.columns[k].aliases = (" ".join(words),)
        unit_first = len(words) > 1 and is_unit(words[0]) and k != rest[0]
        table.columns[k].name = " ".join(words[unit_first:])
    for k in rest:  # 't 20 ms', unless 'ms' is all the name that the next number has
        if is_unit(labels.get(k + 1, "?")) and k + 2 not in rest:
            table.columns[k].unit = labels[k + 1]

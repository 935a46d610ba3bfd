"""What a row of data looks like: its separator, and which of its cells hold values."""

from __future__ import annotations

import csv
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

from ....._base.errors import DataError
from ...tables.cells import MISSING, decimal_marks, is_status, is_text, is_value, without_cell_unit

SEPARATORS = "\t;,| "  # in order of preference; a space stands for any run of spaces and tabs
MARKER = re.compile(r"\s*(?:#+|%+(?![,;])|//)\s*")
_SPACED = re.compile(r"\S+(?: \d{3})+\S*")
_SAMPLED = 60
_SAMPLED_TEXT = 300_000  # characters, so that a wide table costs no more than a narrow one
_LONGEST_LINE = 100_000  # characters that are enough to tell a separator by


@dataclass
class Shape:
    """What a usual row of data looks like."""

    separator: str
    example: list[str]
    numeric: tuple[int, ...]  # the cells that hold values
    decimal: str
    digits: int  # how much of the sampled text this shape explains
    with_units: bool = False  # whether a value may have its unit in its cell

    @property
    def needed(self) -> int:
        """The number of cells up to the last value."""
        return self.numeric[-1] + 1

    def is_data(self, line: str) -> bool:
        """Tell whether a line starts as data does and is mostly values; it may be cut short."""
        if is_comment(line):
            return False
        cells = _cells(line, self.separator, self.with_units)
        filled = (cells[k] for k in self.numeric if k < len(cells))
        filled = (cell for cell in filled if cell.lower() not in MISSING and not is_status(cell))
        values = [is_value(cell) for cell in islice(filled, _SAMPLED)]
        return bool(values) and values[0] and 2 * sum(values) >= len(values)


def split(line: str, separator: str) -> list[str]:
    """Return the trimmed cells of a line."""
    if separator == " ":
        line = re.sub("[ \t]+", " ", line.strip())
    if '"' not in line:
        return [cell.strip() for cell in line.split(separator)]
    reader = csv.reader([line], delimiter=separator, skipinitialspace=True)
    return [cell.strip() for cell in next(reader)]


def is_comment(line: str) -> bool:
    """Tell '# a remark' from a row that starts with '#N/A'."""
    return bool(MARKER.match(line)) and re.split(r"[\s,;|]", line.strip())[0].lower() not in MISSING


def find_shapes(lines: Sequence[str], separators: str) -> list[Shape]:
    """Choose the separator that turns the most digits into values.

    There are two shapes if cells such as '5 V' are read as well whole as in two parts.
    """
    stride = len(lines) // _SAMPLED + 1
    spans = (lines[k : k + stride] for k in range(0, len(lines), stride))
    sample = [line for span in spans if (line := next(filter(has_content, span), ""))]
    if len(sample) < _SAMPLED // 4:
        sample = list(islice(filter(has_content, lines), 10 * _SAMPLED))
    sample = sample[:: -(sum(map(len, sample)) // _SAMPLED_TEXT + 1)][::-1]
    if max(map(len, sample), default=0) > _LONGEST_LINE and len(separators) > 1:
        heads = [line[: _LONGEST_LINE // 10] for line in sample]
        separators = find_shapes(heads, separators)[0].separator
    plain = _best(sample, separators, 2)
    whole = _best(sample, separators.replace(" ", ""), 2, with_units=True)
    if whole and (not plain or whole.separator != plain.separator):
        if not plain or whole.digits > plain.digits:
            return [whole]
        if whole.digits == plain.digits:
            return [plain, whole]
    if shape := plain or _best(sample, separators, 1):
        return [shape]
    raise DataError(
        "found no rows of numbers in two or more columns, separated by commas, semicolons, "
        "tabs or spaces"
    )


def _best(
    sample: list[str], separators: str, fewest: int, with_units: bool = False
) -> Shape | None:
    shapes = (_shape(sample, mark, fewest, with_units) for mark in separators)
    return max(filter(None, shapes), key=lambda shape: shape.digits, default=None)


def _cells(line: str, separator: str, with_units: bool) -> list[str]:
    cells = split(line, separator)
    return list(map(without_cell_unit, cells)) if with_units else cells


def has_content(line: str) -> bool:
    return bool(line.strip(SEPARATORS)) and not is_comment(line)


def _shape(sample: list[str], separator: str, fewest: int, with_units: bool) -> Shape | None:
    rows = []
    for line in sample:
        cells = _cells(line, separator, with_units)
        # '0,5 100,2' is two numbers with decimal commas, not three with a space for thousands.
        spaced = separator == "," and '"' not in line
        numeric = tuple(
            k
            for k, cell in enumerate(cells)
            if is_value(cell) and not (spaced and _SPACED.fullmatch(cell))
        )
        if len(cells) > 1 and len(numeric) >= fewest:
            rows.append((cells, numeric))
    if not rows:
        return None
    later = rows[len(rows) // 3 :]  # a preamble may hold numbers too
    votes = Counter((len(cells), numeric) for cells, numeric in later)
    width, numeric = max(votes, key=lambda form: (votes[form], len(form[1]), form[0]))
    example = next(cells for cells, found in later if (len(cells), found) == (width, numeric))
    # Signals that are logged at their own instants fill other cells in other rows.
    blanks = [k for k, cell in enumerate(example) if not cell]
    kin = [
        found
        for cells, found in rows
        if len(cells) == width
        and set(found) & set(numeric)
        and not any(is_text(cells[k]) for k in (*blanks, numeric[0]))
    ]
    values = [
        cells[k]
        for cells, found in rows
        if found in kin
        or (found[0] == numeric[0] and (len(cells) == width or found[: len(numeric)] == numeric))
        for k in found
    ]
    numeric = tuple(sorted({*numeric, *(set(blanks) & {k for found in kin for k in found})}))
    marks = "".join(decimal_marks(values))
    decimal = marks if len(marks) == 1 else "," if separator == ";" and _commas(values) else ""
    digits = sum(map(str.isdigit, "".join(values)))
    return Shape(separator, example, numeric, decimal, digits, with_units)


def _commas(values: list[str]) -> bool:
    return any("," in cell for cell in values) and not any("." in cell for cell in values)

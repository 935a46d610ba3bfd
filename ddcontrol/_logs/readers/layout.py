"""Where the table is among lines of text: its separator, its first and last rows, its header."""

from __future__ import annotations

import csv
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import islice

from ..._base.errors import DataError
from .cells import CLOCK, DATE, MISSING, decimal_marks, is_text, is_value
from .table import count_matches
from .units import is_unit_row

SEPARATORS = "\t;,| "  # in order of preference; a space stands for any run of spaces and tabs
_MARKER = re.compile(r"\s*(?:#+|%+(?![,;])|//)\s*")
_SAMPLED = 60
_REACH = 100  # lines between a header and its data, or in a block of settings
_SUMMARY = 12  # lines in a footer that holds numbers
_LONGEST_LINE = 100_000


@dataclass
class Shape:
    """What a usual row of data looks like."""

    separator: str
    example: list[str]
    numeric: tuple[int, ...]  # the cells that hold values
    decimal: str
    digits: int  # how much of the sampled text this shape explains

    @property
    def needed(self) -> int:
        """The number of cells up to the last value."""
        return self.numeric[-1] + 1

    def is_data(self, line: str) -> bool:
        """Tell whether a line starts as data does and is mostly values; it may be cut short."""
        if is_comment(line):
            return False
        cells = split(line, self.separator)
        filled = [cells[k] for k in self.numeric if k < len(cells)]
        values = [is_value(cell) for cell in filled if cell.lower() not in MISSING]
        return bool(values) and values[0] and 2 * sum(values) >= len(values)


@dataclass
class Header:
    """The names of the columns, and the row of units below them."""

    line: int = -1
    names: list[str] = field(default_factory=list)
    units: list[str] = field(default_factory=list)
    matches: int = 0  # of the names that the user asked for


def split(line: str, separator: str) -> list[str]:
    """Return the trimmed cells of a line."""
    line = line[:_LONGEST_LINE]
    if separator == " ":
        line = re.sub("[ \t]+", " ", line.strip())
    if '"' not in line:
        return [cell.strip() for cell in line.split(separator)]
    reader = csv.reader([line], delimiter=separator, skipinitialspace=True)
    return [cell.strip() for cell in next(reader)]


def is_comment(line: str) -> bool:
    """Tell '# a remark' from a row that starts with '#N/A'."""
    return (
        bool(_MARKER.match(line)) and re.split(r"[\s,;|]", line.strip())[0].lower() not in MISSING
    )


def find_shape(lines: Sequence[str], separators: str) -> Shape:
    """Choose the separator that turns the most digits into values."""
    stride = len(lines) // _SAMPLED + 1
    spans = (lines[k : k + stride] for k in range(0, len(lines), stride))
    sample = [line for span in spans if (line := next(filter(_has_content, span), ""))]
    if len(sample) < _SAMPLED // 4:
        sample = list(islice(filter(_has_content, lines), 10 * _SAMPLED))
    if sample and min(map(len, sample)) > _LONGEST_LINE:
        raise DataError("the lines are too long for a log; each row must be one sample")
    for fewest in (2, 1):
        shapes = [shape for mark in separators if (shape := _shape(sample, mark, fewest))]
        if shapes:
            return max(shapes, key=lambda shape: shape.digits)
    raise DataError(
        "found no rows of numbers in two or more columns, separated by commas, semicolons, "
        "tabs or spaces"
    )


def _has_content(line: str) -> bool:
    return bool(line.strip(SEPARATORS)) and not is_comment(line)


def _shape(sample: list[str], separator: str, fewest: int) -> Shape | None:
    rows = []
    for line in sample:
        cells = split(line, separator)
        numeric = tuple(k for k, cell in enumerate(cells) if is_value(cell))
        if len(cells) > 1 and len(numeric) >= fewest:
            rows.append((cells, numeric))
    if not rows:
        return None
    later = rows[len(rows) // 3 :]  # a preamble may hold numbers too
    votes = Counter((len(cells), numeric) for cells, numeric in later)
    width, numeric = max(votes, key=lambda form: (votes[form], len(form[1]), form[0]))
    example = next(cells for cells, found in later if (len(cells), found) == (width, numeric))
    values = [
        cells[k]
        for cells, found in rows
        if found[0] == numeric[0] and (len(cells) == width or found[: len(numeric)] == numeric)
        for k in found
    ]
    marks = "".join(decimal_marks(values))
    decimal = marks if len(marks) == 1 else "," if separator == ";" and _commas(values) else ""
    return Shape(separator, example, numeric, decimal, sum(map(str.isdigit, "".join(values))))


def _commas(values: list[str]) -> bool:
    return any("," in cell for cell in values) and not any("." in cell for cell in values)


def find_data(
    lines: Sequence[str], shape: Shape, wanted: Sequence[str], notes: list[str]
) -> tuple[Header, int, int]:
    """Return the header, and the range of lines from the first row of data to the last."""
    stop = next((k + 1 for k in reversed(range(len(lines))) if shape.is_data(lines[k])), 0)
    start = _next_data(lines, shape, 0, stop)
    header = _header(lines, shape, start, wanted)
    k = start
    while (k := k + 1) < min(start + _REACH, stop):
        if shape.is_data(lines[k]) or not lines[k].strip():
            continue
        # The numbers so far were settings if a better header follows, over a longer table.
        k = _next_data(lines, shape, k, stop)
        later = _header(lines, shape, k, wanted)
        if later.line < start or later.names == header.names:
            continue
        settings = [split(line, shape.separator) for line in lines[start : later.line]]
        full = sum(len(cells) >= shape.needed and any(cells) for cells in settings)
        plausible = stop - k > full and len(set(later.names)) > 1 and not header.matches
        plausible &= not (header.names and is_comment(lines[later.line]))
        if later.matches > header.matches or plausible:
            if full and not later.matches:
                notes.append(
                    f"row {later.line + 1} was read as the header, and the numbers above it, from "
                    f"row {start + 1}, were skipped."
                )
            header, start = later, k
    return header, start, _before_summary(lines, shape, header, start, stop, notes)


def _before_summary(
    lines: Sequence[str], shape: Shape, header: Header, start: int, stop: int, notes: list[str]
) -> int:
    """Leave out a few last rows of numbers that an empty row and a caption set apart."""
    for k in range(max(stop - _SUMMARY, (start + stop + 1) // 2), stop - 1):
        caption = lines[k + 1]
        if lines[k].strip(SEPARATORS) or not _has_content(caption) or shape.is_data(caption):
            continue
        cells = split(caption, shape.separator)
        if cells != header.names and not any(map(is_value, cells)):
            notes.append(
                f"the rows from row {k + 2} on were left out as a footer: {caption[:80]!r}."
            )
            return k
    return stop


def _next_data(lines: Sequence[str], shape: Shape, start: int, stop: int) -> int:
    return next((k for k in range(start, stop) if shape.is_data(lines[k])), stop)


def _header(lines: Sequence[str], shape: Shape, start: int, wanted: Sequence[str]) -> Header:
    """Choose among the lines above `start`: by the names asked for, then by their looks."""
    best = Header()
    best_rank: tuple[int, ...] = ()
    units: list[str] = []
    for k in reversed(range(max(start - _REACH, 0), start)):
        if shape.is_data(lines[k]) and len(split(lines[k], shape.separator)) >= shape.needed:
            break
        cells = _header_cells(lines[k], shape)
        labels = [cells[i] for i in shape.numeric if i < len(cells) and cells[i]]
        matches, of_units = count_matches(wanted, cells), is_unit_row(labels)
        if (
            len(cells) >= shape.needed
            and (2 * len(labels) > len(shape.numeric) or matches > 1)
            and any(map(is_text, labels))
            and (matches or units or not any(map(is_value, labels)))
        ):
            aligned = not any(cells[len(shape.example) :])
            rank = (matches, not of_units, bool(units), aligned, len(set(labels)))
            if rank > best_rank:
                best, best_rank = Header(k, cells, units, matches), rank
            if not of_units:
                units = []
        if of_units:
            units = cells
    return best


def _header_cells(line: str, shape: Shape) -> list[str]:
    """Split a line of names, which need not be separated as the data are."""
    own = split(line, shape.separator)
    if (marker := _MARKER.match(line)) and not (own[0] == "#" and len(own) == len(shape.example)):
        line = line[marker.end() :]
        own = split(line, shape.separator)
    if shape.separator != " " and len(own) >= shape.needed:
        return own
    ways = [split(line, mark) for mark in "\t;,"]
    ways.append([cell.strip('"') for cell in re.split(r"\s{2,}|\t", line.strip())])
    if shape.separator == " " or len(own) == 1:
        words = split(line, " ")
        with_units = re.findall(r"[^\s(\[]+(?:\s*[(\[][^)\]]*[)\]])?", line)
        ways += [with_units, words] if '"' not in line else [words]
    width = len(shape.example) if shape.separator == " " else shape.needed
    if found := next((cells for cells in ways if len(cells) == width), None):
        return found
    if shape.separator != " ":
        return own
    for k in range(width - 1):  # one name over a date and a clock time
        if re.fullmatch(f"(?:{DATE}) {CLOCK}", " ".join(shape.example[k : k + 2])):
            found = next((cells for cells in ways if len(cells) == width - 1), None)
            return [*found[:k], "", *found[k:]] if found else []
    return own if len(own) < shape.needed else []

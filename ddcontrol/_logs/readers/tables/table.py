"""The columns that every format is read into, and how a user's choice finds them."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain
from numbers import Integral

import numpy as np

from ...._base.arrays import Array
from ...._base.errors import DataError
from .limits import check_size

_BRACKETED = re.compile(r"\s*[(\[{][^()\[\]{}]*[)\]}]$")
_LISTED = 40


@dataclass(eq=False)
class Column:
    """One column as the file holds it: numbers, dates, or cells that are still text."""

    name: str
    values: Array
    unit: str = ""
    aliases: tuple[str, ...] = ()
    groups: tuple[str, ...] = ()  # names that choose it with its neighbours, such as a matrix's
    clock: Column | None = None  # the time that the layout gives to this column
    is_clock: bool = False  # whether the format says that it is a time
    pattern: str = ""  # of a clock that only its name shows: 'time *' for 'time_u' beside 'u'
    fallback_unit: str = ""  # of a clock that states none, from another clock of the file


@dataclass
class StatedUnit:
    """A unit of time that is stated apart from the columns, as in 'Ramp time unit: min'."""

    unit: str
    subject: set[str]  # the words that say which time; none for the log's own
    line: str
    alone: bool = True  # whether it has its line to itself


@dataclass
class Alternative:
    """Another way to lay out cells that have no header, which only an argument selects."""

    columns: int  # how many it has
    likely: bool  # whether the cells speak for it
    message: str


@dataclass
class Table:
    """A file's columns, with what a message needs to point at one cell."""

    columns: list[Column]
    rows: Array | None = None  # each sample's row in the file, from 1
    positions: int | None = None  # how many columns have a position; None is all
    decimal: str = ""  # the decimal mark, where the file shows it
    stated_decimal: bool = False  # whether the user gave it
    hint: str = ""  # why a name may be missing
    position_doubt: str = ""  # why positions may not be what the user counts
    name_doubt: str = ""  # why the names may belong to other columns
    labelled: bool = False  # whether its cells of text are the labels of 'name: value' pairs
    alternatives: list[Alternative] = field(default_factory=list)
    interleaved: bool = False  # whether each row is a reading of one signal
    state: Column | None = None  # the values, in a format that writes a row only on a change
    stamped: bool = False  # whether a serial monitor put a stamp before each row
    dated: bool = False  # whether the time that was read is of dates
    time_units: list[StatedUnit] = field(default_factory=list)
    stated_step: float = 0.0  # the seconds between samples, if the settings give them
    time_doubt: str = ""  # why a time without a unit may not be in seconds
    shared_tag: str = ""  # why the rows of a tag may be those of several sensors
    notes: list[str] = field(default_factory=list)  # warnings, given if the table is used
    empty_rows: list[int] = field(default_factory=list)  # rows of bare separators among the data
    index: list[dict[str, list[Column]]] = field(default_factory=list, init=False)
    indexed: int = field(default=-1, init=False)  # the number of columns when it was made

    def quiet(self) -> Table:
        """Return the table with notes that no one reads."""
        return replace(self, notes=[])

    def row(self, sample: int | np.integer) -> str:
        """Say where a sample is in the file."""
        if self.rows is None:
            return f"row {sample} (counting from 0)"
        return f"row {self.rows[sample]}"

    def title(self, column: Column) -> str:
        """Name a column in a message."""
        if column.name or column not in self.columns:
            return f"column '{column.name}'"
        return f"column {self.columns.index(column)}"

    def choose(self, keys: object) -> list[Column]:
        """Return the columns for one name or position, or for several."""
        return [column for key in as_list(keys) for column in self._one(key)]

    def fits(self, name: str) -> list[Column]:
        """Return every column of the closest match to `name`; there may be none."""
        if self.indexed != len(self.columns):
            self.reindex()
        exact, key = name.strip(), fold(name)
        keys = (exact, exact, key, key, key, key) if key else ()
        return next(
            (found[k] for found, k in zip(self.index, keys, strict=False) if k in found), []
        )

    def reindex(self) -> None:
        """Index the columns by each form of their names, the closest first."""
        self.index, self.indexed = [{} for _ in range(6)], len(self.columns)
        for c in self.columns:
            folded = [
                map(fold, forms) for forms in ([c.name], c.aliases, c.groups, [_bare(c.name)])
            ]
            for found, forms in zip(self.index, [[c.name], c.aliases, *folded], strict=True):
                for form in set(forms):
                    found.setdefault(form, []).append(c)

    def fitting(self, key: object) -> list[Column]:
        """Return what a name, with or without a unit, or a position may mean; never refuse."""
        if isinstance(key, str):
            return self.fits(key) or self.fits(without_unit(key))
        counted = self.columns[: self.positions]
        inside = isinstance(key, Integral) and -len(counted) <= int(key) < len(counted)
        return [counted[int(key)]] if inside else []  # type: ignore[call-overload]

    def named(self, name: str) -> list[Column]:
        """Return the column, or the group of columns, that `name` means; there may be none."""
        found, key = self.fits(name), fold(name)
        if len(found) > 1 and not all(key in map(fold, column.groups) for column in found):
            return [self._same(name, found)]
        return found

    def listing(self) -> str:
        """Say which columns there are."""
        names = [f"'{c.name}'" if c.name else str(i) for i, c in enumerate(self.columns)]
        if not any(column.name for column in self.columns):
            text = f"There is no header, so choose by position, 0 to {len(names) - 1}."
        else:
            more = f" and {len(names) - _LISTED} more" if len(names) > _LISTED else ""
            text = f"The columns are {', '.join(names[:_LISTED])}{more}."
        return f"{text} {self.hint}".strip()

    def _one(self, key: object) -> list[Column]:
        if isinstance(key, str):
            if found := self.named(key):
                return found
            raise DataError(f"there is no column '{key}'. {self.listing()}")
        if isinstance(key, bool) or not isinstance(key, Integral):
            raise DataError(f"a column is chosen by its name or its position; found {key!r}")
        counted = self.columns[: self.positions]
        if not counted:
            raise DataError(f"these columns have no order, so choose by name. {self.listing()}")
        if not -len(counted) <= int(key) < len(counted):
            raise DataError(
                f"there is no column {key}: positions run from 0 to {len(counted) - 1}. "
                + self.listing()
            )
        column = counted[int(key)]
        if column.name != str(key) and any(c.name == str(key) for c in self.fits(str(key))):
            raise DataError(
                f"{key} is ambiguous: it is the name of one column and the position of "
                f"{self.title(column)}. Give the name as a string, such as '{key}'."
            )
        return [column]

    def _same(self, name: str, found: Sequence[Column]) -> Column:
        """Accept a name that fits several columns only if they are copies of one another."""
        first = found[0]
        copies = (c.unit == first.unit and np.array_equal(c.values, first.values) for c in found)
        if all(c.is_clock or c.clock is c for c in found) or all(copies):
            return first
        places = ", ".join(f"'{c.name}' at position {self.columns.index(c)}" for c in found[:9])
        raise DataError(f"'{name}' is ambiguous: it fits {places}. Give a full name or a position.")


def table_of(records: Mapping[int, Mapping[str, str]]) -> Table:
    """Make a column of each name in the records, which are keyed by their rows in the file."""
    if len(records) < 2:
        raise DataError(f"too few samples: a log needs at least 2; found {len(records)}")
    fullest = max(records.values(), key=len)
    names = dict.fromkeys(chain(fullest, *records.values()))
    check_size(8 * len(names) * len(records), "with a column for each name, it takes")
    cells = {name: [record.get(name) for record in records.values()] for name in names}
    return Table([Column(n, np.array(cells[n], object)) for n in names], np.array(list(records)))


def as_list(keys: object) -> list[object]:
    """Return no choice, one choice or several as a list."""
    if isinstance(keys, Iterable) and not isinstance(keys, (str, bytes)):
        return list(keys)
    return [] if keys is None else [keys]


def fold(name: str) -> str:
    """Return a name without its case and its spare spaces."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def without_unit(name: str) -> str:
    """Return 'Time' for 'Time (ms)'."""
    return _BRACKETED.sub("", name)


def words_of(name: str) -> list[str]:
    """Return 'heater' and 'time' for 'Heater2_time (s)'."""
    return re.findall(r"[^\W\d_]+", fold(without_unit(name)))


def _bare(name: str) -> str:
    return without_unit(name.rstrip(": "))


def count_matches(wanted: Sequence[str], names: Iterable[str]) -> int:
    """Count the wanted names that are among `names`."""
    there = {fold(form) for name in names for form in (name, _bare(name))} if wanted else ()
    return sum(fold(name) in there for name in wanted)

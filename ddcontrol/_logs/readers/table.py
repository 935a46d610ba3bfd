"""The columns that every format is read into, and how a user's choice finds them."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from numbers import Integral

import numpy as np

from ..._base.arrays import Array
from ..._base.errors import DataError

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
    clock: Column | None = None  # the time that the file itself gives to this column


@dataclass
class Table:
    """A file's columns, with what a message needs to point at one cell."""

    columns: list[Column]
    rows: Array | None = None  # each sample's row in the file, from 1
    positions: int | None = None  # how many columns have a position; None is all
    decimal: str = ""  # the decimal mark, where the file shows it
    hint: str = ""  # why a name may be missing
    time_doubt: str = ""  # why a time without a unit may not be in seconds
    notes: list[str] = field(default_factory=list)  # warnings, given if the table is used
    empty_rows: list[int] = field(default_factory=list)  # rows of bare separators among the data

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

    def named(self, name: str) -> list[Column]:
        """Return the columns of the closest match to `name`; there may be none."""
        key = fold(name)
        for matches in (
            lambda column: column.name == name.strip(),
            lambda column: name.strip() in column.aliases,
            lambda column: fold(column.name) == key,
            lambda column: key in map(fold, column.aliases),
            lambda column: key in map(fold, column.groups),
            lambda column: fold(without_unit(column.name)) == key,
        ):
            found = [column for column in self.columns if key and matches(column)]
            if len(found) > 1 and not all(key in map(fold, column.groups) for column in found):
                return [self._same(name, found)]
            if found:
                return found
        return []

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
        if column.name != str(key) and any(other.name == str(key) for other in counted):
            raise DataError(
                f"{key} is ambiguous: it is the name of one column and the position of "
                f"{self.title(column)}. Give the name as a string, such as '{key}'."
            )
        return [column]

    def _same(self, name: str, found: Sequence[Column]) -> Column:
        """Accept a name that fits several columns only if they are copies of one another."""
        first = found[0]
        if all(c.unit == first.unit and np.array_equal(c.values, first.values) for c in found):
            return first
        places = ", ".join(f"'{c.name}' at position {self.columns.index(c)}" for c in found[:9])
        raise DataError(f"'{name}' is ambiguous: it fits {places}. Give a full name or a position.")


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


def count_matches(wanted: Iterable[str], names: Iterable[str]) -> int:
    """Count the wanted names that are among `names`."""
    there = {fold(form) for name in names for form in (name, without_unit(name))}
    return sum(fold(name) in there for name in wanted)

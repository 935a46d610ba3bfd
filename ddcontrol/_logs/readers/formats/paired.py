"""A time beside each channel: 'Time, u, Time, y', 'u_time, u, y_time, y' or 'u, t1, y, t2'."""

from __future__ import annotations

import re
from itertools import pairwise

from ..tables.table import Column, Table, fold, without_unit, words_of
from ..tables.units import is_plain_time_name, is_time_word


def add_clocks(table: Table) -> None:
    """Give each channel its time, where names of one kind cut the header into groups.

    Only a word for time that is repeated exactly states that the columns are clocks. Other names
    give them a `pattern`, and count for less.
    """
    columns = table.columns[: table.positions]
    if any(column.is_clock or column.pattern for column in columns):
        return
    families: dict[str, list[int]] = {}
    for k in range(len(columns)):
        if stem := _stem(columns, k):
            families.setdefault(stem, []).append(k)
    for stem in sorted(families, key=lambda stem: len(stem) == 1):
        if groups := _groups(columns, families[stem], stem):
            names = {clock.name for clock in groups}
            stated = len(stem) > 1 and len(names) == 1 and is_plain_time_name(min(names))
            if not stated and any(column.clock for column in columns):
                return
            for clock, channels in groups.items():
                clock.is_clock, clock.pattern = stated, _pattern(clock.name, stem)
                for column in (clock, *channels):
                    column.clock = clock
            return


def _stem(columns: list[Column], k: int) -> str:
    """Return what is left of a name of time without its number and its neighbours' names."""
    name = columns[k].name
    near = [column.name for column in columns[max(k - 1, 0) : k + 2] if column is not columns[k]]
    if any(other and _plain(name) == f"t{_plain(other)}" for other in near):
        return name[0]
    theirs = {word for other in near for word in words_of(other) if not is_time_word(word)}
    words = [word for word in words_of(name) if word not in theirs]
    if words in (["t"], ["x"]):  # 't' and 'T' are different quantities
        return name[0] if name[0].lower() == words[0] else words[0]
    return " ".join(words) if any(map(is_time_word, words)) else ""


def _groups(columns: list[Column], places: list[int], stem: str) -> dict[Column, list[Column]]:
    """Return the channels after each time, or else before it; a time may name only its own."""
    if len(places) < 2 or len({columns[k].values.dtype.kind in "fiu" for k in places}) > 1:
        return {}
    after = {columns[a]: columns[a + 1 : b] for a, b in pairwise([*places, len(columns)])}
    before = {columns[b]: columns[a + 1 : b] for a, b in pairwise([-1, *places])}
    for groups in (after, before):
        if all(_belong(clock, channels, stem) for clock, channels in groups.items()):
            return groups
    return {}


def _belong(clock: Column, channels: list[Column], stem: str) -> bool:
    own = {form for c in channels for w in words_of(c.name) for form in (w, f"t{w}")}
    times = {c.name for c in channels if len(_plain(c.name)) > 1 and is_plain_time_name(c.name)}
    if not channels or (times and not is_plain_time_name(clock.name)):
        return False
    return set(words_of(clock.name)) <= own | set(stem.lower().split())


def _pattern(name: str, stem: str) -> str:
    """Return the stem, with a mark for a channel's name, or for a number after a bare letter."""
    if " ".join(words_of(name)) != stem.lower():
        return f"{stem} *"
    # 't2' is seldom a second 't', but 't.1' is how pandas renames one.
    return f"{stem} #" if len(stem) == 1 and re.search(r"(?<![.\d])\d", _plain(name)) else stem


def _plain(name: str) -> str:
    return fold(without_unit(name))

"""Where the table is among lines of text: its first and last rows, and its header."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import takewhile

from ...tables.cells import is_text, is_value
from .header import REACH, Header, find_headers
from .settings import is_names_label, is_setting, is_units_label
from .shape import SEPARATORS, Shape, has_content, is_comment, split

_SUMMARY = 12  # lines in a footer that holds numbers


@dataclass
class Extent:
    """A header, and the range of lines from the first row of its data to the last."""

    header: Header
    start: int
    stop: int
    notes: list[str] = field(default_factory=list)


def find_extents(lines: Sequence[str], shape: Shape) -> tuple[Extent, list[Extent]]:
    """Return the likeliest extent, and one for each line that may be the header."""
    stop = next((k + 1 for k in reversed(range(len(lines))) if shape.is_data(lines[k])), 0)
    start = k = _next_data(lines, shape, 0, stop)
    above, notes = lines, []
    if (first := _after_labelled(lines, shape, start, stop)) > start:
        above, start, k = (
            ["" if shape.is_data(line) else line for line in lines[:first]],
            first,
            stop,
        )
    headers = find_headers(above, shape, start)
    header, named = _likeliest(headers), [Extent(found, start, stop) for found in headers]
    while (k := k + 1) < min(start + REACH, stop):
        if shape.is_data(lines[k]) or not lines[k].strip():
            continue
        # The numbers so far were settings if another header follows, over a longer table.
        k = _next_data(lines, shape, k, stop)
        headers = [found for found in find_headers(lines, shape, k) if found.line >= start]
        named += [Extent(found, k, stop) for found in headers]
        later = _likeliest(headers)
        if len(set(later.names)) < 2 or later.names == header.names:
            continue
        settings = [split(line, shape.separator) for line in lines[start : later.line]]
        full = sum(len(cells) >= shape.needed and any(cells) for cells in settings)
        if stop - k > full and not (header.names and is_comment(lines[later.line])):
            if full:
                notes.append(
                    f"row {later.line + 1} was read as the header, and the numbers above it, from "
                    f"row {start + 1}, were skipped."
                )
            header, start = later, k
    return Extent(header, start, stop, notes), named


def _likeliest(headers: list[Header]) -> Header:
    return next((header for header in headers if header.plausible), Header())


def _after_labelled(lines: Sequence[str], shape: Shape, start: int, stop: int) -> int:
    """Pass the settings that have their keys in a first column which the data leave empty."""
    if shape.example[0] or shape.numeric[0] != 1:
        return start
    keys = [split(line, shape.separator)[0] for line in lines[: min(start + REACH, stop)]]
    block = takewhile(
        lambda k: is_text(keys[k]) or not has_content(lines[k]), range(start, len(keys))
    )
    end = max(block, default=start - 1) + 1
    known = any(is_setting(key, surely=True) or is_units_label(key) for key in keys[start:end])
    return end if end < stop and (known or any(map(is_names_label, keys[:end]))) else start


def drop_summary(lines: Sequence[str], shape: Shape, extent: Extent) -> None:
    """Leave out a few last rows of numbers that an empty row and a caption set apart."""
    start, stop = extent.start, extent.stop
    for k in range(max(stop - _SUMMARY, (start + stop + 1) // 2), stop - 1):
        caption = lines[k + 1]
        if lines[k].strip(SEPARATORS) or not has_content(caption) or shape.is_data(caption):
            continue
        cells = split(caption, shape.separator)
        if cells != extent.header.names and not any(map(is_value, cells)):
            extent.stop = k
            extent.notes.append(
                f"the rows from row {k + 2} on were left out as a footer: {caption[:80]!r}."
            )
            return


def _next_data(lines: Sequence[str], shape: Shape, start: int, stop: int) -> int:
    return next((k for k in range(start, stop) if shape.is_data(lines[k])), stop)

"""Where the table is among lines of text: its first and last rows, and its header."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import takewhile

from .cells import is_text, is_value
from .header import REACH, Header, find_header
from .settings import is_names_label, is_setting, is_units_label
from .shape import SEPARATORS, Shape, has_content, is_comment, split

_SUMMARY = 12  # lines in a footer that holds numbers


def find_data(
    lines: Sequence[str], shape: Shape, wanted: Sequence[str], notes: list[str]
) -> tuple[Header, int, int]:
    """Return the header, and the range of lines from the first row of data to the last."""
    stop = next((k + 1 for k in reversed(range(len(lines))) if shape.is_data(lines[k])), 0)
    start = _next_data(lines, shape, 0, stop)
    if (first := _after_labelled(lines, shape, start, stop)) > start:
        above = [line if not shape.is_data(line) else "" for line in lines[:first]]
        header = find_header(above, shape, first, wanted)
        return header, first, _before_summary(lines, shape, header, first, stop, notes)
    header = find_header(lines, shape, start, wanted)
    k = start
    while (k := k + 1) < min(start + REACH, stop):
        if shape.is_data(lines[k]) or not lines[k].strip():
            continue
        # The numbers so far were settings if a better header follows, over a longer table.
        k = _next_data(lines, shape, k, stop)
        later = find_header(lines, shape, k, wanted)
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


def _before_summary(
    lines: Sequence[str], shape: Shape, header: Header, start: int, stop: int, notes: list[str]
) -> int:
    """Leave out a few last rows of numbers that an empty row and a caption set apart."""
    for k in range(max(stop - _SUMMARY, (start + stop + 1) // 2), stop - 1):
        caption = lines[k + 1]
        if lines[k].strip(SEPARATORS) or not has_content(caption) or shape.is_data(caption):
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

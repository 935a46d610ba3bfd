"""The settings that instruments write above their data, and what they say of time."""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import takewhile

import numpy as np

from ...tables.table import StatedUnit, fold, without_unit, words_of
from ...tables.units import is_stated, is_unit, seconds_in

PREAMBLE = 100  # lines above the data that may hold settings
_NAMES = re.compile(
    r"(?:trace|channel|ch|signal|column|variable|field|tag|item|kanal)?(?:names?|labels?|titles?)"
    r"|traces?|channels?|signals?|columns?|variables?|fields|header|tags?|kanal"
)
_UNITS = re.compile(r"(?:v|y|vertical|eng|engineering|physical)?units?|einheit(?:en)?")
_TIME_UNIT = (
    r"(?:time[ _-]?(?:stamp|axis)?|zeit|x[ _-]?axis|horizontal|[txh])[ _-]?"
    r"(?:units?|einheit)(?:[ _]label)?|units?[ _]of[ _]time"
)
_STEP = r"sampl(?:e|ing)[ _]?(?:time|interval|period)|h ?resolution|delta[ _]?[tx]|x ?inc\w*|dt"
_RATE = r"sampl(?:e|ing)[ _]?(?:rate|freq\w*)"
# Keys that no one would give a signal, and keys that one might
_SURELY = re.compile(
    f"{_TIME_UNIT}|datatype|model(?:name)?|serial(?:number|no)?|firmware\\w*|operator|coupling"
    r"|symbol(?:comment|based)|bitmask|block(?:size|number)|recordlength|headersize|probe\w*"
    r"|sampl(?:e|ing)(?:rate|freq\w*)|h(?:resolution|offset)"
)
_MAYBE = re.compile(
    r"mode|type|range|gain|offset|scale\w*|filter|input|trigger\w*|comments?|description|format"
    r"|device|sensor|status|colou?r|file\w*|author|user|symbolname|netid|port|bandwidth|enabled?"
    rf"|{_STEP}"
)
_GLUE = r"""[\s"':=,;|(\[]+"""
_WORD = r"((?:\d[\d.]*(?:e-?\d+)? ?)?[^\W\d]\w*|\d[\d.e-]*)"
_STATED = re.compile(rf"(?<![^\W_])(?:{_TIME_UNIT}){_GLUE}(?:(?:is|are|in)\s+)?{_WORD}")
_SENTENCE = re.compile(
    r"(?:^\W*|[.,;] )(?:all |the )?(?:time(?: ?stamp| column| value)?s?|zeit|t)"
    r"(?: is| are)?(?: given| measured)?(?: in |\s*[:=]\s*[(\[]?)([^\W\d]+)[)\]]?"
    r"\s*(?:$|[.,;\"]|since)"
)
_ALONE = re.compile(rf"\W*(?:t\W+)?(?:time(?: ?stamp| ?base)?|zeit|t){_GLUE}([^\W\d]+)\W*")
# Words before 'time unit' that still mean the log's own time, and words that mean another
_OF_THE_LOG = re.compile(
    r"the|all|default|log\w*|data|record\w*|trace|meta\w*|info|header|file|export|elapsed"
    r"|relative|measurement|acquisition|plot|chart|scope|sim|simulation"
)
_OF_A_CONTROLLER = re.compile(r"pid|t[idnv]|integral|derivative|ramp|soak|dwell|timer")
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?"
_INTERVAL = re.compile(rf"""\W*(?:({_STEP})|{_RATE})\s*(?:[(\[]([^)\]]*)[)\]])?[\s"':=,;|+]+(.*)""")
_REPEATED = re.compile(r"(\d+)[, ]\1(?!\d)")
_HERTZ = {"hz": 1.0, "khz": 1e3, "s/s": 1.0, "sa/s": 1.0, "ks/s": 1e3, "ksa/s": 1e3}
_LONGEST = 500  # characters of a line that may hold a setting


def _key(cell: str) -> str:
    return re.sub(r"[\W_]+", "", fold(without_unit(cell)))


def is_names_label(cell: str) -> bool:
    """Tell whether a cell announces that the rest of its row names the channels."""
    return bool(_NAMES.fullmatch(_key(cell)))


def is_units_label(cell: str) -> bool:
    """Tell whether a cell announces that the rest of its row holds units."""
    return bool(_UNITS.fullmatch(_key(cell)))


def is_setting(cell: str, *, surely: bool = False) -> bool:
    """Tell whether the first cell of a row is the key of a setting."""
    key = _key(cell)
    return bool(_SURELY.fullmatch(key) or (not surely and _MAYBE.fullmatch(key)))


def time_units(lines: Sequence[str]) -> list[StatedUnit]:
    """Return each unit of time that the lines state, known or not, with what it is the unit of."""
    found = []
    for text in (line[:_LONGEST].strip() for line in lines):
        line = fold(re.sub(r"(?<=\w)(?:\t| {2,})(?=\w)", "; ", text))
        stated, said = _STATED.search(line), _SENTENCE.search(line) or _ALONE.fullmatch(line)
        if stated and is_stated(stated[1]):
            *others, key = re.split(r"[,;|:=]|\. ", line[: stated.start()])
            unit, before = stated[1], " ".join(others)
        elif said and seconds_in(said[1]):
            unit, before, key = said[1], line[: said.start()], ""
        else:
            continue
        subject = {w for w in words_of(key) if not _OF_THE_LOG.fullmatch(w) and not is_unit(w)}
        subject |= set(filter(_OF_A_CONTROLLER.fullmatch, re.findall(r"[a-z]+", line)))
        found.append(StatedUnit(unit, subject, text[:80], alone=not words_of(before)))
    return found


def intervals(lines: Sequence[str], separator: str) -> list[float]:
    """Return the seconds between samples, if stated with a unit: one, or one for each channel."""
    rows = [steps for line in lines if (steps := _intervals(line, separator, lines))]
    # Two that differ by more than their rounding are of different things.
    if all(len(steps) == len(rows[0]) and np.allclose(steps, rows[0], 1e-4, 0) for steps in rows):
        return rows[0] if rows else []
    return []


def _intervals(line: str, separator: str, lines: Sequence[str]) -> list[float]:
    if not (match := _INTERVAL.match(fold(line[:_LONGEST].replace("\t", ";")))):
        return []
    rest = match[3] if separator == "," else re.sub(r"(?<=\d),(?=\d)", ".", match[3])
    if re.match(r"[1-9]\d{0,2}[, ]\d{3}(?!\d)", match[3]) and not _REPEATED.match(match[3]):
        return []  # '1,000' may be one, a thousand, or two cells
    if re.match(r"\d+,\d", rest) and not match.string[: match.start(3)].endswith(","):
        return []  # and so may '2,5', unless commas part the cells of this line
    cells = re.findall(rf"{_NUMBER}|[^\s\"',;|()\[\]]+", rest)
    values = [float(cell) for cell in takewhile(re.compile(_NUMBER).fullmatch, cells)]
    unit = match[2] or "".join(cells[len(values) :][:1])
    if not all(values):
        return []
    if match[1] and not unit:
        own = [s for s in time_units(lines) if s.subject <= set(words_of(match[1]))]
        units = {s.unit for s in [s for s in own if s.subject] or own}
        unit = min(units) if len(set(map(seconds_in, units))) == 1 else ""
    if match[1] and (scale := seconds_in(unit)):
        steps = [value * float(scale) for value in values]
    else:
        steps = [1 / (v * _HERTZ[unit]) for v in values if unit in _HERTZ and not match[1]]
    return steps[:1] if len(set(steps)) == 1 else steps

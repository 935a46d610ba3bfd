"""The settings that instruments write above their data, and what they say of time."""

from __future__ import annotations

import re
from collections.abc import Sequence

from .table import fold, without_unit
from .units import seconds_in

_NAMES = re.compile(
    r"(?:trace|channel|ch|signal|column|variable|field|tag|item|kanal)?(?:names?|labels?|titles?)"
    r"|traces?|channels?|signals?|columns?|variables?|fields|header|tags?|kanal"
)
_UNITS = re.compile(r"(?:v|y|vertical|eng|engineering|physical)?units?|einheit(?:en)?")
_TIME_UNIT = (
    r"(?:time[ _-]?(?:stamp|base|axis)?|zeit|x[ _-]?axis|horizontal|[txh])[ _-]?"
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
_WORD = r"([^\W\d]\w*)"
_STATED = re.compile(rf"(?<![^\W_])(?:{_TIME_UNIT}){_GLUE}(?:(?:is|are|in)\s+)?{_WORD}")
_SENTENCE = re.compile(
    r"(?:^\W*|[.,;] )(?:all |the )?(?:time(?: ?stamp| column| value)?s?|zeit|t)"
    r"(?: is| are)?(?: given| measured)?(?: in |\s*[:=]\s*[(\[]?)([^\W\d]+)[)\]]?"
    r"\s*(?:$|[.,;\"]|since)"
)
_VALUE = r"""[\s"':=,;|]+(\d+(?:[.]\d*)?(?:e[+-]?\d+)?)(?![.\d]|,\d)[\s"',;|]*([^\s"',;|]*)"""
_INTERVAL = re.compile(rf"\W*(?:({_STEP})|{_RATE})\s*(?:[(\[]([^)\]]*)[)\]])?{_VALUE}")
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


def time_unit(lines: Sequence[str]) -> str:
    """Return the unit of time that the lines state, if they state exactly one."""
    heads = [fold(line[:_LONGEST]) for line in lines]
    found = [match[1] for line in heads for r in (_STATED, _SENTENCE) if (match := r.search(line))]
    known = {seconds_in(unit): unit for unit in found if seconds_in(unit)}
    return next(iter(known.values())) if len(known) == 1 else ""


def interval(lines: Sequence[str]) -> tuple[float, str] | None:
    """Return the seconds between samples that the lines state with a unit, and that unit."""
    steps = []
    for line in lines:
        if not (match := _INTERVAL.match(fold(line[:_LONGEST]))) or not float(match[3]):
            continue
        value, unit = float(match[3]), match[2] or match[4]
        if match[1]:
            unit = unit if seconds_in(unit) else time_unit(lines)
            steps += [(value * float(scale), unit)] if (scale := seconds_in(unit)) else []
        elif unit in _HERTZ:
            steps.append((1 / (value * _HERTZ[unit]), ""))
    # Two that differ by more than their rounding are of different things.
    agree = all(abs(step / steps[0][0] - 1) < 1e-4 for step, _ in steps)
    return steps[0] if steps and agree else None

"""Units and names of time: which row holds units, and how large each unit is."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from fractions import Fraction

from .table import fold, without_unit

_SECONDS = {
    word: Fraction(seconds)
    for seconds, words in {
        "1e-12": "ps picosecond",
        "1e-9": "ns nsec nanos nanosec nanosecond",
        "1e-6": "us μs usec μsec micros microsec microsecond",
        "1e-3": "ms msec msek millis millisec millisecond millisekunden",
        "1": "s sec sek seg second sekunde sekunden seconde segundo",
        "60": "min minute minuten minuto",
        "3600": "h hr hour std stunden heure hora",
        "86400": "d day",
    }.items()
    for stem in words.split()
    for word in ([stem, stem + "s"] if len(stem) > 2 or stem == "hr" else [stem])
}
_OTHER = re.compile(
    r"[(\[].*[)\]]|[kmμu]?(?:v|a|w|n|nm|m|g|hz|pa|bar|rad|ohm)(?:/\w+\^?2?)?|%|-|.?[ck]|°f?"
    r"|volts?|amp(?:ere)?s?|deg\w*(?:/s)?|rpm|counts?|ticks?|sequence"
)
_NO_UNIT = re.compile(r"|-|utc|gmt|unix|epoch|posix|local|rel\w*|abs\w*|elapsed|(?:ch)?\d")
_TIME_NAME = re.compile(r"(?:t|tout)(?![a-z])|.*(?:time|zeit|temps|tiempo|tempo|stamp|date)")
_TIME_WORD = re.compile(
    r"t|tout|millis|micros|\w*(?:time|zeit|stamp)(?:[mun]?s)?|temps|tiempo|tempo"
)
_PREFIXES = {"p": -12, "n": -9, "µ": -6, "μ": -6, "u": -6, "m": -3, "": 0, "k": 3, "M": 6, "G": 9}
_PREFIXED = re.compile(
    rf"([{''.join(_PREFIXES)}]?)"
    r"((?:[VAWJNFHTKLlmg\u03a9\u2126]|VAr?|var|[WA]h|Nm|Pa|bar|Hz|ohm|rad)(?:/\w+)?)"
)


def is_unit_row(cells: Sequence[str]) -> bool:
    """Tell a row of units from a row of names."""
    words = [fold(cell) for cell in cells if cell]
    if any(re.fullmatch(r"[\d.,]+", word) and word != "1" for word in words):
        return False
    if words and _TIME_NAME.match(words[0]):
        return False
    known = sum(bool(_OTHER.fullmatch(word)) for word in words)
    return any(word.strip("()[]") in _SECONDS for word in words) or 2 * known > len(words)


def is_time_name(name: str) -> bool:
    """Tell whether a name suggests time."""
    return bool(_TIME_NAME.match(fold(name))) or fold(name) in _SECONDS


def is_time_word(word: str) -> bool:
    """Tell whether a folded word is 't', or a word for time such as 'timestamp' or 'millis'."""
    return bool(_TIME_WORD.fullmatch(word))


def is_plain_time_name(name: str) -> bool:
    """Tell whether a name is that of time and nothing else, as 'Time (ms)' and 'time_s' are."""
    words = re.findall(r"[^\W_]+", fold(without_unit(name)))
    timed = bool(words) and is_time_word(words[0]) and not re.match("T(?i:out)", name)
    return timed and all(word in _SECONDS for word in words[1:])


def is_temperature(name: str) -> bool:
    """Tell whether a name is a capital T with no unit of time, which is likelier a temperature."""
    return bool(re.match(r"T(?i:out)?(?![A-Za-z])", name)) and not seconds_in(unit_in_name(name))


def is_unit(word: str) -> bool:
    """Tell whether a word is a usual unit."""
    return fold(word) in _SECONDS or bool(_OTHER.fullmatch(fold(word)))


def unit_in_name(name: str) -> str:
    """Return the unit of 'Time (ms)', 't/ms', 'time_ms', 'TimeMS' or 'millis', if there is one."""
    for bracketed in reversed(re.findall(r"[(\[{]([^()\[\]{}]*)[)\]}]", name)):
        if is_stated(bracketed):
            return bracketed
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][A-Za-z])", " ", name)
    spaced = re.sub(r"^(?:time|t)(?=[mun]s$)", "t ", fold(spaced))
    words = re.findall(r"(?:\d[\d.]*\s?)?[^\W\d_]+", spaced)
    for word in reversed(words):
        unit = word.lstrip("0123456789. ")
        if unit in _SECONDS and (len(unit) > 1 or (word == words[-1] and unit != "d")):
            return word
    return ""


def is_stated(unit: str) -> bool:
    """Tell a unit, known or not, from a blank or a remark such as 'UTC'."""
    return not _NO_UNIT.fullmatch(fold(unit).strip("()[] "))


def seconds_in(unit: str) -> Fraction | None:
    """Return the length of a unit such as 'ms' or '[min]', or None if it is not known."""
    return _SECONDS.get(re.sub(r"^(?:in|unix) | (?:since|from) .*", "", fold(unit).strip("()[]. ")))


def common_unit(units: Collection[str]) -> tuple[str, dict[str, float]] | None:
    """Return 'W' for 'mW' and 'kW', and the size of each in it; None if they share no unit."""
    if all(unit.islower() and seconds_in(unit) for unit in units):
        return "s", {unit: float(seconds_in(unit) or 1) for unit in units}
    parts = [match for unit in units if (match := _PREFIXED.fullmatch(unit))]
    if len(parts) < len(units) or len({match[2] for match in parts}) > 1:
        return None
    return parts[0][2], {match[0]: 10.0 ** _PREFIXES[match[1]] for match in parts}

"""The pieces of C that every header shares: names, constants, tables and the include guard."""

from __future__ import annotations

import json
import re
import textwrap
import unicodedata
import zlib
from collections.abc import Sequence

import numpy as np
from numpy.typing import DTypeLike

from .._base.arrays import Array
from .._pipeline.claim import Claim
from .c_coordinates import DeltaForm, conditioned

_TYPES: dict[str, type[np.floating]] = {"float": np.float32, "double": np.float64}
_SPELLED = str.maketrans(
    {"∫": "integral of ", "ᵀ": "'", "²": "^2", "≤": "<=", "₀": "0", "−": "-", "±": "+-"}
    | {"Δ": "Delta", "γ": "gamma", "ω": "omega", "é": "e"}
)


def c_type(dtype: DTypeLike) -> str:
    """Return "float" or "double". The string "float" is C's, where NumPy would read a double."""
    if isinstance(dtype, str) and dtype in _TYPES:
        return dtype
    for real, scalar in _TYPES.items():
        if dtype in (scalar, np.dtype(scalar), scalar.__name__):
            return real
    raise ValueError(f"dtype must be 'float' or 'double'; found {dtype!r}")


def identifier(text: str) -> str:
    """Return a prefix not reserved in C or C++. It always gets a suffix, so is never a keyword."""
    plain = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    words = re.findall("[A-Za-z0-9]+", plain)
    if not words or words[0][0].isdigit():
        words.insert(0, "controller")
    return "_".join(words)


def signals(array: str, labels: Sequence[str], count: int) -> str:
    """List signals for a comment."""
    # python-control merges repeated labels, and then their positions are lost.
    labels = labels if len(labels) == count else [f"{array}[{i}]" for i in range(count)]
    return "\n".join(f" *     {array}[{i}]  {_quoted(label)}" for i, label in enumerate(labels))


def claim_fields(claim: Claim) -> dict[str, object]:
    """Return what a header says of its claim: a comment, a flag, and the unit of time."""
    text = comment(claim.rows())
    return {"claim": text, "certified": int(claim.certified), "unit": claim.time_unit}


def comment(rows: Sequence[tuple[str, str]]) -> str:
    """Return the lines of a comment that has each text under its label."""
    lines, wrapper = [], textwrap.TextWrapper(100, " *     ", " *       ", break_on_hyphens=False)
    for label, text in rows:
        lines.append(f" * {label.capitalize()}")
        for line in text.translate(_SPELLED).split("\n"):
            lines += wrapper.wrap(_quoted(line)[1:-1])
    return "\n".join(lines)


def _quoted(text: str) -> str:
    """Quote text for a comment, in ASCII, with no way to end the comment or to form a trigraph."""
    return json.dumps(text).replace("*", r"\u002a").replace("?", r"\u003f")


def literal(value: float, real: str) -> str:
    """Return the shortest C constant that reads back as `value` rounded to the type `real`."""
    limits = np.finfo(_TYPES[real])
    if not abs(value) <= float(limits.max):
        advice = "Rescale its signals" + (", or use dtype='double'." if real == "float" else ".")
        raise ValueError(
            f"the controller needs the value {value:.3g}, which overflows {real}. {advice}"
        )
    suffix = "f" if real == "float" else ""
    if abs(value) < float(limits.tiny):  # compilers warn of constants that underflow
        return "0.0" + suffix
    return np.format_float_scientific(_TYPES[real](value), trim="0").removesuffix("e+00") + suffix


def table(matrix: Array, real: str) -> str:
    """Return the initializer of a two-dimensional array."""
    rows = ("{" + ", ".join(literal(value, real) for value in row) + "}," for row in matrix)
    wrap = textwrap.TextWrapper(100, " " * 8, " " * 9, break_on_hyphens=False)
    return "\n".join(["{", *map(wrap.fill, rows), "    }"])


def vector(values: Array, real: str) -> str:
    """Return the initializer of a one-dimensional array. Infinity becomes the largest number."""
    largest = float(np.finfo(_TYPES[real]).max)
    values = np.nan_to_num(values, nan=np.nan, posinf=largest, neginf=-largest)
    text = "{" + ", ".join(literal(value, real) for value in values) + "}"
    return textwrap.fill(text, 60, subsequent_indent=" " * 8, break_on_hyphens=False)


def fitted(system: DeltaForm, real: str) -> DeltaForm:
    """Return `system` in coordinates that suit the type `real`."""
    with np.errstate(all="ignore"):  # a result out of range is refused by `literal`
        return conditioned(system, float(np.finfo(_TYPES[real]).eps))


def guard(name: str, content: str) -> str:
    """Return an include guard.

    With a checksum in it, two different controllers of one name clash at compile time. Otherwise
    the first would silently stand in for the second.
    """
    return f"DDCONTROL_{name}_{zlib.crc32(content.encode()):08X}_H"

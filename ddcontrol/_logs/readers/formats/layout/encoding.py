"""A file's bytes as text, in each encoding that it may have."""

from __future__ import annotations

import codecs
import re
from collections.abc import Callable

from ....._base.errors import DataError
from ...tables.readings import Offer, Reading

_BOMS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = (1252, 1250, 1251, 1253, 1254, 1255, 1256, 1257, 932, 936, 949, 950, 874, 850)
_HEAD = 1 << 16  # bytes that hold the header


def decoded(data: bytes, read: Callable[[str], Offer]) -> Offer:
    """Offer what `read` makes of the text. Nothing in a file tells one code page from another."""
    encoding = next((name for mark, name in _BOMS if data.startswith(mark)), "utf-8-sig")
    even, odd = data[0:200:2], data[1:200:2]
    if encoding == "utf-8-sig" and abs(odd.count(0) - even.count(0)) > len(even) / 2:
        encoding = "utf-16-le" if odd.count(0) > even.count(0) else "utf-16-be"

    def in_page(page: str) -> Reading:
        head = data[:_HEAD].decode(page, "replace")
        return Reading(
            lambda: read(_clean(data.decode(page, "replace"))), text=head, usual=page == "cp1252"
        )

    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        if encoding == "utf-8-sig" and not data.startswith(codecs.BOM_UTF8):
            return [in_page(f"cp{page}") for page in _CODE_PAGES]
        text = data.decode(encoding, "replace")
    return read(_clean(text))


def _clean(text: str) -> str:
    text = text.strip("\0\x1a")
    if "\0" in text:
        row = text.count("\n", 0, text.index("\0")) + 1
        raise DataError(
            f"it holds binary data (in row {row}), and is not an xlsx, Parquet, NumPy or MATLAB "
            "file. Export the log as CSV."
        )
    if not text or text.isspace():
        raise DataError("the file is empty")
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def lines_of(text: str) -> list[str]:
    """Return the lines, each with its quotes closed."""
    lines = text.split("\n")
    if '"' in text:
        _close_quotes(lines)
    return lines


def _close_quotes(lines: list[str]) -> None:
    """Join a quoted cell that spans a few lines, and disarm a quote that never closes."""
    for k, line in enumerate(lines):
        if line.count('"') % 2 == 0:
            continue
        ends = (i for i in range(k + 1, min(k + 5, len(lines))) if lines[i].count('"') % 2)
        end = next(ends, None)
        opens = re.search(r'(?:^|[,;\t])"[^"]*$', line)
        if end and opens and re.match(r'[^"]*[^",;\t]"(?:[,;\t]|$)', lines[end]):
            lines[k : end + 1] = [" ".join(lines[k : end + 1])] + [""] * (end - k)
        else:
            lines[k] = line.replace('"', "″")

"""Text and HTML forms of an object, from one list of labelled rows."""

from __future__ import annotations

import html
import sys
import textwrap
import threading
from collections.abc import Iterable, Sequence
from functools import cache
from typing import Any

import numpy as np


class Summarized:
    """Gives `repr` and a notebook's table to a class that defines `_summary`."""

    def _title(self) -> str:
        return type(self).__name__

    def _summary(self) -> list[tuple[str, str]]:
        raise NotImplementedError

    def __repr__(self) -> str:
        return as_text(self._title(), self._summary())

    def _repr_html_(self) -> str:
        return as_html(self._title(), self._summary())


def as_text(title: str, rows: Sequence[tuple[str, str]]) -> str:
    """Lay out rows under a title, in 100 columns."""
    width = max(len(label) for label, _ in rows) + 2
    lines = [title]
    for label, text in rows:
        for i, line in enumerate(text.split("\n")):
            lines += textwrap.wrap(
                line,
                100,
                initial_indent="  " + ("" if i else label).ljust(width),
                subsequent_indent=" " * (width + 2),
                break_on_hyphens=False,
            )
    return "\n".join(lines)


def as_html(title: str, rows: Sequence[tuple[str, str]]) -> str:
    """Lay out rows as a table. Everything in them stays text, for MathJax too."""
    style = 'style="text-align:left;vertical-align:top;white-space:pre-line"'
    body = "".join(
        f"<tr><th {style}>{html.escape(label)}</th><td {style}>{html.escape(text)}</td></tr>"
        for label, text in rows
    )
    return (
        '<table class="ddcontrol tex2jax_ignore mathjax_ignore">'
        f'<caption style="text-align:left;caption-side:top"><b>{html.escape(title)}</b></caption>'
        f"{body}</table>"
    )


def list_poles(poles: Iterable[complex], most: int = 12) -> str:
    """Write poles from the right-most on, a conjugate pair once."""
    values = np.array(list(poles), dtype=complex)
    values = np.where(abs(values.imag) > 1e-6 * abs(values), values, values.real)
    ordered = sorted((s for s in values if s.imag >= 0), key=lambda s: -s.real)
    words = [f"{s.real:.4g} ± {s.imag:.4g}i" if s.imag else f"{s.real:.4g}" for s in ordered]
    return ", ".join(words[:most]) + (f" and {len(words) - most} more" if words[most:] else "")


def list_values(names: Iterable[str], values: Iterable[float]) -> str:
    """Write each signal's name with its value."""
    return ", ".join(f"{name} = {value:.6g}" for name, value in zip(names, values, strict=True))


def labels(names: Iterable[str]) -> list[str]:
    """Return signal names as python-control takes them: without dots, and still distinct."""
    result: list[str] = []
    for name in names:
        label = name.replace(".", "_")
        while label in result:
            label += "_"
        result.append(label)
    return result


def progress(title: str, unit: str, total: int | None, show: bool) -> Any:
    """Return a text progress bar, for terminals and notebooks, that only shows on long work."""
    pace = {"delay": 1 if total else 2, "mininterval": 0.1 if is_watched() else 10}
    show = show and not getattr(_bar(), "_instances", ())  # one bar within another garbles both
    return _bar()(desc=title, unit=f" {unit}", total=total, leave=False, disable=not show, **pace)


@cache
def _bar() -> Any:
    """Return tqdm without its lasting thread, or its lock, which fixes how processes start."""
    from tqdm import tqdm

    return type("Bar", (tqdm,), {"monitor_interval": 0, "_lock": threading.RLock()})


def is_watched() -> bool:
    """Say whether messages go to a terminal or a notebook, rather than to a file."""
    return "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())

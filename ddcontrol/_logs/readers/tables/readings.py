"""The ways in which a file can be read, offered without knowing what the user will ask for."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

from .table import Table


@dataclass
class Reading:
    """One way to read a file: in a code page, under a header, from a sheet.

    The reading that shows most of the names asked for is taken. If none shows any, the usual
    readings are tried in order, and the first that has the columns is taken.
    """

    open: Callable[[], Offer]
    names: Sequence[str] = ()  # that it shows before it is opened
    text: str = ""  # in which its names are found, if they cannot be listed yet
    usual: bool = True
    spare: bool = False  # whether the refusal of another reading says more than its own
    sheet: str = ""


Offer = Table | list[Reading]


def each(offer: Offer, finish: Callable[[Table], None]) -> Offer:
    """Return the offer with `finish` applied to whichever of its tables is opened."""
    if isinstance(offer, Table):
        finish(offer)
        return offer

    def opened(reading: Reading) -> Offer:
        return each(reading.open(), finish)

    return [replace(reading, open=partial(opened, reading)) for reading in offer]

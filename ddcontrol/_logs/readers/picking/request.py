"""What the user asked for."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Integral

from ...._base.arrays import number
from ...._base.errors import DataError
from ..tables.table import as_list, without_unit
from .window import Window


@dataclass
class Request:
    """The arguments of `DataSet.read`, checked. Each choice of columns becomes a list."""

    inputs: object
    outputs: object
    time: object = None
    dt: float | None = None
    excitation: object = None
    hold: str = "linear"
    decimal: str | None = None
    signals: str | None = None
    between: object = None

    def __post_init__(self) -> None:
        self.inputs, self.outputs = as_list(self.inputs), as_list(self.outputs)
        self.excitation, self.time = as_list(self.excitation), as_list(self.time)
        if not self.inputs or not self.outputs:
            raise DataError("inputs and outputs must each name at least one column")
        if self.decimal not in (None, ".", ","):
            raise DataError(f"decimal must be '.' or ','; found {self.decimal!r}")
        if self.signals not in (None, "columns", "rows"):
            raise DataError(f"signals must be 'columns' or 'rows'; found {self.signals!r}")
        self.window = Window.of(self.between)
        if self.dt is not None:
            if self.time:
                raise DataError("pass time or dt, not both")
            try:
                self.dt = number("dt", self.dt, positive=True)
            except ValueError as error:
                raise DataError(str(error)) from None

    @property
    def keys(self) -> list[object]:
        """The names and positions of the signals."""
        return as_list(self.inputs) + as_list(self.outputs) + as_list(self.excitation)

    @property
    def times(self) -> list[object]:
        """The names and positions of the time: none, one, or one for each signal."""
        return as_list(self.time)

    @property
    def names(self) -> list[str]:
        """The names asked for, which choose among a file's headers and code pages."""
        times = [without_unit(key) for key in self.times if isinstance(key, str)]
        return [key for key in self.keys if isinstance(key, str)] + times

    @property
    def positions(self) -> list[int]:
        """The positions asked for."""
        return [int(key) for key in self.keys + self.times if isinstance(key, Integral)]

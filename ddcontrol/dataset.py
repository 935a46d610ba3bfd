"""A sampled input-output log, checked once and then read-only."""

from __future__ import annotations

import os
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ._arrays import Array
from ._display import Summarized
from ._samples import BLOCK, as_names, as_signals, as_time, blocks, require_finite
from .errors import DataError

if TYPE_CHECKING:
    import control as ct

    Column = str | int
    Columns = Column | Sequence[Column]


class DataSet(Summarized):
    """One experiment: the inputs and outputs of a plant, sampled at the same instants.

    Parameters
    ----------
    time : (N,) array_like
        Increasing instants, evenly spaced or not. Rates are in radians per unit of this time.
    inputs : (m, N) or (N,) array_like
        What the plant received. In closed loop that is the controller's output too.
    outputs : (p, N) or (N,) array_like
        What the sensors measured. Outputs are taken to move linearly between samples.
    excitation : (k, N) or (N,) array_like, optional
        The outside signals of a closed-loop experiment: references, or a signal added to the
        input. They must not depend on the noise.
    hold : {"linear", "zoh"}
        How the inputs move between samples: in a straight line, or held until the next one.
    input_names, output_names : str or sequence of str, optional
        Names for the controller's signals, the report and the plots.
    transpose : bool
        True if the arrays are (time, signal), as the columns of a table are.

    Attributes
    ----------
    time : (N,) ndarray
    inputs : (m, N) ndarray
    outputs : (p, N) ndarray
    excitation : (k, N) ndarray or None

    Raises
    ------
    DataError
        For NaN or inf, time that does not increase, or shapes that do not match.

    Notes
    -----
    The caller's arrays are never changed. Arrays of more than a million values and memory maps
    are not copied either, so leave them as they are while the `DataSet` is in use.

    Examples
    --------
    >>> import numpy as np, ddcontrol as dd
    >>> t = np.linspace(0, 1, 101)
    >>> data = dd.DataSet(t, np.sin(9 * t), np.cos(9 * t), output_names="speed")
    >>> data.inputs.shape, data.output_names
    ((1, 101), ('speed',))
    """

    def __init__(
        self,
        time: ArrayLike,
        inputs: ArrayLike,
        outputs: ArrayLike,
        *,
        excitation: ArrayLike | None = None,
        hold: str = "linear",
        input_names: str | Sequence[str] | None = None,
        output_names: str | Sequence[str] | None = None,
        transpose: bool = False,
    ) -> None:
        if hold not in ("linear", "zoh"):
            raise DataError(f"hold must be 'linear' or 'zoh'; found {hold!r}")
        self.hold = hold
        self.time = as_time(time)
        self.inputs = as_signals("inputs", inputs, len(self.time), transpose)
        self.outputs = as_signals("outputs", outputs, len(self.time), transpose)
        self.input_names = as_names("input_names", input_names, "u", self.ninputs)
        self.output_names = as_names("output_names", output_names, "y", self.noutputs)
        require_finite("input", self.inputs, self.input_names, self.time)
        require_finite("output", self.outputs, self.output_names, self.time)
        self.excitation: Array | None = None
        if excitation is not None:
            self.excitation = as_signals("excitation", excitation, len(self.time), transpose)
            names = as_names("excitation", None, "r", len(self.excitation))
            require_finite("excitation", self.excitation, names, self.time)

    @property
    def ninputs(self) -> int:
        """The number of inputs, m."""
        return len(self.inputs)

    @property
    def noutputs(self) -> int:
        """The number of outputs, p."""
        return len(self.outputs)

    @property
    def duration(self) -> float:
        """The length of the experiment, T."""
        return float(self.time[-1]) - float(self.time[0])

    @cached_property
    def step(self) -> float | None:
        """The time between samples, or None if it varies by more than the stamps' rounding."""
        step = self.duration / (len(self.time) - 1)
        first = float(self.time[0])
        largest = max(abs(self.time[0]), abs(self.time[-1]))
        rounding = min(max(2 * float(np.spacing(largest)), 1e-9 * step), 0.1 * step)
        ramp = np.arange(min(BLOCK, len(self.time))) * step
        for block in blocks(len(self.time)):
            drift = np.subtract(self.time[block], first, dtype=float)
            drift -= ramp[: len(drift)]
            start = block.start * step
            if drift.max() - start > rounding or start - drift.min() > rounding:
                return None
        return step

    @classmethod
    def from_response(cls, response: ct.TimeResponseData, *, hold: str = "linear") -> DataSet:
        """Make a log from a python-control simulation.

        Parameters
        ----------
        response : control.TimeResponseData
            One trace with its inputs, as `forced_response` or `input_output_response` gives.
        hold : {"linear", "zoh"}
            Python-control interpolates the inputs of a continuous-time system linearly.

        Examples
        --------
        >>> import control as ct, numpy as np, ddcontrol as dd
        >>> t = np.linspace(0, 5, 501)
        >>> response = ct.forced_response(ct.tf(1, [1, 1]), t, np.sin(3 * t))
        >>> dd.DataSet.from_response(response).outputs.shape
        (1, 501)
        """
        if not all(hasattr(response, name) for name in ("t", "u", "y")):
            raise DataError(f"expected a TimeResponseData; found {type(response).__name__}")
        u, y = response.u, response.y
        if u is None:
            raise DataError("the response has no inputs; simulate with forced_response")
        if y.ndim == 3:
            if y.shape[1] != 1:
                raise DataError(
                    f"the response holds {y.shape[1]} traces; make one DataSet from each, "
                    "and pass the list to fit()"
                )
            u, y = u[:, 0], y[:, 0]
        return cls(
            response.t,
            u,
            y,
            hold=hold,
            input_names=response.input_labels,
            output_names=response.output_labels,
        )

    @classmethod
    def from_dataframe(
        cls,
        frame: Any,
        *,
        inputs: Columns,
        outputs: Columns,
        time: Column | None = None,
        dt: float | None = None,
        excitation: Columns | None = None,
        hold: str = "linear",
    ) -> DataSet:
        """Make a log from the columns of a pandas DataFrame.

        Parameters
        ----------
        frame : pandas.DataFrame
            One row per sample. Without `time` and `dt`, its index is the time.
        inputs, outputs, time, dt, excitation, hold
            As for `read`.

        Examples
        --------
        >>> import pandas as pd, ddcontrol as dd
        >>> frame = pd.DataFrame({"t (ms)": [0, 5, 10], "u": [1, 0, 1], "y": [0, 0.4, 0.3]})
        >>> dd.DataSet.from_dataframe(frame, time="t (ms)", inputs="u", outputs="y").duration
        0.01
        """
        from .readers import read_frame

        return read_frame(
            frame,
            inputs=inputs,
            outputs=outputs,
            time=time,
            dt=dt,
            excitation=excitation,
            hold=hold,
        )

    @classmethod
    def read(
        cls,
        path: str | os.PathLike[str],
        *,
        inputs: Columns,
        outputs: Columns,
        time: Column | None = None,
        dt: float | None = None,
        excitation: Columns | None = None,
        hold: str = "linear",
    ) -> DataSet:
        """Read a log from a text, xlsx, Parquet, LabVIEW, .npz or MATLAB file.

        Parameters
        ----------
        path : str or path
        inputs, outputs : column or sequence of columns
            Each by name, whatever its case, or by position from 0.
        time : column, optional
            Converted to seconds if the file states a unit, or holds dates or clock times.
        dt : float, optional
            The time between samples, for a file without time.
        excitation : column or sequence of columns, optional
        hold : {"linear", "zoh"}

        Raises
        ------
        DataError
            If the file is unreadable, ambiguous or too large, or lacks a column.

        Examples
        --------
        >>> import pathlib, tempfile, ddcontrol as dd
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "rig.csv")
        ...     _ = path.write_text("t;u;y\\n0;1;0\\n0,1;0;0,4\\n0,2;1;0,3\\n")
        ...     dd.DataSet.read(path, time="t", inputs="u", outputs="y").outputs
        array([[0. , 0.4, 0.3]])
        """
        from .readers import read_file

        return read_file(
            path, inputs=inputs, outputs=outputs, time=time, dt=dt, excitation=excitation, hold=hold
        )

    def between(self, start: float | None, stop: float | None = None) -> DataSet:
        """Return the part of the log with `start` ≤ time ≤ `stop`; None is that end of the log.

        Examples
        --------
        >>> import ddcontrol as dd
        >>> dd.DataSet([0, 1, 2, 3], [1, 0, 1, 0], [0, 1, 0, 1]).between(1).time
        array([1., 2., 3.])
        """
        first = 0 if start is None else int(np.searchsorted(self.time, start, "left"))
        last = len(self.time) if stop is None else int(np.searchsorted(self.time, stop, "right"))
        if last - first < 2:
            raise DataError(
                f"fewer than 2 samples lie between {start} and {stop}; the log runs from "
                f"{self.time[0]:.12g} to {self.time[-1]:.12g}"
            )
        return self._part(slice(first, last))

    def plot(self, *, ax: Any = None) -> ct.ControlPlot:
        """Plot each signal against time.

        Parameters
        ----------
        ax : array of matplotlib Axes, optional
            One per output, input and excitation signal, in that order.

        Examples
        --------
        >>> import ddcontrol as dd
        >>> dd.DataSet([0, 1, 2], [1, 0, 1], [0, 1, 0]).plot().axes.shape
        (2, 1)
        """
        from .plots import plot_log

        return plot_log(self, ax=ax)

    def _part(self, samples: slice) -> DataSet:
        return DataSet(
            self.time[samples],
            self.inputs[:, samples],
            self.outputs[:, samples],
            excitation=None if self.excitation is None else self.excitation[:, samples],
            hold=self.hold,
            input_names=self.input_names,
            output_names=self.output_names,
        )

    def _summary(self) -> list[tuple[str, str]]:
        step = self.duration / (len(self.time) - 1)
        pace = f"every {step:.4g}" if self.step else f"uneven, every {step:.4g} on average"
        rows = [
            ("samples", f"{len(self.time):,} over {self.duration:.5g} time units, {pace}"),
            ("inputs", f"{', '.join(self.input_names)} (hold: {self.hold})"),
            ("outputs", ", ".join(self.output_names)),
        ]
        if self.excitation is not None:
            rows.append(("excitation", f"{len(self.excitation)} signal(s)"))
        return rows


def coarsest_step(logs: Sequence[DataSet]) -> float:
    """Return the largest of the logs' mean steps."""
    return max(data.duration / (len(data.time) - 1) for data in logs)

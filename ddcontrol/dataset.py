"""A sampled input-output log, checked once and then read-only."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, Any

import numpy as np

from ._base.display import Summarized
from ._logs.log import Columns, Log
from .errors import DataError

if TYPE_CHECKING:
    import control as ct


class DataSet(Log, Summarized):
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
        time: Columns | None = None,
        dt: float | None = None,
        excitation: Columns | None = None,
        hold: str = "linear",
        decimal: str | None = None,
        between: tuple[float | None, float | None] | None = None,
    ) -> DataSet:
        """Make a log from the columns of a pandas DataFrame.

        Parameters
        ----------
        frame : pandas.DataFrame
            One row per sample. Without `time` and `dt`, its index is the time.
        inputs, outputs, time, dt, excitation, hold, decimal, between
            As for `read`.

        Examples
        --------
        >>> import pandas as pd, ddcontrol as dd
        >>> frame = pd.DataFrame({"t (ms)": [0, 5, 10], "u": [1, 0, 1], "y": [0, 0.4, 0.3]})
        >>> dd.DataSet.from_dataframe(frame, time="t (ms)", inputs="u", outputs="y").duration
        0.01
        """
        from ._logs.readers import Request, read_frame

        request = Request(inputs, outputs, time, dt, excitation, hold, decimal, between=between)
        return cls._of(read_frame(frame, request))

    @classmethod
    def read(
        cls,
        path: str | os.PathLike[str],
        *,
        inputs: Columns,
        outputs: Columns,
        time: Columns | None = None,
        dt: float | None = None,
        excitation: Columns | None = None,
        hold: str = "linear",
        decimal: str | None = None,
        signals: str | None = None,
        between: tuple[float | None, float | None] | None = None,
    ) -> DataSet:
        """Read a log from a text, xlsx, Parquet, LabVIEW, .npz or MATLAB file.

        Parameters
        ----------
        path : str or path
        inputs, outputs : column or sequence of columns
            Each by name, whatever its case, or by position from 0. In a table of tag-value
            rows, a tag is a name.
        time : column or sequence of columns, optional
            Converted to seconds if the file states a unit, or holds dates or clock times. A
            sequence gives each input, output and excitation signal its own time, in that order.
        dt : float, optional
            The time between samples, for a file without time.
        excitation : column or sequence of columns, optional
        hold : {"linear", "zoh"}
            How the inputs move between their samples. Signals that were logged at different
            instants are put on one clock by it.
        decimal : {".", ","}, optional
            The decimal mark, for text that does not show it.
        signals : {"columns", "rows"}, optional
            Where the signals are, in a matrix or in text that can be read both ways.
        between : (start, stop), optional
            The part to read, in the time that the log gets; None is that end of it. A long gap
            outside this part does not count against the file.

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
        ...     dd.DataSet.read(path, time=0, inputs=1, outputs=2, between=(0.1, None)).time
        array([[0. , 0.4, 0.3]])
        array([0.1, 0.2])
        """
        from ._logs.readers import Request, read_file

        request = Request(inputs, outputs, time, dt, excitation, hold, decimal, signals, between)
        return cls._of(read_file(path, request))

    @classmethod
    def _of(cls, log: Log) -> DataSet:
        """Take over a log that is checked already."""
        data = cls.__new__(cls)
        vars(data).update(vars(log))
        return data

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
        return self.part(slice(first, last))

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
        from ._plots import plot_log

        return plot_log(self, ax=ax)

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

"""A log's signals against time."""

from __future__ import annotations

from typing import Any

import control as ct

from .._logs.log import Log
from .canvas import BLUE, GREY, ORANGE, TIME, Canvas, decimated


def plot_log(data: Log, *, ax: Any = None) -> ct.ControlPlot:
    """Plot the outputs, inputs and excitation, one to an axes; see `DataSet.plot`."""
    held = "steps-post" if data.hold == "zoh" else "default"
    excitation = [] if data.excitation is None else list(data.excitation)
    rows = [
        *(
            (name, y, BLUE, "default")
            for name, y in zip(data.output_names, data.outputs, strict=True)
        ),
        *((name, u, ORANGE, held) for name, u in zip(data.input_names, data.inputs, strict=True)),
        *((f"excitation[{i}]", r, GREY, held) for i, r in enumerate(excitation)),
    ]
    canvas = Canvas(ax, (len(rows), 1), (7.5, 1.15), sharex=True)
    for axes, (name, signal, color, style) in zip(canvas.axes.flat, rows, strict=True):
        axes.plot(*decimated(data.time, signal), color=color, linewidth=0.9, drawstyle=style)
        axes.set_ylabel(name)
        axes.margins(x=0)
    canvas.axes[-1, 0].set_xlabel(TIME)
    return canvas.finish(f"Log of {len(data.time):,} samples")

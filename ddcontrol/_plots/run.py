"""An autotuner's run against time, with its stages and the limits."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import control as ct
import numpy as np

from .._base.arrays import Array
from .canvas import DARK, TIME, Canvas, decimated


def plot_run(
    time: Array,
    outputs: Array,
    inputs: Array,
    names: Sequence[str],
    limits: Array,
    stages: Sequence[tuple[int, str]],
    *,
    ax: Any = None,
) -> ct.ControlPlot:
    """Plot each signal between its (2, p + m) limits; see `Autotuner.plot`."""
    canvas = Canvas(ax, (len(names), 1), (8.5, 1.6), sharex=True)
    edges = time[np.minimum([first for first, _ in stages] + [len(time)], len(time) - 1)]
    spans = [
        (a, b, name.split()[0])
        for a, b, (_, name) in zip(edges, edges[1:], stages, strict=False)
        if b > a
    ]
    kinds = list(dict.fromkeys(kind for *_, kind in spans))
    for k, (axes, signal) in enumerate(zip(canvas.axes.flat, [*outputs, *inputs], strict=True)):
        for a, b, kind in spans:
            axes.axvspan(a, b, color=f"C{kinds.index(kind)}", alpha=0.2, lw=0, label=kind)
        style = "default" if k < len(outputs) else "steps-post"
        axes.plot(*decimated(time, signal), color=DARK, linewidth=0.6, drawstyle=style)
        for limit in limits[np.isfinite(limits[:, k]), k]:
            axes.axhline(limit, color="tab:red", linestyle="--", linewidth=0.9, label="limit")
        axes.set_ylabel(names[k])
        axes.margins(x=0)
    canvas.axes[-1, 0].set_xlabel(TIME)
    return canvas.finish("The autotuner's run", legend=[canvas.axes[-1, 0]])

"""The Monte Carlo study."""

from __future__ import annotations

from typing import Any

import control as ct
import numpy as np

from .._base.arrays import Array
from .canvas import BLUE, ORANGE, Canvas


def plot_study(
    levels: Array, rho: Array, feasible: Array, stable: Array, *, ax: Any = None
) -> ct.ControlPlot:
    """Plot boxes of ρ, and on a twin axes the share of feasible runs; see `Study.plot`."""
    canvas = Canvas(ax, (1, 1), (6.4, 3))
    left = canvas.axes[0, 0]
    right, places = left.twinx(), np.arange(len(levels))
    canvas.axes = np.array([[left, right]])

    ratios, blue = [row[np.isfinite(row)] for row in rho], {"color": BLUE}
    drawn = left.boxplot(
        ratios,
        positions=places,
        widths=0.4,
        patch_artist=True,
        boxprops={"facecolor": (BLUE, 0.3), "edgecolor": BLUE},
        flierprops={"marker": ".", "markeredgecolor": BLUE, "markersize": 3},
        medianprops=blue,
        whiskerprops=blue,
        capprops=blue,
    )
    drawn["boxes"][0].set_label(f"ρ in {rho.shape[1]} runs")
    known = np.concatenate(ratios)
    if len(known) and known.max() > 30 * known.min() > 0:
        left.set_yscale("log")
    left.set_xticks(places, [f"{level:g}" for level in levels])
    left.set(xlabel="Energy of the noise", ylabel="Noise-to-signal ratio ρ")

    right.plot(places, 100 * feasible.mean(axis=1), "o-", color=ORANGE, label="feasible")
    if (stable != feasible).any():
        label = "stable with the true plant"
        right.plot(places, 100 * stable.mean(axis=1), "x--", color="tab:red", label=label)
    right.set(ylim=(-4, 104), ylabel="Feasible runs [%]")
    return canvas.finish("Feasibility against the noise", legend=[left, right])

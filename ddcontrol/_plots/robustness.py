"""The loop's response to loads and its sensitivity, across the set and with the delay exact."""

from __future__ import annotations

import math
from typing import Any

import control as ct
import numpy as np

from .._analysis.performance import closed
from .._base.arrays import Array
from .._base.display import is_watched, progress
from .._base.response import largest
from .._design.tuning.choice import Choice
from .._design.tuning.tradeoff import tradeoff
from .._pipeline.result import Result
from .canvas import BLUE, DARK, FREQUENCY, GREY, ORANGE, TIME, Canvas

_MEMBERS = 30, 10  # that are drawn, of a small set and of a large one
_STEPS = 400
_LOWEST = 0.03  # a sensitivity below which the curves say nothing new


def plot_load(result: Result, ax: Any) -> ct.ControlPlot:
    """Plot each output after a unit step in load at each input."""
    choice = result.design
    facts, figures = choice.plants.facts, choice.performance
    settling = figures.settling_time
    time = np.linspace(0, 1.3 * settling if settling < math.inf else facts.duration, _STEPS + 1)
    center, *others = (figures.load_steps(time, G) for G in _responses(choice, figures.omega))
    shape = len(facts.output_names), len(facts.input_names)
    canvas = Canvas(ax, shape, (3.8, 1.9 if shape[0] > 1 else 2.8), sharex=True)
    for (j, i), axes in np.ndenumerate(canvas.axes):
        axes.axhline(0, color=GREY, linewidth=0.8)
        lines = axes.plot(time, np.array(others)[..., j, i].T, color=BLUE, alpha=0.3, linewidth=0.8)
        lines[0].set_label(f"{len(others)} plants on the ellipsoid's edge")
        axes.plot(time, center[:, j, i], color=DARK, linewidth=1.3, label="centre")
        axes.margins(x=0)
        canvas.axes[j, 0].set_ylabel(facts.output_names[j])
        canvas.axes[0, i].set_title(f"Unit step in load at {facts.input_names[i]}")
        canvas.axes[-1, i].set_xlabel(TIME)
    return canvas.finish("Load responses of the closed loop", legend=[canvas.axes[0, 0]])


def plot_sensitivity(result: Result, ax: Any) -> ct.ControlPlot:
    """Plot the sensitivity of the centre and of members, under its certified bound."""
    choice = result.design
    check, omega, K = choice.robustness, choice.performance.omega, choice.performance.K
    own_units = result.spec.max_sensitivity is not None or len(choice.goal.output_size) == 1
    size = np.ones(1) if own_units else choice.goal.output_size
    center, *others = (
        largest(closed(G, K)[0] * size / size[:, None]) for G in _responses(choice, omega)
    )
    canvas = Canvas(ax, (1, 1), (6.4, 3.0))
    axes, bound = canvas.axes[0, 0], check.curves[:, 2 if own_units else 3]
    lines = axes.semilogx(omega, np.transpose(others), color=BLUE, alpha=0.3, linewidth=0.8)
    lines[0].set_label(f"{len(others)} plants on the ellipsoid's edge")
    axes.plot(omega, center, color=DARK, linewidth=1.3, label="centre")
    axes.plot(check.omega, bound, color=ORANGE, linewidth=1.3, label="certified bound")
    limit = choice.tuned.limits.sensitivity if result.limited_by and choice.tuned else None
    if limit := result.spec.max_sensitivity or limit:
        axes.axhline(limit, color=GREY, linestyle="--", linewidth=0.9, label="limit")
    high = min(10 * np.pi / choice.plants.facts.step, omega[-1])
    low = max(omega[np.argmax(center > _LOWEST)], 0.1 / choice.plants.facts.duration)
    axes.set(xlim=(min(low, high / 100), high), ylim=(0, None), xlabel=FREQUENCY)
    axes.set_ylabel("Sensitivity" if own_units else "Sensitivity, outputs against their sizes")
    return canvas.finish("Sensitivity across the set", legend=[axes])


def plot_tradeoff(result: Result, ax: Any) -> ct.ControlPlot:
    """Plot the least load error against the limit on the sensitivity; each point is a design."""
    if not (tuned := result.design.tuned) or not result.limited_by:
        raise ValueError("this controller was not tuned for loads: pass Spec(track=...) to fit")
    with progress("tuning", "steps", None, is_watched()) as bar:
        limits, errors = tradeoff(tuned, result.spec.form, bar.update).T
    canvas = Canvas(ax, (1, 1), (6.4, 3.0))
    axes = canvas.axes[0, 0]
    axes.plot(limits, errors, "o-", color=BLUE, ms=4, label="certified, at the same input noise")
    axes.plot(tuned.limits.sensitivity, 1, "o", color=ORANGE, ms=8, label="this design")
    axes.set(xlabel="max_sensitivity", ylabel="Load error, over this design's", ylim=(0, None))
    return canvas.finish("What robustness costs", legend=[axes])


def _responses(choice: Choice, omega: Array) -> list[Array]:
    """Return the centre's response, then those of members on the ellipsoid's boundary."""
    plants = choice.plants
    return [plants.response(1j * omega, H) for H in [plants.H, *plants.boundary(*_MEMBERS)]]

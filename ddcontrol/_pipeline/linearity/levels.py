"""A gain that depends on the level by more than the set covers, and where to cut the log."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from ..._base.arrays import Array
from ..._estimates.evidence import LEAST_SAMPLES
from ..._estimates.misfit import NONLINEAR
from ..._logs.coverage import rounded_ends
from ..._logs.next_test import rounded
from ..._sets.band import Band
from .curves import Curve, Shapes, curves
from .trace import Trace

_SURE = 5  # standard errors, by which two gains differ beyond doubt
_NOTABLE = 1.5  # a ratio of gains; less takes too little of a gain margin to be worth a new log
_REVERSED = 3  # a negative gain this many times smaller than the largest may be a dead zone's 0
_STEP_TEST = 2  # moves of each input: there and back
_MOST_PARTS = 6
_WORTH_A_CUT = 0.03  # of the signals' variance, that a further cut must explain
_APART = 0.25  # deviations of the level, between two parts
_DWELLS = 0.75  # of the level's variance, that the cuts must explain for the parts to differ
_STILL = 0.02  # of its range: a signal that moves less within a part does not excite it


def level_findings(trace: Trace) -> Iterator[str]:
    """Yield the words for each gain that the set does not cover, or "" if it needs no action."""
    if all(_steps_only(x) for x in trace.outside):
        return
    for curve in curves(trace):
        # Rounding is a curve too, but it moves no reading by more than half a step.
        if curve.effect.std() <= trace.resolution[curve.output] / 2:
            continue
        parts, levels = _parts(trace, curve.shapes.level)
        gains, error = curve.gains(levels)
        if np.ptp(gains) <= max(_SURE * error, NONLINEAR):
            continue
        if abs(gains - 1).max() - error > _covered(trace, curve):
            notable = parts or gains.max() > _NOTABLE * gains.min()
            if parts:  # the start of a part may still answer to the level before
                gains = np.array([curve.gain_within(a + (b - a) // 8, b) for a, b in parts])
            yield _words(trace, curve, parts, levels, gains) if notable else ""


def _steps_only(signal: Array) -> bool:
    """Say whether this is one step, or one and back. A curve looks like a lag in such a test."""
    moves = int(np.diff(signal > (signal.min() + signal.max()) / 2).sum())
    return moves <= _STEP_TEST and not Shapes.of(signal).coefficients.size


def _covered(trace: Trace, curve: Curve) -> float:
    """Return the relative change of gain that the set holds at every supported frequency."""
    discs = Band(trace.plants).discs(np.geomspace(*trace.plants.band))
    center, radius = (abs(x[:, curve.output, curve.input]) for x in discs)
    return float(np.min(radius / (center + 1e-300)))


def _parts(trace: Trace, level: Array) -> tuple[list[tuple[int, int]], Array]:
    """Return the rows of parts that each keep near one level, and those levels.

    If the log dwells at none, there are no parts, and the levels are spread over its range.
    """
    # In open loop the inputs count double, so that a cut falls on their step, not on the response.
    weight = 2 if trace.outside is trace.commands else 0
    signals = (weight, trace.commands), (1, trace.outputs), (1, level[None])
    table = [k * x / (x.std(axis=1, keepdims=True) + 1e-300) for k, x in signals]
    edges = np.array(_changes(np.vstack(table)))
    # A cut that another signal asked for is of no use if this one keeps its level across it.
    jumps = abs(np.diff([level[a:b].mean() for a, b in pairwise(edges)]))
    parts = list(pairwise(edges[np.r_[True, jumps > _APART * level.std(), True]].tolist()))
    means = np.array([level[a:b].mean() for a, b in parts])
    if np.var(np.repeat(means, np.diff(parts)[:, 0])) > _DWELLS * level.var():
        inner = [trace.outside[:, a + (b - a) // 8 : b - (b - a) // 8] for a, b in parts]
        settled = np.array([np.ptp(x, axis=1) for x in inner])
        if np.all(np.any(settled > _STILL * np.ptp(trace.outside, axis=1), axis=1)):
            return parts, means
        # Nothing moves at a level, so each part needs a step, and some rest before it.
        steps = [(b - (b - a) // 4, c - (c - b) // 20) for (a, b), (_, c) in pairwise(parts)]
        if len(steps) > 1:
            return steps, (means[1:] + means[:-1]) / 2
    low, high = np.quantile(level, [0.02, 0.98])
    return [], np.linspace(low, high, 7)[1::2]


def _changes(signals: Array) -> list[int]:
    """Return the edges of the stretches in which the means are constant, by binary segmentation.

    See Scott and Knott, Biometrics 30, 1974.
    """
    rows = signals.shape[1]
    signals = signals - signals.mean(axis=1, keepdims=True)
    sums, edges = np.pad(signals.cumsum(axis=1), [(0, 0), (1, 0)]), [0, rows]
    shortest = max(LEAST_SAMPLES, rows // (2 * _MOST_PARTS))
    while len(edges) <= _MOST_PARTS:
        explained = np.zeros(rows)
        for a, b in pairwise(edges):
            k = np.arange(a + shortest, b - shortest + 1)
            left = sums[:, k] - sums[:, [a]] - (sums[:, [b]] - sums[:, [a]]) * (k - a) / (b - a)
            explained[k] = np.sum(left**2, axis=0) * (b - a) / ((k - a) * (b - k))
        if explained.max() <= _WORTH_A_CUT * np.sum(signals**2):
            break
        edges = sorted([*edges, int(explained.argmax())])
    return edges


def _words(
    trace: Trace, curve: Curve, parts: list[tuple[int, int]], levels: Array, gains: Array
) -> str:
    facts = trace.plants.facts
    source, output = facts.input_names[curve.input], facts.output_names[curve.output]
    # An output's curve is in terms of the model's output, and the user knows the sensor's.
    logged = np.sort(trace.commands[curve.input] if curve.at_input else trace.outputs[curve.output])
    levels = np.interp(levels, np.sort(curve.shapes.level), logged)
    places = [rounded_ends(x, x + 10 * np.ptp(logged))[0] for x in levels]
    found = (
        f"The gain from {source!r} to {output!r} depends on the level, by more than the set "
        f"covers, so no confidence is claimed. It is about "
        f"{_listed([rounded(round(x, 2) + 0) for x in gains])} times the model's where "
        f"{source if curve.at_input else output!r} is near {_listed(places)}."
    )
    if -_REVERSED * gains.min() > gains.max():
        found += " It changes sign, so no linear controller can hold this whole range."
    if parts:
        digits = -math.floor(math.log10(trace.step))
        times = [[round(float(trace.time[k]), digits) for k in (a, b - 1)] for a, b in parts]
        cuts = ", ".join(f"data.between({a:.15g}, {b:.15g})" for a, b in times)
        return f"{found} Cut the log, and pass the parts as a list: fit([{cuts}])."
    if curve.at_input and gains.argmin() == 1:
        return (
            f"{found} Friction, backlash and a dead zone do this, and hide the true gain. Log "
            "again, and drive the input about 3 times as hard, if the plant allows it."
        )
    return (
        f"{found} The log stays at no level for long, so it cannot be cut. Log near each of these "
        "levels with a smaller signal, and pass the logs as a list."
    )


def _listed(words: list[str]) -> str:
    return f"{', '.join(words[:-1])} and {words[-1]}"

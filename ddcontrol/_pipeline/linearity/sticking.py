"""An output that stays put while the input moves, as behind friction, backlash or a dead zone."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..._base.arrays import Array
from ..._logs.flaws.plateaus import spans
from ..._logs.next_test import rounded
from .trace import Trace, without

_SHORTEST, _FEWEST = 8, 12  # rows in a window, and windows in the log
_STILL = 3  # times less than the model, and than is usual for it, that a stuck output moves
_OFTEN = 0.15  # of the log; a disturbance cancels the response in fewer windows
_HARDER = 3  # times the swing that moves nothing, at which friction takes a third of the input


def sticking_findings(trace: Trace) -> Iterator[str]:
    """Yield the words for each output that is often still while the model moves."""
    plants, rows = trace.plants, len(trace.time)
    widths = [_SHORTEST << k for k in range((rows // (_SHORTEST * _FEWEST)).bit_length())]
    middle = 1j * np.sqrt(np.prod(plants.band, keepdims=True))
    effects = abs(plants.response(middle)[0]) * plants.facts.input_size
    for j in np.flatnonzero(plants.structure.orders).tolist() if widths else ():
        i = int(np.argmax(effects[j]))
        u = trace.inputs[np.argmax(plants.source == i)]
        tried = ((_stuck(trace, u, j, width), width) for width in widths)
        stuck, width = max(tried, key=lambda pair: pair[0].mean())
        if stuck.mean() < _OFTEN:
            continue
        stretches = spans(stuck) * (width // 4) + [0, width - width // 4]
        ignored = np.quantile([np.ptp(u[a:b]) for a, b in stretches], 0.75)
        usual = np.quantile(np.ptp(_windows(u, width), axis=1), 0.75)
        harder = max(math.ceil(_HARDER * ignored / (usual + 1e-300)), 2)
        yield (
            f"Output {plants.facts.output_names[j]!r} sticks: in {stuck.mean():.0%} of the log it "
            f"stays put while {plants.facts.input_names[i]!r} moves, by as much as "
            f"{rounded(ignored)}. Friction, backlash and a dead zone do this. The plant's gain can "
            "then be several times the model's, and the loop can oscillate, so no confidence is "
            f"claimed. Log again, and drive it about {harder} times as hard, with swings of "
            f"{rounded(_HARDER * ignored)} or more, if the plant allows it."
        )


def _stuck(trace: Trace, u: Array, j: int, width: int) -> Array:
    """Say of each window whether output `j` stays put in it, although `u` and the model move."""
    moved = _windows(trace.outputs[j], width).std(axis=1)
    # A trend does not count: feedback makes one when it cancels a drift.
    line = np.vander(np.arange(width, dtype=float), 2).T
    expected = without(_windows(trace.outputs[j] - trace.residual[j], width), line).std(axis=1)
    still = _STILL * moved < np.minimum(expected, np.quantile(moved, 0.98))
    swings = np.ptp(_windows(u, width), axis=1)
    return still & (_STILL * swings > np.median(swings)) & (expected > trace.resolution[j] / 2)


def _windows(signal: Array, width: int) -> Array:
    return sliding_window_view(signal, width)[:: width // 4]

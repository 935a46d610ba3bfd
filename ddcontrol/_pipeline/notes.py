"""What the report says of an order and a loop: why it was chosen, and the warnings."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from .._analysis.loop import Loop
from .._design.tuning.choice import Choice
from .._estimates.departures import PLAUSIBLE
from .._estimates.evidence import Evidence
from .._estimates.grid import LIGHT
from .._sets.band import Band
from .._sets.plant_set import PlantSet

_FRAGILE = 0.02  # a disk margin that an ordinary error in an actuator's gain would use up


def order_warnings(evidence: Evidence) -> Iterator[str]:
    """Yield what the log has against a given order. A chosen one leaves the user nothing to do."""
    search, best, orders = evidence.search, evidence.best, evidence.orders
    lead = search.score(orders) - search.score(best)
    if richer := evidence.richer():
        yield (
            f"The given order {orders} is too low: order {richer[0]} fits the log better, by "
            f"{richer[1]:.0f} in χ². Raise it, or leave it out."
        )
    elif sum(best) < sum(orders) and lead > 0:
        yield (
            f"The given order {orders} is too high for this log: order {best} fits it as well, so "
            "the other states do not show in it. Lower it, or leave it out."
        )
    elif lead > PLAUSIBLE:
        yield f"Order {best} fits the log better than the given {orders}. Try it, or leave it out."


def unstable_pole_left_out(evidence: Evidence, pole: complex) -> str:
    return (
        f"the given order {evidence.orders} is too low or wrongly split: order {evidence.best} "
        f"fits the log better, and has one more pole that is not stable, at {pole:.3g}. Give "
        "that order, or leave it out."
    )


def order_reason(evidence: Evidence) -> str:
    search = evidence.search
    ranked = sorted(sorted(search.fits, key=search.score)[:6], key=sum)
    table = ", ".join(f"{o} {search.score(o) - search.score(evidence.best):+.0f}" for o in ranked)
    return (
        "chosen from the log by its score (−2 log likelihood plus a penalty per state). "
        f"Candidates: {table}"
    )


def hidden_mode_warnings(
    evidence: Evidence, plants: PlantSet, idle: Sequence[int]
) -> Iterator[str]:
    """An order from the log leaves out the modes of any signal that is lost in the noise."""
    (outputs, channels), facts = evidence.unseen(), plants.facts
    inputs = np.setdiff1d(plants.source, np.delete(plants.source, channels))
    for j in (j for j in outputs if j not in idle):
        yield (
            f"Output {facts.output_names[j]!r} barely responds to the inputs. Any mode "
            "that only it shows is outside the guarantee."
        )
    if evidence.feedback_seems_needless():
        yield (
            "The model is stable, though the experiment used strong feedback. If the plant "
            "needed it, an unstable mode is hidden in the noise and this controller will fail: "
            "excite the plant more, or give the order."
        )
    for i in inputs:
        yield (
            f"Input {facts.input_names[i]!r} has no clear effect in the log. Any mode "
            "that only it moves is outside the guarantee: excite it more strongly."
        )


def loop_warnings(loop: Loop) -> Iterator[str]:
    if loop.disk_margin < _FRAGILE:
        yield (
            f"The loop is fragile: its disk margin is {loop.disk_margin:.2g}, so an error of about "
            f"{loop.disk_margin:.1%} in an actuator's gain could make it unstable. A stronger "
            "experiment, another filter or more sensors may allow a better one."
        )
    # An allowance has made the controller safe above that band already.
    if loop.plants.allowance is None and loop.bandwidth > loop.plants.band[1]:
        yield (
            f"The loop acts up to {loop.bandwidth:.3g} rad/s, but the log only supports the model "
            f"up to {loop.plants.band[1]:.3g} rad/s. A delay or a fast mode could make it "
            "unstable. Excite the plant at higher frequencies, or ask for less."
        )


def region_warnings(choice: Choice) -> Iterator[str]:
    """Yield a warning if a region or a cost holds for only some models that explain the log."""
    reach, margins = choice.plants.reach, choice.certificate.parts if choice.certificate else {}
    short = [name for name, margin in margins.items() if margin < reach**2]
    if short := short + ["the bound on the cost"] * (choice.cost_bound is not None and reach > 1):
        yield (
            f"The log does not place every pole of the plant. Stability is certified for the whole "
            f"set, but {' and '.join(short)} only for the models near the nominal one: the real "
            "loop may miss that. A stronger or longer log would settle it."
        )


def doubtful_mode(plants: PlantSet) -> str:
    """Name a resonance of the nominal model that the set allows to be undamped."""
    band = Band(plants)
    modes = band.poles[(band.poles.real < 0) & (-band.poles.real < LIGHT * band.poles.imag)].imag
    if not len(modes) or not len(modes := modes[band.envelope(modes).own >= 1]):
        return ""
    return (
        f" The model, of order {plants.structure.orders}, has a resonance at {modes[0]:.3g} rad/s "
        "that the log does not show to be damped. If the plant has none, give a lower order."
    )

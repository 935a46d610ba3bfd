"""The search for dead time, in which a delay competes with the states that could mimic it.

Small models of each output propose delays (`delay_scan`). Unless they win clearly, they are held
against the search over orders with no delay, which reaches larger plants.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from .._base.arrays import Array
from .._logs.delays import Delays
from .._logs.log import Log, coarsest_step
from .._logs.rest import with_lead_in
from .._logs.shift import Shifted
from .delay_channels import DISTINCT, merged, significant
from .delay_fit import OutputFit
from .delay_scan import LOW, Proposal, Scan
from .evidence import LEAST_SAMPLES, Evidence
from .fitting import Fitter
from .search import MAX_PARAMETERS, Orders
from .spectrum import compress

_LONGEST = 0.4  # of the shortest log; too little would be left of it after a longer delay
_CLEAR = 50  # a lead in the scan's score that the full search would not overturn


def prepared(logs: Sequence[Log], delays: Delays) -> list[Log]:
    """Return the logs as an estimate reads them: with any lead-in, and with delayed inputs."""
    return delays.apply([with_lead_in(data, delays.shift) for data in logs])


def search(
    logs: Sequence[Log],
    delays: Delays | None,
    given: Orders | None,
    idle: Sequence[int],
    stable: bool,
    tick: Callable[[], object],
) -> tuple[Delays, Evidence]:
    """Return the delays, unless they are known, and the search over orders at those delays."""

    def at(delays: Delays, **known: Any) -> tuple[Delays, Evidence]:
        return delays, Evidence(prepared(logs, delays), given, idle, tick, stable=stable, **known)

    p, step = logs[0].noutputs, coarsest_step(logs)
    none, left = Delays.none(p, logs[0].ninputs), LEAST_SAMPLES + 3
    longest = min(min(_LONGEST, 1 - left / len(data.time)) * data.duration for data in logs)
    if delays or longest < step:
        return at(delays or none)
    spectrum, least = compress(prepared(logs, none)), none.shift - step
    scans = {
        j: Scan(OutputFit(spectrum, j, least, longest), step) for j in range(p) if j not in idle
    }
    choices = {j: _choice(logs, j, scan, longest) for j, scan in scans.items()}
    delays, orders = merged(choices, p, step), given or (1,) * p
    count = sum(orders) + max(orders) * (len(delays.source) + spectrum.pieces)
    if not delays.shift.any() or count > min(MAX_PARAMETERS / p, spectrum.excited.sum() / 2):
        return at(none, spectrum=spectrum)

    def other_delays(omega: Array) -> Iterator[tuple[Array, float]]:
        for j, scan in scans.items():
            for change, behind in scan.rivals(omega, DISTINCT * step):
                yield np.eye(p)[j, :, None] * change[:, None], behind

    poles = [] if idle else [choice.poles for choice in choices.values()]
    evidence = at(delays, poles=poles, other_delays=other_delays)[1]
    # The scan is a fair judge, unless the plant has more states than it has seen, or the delay is
    # so short that a zero passes for it.
    order = max(choice.order for choice in choices.values())
    seen = 0 < max(given or evidence.best) <= order <= LOW
    lead = sum(scan.best().lead for scan in scans.values()) / len(scans)
    if seen and (lead > _CLEAR or order == 1 or delays.shift.max() > DISTINCT * step):
        return delays, evidence
    plain = at(none, spectrum=spectrum)[1]
    return (delays, evidence) if _wins(logs, delays, evidence, plain, given) else (none, plain)


def _choice(logs: Sequence[Log], output: int, scan: Scan, longest: float) -> Proposal:
    """Return an output's best small model, refitted on logs that are shifted by its delays.

    Until they are, a delayed input is unknown in the first rows, and a fraction of a step is not
    exact. On a log with little noise further states make up for that, so fewer get a second try.
    """
    step, inputs = coarsest_step(logs), np.arange(logs[0].ninputs)

    def refitted(choice: Proposal, highest: int) -> Proposal:
        start = choice.delay * significant(choice, step)
        if not start.any():
            return choice._replace(delay=start)
        spectrum = compress(prepared(logs, Delays(inputs, start, 0 * start, start[None])))
        rest = Scan(
            OutputFit(spectrum, output, -step - start, longest - start), step, highest
        ).best()
        return rest._replace(delay=start + rest.delay)

    best = scan.best()
    low = scan.within(min(max(best.order - 1, 1), LOW))
    # A state that only stands for a short delay is worth removing too.
    saves = best.order - low.order > (abs(low.delay).max() > DISTINCT * step)
    if saves and low.lead > _CLEAR and significant(low, step).any():
        again = refitted(low, best.order)
        if again.order < best.order:
            return refitted(again, again.order)
    return refitted(best, best.order + 1)


def _wins(
    logs: Sequence[Log], delays: Delays, delayed: Evidence, plain: Evidence, given: Orders | None
) -> bool:
    """Say whether the delays beat the best model without them, refitted to the same rows."""
    if not any(delayed.best) or not any(plain.best):
        return any(delayed.best)
    twins = [data.undelayed() for data in prepared(logs, delays) if isinstance(data, Shifted)]
    rival = Fitter(compress(twins))
    if not delayed.closed:
        rival.controller = None
    penalty = min(delayed.search.penalty, plain.search.penalty)

    def lead(own: Orders, other: Orders) -> float:
        score = rival.from_other_rows(plain.search.fits[other]).deviance
        score += plain.search.size_penalty(other, penalty) - delayed.search.score(own, penalty)
        return score - penalty * np.count_nonzero(delays.shift)

    # The states that the user vouches for are free to mimic the delay.
    return lead(delayed.best, plain.best) > 0 and (not given or lead(given, given) > 0)

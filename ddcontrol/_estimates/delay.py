"""The search for dead time, in which a delay competes with the states that could mimic it."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from .._base.arrays import Array
from .._logs.delays import Delays
from .._logs.log import Log, coarsest_step
from .._logs.rest import with_lead_in
from .._logs.shift import Shifted
from .delay_fit import OutputFit
from .delay_scan import Choice, Scan
from .evidence import LEAST_SAMPLES, Evidence
from .likelihood import Problem
from .search import HIGHEST_ORDER, MAX_PARAMETERS, STATE, Orders, Search
from .spectrum import Spectrum, compress

_LONGEST = 0.4  # of the shortest log; too little would be left of it after a longer delay
_CLEAR = 50  # a lead in the scan's score that the full search would not overturn
_SHOWN = 50  # the χ² of a response whose delay means something
_APART = 3  # standard deviations, by which a delay must differ from zero, or from another
_FINEST = 0.25  # of a step: what the outputs do between samples could pass for a shorter delay
_DISTINCT = 1.5  # steps: a zero passes for less, and closer copies of an input are nearly dependent


def find_delays(
    logs: Sequence[Log], given: Orders | None, idle: Sequence[int], tick: Callable[[], object]
) -> tuple[Delays, Evidence]:
    """Return the delays that the logs show, and the search over orders with those."""
    p, m, step = logs[0].noutputs, logs[0].ninputs, coarsest_step(logs)
    none = Delays.none(p, m)
    longest = min(
        min(_LONGEST, 1 - (LEAST_SAMPLES + 3) / len(data.time)) * data.duration for data in logs
    )
    if longest < step:
        return none, search_with(logs, none, given, idle, tick)
    undelayed = [with_lead_in(data, np.zeros(1)) for data in logs]
    spectrum = compress(undelayed)
    fits = {
        j: OutputFit(spectrum, j, np.arange(m), np.full(m, -step), longest)
        for j in range(p)
        if j not in idle
    }
    scans = {j: Scan(fit, step) for j, fit in fits.items()}
    choices = {j: scan.best() for j, scan in scans.items()}
    highest = {j: choice.order + 1 for j, choice in choices.items()}
    settled = all(scan.settled for scan in scans.values())
    lead = sum(choice.lead for choice in choices.values() if _significant(choice, step).any())
    plain = None
    if not settled or lead < _CLEAR * len(scans):
        plain = Evidence(undelayed, given, idle, tick, spectrum)
        for j, scan in scans.items():
            choices[j], highest[j] = _against(plain, given, j, scan, choices[j], step)
    if any(_significant(choice, step).any() for choice in choices.values()):
        delays = _merged(_refined(logs, choices, highest, step, longest), p, step)
        if delays.shift.any() and _affordable(delays, given, spectrum):
            evidence = search_with(logs, delays, given, idle, tick)
            # The scan is a fair judge, unless the plant has more states than it has seen.
            seen = 0 < max(evidence.best) <= max(choice.order for choice in choices.values())
            leaner = plain is None or sum(evidence.best) <= sum(plain.best)
            if (seen and leaner) or _wins(logs, delays, evidence, given, idle):
                return delays, evidence
    return none, plain or Evidence(undelayed, given, idle, tick, spectrum)


def search_with(
    logs: Sequence[Log],
    delays: Delays,
    given: Orders | None,
    idle: Sequence[int],
    tick: Callable[[], object],
) -> Evidence:
    """Return the search over orders at fixed delays."""
    return Evidence(prepared(logs, delays), given, idle, tick, source=delays.source)


def prepared(logs: Sequence[Log], delays: Delays) -> list[Log]:
    """Return the logs as an estimate reads them: with any lead-in, and with delayed inputs."""
    return delays.apply([with_lead_in(data, delays.shift) for data in logs])


def _significant(found: Choice, step: float) -> Array:
    least = np.maximum(_APART * found.error, _FINEST * step)
    return (abs(found.delay) > least) & (found.response > _SHOWN)


def _against(
    plain: Evidence, given: Orders | None, output: int, scan: Scan, choice: Choice, step: float
) -> tuple[Choice, int]:
    """Hold an output's delays against the search with none. Also return the order to refine to."""
    search, highest = plain.search, choice.order + 1

    def deviance(orders: Orders) -> float:
        fit = search.fits[orders]
        error = Problem(search.excited, fit.structure).residual(fit.point.Theta)
        return scan.fit.deviance(error[:, output])

    if not any(plain.best):
        return choice, highest
    if _significant(choice, step).any():
        size = search.score(plain.best) - search.fits[plain.best].deviance
        rival = deviance(plain.best) + size / len(plain.best)
        if abs(choice.delay).max() < _DISTINCT * step and choice.order >= plain.best[output]:
            rival = deviance(plain.best) - STATE
        # The states that the user vouches for are free to mimic the delay.
        rival = min(rival, deviance(given)) if given else rival
    elif not given and 0 < (order := plain.best[output]) < choice.order + (search.charge > STATE):
        # The search leaves out states that drift could mimic. A delay then carries their lag.
        shorter = scan.within(order)
        if not _significant(shorter, step).any() or shorter.deviance > deviance(plain.best) - STATE:
            return choice, highest
        return shorter, order
    else:
        return choice, highest
    return choice._replace(delay=choice.delay * (choice.deviance < rival)), highest


def _refined(
    logs: Sequence[Log],
    choices: dict[int, Choice],
    highest: dict[int, int],
    step: float,
    longest: float,
) -> dict[int, Choice]:
    """Scan again on logs that are shifted already, and so lose the rows whose input is unknown."""
    refined = {}
    for j, choice in choices.items():
        start = choice.delay * _significant(choice, step)
        if not start.any():
            refined[j] = choice._replace(delay=start)
            continue
        inputs = np.arange(len(start))
        spectrum = compress(prepared(logs, Delays(inputs, start, 0 * start, start[None])))
        fit = OutputFit(spectrum, j, inputs, -step - start, longest - start)
        rest = Scan(fit, step, highest[j]).best()
        refined[j] = rest._replace(delay=start + rest.delay)
    return refined


def _merged(scans: dict[int, Choice], p: int, step: float) -> Delays:
    """Give an input one channel for all of its delays that the log cannot tell apart."""
    outputs = np.array(list(scans))
    delay, error, response = (np.array(x) for x in list(zip(*scans.values(), strict=True))[:3])
    pair, channels = np.zeros((p, delay.shape[1])), list[tuple[int, float, float]]()
    for i, (tau, sigma) in enumerate(zip(delay.T, error.T, strict=True)):
        groups: list[list[int]] = []
        for k in (k for k in np.argsort(sigma) if response[k, i] > _SHOWN):
            gaps = [abs(tau[k] - tau[group[0]]) for group in groups]
            if gaps and min(gaps) < max(_APART * sigma[k], _DISTINCT * step):
                groups[int(np.argmin(gaps))].append(k)
            else:
                groups.append([k])
        values = []
        for group in groups:
            weights = 1 / (sigma[group] ** 2 + (1e-6 * step) ** 2)
            mean, doubt = np.average(tau[group], weights=weights), weights.sum() ** -0.5
            shift = mean * (abs(mean) > max(_APART * doubt, _FINEST * step))
            values.append((i, shift, _APART * doubt + (step + shift) * (shift < 0)))
            pair[outputs[group], i] = max(shift, 0)
        channels += sorted(values) or [(i, 0.0, 0.0)]
    source, shifts, errors = (np.array(column) for column in zip(*channels, strict=True))
    return Delays(source, shifts, errors, pair)


def _affordable(delays: Delays, given: Orders | None, spectrum: Spectrum) -> bool:
    orders = given or (1,) * spectrum.noutputs
    count = sum(orders) + max(orders) * (len(delays.source) + spectrum.pieces)
    return len(orders) * count <= MAX_PARAMETERS and count <= spectrum.excited.sum() / 2


def _wins(
    logs: Sequence[Log],
    delays: Delays,
    evidence: Evidence,
    given: Orders | None,
    idle: Sequence[int],
) -> bool:
    """Say whether the delays beat the best model without them, on the same rows."""
    if not any(orders := given or evidence.best):
        return False
    twins = [data.undelayed() for data in prepared(logs, delays) if isinstance(data, Shifted)]
    rival, own = Search(compress(twins), idle, evidence.search.tick), evidence.search
    if not evidence.closed:
        rival.controller = None
    best = rival.best(min(max(orders) + 2, HIGHEST_ORDER))
    charge = max(own.charge, rival.charge)
    price = charge * np.count_nonzero(delays.shift)
    if given:
        # The states that the user vouches for are free to mimic the delay.
        rival.uniform(max(given))
        rival.reduce(given, rival.equal(max(given)))
        if own.score(given, charge) + price > rival.score(given, charge):
            return False
    return bool(own.score(evidence.best, charge) + price < rival.score(best, charge))

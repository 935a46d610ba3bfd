"""The search for dead time, in which a delay competes with the states that could mimic it.

Small models of each output propose delays (`delay_scan`). Unless they win clearly, they are held
against the search over orders with no delay, which reaches larger plants.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from .._logs.delays import Delays
from .._logs.log import Log, coarsest_step
from .._logs.rest import with_lead_in
from .._logs.shift import Shifted
from .delay_channels import DISTINCT, merged, significant
from .delay_fit import OutputFit
from .delay_scan import Choice, Scan
from .evidence import LEAST_SAMPLES, Evidence
from .likelihood import Problem
from .search import HIGHEST_ORDER, MAX_PARAMETERS, STATE, Orders, Search
from .spectrum import compress

_LONGEST = 0.4  # of the shortest log; too little would be left of it after a longer delay
_CLEAR = 50  # a lead in the scan's score that the full search would not overturn
_LOW = 2  # the order of the usual process models, behind which a delay is well defined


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


class DelaySearch:
    """Models with dead time against models without."""

    def __init__(
        self,
        logs: Sequence[Log],
        given: Orders | None,
        idle: Sequence[int],
        tick: Callable[[], object],
    ) -> None:
        self.logs, self.given, self.idle, self.tick = logs, given, idle, tick
        self.step, self.inputs = coarsest_step(logs), np.arange(logs[0].ninputs)
        self.longest = min(
            min(_LONGEST, 1 - (LEAST_SAMPLES + 3) / len(data.time)) * data.duration for data in logs
        )
        self.undelayed = [with_lead_in(data, np.zeros(1)) for data in logs]
        self.spectrum = compress(self.undelayed) if self.longest >= self.step else None

    @cached_property
    def plain(self) -> Evidence:
        """The search with no delay."""
        return Evidence(self.undelayed, self.given, self.idle, self.tick, self.spectrum)

    @cached_property
    def _scans(self) -> dict[int, Scan]:
        if (spectrum := self.spectrum) is None:
            return {}
        least = np.full(len(self.inputs), -self.step)
        outputs = [j for j in range(spectrum.noutputs) if j not in self.idle]
        return {j: Scan(OutputFit(spectrum, j, least, self.longest), self.step) for j in outputs}

    def winner(self) -> tuple[Delays, Evidence] | None:
        """Return the delays and their search, unless the logs are as well explained without."""
        if (spectrum := self.spectrum) is None:
            return None
        step, p, scans = self.step, spectrum.noutputs, self._scans
        choices = {j: scan.best() for j, scan in scans.items()}
        lead = sum(choice.lead for choice in choices.values() if significant(choice, step).any())
        clear = lead > _CLEAR * len(scans) and all(scan.settled for scan in scans.values())
        for j, scan in scans.items():
            choice = choices[j]
            choices[j] = self._second_look(j, scan, choice, clear) or (
                self._refined(j, choice, choice.order + 1) if clear else self._held(j, scan, choice)
            )
        delays = merged(choices, p, step)
        orders = self.given or (1,) * p
        count = sum(orders) + max(orders) * (len(delays.source) + spectrum.pieces)
        if not delays.shift.any() or count > min(MAX_PARAMETERS / p, spectrum.excited.sum() / 2):
            return None
        evidence = search_with(self.logs, delays, self.given, self.idle, self.tick)
        # The scan is a fair judge, unless the plant has more states than it has seen.
        seen = 0 < max(evidence.best) <= max(choice.order for choice in choices.values())
        leaner = clear or sum(evidence.best) <= sum(self.plain.best)
        fed = evidence.search.controller is not None
        if fed and not seen and sum(evidence.best) > sum(self.plain.best):
            return None  # under feedback, spare states on delayed copies can cancel the noise
        return (delays, evidence) if (seen and leaner) or self._wins(delays, evidence) else None

    def _second_look(self, output: int, scan: Scan, choice: Choice, clear: bool) -> Choice | None:
        """Return a low order with a delay, if further states only made up for the unshifted log.

        There a delayed input is unknown in the first rows, and a fraction of a step is not exact.
        Both spoil the fit of a log with little noise.
        """
        needed = choice.order if clear else self.plain.best[output]
        most = min(needed - 2, _LOW + 1)  # it must save two states
        if most >= _LOW:
            low = scan.within(_LOW + 1)
        elif needed > 1:
            low, most = scan.within(1), 1
            short = abs(low.delay).max() < DISTINCT * self.step
            if not short or low.deviance > choice.deviance + _CLEAR:
                return None
        else:
            return None
        if low.lead < _CLEAR or not significant(low, self.step).any():
            return None
        again = self._refined(output, low, most + 2)
        return self._refined(output, again, again.order) if again.order <= most else None

    def _held(self, output: int, scan: Scan, choice: Choice) -> Choice:
        """Hold an output's choice against the search with no delay."""
        search, best, given = self.plain.search, self.plain.best, self.given

        def deviance(orders: Orders) -> float:
            fit = search.fits[orders]
            error = Problem(search.excited, fit.structure).residual(fit.point.Theta)
            return scan.fit.deviance(error[:, output])

        if not significant(choice, self.step).any():
            if given or not 0 < best[output] <= min(choice.order - (search.charge == STATE), _LOW):
                return self._refined(output, choice, 0)
            # The search leaves out states that drift could mimic. A delay then carries their lag.
            shorter = scan.within(best[output])
            better = shorter.deviance < deviance(best) - STATE
            return self._refined(output, shorter if better else choice, best[output])
        rival = np.inf
        if any(best):
            rival = deviance(best) + (search.score(best) - search.fits[best].deviance) / len(best)
            if abs(choice.delay).max() < DISTINCT * self.step and choice.order >= best[output]:
                rival = deviance(best) - STATE
            # The states that the user vouches for are free to mimic the delay.
            rival = min(rival, deviance(given)) if given else rival
        kept = choice._replace(delay=choice.delay * (choice.deviance < rival))
        return self._refined(output, kept, choice.order + 1)

    def _refined(self, output: int, choice: Choice, highest: int) -> Choice:
        """Scan again on logs that are shifted already, and so lose the rows of unknown input."""
        step, start = self.step, choice.delay * significant(choice, self.step)
        if not start.any():
            return choice._replace(delay=start)
        spectrum = compress(prepared(self.logs, Delays(self.inputs, start, 0 * start, start[None])))
        fit = OutputFit(spectrum, output, -step - start, self.longest - start)
        rest = Scan(fit, step, highest).best()
        return rest._replace(delay=start + rest.delay)

    def _wins(self, delays: Delays, evidence: Evidence) -> bool:
        """Say whether the delays beat the best model without them, on the same rows."""
        if not any(orders := (given := self.given) or evidence.best):
            return False
        twins = [d.undelayed() for d in prepared(self.logs, delays) if isinstance(d, Shifted)]
        rival, own = Search(compress(twins), self.idle, self.tick), evidence.search
        if not evidence.closed:
            rival.controller = None
        best = rival.best(min(max(orders) + 2, HIGHEST_ORDER))
        charge = max(own.charge, rival.charge)
        price = charge * np.count_nonzero(delays.shift)
        if given:
            rival.uniform(max(given))
            rival.reduce(given, rival.equal(max(given)))
            if own.score(given, charge) + price > rival.score(given, charge):
                return False
        return bool(own.score(evidence.best, charge) + price < rival.score(best, charge))

"""Everything that logs say about a plant, from the choice of order to a confidence set."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import chdtrc

from .._base.arrays import Array, triangular
from .._base.errors import DataError, ExcitationError, NoiseBoundError
from .._logs.log import Log
from .._models.ladder import Structure
from .cover import cover
from .departures import PLAUSIBLE, Departures, OtherDelays, gather
from .feedback import loop_gain, require_excited_loop
from .final import Final
from .grid import Channels
from .likelihood import apply
from .misfit import Misfit
from .search import HIGHEST_ORDER, MAX_PARAMETERS, STATE, Orders, Search
from .selection import GROWING, Selection
from .spectrum import Spectrum, compress
from .trust import damped_modes, trusted_deviations

LEAST_SAMPLES = 50
_SHOWN = 100  # the χ² of a response that is clear of the noise
_DRAWS, _MOSTLY = 100, 0.8  # likely plants, and the share of them that makes a pole clear
_RESERVE = 1.15  # in variance, since the covariance is itself estimated, and only asymptotic


@dataclass(frozen=True)
class Estimate:
    """A plant's H, its error as `cover` takes it, and what else the log allows.

    Attributes
    ----------
    deviations : (terms, p, μ) ndarray
        Of the error's part that an ellipsoid describes well.
    reach : float
        How many times further than that the plausible models go.
    measured : ndarray
        Frequencies at which the log measures the response.
    damped : ndarray
        The light modes that it shows to be stable.
    white : bool
        Whether the noise is about as strong at every frequency.
    rivals : tuple of (Structure, H)
        The other models that explain the log about as well.
    """

    structure: Structure
    H: Array
    deviations: Array
    reach: float
    measured: Array
    damped: Array
    misfit: Misfit
    departures: Departures
    white: bool
    rivals: tuple[tuple[Structure, Array], ...]

    def express(self, other: Structure) -> Estimate:
        """Return the same estimate in the coordinates of another filter of this order."""
        old = self.structure
        taps = other.ladder.express(old.ladder)
        change = old.regressors @ np.kron(np.eye(old.noutputs + old.ninputs), taps)
        H = other.coefficients(old.equation(self.H) @ taps)
        deviations = self.deviations @ change @ other.regressors.T
        return replace(self, structure=other, H=H, deviations=deviations)

    def bound(self, confidence: float) -> tuple[Array, Array]:
        """Return (R, B) of the set |B⁻¹ (H − Ĥ) Rᵀ| ≤ 1."""
        R, B, radius = cover(self.deviations, confidence)
        return R, B * radius * math.sqrt(_RESERVE)


class Evidence:
    """The search over orders for a list of logs, up to two more than a `given` order.

    `stable` says whether the plant is known to be; None leaves the fits as they come. The
    search for dead time hands on its `poles` as a start, and its models with `other_delays`.

    Attributes
    ----------
    best, orders : tuple of int
        What the log prefers, and what the nominal model has.
    """

    def __init__(
        self,
        logs: Sequence[Log],
        given: Orders | None,
        idle: Sequence[int] = (),
        tick: Callable[[], object] = lambda: None,
        *,
        spectrum: Spectrum | None = None,
        poles: Sequence[Array] = (),
        other_delays: OtherDelays = lambda _: (),
        stable: bool | None = None,
    ) -> None:
        if (count := min(len(data.time) for data in logs)) < LEAST_SAMPLES:
            raise DataError(
                f"too few samples: estimating the noise or the order takes at least "
                f"{LEAST_SAMPLES} in each log; found {count}. Record for longer, or give the "
                "filter and a bound on the noise."
            )
        self.closed = any(data.excitation is not None for data in logs)
        self._other_delays = other_delays
        self._given, self._stable, self._channels = bool(given), bool(stable), Channels.of(logs[0])
        self.search = search = Search(spectrum or compress(logs), idle, tick)
        least = given or (1,) * logs[0].noutputs
        if search.parameters(least) > MAX_PARAMETERS or max(least) > HIGHEST_ORDER:
            raise NoiseBoundError(
                f"estimating the noise is limited to order {HIGHEST_ORDER} and {MAX_PARAMETERS} "
                f"parameters; order {least} has {search.parameters(least)}. Lower the order, or "
                "give a filter and use RelativeBound, SignalBounds or EnergyBound."
            )
        if not search.affordable(least, 1.5):
            raise DataError(
                f"too few samples: order {least} has {search.parameters(least)} parameters to "
                f"estimate, and the log has {count} samples. Record several times as many."
            )
        if not search.spectrum.excitation.any():
            raise ExcitationError("the log has no excitation: its inputs do not change.")
        if self.closed:
            require_excited_loop(search.spectrum.one_channel_each(self._channels.source))
        highest = min(max(given) + 2, HIGHEST_ORDER) if given else HIGHEST_ORDER
        self.selection = Selection(search, search.best(highest, poles), self.closed, bool(given))
        if given:
            search.uniform(max(given))
            for parent in search.equal(max(given)), self.selection.best:
                if any(parent):
                    search.reduce(given, parent)
        self.orders = given or self.selection.best
        if stable is not None and any(self.orders):
            self.orders = self.selection.prefer_stable(self.orders, stable)
        self.best = self.selection.best

    @cached_property
    def estimate(self) -> Estimate:
        final, rivals = self._final, self.selection.rivals(self.orders, self._stable)
        deviations, reach, measured = trusted_deviations(final)
        return Estimate(
            final.problem.structure,
            final.H,
            deviations,
            math.inf if rivals else reach,
            measured,
            damped_modes(final),
            final.misfit,
            gather(final, rivals, self._other_delays, self._channels, self._given),
            final.colour.white,
            tuple((rival.fit.problem.structure, rival.fit.H) for rival in rivals),
        )

    @property
    def _final(self) -> Final:
        return self.selection.final(self.orders)

    def richer(self) -> tuple[Orders, float] | None:
        """Return the best orders with more states and their lead, if it rules the nominal out."""
        search = self.search
        more = [other for other in search.fits if sum(other) > sum(self.orders)]
        best = min(more, key=search.score, default=self.orders)
        lead = search.score(self.orders) - search.score(best)
        return (best, lead) if lead > PLAUSIBLE else None

    def missing_pole(self) -> complex | None:
        """Return an unstable pole or integrator that the best fit has, and a given order lacks.

        No band about a model covers a plant with another number of unstable poles.
        """
        # Where states can earn by mimicking the noise, this asks for twice that penalty.
        search, penalty, low = self.search, 2 * self.search.penalty - STATE, self.search.band[0]
        if not any(self.best) or search.score(self.orders, penalty) <= search.score(
            self.best, penalty
        ):
            return None
        best, own = self.selection.final(self.best), self._final.poles
        known = np.sum((own.real > 0) | (abs(own) < low))

        def unstable(poles: Array) -> Array:
            growing = (poles.real > GROWING * low) & (poles.real < best.misfit.band[1])
            return poles[growing | (abs(poles) < GROWING * low)]

        # The search's fit allows for a trend, which a spare pole may mimic in the final one.
        found, also = unstable(best.poles), unstable(search.fits[self.best].poles)
        if min(len(found), len(also)) <= known:
            return None
        draws = np.random.default_rng(0).standard_normal((_DRAWS, len(best.deviations)))
        likely = best.H + np.tensordot(draws, best.deviations, 1)
        more = [len(unstable(best.problem.structure.poles(H))) > known for H in likely]
        return complex(found[found.real.argmax()]) if np.mean(more) > _MOSTLY else None

    def unseen(self) -> tuple[list[int], list[int]]:
        """Return the outputs with no clear response, and the inputs with no clear effect."""
        spectrum, final = self.search.excited, self._final
        structure, p = final.problem.structure, len(self.orders)
        response = structure.response(final.H, 1j * spectrum.omega)
        noise = np.linalg.norm(final.colour.root[final.excited], axis=2)
        shown = 2 * np.sum(abs(apply(response, spectrum.signals[:, p:-1]) / noise) ** 2, axis=0)
        inputs = []
        for i in range(structure.ninputs):
            own = structure.signal == p + i
            spread = final.deviations[..., own].reshape(len(final.deviations), -1)
            clearness = np.linalg.solve(triangular(spread).T, final.H[:, own].ravel())
            if chdtrc(len(clearness), clearness @ clearness) > 1e-4:
                inputs.append(i)
        return np.flatnonzero(shown < _SHOWN).tolist(), inputs

    def feedback_seems_needless(self) -> bool:
        """Say whether the estimate is stable, although the log was made under strong feedback."""
        spectrum, final, C = self.search.spectrum, self._final, self.search.controller
        if C is None or self._stable or final.poles.real.max() > -self.search.band[0] / 10:
            return False
        response = final.problem.structure.response(final.H, 1j * spectrum.omega[spectrum.single])
        return loop_gain(response, C) > 0.5

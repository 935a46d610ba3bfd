"""What a fit or a verification assumed, what it showed, and how the loop behaves."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ._analysis.loop import peak
from ._base.arrays import Array
from ._base.display import Summarized
from ._design.tuning.choice import Choice
from ._pipeline.claim import by_point
from ._pipeline.points import LocalModel, coverage_of, limiting
from ._pipeline.result import Result
from ._pipeline.review import Review


class Figures(Summarized):
    """The figures that a fit's report and a verification share.

    With several operating points, the sensitivity, the input noise and the fit are the worst of
    them. The other figures are those of the point with the highest sensitivity.
    """

    @property
    def _loops(self) -> Sequence[Choice]:
        raise NotImplementedError

    @property
    def _models(self) -> Sequence[LocalModel]:
        raise NotImplementedError

    @property
    def _choice(self) -> Choice:
        return self._loops[limiting(self._loops)]

    @property
    def input_range(self) -> tuple[Array, Array]:
        """(low, high), each of shape (m,): the inputs that the logs cover.

        Examples
        --------
        >>> import control as ct, ddcontrol as dd
        >>> from ddcontrol.examples import step_test
        >>> low, high = dd.verify(ct.tf(1, 1), step_test().data).input_range
        >>> bool(low < high)
        True
        """
        return coverage_of(self._models).inputs

    @property
    def output_range(self) -> tuple[Array, Array]:
        """(low, high), each of shape (p,): the outputs that the logs cover.

        Examples
        --------
        >>> import control as ct, ddcontrol as dd
        >>> from ddcontrol.examples import step_test
        >>> dd.verify(ct.tf(1, 1), step_test().data).output_range[1].round()
        array([68.])
        """
        return coverage_of(self._models).outputs

    @property
    def model(self) -> str:
        """The nominal model in words, with a line for each pair of an input and an output.

        Times are in the log's unit, and frequencies in radians per that unit.

        Examples
        --------
        >>> import control as ct, ddcontrol as dd
        >>> from ddcontrol.examples import step_test
        >>> dd.verify(ct.tf(1, 1), step_test().data).model
        'gain ..., time constants ... and ..., dead time ...'
        """
        lines = (x.nominal.words.split("\n") for x in self._models)
        return "\n".join(by_point(lines))

    @property
    def fit_percent(self) -> Array:
        """The (p,) values of 100 (1 − |y − ŷ| / |y − mean|); NaN for a constant output.

        ŷ is the nominal model's simulation of the logs, with the initial state and any offset
        fitted. A mode that does not settle within a log, such as an integrator or an unstable one,
        is corrected from past outputs. Of a very long log, about 20,000 samples are used.

        Examples
        --------
        >>> import control as ct, ddcontrol as dd
        >>> from ddcontrol.examples import step_test
        >>> dd.verify(ct.tf(1, 1), step_test().data).fit_percent > 90
        array([ True])
        """
        return np.min([x.nominal.fit.percent for x in self._models], axis=0)

    @property
    def sensitivity_bound(self) -> float:
        """The certified peak of (I + GK)⁻¹ over the set, in the log's units; else infinite."""
        return max(loop.robustness.bound for loop in self._loops)

    @property
    def settling_time(self) -> float:
        """When the response to a step in load stays within 2 % of its peak of where it ends."""
        return self._choice.performance.settling_time if self._settles else math.inf

    @property
    def bandwidth(self) -> float:
        """The highest frequency at which the complementary sensitivity is ½ or more."""
        return self._choice.loop.bandwidth if self._stable else math.nan

    @property
    def load_error(self) -> Array:
        """The (p, m) integrals of each |output| after a unit step in load at each input.

        They are infinite without integral action, and NaN for an input that was set aside.
        """
        kept = self._choice.plants.facts.input_map
        errors = np.full((len(self._choice.goal.output_size), len(kept)), math.nan)
        own = [int(np.flatnonzero((kept == row).all(axis=1))[0]) for row in np.eye(kept.shape[1])]
        errors[:, own] = self._choice.performance.load_error if self._settles else math.inf
        return errors

    @property
    def input_noise(self) -> Array:
        """The (m,) rms values that the log's sensor noise causes at the inputs."""
        if not self._settles:
            return np.full(len(self._choice.plants.facts.input_map), math.inf)
        return np.max([loop.performance.input_noise for loop in self._loops], axis=0)

    @property
    def _settles(self) -> bool:
        return bool(self._choice.robustness.center_stable)

    @property
    def _stable(self) -> bool:
        """Whether the nominal loop is known to be stable, without which it has no margins."""
        return self._settles or self._choice.certificate is not None

    @property
    def disk_margin(self) -> float:
        """The least symmetric disk margin at the plant's inputs, one at a time; 0 if unstable."""
        return self._choice.loop.disk_margin if self._stable else 0.0

    @property
    def delay_margin(self) -> float:
        """The least delay, on all the plant's inputs at once, that makes the loop unstable."""
        return self._choice.loop.delay_margin if self._stable else 0.0

    @property
    def peak_sensitivity(self) -> float:
        """The peak of (I + CG)⁻¹, with each input relative to its size in the log."""
        return peak(self._choice.loop.at_input) if self._stable else math.inf

    @property
    def noise_gain(self) -> float:
        """The peak gain from sensor noise to the plant's inputs, in the log's units."""
        return self._choice.loop.noise_gain if self._stable else math.inf


@dataclass(frozen=True, repr=False)
class Report(Figures):
    """The `report_` of a fitted `DataDrivenStabilizer`. Print it, or show it in a notebook.

    `sensitivity_bound` holds over the set, and `cost_bound` over its ellipsoid. The other figures
    describe the loop with the nominal model, and are not guarantees.

    Attributes
    ----------
    warnings : tuple of str
        Every doubt that the fit had.
    trials : tuple of str
        What each trial on the rig showed, if an `Autotuner` made the design.

    Examples
    --------
    >>> import ddcontrol as dd
    >>> from ddcontrol.examples import scalar_example
    >>> plant, data, filter, noise = scalar_example()
    >>> stabilizer = dd.DataDrivenStabilizer(filter=filter, noise=noise)
    >>> controller = stabilizer.fit(data)
    >>> stabilizer.report_.confidence is None, stabilizer.report_.warnings
    (True, ())
    """

    _result: Result
    warnings: tuple[str, ...]
    trials: tuple[str, ...] = ()

    @property
    def limited_by(self) -> str | None:
        """What limits the load error: "plant", "noise", "log", "form" or "region"; else None."""
        return self._result.limited_by

    @property
    def confidence(self) -> float | None:
        """None for a proof; else the confidence of the set, or NaN where none can be claimed."""
        claim = self._result.claim
        return None if claim.status == "proof" else claim.confidence

    @property
    def route(self) -> str:
        """How the gain was computed."""
        return self._result.route

    @property
    def cost_bound(self) -> float | None:
        """The cost that no plant in the set's ellipsoid exceeds; None without weights.

        Also None with several operating points; and if orders differ or an input was set aside,
        where the report bounds another cost.
        """
        return self._result.cost_bound

    @property
    def poles(self) -> Array:
        """The loop's poles, with each of the filter's at least once."""
        return self._result.poles

    @property
    def _loops(self) -> Sequence[Choice]:
        return self._result.design.loops

    @property
    def _models(self) -> Sequence[LocalModel]:
        return self._result.models

    def _title(self) -> str:
        return f"Certified controller: {self._result.claim.headline}"

    def _summary(self) -> list[tuple[str, str]]:
        rows = self._result.rows() + [("trial", text) for text in self.trials]
        return rows + [("warning", text) for text in self.warnings]


@dataclass(frozen=True, repr=False)
class Verification(Figures):
    """What `verify` returns. It prints as a report, and has the same figures as `Report`.

    Unless the loop with the nominal model is stable, its margins are 0, its gains and times are
    infinite, and its bandwidth is NaN.

    Examples
    --------
    >>> import control as ct, ddcontrol as dd
    >>> from ddcontrol.examples import step_test
    >>> dd.verify(ct.tf([50, 1], [1, 0]), step_test().data).verdict
    'unstable on the centre'
    """

    _review: Review

    @property
    def stable(self) -> bool:
        """True only if the loop is certified for every plant in the set."""
        return self._choice.robustness.stable

    @property
    def verdict(self) -> str:
        """One of "certified", "not certified" and "unstable on the centre"."""
        return self._review.verdict

    @property
    def warnings(self) -> tuple[str, ...]:
        """Every doubt about the log and its set."""
        return self._review.warnings

    @property
    def _loops(self) -> Sequence[Choice]:
        return self._review.loops

    @property
    def _models(self) -> Sequence[LocalModel]:
        return self._review.models

    def _title(self) -> str:
        claim = self._review.claim
        return f"Check of a controller: {'certified, ' * claim.certified}{claim.headline}"

    def _summary(self) -> list[tuple[str, str]]:
        return self._review.rows() + [("warning", text) for text in self.warnings]

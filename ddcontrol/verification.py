"""Is a controller, from anywhere, safe on the plant that made a log?"""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import control as ct
from numpy.typing import ArrayLike

from ._analysis.foreign import as_controller
from ._base.arrays import one_thread
from ._base.display import is_watched, progress
from ._logs.checks import as_logs
from ._pipeline.review import Review, review
from ._pipeline.settings import check
from ._tuning.choice import Choice
from .dataset import DataSet
from .errors import DesignWarning
from .noise import Noise
from .report import Figures


@dataclass(frozen=True, repr=False)
class Verification(Figures):
    """What `verify` returns. It prints as a report, and has the same figures as `Report`.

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
    def _choice(self) -> Choice:
        return self._review.choice

    def _title(self) -> str:
        return "Check of a controller"

    def _summary(self) -> list[tuple[str, str]]:
        return self._review.rows() + [("warning", text) for text in self.warnings]


def verify(
    controller: ct.StateSpace | ct.TransferFunction,
    data: DataSet | Sequence[DataSet],
    *,
    order: int | Sequence[int] | None = None,
    delay: ArrayLike | None = None,
    noise: Noise | None = None,
    offset: bool | None = None,
) -> Verification:
    """Check a controller against every plant that could have made a log.

    Parameters
    ----------
    controller : control.StateSpace or control.TransferFunction
        From the p errors r − y to the m inputs, in the log's units and order. A continuous transfer
        function may have an unfiltered derivative. A discrete one is taken to apply each command at
        once and hold it for the step.
    data : DataSet or list of DataSet
        Experiments on the plant. The controller need not have been in use during them.
    order, delay, noise, offset : optional
        As for `DataDrivenStabilizer`.

    Returns
    -------
    Verification
        With `stable`, `verdict` and `sensitivity_bound`, which is infinite unless certified.

    Raises
    ------
    ValueError
        If the controller has the wrong number of signals, or no step.
    ExcitationError, NoiseBoundError
        If the log gives no set.

    Examples
    --------
    >>> import control as ct, ddcontrol as dd
    >>> from ddcontrol.examples import step_test
    >>> result = dd.verify(ct.tf([2, 0.025], [1, 0]), step_test().data)
    >>> result.stable, bool(result.sensitivity_bound < 1.6)
    (True, True)
    """
    logs = as_logs(data)
    law = as_controller(controller, logs[0].ninputs, logs[0].noutputs)
    experiment, settings = check(logs, order, noise=noise, offset=offset, delay=delay)
    with one_thread(), progress("fitting", "steps", None, is_watched()) as bar:
        found = review(law, experiment, settings, logs[0].input_names, bar.update)
    for text in found.warnings:
        warnings.warn(text, DesignWarning, stacklevel=2)
    return Verification(found)

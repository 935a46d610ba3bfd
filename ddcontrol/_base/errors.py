"""The errors and the warning that ddcontrol raises."""

from __future__ import annotations

import math
from typing import Any


class DataError(ValueError):
    """A log or a file cannot be used as it is.

    Examples
    --------
    >>> import ddcontrol as dd
    >>> try:
    ...     dd.DataSet([0, 1, 2], [0, 1, 0], [0, float("nan"), 1])
    ... except dd.DataError as error:
    ...     print(error)
    output 'y[0]' is nan at sample 1 (t = 1). Cut the log there or fill the gap.
    """


class DesignError(Exception):
    """No controller is returned. The message gives the cause and what to try.

    Attributes
    ----------
    consistency_set : ConsistencySet or None
        The set for which a design was refused; None if the log gave none.
    next_experiment : object or None
        The experiment that the message names; None if it names none. It has `time` (N,), `signals`
        (k, N), their `names`, `is_excitation`, `runs`, `redrawn(seed)` and `to_csv(path)`, and
        prints as the message's sentences.

    Examples
    --------
    >>> import ddcontrol as dd
    >>> from ddcontrol.examples import step_test
    >>> try:
    ...     dd.DataDrivenStabilizer(spec=dd.Spec(decay_rate=0.3)).fit(step_test().data)
    ... except dd.DesignError as error:
    ...     plot = error.consistency_set.plot()
    >>> import numpy as np
    >>> t, noise = np.arange(200), np.random.default_rng(0).normal(size=200)
    >>> try:
    ...     dd.DataDrivenStabilizer().fit(dd.DataSet(t, t // 3 % 2, noise, hold="zoh"))
    ... except dd.DesignError as error:
    ...     print(error.next_experiment.names, error.next_experiment.signals.shape)
    ('u[0]',) (1, 6000)
    """

    consistency_set: Any = None
    next_experiment: Any = None


class ExcitationError(DesignError):
    """The log does not move the plant enough to tell its models apart."""


class NoiseBoundError(DesignError):
    """The description of the noise contradicts the log, or does not apply to it."""


class InfeasibleError(DesignError):
    """No one controller could be certified for every plant in the set.

    Attributes
    ----------
    margin : float
        The best reachable margin: the factor by which the set's radius S would have to be
        multiplied for a controller to exist. A design needs more than 1.
    """

    def __init__(self, message: str, margin: float = math.nan) -> None:
        super().__init__(message)
        self.margin = margin


class SolverError(DesignError):
    """The solver is missing, stalled, or gave an answer that failed verification."""


class DesignWarning(UserWarning):
    """A doubt about a log or a design. A fit's doubts are also in its report."""


class SpecError(InfeasibleError, ValueError):
    """A specification that no log could make reachable, so a bad argument as much as a refusal.

    Examples
    --------
    >>> import ddcontrol as dd
    >>> try:
    ...     dd.Spec(decay_rate=2, max_frequency=1)
    ... except dd.SpecError as error:
    ...     print(error)
    max_frequency, 1, must be above decay_rate, 2
    """


# Tracebacks and pickles name the public module.
for _kind in DataError, DesignError, DesignWarning, SpecError, *DesignError.__subclasses__():
    _kind.__module__ = "ddcontrol.errors"

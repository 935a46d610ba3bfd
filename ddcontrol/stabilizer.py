"""From logs to a certified controller."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import control as ct
import numpy as np
from scipy.linalg import block_diag

from ._analysis.loop import controller_matrices
from ._base.arrays import number, one_thread, sized, symmetric
from ._base.display import Summarized, is_watched, labels, list_poles, progress
from ._base.systems import state_space
from ._deploy.discrete import require_short_step, sampled
from ._design.lmi import require_solver
from ._logs.channels import Channels, screen
from ._logs.checks import as_logs
from ._pipeline.candidates import Request
from ._pipeline.fit import blame_growth, first_certified, with_notes
from .dataset import DataSet
from .errors import (
    DesignError,
    DesignWarning,
    SpecError,
)
from .filter import NonMinimalFilter, as_orders, require_filter
from .noise import EstimatedNoise, Noise, allows_offset
from .report import Report
from .spec import Spec


class DataDrivenStabilizer(Summarized):
    """Designs one controller for every plant that could have made a log.

    Parameters
    ----------
    order : int or sequence of p int, optional
        How many derivatives of each output the plant's equations have. By default it is the
        filter's order, or without a filter it is found from the log.
    filter : NonMinimalFilter, optional
        By default it is chosen from the log.
    noise : EstimatedNoise, RelativeBound, SignalBounds or EnergyBound, optional
        What is known of the noise; by default ``EstimatedNoise()``.
    offset : bool, optional
        Allow for an unknown operating point. By default it is off for `EnergyBound` and
        `SignalBounds`, and on otherwise.
    spec : Spec, optional
        By default the loop is only made stable, with little effort.
    solver : str
        "riccati", the name of a PICOS solver, or "auto": MOSEK if it is licensed and CVXOPT if
        not, with the Riccati route where those would be slow or have failed.

    Attributes
    ----------
    controller_ : control.StateSpace
        (F + GK, L, −K, 0), from the errors r − y to the inputs.
    K_ : (m, μ) ndarray
    P_ : (μ, μ) ndarray
        A solution of the paper's LMI, in its coordinates and with its sign. An internal model's
        states follow the filter's.
    filter_ : NonMinimalFilter
    order_ : tuple of int
    consistency_set_ : ConsistencySet
    margin_ : float
        The factor by which the set's radius could grow with this controller still certified.
    report_ : Report

    Examples
    --------
    >>> import control as ct, ddcontrol as dd
    >>> from ddcontrol.examples import scalar_example
    >>> plant, data, filter, noise = scalar_example()
    >>> controller = dd.DataDrivenStabilizer(filter=filter, noise=noise).fit(data)
    >>> bool(ct.feedback(plant, controller).poles().real.max() < 0)
    True
    """

    def __init__(
        self,
        order: int | Sequence[int] | None = None,
        *,
        filter: NonMinimalFilter | None = None,
        noise: Noise | None = None,
        offset: bool | None = None,
        spec: Spec | None = None,
        solver: str = "auto",
    ) -> None:
        self.order, self.filter, self.noise = order, filter, noise
        self.offset, self.spec, self.solver = offset, spec, solver

    def fit(self, data: DataSet | Sequence[DataSet]) -> ct.StateSpace:
        """Return a controller for ``control.feedback(plant, controller)``, or refuse.

        Parameters
        ----------
        data : DataSet or list of DataSet
            Experiments on one plant.

        Returns
        -------
        control.StateSpace
            With p inputs, the errors r − y, and m outputs. Both are deviations from the operating
            point, if there is one.

        Raises
        ------
        ExcitationError
            If the log does not move the plant enough.
        NoiseBoundError
            If the bound on the noise contradicts the log.
        InfeasibleError
            If no controller can be certified for the whole set, or the specification cannot.
        SolverError
            If the solver is missing, or fails.

        Warns
        -----
        DesignWarning
            For each doubt. They are in `report_` too.

        Examples
        --------
        >>> import ddcontrol as dd
        >>> from ddcontrol.examples import batch_reactor
        >>> dd.DataDrivenStabilizer().fit(batch_reactor().data).input_labels
        ['e[0]', 'e[1]']
        """
        for name in [name for name in vars(self) if name.endswith("_")]:
            delattr(self, name)  # a refusal must not leave the last fit's controller behind
        logs = as_logs(data)
        request, channels = self._request(logs)
        with one_thread(), progress("fitting", "models", None, is_watched()) as bar:
            try:
                design, candidate, doubts = first_certified(
                    request, self.solver.lower(), bar.update
                )
            except DesignError as error:
                raise with_notes(blame_growth(error, logs), channels.doubts) from None
        doubts = channels.doubts + doubts

        problem, plants = design.problem, design.problem.plants
        extra = np.eye(len(problem.internal))
        public = block_diag(plants.filter._basis(plants._structure), extra)
        scaled = np.linalg.solve(problem.states.T, public.T).T
        self.K_ = np.linalg.solve(public.T, problem.gain(design.K).T).T
        self.P_ = symmetric(scaled @ design.certificate.P @ scaled.T) * problem.unit
        self.filter_, self.order_, self.consistency_set_ = plants.filter, plants.order, plants
        self.margin_ = design.certificate.margin

        self._matrices_ = A, B, C = controller_matrices(problem, design.K)
        self._spread_ = channels.spread
        errors = [
            f"e[{j}]" if name == f"y[{j}]" else f"e_{name}"
            for j, name in enumerate(logs[0].output_names)
        ]
        self._names_ = {"inputs": labels(errors), "outputs": labels(logs[0].input_names)}
        self.controller_ = state_space(A, B, channels.spread @ C, 0, dt=0, **self._names_)

        self.report_ = Report(
            design, request.spec, candidate.order_note, candidate.filter_note, tuple(doubts)
        )
        for doubt in doubts:
            warnings.warn(doubt, DesignWarning, stacklevel=2)
        return self.controller_

    def sample(self, dt: float) -> ct.StateSpace:
        """Return the controller in discrete time, with any internal model kept exact.

        The sampled loop is checked on the centre and on 200 boundary members of the set, at `dt`
        and at 1.25 `dt`. That is a check, not a proof. It takes each command to be applied at once
        and held for the step.

        Parameters
        ----------
        dt : float

        Raises
        ------
        InfeasibleError
            If the step is too long. The message names the longest that passes.

        Examples
        --------
        >>> import ddcontrol as dd
        >>> from ddcontrol.examples import scalar_example
        >>> plant, data, filter, noise = scalar_example()
        >>> stabilizer = dd.DataDrivenStabilizer(filter=filter, noise=noise)
        >>> controller = stabilizer.fit(data)
        >>> stabilizer.sample(0.01).dt
        0.01
        """
        dt, spec = number("dt", dt, positive=True), self._fitted()._spec
        with one_thread():
            fastest = max(spec.frequencies) if spec.track else 0
            require_short_step(self.consistency_set_, self._matrices_, dt, fastest)
        A, B, C, D = sampled(*self._matrices_, dt)
        return state_space(A, B, self._spread_ @ C, self._spread_ @ D, dt=dt, **self._names_)

    def plot(self, kind: str = "step", *, ax: Any = None) -> ct.ControlPlot:
        """Plot the closed loop across the set.

        Parameters
        ----------
        kind : {"step", "poles", "ellipsoid"}
            Responses to steps in the references; the loop's poles with the specification's region;
            or the set inside the region that (P, K) stabilizes.
        ax : matplotlib Axes or array of them, optional

        Examples
        --------
        >>> import ddcontrol as dd
        >>> from ddcontrol.examples import scalar_example
        >>> plant, data, filter, noise = scalar_example()
        >>> stabilizer = dd.DataDrivenStabilizer(filter=filter, noise=noise)
        >>> controller = stabilizer.fit(data)
        >>> plot = stabilizer.plot("poles")
        """
        from ._plots import plot_loop

        self._fitted()
        return plot_loop(self, kind, ax=ax)

    def _fitted(self) -> Report:
        if not hasattr(self, "report_"):
            raise DesignError("there is no controller yet: call fit() first")
        return self.report_

    def _request(self, logs: list[DataSet]) -> tuple[Request, Channels]:
        """Check the arguments before any long work, and resolve their defaults."""
        noise = EstimatedNoise() if self.noise is None else self.noise
        spec = Spec() if self.spec is None else self.spec
        offset = allows_offset(noise, self.offset)
        if not isinstance(spec, Spec) or not isinstance(self.solver, str):
            raise TypeError(
                f"spec must be a Spec, and solver a name; found {spec!r}, {self.solver!r}"
            )
        if self.solver.lower() not in ("auto", "riccati"):
            require_solver(self.solver.lower())
        m, p, orders = logs[0].ninputs, logs[0].noutputs, None
        if self.filter is not None:
            require_filter(self.filter)
            orders = self.filter._structure(self.order, m, p).orders
            _require_filter_meets(self.filter, spec)
        elif self.order is not None:
            orders = as_orders(self.order, m, p)
        channels = screen(logs, offset)
        spec._tracked(logs[0].output_names, channels.logs[0].ninputs)
        if spec._has_cost and channels.logs[0].ninputs < m:
            R = sized("input_weight", 1.0 if spec.input_weight is None else spec.input_weight, m)
            spec = replace(spec, input_weight=channels.spread.T @ R @ channels.spread)
        # A proof keeps the order that it was told: an idle output may hide an unstable mode.
        if orders and isinstance(noise, EstimatedNoise):
            used = tuple(nu * (j not in channels.idle_outputs) for j, nu in enumerate(orders))
            orders = used if max(used) == max(orders) else orders
        return Request(
            channels.logs, orders, self.filter, noise, offset, spec, channels.idle_outputs
        ), channels

    def _summary(self) -> list[tuple[str, str]]:
        if not hasattr(self, "report_"):
            return [
                ("order", "from the filter or the log" if self.order is None else str(self.order)),
                (
                    "filter",
                    list_poles(self.filter._ladder.poles) if self.filter else "from the log",
                ),
                ("noise", repr(self.noise or EstimatedNoise())),
                ("state", "not fitted"),
            ]
        return [
            ("order", str(self.order_)),
            ("guarantee", self.report_._guarantee()),
            ("margin", f"{self.margin_:.3g}"),
            (
                "warnings",
                f"{len(self.report_.warnings)}; see report_ for these and the assumptions",
            ),
        ]


def _require_filter_meets(filter: NonMinimalFilter, spec: Spec) -> None:
    if missed := spec._violations(filter._ladder.poles):
        parts = [
            f"{name}={getattr(spec, name):g} (they reach {value:.4g})"
            for name, value in missed.items()
        ]
        raise SpecError(
            f"the filter's poles, {list_poles(filter._ladder.poles)}, are poles of the loop, and "
            f"they miss {' and '.join(parts)}. Move them, or leave the filter out."
        )

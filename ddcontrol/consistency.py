"""The set of plants that could have made a log."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import control as ct
import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag, solve_triangular

from ._base.arrays import Array, one_thread, real_array, root, symmetric
from ._base.display import Summarized, labels, list_poles
from ._base.systems import state_space
from ._estimates.evidence import Evidence
from ._estimates.regression import regress
from ._logs.checks import as_logs
from ._sets.ellipsoid import Ellipsoid, enclose
from .dataset import DataSet
from .errors import DesignWarning
from .filter import NonMinimalFilter, require_filter
from .noise import EstimatedNoise, Noise, allows_offset


class ConsistencySet(Summarized):
    """The ellipsoid (Θ − Θ̂) Z (Θ − Θ̂)ᵀ ⪯ S of the plants y = Θ[χ; ẑ] that fit a log.

    Make one with `from_data`. The first n columns of Θ, H₀, describe the (first) log's initial
    state and the last μ, H, the plant. Offsets and other logs' initial states are eliminated.

    Attributes
    ----------
    center : (p, n + μ) ndarray
    Z : (n + μ, n + μ) ndarray
    radius : (p, p) ndarray
        S: the bound Δ, plus an allowance for interpolation, less the residual's energy.
    Delta : (p, p) ndarray
        The bound on the noise. With `EstimatedNoise` it is S, and H₀ is left all but free.
    rho : float
        The paper's noise-to-signal ratio λmax(Δ)/λmin(Z).
    filter : NonMinimalFilter
    order : tuple of int

    Examples
    --------
    >>> import ddcontrol as dd
    >>> from ddcontrol.examples import scalar_example
    >>> plant, data, filter, noise = scalar_example()
    >>> plants = dd.ConsistencySet.from_data(data, filter, noise)
    >>> plants.contains([[0, 1.5, 0.5]])
    True
    """

    def __init__(self, filter: NonMinimalFilter, ellipsoid: Ellipsoid) -> None:
        structure, center, weight, self.radius, self.Delta, self._grounds = ellipsoid
        self.filter, self.order = filter, structure.orders
        self._structure, self._center, self._weight = structure, center, weight
        self._basis = block_diag(filter._T, filter._basis(structure))
        self.center = np.linalg.solve(self._basis.T, center.T).T
        self.Z = symmetric((factor := weight @ self._basis.T).T @ factor)

    @classmethod
    def from_data(
        cls,
        data: DataSet | Sequence[DataSet],
        filter: NonMinimalFilter,
        noise: Noise,
        *,
        order: int | Sequence[int] | None = None,
        offset: bool | None = None,
    ) -> ConsistencySet:
        """Filter the logs and bound the plant.

        Parameters
        ----------
        data : DataSet or list of DataSet
        filter : NonMinimalFilter
        noise : EnergyBound, SignalBounds, RelativeBound or EstimatedNoise
        order : int or sequence of p int, optional
            The largest must be the filter's, which is the default.
        offset : bool, optional
            Allow for an unknown operating point in each log. By default it is off for
            `EnergyBound` and `SignalBounds`, and on otherwise.

        Raises
        ------
        ExcitationError
            If Z is singular.
        NoiseBoundError
            If no plant explains the log within the bound, or the bound does not apply.

        Examples
        --------
        >>> import ddcontrol as dd
        >>> from ddcontrol.examples import scalar_example
        >>> plant, data, filter, _ = scalar_example()
        >>> dd.ConsistencySet.from_data(data, filter, dd.RelativeBound(2)).center.shape
        (1, 3)
        """
        logs = as_logs(data)
        require_filter(filter)
        offset = allows_offset(noise, offset)
        structure = filter._structure(order, logs[0].ninputs, logs[0].noutputs)
        with one_thread():
            regression = regress(logs, structure, offset)
            estimate = None
            if isinstance(noise, EstimatedNoise):
                evidence = Evidence(
                    logs, structure.orders, np.flatnonzero(np.equal(structure.orders, 0)).tolist()
                )
                estimate = evidence.estimate(structure.orders)
            result = cls(filter, enclose(logs, regression, noise, offset, estimate))
        for doubt in result._grounds.doubts:
            warnings.warn(doubt, DesignWarning, stacklevel=2)
        return result

    @cached_property
    def rho(self) -> float:
        first = 0 if self._grounds.confidence is None else self.filter.order
        basis, weight = self._basis[first:, first:], self._weight[first:, first:]
        inverse = solve_triangular(
            weight + 1e-300 * np.eye(len(weight)), np.linalg.inv(basis), trans="T"
        )
        return float(np.linalg.eigvalsh(self.Delta)[-1] * np.linalg.norm(inverse, 2) ** 2)

    def contains(self, Theta: ArrayLike) -> bool:
        """Say whether a plant is in the set.

        Parameters
        ----------
        Theta : (p, n + μ) or (p, μ) array_like
            [H₀ H], or H alone to ask for any initial state.

        Examples
        --------
        >>> import ddcontrol as dd
        >>> from ddcontrol.examples import scalar_example
        >>> plant, data, filter, noise = scalar_example()
        >>> dd.ConsistencySet.from_data(data, filter, noise).contains(filter.realization(plant)[1])
        True
        """
        Theta = self._checked(Theta)
        last = slice(-Theta.shape[1], None)
        apart = (
            (Theta - self.center[:, last]) @ self._basis[last, last] @ self._weight[last, last].T
        )
        # The slack covers the rounding of Θ itself, so that the boundary belongs to the set.
        slack = 4e-16 * abs(Theta) @ abs(self._basis[last, last]) @ abs(self._weight[last, last]).T
        radius = self.radius + np.diag(1e-14 * np.diag(self.radius) + 1e-300)
        inverse = np.linalg.inv(root(radius))
        return bool(
            np.linalg.norm(inverse @ apart, 2) <= 1 + 1e-7 + np.linalg.norm(abs(inverse) @ slack)
        )

    def sample(self, count: int, rng: Any = None, boundary: bool = False) -> Array:
        """Draw members at random.

        Parameters
        ----------
        count : int
        rng : int or numpy.random.Generator, optional
        boundary : bool
            Draw from the boundary, where the inequality is an equality.

        Returns
        -------
        (count, p, n + μ) ndarray

        Examples
        --------
        >>> import ddcontrol as dd
        >>> from ddcontrol.examples import scalar_example
        >>> plants = dd.ConsistencySet.from_data(*scalar_example()[1:])
        >>> all(plants.contains(Theta) for Theta in plants.sample(20, rng=0, boundary=True))
        True
        """
        rng, (p, width) = np.random.default_rng(rng), self.center.shape
        first = 0 if self._grounds.confidence is None else self.filter.order
        left, _, right = np.linalg.svd(rng.standard_normal((count, p, width - first)), False)
        size = 1 if boundary else rng.random((count, 1, left.shape[2])) ** (1 / (width - first))
        moves = np.pad(root(self.radius) @ (left * size) @ right, [(0, 0), (0, 0), (first, 0)])
        moves = solve_triangular(self._weight, moves.reshape(-1, width).T)
        return self.center + np.linalg.solve(self._basis.T, moves).T.reshape(count, p, width)

    def model(self, Theta: ArrayLike | None = None) -> ct.StateSpace:
        """Return a member as a system from u to y, with ``sum(order)`` states.

        If the outputs' orders differ, a member need not be strictly proper. It then has a small D,
        and any terms that grow with frequency are left out.

        Parameters
        ----------
        Theta : (p, n + μ) or (p, μ) array_like, optional
            By default the centre.

        Examples
        --------
        >>> import ddcontrol as dd
        >>> from ddcontrol.examples import scalar_example
        >>> dd.ConsistencySet.from_data(*scalar_example()[1:]).model().poles().real.round(1)
        array([1.])
        """
        H = self._H
        if Theta is not None:
            size = self._structure.size
            H = self._checked(Theta)[:, -size:] @ self._basis[-size:, -size:]
        inputs, outputs = labels(self._grounds.input_names), labels(self._grounds.output_names)
        return state_space(*self._structure.realize(H), inputs=inputs, outputs=outputs)

    def plot(self, kind: str = "bode", *, ax: Any = None) -> ct.ControlPlot:
        """Plot the set.

        Parameters
        ----------
        kind : {"bode", "poles", "ellipsoid"}
            The band of the members' frequency responses, the cloud of their poles, or the
            ellipsoid's shadow on two entries of H.
        ax : matplotlib Axes or array of them, optional

        Examples
        --------
        >>> import ddcontrol as dd
        >>> from ddcontrol.examples import scalar_example
        >>> plot = dd.ConsistencySet.from_data(*scalar_example()[1:]).plot()
        """
        from ._plots import plot_set

        return plot_set(self, kind, ax=ax)

    def plot_fit(self, data: DataSet, *, ax: Any = None) -> ct.ControlPlot:
        """Plot a log's outputs against the centre's prediction, and the residual's spectrum.

        Parameters
        ----------
        data : DataSet
            Best one that was left out of the fit.
        ax : (p, 2) array of matplotlib Axes, optional

        Examples
        --------
        >>> import ddcontrol as dd
        >>> from ddcontrol.examples import scalar_example
        >>> plant, data, filter, noise = scalar_example()
        >>> dd.ConsistencySet.from_data(data, filter, noise).plot_fit(data).axes.shape
        (1, 2)
        """
        from ._plots import plot_fit

        return plot_fit(self, data, ax=ax)

    @property
    def _H(self) -> Array:
        """The centre's H, in the ladder's coordinates."""
        return self._center[:, self.filter.order :]

    @property
    def _R(self) -> Array:
        """The triangular factor with W = (RᵀR)⁻¹, in the ladder's coordinates."""
        return self._weight[self.filter.order :, self.filter.order :]

    def _checked(self, Theta: ArrayLike) -> Array:
        array = np.atleast_2d(real_array("Theta", Theta))
        if array.shape not in (self.center.shape, self._H.shape):
            raise ValueError(
                f"Theta must have shape {self.center.shape}, or {self._H.shape} for H alone; "
                f"found {array.shape}"
            )
        return array

    def _summary(self) -> list[tuple[str, str]]:
        return [
            ("order", str(self.order)),
            ("assumes", self._grounds.assumption),
            ("centre's poles", list_poles(self.model().poles())),
            ("ρ", f"{self.rho:.4g}"),
        ]

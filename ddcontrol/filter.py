"""The filter that turns a plant's inputs and outputs into the state of a larger realization."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import control as ct
import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag, matrix_balance, solve_continuous_are, solve_sylvester

from ._base.arrays import Array, real_array
from ._base.display import Summarized, list_poles
from ._base.systems import state_space
from ._models.ladder import Ladder, Structure, cascade
from .plant import IOPlant, as_plant

MAX_ORDER = 30
MAX_STATES = 400


class NonMinimalFilter(Summarized):
    """The filter ż = Λz + Γs that each input and output s passes through.

    Parameters
    ----------
    Lambda : (n, n) array_like
        Hurwitz, with distinct eigenvalues. They become poles of the closed loop.
    Gamma : (n,) or (n, 1) array_like
        Such that (Λ, Γ) is controllable.

    Attributes
    ----------
    Lambda : (n, n) ndarray
    Gamma : (n, 1) ndarray
    order : int
        n, which is the plant's order (its largest, with one per output). At most 30.

    Examples
    --------
    >>> import ddcontrol as dd
    >>> dd.NonMinimalFilter([[0, -12], [1, -7]], [0, 1]).order
    2
    """

    def __init__(self, Lambda: ArrayLike, Gamma: ArrayLike) -> None:
        self.Lambda = np.atleast_2d(real_array("Lambda", Lambda))
        self.order = n = len(self.Lambda)
        if self.Lambda.shape != (n, n):
            raise ValueError(f"Lambda must be square; found shape {self.Lambda.shape}")
        _require_order(n)
        self.Gamma = real_array("Gamma", Gamma)
        if self.Gamma.shape not in [(n,), (n, 1)] and (n, self.Gamma.size) != (1, 1):
            raise ValueError(f"Gamma must have shape ({n}, 1); found {self.Gamma.shape}")
        self.Gamma = self.Gamma.reshape(n, 1)
        self.Lambda.flags.writeable = self.Gamma.flags.writeable = False

        self._ladder = ladder = Ladder(_valid_poles(np.linalg.eigvals(self.Lambda)))
        # This filter's state is T times the ladder's; T is their cross-Gramian.
        A, scale = matrix_balance(self.Lambda, permute=False)
        b = self.Gamma / np.diag(scale)[:, None]
        T = solve_sylvester(A, ladder.Lambda.T, -b @ ladder.Gamma.T)
        size = np.linalg.norm(T, axis=1, keepdims=True)
        if not size.all() or np.linalg.cond(T / size) > 1e11 or _hides_a_mode(A, b, ladder.poles):
            raise ValueError(
                "(Lambda, Gamma) must be controllable, and is not, to working precision. "
                "NonMinimalFilter.from_poles gives a pair that is."
            )
        self._T = scale @ T

    @classmethod
    def from_poles(cls, poles: ArrayLike) -> NonMinimalFilter:
        """Build a filter with these poles whose states have orthogonal impulse responses.

        Parameters
        ----------
        poles : (n,) array_like
            Distinct and in the open left half-plane; complex ones with their conjugates.

        Examples
        --------
        >>> import ddcontrol as dd
        >>> dd.NonMinimalFilter.from_poles([-4, -1]).Lambda
        array([[-4.,  0.],
               [-4., -1.]])
        """
        values = np.atleast_1d(np.asarray(poles, dtype=complex))
        if values.ndim != 1 or not np.isfinite(values).all():
            raise ValueError(f"poles must be a list of finite numbers; found {poles!r}")
        _require_order(len(values))
        values = _valid_poles(np.where(abs(values.imag) > 1e-12 * abs(values), values, values.real))
        if any(abs(values - s.conjugate()).min() > 1e-9 * abs(s) for s in values):
            raise ValueError(f"complex poles must come in conjugate pairs; found {values}")
        Lambda, Gamma = cascade(values)
        return cls(Lambda, Gamma * np.sqrt(abs(values).min() / 2))

    @property
    def sys(self) -> ct.StateSpace:
        """The filter as a system from one signal to its n states."""
        return state_space(self.Lambda, self.Gamma, np.eye(self.order), 0)

    def matrices(self, ninputs: int, noutputs: int) -> tuple[Array, Array, Array]:
        """Return F, G and L of the observer ż = Fz + Gu + Ly.

        Returns
        -------
        F : (μ, μ) ndarray
            With μ = n (p + m). The outputs' states come first.
        G : (μ, m) ndarray
        L : (μ, p) ndarray

        Examples
        --------
        >>> import ddcontrol as dd
        >>> dd.NonMinimalFilter(-2, 2).matrices(1, 1)[1].T
        array([[0., 2.]])
        """
        identity = np.eye(ninputs + noutputs)
        entry = np.kron(identity, self.Gamma)
        return np.kron(identity, self.Lambda), entry[:, noutputs:], entry[:, :noutputs]

    def observer(self, ninputs: int, noutputs: int) -> ct.StateSpace:
        """Return the observer as a system from [u; y] to its μ states.

        Examples
        --------
        >>> import ddcontrol as dd
        >>> dd.NonMinimalFilter(-2, 2).observer(1, 1).input_labels
        ['u[0]', 'y[0]']
        """
        F, G, L = self.matrices(ninputs, noutputs)
        names = [f"u[{i}]" for i in range(ninputs)] + [f"y[{i}]" for i in range(noutputs)]
        return state_space(F, np.hstack([G, L]), np.eye(len(F)), 0, inputs=names, output_prefix="z")

    def realization(self, plant: IOPlant | ct.StateSpace) -> tuple[Array, Array]:
        """Return the paper's Π and H for a known plant: Π(F + LH) = AΠ, ΠG = B and H = CΠ.

        Parameters
        ----------
        plant : IOPlant or a python-control system
            Observable, and of the filter's order.

        Returns
        -------
        Pi : (states of plant.sys, μ) ndarray
        H : (p, μ) ndarray
            The true value of the last μ columns of Θ. If the outputs' orders differ, both are for
            the regressors that a `ConsistencySet` with ``order=plant.order`` keeps.

        Examples
        --------
        >>> import control as ct, ddcontrol as dd
        >>> dd.NonMinimalFilter(-2, 2).realization(ct.tf(1, [1, -1]))[1]
        array([[1.5, 0.5]])
        """
        plant = as_plant(plant)
        A, B, C = plant.sys.A, plant.sys.B, plant.sys.C
        if sum(plant.order) != len(A):
            raise ValueError("the plant must be observable; reduce it with control.minreal first")
        structure = self._structure(plant.order, B.shape[1], len(C))
        ladder, n, (nx, m) = self._ladder, self.order, B.shape
        # Every tap is a linear function of the last taps of x, and of the inputs' filter states.
        derivative = block_diag(A, np.kron(np.eye(m), ladder.Lambda))
        derivative[:nx, nx + n - 1 :: n] = B
        state_taps = ladder.climb(np.eye(nx, len(derivative)), derivative)
        input_taps = np.zeros((m, n + 1, len(derivative)))
        input_taps[:, 1:, nx:] = np.eye(m * n).reshape(m, n, -1)
        taps = np.vstack([*(C @ state_taps).swapaxes(0, 1), *input_taps])
        z = self._basis(structure) @ structure.regressors @ taps
        wanted = np.vstack([state_taps[0], structure.targets @ taps])
        size = np.linalg.norm(z, axis=1)
        solution = np.linalg.solve(z.T / size, wanted.T).T / size
        return solution[:nx], solution[nx:]

    def sufficient_rho(self, plant: IOPlant | ct.StateSpace) -> float:
        """Return the ρ* of the paper's Corollary 1: the LMI is feasible for any log with ρ ≤ ρ*.

        It is ℓ²/(16 |ΩL|²) for a Lyapunov matrix Ω of a stabilized loop. The bound is far from
        necessary: logs with a much larger ρ often give a controller.

        Parameters
        ----------
        plant : IOPlant or a python-control system
            Controllable, and of the filter's order.

        Examples
        --------
        >>> import control as ct, ddcontrol as dd
        >>> round(dd.NonMinimalFilter(-2, 2).sufficient_rho(ct.tf(1, [1, -1])), 3)
        0.003
        """
        plant = as_plant(plant)
        structure = self._structure(plant.order, plant.sys.ninputs, plant.sys.noutputs)
        T = self._basis(structure)
        F, G, L = (T @ M for M in structure.matrices)
        A = F @ np.linalg.inv(T) + L @ self.realization(plant)[1]
        # Cheap control makes Ω small; the Riccati equation gives Ω(A + GK) + (…)ᵀΩ ⪯ −I.
        weight = np.diag(np.sum(G**2, axis=0)) / (1e3 * np.linalg.norm(A, 2)) ** 2
        try:
            Omega = solve_continuous_are(A, G, np.eye(len(A)), weight)
        except np.linalg.LinAlgError:
            raise ValueError("the plant cannot be stabilized, so there is no ρ*") from None
        return float(0.999**2 / (16 * np.linalg.norm(Omega @ L, 2) ** 2))

    def _structure(
        self, order: int | Sequence[int] | None, ninputs: int, noutputs: int
    ) -> Structure:
        orders = as_orders(self.order if order is None else order, ninputs, noutputs)
        if max(orders) != self.order:
            raise ValueError(
                f"the filter's order must equal the plant's largest, {max(orders)}; "
                f"found {self.order}"
            )
        return Structure(self._ladder, orders, ninputs)

    def _basis(self, structure: Structure) -> Array:
        """Return the map from the ladder's regressors to the ones that users see."""
        counts = structure.orders + (self.order,) * structure.ninputs
        return block_diag(*(self._T if nu == self.order else np.eye(nu) for nu in counts))

    def _summary(self) -> list[tuple[str, str]]:
        return [("order", str(self.order)), ("poles", list_poles(self._ladder.poles))]


def require_filter(filter: object) -> None:
    """Check the argument `filter`."""
    if not isinstance(filter, NonMinimalFilter):
        raise TypeError(
            f"filter must be a NonMinimalFilter; found {filter!r}. See NonMinimalFilter.from_poles."
        )


def as_orders(order: Any, ninputs: int, noutputs: int) -> tuple[int, ...]:
    """Return one order per output, within the package's limits."""
    listed = isinstance(order, Sequence | np.ndarray) and np.ndim(order) == 1
    orders = list(order) if listed else [order] * noutputs
    whole = all(
        isinstance(nu, int | np.integer) and not isinstance(nu, bool) and nu >= 0 for nu in orders
    )
    if len(orders) != noutputs or not whole or not any(orders):
        raise ValueError(
            f"order must be a positive integer, or {noutputs} integer(s), one per output; "
            f"found {order!r}"
        )
    _require_order(max(orders))
    if (states := max(orders) * (ninputs + noutputs)) > MAX_STATES:
        raise ValueError(
            f"order {max(orders)} with {ninputs} input(s) and {noutputs} output(s) needs {states} "
            f"controller states, and the limit is {MAX_STATES}. Lower the order or drop signals."
        )
    return tuple(int(nu) for nu in orders)


def _require_order(n: int) -> None:
    if not 1 <= n <= MAX_ORDER:
        raise ValueError(f"the order must be from 1 to the limit of {MAX_ORDER}; found {n}")


def _valid_poles(poles: Array) -> Array:
    if poles.real.max() >= 0 or (poles.real > -1e-12 * abs(poles)).any():
        raise ValueError(
            "Lambda must be Hurwitz (stable), with every pole in the open left half-plane; "
            f"found {list_poles(poles)}"
        )
    gaps = abs(poles[:, None] - poles) / abs(poles) + np.eye(len(poles))
    if gaps.min() < 1e-7:
        raise ValueError(
            f"Lambda must have distinct eigenvalues, with none repeated; found {list_poles(poles)}"
        )
    return poles.astype(complex)


def _hides_a_mode(A: Array, b: Array, poles: Array) -> bool:
    """Hautus's test."""
    b = b / np.linalg.norm(b) * np.linalg.norm(A, 2)
    pencils = np.array([np.hstack([A - s * np.eye(len(A)), b]) for s in poles])
    size = np.linalg.norm(pencils, axis=2, keepdims=True)
    return not size.all() or np.linalg.svd(pencils / size, compute_uv=False).min() < 1e-14

"""A filter in the user's coordinates, and its link to the ladder."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag, matrix_balance, solve_sylvester

from .._base.arrays import Array, real_array
from .._base.display import list_poles
from .ladder import Ladder, Structure, cascade

MAX_ORDER = 30
MAX_STATES = 400


class Filter:
    """A checked pair (Λ, Γ). `NonMinimalFilter` documents it, and adds what users call."""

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

        self.ladder = ladder = Ladder(_valid_poles(np.linalg.eigvals(self.Lambda)))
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
        self.from_ladder = scale @ T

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

    def structure(
        self, order: int | Sequence[int] | None, ninputs: int, noutputs: int
    ) -> Structure:
        orders = as_orders(self.order if order is None else order, ninputs, noutputs)
        if max(orders) != self.order:
            raise ValueError(
                f"the filter's order must equal the plant's largest, {max(orders)}; "
                f"found {self.order}"
            )
        return Structure(self.ladder, orders, ninputs)

    def basis(self, structure: Structure) -> Array:
        """Return the map from the ladder's regressors to the ones that users see."""
        counts = structure.orders + (self.order,) * structure.ninputs
        return block_diag(*(self.from_ladder if nu == self.order else np.eye(nu) for nu in counts))


def orthogonal_pair(poles: ArrayLike) -> tuple[Array, Array]:
    """Return the (Λ, Γ) with these poles whose states have orthogonal impulse responses."""
    values = np.atleast_1d(np.asarray(poles, dtype=complex))
    if values.ndim != 1 or not np.isfinite(values).all():
        raise ValueError(f"poles must be a list of finite numbers; found {poles!r}")
    _require_order(len(values))
    values = _valid_poles(np.where(abs(values.imag) > 1e-12 * abs(values), values, values.real))
    if any(abs(values - s.conjugate()).min() > 1e-9 * abs(s) for s in values):
        raise ValueError(f"complex poles must come in conjugate pairs; found {values}")
    Lambda, Gamma = cascade(values)
    return Lambda, Gamma * np.sqrt(abs(values).min() / 2)


def require_filter(filter: object) -> None:
    """Check the argument `filter`."""
    if not isinstance(filter, Filter):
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

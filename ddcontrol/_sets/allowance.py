"""What a set adds to its ellipsoid at each frequency, so that it covers all that the log shows."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._base.arrays import Array


@dataclass(frozen=True)
class Allowance:
    """The radius r(ω) of the plants E(jω)[y; u] = B Δ [R z(jω)[y; u]; diag(r) u], with |Δ| ≤ 1.

    Attributes
    ----------
    omega : (K,) ndarray
        The knots, in rising order.
    radius : (K, m) ndarray
        r at each knot, for each input of the model.
    assumption : str
        What is assumed where the log says nothing.
    misfit : bool
        Whether the log shows more than the centre's model explains.
    """

    omega: Array
    radius: Array
    assumption: str
    misfit: bool

    def at(self, omega: ArrayLike) -> Array:
        """Return r with shape (len(omega), m).

        It is linear in log ω between the knots, constant below them, and falls as 1/ω above.
        """
        w = np.maximum(abs(np.atleast_1d(np.asarray(omega, dtype=float))), self.omega[0])
        columns = [np.interp(np.log(w), np.log(self.omega), r) for r in self.radius.T]
        return np.column_stack(columns) * np.minimum(self.omega[-1] / w, 1)[:, None]

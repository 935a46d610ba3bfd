"""The filter that turns a plant's inputs and outputs into the state of a larger realization."""

from __future__ import annotations

import control as ct
import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag, solve_continuous_are

from ._base.arrays import Array
from ._base.display import Summarized, list_poles
from ._base.systems import state_space
from ._models.filter import Filter, orthogonal_pair
from .plant import IOPlant, as_plant


class NonMinimalFilter(Filter, Summarized):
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
        return cls(*orthogonal_pair(poles))

    @property
    def sys(self) -> ct.StateSpace:
        """The filter as a system from one signal to its n states."""
        return state_space(self.Lambda, self.Gamma, np.eye(self.order), 0)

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
        structure = self.structure(plant.order, B.shape[1], len(C))
        ladder, n, (nx, m) = self.ladder, self.order, B.shape
        # Every tap is a linear function of the last taps of x, and of the inputs' filter states.
        derivative = block_diag(A, np.kron(np.eye(m), ladder.Lambda))
        derivative[:nx, nx + n - 1 :: n] = B
        state_taps = ladder.climb(np.eye(nx, len(derivative)), derivative)
        input_taps = np.zeros((m, n + 1, len(derivative)))
        input_taps[:, 1:, nx:] = np.eye(m * n).reshape(m, n, -1)
        taps = np.vstack([*(C @ state_taps).swapaxes(0, 1), *input_taps])
        z = self.basis(structure) @ structure.regressors @ taps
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
        structure = self.structure(plant.order, plant.sys.ninputs, plant.sys.noutputs)
        T = self.basis(structure)
        F, G, L = (T @ M for M in structure.matrices)
        A = F @ np.linalg.inv(T) + L @ self.realization(plant)[1]
        # Cheap control makes Ω small; the Riccati equation gives Ω(A + GK) + (…)ᵀΩ ⪯ −I.
        weight = np.diag(np.sum(G**2, axis=0)) / (1e3 * np.linalg.norm(A, 2)) ** 2
        try:
            Omega = solve_continuous_are(A, G, np.eye(len(A)), weight)
        except np.linalg.LinAlgError:
            raise ValueError("the plant cannot be stabilized, so there is no ρ*") from None
        return float(0.999**2 / (16 * np.linalg.norm(Omega @ L, 2) ** 2))

    def _summary(self) -> list[tuple[str, str]]:
        return [("order", str(self.order)), ("poles", list_poles(self.ladder.poles))]

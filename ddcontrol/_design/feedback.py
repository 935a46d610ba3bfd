"""The controller that a gain on the filter's states stands for."""

from __future__ import annotations

import numpy as np
from scipy.linalg import block_diag

from .._analysis.controller import Controller, UncertainLoop
from .._base.arrays import Array, symmetric
from .._sets.plant_set import PlantSet
from .problem import DesignProblem


class FilterFeedback(Controller):
    """(F + GK, L, −K, 0) on the whole filter, in its coordinates, with any internal model.

    It shares its states with the realization of its own set. Its loop with that set therefore has
    a shorter form, which holds for unequal orders too, and leaves out the filter's own poles.
    """

    def __init__(self, problem: DesignProblem, K: Array) -> None:
        self.problem, self.K = problem, K
        plants, extra = problem.plants, len(problem.internal)
        structure, filter = plants.structure, plants.filter
        F, G, L = filter.matrices(structure.ninputs, structure.noutputs)
        taps = np.vstack([np.zeros(filter.order), np.linalg.inv(filter.from_ladder)])
        kept = structure.regressors @ np.kron(np.eye(structure.noutputs + structure.ninputs), taps)
        kept, (Ad, Bd, Cd, Dd) = block_diag(kept, np.eye(extra)), problem.delays
        gain = problem.gain(K) @ block_diag(kept, np.eye(len(Ad)))
        G = np.pad(G, [(0, extra), (0, 0)])
        A = np.vstack([np.pad(F, [(0, 0), (0, extra)]), problem.internal @ kept])
        A = np.block([[A, G @ Cd], [np.zeros((len(Ad), len(A))), Ad]])
        A += np.vstack([G @ Dd, Bd]) @ gain
        L = np.pad(L, [(0, len(A) - len(L)), (0, 0)])
        super().__init__(A, L, -gain, np.zeros((len(gain), structure.noutputs)))

    def gain(self, omega: Array) -> Array:
        gain = self.problem.plants.facts.input_size[:, None] * self.K
        outputs, inputs = (gain @ part for part in state_response(self.problem, omega))
        return -np.linalg.solve(np.eye(len(self.K)) - inputs, outputs)

    def loop_poles(self, plants: PlantSet) -> Array:
        if plants is not self.problem.plants:
            return super().loop_poles(plants)
        return np.linalg.eigvals(self.problem.closed(self.K).A) * self.problem.speed

    def uncertain_loop(self, plants: PlantSet) -> UncertainLoop | None:
        own = plants is self.problem.plants
        return self.problem.closed(self.K) if own else super().uncertain_loop(plants)

    def lmi_solution(self, P: Array) -> tuple[Array, Array]:
        """Return the paper's K and P, in its coordinates, given the certificate's P."""
        problem, plants = self.problem, self.problem.plants
        public = block_diag(
            plants.filter.basis(plants.structure), np.eye(len(problem.A) - len(problem.C))
        )
        scaled = np.linalg.solve(problem.states.T, public.T).T
        K = np.linalg.solve(public.T, problem.gain(self.K).T).T
        return K, symmetric(scaled @ P @ scaled.T) * problem.unit


def state_response(problem: DesignProblem, omega: Array) -> tuple[Array, Array]:
    """Return the responses of the problem's states to the plant's outputs and to its inputs."""
    structure, size, s = problem.plants.structure, problem.plants.structure.size, 1j * omega
    taps = structure.ladder.polynomials(s)
    own = structure.signal[:, None] == np.arange(structure.noutputs + structure.ninputs)
    z = (taps[:, structure.tap] / taps[:, :1])[..., None] * own
    pencil = s[:, None, None] * np.eye(len(problem.internal)) - problem.internal[:, size:]
    states = np.concatenate([z, np.linalg.solve(pencil, problem.internal[:, :size] @ z)], axis=1)
    outputs, channels = np.split(states, [structure.noutputs], axis=2)
    Ad, Bd, Cd, Dd = problem.delays
    w = np.linalg.solve(s[:, None, None] * np.eye(len(Ad)) - Ad, Bd[None])
    inputs = np.concatenate([channels @ (Cd @ w + Dd), w], axis=1)
    return problem.states[:, : states.shape[1]] @ outputs, problem.states @ inputs

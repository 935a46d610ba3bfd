"""The controller that a gain stands for, and its loop with the centre of the set."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from .._base.arrays import Array
from .._design.problem import Problem


def controller_matrices(problem: Problem, K: Array) -> tuple[Array, Array, Array]:
    """Return (F + GK, L, −K) on the whole filter, in its coordinates, with any internal model."""
    plants, extra = problem.plants, len(problem.internal)
    structure, filter = plants._structure, plants.filter
    F, G, L = filter.matrices(structure.ninputs, structure.noutputs)
    taps = np.vstack([np.zeros(filter.order), np.linalg.inv(filter._T)])
    kept = structure.regressors @ np.kron(np.eye(structure.noutputs + structure.ninputs), taps)
    kept = block_diag(kept, np.eye(extra))
    gain = problem.gain(K) @ kept
    A = np.vstack([np.pad(F, [(0, 0), (0, extra)]) + G @ gain, problem.internal @ kept])
    return A, np.pad(L, [(0, extra), (0, 0)]), -gain


def closed_poles(plant: Sequence[Array], controller: Sequence[Array]) -> Array:
    """Return the poles of a plant (A, B, C, D) under negative feedback through (A, B, C)."""
    (a, b, c, d), (A, B, C) = plant, controller
    loop = np.block([[a, -b @ C], [B @ c, A - B @ d @ C]])
    return np.linalg.eigvals(loop) if np.isfinite(loop).all() else np.array([np.inf])


@dataclass(frozen=True)
class Loop:
    """Frequency responses of the centre's loop, with signals relative to their sizes in the log."""

    problem: Problem
    K: Array

    @cached_property
    def poles(self) -> Array:
        """The poles that the gain sets; the filter's own are poles of the loop too."""
        return np.linalg.eigvals(self.problem.A + self.problem.G @ self.K) * self.problem.speed

    @cached_property
    def omega(self) -> Array:
        size = abs(self.poles)
        resonant = self.poles[self.poles.imag > 0]
        near = resonant.imag[:, None] + resonant.real[:, None] * np.linspace(-3, 3, 12)
        grid = np.geomspace(size.min() / 30, size.max() * 30, 200)
        return np.unique(np.concatenate([grid, near[near > 0]]))

    @cached_property
    def plant(self) -> Array:
        plants = self.problem.plants
        response = plants._structure.response(plants._H, 1j * self.omega)
        return response * plants._grounds.input_size / self.output_size[:, None]

    @cached_property
    def controller(self) -> Array:
        problem, s = self.problem, 1j * self.omega
        structure, size = problem.plants._structure, problem.plants._structure.size
        taps = structure.ladder.polynomials(s)
        own = structure.signal[:, None] == np.arange(structure.noutputs + structure.ninputs)
        z = (taps[:, structure.tap] / taps[:, :1])[..., None] * own
        pencil = s[:, None, None] * np.eye(len(problem.internal)) - problem.internal[:, size:]
        states = np.concatenate(
            [z, np.linalg.solve(pencil, problem.internal[:, :size] @ z)], axis=1
        )
        outputs, inputs = np.split(problem.gain(self.K) @ states, [structure.noutputs], axis=2)
        response = -np.linalg.solve(np.eye(structure.ninputs) - inputs, outputs)
        return response * self.output_size / problem.plants._grounds.input_size[:, None]

    @cached_property
    def at_input(self) -> Array:
        """The sensitivity (I + CG)⁻¹."""
        return np.linalg.inv(np.eye(len(self.K)) + self.controller @ self.plant)

    @cached_property
    def at_output(self) -> Array:
        """The sensitivity (I + GC)⁻¹."""
        return np.linalg.inv(np.eye(self.plant.shape[1]) + self.plant @ self.controller)

    @cached_property
    def disk_margin(self) -> float:
        """The least disk margin of the inputs, one at a time."""
        return float(1 / abs(np.einsum("wii->wi", self.at_input) - 0.5).max())

    @cached_property
    def bandwidth(self) -> float:
        """The highest frequency at which the loop acts: |T| ≥ ½ in some direction."""
        T = np.eye(len(self.K)) - self.at_input
        possible = np.flatnonzero(np.linalg.norm(T, axis=(1, 2)) >= 0.5)
        acting = (k for k in possible[::-1] if abs(np.linalg.eigvals(T[k])).max() >= 0.5)
        return next((float(self.omega[k]) for k in acting), 0.0)

    @property
    def output_size(self) -> Array:
        plants = self.problem.plants
        return np.where(plants._grounds.output_size > 0, plants._grounds.output_size, 1)


def peak(response: Array) -> float:
    """Return the largest singular value over all frequencies."""
    return float(np.linalg.svd(response, compute_uv=False).max())

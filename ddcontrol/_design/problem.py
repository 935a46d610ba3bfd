"""The design problem, in coordinates that are free of the log's units."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from .._analysis.controller import UncertainLoop
from .._analysis.requirements import Requirements
from .._base.arrays import Array, root, sized
from .._base.errors import SpecError
from .._sets.plant_set import PlantSet


class Cost(NamedTuple):
    """∫ |Cx + Dd|² + |Fu|², summed over initial states that are the columns of `start`."""

    C: Array
    D: Array
    F: Array
    start: Array


@dataclass(frozen=True)
class DesignProblem:
    """ẋ = Ax + Gu + Bd, where the set's members are d = ΔCx for any |Δ| ≤ 1.

    The first μ states are the regressors, scaled so that W = I; an internal model follows. Time is
    scaled by the filter's speed, and the inputs by their sizes in the log.
    """

    A: Array
    G: Array
    B: Array
    C: Array
    speed: float
    plants: PlantSet
    states: Array  # maps [ladder's z; ξ] to x
    spread: Array  # S^½
    internal: Array  # ξ̇ = internal · [ladder's z; ξ], in the log's time

    @classmethod
    def of(cls, plants: PlantSet, spec: Requirements) -> DesignProblem:
        structure, facts = plants.structure, plants.facts
        F, G, L = structure.matrices
        speed, size, spread = structure.ladder.speed, structure.size, root(plants.radius)
        G = plants.whiten(G * facts.input_size) / speed
        scale = np.linalg.norm(G, 2)
        internal = _internal_model(plants, spec)
        extra = len(internal)
        back = block_diag(plants.R.T * scale, np.eye(extra))
        drift = plants.whiten((F + L @ plants.H) @ plants.R.T)
        A = np.vstack([np.pad(drift, [(0, 0), (0, extra)]), internal @ back])
        G, B = (
            np.pad(M, [(0, extra), (0, 0)]) for M in (G / scale, plants.whiten(L @ spread) / speed)
        )
        states = block_diag(plants.whiten(np.eye(size)) / scale, np.eye(extra))
        return cls(
            A / speed, G, B, np.eye(size, size + extra), speed, plants, states, spread, internal
        )

    @property
    def scale(self) -> float:
        """The factor by which x is smaller than R⁻ᵀz, and d with it."""
        return float(1 / (self.states[0, 0] * self.plants.R[0, 0]))

    @property
    def unit(self) -> float:
        """The factor that gives a P of this problem the paper's multiplier of one."""
        return self.speed / self.scale**2

    def shifted(self, decay_rate: float) -> DesignProblem:
        """Return the problem whose stability is this one's decay."""
        return replace(self, A=self.A + decay_rate / self.speed * np.eye(len(self.A)))

    def closed(self, K: Array) -> UncertainLoop:
        """Return the loop under u = Kx."""
        return UncertainLoop(self.A + self.G @ K, self.B, self.C, self.speed)

    def gain(self, K: Array) -> Array:
        """Return the gain from [ladder's z; ξ] to the log's inputs."""
        return self.plants.facts.input_size[:, None] * K @ self.states

    def cost(self, output_factor: Array, input_factor: Array, tracking: float) -> Cost:
        """Return the cost |output_factor · y|² + |input_factor · u|² + |tracking · ξ|²."""
        plants, (size, total) = self.plants, self.C.shape
        through, rest = plants.structure.outputs
        C = output_factor @ (through[:, None] * plants.H + rest) @ plants.R.T
        scale = self.scale
        C = block_diag(C * scale, tracking * np.eye(total - size))
        D = np.pad(output_factor * through @ self.spread * scale, [(0, total - size), (0, 0)])
        input_size = plants.facts.input_size
        return Cost(C, D, input_factor * input_size, np.sqrt(self.speed) * self.G / input_size)

    def stated_cost(self, spec: Requirements, tracking: float) -> Cost:
        """Return the specification's cost, with `tracking` relative to its weight on the inputs."""
        Q, R = (
            sized(name, 1.0 if (value := getattr(spec, name)) is None else value, count)
            for name, count in [
                ("output_weight", self.B.shape[1]),
                ("input_weight", self.G.shape[1]),
            ]
        )
        unit = np.sqrt(np.mean(np.diag(R) * self.plants.facts.input_size**2))
        return self.cost(root(Q).T, np.linalg.cholesky(R).T, tracking * unit)

    def effort(self, outputs: float, tracking: float) -> Cost:
        """Return a cost on signals relative to their sizes in the log."""
        facts = self.plants.facts
        used = np.array(self.plants.structure.orders) > 0
        weights = outputs * used / np.where(used, facts.output_size, 1)
        cost = self.cost(np.diag(weights), np.diag(1 / facts.input_size), tracking)
        # The set's own term already penalizes the outputs' uncertain part.
        return cost._replace(D=0 * cost.D, start=self.G)


def _internal_model(plants: PlantSet, spec: Requirements) -> Array:
    """Return integrators and oscillators that the tracked outputs' last taps drive.

    Each is scaled by the plant's gain near its frequency, so that a weight w on its state moves its
    pole about w times the filter's speed to the left.
    """
    structure, facts = plants.structure, plants.facts
    ladder, rows, blocks = structure.ladder, [], []
    for j in spec.tracked(facts.output_names, structure.ninputs):
        if not structure.orders[j]:
            raise SpecError(
                f"cannot track output {facts.output_names[j]!r}: it has order 0, so in this log "
                "it is constant or only repeats other signals. Track one of those."
            )
        last = (structure.signal == j) & (structure.tap == ladder.order)
        for omega in spec.frequencies:
            s = np.array([1j * omega + 0.1j * abs(ladder.poles).min() * (not omega)])
            tap = structure.response(plants.H, s)[0, j] / ladder.polynomials(s)[0, 0]
            drive = ladder.speed * last / (np.linalg.norm(tap * facts.input_size) + 1e-150)
            rows += [drive, 0 * drive] if omega else [drive]
            blocks.append([[0, -omega], [omega, 0]] if omega else [[0]])
    return np.hstack([rows, block_diag(*blocks)]) if rows else np.zeros((0, structure.size))

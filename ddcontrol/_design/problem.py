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
from .._models.pade import Matrices, pade
from .._sets.plant_set import PlantSet

# The design's Padé states hold up to twice the filter's fastest pole, beyond which a mild gain
# does little; but for a phase within these limits, in radians.
_REACH, _PHASES = 2, (3, 12)
_IN_TRANSIT = 0.1  # the weight on those states, against the inputs': too little to change the loop


class Cost(NamedTuple):
    """∫ |Cx + Dd|² + |Fu|², summed over initial states that are the columns of `start`."""

    C: Array
    D: Array
    F: Array
    start: Array


@dataclass(frozen=True)
class DesignProblem:
    """ẋ = Ax + Gu + Bd, where the set's members are d = ΔCx for any |Δ| ≤ 1.

    The first μ states are the regressors, scaled so that W = I; an internal model ξ follows, and
    then the Padé states w of any dead time. Time is scaled by the filter's speed, and the inputs by
    their sizes in the log.
    """

    A: Array
    G: Array
    B: Array
    C: Array
    speed: float
    plants: PlantSet
    states: Array  # maps [ladder's z; ξ; w] to x
    spread: Array  # S^½
    internal: Array  # ξ̇ = internal · [ladder's z; ξ], in the log's time
    delays: Matrices  # from the log's inputs to the channels, with the state w

    @classmethod
    def of(cls, plants: PlantSet, spec: Requirements) -> DesignProblem:
        structure, facts = plants.structure, plants.facts
        F, G, L = structure.matrices
        speed, size, spread = structure.ladder.speed, structure.size, root(plants.radius)
        G = plants.whiten(G)
        scale = np.linalg.norm(G * facts.input_size[plants.source], 2) / speed
        internal = _internal_model(plants, spec)
        extra = len(internal)
        back = block_diag(plants.R.T * scale, np.eye(extra))
        drift = plants.whiten((F + L @ plants.H) @ plants.R.T)
        A = np.vstack([np.pad(drift, [(0, 0), (0, extra)]), internal @ back])
        G = np.pad(G / scale, [(0, extra), (0, 0)])
        Ad, Bd, Cd, Dd = delays = _delay_states(plants)
        A = np.block([[A, G @ Cd], [np.zeros((len(Ad), len(A))), Ad]]) / speed
        G = np.vstack([G @ Dd, Bd]) * facts.input_size / speed
        B = np.pad(plants.whiten(L @ spread) / speed, [(0, len(A) - size), (0, 0)])
        states = block_diag(plants.whiten(np.eye(size)) / scale, np.eye(len(A) - size))
        return cls(A, G, B, np.eye(size, len(A)), speed, plants, states, spread, internal, delays)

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
        """Return the gain from [ladder's z; ξ; w] to the log's inputs."""
        return self.plants.facts.input_size[:, None] * K @ self.states

    def cost(self, output_factor: Array, input_factor: Array, tracking: float) -> Cost:
        """Return the cost |output_factor · y|² + |input_factor · u|² + |tracking · ξ|²."""
        plants, (size, total) = self.plants, self.C.shape
        through, rest = plants.structure.outputs
        C = output_factor @ (through[:, None] * plants.H + rest) @ plants.R.T
        scale = self.scale
        C = block_diag(C * scale, tracking * np.diag(np.arange(total - size) < len(self.internal)))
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
        # With no weight on the delays' states, the LMI has no interior for a solver to work in.
        delayed = _IN_TRANSIT * np.eye(len(self.A))[len(self.C) + len(self.internal) :]
        C = np.vstack([cost.C, delayed])
        # The set's own term already penalizes the outputs' uncertain part.
        return cost._replace(C=C, D=np.zeros((len(C), cost.D.shape[1])), start=self.G)


def _delay_states(plants: PlantSet) -> Matrices:
    """Return the Padé approximation for the design, with states of about unit size."""
    ladder, size, omega = plants.structure.ladder, plants.facts.input_size, 0.0
    if longest := plants.delay.max():
        omega = np.clip(_REACH * abs(ladder.poles).max() * longest, *_PHASES) / longest
        omega = min(omega, np.pi / plants.facts.step)
    A, B, C, D = pade(plants.source, plants.delay, omega)
    unit = np.sqrt(ladder.speed)
    return A, B * unit / size, size[plants.source, None] * C / unit, D


def _internal_model(plants: PlantSet, spec: Requirements) -> Array:
    """Return integrators and oscillators that the tracked outputs' last taps drive.

    Each is scaled by the plant's gain near its frequency, so that a weight w on its state moves its
    pole about w times the filter's speed to the left.
    """
    structure, facts = plants.structure, plants.facts
    ladder, rows, blocks = structure.ladder, [], []
    for j in spec.tracked(facts.output_names, len(facts.input_names)):
        if not structure.orders[j]:
            raise SpecError(
                f"cannot track output {facts.output_names[j]!r}: it has order 0, so in this log "
                "it is constant or only repeats other signals. Track one of those."
            )
        last = (structure.signal == j) & (structure.tap == ladder.order)
        for omega in spec.frequencies:
            s = np.array([1j * omega + 0.1j * abs(ladder.poles).min() * (not omega)])
            tap = plants.response(s)[0, j] / ladder.polynomials(s)[0, 0]
            drive = ladder.speed * last / (np.linalg.norm(tap * facts.input_size) + 1e-150)
            rows += [drive, 0 * drive] if omega else [drive]
            blocks.append([[0, -omega], [omega, 0]] if omega else [[0]])
    return np.hstack([rows, block_diag(*blocks)]) if rows else np.zeros((0, structure.size))

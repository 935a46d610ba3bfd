"""A controller in discrete time, and a check of the loop that it makes."""

from __future__ import annotations

import math

import control as ct
import numpy as np

from .._base.arrays import Array
from .._base.errors import SpecError
from .._base.recurrence import discretize
from .._design.riccati import bisect
from ..consistency import ConsistencySet

_MEMBERS = 200
_SPARE = 1.25  # a step must pass when this much longer too, since the members are only a sample

System = tuple[Array, Array, Array, Array]


def sampled(A: Array, B: Array, C: Array, dt: float) -> System:
    """Return the controller for errors that move in straight lines between samples.

    That adds no phase lag, and maps each pole s to exactly exp(s dt): an internal model stays one.
    """
    Phi, B0, B1 = (M[0] for M in discretize(A, B, np.array([dt])))
    # Rounding must not link states that are not linked, or it would move the internal model.
    linked = np.linalg.matrix_power((A != 0) | np.eye(len(A), dtype=bool), len(A))
    Phi *= linked
    integrators = np.flatnonzero((np.diag(A) == 0) & ((linked & linked.T).sum(axis=1) == 1))
    Phi[integrators, integrators] = 1
    return Phi, Phi @ B1 + B0 - B1, C, C @ B1


def require_short_step(
    plants: ConsistencySet, controller: tuple[Array, ...], dt: float, tracked: float
) -> None:
    """Refuse a step at which the loop is unstable for the centre or a boundary member."""
    draws = plants.sample(_MEMBERS if plants._structure.size < 60 else 10, rng=0, boundary=True)
    members = [plants.model(), *map(plants.model, draws)]

    def passes(step: float) -> bool:
        if _SPARE * step * tracked >= math.pi:
            return False
        for h in _SPARE * step, step:
            with np.errstate(all="ignore"):
                law = sampled(*controller, h)  # type: ignore[call-arg, arg-type]
                if not all(_stable(member, law, h) for member in members):
                    return False
        return True

    if passes(dt):
        return
    short = next((h for h in dt / 4.0 ** np.arange(1, 16) if passes(h)), None)
    text = (
        f"the step {dt:g} is too long: the sampled loop is unstable, or nearly, for plants in "
        "the set"
    )
    if short is None:
        raise SpecError(f"{text}. No shorter one passes either; fit a model with equal orders.")
    longest = bisect(passes, short, 4 * short, 1.02)
    unit = 10.0 ** (math.floor(math.log10(longest)) - 2)
    raise SpecError(
        f"{text}. The longest that passes is {math.floor(longest / unit) * unit:.3g}; a third of "
        "that keeps most of the margins."
    )


def _stable(plant: ct.StateSpace, law: System, dt: float) -> bool:
    """Say whether a held plant is stable under the law. Any D acts after the output is read."""
    A, B, C, D = law
    Phi, held, _ = (M[0] for M in discretize(plant.A, plant.B, np.array([dt])))
    m, sensed = plant.ninputs, np.hstack([plant.C, plant.D])
    command = np.hstack([-D @ sensed, C])
    drift = np.hstack([Phi, np.zeros((len(Phi), m + len(A)))])
    loop = np.vstack([drift + held @ command, command, np.hstack([-B @ sensed, A])])
    return bool(np.isfinite(loop).all() and abs(np.linalg.eigvals(loop)).max() < 1)

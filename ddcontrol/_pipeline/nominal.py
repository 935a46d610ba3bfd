"""A set's nominal model in words, and how well it fits the logs."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import eigvals, matrix_balance

from .._analysis.agreement import Agreement, agreement
from .._base.arrays import Array
from .._logs.log import Log
from .._sets.plant_set import PlantSet
from .settings import Settings
from .summary import Rows, by_name

_POOR = 0.3  # of an output's rms, so about a tenth of its variance
_SLIGHT = 0.05  # of the response; a pole and a zero that together change it less are not named
_FAINT = 0.01  # of the strongest input's effect, below which another's is not described
_STILL = 0.1  # rad over the whole log; a slower pole is an integrator, as far as that shows


@dataclass(frozen=True, eq=False)
class Nominal:
    """The words for each pair of an input and an output, and the fit of each output."""

    plants: PlantSet
    fit: Agreement
    warnings: tuple[str, ...]

    @classmethod
    def of(cls, plants: PlantSet, logs: Sequence[Log], settings: Settings) -> Nominal:
        """Simulate the logs, and warn of each residual that is large and is not white noise.

        With a filter and a bound both given, the bound covers the residual whatever it holds.
        """
        fit, stated = agreement(plants, logs), settings.filter and plants.guarantee.kind == "proof"
        warnings = tuple(
            f"The model's fit to {name!r} is poor, {percent:.0f} %, and what it misses is not "
            "white noise. The cause may be a mode that it lacks, a nonlinearity or a large "
            "disturbance. Look at the set's plot_fit(data) before you rely on the result."
            for name, percent, structure in zip(plants.facts.output_names, *fit[:2], strict=True)
            if structure > _POOR and not stated
        )
        return cls(plants, fit, warnings)

    @cached_property
    def words(self) -> str:
        """A line for each pair, which names it if there are several."""
        facts, pairs = self.plants.facts, list(np.ndindex(self.plants.pair_delay.shape))
        constant = np.isnan(self.fit.percent)
        return "\n".join(
            f"{facts.input_names[i]} to {facts.output_names[j]}: " * (len(pairs) > 1)
            + ("no effect" if constant[j] else ", ".join(_pair(self.plants, j, i)))
            for j, i in pairs
        )

    def rows(self) -> Rows:
        """Return the lines of a report."""
        figures = (f"{x:.1f} %" if np.isfinite(x) else "none" for x in self.fit.percent)
        how = "simulated from the inputs"
        if not self.fit.free:
            how = "with the modes that do not settle corrected from past outputs"
        fit = by_name(self.plants.facts.output_names, figures)
        return [("model", self.words), ("fit", f"{fit}, {how}")]


def _pair(plants: PlantSet, j: int, i: int) -> Iterator[str]:
    """Yield the gain, the poles, the zeros in or near the band, and the dead time of a pair."""
    facts, (A, B, C, D) = plants.facts, plants.structure.realize(plants.H)
    own, low, high = plants.source == i, 1 / facts.duration, np.pi / facts.step
    s = np.geomspace(low, high, 30) * np.exp(1.5j)  # beside the axis, clear of undamped poles
    G = plants.structure.response(plants.H, s)[:, j] @ np.eye(len(facts.input_names))[plants.source]
    effects = abs(G) * facts.input_size
    if (effects[:, i] <= _FAINT * effects.max(axis=1)).all():
        yield "next to no effect"
        return
    poles = np.linalg.eigvals(A) + 0j
    zeros = _zeros(A, B[:, own].sum(axis=1), C[j], D[j, own].sum())

    # G = gain Π(1 − s/z) / Π(1 − s/p), with s − p in place of a factor that integrates.
    def product(roots: Array) -> complex:
        moving = abs(roots) >= _STILL * low
        return np.prod(1 - s[0] / roots[moving]) * np.prod(s[0] - roots[~moving])

    gain = (G[0, i] * product(poles) / product(zeros)).real
    count = sum(abs(poles) < _STILL * low) - int(sum(abs(zeros) < _STILL * low))
    if count > 1:
        yield f"{count} integrators, gain {gain:.3g}/s^{count}"
    elif count == 1:
        yield f"an integrator, gain {gain:.3g} per unit of time"
    else:
        yield "no gain at rest" if count else f"gain {gain:.3g}"
    poles, zeros = _uncancelled(*(x[abs(x) >= _STILL * low] for x in (poles, zeros)))
    yield from _poles(poles, low, _surely_unstable(plants))
    for zero in _upper(zeros[abs(zeros) < min(2 * plants.band[1], high)]):
        kind = "right-half-plane zero" if zero.real > 0 else "zero"
        yield f"{kind}{'s' * bool(zero.imag)} at {_root(zero)}"
    delay = plants.pair_delay[j, i]
    yield f"dead time {delay:.3g}" if delay else "no dead time"


def _surely_unstable(plants: PlantSet) -> int:
    """Return how many unstable poles every plant in the set has, as far as a sample shows."""
    if plants.structure.poles(plants.H).real.max() <= 0:
        return 0
    members = [(plants.structure, H) for H in (plants.H, *plants.boundary(40, 10))]
    return min(int(np.sum(kind.poles(H).real > 0)) for kind, H in (*members, *plants.rivals))


def _zeros(A: Array, b: Array, c: Array, d: float) -> Array:
    """Return the finite zeros of one input and one output, cancelled ones too."""
    pencil = matrix_balance(np.block([[A, b[:, None]], [c, d]]), permute=False)[0]
    with np.errstate(all="ignore"):
        zeros = eigvals(pencil, np.diag([1.0] * len(A) + [0]))
    return zeros[np.isfinite(zeros)]


def _uncancelled(poles: Array, zeros: Array) -> tuple[Array, Array]:
    """Drop each pole with a zero so near that the two hardly change the response."""
    kept = []
    for pole in poles:
        gaps = abs(zeros - pole)
        # An unstable pole matters however little it shows, unless it is not in this pair at all.
        if gaps.min(initial=np.inf) <= max(-_SLIGHT * pole.real, 1e-6 * abs(pole)):
            zeros = np.delete(zeros, gaps.argmin())
        else:
            kept.append(pole)
    return _paired(np.array(kept, complex)), _paired(zeros)


def _paired(roots: Array) -> Array:
    """Return the roots, made real where they nearly are, or where only the conjugate cancelled."""
    alone = ~np.isclose(roots, roots[:, None].conj(), 1e-6, 0).any(axis=1)
    return np.where(alone | (abs(roots.imag) < _SLIGHT * abs(roots)), roots.real, roots)


def _poles(poles: Array, low: float, sure: int) -> Iterator[str]:
    """Yield the words for the poles, of which the `sure` fastest unstable ones are beyond doubt."""
    rates, poles = np.sort(poles.real)[::-1], _upper(poles)
    for pole in poles[poles.real > 0]:
        name = f"pole{'s' * bool(pole.imag)} at {_root(pole)}"
        if not sure or pole.real < rates[min(sure, len(rates)) - 1]:
            yield f"{name}, which the log cannot tell from a stable one"
        else:
            yield f"unstable {name}" + " (too slow to grow much within the log)" * bool(
                pole.real < low / 2
            )
    stable = poles[poles.real <= 0]
    if lags := [f"{-1 / pole.real:.3g}" for pole in stable[stable.imag == 0]]:
        yield f"time constant{'s' * (len(lags) > 1)} {' and '.join(lags)}"
    for pole in stable[stable.imag > 0]:
        yield f"frequency {abs(pole):.3g} with damping {-pole.real / abs(pole):.2g}"


def _upper(roots: Array) -> Array:
    """Return the real roots and one of each conjugate pair, from the slowest on."""
    roots = roots[roots.imag >= 0]
    return roots[abs(roots).argsort()]


def _root(root: complex) -> str:
    return f"{root.real:+.3g}" + f" ± {root.imag:.3g}i" * bool(root.imag)

"""What a result keeps of each operating point, and the words that tell several apart."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._design.tuning.choice import Choice
from .._logs.coverage import Coverage
from .._sets.plant_set import PlantSet
from .groups import Group
from .nominal import Nominal
from .operating_point import OperatingPoint, operating_point
from .settings import Settings
from .summary import Rows, by_name, upward


@dataclass(frozen=True, eq=False)
class LocalModel:
    """The nominal model of one group of logs, and where that was logged."""

    logs: tuple[int, ...]
    coverage: Coverage
    equilibrium: OperatingPoint
    nominal: Nominal
    order_note: str
    filter_note: str

    @classmethod
    def of(cls, group: Group, settings: Settings) -> LocalModel:
        found, whole = group.found, group.experiment.mended.logs
        return cls(
            group.logs,
            Coverage.of(whole),
            operating_point(found.plants, whole[0]),
            Nominal.of(found.plants, group.experiment.logs, settings),
            found.order_note,
            found.filter_note,
        )

    def lines(self) -> list[str]:
        """Return which logs these are, their range and their model."""
        logs = f"log{'s' * (len(self.logs) > 1)} {', '.join(map(str, self.logs))}"
        return [f"{logs}: {self.coverage.words}", self.nominal.words]


def limiting(loops: Sequence[Choice]) -> int:
    """Return the operating point that is nearest to a limit, or else to instability."""
    if not (tuned := loops[0].tuned) or not all(x.robustness.stable for x in loops):
        return min(
            range(len(loops)),
            key=lambda k: (bool(loops[k].robustness.center_stable), -loops[k].robustness.bound),
        )
    return int(np.argmax([tuned.limits.read(x.robustness) for x in loops]))


def model_rows(models: Sequence[LocalModel], loops: Sequence[Choice]) -> Rows:
    """Return the model and its fit; of several, a row for each with its own loop."""
    if len(models) == 1:
        return models[0].nominal.rows()
    rows = []
    for k, (model, loop) in enumerate(zip(models, loops, strict=True)):
        check, names = loop.robustness, loop.plants.facts.output_names
        fit = by_name(names, (f"{x:.1f} %" for x in model.nominal.fit.percent))
        figures = "not certified" if check.center_stable else "unstable with the nominal model"
        if check.stable:
            figures = f"sensitivity at most {upward(check.bound)}"
        if check.center_stable and loop.loop.bandwidth:
            figures += f"; settling time {loop.performance.settling_time:.3g}"
        rows.append((f"point {k}", "\n".join([*model.lines(), f"fit {fit}; {figures}"])))
    words = (
        f"point {limiting(loops)}, which has the highest sensitivity. No one linear plant explains "
        "all the logs. The nominal figures below are this point's"
    )
    return [*rows, ("limiting point", words)]


def range_rows(models: Sequence[LocalModel]) -> Rows:
    """Return what the logs cover."""
    words = f"{coverage_of(models).words}. Nothing is claimed outside this"
    if len(models) > 1:
        words += (
            ", for a plant between the points that is in no set, or for fast moves between them"
        )
    return [("range", words)]


def coverage_of(models: Sequence[LocalModel]) -> Coverage:
    return Coverage.union([model.coverage for model in models])


def differences(models: Sequence[LocalModel]) -> str:
    """Say how the operating points differ: in their models, and most of all in their responses."""
    lines = [f"Point {k} is {'; '.join(x.lines())}." for k, x in enumerate(models)]
    return "\n".join([_largest_difference([x.nominal.plants for x in models]), *lines])


def _largest_difference(sets: Sequence[PlantSet]) -> str:
    low, high = max(x.band[0] for x in sets), min(x.band[1] for x in sets)
    omega = np.geomspace(low, max(high, low), 100)
    G = np.array([x.response(1j * omega) for x in sets])
    # Each output is judged by the input that moves it most.
    strongest = (abs(G).mean(axis=(0, 1)) * sets[0].facts.input_size).argmax(axis=1)
    G = G[:, :, np.arange(len(strongest)), strongest] + 1e-300
    ratios = G[:, None] / G
    if (opposite := np.argwhere(ratios[:, :, 0].real < 0)).size:
        return f"Points {opposite[0, 0]} and {opposite[0, 1]} answer a slow input in opposite ways."
    a, b, k, _ = where = np.unravel_index(abs(ratios).argmax(), ratios.shape)
    lag = np.degrees(abs(np.unwrap(np.angle(ratios), axis=2)).max())
    return (
        f"At {omega[k]:.2g} rad/s the gain of point {a} is {abs(ratios[where]):.3g} times that of "
        f"point {b}, and the points' phases differ by up to {lag:.0f}°."
    )

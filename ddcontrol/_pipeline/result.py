"""What a fit returns, and the words for it."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from .._analysis.loop import peak
from .._analysis.requirements import Requirements
from .._base.arrays import Array
from .._base.display import list_poles
from .._design.synthesis import Design

_IDLE = 1.05  # a peak sensitivity under which a loop without bandwidth does next to nothing


@dataclass(frozen=True)
class Result:
    """A verified design, what it was made for, and how its order and filter were found."""

    design: Design
    spec: Requirements
    order_note: str
    filter_note: str
    warnings: tuple[str, ...]

    @property
    def cost_bound(self) -> float | None:
        """The bound on the stated cost, unless the design's is on another cost."""
        return None if self._cost_changes() else self.design.cost_bound

    @property
    def poles(self) -> Array:
        return np.append(self.design.loop.poles, self.design.plants.filter.ladder.poles)

    def rows(self) -> list[tuple[str, str]]:
        """Return the labelled lines of the report, all but the warnings."""
        plants, loop = self.design.plants, self.design.loop
        orders, guarantee, alpha = (
            plants.structure.orders,
            plants.guarantee,
            min(loop.disk_margin, 2),
        )
        assumed = [
            f"the plant is linear, time-invariant and strictly proper, of order {orders}"
            + (", about an unknown operating point" if plants.facts.offset else ", with no offset"),
            guarantee.noise,
            guarantee.interpolation,
        ]
        if self._inputs_set_aside():
            assumed.append(
                "the inputs set aside move only as they did in the log: the margins and the "
                f"sensitivity are at {', '.join(plants.facts.input_names)}, with those following"
            )
        gains = (
            f"×{(2 - alpha) / (2 + alpha):.2f} to ×{(2 + alpha) / (2 - alpha):.3g}"
            if alpha < 1.99
            else "any"
        )
        sensitivity = peak(loop.at_input)
        rows = [
            ("guarantee", str(guarantee)),
            ("assumes", "\n".join(assumed)),
            ("proved" if guarantee.kind == "proof" else "verified", "\n".join(self._claims())),
            ("order", f"{orders}, {self.order_note}"),
            ("filter", f"poles {list_poles(plants.filter.ladder.poles)}; {self.filter_note}"),
            ("route", f"{self.design.route}; checked without the solver"),
            (
                "plant poles",
                f"{list_poles(plants.structure.poles(plants.H))} (the centre model, as below)",
            ),
            ("loop poles", list_poles(self.poles)),
            (
                "disk margin",
                f"{alpha:.2f} (gain {gains}, phase ±{math.degrees(2 * math.atan(alpha / 2)):.0f}°)",
            ),
            ("delay margin", f"{loop.delay_margin:.3g}"),
            ("peak sensitivity", f"{sensitivity:.3g}"),
            ("noise gain", f"{loop.noise_gain:.3g} at most, from sensor noise to input"),
        ]
        if not loop.bandwidth and sensitivity < _IDLE and not self.spec.track:
            note = "The plant is stable and gets almost no feedback. To ask for more, pass a Spec."
            rows.append(("note", note))
        return rows

    def _claims(self) -> list[str]:
        design, spec = self.design, self.spec
        claims = [
            f"the loop is stable for every plant in the set, with margin "
            f"{design.certificate.margin:.3g} (the factor by which the set's radius S could grow; "
            f"the best reachable is {design.best_margin:.3g})"
        ]
        claims += [
            f"{name} {getattr(spec, name):g} is met, with margin {margin:.3g}"
            for name, margin in design.certificate.parts.items()
        ]
        if spec.track:
            facts = design.plants.facts
            tracked = spec.tracked(facts.output_names, len(facts.input_names))
            claims.append(
                f"no steady error in {', '.join(facts.output_names[j] for j in tracked)} at "
                f"{', '.join(f'{w:g}' for w in spec.frequencies)} rad/s"
            )
        if self.cost_bound is not None:
            claims.append(f"the cost is at most {self.cost_bound:.6g}")
        elif design.cost_bound is not None:
            claims.append(
                f"with {' and '.join(self._cost_changes())}, the cost is at most "
                f"{design.cost_bound:.6g}; the cost as stated may be higher"
            )
        return claims

    def _inputs_set_aside(self) -> bool:
        facts = self.design.plants.facts
        return len(facts.input_map) > len(facts.input_names)

    def _cost_changes(self) -> list[str]:
        """Return how the cost that the design bounds differs from the stated one."""
        changes = {
            "the outputs of lower order low-passed": not self.design.plants.structure.uniform,
            "no impulse of their own on the inputs set aside": self._inputs_set_aside(),
        }
        return [words for words, applies in changes.items() if applies]

"""What a fit returns, and the words for it."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._analysis.loop import peak
from .._analysis.requirements import Requirements
from .._base.arrays import Array
from .._base.display import list_poles
from .._design.tuning.choice import Choice, tunes_for_loads
from .claim import Claim
from .shortfalls import limited_by, relaxations
from .summary import Rows, claim_rows, leading_rows, margin_rows, plant_rows, upward

_IDLE = 1.05  # a peak sensitivity under which a loop without bandwidth does next to nothing


@dataclass(frozen=True)
class Result:
    """A certified design, what it was made for, and how its order and filter were found."""

    design: Choice
    spec: Requirements
    order_note: str
    filter_note: str
    warnings: tuple[str, ...]
    inputs: tuple[str, ...]  # all of the log's

    @cached_property
    def claim(self) -> Claim:
        """What is claimed of the controller in continuous time."""
        return Claim.of(self.design.goal.band, self.design.controller)

    @property
    def cost_bound(self) -> float | None:
        """The bound on the stated cost, unless the design's is on another cost."""
        return None if self._cost_changes() else self.design.cost_bound

    @property
    def poles(self) -> Array:
        hidden = self.design.plants.filter.ladder.poles if self.design.has_filter else np.zeros(0)
        return np.append(self.design.loop.poles, hidden)

    @property
    def route(self) -> str:
        start, tuned = self.design.start, self.design.tuned
        if start is None:
            return "tuned on the frequency axis; no solution of the paper's LMI was found"
        return f"{start.route}, then tuned on the frequency axis" if tuned else start.route

    @property
    def limited_by(self) -> str | None:
        """What keeps the load error from being less, where that is the objective."""
        tuned = self.design.tuned
        return limited_by(self.design)[0] if tuned and self._for_loads else None

    @property
    def form_cost(self) -> float | None:
        """The load error over the free form's, where a form was asked for."""
        tuned, free = self.design.tuned, self.design.free
        return max(math.exp(tuned.point.value - free.point.value), 1) if tuned and free else None

    def rows(self) -> Rows:
        """Return the labelled lines of the report, all but the warnings."""
        design, plants = self.design, self.design.plants
        rows = leading_rows(design, self.inputs) if design.robustness.center_stable else []
        if design.tuned and self._for_loads:
            rows.append(("limited by", "the {}: {}".format(*limited_by(design))))
            rows += [("relaxed", text) for text in relaxations(design.tuned, self.inputs)]
        if self.form_cost:
            words = f"{self.form_cost:.2f} times the load error of the free form"
            rows.append(("form", f"{str(self.spec.form).upper()}, with {words}"))
        rows += [
            *claim_rows(self.claim),
            ("proved" if plants.guarantee.kind == "proof" else "verified", self._claims()),
            ("order", f"{plants.structure.orders}, {self.order_note}"),
            ("filter", f"poles {list_poles(plants.filter.ladder.poles)}; {self.filter_note}"),
            ("route", f"{self.route}; checked without the solver"),
            *plant_rows(plants),
            *margin_rows(design, self.poles),
        ]
        if not design.loop.bandwidth and peak(design.loop.at_input) < _IDLE and not self.spec.track:
            note = "The plant is stable and gets almost no feedback. To ask for more, pass a Spec."
            rows.append(("note", note))
        return rows

    @property
    def _for_loads(self) -> bool:
        return tunes_for_loads(self.design.plants, self.spec)

    def _claims(self) -> str:
        design, spec, facts = self.design, self.spec, self.design.plants.facts
        best = design.start and design.by_lmi_alone and design.start.best_margin
        claims = [
            f"the loop is stable for every plant in the set, with margin {design.margin:.3g} (the "
            "factor by which the set's radius S could grow"
            + (f"; the best reachable is {best:.3g})" if best else ")")
        ]
        if design.tuned and (dt := design.tuned.descent.axes[0].dt):
            check = design.tuned.checks[0]
            claims.append(
                f"so is the loop sampled at the log's step, {dt:.4g}, with a sensitivity of at "
                f"most {upward(check.bound)}"
            )
        claims += [
            f"{name} {getattr(spec, name):g} is met, with margin {margin:.3g}{self._scope()}"
            for name, margin in (design.certificate.parts if design.certificate else {}).items()
        ]
        if spec.track:
            tracked = ", ".join(facts.output_names[j] for j in design.goal.tracked)
            frequencies = ", ".join(f"{w:g}" for w in spec.frequencies)
            claims.append(f"no steady error in {tracked} at {frequencies} rad/s")
        if self.cost_bound is not None:
            claims.append(f"the cost is at most {self.cost_bound:.6g}{self._scope()}")
        elif design.cost_bound is not None:
            claims.append(
                f"with {' and '.join(self._cost_changes())}, the cost is at most "
                f"{design.cost_bound:.6g}; the cost as stated may be higher"
            )
        return "\n".join(claims)

    def _scope(self) -> str:
        """Return the words for the part of the set that one Lyapunov function covers."""
        plants = self.design.plants
        limits = ["in its ellipsoid"] * (plants.allowance is not None)
        limits += ["with Padé's approximation of the dead time"] * bool(plants.delay.any())
        return f", for the set's plants {' and '.join(limits)}" if limits else ""

    def _cost_changes(self) -> list[str]:
        """Return how the cost that the design bounds differs from the stated one."""
        plants = self.design.plants
        set_aside = len(plants.facts.input_map) > len(plants.facts.input_names)
        changes = {
            "the outputs of lower order low-passed": not plants.structure.uniform,
            "no impulse of their own on the inputs set aside": set_aside,
            "Padé's approximation of the dead time": plants.delay.any(),
        }
        return [words for words, applies in changes.items() if applies]

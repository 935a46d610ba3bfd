"""What a fit assumed, what it showed, and how the loop behaves."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ._analysis.loop import Loop, peak
from ._base.arrays import Array
from ._base.display import Summarized, list_poles
from ._design.synthesis import Design
from .spec import Spec


@dataclass(frozen=True, repr=False)
class Report(Summarized):
    """The `report_` of a fitted `DataDrivenStabilizer`. Print it, or show it in a notebook.

    The margins, sensitivity and noise gain describe the loop with the centre of the set, and are
    read from its frequency response. They are not guarantees.

    Attributes
    ----------
    warnings : tuple of str
        Every doubt that the fit had.

    Examples
    --------
    >>> import ddcontrol as dd
    >>> from ddcontrol.examples import scalar_example
    >>> plant, data, filter, noise = scalar_example()
    >>> stabilizer = dd.DataDrivenStabilizer(filter=filter, noise=noise)
    >>> controller = stabilizer.fit(data)
    >>> stabilizer.report_.confidence is None, stabilizer.report_.warnings
    (True, ())
    """

    _design: Design
    _spec: Spec
    _order_note: str
    _filter_note: str
    warnings: tuple[str, ...]

    @property
    def confidence(self) -> float | None:
        """None for a proof; else the confidence of the set, or NaN where none can be claimed."""
        return self._design.problem.plants._grounds.confidence

    @property
    def route(self) -> str:
        """How the gain was computed."""
        return self._design.route

    @property
    def cost_bound(self) -> float | None:
        """The cost that no plant in the set exceeds; None without weights, or if orders differ."""
        plants = self._design.problem.plants
        return self._design.cost_bound if plants._structure.uniform else None

    @property
    def poles(self) -> Array:
        """The loop's poles, with each of the filter's at least once."""
        return np.append(self._loop.poles, self._design.problem.plants.filter._ladder.poles)

    @property
    def disk_margin(self) -> float:
        """The least symmetric disk margin at the plant's inputs, taken one at a time."""
        return self._loop.disk_margin

    @cached_property
    def delay_margin(self) -> float:
        """The least delay, on all the plant's inputs at once, that makes the loop unstable."""
        omega, loci = self._loop.omega, np.linalg.eigvals(self._loop.controller @ self._loop.plant)
        loci = np.take_along_axis(loci, abs(loci).argsort(axis=1), axis=1)
        level = np.log(abs(loci) + 1e-300)
        k, i = np.nonzero(level[:-1] * level[1:] < 0)
        share = level[k, i] / (level[k, i] - level[k + 1, i])
        phase = np.angle(-loci[k, i] * (loci[k + 1, i] / loci[k, i]) ** share) % (2 * np.pi)
        return float(
            (phase / (omega[k] * (omega[k + 1] / omega[k]) ** share)).min(initial=math.inf)
        )

    @property
    def peak_sensitivity(self) -> float:
        """The peak of (I + CG)⁻¹, with each input relative to its size in the log."""
        return peak(self._loop.at_input)

    @property
    def noise_gain(self) -> float:
        """The peak gain from sensor noise to the plant's inputs, in the log's units."""
        loop, grounds = self._loop, self._design.problem.plants._grounds
        return peak(
            grounds.input_size[:, None] * (loop.at_input @ loop.controller) / loop.output_size
        )

    @property
    def _loop(self) -> Loop:
        return self._design.loop

    def _title(self) -> str:
        return "Certified controller"

    def _summary(self) -> list[tuple[str, str]]:
        design, plants = self._design, self._design.problem.plants
        grounds, alpha = plants._grounds, min(self.disk_margin, 2)
        assumed = [
            f"the plant is linear, time-invariant and strictly proper, of order {plants.order}"
            + (", about an unknown operating point" if grounds.offset else ", with no offset"),
            grounds.assumption,
            grounds.interpolation,
        ]
        gains = (
            f"×{(2 - alpha) / (2 + alpha):.2f} to ×{(2 + alpha) / (2 - alpha):.3g}"
            if alpha < 1.99
            else "any"
        )
        rows = [
            ("guarantee", self._guarantee()),
            ("assumes", "\n".join(assumed)),
            ("proved" if self.confidence is None else "verified", "\n".join(self._claims())),
            ("order", f"{plants.order}, {self._order_note}"),
            ("filter", f"poles {list_poles(plants.filter._ladder.poles)}; {self._filter_note}"),
            ("route", f"{design.route}; checked without the solver"),
            ("plant poles", f"{list_poles(plants.model().poles())} (the centre model, as below)"),
            ("loop poles", list_poles(self.poles)),
            (
                "disk margin",
                f"{alpha:.2f} (gain {gains}, phase ±{math.degrees(2 * math.atan(alpha / 2)):.0f}°)",
            ),
            ("delay margin", f"{self.delay_margin:.3g}"),
            ("peak sensitivity", f"{self.peak_sensitivity:.3g}"),
            ("noise gain", f"{self.noise_gain:.3g} at most, from sensor noise to input"),
        ]
        if not self._loop.bandwidth and self.peak_sensitivity < 1.05 and not self._spec.track:
            note = "The plant is stable and gets almost no feedback. To ask for more, pass a Spec."
            rows.append(("note", note))
        return rows + [("warning", text) for text in self.warnings]

    def _guarantee(self) -> str:
        if self.confidence is None:
            return "a proof, under the assumptions below"
        if math.isnan(self.confidence):
            return "statistical, with no confidence claimed: see the warning"
        misfit = self._design.problem.plants._grounds.misfit
        if misfit and misfit.size:
            return (
                f"statistical: {100 * self.confidence:g}% confidence for the noise, and a rule of "
                "thumb for the misfit"
            )
        return f"statistical: the set holds the plant with {100 * self.confidence:g}% confidence"

    def _claims(self) -> list[str]:
        design, spec = self._design, self._spec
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
            grounds = design.problem.plants._grounds
            tracked = spec._tracked(grounds.output_names, len(grounds.input_names))
            claims.append(
                f"no steady error in {', '.join(grounds.output_names[j] for j in tracked)} at "
                f"{', '.join(f'{w:g}' for w in spec.frequencies)} rad/s"
            )
        if self.cost_bound is not None:
            claims.append(f"the cost is at most {self.cost_bound:.6g}")
        elif design.cost_bound is not None:
            claims.append(
                f"with the outputs of lower order low-passed, the cost is at most "
                f"{design.cost_bound:.6g}; the cost on the outputs themselves may be higher"
            )
        return claims

"""What a fit assumed, what it showed, and how the loop behaves."""

from __future__ import annotations

import math
from dataclasses import dataclass

from ._analysis.loop import peak
from ._base.arrays import Array
from ._base.display import Summarized
from ._pipeline.result import Result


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

    _result: Result
    warnings: tuple[str, ...]
    _operating_point: str = ""

    @property
    def confidence(self) -> float | None:
        """None for a proof; else the confidence of the set, or NaN where none can be claimed."""
        guarantee = self._result.design.plants.guarantee
        return {"proof": None, "unquantified": math.nan}.get(guarantee.kind, guarantee.confidence)

    @property
    def route(self) -> str:
        """How the gain was computed."""
        return self._result.design.route

    @property
    def cost_bound(self) -> float | None:
        """The cost that no plant in the set exceeds; None without weights.

        Also None if orders differ or an input was set aside: the report then bounds another cost.
        """
        return self._result.cost_bound

    @property
    def poles(self) -> Array:
        """The loop's poles, with each of the filter's at least once."""
        return self._result.poles

    @property
    def disk_margin(self) -> float:
        """The least symmetric disk margin at the plant's inputs, taken one at a time."""
        return self._result.design.loop.disk_margin

    @property
    def delay_margin(self) -> float:
        """The least delay, on all the plant's inputs at once, that makes the loop unstable."""
        return self._result.design.loop.delay_margin

    @property
    def peak_sensitivity(self) -> float:
        """The peak of (I + CG)⁻¹, with each input relative to its size in the log."""
        return peak(self._result.design.loop.at_input)

    @property
    def noise_gain(self) -> float:
        """The peak gain from sensor noise to the plant's inputs, in the log's units."""
        return self._result.design.loop.noise_gain

    def _title(self) -> str:
        return "Certified controller"

    def _summary(self) -> list[tuple[str, str]]:
        point = [("operating point", self._operating_point)] if self._operating_point else []
        return self._result.rows() + point + [("warning", text) for text in self.warnings]

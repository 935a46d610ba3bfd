"""The paper's Monte Carlo study, for any plant."""

from __future__ import annotations

import contextlib
import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from ._base.arrays import Array, number
from ._base.display import Summarized
from ._base.display import progress as progress_bar
from ._base.process import muted, one_thread
from ._pipeline.settings import check
from .consistency import ConsistencySet
from .dataset import DataSet
from .errors import DesignError, DesignWarning
from .filter import NonMinimalFilter
from .noise import SignalBounds
from .plant import IOPlant, as_plant
from .stabilizer import DataDrivenStabilizer


@dataclass(frozen=True, repr=False, eq=False)
class Study(Summarized):
    """The result of `monte_carlo`.

    Attributes
    ----------
    levels : (levels,) ndarray
        The energies of the noise.
    rho : (levels, runs) ndarray
        NaN where there was no set.
    feasible : (levels, runs) ndarray of bool
        Whether a controller was returned.
    stable : (levels, runs) ndarray of bool
        Whether one was returned and stabilized the true plant.

    Examples
    --------
    >>> import ddcontrol as dd
    >>> from ddcontrol.examples import scalar_example
    >>> plant, data, filter, _ = scalar_example()
    >>> dd.monte_carlo(plant, data.time, data.inputs, [1e-4], filter=filter, runs=2).rho.shape
    (1, 2)
    """

    levels: Array
    rho: Array
    feasible: Array
    stable: Array

    def plot(self, *, ax: Any = None) -> ct.ControlPlot:
        """Plot the spread of ρ and the share of feasible runs against the noise's energy.

        Parameters
        ----------
        ax : matplotlib Axes, optional

        Examples
        --------
        >>> import ddcontrol as dd
        >>> from ddcontrol.examples import scalar_example
        >>> plant, data, filter, _ = scalar_example()
        >>> study = dd.monte_carlo(plant, data.time, data.inputs, [1e-4], filter=filter, runs=2)
        >>> plot = study.plot()
        """
        from ._plots import plot_study

        return plot_study(self.levels, self.rho, self.feasible, self.stable, ax=ax)

    def _summary(self) -> list[tuple[str, str]]:
        return [
            (
                f"energy {level:g}",
                f"{feasible.sum()} of {len(rho)} feasible, {stable.sum()} of those stable; "
                "median ρ " + (f"{np.nanmedian(rho):.4g}" if np.isfinite(rho).any() else "unknown"),
            )
            for level, rho, feasible, stable in zip(
                self.levels, self.rho, self.feasible, self.stable, strict=True
            )
        ]


def monte_carlo(
    plant: IOPlant | ct.StateSpace | ct.TransferFunction,
    t: ArrayLike,
    u: ArrayLike,
    levels: Sequence[float],
    *,
    filter: NonMinimalFilter,
    runs: int = 200,
    source: str = "process",
    hold: str = "linear",
    solver: str = "auto",
    seed: int | None = 0,
    n_jobs: int | None = None,
    progress: bool = True,
) -> Study:
    """Repeat one experiment under random noise of each energy, and design from every log.

    Each design is told the noise's true energy, through `SignalBounds`.

    Parameters
    ----------
    plant : IOPlant or a python-control system
    t : (N,) array_like
    u : (m, N) array_like
    levels : sequence of float
        Energies of the noise. It is drawn uniformly among the signals of that energy in the span of
        a constant and the experiment's first 100 harmonics.
    filter : NonMinimalFilter
    runs : int
        For each level.
    source : {"process", "measurement"}
    hold : {"linear", "zoh"}
    solver : str
        As for `DataDrivenStabilizer`; "riccati" is the quickest.
    seed : int, optional
        The results depend on it, and not on `n_jobs` or the backend.
    n_jobs : int, optional
        For joblib. Inside ``joblib.parallel_config(backend="dask")`` the runs go to that cluster.
    progress : bool
        Show a bar, if the study takes more than a second.

    Examples
    --------
    >>> import ddcontrol as dd
    >>> from ddcontrol.examples import batch_reactor
    >>> plant, data, filter, _ = batch_reactor()
    >>> study = dd.monte_carlo(plant, data.time, data.inputs, [1, 9], filter=filter, runs=3)
    >>> study.feasible.sum(axis=1)
    array([3, 0])
    """
    from joblib import Parallel, delayed

    if source not in ("process", "measurement"):
        raise ValueError(f"source must be 'process' or 'measurement'; found {source!r}")
    if not isinstance(runs, Integral) or runs < 1 or not np.size(levels):
        raise ValueError(
            f"there must be at least one level and one run; found {levels!r}, {runs!r}"
        )
    plant = as_plant(plant)
    energies = np.array([number("each of levels", level) for level in np.atleast_1d(levels)])
    experiment = plant.simulate(t, u, hold=hold)
    stabilizer = DataDrivenStabilizer(plant.order, filter=filter, delay=plant.delay, solver=solver)
    # A bad argument should be one error, not many refusals.
    check([experiment], plant.order, filter=filter, solver=solver)
    seeds = np.random.SeedSequence(seed).spawn(len(energies) * runs)
    jobs = (
        delayed(_run)(plant, experiment, stabilizer, source, energy, child)
        for energy, child in zip(np.repeat(energies, runs), seeds, strict=True)
    )
    rows = []
    with progress_bar("study", "runs", len(seeds), progress) as bar:
        for row in Parallel(n_jobs=n_jobs, return_as="generator")(jobs):
            rows.append(row)
            bar.update()
    rho, feasible, stable = np.array(rows).T.reshape(3, len(energies), runs)
    return Study(energies, rho, feasible == 1, stable == 1)


def fourier_noise(t: Array, count: int, energy: float, rng: np.random.Generator) -> Array:
    """Return (count, N) samples of a signal drawn uniformly from the sphere of this energy."""
    harmonics, elapsed = max(min(100, len(t) // 20), 1), t - t[0]
    weights = rng.standard_normal((count, 2 * harmonics + 1))
    weights *= math.sqrt(energy / elapsed[-1]) / np.linalg.norm(weights)
    series = math.sqrt(2) * (weights[:, 1::2] - 1j * weights[:, 2::2])
    turn = np.exp(2j * np.pi * elapsed / elapsed[-1])
    signal = np.polynomial.polynomial.polyval(turn, np.hstack([weights[:, :1], series]).T).real
    # On uneven steps, straight lines between the samples can hold more energy than the series.
    left, right = signal[:, :-1], signal[:, 1:]
    joined = np.sum((left**2 + left * right + right**2) @ np.diff(elapsed)) / 3
    return signal * math.sqrt(energy / joined) if joined > energy else signal


def _run(
    plant: IOPlant,
    experiment: DataSet,
    template: DataDrivenStabilizer,
    source: str,
    energy: float,
    seed: np.random.SeedSequence,
) -> tuple[float, bool, bool]:
    t, rng, process = experiment.time, np.random.default_rng(seed), source == "process"
    stabilizer = copy.copy(template)
    stabilizer.noise = bound = (
        SignalBounds(energy, 0, plant.E) if process else SignalBounds(0, energy)
    )
    assert stabilizer.filter
    with one_thread(), muted(category=DesignWarning):
        noise = fourier_noise(t, plant.E.shape[1] if process else len(plant.order), energy, rng)
        w, v = (noise, None) if process else (None, noise)
        data = plant.simulate(t, experiment.inputs, w=w, v=v, hold=experiment.hold)
        with contextlib.suppress(DesignError):
            loop = plant.feedback(stabilizer.fit(data))
            return stabilizer.consistency_set_.rho, True, bool(loop.poles().real.max() < 0)
        with contextlib.suppress(DesignError):
            known: dict[str, Any] = {"order": plant.order, "delay": plant.delay}
            return (
                ConsistencySet.from_data(data, stabilizer.filter, bound, **known).rho,
                False,
                False,
            )
    return math.nan, False, False

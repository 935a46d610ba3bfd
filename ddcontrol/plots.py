"""The classes' `plot` methods, as functions."""

from typing import Any

import control as ct

from .consistency import ConsistencySet
from .dataset import DataSet
from .stabilizer import DataDrivenStabilizer
from .study import Study

__all__ = ["plot_fit", "plot_log", "plot_loop", "plot_set", "plot_study"]


def plot_log(data: DataSet, *, ax: Any = None) -> ct.ControlPlot:
    """See `DataSet.plot`."""
    return data.plot(ax=ax)


def plot_set(plants: ConsistencySet, kind: str = "bode", *, ax: Any = None) -> ct.ControlPlot:
    """See `ConsistencySet.plot`."""
    return plants.plot(kind, ax=ax)


def plot_fit(plants: ConsistencySet, data: DataSet, *, ax: Any = None) -> ct.ControlPlot:
    """See `ConsistencySet.plot_fit`."""
    return plants.plot_fit(data, ax=ax)


def plot_loop(
    stabilizer: DataDrivenStabilizer, kind: str = "step", *, ax: Any = None
) -> ct.ControlPlot:
    """See `DataDrivenStabilizer.plot`."""
    return stabilizer.plot(kind, ax=ax)


def plot_study(study: Study, *, ax: Any = None) -> ct.ControlPlot:
    """See `Study.plot`."""
    return study.plot(ax=ax)

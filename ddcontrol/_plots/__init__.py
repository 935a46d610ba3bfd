"""Pictures of the stages' records, behind the `plot` methods. May import `_deploy` and below.

Each function draws on the axes `ax`, or on a new figure, and returns a `control.ControlPlot`.
"""

from .fit import plot_fit
from .log import plot_log
from .loop import plot_loop
from .run import plot_run
from .sets import plot_set
from .study import plot_study

__all__ = ["plot_fit", "plot_log", "plot_loop", "plot_run", "plot_set", "plot_study"]

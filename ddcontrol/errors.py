"""The errors and the warning that ddcontrol raises."""

from ._base.errors import DataError as DataError
from ._base.errors import DesignError as DesignError
from ._base.errors import DesignWarning as DesignWarning
from ._base.errors import ExcitationError as ExcitationError
from ._base.errors import InfeasibleError as InfeasibleError
from ._base.errors import NoiseBoundError as NoiseBoundError
from ._base.errors import SolverError as SolverError
from ._base.errors import SpecError as SpecError

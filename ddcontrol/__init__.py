"""Certified controllers for continuous-time plants, from noisy input-output logs."""

from .dataset import DataSet
from .errors import (
    DataError,
    DesignError,
    DesignWarning,
    ExcitationError,
    InfeasibleError,
    NoiseBoundError,
    SolverError,
)

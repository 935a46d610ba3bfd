"""A controller as a JSON or MATLAB file.

These are stored formats, described in docs/command-line.md. Fields may be added. To rename or
remove one, or to change its meaning, raise `FORMAT_VERSION`.
"""

from __future__ import annotations

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import control as ct
import numpy as np
from scipy.io import savemat

from .. import __version__
from ..stabilizer import DataDrivenStabilizer

FORMAT_VERSION = 1
CONVENTION = (
    "Negative feedback: the input is e = r - y, the reference minus the measurement. "
    "u = C x + D e. If dt is 0, dx/dt = A x + B e; otherwise x[k+1] = A x[k] + B e[k], every dt "
    "seconds. u is a deviation from the operating point, if there is one."
)


def record(
    stabilizer: DataDrivenStabilizer,
    controller: ct.StateSpace,
    measurements: Sequence[str],
    notes: Sequence[str],
) -> dict[str, Any]:
    """Return the fields of both formats: text, numbers, matrices and lists of text."""
    return {
        "format": "ddcontrol-controller",
        "format_version": FORMAT_VERSION,
        "written_by": f"ddcontrol {__version__}",
        "convention": CONVENTION,
        "dt": float(controller.dt),
        "inputs": list(controller.input_labels),
        "outputs": list(controller.output_labels),
        "measurements": list(measurements),
        **{letter: getattr(controller, letter) for letter in "ABCD"},
        "report": str(stabilizer.report_),
        "warnings": [*notes, *stabilizer.report_.warnings],
    }


def write_json(fields: dict[str, Any], path: Path) -> None:
    """Write one field to a line, in ASCII, with matrices as lists of rows."""
    lines = [
        f'  "{name}": {json.dumps(value, default=np.ndarray.tolist, allow_nan=False)}'
        for name, value in fields.items()
    ]
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="ascii")


def write_mat(fields: dict[str, Any], path: Path) -> None:
    """Write one variable for each field, with lists of text as cell arrays."""
    variables = {
        name: np.array(value, dtype=object) if isinstance(value, list) else value
        for name, value in fields.items()
    }
    with path.open("wb") as file:
        savemat(file, variables)

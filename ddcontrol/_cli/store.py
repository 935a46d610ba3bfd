"""A controller as a JSON or MATLAB file.

These are stored formats, described in docs/command-line.md. Fields may be added. To rename or
remove one, or to change its meaning, raise `FORMAT_VERSION`.
"""

from __future__ import annotations

import io
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import control as ct
import numpy as np
from scipy.io import loadmat, savemat

from .. import __version__
from .._base.arrays import real_array
from .._base.display import as_text
from .._pipeline.claim import Claim, attached
from ..stabilizer import DataDrivenStabilizer

_FORMAT = "ddcontrol-controller"
FORMAT_VERSION = 1
CONVENTION = (
    "Negative feedback: the input is e = r - y, the reference minus the measurement. "
    "u = C x + D e. If dt is 0, dx/dt = A x + B e; otherwise x[k+1] = A x[k] + B e[k], every dt "
    "units of the log's time. u is a deviation from the operating point, if there is one."
)


class Stored(NamedTuple):
    """A controller from a file, with the log's names for what it measures and drives."""

    controller: ct.StateSpace
    measurements: list[str]
    outputs: list[str]


def record(
    stabilizer: DataDrivenStabilizer,
    controller: ct.StateSpace,
    measurements: Sequence[str],
    notes: Sequence[str],
) -> dict[str, Any]:
    """Return the fields of both formats: text, numbers, matrices and lists of text."""
    (u0, y0), pid = stabilizer.operating_point_, stabilizer.pid_
    gains = pid and {"Kp": pid.Kp, "Ki": pid.Ki, "Kd": pid.Kd, "Tf": pid.Tf, "b": pid.b}
    claim = attached(controller)
    stated = {"confidence": claim.confidence} if claim.status == "stated confidence" else {}
    return {
        "format": _FORMAT,
        "format_version": FORMAT_VERSION,
        "written_by": f"ddcontrol {__version__}",
        "convention": CONVENTION,
        "dt": float(controller.dt),
        "inputs": list(controller.input_labels),
        "outputs": list(controller.output_labels),
        "measurements": list(measurements),
        **{letter: getattr(controller, letter) for letter in "ABCD"},
        "u0": u0,
        "y0": y0,
        "delay": stabilizer.delay_,
        "input_range": np.array(stabilizer.report_.input_range),
        "output_range": np.array(stabilizer.report_.output_range),
        **{f"pid_{name}": value for name, value in (gains or {}).items()},
        "certified": claim.certified,
        "status": claim.status,
        **stated,
        "guarantee": claim.guarantee,
        "scope": claim.scope,
        "assumptions": list(claim.assumptions),
        "time_unit": claim.time_unit,
        "report": report(stabilizer, claim),
        "warnings": [*notes, *stabilizer.report_.warnings],
    }


def caveat(claim: Claim) -> tuple[str, list[tuple[str, str]]]:
    """Return the title and rows that go above the report of a fit, for a step not certified."""
    note = "the report below is of the design in continuous time, and does not hold at this step"
    return f"Sampled controller: {claim.headline}", [*claim.rows(), ("note", note)]


def report(stabilizer: DataDrivenStabilizer, claim: Claim) -> str:
    """Return the report, whose first line is true of the controller that has this claim."""
    text = str(stabilizer.report_)
    return text if claim.certified else f"{as_text(*caveat(claim))}\n\n{text}"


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


def read(path: Path) -> Stored:
    """Return the controller in a file of either format, whatever the file is called."""
    content = path.read_bytes()
    try:
        fields = _mat_fields(content) if content.startswith(b"MATLAB") else json.loads(content)
        if fields["format"] != _FORMAT:
            raise ValueError(f"its format is {fields['format']!r}")
        if fields["format_version"] != FORMAT_VERSION:
            raise ValueError(
                f"its format_version is {fields['format_version']}, and this release reads "
                f"{FORMAT_VERSION}"
            )
        matrices = [real_array(letter, fields[letter]) for letter in "ABCD"]
        system = ct.ss(*matrices, float(fields["dt"]))
        names = [[str(name) for name in fields[key]] for key in ("measurements", "outputs")]
        if [system.ninputs, system.noutputs] != [len(part) for part in names]:
            raise ValueError("its names do not match its matrices")
    except Exception as error:  # SciPy reports a damaged file in many ways
        fault = f"it has no field {error}" if isinstance(error, KeyError) else error
        raise ValueError(f"{path} is not a controller from --json or --mat: {fault}") from None
    return Stored(system, *names)


def _mat_fields(content: bytes) -> dict[str, Any]:
    variables = loadmat(io.BytesIO(content))
    fields = {letter: variables[letter] for letter in "ABCD"}
    fields |= {name: variables[name].item() for name in ("format", "format_version", "dt")}
    for name in "measurements", "outputs":
        fields[name] = ["".join(cell) for cell in variables[name].flat]
    return fields

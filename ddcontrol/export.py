"""Write a discrete-time controller as a C header."""

from __future__ import annotations

import json
import os
import re
import textwrap
import unicodedata
import zlib
from pathlib import Path
from string import Template

import control as ct
import numpy as np
from numpy.typing import DTypeLike

from ._base.arrays import Array, number, real_array
from ._deploy.c_coordinates import DeltaForm, conditioned

_HEADER = Template("""\
/* ${name}: a discrete-time controller, written by ddcontrol. C99 or C++, no dependencies.
 *
 * Inputs
${inputs}
 * Outputs
${outputs}
 *
 * Use
 *     ${name}_state state;
 *     ${name}_real e[${name}_NINPUTS], u[${name}_NOUTPUTS];
 *     ${name}_reset(&state);
 * and then, every ${dt} s, fill e, call
 *     ${name}_step(&state, e, u);
 * and apply u at once. For a ddcontrol design, e is the reference minus the measurement.
 * The outputs are not limited, and there is no anti-windup.
 */
#ifndef ${guard}
#define ${guard}

#define ${name}_NINPUTS ${ninputs}
#define ${name}_NOUTPUTS ${noutputs}
#define ${name}_NSTATES ${nstates}
#define ${name}_DT ${dt_literal} /* seconds */

typedef ${real} ${name}_real;

${code}
#endif
""")

_DYNAMIC = Template("""\
/* These are not the coordinates of the Python controller's state. */
typedef struct ${name}_state {
    ${real} x[${name}_NSTATES];
    ${real} carry[${name}_NSTATES]; /* what rounding has so far kept out of x */
} ${name}_state;

/* Put the controller at rest. Call this before the first step. */
static inline void ${name}_reset(${name}_state *state)
{
    for (int i = 0; i < ${name}_NSTATES; ++i) {
        state->x[i] = ${zero};
        state->carry[i] = ${zero};
    }
}

/* One sample: u = c x + d e, then x += a x + b e, where a is A - I. e and u may overlap. */
static inline void ${name}_step(${name}_state *state, const ${real} e[], ${real} u[])
{
    static const ${real} a[${name}_NSTATES][${name}_NSTATES] = ${a};
    static const ${real} b[${name}_NSTATES][${name}_NINPUTS] = ${b};
    static const ${real} c[${name}_NOUTPUTS][${name}_NSTATES] = ${c};
    static const ${real} d[${name}_NOUTPUTS][${name}_NINPUTS] = ${d};
    ${real} input[${name}_NINPUTS], change[${name}_NSTATES];

    for (int j = 0; j < ${name}_NINPUTS; ++j) input[j] = e[j];
    for (int i = 0; i < ${name}_NOUTPUTS; ++i) {
        ${real} sum = ${zero};
        for (int j = 0; j < ${name}_NSTATES; ++j) sum += c[i][j] * state->x[j];
        for (int j = 0; j < ${name}_NINPUTS; ++j) sum += d[i][j] * input[j];
        u[i] = sum;
    }
    for (int i = 0; i < ${name}_NSTATES; ++i) {
        ${real} sum = ${zero};
        /* a is zero below its first subdiagonal. */
        for (int j = i > 0 ? i - 1 : 0; j < ${name}_NSTATES; ++j) sum += a[i][j] * state->x[j];
        for (int j = 0; j < ${name}_NINPUTS; ++j) sum += b[i][j] * input[j];
        change[i] = sum + state->carry[i];
    }
    /* Compensated summation: changes too small to move x add up in carry, so a slow integrator
     * does not stall. The volatiles keep -ffast-math from optimizing that away. */
    for (int i = 0; i < ${name}_NSTATES; ++i) {
        volatile ${real} next = state->x[i] + change[i];
        volatile ${real} moved = next - state->x[i];
        state->carry[i] = change[i] - moved;
        state->x[i] = next;
    }
}
""")

_STATIC = Template("""\
typedef struct ${name}_state {
    char unused; /* a pure gain has no state, but C has no empty struct */
} ${name}_state;

static inline void ${name}_reset(${name}_state *state)
{
    state->unused = 0;
}

/* One sample: u = d e. The arrays e and u may overlap. */
static inline void ${name}_step(${name}_state *state, const ${real} e[], ${real} u[])
{
    static const ${real} d[${name}_NOUTPUTS][${name}_NINPUTS] = ${d};
    ${real} input[${name}_NINPUTS];

    (void)state;
    for (int j = 0; j < ${name}_NINPUTS; ++j) input[j] = e[j];
    for (int i = 0; i < ${name}_NOUTPUTS; ++i) {
        ${real} sum = ${zero};
        for (int j = 0; j < ${name}_NINPUTS; ++j) sum += d[i][j] * input[j];
        u[i] = sum;
    }
}
""")

_TYPES: dict[str, type[np.floating]] = {"float": np.float32, "double": np.float64}


def export_c(
    controller: ct.StateSpace | ct.TransferFunction,
    path: str | os.PathLike[str],
    *,
    dtype: DTypeLike = "double",
    name: str | None = None,
) -> Path:
    """Write a discrete-time controller as one C99 header with no dependencies.

    The header also compiles as C++. With ``real`` for `dtype` and ``NAME`` for `name`, it defines

    - the types ``NAME_state`` and ``NAME_real``;
    - ``NAME_reset(NAME_state *)``, which puts the controller at rest;
    - ``NAME_step(NAME_state *, const real e[], real u[])``, to be called once per sample, which
      reads the controller's inputs from ``e`` and writes its outputs to ``u`` (they may overlap);
    - the macros ``NAME_NINPUTS``, ``NAME_NOUTPUTS``, ``NAME_NSTATES`` and ``NAME_DT`` (seconds).

    Parameters
    ----------
    controller : StateSpace or TransferFunction
        A discrete-time system with a sample time, such as ``stabilizer.sample(dt)``.
    path : str or path-like
        The file to write. An existing file is replaced.
    dtype : {"double", "float"}, optional
        The C type of all signals and arithmetic. Choose ``"float"`` for a processor without
        double-precision hardware. ``numpy.float32`` means ``"float"``; ``numpy.float64`` and
        Python's ``float`` mean ``"double"``.
    name : str, optional
        The prefix of every C name: ASCII letters and digits joined by single underscores, starting
        with a letter. By default it is the file's stem, changed to that form.

    Returns
    -------
    pathlib.Path
        The file written.

    Raises
    ------
    ValueError
        If the controller is in continuous time, has no sample time, is improper, holds NaN or inf,
        or does not fit in `dtype`; or if `dtype` or `name` is not valid. Nothing is written.
    TypeError
        If the controller is not a linear system of python-control.

    Notes
    -----
    The C code has the controller's response from rest, but not its state coordinates. It steps
    x += (A − I) x + B e with A in real Schur form, so rounding moves a pole only by a fraction of
    its distance from z = 1, and an integrator stays exact. The states are decorrelated where that
    avoids cancellation, and summed with compensation so that a slow one does not stall.

    The outputs are not limited, and there is no anti-windup.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import control as ct
    >>> from ddcontrol.export import export_c
    >>> controller = ct.tf([2, 1], [1, 0]).sample(0.01)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     header = export_c(controller, pathlib.Path(folder, "speed.h"), dtype="float")
    ...     lines = header.read_text().splitlines()
    >>> print(*(line for line in lines if line.startswith("static inline")), sep="\\n")
    static inline void speed_reset(speed_state *state)
    static inline void speed_step(speed_state *state, const float e[], float u[])
    """
    path = Path(path)
    real = _c_type(dtype)
    if name is None:
        name = _identifier(path.stem)
    elif name != _identifier(str(name)):
        raise ValueError(
            "name must be ASCII letters and digits joined by single underscores, starting with a "
            f"letter; found {name!r}. Try {_identifier(str(name))!r}."
        )
    system = _delta_form(controller)
    with np.errstate(all="ignore"):  # a result out of range is refused by _literal
        system = conditioned(system, float(np.finfo(_TYPES[real]).eps))

    tables = {key: _table(matrix, real) for key, matrix in zip("abcd", system, strict=True)}
    template = _DYNAMIC if system.M.size else _STATIC
    code = template.substitute(tables, name=name, real=real, zero=_literal(0, real))
    dt = float(controller.dt)
    # With a checksum in the guard, two different controllers of one name clash at compile time.
    # Otherwise the first would silently stand in for the second.
    checksum = zlib.crc32(f"{dt}{code}".encode())
    text = _HEADER.substitute(
        name=name,
        real=real,
        code=code,
        guard=f"DDCONTROL_{name}_{checksum:08X}_H",
        inputs=_signals("e", controller.input_labels, controller.ninputs),
        outputs=_signals("u", controller.output_labels, controller.noutputs),
        ninputs=controller.ninputs,
        noutputs=controller.noutputs,
        nstates=len(system.M),
        dt=dt,
        dt_literal=_literal(dt, real),
    )
    path.write_text(text, encoding="ascii", newline="\n")
    return path


def _c_type(dtype: DTypeLike) -> str:
    """Return "float" or "double". The string "float" is C's, where NumPy would read a double."""
    if isinstance(dtype, str) and dtype in _TYPES:
        return dtype
    for real, scalar in _TYPES.items():
        if dtype in (scalar, np.dtype(scalar), scalar.__name__):
            return real
    raise ValueError(f"dtype must be 'float' or 'double'; found {dtype!r}")


def _delta_form(controller: ct.StateSpace | ct.TransferFunction) -> DeltaForm:
    """Return the controller's matrices, or say why it cannot be exported."""
    if not isinstance(controller, ct.StateSpace | ct.TransferFunction):
        raise TypeError(
            "controller must be a StateSpace or a TransferFunction, such as stabilizer.sample(dt); "
            f"found {type(controller).__name__}"
        )
    if controller.dt is None or controller.dt is True or controller.dt == 0:
        fault = "is in continuous time" if controller.dt == 0 else "has no sample time"
        raise ValueError(
            f"the controller {fault} (dt={controller.dt}). Export stabilizer.sample(dt), or "
            "another discrete-time system whose dt is in seconds."
        )
    number("the controller's dt", controller.dt, positive=True)
    if not (controller.ninputs and controller.noutputs):
        raise ValueError("the controller must have at least one input and one output")
    if isinstance(controller, ct.TransferFunction):
        for polynomial in (*controller.num_array.flat, *controller.den_array.flat):
            real_array("the controller's transfer function", polynomial)
        controller = ct.ss(controller)
    A, B, C, D = (real_array(f"the controller's {key}", getattr(controller, key)) for key in "ABCD")
    return DeltaForm(A - np.eye(len(A)), B, C, D)


def _identifier(text: str) -> str:
    """Return a prefix not reserved in C or C++. It always gets a suffix, so is never a keyword."""
    plain = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    words = re.findall("[A-Za-z0-9]+", plain)
    if not words or words[0][0].isdigit():
        words.insert(0, "controller")
    return "_".join(words)


def _signals(array: str, labels: list[str], count: int) -> str:
    """List signals for a comment, quoted in ASCII with no way to end it or to form a trigraph."""
    # python-control merges repeated labels, and then their positions are lost.
    labels = labels if len(labels) == count else [f"{array}[{i}]" for i in range(count)]
    quoted = (json.dumps(label).replace("*", r"\u002a").replace("?", r"\u003f") for label in labels)
    return "\n".join(f" *     {array}[{i}]  {label}" for i, label in enumerate(quoted))


def _literal(value: float, real: str) -> str:
    """Return the shortest C constant that reads back as `value` rounded to the type `real`."""
    limits = np.finfo(_TYPES[real])
    if not abs(value) <= float(limits.max):
        advice = "Rescale its signals" + (", or use dtype='double'." if real == "float" else ".")
        raise ValueError(
            f"the controller needs the value {value:.3g}, which overflows {real}. {advice}"
        )
    suffix = "f" if real == "float" else ""
    if abs(value) < float(limits.tiny):  # compilers warn of constants that underflow
        return "0.0" + suffix
    return np.format_float_scientific(_TYPES[real](value), trim="0").removesuffix("e+00") + suffix


def _table(matrix: Array, real: str) -> str:
    """Return the initializer of a two-dimensional array."""
    rows = ("{" + ", ".join(_literal(value, real) for value in row) + "}," for row in matrix)
    wrap = textwrap.TextWrapper(100, " " * 8, " " * 9, break_on_hyphens=False)
    return "\n".join(["{", *map(wrap.fill, rows), "    }"])

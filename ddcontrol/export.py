"""Write a regulator or a discrete-time controller as a C header."""

from __future__ import annotations

import os
from pathlib import Path

import control as ct
from numpy.typing import DTypeLike

from ._deploy.c_controller import controller_header
from ._deploy.c_regulator import regulator_header
from ._deploy.c_text import c_type, identifier
from .regulator import Regulator


def export_c(
    controller: Regulator | ct.StateSpace | ct.TransferFunction,
    path: str | os.PathLike[str],
    *,
    dtype: DTypeLike = "double",
    name: str | None = None,
) -> Path:
    """Write a regulator or a discrete-time controller as one C99 header with no dependencies.

    The header also compiles as C++. With ``real`` for `dtype` and ``NAME`` for `name`, it defines
    the types ``NAME_state`` and ``NAME_real``, and the macros ``NAME_NINPUTS``, ``NAME_NOUTPUTS``,
    ``NAME_NSTATES``, ``NAME_DT`` (in the log's unit of time) and ``NAME_CERTIFIED`` (1 or 0). For a
    `Regulator` it has

    - ``NAME_init(NAME_state *)``, which starts at the operating point;
    - ``NAME_reset(NAME_state *, const real u[], const real y[])``, which takes over without a bump;
    - ``NAME_step(NAME_state *, const real r[], const real y[], real u[])``, to be called once per
      sample, with ``NAME_NSETPOINTS`` set points, ``NAME_NINPUTS`` measurements and
      ``NAME_NOUTPUTS`` commands;
    - ``NAME_step_applied(NAME_state *, r, y, const real applied[], u)``, the same with the inputs
      that the plant really got in the last step;
    - ``NAME_set_limits(NAME_state *, const real low[], const real high[])``, whose limits last
      until ``NAME_init`` or ``NAME_reset``;
    - ``NAME_take_over(NAME_state *, u, y)``, a reset that keeps those limits;
    - the state's field ``status``: ``NAME_STATUS_OK``, ``_LIMITED``, ``_HOLDING`` or ``_FAULT``.

    For a linear controller it has

    - ``NAME_reset(NAME_state *)``, which puts the controller at rest;
    - ``NAME_step(NAME_state *, const real e[], real u[])``, to be called once per sample, which
      reads the controller's inputs from ``e`` and writes its outputs to ``u`` (they may overlap).

    Parameters
    ----------
    controller : Regulator, StateSpace or TransferFunction
        ``stabilizer.deploy(dt)``, or a discrete-time system with a sample time, such as
        ``stabilizer.sample(dt)``.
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
        If the controller is neither a regulator nor a linear system of python-control.

    Notes
    -----
    The C code has the controller's response from rest, but not its state coordinates. It steps
    x += (A − I) x + B e with A in real Schur form, so rounding moves a pole only by a fraction of
    its distance from z = 1, and an integrator stays exact. The states are decorrelated where that
    avoids cancellation, and summed with compensation so that a slow one does not stall.

    The header's first comment says what is claimed, and under which assumptions. A system that did
    not come from `sample`, or was changed since, is not certified. A transfer function keeps every
    pole but an integrator that a zero cancels; its entries share those that are not stable.

    Only a regulator has limits, anti-windup and an operating point.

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
    real = c_type(dtype)
    if name is None:
        name = identifier(path.stem)
    elif name != identifier(str(name)):
        raise ValueError(
            "name must be ASCII letters and digits joined by single underscores, starting with a "
            f"letter; found {name!r}. Try {identifier(str(name))!r}."
        )
    if isinstance(controller, Regulator):
        text = regulator_header(controller.law, name, real)
    elif isinstance(controller, ct.StateSpace | ct.TransferFunction):
        text = controller_header(controller, name, real)
    else:
        raise TypeError(
            "controller must be a Regulator, a StateSpace or a TransferFunction, such as "
            f"stabilizer.deploy(dt) or stabilizer.sample(dt); found {type(controller).__name__}"
        )
    path.write_text(text, encoding="ascii", newline="\n")
    return path

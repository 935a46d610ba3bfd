"""A linear discrete-time controller as a C header."""

from __future__ import annotations

from string import Template

import control as ct
import numpy as np

from .._analysis.foreign import exact_matrices
from .._base.arrays import number
from .._pipeline.claim import attached
from .c_coordinates import DeltaForm
from .c_text import claim_fields, fitted, guard, literal, signals, table

_HEADER = Template("""\
/* ${name}: a discrete-time controller, written by ddcontrol. C99 or C++, no dependencies.
 *
 * Inputs
${inputs}
 * Outputs
${outputs}
 *
${claim}
 *
 * Use
 *     ${name}_state state;
 *     ${name}_real e[${name}_NINPUTS], u[${name}_NOUTPUTS];
 *     ${name}_reset(&state);
 * and then, once per step of ${dt} (in ${unit}), fill e, call
 *     ${name}_step(&state, e, u);
 * and apply u at once. For a ddcontrol design, e is the reference minus the measurement.
 * The outputs are not limited, and there is no anti-windup.
 */
#ifndef ${guard}
#define ${guard}

#define ${name}_NINPUTS ${ninputs}
#define ${name}_NOUTPUTS ${noutputs}
#define ${name}_NSTATES ${nstates}
#define ${name}_DT ${dt_literal} /* in ${unit} */
#define ${name}_CERTIFIED ${certified}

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


def controller_header(controller: ct.StateSpace | ct.TransferFunction, name: str, real: str) -> str:
    """Return the header's text, with `name` before each C name and arithmetic in type `real`."""
    system = fitted(_delta_form(controller), real)
    tables = {key: table(matrix, real) for key, matrix in zip("abcd", system, strict=True)}
    template = _DYNAMIC if system.M.size else _STATIC
    code = template.substitute(tables, name=name, real=real, zero=literal(0, real))
    dt, claim = float(controller.dt), attached(controller)
    return _HEADER.substitute(
        claim_fields(claim),
        name=name,
        real=real,
        code=code,
        guard=guard(name, f"{dt}{code}"),
        inputs=signals("e", controller.input_labels, controller.ninputs),
        outputs=signals("u", controller.output_labels, controller.noutputs),
        ninputs=controller.ninputs,
        noutputs=controller.noutputs,
        nstates=len(system.M),
        dt=dt,
        dt_literal=literal(dt, real),
    )


def _delta_form(controller: ct.StateSpace | ct.TransferFunction) -> DeltaForm:
    """Return the controller's matrices, or say why it cannot be exported."""
    if controller.dt is None or controller.dt is True or controller.dt == 0:
        fault = "is in continuous time" if controller.dt == 0 else "has no sample time"
        raise ValueError(
            f"the controller {fault} (dt={controller.dt}). Export stabilizer.sample(dt), or "
            "another discrete-time system with its dt."
        )
    number("the controller's dt", controller.dt, positive=True)
    if not (controller.ninputs and controller.noutputs):
        raise ValueError("the controller must have at least one input and one output")
    A, B, C, D, _ = exact_matrices(controller)
    return DeltaForm(A - np.eye(len(A)), B, C, D)

"""The text of a regulator's C header, up to its step: the comment, the state and how to set it.

Helpers that release 0.2.0 did not have start with `NAME_dd_`, so as not to clash with a program's
own names.
"""

from string import Template

HEADER = Template("""\
/* ${name}: a regulator with limits and anti-windup, written by ddcontrol. C99 or C++, no
 * dependencies. Every signal is in the plant's own units.
 *
 * Set points
${set_points}
 * Measurements
${measurements}
 * Commands
${commands}
 *
${notes}
${claim}
 *
 * Use
 *     ${name}_state state;
 *     ${name}_real r[${name}_NSETPOINTS], y[${name}_NINPUTS], u[${name}_NOUTPUTS];
 *     ${name}_reset(&state, u, y);    with the plant's present u and y, or ${name}_init(&state);
 * and then, once per step of ${dt} (in ${unit}), fill r and y, call
 *     ${name}_step(&state, r, y, u);
 * and apply u at once. It keeps the limits and any rate limit. Keep interlocks of your own.
 * See also state.status, ${name}_step_applied, ${name}_set_limits and ${name}_take_over.
 */
#ifndef ${guard}
#define ${guard}

#if defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__
#error "This regulator has to see NaN. Add -fno-finite-math-only after -ffast-math or -Ofast."
#endif

#define ${name}_DT ${dt_literal} /* in ${unit} */
#define ${name}_CERTIFIED ${certified}
${code}
#endif
""")

STATE = Template("""\
#define ${name}_NSETPOINTS ${q}
#define ${name}_NINPUTS ${p}
#define ${name}_NOUTPUTS ${m}
#define ${name}_NSTATES ${states} /* the length of x */

typedef ${real} ${name}_real;

enum {
    ${name}_STATUS_OK, /* the loop is closed, and no limit had any effect */
    ${name}_STATUS_LIMITED, /* a limit or the rate limit cut a command, or slowed a move */
    ${name}_STATUS_HOLDING, /* the sample was bad: the loop is open and the commands are held */
    ${name}_STATUS_FAULT /* samples have been bad for too long: the commands fall back */
};

typedef struct ${name}_state {
    /* The controller's ${k} states, the model's ${n}, then the model's last inputs. */
    ${real} x[${name}_NSTATES];
    ${real} carry[${moving}]; /* what rounding has so far kept out of x */
    ${real} line[${slots}][${p}]; /* the model's outputs, waiting out the dead time */
    ${real} rest_u[${m}], rest_y[${p}]; /* the point that the model's zero stands for */
    ${real} r[${q}], u[${m}]; /* the last set points, less rest_y, and the last commands */
    ${real} low[${m}], high[${m}]; /* the limits now */
    ${real} owed[${m}]; /* what the rate limit has lately cut off the commands */
    long long missed; /* bad samples in a row */
    int slot;
    int status; /* what the last step did: one of ${name}_STATUS_... */
} ${name}_state;

static inline ${real} ${name}_dot(const ${real} a[], const ${real} b[], int count)
{
    ${real} sum = ${zero};
    for (int j = 0; j < count; ++j) sum += a[j] * b[j];
    return sum;
}

static inline int ${name}_finite(const ${real} values[], int count)
{
    for (int j = 0; j < count; ++j)
        if (!(values[j] >= -${largest} && values[j] <= ${largest})) return 0;
    return 1;
}

/* The limits at the start, and how far each command may move in one step. */
static const ${real} ${name}_low[${m}] = ${low};
static const ${real} ${name}_high[${m}] = ${high};
static const ${real} ${name}_dd_stride[${m}] = ${stride};

static inline ${real} ${name}_dd_clip(${real} u, ${real} low, ${real} high)
{
    return u < low ? low : u > high ? high : u;
}

static inline ${real} ${name}_limited(${real} u, int i)
{
    return ${name}_dd_clip(u, ${name}_low[i], ${name}_high[i]);
}

/* Put the controller and the model at rest, with the last commands and the outputs y. */
static inline void ${name}_dd_rest(${name}_state *state, const ${real} y[])
{
    for (int i = 0; i < ${name}_NSTATES; ++i) state->x[i] = ${zero};
    for (int i = 0; i < ${moving}; ++i) state->carry[i] = ${zero};
    for (int i = 0; i < ${q}; ++i) state->r[i] = ${zero};
    for (int i = 0; i < ${m}; ++i) state->rest_u[i] = state->u[i];
    for (int i = 0; i < ${m}; ++i) state->owed[i] = ${zero};
    for (int i = 0; i < ${p}; ++i) {
        state->rest_y[i] = y[i];
        for (int j = 0; j < ${slots}; ++j) state->line[j][i] = ${zero};
    }
    state->slot = 0;
}

/* Take over a plant that rests at u and y, without a bump, and keep the limits that were set. The
 * state must have been through ${name}_init or ${name}_reset. Returns 1; or, if a value is NaN or
 * infinite, changes nothing and returns 0. */
static inline int ${name}_take_over(${name}_state *state, const ${real} u[], const ${real} y[])
{
    if (!${name}_finite(u, ${m}) || !${name}_finite(y, ${p})) return 0;
    for (int i = 0; i < ${m}; ++i)
        state->u[i] = ${name}_dd_clip(u[i], state->low[i], state->high[i]);
    ${name}_dd_rest(state, y);
    state->missed = 0;
    state->status = ${name}_STATUS_OK;
    return 1;
}

/* Start at rest at the operating point, with the limits of this header. */
static inline void ${name}_init(${name}_state *state)
{
    static const ${real} u0[${m}] = ${u0};
    static const ${real} y0[${p}] = ${y0};

    for (int i = 0; i < ${m}; ++i) {
        state->low[i] = ${name}_low[i];
        state->high[i] = ${name}_high[i];
    }
    ${name}_take_over(state, u0, y0);
}

/* ${name}_init and then ${name}_take_over, whose result it returns. So it UNDOES
 * ${name}_set_limits. */
static inline int ${name}_reset(${name}_state *state, const ${real} u[], const ${real} y[])
{
    ${name}_init(state);
    return ${name}_take_over(state, u, y);
}

/* Change the limits. A command that is beyond them goes there as fast as the rate limit allows.
 * Returns 1; or, unless each low is below its high, changes nothing and returns 0. */
static inline int ${name}_set_limits(
    ${name}_state *state, const ${real} low[], const ${real} high[])
{
    for (int i = 0; i < ${m}; ++i)
        if (!(low[i] < high[i])) return 0;
    for (int i = 0; i < ${m}; ++i) {
        state->low[i] = ${name}_dd_clip(low[i], -${largest}, ${largest});
        state->high[i] = ${name}_dd_clip(high[i], -${largest}, ${largest});
    }
    return 1;
}

""")

"""The text of a regulator's C header. Its steps are those of `regulation.advance`."""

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
${claim}
 *
 * Use
 *     ${name}_state state;
 *     ${name}_real r[${name}_NSETPOINTS], y[${name}_NINPUTS], u[${name}_NOUTPUTS];
 *     ${name}_reset(&state, u, y);    with the plant's present u and y, or ${name}_init(&state);
 * and then, once per step of ${dt} (in ${unit}), fill r and y, call
 *     ${name}_step(&state, r, y, u);
 * and apply u at once. It is always within the limits. Keep interlocks of your own.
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

CODE = Template("""\
#define ${name}_NSETPOINTS ${q}
#define ${name}_NINPUTS ${p}
#define ${name}_NOUTPUTS ${m}
#define ${name}_NSTATES ${states} /* the length of x */

typedef ${real} ${name}_real;

typedef struct ${name}_state {
    /* The controller's ${k} states, the model's ${n}, then the model's last inputs. */
    ${real} x[${name}_NSTATES];
    ${real} carry[${moving}]; /* what rounding has so far kept out of x */
    ${real} line[${slots}][${p}]; /* the model's outputs, waiting out the dead time */
    ${real} rest_u[${m}], rest_y[${p}]; /* the point of the last reset */
    ${real} r[${q}], u[${m}]; /* the last set points, less rest_y, and the last commands */
    int slot;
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

static const ${real} ${name}_low[${m}] = ${low};
static const ${real} ${name}_high[${m}] = ${high};

static inline ${real} ${name}_limited(${real} u, int i)
{
    return u < ${name}_low[i] ? ${name}_low[i] : u > ${name}_high[i] ? ${name}_high[i] : u;
}

/* Start at rest at the operating point. */
static inline void ${name}_init(${name}_state *state)
{
    static const ${real} u0[${m}] = ${u0};
    static const ${real} y0[${p}] = ${y0};

    for (int i = 0; i < ${name}_NSTATES; ++i) state->x[i] = ${zero};
    for (int i = 0; i < ${moving}; ++i) state->carry[i] = ${zero};
    for (int i = 0; i < ${q}; ++i) state->r[i] = ${zero};
    for (int i = 0; i < ${m}; ++i) state->u[i] = state->rest_u[i] = ${name}_limited(u0[i], i);
    for (int i = 0; i < ${p}; ++i) {
        state->rest_y[i] = y0[i];
        for (int j = 0; j < ${slots}; ++j) state->line[j][i] = ${zero};
    }
    state->slot = 0;
}

/* Take over a plant that rests at u and y, without a bump. Returns 1; or, if a value is NaN or
 * infinite, starts at the operating point and returns 0. */
static inline int ${name}_reset(${name}_state *state, const ${real} u[], const ${real} y[])
{
    ${name}_init(state);
    if (!${name}_finite(u, ${m}) || !${name}_finite(y, ${p})) return 0;
    for (int i = 0; i < ${m}; ++i) state->u[i] = state->rest_u[i] = ${name}_limited(u[i], i);
    for (int i = 0; i < ${p}; ++i) state->rest_y[i] = y[i];
    return 1;
}

/* The room that a plan counts on: the expected one, unless feedback has left far more or less. */
static inline ${real} ${name}_room(${real} expected, ${real} left, int i)
{
    static const ${real} least[${m}] = ${least_room};

    if (left < least[i]) left = least[i];
    if (expected < left / ${slack}) return left / ${slack};
    return expected / ${slack} > left ? left * ${slack} : expected;
}

/* The model's input v, from its state z, under the fastest plan that fits in the room up and down.
 * Each plan has its input now and at some later times. Out of reach, it is the fastest of all. */
static inline void ${name}_steer(
    const ${real} z[], const ${real} up[], const ${real} down[], int out_of_reach, ${real} v[])
{
    static const ${real} plans[${laws} * ${looks} * ${m}][${z}] = ${plans};
    ${real} faster[${m}] = {0}, faster_need = ${zero};

    for (int law = 0; law < ${laws}; ++law) {
        ${real} need = ${zero};
        for (int i = 0; i < ${m}; ++i) {
            for (int look = 0; look < ${looks}; ++look) {
                ${real} move = ${name}_dot(plans[(law * ${looks} + look) * ${m} + i], z, ${z});
                if (look == 0) v[i] = move;
                move = move > 0 ? move / up[i] : -move / down[i];
                if (move > need) need = move;
            }
        }
        if (need <= 1 || out_of_reach) {
            /* A blend with the next faster plan uses up the room. */
            for (int i = 0; law > 0 && i < ${m}; ++i)
                v[i] += (1 - need) / (faster_need - need) * (faster[i] - v[i]);
            return;
        }
        for (int i = 0; i < ${m}; ++i) faster[i] = v[i];
        faster_need = need;
    }
}

/* One sample. Returns 1; or, if r or y holds NaN or infinity, repeats the last u, leaves the state
 * as it is and returns 0. The arrays may overlap. */
static inline int ${name}_step(
    ${name}_state *state, const ${real} r[], const ${real} y[], ${real} u[])
{
    /* The controller: x += a x + b e, with output c x + d e. */
    static const ${real} a[${k}][${k}] = ${a};
    static const ${real} b[${k}][${p}] = ${b};
    static const ${real} c[${m}][${k}] = ${c};
    static const ${real} d[${m}][${p}] = ${d};
    /* The model: z += model_a z + model_b v, with output model_c z. */
    static const ${real} model_a[${n}][${z}] = ${model_a};
    static const ${real} model_b[${n}][${m}] = ${model_b};
    static const ${real} model_c[${p}][${z}] = ${model_c};
    /* Where the model rests, per unit of set point. z is measured from there. */
    static const ${real} z_target[${z}][${q}] = ${z_target};
    static const ${real} u_target[${m}][${q}] = ${u_target};
    static const ${real} y_target[${p}][${q}] = ${y_target};
    static const int tracked[${q}] = {${tracked}}, shaped = ${shaped};
    const ${real} *x = state->x;
    const int oldest = (state->slot + 1) % ${slots};
    int out_of_reach = 0;
    ${real} goal[${q}], jump[${q}], model_y[${p}], e[${p}], base[${m}], v[${m}], command[${m}];
    ${real} next[${name}_NSTATES], carry[${moving}], z[${z}], up[${m}], down[${m}];

    for (int i = 0; i < ${q}; ++i) {
        goal[i] = r[i] - state->rest_y[tracked[i]];
        jump[i] = goal[i] - state->r[i];
    }
    for (int i = 0; i < ${z}; ++i) z[i] = x[${k} + i] - ${name}_dot(z_target[i], jump, ${q});
    for (int i = 0; i < ${p}; ++i) {
        const ${real} target = ${name}_dot(y_target[i], goal, ${q});
        model_y[i] = ${name}_dot(model_c[i], z, ${z}) + (shaped ? target : ${zero});
        e[i] = state->rest_y[i] - y[i];
        e[i] += oldest == state->slot ? model_y[i] : state->line[oldest][i];
        e[i] += shaped ? ${zero} : target;
    }
    for (int i = 0; i < ${m}; ++i) {
        const ${real} nominal = state->rest_u[i] + ${name}_dot(u_target[i], goal, ${q});
        base[i] = nominal + ${name}_dot(c[i], x, ${k}) + ${name}_dot(d[i], e, ${p});
        up[i] = ${name}_room(${name}_high[i] - nominal, ${name}_high[i] - base[i], i);
        down[i] = ${name}_room(nominal - ${name}_low[i], base[i] - ${name}_low[i], i);
        out_of_reach |= nominal > ${name}_high[i] && base[i] > ${name}_high[i];
        out_of_reach |= nominal < ${name}_low[i] && base[i] < ${name}_low[i];
    }
    ${name}_steer(z, up, down, out_of_reach, v);
    for (int i = 0; i < ${m}; ++i) {
        command[i] = ${name}_limited(base[i] + v[i], i);
        v[i] = command[i] - base[i];
    }

    /* Compensated summation: changes too small to move a state add up in carry, so a slow one does
     * not stall. The volatiles keep the compiler from optimizing that away. */
    for (int i = 0; i < ${moving}; ++i) {
        const int j = i < ${k} ? i : i - ${k};
        const ${real} now = i < ${k} ? x[j] : z[j];
        const ${real} change = state->carry[i] + (i < ${k}
            ? ${name}_dot(a[j], x, ${k}) + ${name}_dot(b[j], e, ${p})
            : ${name}_dot(model_a[j], z, ${z}) + ${name}_dot(model_b[j], v, ${m}));
        volatile ${real} sum = now + change;
        volatile ${real} moved = sum - now;
        next[i] = sum;
        carry[i] = change - moved;
    }
    for (int i = 0; i < ${z} - ${n}; ++i)
        next[${moving} + i] = i < ${m} ? v[i] : z[${n} + i - ${m}];

    /* A bad value in r or y has reached all that follows from it. */
    if (!${name}_finite(next, ${name}_NSTATES) || !${name}_finite(model_y, ${p})) {
        for (int i = 0; i < ${m}; ++i) u[i] = state->u[i];
        return 0;
    }
    for (int i = 0; i < ${name}_NSTATES; ++i) state->x[i] = next[i];
    for (int i = 0; i < ${moving}; ++i) state->carry[i] = carry[i];
    for (int i = 0; i < ${p}; ++i) state->line[state->slot][i] = model_y[i];
    for (int i = 0; i < ${q}; ++i) state->r[i] = goal[i];
    for (int i = 0; i < ${m}; ++i) u[i] = state->u[i] = command[i];
    state->slot = oldest;
    return 1;
}
""")

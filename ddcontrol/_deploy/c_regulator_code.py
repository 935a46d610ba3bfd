"""The text of a regulator's C step. It follows `stepping.advance`."""

from string import Template

CODE = Template("""\
/* The model: z += model_a z + model_b v, with output model_c z. */
static const ${real} ${name}_dd_model_a[${n}][${z}] = ${model_a};
static const ${real} ${name}_dd_model_b[${n}][${m}] = ${model_b};
static const ${real} ${name}_dd_model_c[${p}][${z}] = ${model_c};
/* Its inputs and outputs at rest, per unit of set point. */
static const ${real} ${name}_dd_u_target[${m}][${q}] = ${u_target};
static const ${real} ${name}_dd_y_target[${p}][${q}] = ${y_target};

/* The model's output i, in the state z and with the set points r. */
static inline ${real} ${name}_dd_output(const ${real} z[], const ${real} r[], int i)
{
    const ${real} target = ${shaped} ? ${name}_dot(${name}_dd_y_target[i], r, ${q}) : ${zero};
    return ${name}_dot(${name}_dd_model_c[i], z, ${z}) + target;
}

/* What is measured now of an output that the model gives now: it waits out the dead time. */
static inline ${real} ${name}_dd_delayed(const ${name}_state *state, ${real} output, int i)
{
    return ${slots} > 1 ? state->line[(state->slot + 1) % ${slots}][i] : output;
}

/* Compensated summation: changes too small to move a state add up in carry, so a slow one does not
 * stall. The volatiles keep the compiler from optimizing that away. */
static inline ${real} ${name}_dd_add(${real} now, ${real} change, ${real} *carry)
{
    const ${real} total = *carry + change;
    volatile ${real} sum = now + total;
    volatile ${real} moved = sum - now;
    *carry = total - moved;
    return sum;
}

/* Move the model on from z with the input v. Returns 1; or, if the numbers overflow, changes
 * nothing and returns 0. */
static inline int ${name}_dd_move(
    ${name}_state *state, const ${real} z[], const ${real} v[], const ${real} r[])
{
    ${real} next[${z}], carry[${n}], output[${p}];

    for (int i = 0; i < ${p}; ++i) output[i] = ${name}_dd_output(z, r, i);
    for (int i = 0; i < ${n}; ++i) {
        const ${real} change = ${name}_dot(${name}_dd_model_a[i], z, ${z})
            + ${name}_dot(${name}_dd_model_b[i], v, ${m});
        carry[i] = state->carry[${k} + i];
        next[i] = ${name}_dd_add(z[i], change, &carry[i]);
    }
    for (int i = 0; i < ${z} - ${n}; ++i) next[${n} + i] = i < ${m} ? v[i] : z[${n} + i - ${m}];
    if (!${name}_finite(next, ${z}) || !${name}_finite(output, ${p})) return 0;
    for (int i = 0; i < ${z}; ++i) state->x[${k} + i] = next[i];
    for (int i = 0; i < ${n}; ++i) state->carry[${k} + i] = carry[i];
    for (int i = 0; i < ${p}; ++i) state->line[state->slot][i] = output[i];
    state->slot = (state->slot + 1) % ${slots};
    return 1;
}

/* Apply the limits, and then the rate limit, which wins if a limit has moved past the command. */
static inline ${real} ${name}_dd_within(const ${name}_state *state, ${real} wanted, int i)
{
    const ${real} u = ${name}_dd_clip(wanted, state->low[i], state->high[i]), last = state->u[i];
    if (${name}_dd_stride[i] >= ${largest}) return u;
    return ${name}_dd_clip(u, last - ${name}_dd_stride[i], last + ${name}_dd_stride[i]);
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
 * Each plan has its input now and at some later times and then, with a rate limit, the input's
 * change at those times. Out of reach, any room will do. Returns whether any plan is faster. */
static inline int ${name}_steer(
    const ${real} z[], const ${real} up[], const ${real} down[], int out_of_reach, ${real} v[])
{
    static const ${real} plans[${laws} * ${rows} * ${m}][${z}] = ${plans};
    ${real} faster[${m}] = {0}, faster_need = ${zero};

    for (int law = 0; law < ${laws}; ++law) {
        ${real} need = ${zero};
        for (int i = 0; i < ${m}; ++i) {
            /* Plans for a rate limit start from the last input, so there must be room for it. */
            const ${real} last = ${rows} > ${looks} ? z[${n} + i] : ${zero};
            const ${real} above = last > up[i] ? last : up[i];
            const ${real} below = -last > down[i] ? -last : down[i];
            for (int row = 0; row < ${rows}; ++row) {
                ${real} move = ${name}_dot(plans[(law * ${rows} + row) * ${m} + i], z, ${z});
                if (row == 0) v[i] = move;
                if (row >= ${looks}) move = (move > 0 ? move : -move) / ${name}_dd_stride[i];
                else move = out_of_reach ? ${zero} : move > 0 ? move / above : -move / below;
                if (move > need) need = move;
            }
        }
        if (need <= 1) {
            /* A blend with the next faster plan uses up the room. */
            for (int i = 0; law > 0 && i < ${m}; ++i)
                v[i] += (1 - need) / (faster_need - need) * (faster[i] - v[i]);
            return law > 0;
        }
        for (int i = 0; i < ${m}; ++i) faster[i] = v[i];
        faster_need = need;
    }
    return 1;
}

/* Close the loop. Returns 1; or, if the numbers overflow, changes nothing and returns 0. */
static inline int ${name}_dd_regulate(
    ${name}_state *state, const ${real} r[], const ${real} y[])
{
    /* The controller: x += a x + b e, with output c x + d e. */
    static const ${real} a[${k}][${k}] = ${a};
    static const ${real} b[${k}][${p}] = ${b};
    static const ${real} c[${m}][${k}] = ${c};
    static const ${real} d[${m}][${p}] = ${d};
    /* Where the model rests, per unit of set point. z is measured from there. */
    static const ${real} z_target[${z}][${q}] = ${z_target};
    static const int tracked[${q}] = {${tracked}};
    const ${real} *x = state->x, *low = state->low, *high = state->high;
    int out_of_reach = 0, limited;
    ${real} goal[${q}], jump[${q}], e[${p}], base[${m}], v[${m}], command[${m}];
    ${real} next[${k}], carry[${k}], z[${z}], planned[${z}], up[${m}], down[${m}], owed[${m}];

    for (int i = 0; i < ${q}; ++i) {
        goal[i] = r[i] - state->rest_y[tracked[i]];
        jump[i] = goal[i] - state->r[i];
    }
    for (int i = 0; i < ${z}; ++i) z[i] = x[${k} + i] - ${name}_dot(z_target[i], jump, ${q});
    for (int i = 0; i < ${p}; ++i) {
        const ${real} output = ${name}_dd_output(z, goal, i);
        e[i] = state->rest_y[i] - y[i] + ${name}_dd_delayed(state, output, i);
        e[i] += ${shaped} ? ${zero} : ${name}_dot(${name}_dd_y_target[i], goal, ${q});
    }
    for (int i = 0; i < ${m}; ++i) {
        const ${real} nominal = state->rest_u[i] + ${name}_dot(${name}_dd_u_target[i], goal, ${q});
        base[i] = nominal + ${name}_dot(c[i], x, ${k}) + ${name}_dot(d[i], e, ${p});
        up[i] = ${name}_room(high[i] - nominal, high[i] - base[i], i);
        down[i] = ${name}_room(nominal - low[i], base[i] - low[i], i);
        out_of_reach |= nominal > high[i] && base[i] > high[i];
        out_of_reach |= nominal < low[i] && base[i] < low[i];
    }
    /* Plans for a rate limit go on from their last input, with what that limit cut off. */
    for (int i = 0; i < ${z}; ++i) planned[i] = z[i];
    for (int i = 0; i < ${m}; ++i) planned[${n} + i] += state->owed[i];
    limited = ${name}_steer(planned, up, down, out_of_reach, v);
    for (int i = 0; i < ${m}; ++i) {
        const ${real} wanted = base[i] + v[i];
        command[i] = ${name}_dd_within(state, wanted, i);
        limited |= command[i] < wanted || command[i] > wanted;
        v[i] = command[i] - base[i];
        owed[i] = ${recall} * (${name}_dd_clip(wanted, low[i], high[i]) - command[i]);
    }
    for (int i = 0; i < ${k}; ++i) {
        const ${real} change = ${name}_dot(a[i], x, ${k}) + ${name}_dot(b[i], e, ${p});
        carry[i] = state->carry[i];
        next[i] = ${name}_dd_add(x[i], change, &carry[i]);
    }
    if (!${name}_finite(next, ${k}) || !${name}_dd_move(state, z, v, goal)) return 0;
    for (int i = 0; i < ${k}; ++i) {
        state->x[i] = next[i];
        state->carry[i] = carry[i];
    }
    for (int i = 0; i < ${q}; ++i) state->r[i] = goal[i];
    for (int i = 0; i < ${m}; ++i) state->u[i] = command[i];
    for (int i = 0; i < ${m}; ++i) state->owed[i] = owed[i];
    state->missed = 0;
    state->status = limited ? ${name}_STATUS_LIMITED : ${name}_STATUS_OK;
    return 1;
}

/* Hold the commands, or go to those for a fault. The controller waits. The model runs on, but if it
 * is unstable then only through a short gap. */
static inline void ${name}_dd_blind(${name}_state *state, const ${real} base[])
{
    static const ${real} fallback[${m}] = ${fallback};
    const int fault = ++state->missed > ${patience}LL;
    ${real} v[${m}];

    for (int i = 0; i < ${m}; ++i) {
        state->u[i] = ${name}_dd_within(state, fault ? fallback[i] : state->u[i], i);
        v[i] = state->u[i] - base[i];
        state->owed[i] = ${zero};
    }
    if (${predicts} || state->missed <= ${short_gap})
        ${name}_dd_move(state, state->x + ${k}, v, state->r);
    state->status = fault ? ${name}_STATUS_FAULT : ${name}_STATUS_HOLDING;
}

/* Take over after a long gap: shift the model onto y, so that the controller sees no jump. */
static inline void ${name}_dd_resume(${name}_state *state, const ${real} base[], const ${real} y[])
{
    if (!${predicts}) {
        ${name}_dd_rest(state, y);
        return;
    }
    for (int i = 0; i < ${k}; ++i) state->x[i] = state->carry[i] = ${zero};
    for (int i = 0; i < ${m}; ++i)
        state->rest_u[i] = base[i] - ${name}_dot(${name}_dd_u_target[i], state->r, ${q});
    for (int i = 0; i < ${p}; ++i) {
        const ${real} output = ${name}_dd_output(state->x + ${k}, state->r, i);
        state->rest_y[i] = y[i] - ${name}_dd_delayed(state, output, i);
    }
}

/* Redo the model's last step with the inputs that the plant got. */
static inline void ${name}_dd_correct(${name}_state *state, const ${real} applied[])
{
    ${real} got[${m}], extra[${m}], z[${n} + ${m}], carry[${n}];

    for (int i = 0; i < ${m}; ++i) {
        got[i] = ${name}_finite(applied + i, 1) ? applied[i] : state->u[i];
        extra[i] = got[i] - state->u[i];
        z[${n} + i] = state->x[${moving} + i] + extra[i];
    }
    for (int i = 0; i < ${n}; ++i) {
        const ${real} change = ${name}_dot(${name}_dd_model_b[i], extra, ${m});
        carry[i] = state->carry[${k} + i];
        z[i] = ${name}_dd_add(state->x[${k} + i], change, &carry[i]);
    }
    if (!${name}_finite(z, ${n} + ${m})) return;
    for (int i = 0; i < ${n} + ${m}; ++i) state->x[${k} + i] = z[i];
    for (int i = 0; i < ${n}; ++i) state->carry[${k} + i] = carry[i];
    /* The rate limit counts from here, so this must not lead the commands beyond a limit. */
    for (int i = 0; i < ${m}; ++i) {
        const ${real} last = state->u[i], low = state->low[i], high = state->high[i];
        state->u[i] = ${name}_dd_clip(got[i], last < low ? last : low, last > high ? last : high);
    }
}

/* As ${name}_step, where applied holds the inputs that the plant really got in the last step. A
 * null pointer, or a value that is NaN or infinite, stands for the last command. */
static inline int ${name}_step_applied(${name}_state *state,
    const ${real} r[], const ${real} y[], const ${real} applied[], ${real} u[])
{
    int good = ${name}_finite(r, ${q}) && ${name}_finite(y, ${p});
    ${real} base[${m}]; /* the last commands, without the plan's share */

    for (int i = 0; i < ${m}; ++i) base[i] = state->u[i] - state->x[${moving} + i];
    if (applied) ${name}_dd_correct(state, applied);
    if (good && state->missed > ${short_gap}) ${name}_dd_resume(state, base, y);
    good = good && ${name}_dd_regulate(state, r, y);
    if (!good) ${name}_dd_blind(state, base);
    for (int i = 0; i < ${m}; ++i) u[i] = state->u[i];
    return good;
}

/* One sample. Returns 1; or 0 if the sample is bad: r or y holds NaN or infinity, and the loop is
 * open. Either way, apply u. The arrays may overlap. */
static inline int ${name}_step(
    ${name}_state *state, const ${real} r[], const ${real} y[], ${real} u[])
{
    const ${real} *const unknown = 0;
    return ${name}_step_applied(state, r, y, unknown, u);
}
""")

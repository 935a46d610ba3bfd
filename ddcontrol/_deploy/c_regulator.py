"""A regulator as a C header."""

from __future__ import annotations

import numpy as np

from .c_coordinates import DeltaForm
from .c_regulator_code import CODE
from .c_regulator_state import HEADER, STATE
from .c_text import claim_fields, comment, fitted, guard, literal, signals, table, vector
from .regulation import Law
from .stepping import ROOM_SLACK

_NEVER = 2**62  # a count of samples that is never reached


def regulator_header(law: Law, name: str, real: str) -> str:
    """Return the header's text, with `name` before each C name and arithmetic in type `real`."""
    (m, p), model = law.controller.D.shape, law.model
    K = fitted(law.controller, real)
    # C has no empty arrays, so a part without states gets one that stays at zero.
    if not K.M.size:
        K = DeltaForm(np.zeros((1, 1)), np.zeros((1, p)), np.zeros((m, 1)), K.D)
    spare = int(not model.M.size)
    k, n, z = len(K.M), len(model.M) + spare, len(law.target) + spare
    rows, columns = ((spare, 0), (0, 0)), ((0, 0), (spare, 0))
    plans = law.plans if law.changes is None else np.hstack([law.plans, law.changes])
    tables = dict(
        zip("abcd", K, strict=True),
        model_a=np.pad(np.hstack([model.M, model.B[:, m:]]), (spare, 0)),
        model_b=np.pad(model.B[:, :m], rows),
        model_c=np.pad(model.C, columns),
        z_target=np.pad(law.target, rows),
        u_target=law.input_target,
        y_target=law.output_target,
        plans=np.pad(plans.reshape(-1, len(law.target)), columns),
    )
    vectors = {key: getattr(law, key) for key in ("low", "high", "least_room", "u0", "y0")}
    vectors |= {"stride": law.stride, "fallback": law.fallback.u if law.fallback else law.u0}
    fields = dict(
        {key: table(matrix, real) for key, matrix in tables.items()},
        **{key: vector(values, real) for key, values in vectors.items()},
        name=name,
        real=real,
        zero=literal(0, real),
        slack=literal(ROOM_SLACK, real),
        largest=vector(np.array([np.inf]), real).strip("{}"),
        m=m,
        p=p,
        q=len(law.tracked),
        k=k,
        n=n,
        z=z,
        moving=k + n,
        states=k + z,
        slots=model.lag + 1,
        laws=law.plans.shape[0],
        looks=law.plans.shape[1],
        tracked=", ".join(map(str, law.tracked)),
        shaped=int(law.shaped),
        recall=literal(law.recall, real),
        rows=plans.shape[1],
        predicts=int(law.predicts),
        short_gap=law.short_gap,
        patience=int(min(law.patience, _NEVER)),
    )
    code = STATE.substitute(fields) + CODE.substitute(fields)
    return HEADER.substitute(
        claim_fields(law.claim),
        name=name,
        code=code,
        notes=comment([("bad samples", law.fault_words()), *law.range_rows()]),
        guard=guard(name, f"{law.dt}{code}"),
        set_points=signals("r", [law.outputs[j] for j in law.tracked], len(law.tracked)),
        measurements=signals("y", law.outputs, p),
        commands=signals("u", law.inputs, m),
        dt=law.dt,
        dt_literal=literal(law.dt, real),
    )

"""A regulator's C is compiled, and compared with Python sample for sample."""

import subprocess

import control as ct
import numpy as np
import pytest
from hand_loops import RIGS, U0, Y0, Rig, regulator, run, s
from test_export import build

import ddcontrol as dd

# It uses only what release 0.2.0 had.
# Reads rows of r and y, and writes u with what step returned. The first row is a reset's u and y.
REPLAY = """
#include <stdio.h>
#include "k.h"
enum { Q = k_NSETPOINTS, P = k_NINPUTS, M = k_NOUTPUTS };
int main(void)
{
    k_real first[M + P], row[Q + P], u[M + 1];
    k_state state;
    if (!fread(first, sizeof first, 1, stdin)) return 1;
    k_reset(&state, first, first + M);
    while (fread(row, sizeof row, 1, stdin)) {
        u[M] = (k_real)k_step(&state, row, row + Q, u);
        fwrite(u, sizeof u, 1, stdout);
        fflush(stdout);
    }
    return 0;
}
"""
TYPES = {"double": np.float64, "float": np.float32}
GAIN = Rig([[(1 / s, 0)]], ct.ss([], [], [], 2, 0.1), 3)
CASES = {
    **{name: (rig, {}) for name, rig in RIGS.items()},
    "no states": (GAIN, {"tracked": []}),
    "no limits": (RIGS["lag"], {"limits": None}),
    "one limit": (RIGS["two by two"], {"limits": (None, [U0 + 1, np.inf])}),
    "out of reach": (RIGS["two by two"]._replace(step=5), {}),
    "not shaped": (RIGS["lag"], {"shaped": False}),
}


@pytest.mark.filterwarnings("ignore:The regulator cannot use")
@pytest.mark.parametrize("dtype", TYPES)
@pytest.mark.parametrize(("rig", "options"), CASES.values(), ids=CASES)
def test_c_matches_python_through_saturation(tmp_path, rig, options, dtype):
    device, real, count = regulator(rig, **options), TYPES[dtype], len(rig.elements)
    dd.export_c(device, tmp_path / "k.h", dtype=dtype)
    noise = 1e-3 * rig.step * np.random.default_rng(0).standard_normal(500)
    noise[[50, 300]] = np.nan, np.inf
    r, flags = np.repeat([rig.step, 0], 250), []
    # Each closes its own loop: replayed in an open one, an unstable controller would drift apart.
    _, wanted = run(rig, device.step, r, spoil=lambda k, y: y + noise[k])
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "bufsize": 0}
    with subprocess.Popen([build(tmp_path, REPLAY, "-O1")], **pipes) as program:
        # A reset to NaN falls back on the operating point.
        first = np.repeat([U0, np.nan if count > 1 else Y0], count)
        program.stdin.write(first.astype(real).tobytes())

        def step(r, y):
            program.stdin.write(np.r_[r, y].astype(real).tobytes())
            *u, flag = np.frombuffer(program.stdout.read((count + 1) * real().nbytes), real)
            flags.append(flag)
            return np.array(u, dtype=float)

        _, found = run(rig, step, r, spoil=lambda k, y: y + noise[k])
    assert options.get("limits", 0) is None or (abs(wanted) == 1).any()
    assert list(np.flatnonzero(np.array(flags) == 0)) == [50, 300]
    # Near Y0, a float rounds the measurement, and the controller's gain passes that on.
    rounding = 4 * float(np.spacing(real(Y0))) * max(abs(rig.controller.D).max(), 50)
    assert found == pytest.approx(wanted, abs=max(rounding, 1e-9))


def test_it_compiles_as_cpp_and_takes_over_without_a_bump(tmp_path):
    dd.export_c(regulator(RIGS["unstable controller"]), tmp_path / "k.h", dtype="float")
    rows = np.float32([40.3, 17.1, *[17.1] * 2000])
    result = subprocess.run(
        [build(tmp_path, REPLAY, cpp=True)], input=rows.tobytes(), capture_output=True, check=True
    )
    assert (np.frombuffer(result.stdout, np.float32).reshape(1000, 2) == [rows[0], 1]).all()


def test_it_does_not_compile_where_nan_would_go_unseen(tmp_path):
    dd.export_c(regulator(GAIN), tmp_path / "k.h")
    with pytest.raises(AssertionError, match="has to see NaN"):
        build(tmp_path, REPLAY, "-ffast-math")


# Each row is r, y, applied, low, high and whether to take over. It writes u and the status.
EVENTS = """
#include <stdio.h>
#include "k.h"
enum { M = k_NOUTPUTS };
int main(void)
{
    k_real row[5 * M + 1], u[M + 1];
    k_state state;
    k_init(&state);
    while (fread(row, sizeof row, 1, stdin)) {
        k_set_limits(&state, row + 3 * M, row + 4 * M);
        if (row[5 * M] > 0) k_take_over(&state, row + 2 * M, row + M);
        k_step_applied(&state, row, row + M, row + 2 * M, u);
        u[M] = (k_real)state.status;
        fwrite(u, sizeof u, 1, stdout);
    }
    return 0;
}
"""
STATUS = ["ok", "limited", "holding", "fault"]


@pytest.mark.filterwarnings("ignore::ddcontrol.DesignWarning")
@pytest.mark.parametrize(
    ("name", "rate", "dtype"),
    [
        ("lag", 0.3, "double"),
        ("lag", 0.3, "float"),
        ("integrator", None, "double"),
        ("unstable", 10, "double"),
        ("two by two", [0.3, np.inf], "double"),
    ],
)
def test_c_matches_python_through_every_event(tmp_path, name, rate, dtype):
    rig, real = RIGS[name], TYPES[dtype]
    device = regulator(rig, gain=1.1, rate_limit=rate, on_fault=(U0 - 0.1, 5 * rig.controller.dt))
    dd.export_c(device, tmp_path / "k.h", dtype=dtype)
    count, rows, wanted = len(rig.elements), [], []
    limits = {20: (U0 - 0.8, U0 + 0.6), 300: (-np.inf, U0 + 2)}
    unknown, last = np.full(count, np.nan), [None]

    def step(r, y):
        k = len(rows)
        y = unknown if k == 60 or 100 <= k < 130 else y.astype(real)
        applied = last[0].astype(real) if 200 < k <= 230 or k == 280 else unknown
        if k in limits:
            device.limits = limits[k]
        # Limits that are NaN are refused, so those before them stay.
        bounds = device.limits if k in limits else (unknown, unknown)
        rows.append(np.hstack([r, y, applied, *bounds, k == 280]))
        if k == 280:
            device.reset(applied, y)
        u = device.step(r.astype(real), y, applied)
        wanted.append([*u, STATUS.index(device.status)])
        last[0] = u - 0.05 * (200 <= k < 230)
        return last[0]

    run(rig, step, np.repeat([0.5, 0, -0.5, 0.5], [70, 90, 100, 140]) * rig.step)
    program, data = build(tmp_path, EVENTS, "-O1"), np.array(rows, real).tobytes()
    output = subprocess.run([program], input=data, capture_output=True, check=True).stdout
    found = np.frombuffer(output, real).reshape(-1, count + 1)
    assert set(found[:, -1]) == {0, 1, 2, 3}
    assert found == pytest.approx(np.array(wanted), abs=1e-8 if dtype == "double" else 1e-3)

"""The exported C is compiled, run and compared with the Python controller."""

import re
import shutil
import subprocess
from pathlib import Path

import control as ct
import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy import linalg

from ddcontrol.export import export_c

CC = shutil.which("gcc") or shutil.which("cc")
CXX = shutil.which("g++") or shutil.which("c++")
STRICT = [
    "-Wall",
    "-Wextra",
    "-Werror",
    "-pedantic",
    "-Wdouble-promotion",
    "-Wconversion",
    "-Wshadow",
]
DT = 0.002
STEPS = 100_000
PI = ct.ss(1, DT, 1, 2, DT)

# Runs e = r − y around a plant in double. Reads the plant's [A B] and C, then r; writes e and u.
LOOP = """
#include <stdio.h>
#include "k.h"
enum { P = k_NINPUTS, M = k_NOUTPUTS };
int main(void)
{
    static double AB[N][N + M], C[P][N], x[N + M], next[N], r[P], row[P + M];
    k_real signal[P + M];
    k_state state;
    k_reset(&state);
    if (!fread(AB, sizeof AB, 1, stdin) || !fread(C, sizeof C, 1, stdin)) return 1;
    while (fread(r, sizeof r, 1, stdin)) {
        for (int i = 0; i < P; ++i) {
            row[i] = r[i];
            for (int j = 0; j < N; ++j) row[i] -= C[i][j] * x[j];
            signal[i] = (k_real)row[i];
        }
        k_step(&state, signal, signal);
        for (int i = 0; i < M; ++i) row[P + i] = x[N + i] = (double)signal[i];
        for (int i = 0; i < N; ++i) {
            next[i] = 0;
            for (int j = 0; j < N + M; ++j) next[i] += AB[i][j] * x[j];
        }
        for (int i = 0; i < N; ++i) x[i] = next[i];
        fwrite(row, sizeof row, 1, stdout);
    }
    return 0;
}
"""


def build(folder, source, *flags, cpp=False):
    compiler, standard = (CXX, "-std=c++11") if cpp else (CC, "-std=c99")
    if compiler is None:
        pytest.skip(f"no {'C++' if cpp else 'C'} compiler on the PATH")
    main = folder / ("main.cpp" if cpp else "main.c")
    main.write_text(source)
    command = [compiler, standard, *STRICT, *flags, main, "-o", folder / "main"]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    return folder / "main"


def no_plant(controller):
    return ct.ss(0, np.zeros((1, controller.noutputs)), np.zeros((controller.ninputs, 1)), 0, DT)


def run_c(folder, controller, r, dtype, plant=None, optimize="-O2"):
    """Return e and u, as (time, signal). Without a plant the loop is open and e = r."""
    plant = no_plant(controller) if plant is None else plant
    export_c(controller, folder / "k.h", dtype=dtype)
    program = build(folder, LOOP, optimize, f"-DN={plant.nstates}")
    data = b"".join(part.tobytes() for part in (np.hstack([plant.A, plant.B]), plant.C, r))
    output = subprocess.run([program], input=data, capture_output=True, check=True).stdout
    return np.hsplit(np.frombuffer(output).reshape(len(r), -1), [controller.ninputs])


def run_python(controller, r, plant=None):
    system = ct.ss(controller) if plant is None else ct.feedback(controller, plant)
    A, x = system.A, np.zeros((len(r) + 1, system.nstates))
    for k, drive in enumerate(r @ system.B.T):
        x[k + 1] = A @ x[k] + drive
    return x[:-1] @ system.C.T + r @ system.D.T


def mismatch(found, wanted):
    return np.max(np.abs(found - wanted).max(axis=0) / np.abs(wanted).max(axis=0))


def noise(count, steps=STEPS):
    return np.random.default_rng(0).standard_normal((steps, count))


def disguised(system, seed=0):
    """The same system in dense coordinates, with states scaled over twelve decades."""
    rng = np.random.default_rng(seed)
    Q = linalg.qr(rng.standard_normal(system.A.shape))[0]
    s = 10 ** rng.uniform(-6, 6, (system.nstates, 1))
    A, B, C = s * (Q @ system.A @ Q.T) / s.T, s * (Q @ system.B), system.C @ Q.T / s.T
    return ct.ss(A, B, C, system.D, system.dt)


def pendulum(dt=DT):
    """A rotary inverted pendulum, and a controller that makes its arm track constants.

    The controller is LQR on the states of one filter per signal, so has repeated poles.
    """
    A = [[0, 0, 1, 0], [0, 0, 0, 1], [0, 150, -12, -0.5], [0, 260, -11.8, -0.9]]
    plant = ct.ss(A, [[0], [0], [50], [49]], np.eye(2, 4), 0).sample(dt)
    lags = ct.ss([[-30, 0], [40, -40]], [[30], [0]], np.eye(2), 0).sample(dt)
    F = linalg.block_diag(lags.A, lags.A, lags.A, 1)
    F[6, 1] = dt
    L, G = np.hsplit(np.vstack([linalg.block_diag(*[lags.B] * 3), np.zeros(3)]), [2])
    # Once the filters' own modes have died out, the plant's state is a function of theirs.
    A = np.block([[plant.A, np.zeros((4, 6))], [-L[:6] @ plant.C, F[:6, :6]]])
    B = np.vstack([plant.B, G[:6]])
    reached = np.hstack(
        [np.linalg.solve(np.exp(s * dt) * np.eye(10) - A, B) for s in 5.0 * 2 ** np.arange(8)]
    )
    Pi = np.linalg.lstsq(reached[4:].T, reached[:4].T, rcond=None)[0].T
    H = np.hstack([plant.C @ Pi, np.zeros((2, 1))])
    K = ct.dlqr(F - L @ H, G, 5 * (H.T @ H) + np.diag([0] * 6 + [10]), 1)[0]
    return plant, ct.ss(F - G @ K, L, -K, 0, dt)


def chain(order, dt):
    """A lead of high order, as a small difference of the states of a chain of equal lags."""
    A = 20 * (np.eye(order, k=-1) - np.eye(order))
    C = np.poly([1 / 0.7] * (order - 1))[None]
    return ct.ss(A, 20 * np.eye(order, 1), C, 0).sample(dt)


def mimo():
    rng = np.random.default_rng(1)
    A = linalg.block_diag(0, [[0, 3], [-3, 0]], [[-5, 5], [0, -5]], -0.1, -400)
    B, C, D = (rng.standard_normal(shape) for shape in [(7, 2), (3, 7), (3, 2)])
    return ct.ss(A, B, C, D).sample(DT)


def non_minimal():
    A = np.diag([0.999, 0.999, 0.99, 0.9, 0.5])
    return ct.ss(A, [[1], [1], [0], [1], [0]], [[1, 2, 1, 0, 0]], 0, DT)


CONTROLLERS = {
    "mimo": mimo(),
    "dense": disguised(mimo()),
    "chain": chain(6, 1e-4),
    "non-minimal": non_minimal(),
    "dense non-minimal": disguised(non_minimal()),
    "gain": ct.ss([], [], [], [[1, 2], [3, 4]], DT),
    "delay": ct.tf([1, 2, 3], [1, 0, 0, 0], DT),
    "transfer function": ct.tf([[[1, -0.9], [2]]], [[[1, -1], [1, 0.5]]], DT),
    "states beyond float": ct.ss(0.9, 1e60, 1e-60, 0, DT),
    "no path through the states": ct.ss(0.9, 0, 0, 1, DT),
}


@pytest.mark.parametrize("key", CONTROLLERS)
def test_matches_python(tmp_path, key):
    controller = CONTROLLERS[key]
    e = noise(controller.ninputs, STEPS if key in ("dense", "chain") else 5000)
    wanted = run_python(controller, e)
    assert mismatch(run_c(tmp_path, controller, e, "double")[1], wanted) < 1e-9
    assert mismatch(run_c(tmp_path, controller, e, "float")[1], wanted) < 5e-5


@pytest.mark.parametrize("dense", [False, True])
def test_balances_the_pendulum(tmp_path, dense):
    plant, controller = pendulum()
    controller = disguised(controller) if dense else controller
    assert max(abs(plant.poles())) > 1.01
    # The second entry is a bias on the pendulum's angle, which the integrator has to cancel.
    r = np.array([0.5, 0.02]) + 1e-3 * noise(2) * (np.arange(STEPS) < STEPS // 2)[:, None]
    wanted = run_python(controller, r, plant)
    for dtype, tolerance in [("double", 1e-9), ("float", 5e-5)]:
        e, u = run_c(tmp_path, controller, r, dtype, plant)
        assert mismatch(u, wanted) < tolerance
        assert np.abs(e[-5000:, 0]).max() < 1e-6


def test_unstable_controller_balances_the_pendulum(tmp_path):
    plant = pendulum()[0][0, 0]  # only the arm is measured
    K = ct.dlqr(plant, np.diag([5, 5, 0, 0]), 1)[0]
    L = ct.dlqr(plant.A.T, plant.C.T, np.diag([0, 0, 1, 1]), 1)[0].T
    controller = disguised(ct.ss(plant.A - plant.B @ K - L @ plant.C, L, K, 0, DT))
    assert max(abs(controller.poles())) > 1.01
    r = 1e-3 * noise(1)
    wanted = run_python(controller, r, plant)
    assert mismatch(run_c(tmp_path, controller, r, "double", plant)[1], wanted) < 1e-9
    assert mismatch(run_c(tmp_path, controller, r, "float", plant)[1], wanted) < 5e-5


@pytest.mark.parametrize("optimize", ["-O2", "-Ofast"])
def test_slow_integrator_does_not_stall_in_float(tmp_path, optimize):
    # Summed plainly, this integrator stops moving at an error of about 1e-4.
    plant, controller = ct.ss(0.9, 0.1, 1, 0, DT), ct.ss(1, 3e-4, 1, 0, DT)
    e, _ = run_c(tmp_path, controller, np.ones((STEPS, 1)), "float", plant, optimize)
    assert np.abs(e[-1000:]).max() < 2e-7


def test_hidden_integrator_holds_its_value_in_float(tmp_path):
    controller = disguised(ct.ss(np.diag([1, 0.99, 0.9]), np.ones((3, 1)), np.ones((1, 3)), 0, DT))
    _, u = run_c(tmp_path, controller, np.eye(STEPS, 1), "float")
    assert u[-1, 0] == pytest.approx(1, rel=1e-6)
    assert np.ptp(u[10_000:]) < 2e-7


def test_sinusoid_is_tracked_in_float(tmp_path):
    plant = ct.ss(0.9, 0.1, 1, 0, DT)
    controller = disguised(ct.ss(ct.tf([2, 1, 4], [1, 0, 9, 0])).sample(DT))
    r = 1 + np.sin(3 * DT * np.arange(STEPS))[:, None]
    e, _ = run_c(tmp_path, controller, r, "float", plant)
    assert np.abs(e[-5000:]).max() < 2e-6


@pytest.mark.parametrize("cpp", [False, True])
def test_headers_share_a_program(tmp_path, cpp):
    export_c(mimo(), tmp_path / "unused.h", dtype="float")
    export_c(CONTROLLERS["gain"], tmp_path / "gain.h", name="Pi")
    export_c(PI, tmp_path / "pi.h", dtype="float")
    source = """
        #include "unused.h"
        #include "gain.h"
        #include "pi.h"
        #include "pi.h"
        #if unused_NINPUTS != 2 || unused_NOUTPUTS != 3 || unused_NSTATES != 7 || Pi_NSTATES
        #error wrong sizes
        #endif
        int main(void)
        {
            pi_state state;
            pi_real e = 1, first, second, again;
            pi_reset(&state);
            pi_step(&state, &e, &first);
            pi_step(&state, &e, &second);
            pi_reset(&state);
            pi_step(&state, &e, &again);
            return !(first == 2 && second > 2 && again == 2 && pi_DT < 0.0021f && Pi_DT > 0.0019);
        }
    """
    subprocess.run([build(tmp_path, source, cpp=cpp)], check=True)


def test_two_controllers_of_one_name_do_not_compile(tmp_path):
    export_c(PI, tmp_path / "a-b.h")
    export_c(2 * PI, tmp_path / "a_b.h")
    with pytest.raises(AssertionError, match="a_b_state"):
        build(tmp_path, '#include "a-b.h"\n#include "a_b.h"\n', "-fsyntax-only")


FRAGMENTS = [
    "*/",
    "/*",
    "//",
    "\n",
    "\r",
    "\\",
    "??/",
    '"',
    "#error",
    "int",
    "_",
    "9",
    "$x",
    "\u202e",
]
hostile = st.lists(st.sampled_from(FRAGMENTS) | st.text(max_size=3), min_size=1, max_size=6).map(
    "".join
)


@given(stem=hostile, signal=hostile)
@example(stem="int", signal="*/ #error /*")
@example(stem="__9*\\", signal="*\\\n/")
@example(stem="制御", signal="*??/\n/\0")
def test_names_cannot_break_out(tmp_path_factory, stem, signal):
    folder = tmp_path_factory.mktemp("names")
    signal = signal.replace(".", "")  # python-control refuses dots
    controller = ct.ss(PI, inputs=[signal], outputs=[signal])
    path = export_c(controller, folder / (re.sub("[/\0]", "", stem) + "-.h"))
    text = path.read_bytes().decode("ascii")
    name = re.search(r"void (\w+)_step", text)[1]
    assert re.fullmatch("[A-Za-z][A-Za-z0-9]*(_[A-Za-z0-9]+)*", name)
    tame = export_c(PI, folder / "tame.h", name=name).read_text()
    assert text.partition("*/")[2] == tame.partition("*/")[2]
    assert len(text.splitlines()) == len(tame.splitlines())
    build(folder, text, "-fsyntax-only")


@pytest.mark.parametrize(
    ("file", "name"),
    [
        ("arm loop.h", "arm_loop"),
        ("2dof.h", "controller_2dof"),
        ("_rég.h", "reg"),
        ("制.h", "controller"),
    ],
)
def test_default_name(tmp_path, file, name):
    path = export_c(PI, str(tmp_path / file))
    assert isinstance(path, Path)
    assert (
        f"void {name}_step({name}_state *state, const double e[], double u[])" in path.read_text()
    )


def test_comment_lists_the_signals_in_order(tmp_path):
    controller = ct.ss([], [], [], [[1, 2]], DT, inputs=["e_arm", "e_rad/s"], outputs=["volts"])
    text = export_c(controller, tmp_path / "k.h").read_text()
    assert re.findall(r'(\w\[\d\])  "(.*)"', text) == [
        ("e[0]", "e_arm"),
        ("e[1]", "e_rad/s"),
        ("u[0]", "volts"),
    ]


@pytest.mark.parametrize(
    ("dtype", "real"),
    [(np.float32, "float"), (np.dtype("f4"), "float"), (np.float64, "double"), (float, "double")],
)
def test_dtype(tmp_path, dtype, real):
    assert f"typedef {real} k_real;" in export_c(PI, tmp_path / "k.h", dtype=dtype).read_text()


@pytest.mark.parametrize(
    ("controller", "options", "message"),
    [
        (ct.ss(-1, 1, 1, 0), {}, r"continuous time.*stabilizer\.sample\(dt\)"),
        (ct.ss(1, 1, 1, 0, True), {}, r"no sample time.*stabilizer\.sample\(dt\)"),
        (ct.ss(1, 1, 1, 0, None), {}, "no sample time"),
        (ct.ss(1, 1, 1, 0, np.inf), {}, "dt must be a finite number"),
        (ct.ss(1, np.nan, 1, 0, DT), {}, "B holds NaN"),
        (ct.tf([1], [1, np.nan], DT), {}, "holds NaN"),
        (ct.tf([1, 0, 0], [1, 1], DT), {}, "non-proper"),
        (ct.ss(0.5, 1, 1, 1e39, DT), {"dtype": "float"}, "overflows float.*double"),
        (ct.ss(0.5, 1e30, 1e30, 0, DT), {"dtype": "float"}, "overflows float"),
        (ct.ss(1e39, 1, 1, 0, DT), {"dtype": "float"}, "overflows float"),
        (ct.ss(0.5, 1e300, 1e300, 0, DT), {}, "overflows double"),
        (PI, {"dtype": "int"}, "dtype must be"),
        (PI, {"dtype": np.float16}, "dtype must be"),
        (PI, {"name": "my loop*/"}, "Try 'my_loop'"),
        (PI, {"name": ""}, "name must be"),
    ],
)
def test_refusals_write_nothing(tmp_path, controller, options, message):
    with pytest.raises(ValueError, match=message):
        export_c(controller, tmp_path / "k.h", **options)
    assert not list(tmp_path.iterdir())


def test_refuses_what_is_not_a_system(tmp_path):
    with pytest.raises(TypeError, match="found ndarray"):
        export_c(np.eye(2), tmp_path / "k.h")

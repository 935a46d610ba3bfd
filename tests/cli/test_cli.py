"""The command line, as a user runs it."""

import base64
import json
import os
import subprocess
import sys
from html.parser import HTMLParser
from pathlib import Path

import control as ct
import matplotlib.pyplot as plt
import numpy as np
import pytest
from command_logs import COLUMNS, PLANT, QUICK, write_log
from scipy.io import loadmat

import ddcontrol as dd
from ddcontrol._cli import options


def stored(name="c.json"):
    return json.loads(Path(name).read_text())


def test_no_argument_runs_the_reactor_even_on_an_ascii_terminal(tmp_path):
    done = subprocess.run(
        [sys.executable, "-m", "ddcontrol"],
        capture_output=True,
        text=True,
        cwd=tmp_path,
        env=os.environ | {"PYTHONIOENCODING": "ascii"},
    )
    assert (done.returncode, done.stderr, list(tmp_path.iterdir())) == (0, "", [])
    poles = done.stdout.split("closed-loop poles")[1].splitlines()[0].split(",")
    assert len(poles) >= 6 and all(float(pole.split()[0]) < 0 for pole in poles)


@pytest.mark.parametrize("dt", [0, 0.02])
def test_stored_controllers_are_the_librarys(run, dt):
    sample = f"--sample {dt} --c-header c.h --c-type float" if dt else ""
    status, out, err = run(f"log.csv {COLUMNS} --track y --json c.json --mat c.mat {sample}")
    stabilizer = dd.DataDrivenStabilizer(spec=dd.Spec(track="y"))
    expected = stabilizer.fit(dd.DataSet.read("log.csv", time=0, inputs=1, outputs=2, hold="zoh"))
    expected = stabilizer.sample(dt) if dt else expected
    assert (status, err) == (0, "") and str(stabilizer.report_) in out

    fields, mat = stored(), loadmat("c.mat")
    for letter in "ABCD":
        assert np.allclose(fields[letter], getattr(expected, letter))
        assert np.array_equal(fields[letter], mat[letter])
    plain = {name: value for name, value in fields.items() if name not in "ABCD"}
    u0, y0 = stabilizer.operating_point_
    arrays = {"u0": u0, "y0": y0, "delay": stabilizer.delay_}
    arrays |= {name: getattr(stabilizer.report_, name) for name in ("input_range", "output_range")}
    for name, value in arrays.items():
        assert np.allclose(plain.pop(name), value) and np.allclose(mat[name], value)
    assert plain.pop("convention").startswith("Negative feedback")
    assumed = plain.pop("assumptions")
    assert "linear" in assumed[0] and ("held for the step" in assumed[-1]) == bool(dt)
    assert ("at the step 0.02" if dt else "in continuous time") in plain.pop("scope")
    assert plain == {
        "certified": True,
        "status": "stated confidence",
        "confidence": 0.99,
        "guarantee": "statistical: the set holds the plant with 99% confidence",
        "time_unit": "the log's unit of time",
        "format": "ddcontrol-controller",
        "format_version": 1,
        "written_by": f"ddcontrol {dd.__version__}",
        "dt": dt,
        "inputs": ["e_y"],
        "outputs": ["u"],
        "measurements": ["y"],
        "report": str(stabilizer.report_),
        "warnings": list(stabilizer.report_.warnings),
    }
    assert {name for name in mat if not name.startswith("__")} == set(fields)
    assert (mat["dt"].item(), mat["report"].item()) == (dt, fields["report"])
    assert mat["inputs"].item().item() == "e_y"
    loop = ct.feedback(
        ct.ss(PLANT.sample(dt) if dt else PLANT) * ct.ss(*(fields[k] for k in "ABCD"), dt)
    )
    assert loop.dcgain() == pytest.approx(1)
    assert not dt or "typedef float c_real" in Path("c.h").read_text()


def test_a_pid_is_shown_stored_and_written_as_a_regulator(run):
    asked = "--order 1 --delay 0.04 --track y --form pi --max-sensitivity 1.5 --sample 0.02"
    files = "--json c.json --mat c.mat --c-header c.h --limits -inf 2.5 --on-fault -1 0.5"
    write_log("log.csv", late=2)
    status, out, err = run(f"log.csv {COLUMNS} {asked} {files}")
    fields, mat = stored(), loadmat("c.mat")
    assert (status, err, fields["delay"]) == (0, "", [[0.04]])
    assert all(word in out for word in ("Kp", "Ti", "operating point", "0.04"))
    assert all(np.allclose(mat[name], fields[name]) for name in fields if name.startswith("pid_"))
    assert fields["pid_Kd"] == [[0]] and 0 <= fields["pid_b"] <= 1
    law = fields["pid_Kp"][0][0] + fields["pid_Ki"][0][0] / 2j
    assert ct.ss(*(fields[k] for k in "ABCD"), 0.02)(np.exp(0.04j)) == pytest.approx(law, rel=0.01)
    assert "c_high[1] = {2.5}" in Path("c.h").read_text()
    assert "held for the time 0.5, and then u goes to -1" in Path("c.h").read_text()


def test_a_rate_limit_alone_makes_a_regulator(run):
    status, _, _ = run(f"log.csv {COLUMNS} {QUICK} --sample 0.02 --c-header c.h --rate-limit 100")
    assert status == 0 and "c_dd_stride[1] = {2.0}" in Path("c.h").read_text()


@pytest.mark.parametrize(
    ("header", "columns", "names"),
    [
        ("", "--time 0 --inputs 1 --outputs 2 --track 2", ["u[0]", "y[0]"]),
        ("t,u,y", "--dt 0.02 --inputs 1 --outputs -1", ["u", "y"]),
        ("t,2,1", "--time t --inputs 2 --outputs 1 --track 1", ["2", "1"]),
        ("t,101,y", "--time 0 --inputs 101 --outputs 2", ["101", "y"]),
        (
            "t,U,Speed(rpm)",
            "--time t --inputs u --outputs speed --track speed",
            ["U", "Speed(rpm)"],
        ),
    ],
)
def test_digits_are_positions_unless_they_are_names(run, header, columns, names):
    write_log("log.csv", header)
    status, out, err = run(f"log.csv {columns} --hold zoh {QUICK} --json c.json")
    assert (status, err) == (0, "")
    assert stored()["outputs"] + stored()["measurements"] == names
    assert (f"no steady error in {names[1]}" in out) == ("--track" in columns)


def test_options_reach_the_stabilizer():
    def built(text):
        args = options.parse(f"log.csv --inputs u --outputs a b {text}".split())
        log = dd.DataSet([0, 1], [0, 1], np.eye(2), output_names=["A", "B"])
        return options.stabilizer(args, log)

    stabilizer = built(
        "--order 3 2 --filter-poles -1e1 -2+3j -2-3j --no-offset --solver riccati --decay-rate 1 "
        "--max-frequency 50 --min-damping 0.3 --output-weight 1 2 --input-weight 3 --track b "
        "--frequencies 0 2 --process-noise 1 --measurement-noise 2 --pole-bound 3"
    )
    spec, noise = stabilizer.spec, stabilizer.noise
    assert (stabilizer.order, stabilizer.offset, stabilizer.solver) == ([3, 2], False, "riccati")
    assert np.allclose(np.poly(stabilizer.filter.Lambda), np.poly([-10, -2 + 3j, -2 - 3j]))
    assert (spec.decay_rate, spec.max_frequency, spec.min_damping) == (1, 50, 0.3)
    assert (spec.track, spec.frequencies, spec.input_weight) == (("B",), (0, 2), 3)
    assert np.array_equal(spec.output_weight, np.diag([1, 2]))
    assert (noise.process, noise.measurement, noise.pole_bound) == (1, 2, 3)
    spec = built("--track a --max-sensitivity 1.6 --max-input-noise 0.3 --form pi").spec
    assert (spec.max_sensitivity, spec.max_input_noise, spec.form) == (1.6, 0.3, "pi")
    assert (built("").delay, built("--delay 0").delay) == (None, 0)
    assert built("--delay 1 2").delay.tolist() == [[1], [2]]
    assert built("").noise == dd.EstimatedNoise()
    assert built("--confidence 0.9").noise == dd.EstimatedNoise(0.9)
    assert built("--relative-bound 3").noise == dd.RelativeBound(3)
    assert built("--energy-bound 0").noise.Delta == 0


@pytest.mark.parametrize(
    ("command", "status", "message"),
    [
        (f"absent.csv {COLUMNS}", 1, "absent.csv"),
        ("absent.csv --dt 1 --inputs 0 --outputs 1", 1, "absent.csv"),
        ("log.csv --time t --inputs volts --outputs y", 1, "The columns are 't', 'u', 'y'"),
        ("log.csv --time t --inputs 7 --outputs y", 1, "positions run from 0 to 2"),
        (f"log.csv {COLUMNS} --start 99", 1, "log.csv: fewer than 2 samples"),
        (f"log.csv {COLUMNS} --filter-poles -3 --energy-bound 0", 1, "the smallest Δ"),
        (f"log.csv {COLUMNS} --filter-poles 3", 1, "error: "),
        (f"log.csv {COLUMNS} --min-damping 2", 1, "min_damping must be below 1"),
        (f"log.csv {COLUMNS} --track z", 1, "track names output 'z'"),
        (f"log.csv {COLUMNS} --solver abacus", 1, "abacus"),
        (f"log.csv {COLUMNS} {QUICK} --track y --sample 50", 1, "too long"),
        (f"log.csv {COLUMNS} --c-header c.h", 2, "add --sample DT"),
        (f"log.csv {COLUMNS} --confidence 0.9 --process-noise 0", 2, "one description"),
        (f"log.csv {COLUMNS} --html absent/r.html", 2, "a folder that exists"),
        (f"log.csv {COLUMNS} --mat ./c.json", 2, "two different results"),
        (f"log.csv {COLUMNS} --delay -1", 1, "delay"),
        (f"log.csv {COLUMNS} --limits 0 1", 2, "--limits needs --c-header"),
        (f"log.csv {COLUMNS} --sample 0.02 --c-header c.h --limits 0", 2, "LOW HIGH"),
        (f"log.csv {COLUMNS} {QUICK} --sample 0.02 --c-header c.h --limits 1 0", 1, "low below"),
        (f"log.csv {COLUMNS} {QUICK} --sample 0.02 --c-header c.h --limits 0 1 0 1", 1, "shape"),
        (f"log.csv {COLUMNS} --rate-limit 1", 2, "--rate-limit needs --c-header"),
        (f"log.csv {COLUMNS} --on-fault 0 1", 2, "--on-fault needs --c-header"),
        (f"log.csv {COLUMNS} --sample 0.02 --c-header c.h --on-fault 0", 2, "and then AFTER"),
        (f"log.csv {COLUMNS} {QUICK} --sample 0.02 --c-header c.h --rate-limit 0", 1, "positive"),
        (f"{COLUMNS}", 2, "there is no LOG"),
        ("log.csv --time t", 2, "needs --inputs and --outputs"),
    ],
)
def test_a_failure_is_a_message_and_writes_nothing(run, command, status, message):
    found, out, err = run(f"{command} --json c.json")
    assert (found, out, os.listdir()) == (status, "", ["log.csv"])
    assert message in err and "Traceback" not in err


def test_a_log_is_never_overwritten(run):
    before = Path("log.csv").read_bytes()
    os.link("log.csv", "alias.mat")
    for option in "--json log.csv", f"--html ../{Path.cwd().name}/log.csv", "--mat alias.mat":
        status, _, err = run(f"log.csv {COLUMNS} {option}")
        assert status == 2 and "will not be overwritten" in err
    assert Path("log.csv").read_bytes() == before


def test_each_warning_appears_once(run):
    lines = Path("log.csv").read_text().splitlines()
    lines[50] = lines[50].rsplit(",", 1)[0] + ",NaN"
    Path("log.csv").write_text("\n".join(lines))
    status, out, err = run(f"log.csv --time t --inputs u --outputs y {QUICK} --json c.json")
    assert status == 0 and (out + err).count("declared linear") == 1
    assert err.startswith("ddcontrol: warning: log.csv") and err.count("\n") == 1
    assert len(stored()["warnings"]) >= 2 and ".py" not in out + err


def test_the_page_stands_alone_and_keeps_names_as_text(run):
    for seed, name in enumerate(["a&b.csv", "log.csv"]):
        write_log(name, r"t,<b>,$\theta", seed)
    columns = r"--time t --inputs <b> --outputs $\theta --hold zoh --start 2 --stop 17.99"
    assert run(f"a&b.csv log.csv {columns} {QUICK} --html r.html")[0] == 0

    tags, words, parser = [], [], HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.append((tag, dict(attributes)))
    parser.handle_data = words.append
    parser.feed(Path("r.html").read_text(encoding="utf-8"))
    text = " ".join(words)
    for expected in "<b> (hold: zoh)", r"$\theta", "Data: a&b.csv", "Data: log.csv", "800 over":
        assert expected in text
    assert not any(tag in ("script", "link") or "href" in values for tag, values in tags)
    images = [values["src"].split(",") for _, values in tags if "src" in values]
    assert len(images) == 9 and not plt.get_fignums()
    for kind, content in images:
        assert kind == "data:image/png;base64" and base64.b64decode(content).startswith(b"\x89PNG")

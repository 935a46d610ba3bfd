"""What was written against release 0.1.0 still works. That release wrote the files compared."""

import importlib
import json
import re
import shutil
import subprocess
from functools import reduce
from pathlib import Path

import control as ct
import numpy as np
import pytest
from release_0_1_0 import record
from scipy.io import loadmat

import ddcontrol as dd
from ddcontrol._cli import main

OLD = Path(record.__file__).parent
INTERFACE = json.loads((OLD / "interface.json").read_text())
STORED = json.loads((OLD / "motor.json").read_text())
CC = shutil.which("cc")
PROGRAM = """
#include <stdio.h>
#include "motor.h"
int main(void)
{
    motor_state state;
    motor_real e[motor_NINPUTS] = {1}, u[motor_NOUTPUTS];
    motor_reset(&state);
    printf("%d %.17g\\n", motor_NSTATES, motor_DT);
    for (int k = 0; k < 50; ++k) {
        motor_step(&state, e, u);
        printf("%.17g\\n", u[0]);
    }
    return 0;
}
"""


@pytest.fixture(scope="module")
def new(tmp_path_factory):
    """The folder in which today's code ran the same command on the same log."""
    folder = tmp_path_factory.mktemp("motor")
    record.write_log(folder)
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        assert main(f"{record.COMMAND} {record.OUTPUTS}".split()) == 0
    return folder


def system(fields):
    return ct.ss(*(fields[name] for name in "ABCD"), np.ravel(fields["dt"])[0])


@pytest.mark.parametrize(("path", "before"), INTERFACE["calls"].items(), ids=INTERFACE["calls"])
def test_each_name_keeps_its_module_and_its_arguments(path, before):
    module, name = path.split(":")
    value = reduce(getattr, name.split("."), importlib.import_module(module))
    if before is None:
        assert value.__module__.startswith(module)
        return
    now = record.parameters(value)
    required = [p for p in now if len(p.split()) == 2 and "VAR_" not in p]
    assert set(required) <= set(before)
    # An argument that was required may gain a default.
    now = [bare if (bare := " ".join(p.split()[:2])) in before else p for p in now]
    positional = [p for p in before if "POSITIONAL" in p]
    assert now[: len(positional)] == positional
    assert set(before) <= set(now)


def test_each_object_keeps_its_attributes():
    found = {type(item).__name__: item for item in record.instances()}
    for kind, names in INTERFACE["attributes"].items():
        assert [name for name in names if not hasattr(found[kind], name)] == []


def test_each_error_is_still_caught_as_before():
    refusals = dd.ExcitationError, dd.NoiseBoundError, dd.InfeasibleError, dd.SolverError
    assert all(issubclass(kind, dd.DesignError) for kind in refusals)
    assert issubclass(dd.DataError, ValueError) and issubclass(dd.DesignWarning, UserWarning)
    assert issubclass(dd.SpecError, ValueError) and issubclass(dd.SpecError, dd.InfeasibleError)


def test_the_command_keeps_its_options(capsys):
    with pytest.raises(SystemExit):
        main(["--help"])
    assert set(INTERFACE["options"]) <= set(re.findall(r"--[a-z-]+", capsys.readouterr().out))


def test_stored_controllers_keep_their_fields(new):
    fields = json.loads((new / "motor.json").read_text())
    for name in "format", "format_version", "dt", "inputs", "outputs", "measurements":
        assert fields[name] == STORED[name]
    # That release said seconds of a log in any unit.
    assert (
        fields["convention"].replace("units of the log's time", "seconds") == STORED["convention"]
    )
    assert all(type(fields[name]) is type(value) for name, value in STORED.items())
    before, now = loadmat(OLD / "motor.mat"), loadmat(new / "motor.mat")
    for name in STORED:
        assert (now[name].dtype.kind, now[name].ndim) == (
            before[name].dtype.kind,
            before[name].ndim,
        )


def test_old_and_new_files_close_the_same_plants_loop_with_no_steady_error(new):
    plant = ct.tf(80, [1, 4]).sample(0.01)
    for folder in OLD, new:
        for fields in (
            json.loads((folder / "motor.json").read_text()),
            loadmat(folder / "motor.mat"),
        ):
            loop = ct.feedback(system(fields) * plant)
            assert abs(loop.poles()).max() < 1
            assert loop.dcgain() == pytest.approx(1)


@pytest.mark.skipif(not CC, reason="there is no C compiler")
def test_a_c_program_for_the_old_header_runs_the_same_on_a_new_one(tmp_path):
    controller = system(STORED)
    dd.export_c(controller, tmp_path / "motor.h")
    names = [
        set(re.findall(r"(?i)\w*motor_\w+", (f / "motor.h").read_text())) for f in (OLD, tmp_path)
    ]
    assert names[0] <= names[1]
    expected = [3, 0.01, *ct.forced_response(controller, inputs=np.ones(50)).outputs]
    for folder in OLD, tmp_path:
        command = [CC, "-std=c99", "-x", "c", "-I", folder, "-o", tmp_path / "run", "-"]
        subprocess.run(command, input=PROGRAM, text=True, check=True, cwd=folder)
        printed = subprocess.check_output([tmp_path / "run"], text=True).split()
        np.testing.assert_allclose(np.array(printed, float), expected, rtol=1e-9)

"""What the command claims, in its exit status and in each file."""

import json
from pathlib import Path

import numpy as np
import pytest
from command_logs import COLUMNS
from scipy.io import loadmat

from ddcontrol._cli import options, store
from ddcontrol.examples import scalar_example

SCALAR = (
    "scalar.csv --time t --inputs u --outputs y --filter-poles -2 --process-noise 0.8e-3 "
    "--measurement-noise 0.3e-3 --pole-bound 1 --json c.json --mat c.mat --c-header c.h"
)


@pytest.fixture
def scalar(run):
    data = scalar_example().data
    table = np.column_stack([data.time, data.inputs[0], data.outputs[0]])
    np.savetxt("scalar.csv", table, delimiter=",", header="t,u,y", comments="")
    return lambda more: run(f"{SCALAR} {more}")


def test_a_step_that_is_not_certified_is_written_and_says_so_everywhere(scalar):
    status, out, err = scalar("--sample 0.4 --limits -5 5 --html c.html")
    fields, mat = json.loads(Path("c.json").read_text()), loadmat("c.mat")
    assert status == 3 and "not certified" in err
    for text in out, fields["report"], mat["report"].item():
        assert text.startswith("Sampled controller: not certified")
    assert (fields["certified"], fields["status"], fields["dt"]) == (False, "not certified", 0.4)
    assert (mat["certified"].item(), mat["status"].item()) == (0, "not certified")
    assert "#define c_CERTIFIED 0" in Path("c.h").read_text()
    assert "Sampled controller: not certified" in Path("c.html").read_text(encoding="utf-8")
    assert store.read(Path("c.mat")).controller.dt == 0.4


def test_a_proof_is_stored_as_one(scalar):
    status, out, _ = scalar("--sample 0.01")
    fields = json.loads(Path("c.json").read_text())
    assert status == 0 and out.startswith("Certified controller: a proof")
    assert (fields["certified"], fields["status"]) == (True, "proof") and "confidence" not in fields
    assert "#define c_CERTIFIED 1" in Path("c.h").read_text()


@pytest.mark.parametrize("command", ["log.csv {}", "verify log.csv {} --pid 1 1"])
def test_stable_is_passed_on(command):
    data = scalar_example().data
    for flag in "", "--stable":
        args = options.parse(command.format(f"{COLUMNS} {flag}").split())
        assert options.model(args, data)["stable"] is bool(flag)
        assert args.verify or options.stabilizer(args, data).stable is bool(flag)

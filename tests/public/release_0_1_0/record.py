"""Write the files of this folder. Run it with release 0.1.0, commit 1c23be9, on the path."""

import importlib
import inspect
import json
import re
import subprocess
import sys
from pathlib import Path

import control as ct
import numpy as np

import ddcontrol as dd

COMMAND = "motor.csv --time t --inputs voltage --outputs speed --hold zoh --track speed"
OUTPUTS = "--sample 0.01 --json motor.json --mat motor.mat --c-header motor.h"
_MODULES = {
    "ddcontrol.errors": ["SpecError"],
    "ddcontrol.examples": ["batch_reactor", "scalar_example"],
    "ddcontrol.plots": ["plot_fit", "plot_log", "plot_loop", "plot_set", "plot_study"],
    "ddcontrol.readers": ["read_file", "read_frame"],
}


def parameters(function):
    """Return each parameter's name, kind and default, as text."""
    return [
        f"{p.name} {p.kind.name}" + ("" if p.default is p.empty else f" {p.default!r}")
        for p in inspect.signature(function).parameters.values()
        if p.name != "self"
    ]


def instances():
    """Return one object of each class whose attributes only appear on an instance."""
    from ddcontrol.examples import scalar_example

    plant, data, filter, noise = example = scalar_example()
    stabilizer = dd.DataDrivenStabilizer(filter=filter, noise=noise)
    stabilizer.fit(data)
    study = dd.monte_carlo(plant, data.time, data.inputs, [1e-4], filter=filter, runs=1)
    results = stabilizer, stabilizer.report_, stabilizer.consistency_set_, study
    bounds = dd.EnergyBound(1), dd.RelativeBound(2), dd.EstimatedNoise()
    return *example, *results, *bounds, dd.Spec(), dd.InfeasibleError("")


def write_log(folder):
    rng, t = np.random.default_rng(0), np.arange(600) * 0.01
    u, v = np.repeat(rng.choice([-1.0, 1.0], 60), 10), 0.1 * rng.standard_normal(600)
    y = dd.IOPlant(ct.tf(80, [1, 4])).simulate(t, u, v=v, hold="zoh").outputs[0]
    table = np.column_stack([t, 6 + u, 120 + y])
    np.savetxt(folder / "motor.csv", table, "%.4f", ",", header="t,voltage,speed", comments="")


def _interface():
    paths = [f"{getattr(dd, name).__module__}:{name}" for name in dd.__all__]
    paths += [f"ddcontrol:{name}" for name in dd.__all__]
    paths += [f"{module}:{name}" for module, names in _MODULES.items() for name in names]
    calls = {}
    for path in paths:
        module, name = path.split(":")
        value = getattr(importlib.import_module(module), name)
        # Users get these from a fit, and errors take whatever Python's do.
        made = name in ("Report", "ConsistencySet") or name.endswith(("Error", "Warning"))
        calls[path] = None if made else parameters(value)
        if inspect.isclass(value) and module != "ddcontrol":
            for member in vars(value):
                if member[0] != "_" and callable(method := getattr(value, member)):
                    calls[f"{path}.{member}"] = parameters(method)
    attributes = {
        type(item).__name__: [n for n in dir(item) if n[0] != "_" and not hasattr(Exception, n)]
        for item in instances()
    }
    command = [sys.executable, "-m", "ddcontrol", "--help"]
    options = sorted(set(re.findall(r"--[a-z-]+", subprocess.check_output(command, text=True))))
    return {"calls": calls, "attributes": attributes, "options": options}


if __name__ == "__main__":
    assert dd.__version__ == "0.1.0"
    here = Path(__file__).resolve().parent
    write_log(here)
    command = [sys.executable, "-m", "ddcontrol", *COMMAND.split(), *OUTPUTS.split()]
    subprocess.run(command, cwd=here, check=True)
    (here / "motor.csv").unlink()
    (here / "interface.json").write_text(json.dumps(_interface(), indent=1) + "\n")

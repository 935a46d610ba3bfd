"""One known log in many files, with the names and the settings of an ordinary process beside it.

Run with a release on the path, this module records what that release makes of each file:

    PYTHONPATH=path/to/release python tests/logs/process_logs.py
"""

import io
import json
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from log_layouts import LAYOUTS, Known
from scipy.io import savemat

import ddcontrol as dd

RECORD = Path(__file__).with_name("released_readings.json")
K = np.arange(24)
TIME, HEATER = K / 2, 20.0 + 40 * (K // 5 % 2)
TEMP = np.round(25 + np.cumsum(HEATER) / 100 + K % 3 / 4, 2)
WARMING, RAMP, RUN = np.round(20 + 9 * K / (K + 9), 2), np.round(2 + 0.3 * K, 2), K // 2 / 2
# Each process: its columns in order, and the lines above them
PROCESSES = {
    "exchanger": ({"heater": HEATER, "Tin": 0 * RAMP + 15, "Tout": RAMP, "temp": TEMP}, []),
    "controller": ({"heater": HEATER, "uptime": TIME + 3, "t_sp": RAMP, "temp": TEMP}, []),
    "probes": ({"heater": HEATER, "t1": RAMP, "temp": TEMP, "t2": RAMP / 2, "T3": WARMING}, []),
    "meters": ({"heater": HEATER, "heater_time": RUN, "fan_time": K / 4, "temp": TEMP}, []),
    "tuned": ({"heater": HEATER, "temp": TEMP}, ["Gain: 2.5", "Integral time unit: min"]),
}


def files():
    """Yield a name, the content, and the arguments that read it."""
    for process, (columns, preamble) in PROCESSES.items():
        names, values = list(columns), np.column_stack(list(columns.values()))
        by_name = {"inputs": "heater", "outputs": "temp"}
        for layout, write in LAYOUTS.items():
            saved = write(Known(names, values, 500, list(preamble), ",", "."))
            content = "\n".join(saved.lines).encode()
            if saved.by_name is not None:
                yield f"{process} {layout} names", content, by_name | saved.by_name
            if saved.positions is not None:
                places = {key: saved.positions[names.index(name)] for key, name in by_name.items()}
                yield f"{process} {layout} positions", content, places | saved.by_position
        variables, timed = {"time": TIME, **columns}, by_name | {"time": "time"}
        yield f"{process} frame names", pd.DataFrame(variables), timed
        yield f"{process} frame dt", pd.DataFrame(columns), by_name | {"dt": 0.5}
        yield f"{process} frame index", pd.DataFrame(columns, TIME), by_name
        yield f"{process} workspace", _mat({**variables, "tout": np.linspace(0, 12, 99)}), timed
        runs = {"run1": {name: 2 * value for name, value in variables.items()}, "run2": variables}
        yield f"{process} two_runs", _mat(runs), {k: f"run2.{name}" for k, name in timed.items()}


def _mat(variables):
    savemat(file := io.BytesIO(), variables)
    return file.getvalue()


def read(content, arguments, folder):
    if isinstance(content, pd.DataFrame):
        return dd.DataSet.from_dataframe(content, **arguments)
    (path := Path(folder, "log")).write_bytes(content)
    return dd.DataSet.read(path, **arguments)


def is_the_log(data):
    """Some layouts have rows between the log's, in which the signals are straight."""
    true = [np.interp(data.time, TIME, signal) for signal in (HEATER, TEMP)]
    spans = len(data.time) >= len(TIME) and np.allclose(data.time[[0, -1]], TIME[[0, -1]])
    return spans and np.allclose([data.inputs[0], data.outputs[0]], true)


def outcome(content, arguments, folder):
    """Return the number of samples if the log is read right, or else what went wrong."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            data = read(content, arguments, folder)
        except (dd.DataError, TypeError):  # 0.1.0 lacks the argument `signals`
            return "refused"
    return len(data.time) if is_the_log(data) else "misread"


if __name__ == "__main__":
    record = json.loads(RECORD.read_text()) if RECORD.exists() else {}
    with tempfile.TemporaryDirectory() as scratch:
        for name, *file in files():
            record.setdefault(name, {})[dd.__version__] = outcome(*file, scratch)
    rows = (f"{json.dumps(name)}: {json.dumps(row)}" for name, row in record.items())
    RECORD.write_text("{\n" + ",\n".join(rows) + "\n}\n")

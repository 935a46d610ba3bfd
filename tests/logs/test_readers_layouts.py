"""A known log, saved in each layout, comes back the same by name and by position."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from log_layouts import LAYOUTS, Known
from numpy.testing import assert_allclose

from ddcontrol import DataSet

pytestmark = pytest.mark.filterwarnings("ignore::ddcontrol.DesignWarning")

# Besides random ones: names that look like a unit, a time or the key of a setting
USUAL = ["u", "y", "CH1", "CH2", "V", "T1", "T2", "Input", "Gain", "speed", "Drehzahl", "θ", "Mode"]
NAMES = st.sampled_from(USUAL) | st.from_regex(r"[A-Za-z]{1,5}[_. ][a-z]{1,4}[0-9]", fullmatch=True)
PREAMBLE = [
    [""],
    ["Bench 4 after the repair"],
    ["# exported by the logger"],
    ["Operator", "day shift"],
    ["Serial number", 40712],
    ["Kp", 1.5, "Ki", 0.25],
    ["Date", "2025-03-09"],
    ["Coupling", "DC", "AC", "DC", "DC", "DC"],
    ["Trigger", "Edge", "Rising"],
]


@st.composite
def known_logs(draw):
    names = draw(st.lists(NAMES, min_size=2, max_size=5, unique_by=str.lower))
    random = np.random.default_rng(draw(st.integers(0, 999)))
    values = random.normal(0, 10.0 ** draw(st.integers(-1, 3)), (draw(st.integers(9, 30)), 5))
    separator, decimal = draw(st.sampled_from([",.", ";.", ";,", "\t.", "\t,"]))
    step = draw(st.sampled_from([1, 2, 50, 1000]))
    log = Known(names, values[:, : len(names)].round(4), step, [], separator, decimal)
    log.preamble = log.table(draw(st.lists(st.sampled_from(PREAMBLE), max_size=4)))
    return log, draw(st.permutations(range(len(names))))


@pytest.mark.parametrize("layout", LAYOUTS)
@settings(max_examples=20, deadline=None, derandomize=True, database=None)
@given(drawn=known_logs())
def test_a_known_log_is_read_back(tmp_path_factory, layout, drawn):
    log, order = drawn
    saved = LAYOUTS[layout](log)
    path = tmp_path_factory.getbasetemp() / "layout.txt"
    path.write_text("\n".join(saved.lines) + "\n", encoding="utf-8")
    for keys, options in ((log.names, saved.by_name), (saved.positions, saved.by_position)):
        if keys is None or options is None:
            continue
        first, *rest = (keys[k] for k in order)
        data = DataSet.read(path, inputs=first, outputs=rest, **options)
        assert_allclose(data.time[[0, -1]], [0, log.ms[-1] / 1000], atol=1e-9)
        assert len(data.time) >= len(log.ms)
        for k, signal in zip(order, [*data.inputs, *data.outputs], strict=True):
            true = np.interp(1000 * data.time, log.ms, log.values[:, k])
            assert_allclose(signal, true, atol=1e-7)
        if saved.by_name is not None:
            assert data.input_names + data.output_names == tuple(log.names[k] for k in order)

"""A log with a long gap is read in part, with the call that its refusal names."""

import ast
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from ddcontrol import DataError, DataSet
from ddcontrol._cli.logs import read_logs
from ddcontrol._cli.options import parse

pytestmark = pytest.mark.filterwarnings("ignore::ddcontrol.DesignWarning")

K = np.arange(120)
T, U, Y = 0.1 * K, K // 7 % 2 + K / 1000, np.sin(K / 9)
TIMED = {"time": "t", "inputs": "u", "outputs": "y"}


def wide(u, y):
    return pd.DataFrame({"t": T, "u": u, "y": y})


def tagged(u, y):
    return wide(u, y).melt("t", var_name="tag").dropna().sort_values("t", kind="stable")


@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(
    st.sampled_from([wide, tagged]),
    st.sampled_from(["linear", "zoh"]),
    st.lists(st.tuples(st.integers(0, 1), st.integers(1, 105), st.integers(6, 12)), max_size=3),
)
def test_the_refusal_names_a_part_that_is_read(layout, hold, gaps):
    signals = np.array([U, Y])
    for signal, start, length in gaps:
        signals[signal, start : start + length] = np.nan
    signals[1, 50:60] = np.nan
    signals[0, 49:61] = U[49:61]
    frame = layout(*signals)
    with pytest.raises(DataError, match="at most 5") as refusal:
        DataSet.from_dataframe(frame, hold=hold, **TIMED)
    between = ast.literal_eval(re.search(r"between=(\(.*?\))", str(refusal.value))[1])
    data = DataSet.from_dataframe(frame, hold=hold, between=between, **TIMED)
    assert_allclose(data.time[[0, -1]], between)
    assert len(data.time) > 10
    assert_allclose(data.outputs[0], np.interp(data.time, T, Y), atol=0.05)


@pytest.mark.parametrize("layout", [wide, tagged])
def test_an_end_inside_the_gap(layout):
    frame = layout(U, np.where((K >= 50) & (K < 70), np.nan, Y))
    assert_array_equal(DataSet.from_dataframe(frame, between=(None, 6), **TIMED).outputs, [Y[:50]])
    assert_array_equal(DataSet.from_dataframe(frame, between=(6, None), **TIMED).outputs, [Y[70:]])
    for between in (5.5, 6.5), (20, 30), (3, 2):
        with pytest.raises(DataError, match=r"(fewer than|at least) 2"):
            DataSet.from_dataframe(frame, between=between, **TIMED)


def test_a_command_from_before_the_part_still_holds():
    frame = tagged(np.where(K % 40 == 0, K, np.nan), Y)
    part = DataSet.from_dataframe(frame, hold="zoh", between=(1.05, 9.05), **TIMED)
    cut = DataSet.from_dataframe(frame, hold="zoh", **TIMED).between(1.05, 9.05)
    assert_array_equal([part.time, *part.inputs], [cut.time, *cut.inputs])


@pytest.mark.parametrize("between", [3, (1,), (1, 2, 3), ("a", "b"), (np.nan, 1)])
def test_between_is_checked(between):
    with pytest.raises(DataError, match="between must be"):
        DataSet.from_dataframe(wide(U, Y), between=between, **TIMED)


def test_the_command_line_cuts_before_the_rules_for_gaps(tmp_path):
    wide(U, np.where((K >= 30) & (K < 70), np.nan, Y)).to_csv(tmp_path / "log.csv", index=False)
    words = [str(tmp_path / "log.csv"), "--dt", "0.1", "--inputs", "1", "--outputs", "y"]
    with pytest.raises(DataError, match=r"--start 7 --stop 11\.9 "):
        read_logs(parse(words))
    (data,) = read_logs(parse([*words, "--start", "7", "--stop", "11.9"]))
    assert_array_equal(data.outputs, [Y[70:]])

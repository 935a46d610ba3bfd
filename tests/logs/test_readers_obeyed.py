"""A time, a step, a name or a position is obeyed, whatever else the file holds."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

from ddcontrol import DataError, DataSet, DesignWarning

pytestmark = pytest.mark.filterwarnings("ignore::ddcontrol.DesignWarning")

K = np.arange(30)
T, U, Y = K * 1.0, 20.0 + 40 * (K // 5 % 2), np.round(25 + K / 3 + np.sin(K), 2)
LOG = {"time": T, "u": U, "y": Y}
TIMED = {"time": "time", "inputs": "u", "outputs": "y"}
LIKE_TIME = "Tout t1 t2 t_sp uptime u_time y_time time_y fan_time timer timestamp x1 x2 start"
LIKE_TIME += " increment t0 tinc ramp_time_unit channel unit"
RISING = [K + 12.0, K + 0.4, K / 2, 20 + 0.3 * K, K // 4 * 1.0, 20 + 9 * K / (K + 9), 0 * K + 2.0]


def csv(columns, **options):
    return pd.DataFrame(columns).to_csv(index=False, lineterminator="\n", **options)


def mat(variables):
    savemat(file := io.BytesIO(), variables)
    return file.getvalue()


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("obeyed") / "log"

    def read(content, **options):
        if isinstance(content, pd.DataFrame):
            return DataSet.from_dataframe(content, **options)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return DataSet.read(path, **options)

    return read


def assert_known(data):
    assert_allclose([data.time, data.inputs[0], data.outputs[0]], [T, U, Y], atol=1e-9)


@settings(max_examples=150, deadline=None, derandomize=True, database=None)
@given(st.data(), st.sampled_from([csv, mat, pd.DataFrame]))
def test_other_columns_change_nothing(read, data, save):
    others = st.dictionaries(
        st.sampled_from(LIKE_TIME.split()), st.sampled_from(RISING), max_size=4
    )
    columns = dict(data.draw(st.permutations([*LOG.items(), *data.draw(others).items()])))
    places = {key: list(columns).index(name) for key, name in TIMED.items()}
    for keys in TIMED, places:
        assert_known(read(save(columns), **keys))
        assert_known(read(save(columns), **{**keys, "time": None, "dt": 1}))


@pytest.mark.parametrize(
    "head",
    [
        "t,u,t1,y,t2,z",
        "time,u,time1,y,time2,z",
        "time,u,time_y,y,time_z,z",
        "time,u,u_time,y,y_time,z",
        "time (s),u,time (min),y,a,b",
    ],
)
def test_the_rows_own_time_beside_those_of_sensors(read, head):
    other = np.round(T / 60, 2) if "min" in head else T + 0.4
    rows = csv(np.column_stack([T, U, other, Y, T + 0.7, Y]), header=False)
    assert_known(read(f"{head}\n{rows}", **{**TIMED, "time": head.split(",")[0]}))


@pytest.mark.parametrize(
    "head", ["t_u,u,t_y,y", "tu,u,ty,y", "Time,u,Time.1,y", "Time,u,Time2,y", "time1,u,time2,y"]
)
def test_one_of_the_channels_clocks_stands_for_all(read, head):
    rows = csv(np.column_stack([T, U, 2 * T, Y]), header=False)
    data = read(f"{head}\n{rows}", **{**TIMED, "time": 0})
    assert_allclose(data.outputs[0], np.interp(T, 2 * T, Y))


@pytest.mark.parametrize("name", ["Time", "Time (s)"])
@pytest.mark.parametrize("wall", [[f"10:00:{k:02}" for k in K], 1.7e9 + T])
def test_a_wall_clock_beside_the_elapsed_time(read, name, wall):
    text = f"Time,u,{name},y\n" + csv({0: wall, 1: U, 2: T, 3: Y}, header=False)
    assert_known(read(text, **{**TIMED, "time": 2}))


@pytest.mark.parametrize("name", ["Tout", "uptime", "t_sp", "T2", "timer"])
def test_an_ordinary_name_gives_no_warning(read, name):
    warnings.simplefilter("error")
    assert_known(read(csv({"time": T, "u": U, name: K + 12, "y": Y}), **TIMED))


@pytest.mark.parametrize("signal", [U, K + 3.0])
def test_a_signal_that_is_named_like_a_time(read, signal):
    text = csv({"pump1_time": signal, "level1": Y, "pump2_time": 99 - signal, "level2": U})
    for keys in (0, 1), ("pump1_time", "level1"):
        data = read(text, dt=1, inputs=keys[0], outputs=keys[1])
        assert_array_equal([data.inputs[0], data.outputs[0]], [signal, Y])


@pytest.mark.parametrize("order", [("time", "u", "y"), ("u", "time", "y"), ("u", "y", "time")])
def test_runs_in_structures(read, order):
    runs = {f"run{k}": {name: k * LOG[name] for name in order} for k in (3, 1, 2)}
    signals = {"inputs": "run1.u", "outputs": "run1.y"}
    assert_known(read(mat(runs), time="run1.time", **signals))
    assert_array_equal(read(mat(runs), time="run2.time", **signals).time, 2 * T)
    data = read(mat(runs), time="run1.time", inputs="run1.u", outputs="run2.y")
    assert_allclose(data.outputs[0], np.interp(T, 2 * T, 2 * Y))


@pytest.mark.parametrize(
    "line",
    [
        "Integral time unit: min",
        "Ramp time unit,h",
        "# reset_time_units = min",
        "Alarm delay time unit: ms",
        "Ti = 3, time unit: min",
        "PID settings, times in min",
        "Sample time: 1000\nSample time unit: ms",
    ],
)
def test_the_unit_of_another_time(read, line):
    for text in f"{line}\n{csv(LOG)}", f"{csv(LOG)}{line}\n":
        with pytest.warns(DesignWarning, match="read as seconds"):
            assert_known(read(text, **TIMED))
    assert_known(read(f"{line}\n" + csv(LOG, header=False), time=0, inputs=1, outputs=2))


def test_the_unit_of_another_time_in_a_column_or_a_variable(read):
    assert_known(read(csv({**LOG, "soak_time_unit": "min"}), **TIMED))
    assert_known(read(pd.DataFrame({**LOG, "Ramp time unit": "h"}), **TIMED))
    assert_known(read(mat({**LOG, "pid": {"time_unit": "min"}}), **TIMED))


def test_a_setting_with_as_many_words_as_columns(read):
    text = "Ramp time unit: min\n" + csv({0: U, 1: Y, 2: U, 3: T}, header=False, sep=" ")
    assert_known(read(text, time=3, inputs=0, outputs=1))


def test_the_unit_of_the_chosen_time(read):
    log = {**LOG, "time": 1000 * T}
    assert_known(read("Integral time unit: min\nLogger time unit: ms\n" + csv(log), **TIMED))
    assert_known(read(mat({**log, "meta": {"time_unit": "ms"}}), **TIMED))
    text = "Run time unit: ms\n" + csv(log).replace("time", "run_time")
    assert_known(read(text, **{**TIMED, "time": "run_time"}))
    with pytest.warns(DesignWarning, match="read in ms, because of 'Oven 2, time unit: ms'"):
        assert_known(read("Oven 2, time unit: ms\n" + csv(log), **TIMED))


@pytest.mark.parametrize("title", ["", "Oven test,run 3\n", "Line 4,oven,night shift\n"])
@pytest.mark.parametrize("width", [4, 6, 40, 200])
def test_whole_numbers_without_a_header(read, title, width):
    whole = np.column_stack([T, U, 100 * Y, *[300 + K % 2] * (width - 3)]).round().astype(int)
    for time in {"time": 0}, {"dt": 1}:
        data = read(title + csv(whole, header=False), inputs=1, outputs=2, **time)
        assert_allclose([data.time, data.inputs[0], data.outputs[0]], [T, U, 100 * Y])


@pytest.mark.parametrize("head", ["u,y,spare", "u,T1,T2", "signal,y,spare", "u,Tout,spare"])
def test_a_last_name_without_data(read, head):
    first, second, _ = head.split(",")
    text = f"{head}\n" + csv({0: U, 1: Y}, header=False)
    with pytest.warns(DesignWarning, match="paired from the left"):
        assert_known(read(text, dt=1, inputs=first, outputs=second))


def test_two_temperatures_are_not_taken_for_a_missing_time(read):
    with pytest.raises(DataError, match="time is not known"):
        read(csv({"t1": T, "u": U, "t2": 2 * T, "y": Y}), inputs="u", outputs="y")

"""Time in its many forms, and the rules for missing cells, repeated stamps and gaps."""

import datetime
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from ddcontrol import DataError, DataSet, DesignWarning

pytestmark = pytest.mark.filterwarnings("error")

NAN = np.nan


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("time") / "log.csv"

    def read(stamps, name="t", time=0, separator=";"):
        rows = [(name, "u", "y")] + [(str(s), str(k), str(-k)) for k, s in enumerate(stamps)]
        path.write_text("\n".join(separator.join(row) for row in rows), encoding="utf-8")
        return DataSet.read(path, time=time, inputs="u", outputs="y").time

    return read


def from_columns(t, u, y, **options):
    frame = pd.DataFrame({"t": t, "u": u, "y": y})
    return DataSet.from_dataframe(frame, **{"time": "t", "inputs": "u", "outputs": "y", **options})


@pytest.mark.parametrize(
    ("seconds", "names"),
    [
        (1, ["t", "Time (sec)", "time_s", "status", "Time (UTC)", "X(CH1)", "timestamps", "T_d"]),
        (1e-3, ["t (ms)", "t[ms]", "t/ms", "time_ms", "TimeMS", "timeMs", "millis", "Zeit in ms"]),
        (1e-3, ["timems", "Time (ms since boot)", "Time (milliseconds)", "millis()"]),
        (1e-6, ["t (µs)", "TimeUS", "time_us", "micros"]),
        (60, ["t (min)", "minutes"]),
        (3600, ["t/h", "Time (hours)"]),
    ],
)
def test_unit_in_the_name(read, seconds, names):
    for name in names:
        assert_allclose(read([2, 4, 6], name), np.array([2, 4, 6]) * seconds, err_msg=name)


def test_unit_given_by_the_user(read):
    assert_allclose(read([0, 4000, 8000], "timestamp", "timestamp (us)"), [0, 0.004, 0.008])
    assert_allclose(read(["01:59", "02:00"], "t", "t (mm:ss)"), [0, 1])
    assert_allclose(read(["01:59", "02:00"], "t", "t (hh:mm)"), [0, 60])
    with pytest.raises(DataError, match="in ms, not in"):
        read([0, 1], "t_ms", "t_ms (s)")


@pytest.mark.parametrize(
    ("stamps", "name", "step", "warning"),
    [
        ([0, 20, 40], "t", 20, "no unit"),
        ([0, 1, 2], "t (ticks)", 1, "not a known unit"),
        ([0, 1, 2], "t (10 ms)", 1, "not a known unit"),
        ([45000, 45000.25, 45000.5], "t", 0.25, "day numbers"),
        ([1_700_000_000_000 + 7 * k for k in range(3)], "t", 7e-3, "Unix time in milli"),
        ([1_700_000_000_000_000_001 + 7 * k for k in range(3)], "t", 7e-9, "Unix time in nano"),
        (["23:59:59", "00:00:00", "00:00:01"], "t", 1, "row 3.*midnight"),
        (["59:59.5", "00:00.0", "00:00.5"], "t", 0.5, "pass the hour"),
        (["01/02/2024 23:59:59", "02/02/2024 00:00:00"], "t", 1, "day first"),
        (["02/01/2024 23:59:59", "02/02/2024 00:00:00"], "t", 1, "month first"),
    ],
)
def test_doubtful_time_is_read_with_a_warning(read, stamps, name, step, warning):
    with pytest.warns(DesignWarning, match=warning):
        assert_allclose(np.diff(read(stamps, name)), step)


def test_unix_seconds_start_at_zero_and_stay_even(read):
    time = read([f"{1_700_000_000.123 + k / 1000:.3f}" for k in range(50)])
    assert_array_equal(time, np.arange(50) / 1000)


@settings(max_examples=100)
@given(
    st.datetimes(datetime.datetime(2001, 1, 1), datetime.datetime(2060, 1, 1)),
    st.booleans(),
    st.sampled_from(
        [
            "%Y-%m-%dT%H:%M:%S.%f",
            "%Y-%m-%d %H:%M:%S.%f+02:00",
            "%Y-%m-%d %H:%M:%S,%f",
            "%Y/%m/%d %H:%M:%S.%f",
            "%d.%m.%Y %H:%M:%S,%f",
            "%d/%m/%Y %H:%M:%S.%f",
            "%m/%d/%Y %I:%M:%S.%f %p",
            "%d-%b-%Y %H:%M:%S.%f",
            "%b %d, %Y %H:%M:%S.%f UTC",
            "%H:%M:%S.%f",
            "%I:%M:%S.%f %p",
        ]
    ),
)
def test_every_form_of_stamp_gives_the_same_time(read, start, near_midnight, form):
    if near_midnight:
        start = start.replace(hour=23, minute=59, second=58)
    time = np.arange(6) * 0.75
    stamps = [(start + datetime.timedelta(seconds=t)).strftime(form) for t in time]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*(pass midnight|only order)")
        assert_allclose(read(stamps), time, atol=1e-9)


def test_date_and_clock_in_two_columns(read):
    stamps = ["2024-01-31 23:59:59", "2024-02-02 00:00:00"]
    for name in ("Date Time", "Time"):
        assert_array_equal(read(stamps, name, "time", " "), [0, 86_401])


def test_durations_as_pandas_and_matlab_write_them(read):
    assert_allclose(read(["0 days 23:59:59.500000", "1 days 00:00:00"]), [86_399.5, 86_400])
    assert_allclose(read(["0 sec", "1e-05 sec", "2e-05 sec"], separator=","), [0, 1e-5, 2e-5])


def test_change_of_zone(read):
    assert_array_equal(read(["2024-03-31T01:59:59+01:00", "2024-03-31T03:00:00+02:00"]), [0, 1])


@pytest.mark.parametrize(
    ("stamps", "message"),
    [
        (["01/02/2024", "02/02/2024", "03/02/2024"], "row 3.*day first or month first"),
        (["10:00", "10:01"], "hours and minutes, or minutes and seconds"),
        (["10:00:00", "10:61:00", "11:02:00"], "row 3"),
        (["2024-01-30", "2024-02-31", "2024-03-01"], "'2024-02-31' in row 3"),
        (["10:00:00", "noon", "10:00:02"], "'noon' in row 3"),
        (["12:59:59", "01:00:00"], "goes back in row 3"),
        ([0, 1, 2, 0, 1], "goes back in row 5"),
        ([0, 0, 0, 1, 1, 1], "row 3.*too coarse"),
    ],
)
def test_refusals(read, stamps, message):
    with pytest.raises(DataError, match=message):
        read(stamps)


def test_a_repeated_stamp_keeps_the_last_values():
    with pytest.warns(DesignWarning, match="repeats in 1 row.*row 2"):
        data = from_columns([0, 1, 1, 2], [0, 1, 2, 3], [0, 5, NAN, 7])
    assert_array_equal([data.inputs[0], data.outputs[0]], [[0, 2, 3], [0, 5, 7]])


@pytest.mark.parametrize(("hold", "filled"), [("linear", 2), ("zoh", 0)])
def test_missing_cells_are_filled_as_the_signal_moves(hold, filled):
    with pytest.warns(DesignWarning, match="missing 1 cell.*row 1"):
        data = from_columns([0, 2, 3], [0, NAN, 3], [0, 9.91e37, 6], hold=hold)
    assert (data.inputs[0, 1], data.outputs[0, 1]) == (filled, 4)


def test_a_long_run_of_missing_cells_is_refused():
    with pytest.raises(DataError, match="missing 6 cells in a row from row 1"):
        from_columns(range(8), range(8), [0, *[NAN] * 6, 1])


def test_incomplete_rows_at_the_ends_and_rows_without_time_are_dropped():
    with pytest.warns(DesignWarning, match="start or end"):
        data = from_columns(0, [1, 2, 3, NAN], [NAN, 1, 2, 3], time=None, dt=0.5)
    assert_array_equal(data.time, [0.5, 1])
    with pytest.warns(DesignWarning, match="without a time.*row 1"):
        assert_array_equal(from_columns([0, NAN, 2], [1, 2, 3], 0).inputs, [[1, 3]])


def test_a_gap_is_kept_with_a_warning():
    time = np.delete(np.arange(30.0), 12)
    with pytest.warns(DesignWarning, match="1 gap.*from 11 to 13"):
        assert_array_equal(from_columns(time, time, time).time, time)


def test_bare_separators_may_be_a_lost_sample(tmp_path):
    (tmp_path / "log.csv").write_text("u,y\n1,2\n,\n3,4\n")
    with pytest.warns(DesignWarning, match="row 3 holds only separators"):
        DataSet.read(tmp_path / "log.csv", dt=1, inputs="u", outputs="y")

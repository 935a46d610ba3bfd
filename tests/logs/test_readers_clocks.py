"""Signals with their own instants: each keeps its time, and all are put on one clock."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from ddcontrol import DataError, DataSet, DesignWarning
from ddcontrol._logs.readers.tables import limits

pytestmark = pytest.mark.filterwarnings("error")

K = np.arange(24)
U, Y = (K // 8 % 2) * 3.0 - 1, np.round(np.sin(K / 2), 3)


@pytest.fixture
def read(tmp_path):
    def read(head, rows, **options):
        lines = [head, *(",".join(map(str, row)) for row in rows)]
        (tmp_path / "log.csv").write_text("\n".join(lines) + "\n")
        return DataSet.read(tmp_path / "log.csv", **{"inputs": "u", "outputs": "y", **options})

    return read


def test_a_command_written_on_change_is_held(read):
    rows = [(k, U[k] if k % 8 == 0 else "", Y[k]) for k in K]
    with pytest.warns(DesignWarning, match="one clock of 24: column 'u'.* was held"):
        data = read("t,u,y", rows, time="t", hold="zoh")
    assert_array_equal([data.time, data.inputs[0], data.outputs[0]], [K, U, Y])
    with pytest.warns(DesignWarning) as caught:
        read("t,u,y", rows, time="t")
    assert "pass hold='zoh'" in str(caught[0].message)


def test_a_command_between_samples_keeps_its_instant(read):
    rows = [(0, "u", 1), (2.5, "u", 4), *((k, "y", 10 * k) for k in range(5))]
    with pytest.warns(DesignWarning, match="one clock"):
        data = read("t,tag,value", sorted(rows), time="t", hold="zoh")
    assert_array_equal(data.time, [0, 1, 2, 2.5, 3, 4])
    assert_array_equal(data.inputs, [[1, 1, 1, 4, 4, 4]])
    assert_array_equal(data.outputs, [10 * data.time])


def test_topics_on_alternate_rows(read):
    rows = [row for k in K for row in ((k, U[k], ""), (k + 0.25, "", Y[k]))]
    with pytest.warns(DesignWarning) as caught:
        data = read("t,u,y", rows, time="t", hold="zoh")
    assert "different instants" in str(caught[0].message)
    assert_array_equal(data.inputs[0], U[data.time.astype(int)])
    assert_allclose(data.outputs[0], np.interp(data.time, K + 0.25, Y))
    assert {8, 16} <= set(data.time)
    with pytest.raises(DataError, match="Pass time in place of dt"):
        read("t,u,y", rows, dt=1)


@pytest.mark.parametrize("head", ["Time,u,Time,y", "u time,u,y time,y", "t1,u,t2,y", "X,u,X,y"])
def test_a_time_beside_each_channel(read, head):
    rows = list(zip(K, U, 2 * K, Y, strict=True))
    with pytest.warns(DesignWarning):
        data = read(head, rows, time=0)
    assert_allclose(data.outputs[0], np.interp(K, 2 * K, Y))
    if head == "Time,u,Time,y":  # only this header states that both columns are clocks
        with pytest.raises(DataError, match="different instants"):
            read(head, rows, dt=1)
    else:
        with pytest.warns(DesignWarning, match="different instants"):
            assert_array_equal(read(head, rows, dt=1).outputs, [Y])


def test_a_repeated_name_of_time_over_a_few_uneven_rows(read):
    with pytest.warns(DesignWarning):
        data = read("t,u,t,y", [(0, 1, 0, 0), (1, 2, 4, 8), (5, 1, 5, 10)], time=0)
    assert_array_equal(data.outputs, [2 * data.time])


def test_a_second_time_that_may_be_a_channels_own(read):
    rows = list(zip(K, 2 * K, U, Y, strict=True))
    with pytest.warns(DesignWarning, match=r"time=\['t_u', 't_y'\].*time=\['t_u', 't_u'\]"):
        assert_array_equal(read("t_u,t_y,u,y", rows, time="t_u").outputs, [Y])
    assert_array_equal(read("t_u,t_y,u,y", rows, time=["t_u", "t_u"]).outputs, [Y])
    with pytest.warns(DesignWarning):
        data = read("t_u,t_y,u,y", rows, time=["t_u", "t_y"])
    assert_allclose(data.outputs[0], np.interp(K, 2 * K, Y))


@pytest.mark.parametrize("head", ["t,u,T,y", "t,u,T1,y", "Time,u,T (degC),y"])
@pytest.mark.parametrize("heat", [2 + K / 2, 20 - 18 * np.exp(-K / 9)])
def test_a_rising_temperature_is_no_clock(read, head, heat):
    rows = list(zip(K, U, heat, Y, strict=True))
    for options in ({"time": 0}, {"dt": 1}):
        assert_array_equal(read(head, rows, **options).outputs, [Y])
        assert_allclose(read(head, rows, outputs=2, **options).outputs, [heat])


def test_a_stated_step_for_each_channel(read):
    head = "TraceName,u,y\nHResolution,1e-3,2e-3\nHUnit,s,s"
    with pytest.warns(DesignWarning):
        data = read(head, zip(U, Y, strict=True))
    assert_allclose([data.time, data.outputs[0]], [K / 1000, np.interp(K, 2 * K, Y)], atol=1e-12)
    with pytest.raises(DataError, match="different instants"):
        read(head, zip(U, Y, strict=True), dt=0.001)


def test_signals_that_never_overlap(read):
    with pytest.raises(DataError, match="do not overlap"):
        read("Time,u,Time,y", zip(K, U, K + 100, Y, strict=True))


@pytest.mark.parametrize("word", ["Bad", "I/O Timeout", "[-11059] No Good Data", "Shutdown", "ovf"])
def test_status_words(read, word):
    rows = [(k, U[k], word if k == 5 else k) for k in K]
    with pytest.warns(DesignWarning, match="missing 1 cell"):
        assert_array_equal(read("t,u,y", rows, time="t").outputs, [K])
    with pytest.raises(DataError, match="missing 9 cells"):
        read("t,u,y", [(k, U[k], word if 5 < k < 15 else k) for k in K], time="t")


def test_a_reading_of_bad_quality_is_left_out(read):
    rows = [(k, "u", U[k], "Good") for k in K]
    rows += [(k, "y", *((0, "Bad") if k == 5 else (k, "Good"))) for k in K]
    with pytest.warns(DesignWarning) as caught:
        assert_array_equal(read("t,tag,value,quality", rows, time="t").outputs, [K])
    assert "status word" in str(caught[0].message)


def test_bad_quality_beside_a_plain_column(read):
    rows = [(k, U[k], Y[k], "Bad" if k == 5 else "Good") for k in K]
    with pytest.warns(DesignWarning, match="marks 1 row.* as bad, first row 7"):
        read("t,u,y,y.Quality", rows, time="t")
    assert_array_equal(read("t,u,y,z.Quality", rows, time="t").outputs, [Y])


def test_tags_dated_by_the_name_of_the_month(read):
    stamps = [f"19 Mar 2025 08:00:{k:02}" for k in K]
    rows = [row for k in K for row in ((stamps[k], "u", U[k]), (stamps[k], "y", Y[k]))]
    data = read("t,tag,value", rows, time="t")
    assert_array_equal([data.time, data.inputs[0], data.outputs[0]], [K, U, Y])
    with pytest.warns(DesignWarning, match="rows of 'Y' were not read as 'y'"):
        read("t,tag,value", [*rows, (stamps[-1], "Y", 0)], time="t")


def test_clocks_with_and_without_a_zone(read):
    rows = [(f"2025-03-09T08:00:{k:02}Z", U[k], f"2025-03-09T08:00:{k:02}", Y[k]) for k in K]
    with pytest.raises(DataError, match="in that zone or in UTC"):
        read("Time,u,Time,y", rows)


def test_many_clocks_are_refused_before_they_are_merged(read, monkeypatch):
    monkeypatch.setattr(limits, "MAX_BYTES", 100_000)
    rows = [[cell for j in range(50) for cell in (k + j / 100, k % 3)] for k in K]
    with pytest.raises(DataError, match="on one clock, its 50 signals take more"):
        read("Time,x," * 50, rows, inputs=1, outputs=range(3, 100, 2))


def test_tags_with_several_columns_of_values(read):
    frame = pd.DataFrame({"t": np.repeat(K, 2), "tag": ["u", "y"] * 24, "low": 0.0})
    frame["high"] = np.column_stack([U, Y]).ravel()
    with pytest.raises(DataError, match=r"'low' or column 'high'.*'u\.low'"):
        DataSet.from_dataframe(frame, time="t", inputs="u", outputs="y")
    data = DataSet.from_dataframe(frame, time="t", inputs="u.high", outputs="y.high")
    assert_array_equal([data.inputs[0], data.outputs[0]], [U, Y])


def labview(tmp_path, *segments):
    lines = ["LabVIEW Measurement\t", "Separator\tTab", "***End_of_Header***"]
    for tags, rows in segments:
        lines += ["", "Channels\t2", *(f"{tag}\t{u}\t{y}" for tag, (u, y) in tags.items())]
        lines += ["***End_of_Header***", "X_Value\tu\ty\tComment"]
        lines += ["\t".join(map(str, row)) for row in rows]
    (tmp_path / "log.lvm").write_text("\n".join(lines))
    return DataSet.read(tmp_path / "log.lvm", inputs="u", outputs="y")


@pytest.mark.parametrize("x", [[""] * 24, K / 2], ids=["no X column", "one X column"])
@pytest.mark.parametrize(("start", "step"), [(0, 0.25), (1.5, 0.5)])
def test_labview_channels_with_their_own_clocks(tmp_path, x, start, step):
    tags = {"Samples": (24, 24), "X0": (0, start), "Delta_X": (0.5, step)}
    with pytest.warns(DesignWarning):
        data = labview(tmp_path, (tags, zip(x, U, Y, strict=True)))
    assert_allclose(data.inputs[0], np.interp(data.time, K / 2, U))
    assert_allclose(data.outputs[0], np.interp(data.time, start + step * K, Y))


def test_a_rounded_labview_step_is_refined_by_the_next_segment(tmp_path):
    rows = [("", k % 5, k % 7) for k in range(6000)]
    tags = {"Date": ("2025/03/09",) * 2, "X0": (0, 0), "Delta_X": ("0.000167",) * 2}
    data = labview(tmp_path, *(({**tags, "Time": (f"08:00:0{k}",) * 2}, rows) for k in range(3)))
    assert_allclose(data.time, np.arange(18_000) / 6000, atol=1e-9)

"""No signal is changed or moved on a guess: the file settles it, or an argument does."""

import gzip
import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

from ddcontrol import DataError, DataSet, DesignWarning

pytestmark = pytest.mark.filterwarnings("error")

K = np.arange(16)
T, U, Y = K / 250, (K // 3 % 2) * 2.5 + 1.25, np.round(11 + 2 * np.sin(K / 3), 2)
TIMED = {"time": 0, "inputs": 1, "outputs": 2}
UNTIMED = {"dt": 0.004, "inputs": 0, "outputs": 1}


def lines(form):
    samples = zip(K, T, U, Y, strict=True)
    return "".join(form.format(k=k, t=t, ms=4 * k, u=u, y=y) + "\n" for k, t, u, y in samples)


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "log"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return DataSet.read(path, **{"inputs": "u", "outputs": "y", **options})

    return read


def assert_known(data):
    assert_allclose([data.time, data.inputs[0], data.outputs[0]], [T, U, Y], atol=1e-12)


@pytest.mark.parametrize("first", ["CH1", "X", "T1", "No"])
@pytest.mark.parametrize("units", ["Volt,Volt", ","])
def test_a_scopes_first_channel_is_not_its_time(read, first, units):
    text = f"{first},y,Start,Increment\n{units},0,4e-3\n" + lines("{u},{y}")
    assert_known(read(text, inputs=first))
    assert_known(read(text, **UNTIMED))


def test_a_scopes_channel_that_rises_by_one_volt(read):
    text = "X,y,Start,Increment\nVolt,Volt,0,4e-3\n" + lines("{k},{y}")
    assert_array_equal(read(text, inputs="X").inputs, [K])


def test_a_first_name_that_may_be_a_label(read):
    text = "Messung,u,y\n" + lines("{u},{y}")
    with pytest.raises(DataError, match=r"by position.*'Messung' if the last name.*'u' if"):
        read(text, dt=0.004)
    assert_known(read(text, **UNTIMED))
    with pytest.warns(DesignWarning, match="If 'Messung' is only a label"):
        read("Messung,u,y,z\n" + lines("{u},{y},{u},"), dt=0.004)


@pytest.mark.parametrize(
    "line",
    ["Time unit,ms", "# all times in ms", "XUnits: ms", "# t [ms]", "Time base: ms", "HUnit,ms,ms"],
)
def test_a_stated_unit_of_time(read, line):
    assert_known(read(f"{line}\nt,u,y\n" + lines("{ms},{u},{y}"), time="t"))
    assert_known(read(f"{line}\nt (s),u,y\n" + lines("{t},{u},{y}"), time="t"))


@pytest.mark.parametrize(
    "line", ["Time unit,ticks", "Time unit,4 ms", "Time unit,ms\nX unit,us", "Sample rate,9,kHz"]
)
def test_settings_that_leave_the_unit_in_doubt(read, line):
    with pytest.warns(DesignWarning, match="read as seconds"):
        assert_array_equal(read(f"{line}\nt,u,y\n" + lines("{k},{u},{y}"), time="t").time, K)


@pytest.mark.parametrize(
    "line", ["SampleRate,250,Hz", "Sample interval: 4 ms", "dt [s],4e-3,4e-3", "Delta t = 0.004 s"]
)
def test_a_stated_step(read, line):
    assert_known(read(f"{line}\nu,y\n" + lines("{u},{y}")))
    with pytest.warns(DesignWarning, match="was read in ms"):
        assert_known(read(f"{line}\nt,u,y\n" + lines("{ms},{u},{y}"), time="t"))


@pytest.mark.parametrize(
    "line", ["Sample rate: 1,000 Hz", "Sample interval,4", "Sample interval: 2,5 ms", "dt,0,004,s"]
)
def test_a_step_that_is_not_plainly_stated(read, line):
    with pytest.raises(DataError, match="time is not known"):
        read(f"{line}\nu,y\n" + lines("{u},{y}"))


@pytest.mark.parametrize("zone", ["Z", "+02:00", "-0500"])
@pytest.mark.parametrize("zoned", [0, 2])
def test_stamps_with_and_without_a_zone(read, zone, zoned):
    stamps = [f"2025-03-09 08:00:0{k}{zone * (k == zoned)}" for k in range(3)]
    frame = pd.DataFrame({"t": stamps, "u": U[:3], "y": Y[:3]})
    with pytest.raises(DataError, match="may be in that zone or in UTC"):
        read(frame.to_csv(index=False), time="t")
    frame["t"] = pd.Series([pd.Timestamp(stamp) for stamp in stamps], dtype=object)
    with pytest.raises(DataError, match="may be in that zone or in UTC"):
        DataSet.from_dataframe(frame, time="t", inputs="u", outputs="y")


@pytest.mark.parametrize(("form", "options"), [("{t},{u},{y}", TIMED), ("{u},{y:.2f}", UNTIMED)])
def test_decimal_commas_between_commas(read, form, options):
    text = lines(form).replace(".", ",")
    with pytest.raises(DataError, match=r"decimal=','.*decimal='\.'"):
        read(text, **options)
    assert_known(read(text, decimal=",", **options))
    assert read(text, decimal=".", dt=1, inputs=0, outputs=-2).outputs[0, 0] == 11


def test_whole_numbers_and_decimal_commas(read):
    with pytest.warns(DesignWarning, match="decimal commas"):
        read(lines("{k},{u},{y:.2f}").replace(".", ","), **TIMED)
    whole = "".join(f"{k},{k % 3 * 100},{500 + k * k % 37}\n" for k in K)
    assert_array_equal(read(whole, **TIMED).inputs, [K % 3 * 100])


def test_one_signal_in_each_row(read):
    text = "\n".join(" ".join(map(str, signal)) for signal in (T, U, Y))
    with pytest.raises(DataError, match="signals='rows' or signals='columns'"):
        read(text, **TIMED)
    assert_known(read(text, signals="rows", **TIMED))
    assert_array_equal(read(text, signals="columns", **UNTIMED).inputs, [[T[0], U[0], Y[0]]])


def test_a_position_that_is_the_time(read):
    with pytest.warns(DesignWarning, match="position 0, column 'Time', rises in even steps"):
        assert_array_equal(read("Time,u,y\n" + lines("{t},{u},{y}"), **UNTIMED).inputs, [T])
    with pytest.raises(DataError, match="position 0 is column 'Time', which is a time"):
        read("Time,u,Time,y\n" + lines("{t},{u},{t},{y}"), **UNTIMED)


@pytest.mark.parametrize(
    "form",
    ["u:{u} y:{y}", "u = {u} V  y = {y} rpm", "u:\t{u}\ty:\t{y}", "u {u} y {y}", "u,{u},y,{y}"],
)
def test_what_a_microcontroller_prints(read, form):
    assert_known(read("Booting v1.2\nKp=3\n" + lines(form), dt=0.004))


@pytest.mark.parametrize(
    "form",
    [
        "t:{ms}ms u:{u} y:{y}",
        "t: {ms} ms u: {u} V y: {y} rpm",
        "t = {ms} ms, u = {u}, y = {y}",
        "u {u} y {y} t {ms} ms",
        "t: {ms} ms\tu: {u}\ty: {y}",
    ],
)
def test_a_unit_printed_after_the_time(read, form):
    assert_known(read(lines(form), time="t"))


def test_a_unit_of_time_stated_elsewhere(read):
    assert_known(read("Time unit: ms\n" + lines("t:{ms} u:{u} y:{y}"), time="t"))
    assert_known(read("t,u,y\n" + lines("{ms},{u},{y}") + "Time unit,ms\n", time="t"))
    assert_known(read("t,time unit,u,y\n" + lines("{ms},ms,{u},{y}"), time="t"))
    with pytest.warns(DesignWarning, match="column 'unit' holds 'ms'"):
        read("t,unit,u,y\n" + lines("{ms},ms,{u},{y}"), time="t")


def test_one_name_on_each_line(read):
    with pytest.warns(DesignWarning, match="taken to start at 'millis'"):
        assert_known(read(lines(">millis:{ms}\n>u:{u}\n>y:{y}"), time="millis"))


@pytest.mark.parametrize("separator", [";", "\t"])
def test_spaces_between_thousands(read, separator):
    text = "t;u;y\n0;1;12 345,5\n1;2;-1 000 000\n2;1;999,25\n".replace(";", separator)
    assert_array_equal(read(text, time="t").outputs, [[12345.5, -1e6, 999.25]])


def test_a_compressed_matlab_4_file(read):
    savemat(file := io.BytesIO(), {"t": T, "u": U, "y": Y}, format="4")
    assert_known(read(gzip.compress(file.getvalue()), time="t"))


@pytest.mark.parametrize(
    "error", [MemoryError(), pd.errors.ParserError("Error tokenizing data. C error: out of memory")]
)
def test_a_lack_of_memory_is_not_damage(read, monkeypatch, error):
    def fail(*args, **options):
        raise error

    monkeypatch.setattr(pd, "read_csv", fail)
    with pytest.raises(DataError, match="not enough memory") as caught:
        read(lines("{t},{u},{y}"), **TIMED)
    assert "damaged" not in str(caught.value).rpartition(": ")[2]

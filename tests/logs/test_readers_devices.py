"""The logs of printers, PLCs, home automation and dashboards."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from ddcontrol import DataError, DataSet, DesignWarning

pytestmark = pytest.mark.filterwarnings("ignore::ddcontrol.DesignWarning")

K = np.arange(30)
U, Y = 20 + 40 * (K // 5 % 2), np.round(25 + K / 3 + np.sin(K), 2)
ROWS = list(zip(K.tolist(), U.tolist(), Y.tolist(), strict=True))


@pytest.fixture
def read(tmp_path):
    def read(lines, inputs, outputs, **options):
        (tmp_path / "log").write_bytes("\r\n".join([*lines, ""]).encode())
        return DataSet.read(tmp_path / "log", inputs=inputs, outputs=outputs, **options)

    return read


def lines(form):
    return [form.format(k=k, u=u, y=y, ms=f"{k // 10:02};{k % 10}00") for k, u, y in ROWS]


def assert_known(data, step=1):
    time = data.time - data.time[0]
    assert_allclose([time, data.inputs[0], data.outputs[0]], [step * K, U, Y], atol=1e-9)


@pytest.mark.parametrize("before", [" ", "ok ", "Recv:  ", "Send: M105\nRecv: ok\nRecv: ok "])
@pytest.mark.parametrize(
    ("report", "power", "sensor"),
    [
        ("T:{y} /200.00 B:22.00 /0.00 @:{u} B@:0", "@", "T"),
        ("T:21.0 /0.0 (4031.0) B:{y} /60.0 (90.5) @:0 B@:{u} W:?", "B@", "B"),
        ("T:9 /0 B:9 /0 T0:9 /0 T1:{y} /200 @:0 B@:0 @0:0 @1:{u}", "@1", "T1"),
        ("T:{y}/ 200.00 B:21.30/ 0.00 @:{u}", "@", "T"),
    ],
)
def test_marlin(read, before, report, power, sensor):
    log = ["start", "echo:  M301 P22.20 I1.08 D114.00", *lines(before + report), "X:0 Y:0 B:5"]
    assert_known(read(log, power, sensor, dt=1))
    assert read(log, power, sensor, dt=1, excitation=f"{sensor}.target").excitation.min() >= 60


@pytest.mark.parametrize(
    "stamp", ["2025-03-09 10:00:{k:02},152 - Recv: ", "10:00:{k:02}.152 -> ", "[10:00:{k:02}] "]
)
def test_marlin_with_stamps(read, stamp):
    log = lines(f"{stamp}wait\n{stamp}T:{{y}} /200.00 B:22.00 /0.00 @:{{u}} B@:0")
    for time in None, "stamp":
        assert_known(read(log, "@", "T", time=time))


def test_marlin_refusals(read):
    log = lines("{k}.0,ok T:{y} /200.00 @:{u}")
    assert_known(read(log, "@", "T", time=0))
    with pytest.raises(DataError, match=r"no column 'B'.*'T\.target'"):
        read(log, "@", "B", dt=1)
    with pytest.raises(DataError, match="row 3 is not one report"):
        read([*log[:2], log[2] + " " + log[3]], "@", "T", dt=1)
    with pytest.raises(DataError, match="'2x5' in row 3"):
        read([*log[:2], "T:2x5 /200.00 @:0"], "@", "T", dt=1)


def test_klippers_heat_test(read):
    log = [f"pwm: {500 + k:.3f} {u:.3f}" for k, u, _ in ROWS[::5]]
    log += [f"{500 + k:.3f} {y:.3f}" for k, _, y in ROWS]
    for output, time in ("temp", None), ("temperature", "time"), (1, 0):
        assert_known(read(log, "pwm", output, time=time, hold="zoh"))


def test_klippers_statistics(read):
    start = "Stats 7{k:02}.5: gcodein=0  mcu: mcu_awake=0.010 freq=168003933 "
    extruder = "sysload=1.14 print_stall=0 extruder: target=210 temp={y} pwm={u}"
    head = ["===== Config file =====", "[extruder]", "pid_kp = 22.2", "Stats 1.0: gcodein=0"]
    assert_known(read(head + lines(start + extruder), "pwm", "temp"))
    both = head + lines(start + "heater_bed: target=60 temp=59.2 pwm=0.{k} " + extruder)
    assert_known(read(both, "extruder.pwm", "extruder.temp"))
    with pytest.raises(DataError, match=r"'heater_bed\.temp'.*'extruder\.temp'"):
        read(both, "extruder.pwm", "temp")


@pytest.mark.parametrize("end", ["", ","])
def test_rockwell(read, end):
    log = ['Controller Name:,"Line1"', 'Sample Period:,"100" ms']
    log += ["Start Time:,3/9/2025,10:00:00;000", "", 'Header:,Date,Time,"CV","PV[1]"' + end]
    log += lines("Data,3/9/2025,10:00:{ms},{u},{y}" + end)
    for options in {}, {"time": "Time"}, {"dt": 0.1}:
        assert_known(read(log, "CV", "PV[1]", **options), 0.1)
    assert_known(read(log, 3, 4, time=2), 0.1)


def trace(*settings, late=0):
    log = ["[key]; [value]", "Name; Application.Trace", *settings]
    for j, (name, values) in enumerate({"PRG.valve": U, "PRG.flow": Y}.items()):
        log += [f"{j}.Variable; {name}", f"{j}.Class; 7", f"{j}.Data; "]
        log += [f"; {2 + 20 * k + j * late}; {value}" for k, value in enumerate(values)]
    return log


def test_codesys(read):
    assert_known(read(trace("Flags; 16"), "PRG.valve", "PRG.flow"), 0.02)
    assert_known(read(trace("Flags; 33"), 0, "flow", time="time"), 2e-5)
    with pytest.warns(DesignWarning, match="does not state the resolution"):
        assert_known(read(trace(), 0, 1), 0.02)
        assert_known(read(trace(), 0, 1, time="time (us)"), 2e-5)


def test_codesys_variables_keep_their_own_stamps(read):
    data = read(trace("Flags; 16", late=40), 0, 1)
    assert_allclose([data.inputs[0], data.outputs[0]], [U[2:], Y[:-2]])


def history(lost=()):
    """The valve is written on change; at a restart, every entity is unavailable."""
    when = "2025-03-09T10:00:{:02}.000Z".format
    log = ["entity_id,state,last_changed,current_temperature,hvac_action"]
    for k, u, y in ROWS:
        gone = k in lost
        log += [f"climate.room,{'unavailable' if gone else 'heat'},{when(k)},"]
        log[-1] += "," if gone else f"{y},{'heating' if k % 2 else 'idle'}"
        log += [f"sensor.room,{'unavailable' if gone else y},{when(k)}"]
        if k % 5 == 0 or k - 1 in lost or gone:
            log += [f"number.valve,{'unavailable' if gone else u},{when(k)}"]
    return log[:1] + sorted(log[1:], key=lambda line: line.split(",")[0])


@pytest.mark.parametrize("sensor", ["sensor.room", "climate.room.current_temperature"])
def test_home_assistant(read, tmp_path, sensor):
    for valve, time in ("number.valve", None), ("number.valve.state", "last_changed"):
        assert_known(read(history(), valve, sensor, time=time, hold="zoh"))
    frame = pd.read_csv(tmp_path / "log")
    assert_known(DataSet.from_dataframe(frame, inputs="number.valve", outputs=sensor, hold="zoh"))
    data = read(history(lost=[13]), "number.valve", sensor, hold="zoh")
    assert_array_equal([data.inputs[0], data.outputs[0]], np.delete([U, Y], 13, axis=1))


def test_an_input_that_is_unavailable_for_a_moment_or_for_long(read):
    log = [line for line in history() if "valve" not in line]
    log += ["number.valve,20,2025-03-09T10:00:00Z", "number.valve,unavailable,2025-03-09T10:00:18Z"]
    back = "number.valve,20,2025-03-09T10:00:{}Z".format
    assert len(read([*log, back(20)], "number.valve", "sensor.room", hold="zoh").time) == 30
    with pytest.raises(DataError, match=r"between=\(0, 17\)"):
        read([*log, back(27)], "number.valve", "sensor.room", hold="zoh")


@pytest.mark.parametrize(
    "cells", ["{u}%,{y} °C", "{u} W,{y}°F", "{u},{y} m³/h", "{u} rpm,{y}", '"{u} V","{y} kPa"']
)
@pytest.mark.parametrize("separator", ",;\t")
def test_cells_with_units(read, cells, separator):
    log = ['"Time","u","y"', *lines("2025-03-09 10:00:{k:02}," + cells)]
    log = [line.replace(",", separator) for line in log]
    assert_known(read(log, "u", "y", time="Time"))


def test_cells_whose_prefixes_change(read):
    def column(*cells):
        log = ["t,u,y", *(f"{k},{k}%,{cell}" for k, cell in enumerate(cells))]
        return read(log, "u", "y", time="t").outputs[0]

    with pytest.warns(DesignWarning, match="all were converted to W"):
        assert_allclose(
            column("950 mW", "1.2 W", "0 W", "-2 kW", "3 MW"), [0.95, 1.2, 0, -2e3, 3e6]
        )
    with pytest.warns(DesignWarning, match="converted to s"):
        assert_allclose(column("950 ms", "1.2 s", "2 mins"), [0.95, 1.2, 120])
    for cells in ("1 °C", "2 °F"), ("1 m²", "2 km²"), ("1 mph", "2 kph"), ("9 KiB", "1 MiB"):
        with pytest.raises(DataError, match="cannot be converted"):
            column(*cells)
    for cells in ("950", "1.2 K"), ("1.2 K", "950"), ("1 Mil", "2 Mil"), ("1k", "2k"):
        with pytest.raises(DataError, match="Correct"):
            column(*cells)


def test_a_time_with_its_unit_in_each_cell(read):
    assert_known(read(["t,u,y", *lines("{k}ms,{u}V,{y}rpm")], "u", "y", time="t"), 0.001)


@pytest.mark.parametrize(
    ("column", "labels"), [("zone", ("north", "south")), ("sensor_id", (1, 2)), ("line", (7, 9))]
)
@pytest.mark.parametrize("lag", [0, 0.3])
def test_two_sensors_that_share_a_tag(read, column, labels, lag):
    first, second = labels
    form = f"{{k}},{first},u,{{u}}\n{{k}},{first},y,{{y}}\n{{k}}{str(lag)[1:]},{second},y,90"
    log = [f"t,{column},tag,value", *lines(form)]
    told = f"several sensors: column '{column}'.*choose 'y.{first}'"
    with pytest.warns(DesignWarning, match=told) if lag else pytest.raises(DataError, match=told):
        read(log, "u", "y", time="t")
    assert_known(read(log, "u", f"y.{first}", time="t"))


def test_json(read):
    records = [{"t": k, "u": u, "y": y} for k, u, y in ROWS]
    assert_known(read(map(json.dumps, records), "u", "y", time="t"))
    columns = pd.DataFrame(records).to_dict("list")
    nested = [{"t": k, "u": {"v": u}, "y": {"v": y}} for k, u, y in ROWS]
    for content, indent in (
        (records, None),
        (columns, None),
        (columns, 2),
        (nested, 2),
        (ROWS, None),
    ):
        with pytest.raises(DataError, match=r"this is JSON.*from_dataframe"):
            read([json.dumps(content, indent=indent)], "u", "y", time="t")

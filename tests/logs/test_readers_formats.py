"""DataFrames, binary formats, LabVIEW, the size limit, and the published logs."""

import datetime
import gzip
import pickle
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

from ddcontrol import DataError, DataSet, DesignWarning
from ddcontrol._logs.readers.tables import limits

pytestmark = pytest.mark.filterwarnings("error")

T = np.arange(6) / 4
U, Y = np.sin(T), np.cos(T)
FRAME = pd.DataFrame({"t": T, "u": U, "y": Y})
SIGNALS = {"inputs": "u", "outputs": "y"}
BY_NAME = {"time": "t", **SIGNALS}
BY_POSITION = {"time": 0, "inputs": 1, "outputs": 2}


def assert_clean(data):
    assert_allclose([data.time, data.inputs[0], data.outputs[0]], [T, U, Y], rtol=1e-14)


@pytest.mark.parametrize(
    "index",
    [
        pd.Index(T),
        pd.Index(np.arange(6) * 250, name="time (ms)"),
        pd.to_timedelta(T, unit="s"),
        pd.date_range("2024-03-31 00:59:59", periods=6, freq="250ms", tz="Europe/London"),
        pd.period_range("2024-01-01", periods=6, freq="250ms"),
        pd.Index([datetime.time(9, 0, int(t), int(t % 1 * 1e6)) for t in T], name="Time"),
    ],
)
def test_index_as_time(index):
    assert_clean(DataSet.from_dataframe(FRAME.set_index(index), **SIGNALS))


def test_frames():
    before = FRAME.copy()
    assert_clean(DataSet.from_dataframe(FRAME.set_index("t"), time="t", inputs=0, outputs=1))
    for dtype in ("Float64", "string", "category", object):
        assert_clean(DataSet.from_dataframe(FRAME.astype(dtype), **BY_NAME))
    with_units = FRAME.assign(t=T * 1000).set_axis(
        pd.MultiIndex.from_arrays([["t", "u", "y"], ["ms", "V", "V"]]), axis=1
    )
    assert_clean(DataSet.from_dataframe(with_units, **BY_NAME))
    unnamed = DataSet.from_dataframe(pd.DataFrame(FRAME.to_numpy()), **BY_POSITION)
    assert_clean(unnamed)
    assert (unnamed.input_names, unnamed.output_names) == (("u[0]",), ("y[0]",))
    pd.testing.assert_frame_equal(FRAME, before)


@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        (FRAME, SIGNALS, "time is not known"),
        (FRAME.to_numpy(), BY_POSITION, "expected a pandas DataFrame"),
        (FRAME[:0], BY_NAME, "empty"),
        (FRAME.assign(y=Y * 1j), BY_NAME, "not real numbers"),
        (FRAME.set_axis([2, 0, 1], axis=1), BY_POSITION, "ambiguous"),
    ],
)
def test_frame_refusals(frame, options, message):
    with pytest.raises(DataError, match=message):
        DataSet.from_dataframe(frame, **options)


def test_parquet(tmp_path):
    pytest.importorskip("pyarrow")
    FRAME.assign(mode="run").to_parquet(tmp_path / "a.parquet")
    assert_clean(DataSet.read(tmp_path / "a.parquet", **BY_NAME))
    FRAME.set_index(pd.to_datetime(T, unit="s")).to_parquet(tmp_path / "b.parquet")
    assert_clean(DataSet.read(tmp_path / "b.parquet", **SIGNALS))


@pytest.mark.parametrize(
    "stamp",
    [
        float,
        lambda t: datetime.timedelta(hours=30, seconds=t),
        lambda t: datetime.datetime(2024, 1, 2) + datetime.timedelta(seconds=t),
        lambda t: datetime.time(9, 0, int(t), int(t % 1 * 1e6)),
    ],
)
def test_xlsx(tmp_path, stamp):
    book = pytest.importorskip("openpyxl").Workbook()
    book.active.append(["Notes", 1, 2])
    sheet = book.create_sheet("Log")
    rows = [[None, stamp(t), u, y] for t, u, y in FRAME.to_numpy().tolist()]
    for row in [["Rig 7"], [], [None, "t", "u\n(V)", "y"], *rows, [None, "Sum", "=SUM(C4:C9)"]]:
        sheet.append(row)
    book.save(tmp_path / "log.xlsx")
    data = DataSet.read(tmp_path / "log.xlsx", **BY_NAME)
    assert_clean(data)
    book.copy_worksheet(sheet)
    book.save(tmp_path / "log.xlsx")
    with pytest.warns(DesignWarning, match="sheet 'Log' was read"):
        DataSet.read(tmp_path / "log.xlsx", **BY_NAME)
    sheet["D6"] = "broken"
    book.save(tmp_path / "log.xlsx")
    with pytest.raises(DataError, match="'broken' in row 6"):
        DataSet.read(tmp_path / "log.xlsx", **BY_NAME)


def test_numpy(tmp_path):
    np.savez_compressed(tmp_path / "a.npz", t=T, u=U[None], y=np.vstack([Y, U]), gain=3)
    data = DataSet.read(tmp_path / "a.npz", **BY_NAME)
    assert_clean(data)
    assert data.output_names == ("y[0]", "y[1]")
    np.save(tmp_path / "b.npy", FRAME.to_numpy())
    assert_clean(DataSet.read(tmp_path / "b.npy", **BY_POSITION))
    np.savez(tmp_path / "c.npz", log=FRAME.to_records(index=False))
    assert_clean(DataSet.read(tmp_path / "c.npz", **BY_NAME))
    np.savez(tmp_path / "d.npz", t=T, u=U, y=Y[1:])
    with pytest.raises(DataError, match="'u' has 6, column 'y' has 5"):
        DataSet.read(tmp_path / "d.npz", **BY_NAME)


class Trap:
    def __reduce__(self):
        return pytest.fail, ("the file was unpickled",)


def test_nothing_is_unpickled(tmp_path):
    np.savez(tmp_path / "a.npz", t=T, u=U, y=Y, extra=np.array([Trap()] * 6))
    assert_clean(DataSet.read(tmp_path / "a.npz", **BY_NAME))
    with pytest.raises(DataError, match="unpickled"):
        DataSet.read(tmp_path / "a.npz", time="t", inputs="u", outputs="extra")
    (tmp_path / "b.npz").write_bytes(pickle.dumps(Trap()))
    with pytest.raises(DataError, match="pickle"):
        DataSet.read(tmp_path / "b.npz", **BY_NAME)


def save_v73(path, variables):
    """Write variables as MATLAB lays them out in HDF5."""

    def write(group, name, value):
        if isinstance(value, dict):
            node, kind = group.create_group(name), "struct"
            for key, item in value.items():
                write(node, key, item)
        elif isinstance(value, list):
            node, kind = group.create_group(name), "struct"
            store = group.file.require_group("#refs#")
            for key in value[0]:
                items = [write(store, f"r{len(store)}", item[key]).ref for item in value]
                node[key] = np.array([items], dtype=h5py.ref_dtype).T
        elif isinstance(value, str):
            codes = np.array([[ord(c)] for c in value], "u2")
            node, kind = group.create_dataset(name, data=codes), "char"
        else:
            array = np.atleast_2d(np.transpose(value))
            node, kind = group.create_dataset(name, data=array, compression="gzip"), "double"
        node.attrs["MATLAB_class"] = np.bytes_(kind)
        return node

    h5py = pytest.importorskip("h5py")
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            write(file, name, value)
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def save_v7(path, variables):
    savemat(path, variables, do_compression=True)


def structure(time, **signals):
    listed = [{"values": values, "label": label} for label, values in signals.items()]
    return {"time": time, "signals": listed if len(listed) > 1 else listed[0], "blockName": "m/S"}


@pytest.mark.parametrize("save", [save_v7, save_v73])
@pytest.mark.parametrize(
    ("variables", "options"),
    [
        ({"t": T, "u": U[:, None], "y": Y, "gain": 2.0, "note": "run 1"}, BY_NAME),
        ({"log": FRAME.to_numpy(), "gains": np.ones(2)}, BY_POSITION),
        ({"log": FRAME.to_numpy().T}, BY_POSITION),
        ({"run": {"t": T, "u": U, "y": Y}}, {**BY_NAME, "time": "run.t"}),
        ({"scope": structure(T, u=U, y=Y)}, SIGNALS),
        ({"scope": structure(T, u=U, y=Y)}, {"time": "time", "inputs": 0, "outputs": 1}),
        ({"u": structure(T, a=U), "y": structure(T, b=Y)}, SIGNALS),
        ({"s": structure(T, v=np.column_stack([U, Y]))}, {"inputs": "v[0]", "outputs": "s[1]"}),
    ],
)
def test_matlab(tmp_path, save, variables, options):
    save(tmp_path / "log.mat", variables)
    assert_clean(DataSet.read(tmp_path / "log.mat", **options))


def test_matlab_4_and_text_named_mat(tmp_path):
    savemat(tmp_path / "a.mat", {"t": T, "u": U, "y": Y}, format="4")
    assert_clean(DataSet.read(tmp_path / "a.mat", **BY_NAME))
    np.savetxt(tmp_path / "b.mat", FRAME.to_numpy())
    assert_clean(DataSet.read(tmp_path / "b.mat", **BY_POSITION))


def test_matlab_refusals(tmp_path):
    path = tmp_path / "log.mat"
    save_v7(path, {"u": structure(T, a=U), "y": structure(2 * T, b=Y)})
    with pytest.raises(DataError, match="different instants"):
        DataSet.read(path, dt=0.25, **SIGNALS)
    save_v7(path, {"a": FRAME.to_numpy(), "b": FRAME.to_numpy()})
    with pytest.raises(DataError, match=r"choose by name.*'a\[0\]'"):
        DataSet.read(path, **BY_POSITION)
    path.write_bytes(path.read_bytes()[:200])
    with pytest.raises(DataError, match="damaged"):
        DataSet.read(path, **BY_POSITION)


def test_hdf5_links_to_other_files_are_not_followed(tmp_path):
    h5py = pytest.importorskip("h5py")
    save_v73(tmp_path / "other.mat", {"y": Y})
    save_v73(tmp_path / "log.mat", {"t": T, "u": U})
    with h5py.File(tmp_path / "log.mat", "a") as file:
        file["y"] = h5py.ExternalLink(str(tmp_path / "other.mat"), "y")
    with pytest.raises(DataError, match="no column 'y'"):
        DataSet.read(tmp_path / "log.mat", **BY_NAME)


def lvm(x_columns, segments, restart):
    lines = ["LabVIEW Measurement\t", "Separator\tTab", f"X_Columns\t{x_columns}"]
    lines += ["***End_of_Header***", ""]
    gap = "\t\t" if x_columns == "Multi" else "\t"
    for part in np.array_split(FRAME.to_numpy(), segments):
        origin = part[0, 0] * restart
        tags = {"Samples": len(part), "Date": "2024/01/31", "Time": f"09:00:{origin:05.2f}"}
        tags |= {"X_Dimension": "Time", "X0": part[0, 0] - origin, "Delta_X": 0.25}
        lines += ["Channels\t2"] + [f"{tag}\t{value}{gap}{value}" for tag, value in tags.items()]
        second_x = "\tX_Value" * (x_columns == "Multi")
        lines += ["***End_of_Header***", f"X_Value\tu{second_x}\ty\tComment"]
        for t, u, y in part.tolist():
            x = "" if x_columns == "No" else t - origin
            comment = "\tvalve 2 open" * (t == 0)
            lines.append(f"{x}\t{u}" + f"\t{x}" * bool(second_x) + f"\t{y}{comment}")
        lines.append("")
    return "\r\n".join(lines)


@pytest.mark.parametrize("x_columns", ["No", "One", "Multi"])
@pytest.mark.parametrize(("segments", "restart"), [(1, False), (2, False), (3, True)])
def test_labview(tmp_path, x_columns, segments, restart):
    text = lvm(x_columns, segments, restart)
    commas = text.replace("\t", ",").replace("Tab", "Comma")
    for form in (text, text.replace(".", ","), commas):
        (tmp_path / "log.lvm").write_bytes(form.encode())
        for time in (None, "X_Value"):
            assert_clean(DataSet.read(tmp_path / "log.lvm", time=time, **SIGNALS))


ZEROS = pd.DataFrame(np.zeros((3000, 3)), columns=["t", "u", "y"])


@pytest.mark.parametrize(
    ("needs", "save"),
    [
        ("gzip", lambda path: path.write_bytes(gzip.compress(ZEROS.to_csv().encode()))),
        ("numpy", lambda path: np.savez_compressed(path, log=ZEROS.to_numpy())),
        ("scipy", lambda path: save_v7(path, {"run": {"log": ZEROS.to_numpy()}})),
        ("h5py", lambda path: save_v73(path, {"log": ZEROS.to_numpy()})),
        ("pyarrow", ZEROS.to_parquet),
        ("openpyxl", lambda path: ZEROS[:500].to_excel(path.with_suffix(".xlsx"))),
    ],
)
def test_small_files_that_unpack_past_the_limit(tmp_path, monkeypatch, needs, save):
    pytest.importorskip(needs)
    save(tmp_path / "log.npz")
    (path,) = tmp_path.iterdir()
    monkeypatch.setattr(limits, "MAX_BYTES", 30_000)
    with pytest.raises(DataError, match="too large: unpacked"):
        DataSet.read(path, **BY_POSITION)


def test_a_file_past_the_limit_is_not_opened(tmp_path):
    with open(tmp_path / "log.csv", "wb") as file:
        file.truncate(limits.MAX_BYTES + 1)
    with pytest.raises(DataError, match="limit of 500 MB"):
        DataSet.read(tmp_path / "log.csv", **BY_POSITION)


def test_a_missing_package_names_the_extra(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    (tmp_path / "log.parquet").write_bytes(b"PAR1\0PAR1")
    with pytest.raises(DataError, match=r"needs pyarrow.*`files` extra"):
        DataSet.read(tmp_path / "log.parquet", **BY_NAME)


@pytest.mark.parametrize(
    ("pattern", "options", "count", "step"),
    [
        ("DCmotor*", BY_NAME, 4093, 0.02),
        ("dryer.dat", {"dt": 0.08, "inputs": 0, "outputs": 1}, 1000, 0.08),
        ("ballbeam.dat", {"dt": 0.1, "inputs": 0, "outputs": 1}, 1000, 0.1),
        ("tclab.txt", {"time": "Time", "inputs": [1, 2], "outputs": "temperature 1"}, 201, None),
        ("*.mat", {"time": "t", "inputs": "vir", "outputs": "qm", "excitation": "qg"}, 24841, 1e-3),
        ("*.lvm", {"inputs": "F", "outputs": ["m_1", "m_2"]}, 16384, 0.000977),
        ("pendulum/*", {"time": "t", "inputs": "plant_input", "outputs": "alpha"}, 10000, 0.002),
    ],
)
def test_published_logs(logs, pattern, options, count, step):
    paths = list(logs.glob(pattern))
    assert paths
    for path in paths:
        data = DataSet.read(path, **options)
        assert len(data.time) == count
        assert step is None or np.diff(data.time) == pytest.approx(step, rel=1e-3)
        if path.suffix == ".dat":
            assert_array_equal(np.vstack([data.inputs, data.outputs]).T, np.loadtxt(path))

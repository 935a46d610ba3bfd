"""Text logs: every way of saving one gives the same data, or a refusal that names the cause."""

import bz2
import gzip
import lzma
import warnings
import zipfile

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from ddcontrol import DataError, DataSet, DesignWarning

pytestmark = pytest.mark.filterwarnings("error")

ROWS = "0,1,0.5\n0.1,-2,0.25\n0.2,3,1.5\n0.3,4,-1\n"
CLEAN = "t,u,y\n" + ROWS
BY_POSITION = {"time": 0, "inputs": 1, "outputs": 2}


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("text") / "log.csv"

    def read(content, **options):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return DataSet.read(path, **{"time": "t", "inputs": "u", "outputs": "y", **options})

    return read


def assert_clean(data):
    assert_allclose(data.time, [0, 0.1, 0.2, 0.3], rtol=1e-14)
    assert_array_equal(data.inputs, [[1, -2, 3, 4]])
    assert_array_equal(data.outputs, [[0.5, 0.25, 1.5, -1]])


@st.composite
def saved_logs(draw):
    """A log, and its bytes under any mixture of the habits of programs and people."""
    count = draw(st.integers(3, 12))
    cell = st.floats(-1e6, 1e6) | st.integers(-2000, 2000).map(float)
    signals = draw(st.lists(st.tuples(cell, cell), min_size=count, max_size=count))
    values = np.column_stack([np.arange(count) / 8, signals])
    separator = draw(st.sampled_from([",", ", ", ";", "\t", " ", "   ", "|"]))
    form = draw(st.sampled_from(["{!r}", "{:.17e}", "{:+.17E}", '"{!r}"']))
    decimal = draw(st.sampled_from(".,")) if "," not in separator or '"' in form else "."
    end = draw(st.sampled_from(["", separator]))
    names = draw(st.sampled_from([None, ["t", "u", "y"], ["T", "U", "Y"], ['"t"', '"u"', '"y"']]))
    lines = [
        separator.join(form.format(x).replace(".", decimal) for x in row) + end
        for row in values.tolist()
    ]
    for k in draw(st.lists(st.integers(0, count), max_size=2)):
        lines.insert(k, draw(st.sampled_from(["", "  ", "# paused, 3 s"])))
    if names:
        units = draw(st.sampled_from([[], ["s", "V", "°C"], ["[s]", "[%]", "[rad/s]"]]))
        header = draw(st.sampled_from(["", "# ", "%"])) + separator.join(names) + end
        lines[:0] = [header, separator.join(units)]
    preamble = ["Prüfstand 7", "", f"Rate{separator}1000", "Saved: 2024-03-01 10:00:00"]
    lines[:0] = draw(st.lists(st.sampled_from(preamble), max_size=4))
    lines += draw(st.sampled_from([[], ["End of log"], ["", f"Mean{separator}1{separator}2"]]))
    text = draw(st.sampled_from(["\n", "\r\n", "\r"])).join(lines)
    encoding = draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]))
    return values, text.encode(encoding), bool(names) and draw(st.booleans())


@settings(max_examples=200)
@given(saved_logs())
def test_every_way_of_saving_gives_the_same_data(read, log):
    values, content, by_name = log
    data = read(content, **({} if by_name else BY_POSITION))
    assert_array_equal(np.vstack([data.time, data.inputs, data.outputs]).T, values)


@settings(max_examples=150)
@given(st.integers(0, len(CLEAN)), st.text('\n\r\t ,;."#:-e019xé\0', max_size=6), st.booleans())
def test_damage_gives_a_log_or_a_refusal_with_a_cause(read, place, junk, by_name):
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DesignWarning)
            read(CLEAN[:place] + junk + CLEAN[place:], **({} if by_name else BY_POSITION))
    except DataError as error:
        assert error.__cause__ is None


@pytest.mark.parametrize(
    "content",
    [
        "Sampled every 100 ms\n" + CLEAN + "Total,6,1.25\n",
        "t u y\n# after 3 min\n" + ROWS.replace(",", " "),
        '"t"   "u"   "y"\n' + ROWS.replace(",", " "),
        "sep=,\n" + CLEAN,
        "Gain,1,1\nOffset,0,0\n" * 10 + CLEAN,
        "Kp,Ki,Kd\n1,2,3\n\n" + CLEAN,
        "1000,2,3\n" + CLEAN,
        "Title,,\n,,\n" + CLEAN + ",,\n,,\n",
        "Clock,Motor,Motor\n" + CLEAN,
        'A 12" disk\n' + CLEAN,
        "t,u,y\nSmp,Avg,Avg\n" + ROWS,
        "# t,u,y\n" + ROWS.replace(",", " "),
        "# t u y\n" + ROWS,
        "# t,u,y\n# saved by hand\n" + ROWS,
        "t (s)  u (V)  y (rad/s)\n" + ROWS.replace(",", " "),
        "t [s] u [V] y [m]\n-----  ---  ---\n" + ROWS.replace(",", " "),
        "t\tu\ty\n" + ROWS.replace(",", "\t\t"),
        CLEAN.replace(",", ",\t"),
        '"t\n(s)",u,y\n' + ROWS,
        CLEAN.replace("-", "−"),
        CLEAN.replace("0.25", "2.5D-01"),
        CLEAN.replace("0.25", "0.25,button pressed"),
        "t,u,y,note\n" + ROWS.replace("0.25", '0.25,"on, then off"'),
        "mode,t,,u,y\nrun,0,,1,0.5\nrun,0.1,,-2,0.25\nidle,0.2,,3,1.5\nrun,0.3,,4,-1\n",
        CLEAN.replace(",", " ") + "4 rows written\n",
        "t,u,y\nms,V,V\n0,1,0.5\n100,-2,0.25\n200,3,1.5\n300,4,-1\n",
        gzip.compress(CLEAN.encode()),
        bz2.compress(CLEAN.encode()),
        lzma.compress(CLEAN.encode()),
    ],
    ids=lambda content: repr(content[:24]) if isinstance(content, str) else content[:2].hex(),
)
def test_layouts(read, content):
    assert_clean(read(content))


def test_zip_of_one_file(tmp_path):
    with zipfile.ZipFile(tmp_path / "log.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("log.csv", CLEAN)
    assert_clean(DataSet.read(tmp_path / "log.zip", **BY_POSITION))


@pytest.mark.parametrize(
    ("content", "options", "warning"),
    [
        ("5,0.7\n" + ROWS, BY_POSITION, "row 1 has 2 cell"),
        (CLEAN + "0.4,1", {}, "row 6 has 2 cell"),
        (CLEAN.replace("0.2,", "sensor reset\n0.2,"), {}, "row 4: 'sensor reset'"),
        (CLEAN.replace("0.2,", "t,u,y\n0.2,"), {}, "row 4: 't,u,y'"),
        ("9,9,9\n" + CLEAN, BY_POSITION, "row 2 was read as the header"),
        ("0,1,2\n" + ROWS, BY_POSITION, "read as a header"),
        ("1000\n0.1\n" + ROWS, BY_POSITION, "dropped 2 such"),
        ("t,u,y\nabout 0,1,2\n" + ROWS, {}, "row 2 starts with text"),
        (CLEAN + "O.4,1,2\n", {}, "row 6 starts with text"),
        (CLEAN + "\nlow,mean,high\n1,2,3\n", {}, "row 7 on were left out as a footer"),
        ("Resolution,ms\n" + CLEAN, {}, "row 1 mentions 'ms'"),
        ("Time (ms) Heater 1 Sensor 1\n" + ROWS.replace(",", " "), BY_POSITION, "mentions 'ms'"),
        ("".join(f"10:00:00.100 -> {row}\n" for row in CLEAN.split()), {}, "serial monitor"),
        ("t,u,y,z\n" + ROWS, {}, "paired from the left"),
    ],
)
def test_doubtful_rows_give_a_warning(read, content, options, warning):
    with pytest.warns(DesignWarning, match=warning) as caught:
        assert_clean(read(content, **options))
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "empty"),
        ("t,u,y\n", {}, "no rows of numbers"),
        ("t,u,y\n0,1,2\n", {}, "too few samples"),
        (b"\x01\x02\0\0\x07" * 9, {}, "binary"),
        (CLEAN, {"outputs": "z"}, "no column 'z'. The columns are 't', 'u', 'y'"),
        (CLEAN, {"outputs": 3}, "positions run from 0 to 2"),
        (CLEAN, {"outputs": 1.0}, "name or its position"),
        (CLEAN, {"outputs": []}, "at least one"),
        (CLEAN, {"outputs": "U"}, "chosen twice"),
        (CLEAN, {"time": None}, "pass time='t', or dt"),
        (CLEAN, {"dt": 0.1}, "not both"),
        (CLEAN, {"time": None, "dt": 0}, "dt must be"),
        (ROWS, {}, "no header"),
        ("t,y,Y \n" + ROWS, {"inputs": 0, "outputs": "y (V)"}, "no column"),
        ("t,y,y\n" + ROWS, {"inputs": 1}, "'y' is ambiguous"),
        (CLEAN.replace("0.25", "ERR"), {}, "'ERR' in row 3"),
        (CLEAN.replace("0.5", "ERR"), BY_POSITION, "'ERR' in row 2"),
        (CLEAN.replace("-1", "1_0"), {}, "'1_0' in row 5"),
        (CLEAN.replace("0.25", "inf"), {}, "infinite in row 3"),
        (CLEAN.replace("-2,", ""), {}, "row 3 has 2 cell"),
        (CLEAN.replace("0.25", "0,25"), {}, "row 3 has 4 cell"),
        (CLEAN.replace("-2,", "").replace(",", " "), {}, "row 3 has 2 cell"),
        ("t,u,y\n0,0,1,5,2,5\n0,1,1,5,2,5\n", {}, "Decimal commas"),
        (CLEAN.replace(",", ";").replace("1.5", "1,5"), {}, "mixes decimal.*row 2.*row 4"),
        ("t\tu\ty\n0\t1\t1,234\n1\t2\t2,500\n", {}, "'1,234' in row 2.*ambiguous"),
        (CLEAN + "t,y,u\n" + ROWS * 2, {}, "'t' in row 6"),
        ("t[0],u,y\n" + ROWS, {"time": "t[1]"}, "no column"),
        ("t,u,y\n0,1,\n1,2,\n2,1,\n", {}, "'y' is empty"),
        ("x-axis,2,4\nsecond,Volt,Volt\n" + ROWS, BY_POSITION, "2 is ambiguous"),
    ],
)
def test_refusals(read, content, options, message):
    with pytest.raises(DataError, match=message):
        read(content, **options)


def test_missing_file_and_folder(tmp_path):
    with pytest.raises(DataError, match="no such file"):
        DataSet.read(tmp_path / "none.csv", **BY_POSITION)
    with pytest.raises(DataError, match="not a regular file"):
        DataSet.read(tmp_path, **BY_POSITION)


@pytest.mark.parametrize(
    "rows",
    [
        "0;1;1.234,5\n0,5;2;999\n",
        "0;1;1\u00a0234,5\n0,5;2;999\n",
        '0,1,"1,234.5"\n0.5,2,999\n',
        "0;1;1'234.5\n0.5;2;999\n",
    ],
)
def test_thousands_separators(read, rows):
    assert_array_equal(read(rows, **BY_POSITION).outputs, [[1234.5, 999]])


@pytest.mark.parametrize("rows", ["0;1;1.234\n0,5;2;999\n", '0,1,"1,234"\n0.5,2,999\n'])
def test_thousands_settled_by_other_columns(read, rows):
    with pytest.warns(DesignWarning, match="thousands separator"):
        assert_array_equal(read(rows, **BY_POSITION).outputs, [[1234, 999]])


def test_names(read):
    data = read("t,T, Heater  1 (%),r\n0,20,True,1\n1,21,FALSE,2\n", inputs="heater 1", outputs="T")
    assert (data.input_names, data.output_names) == (("Heater  1 (%)",), ("T",))
    assert_array_equal([data.time, data.inputs[0], data.outputs[0]], [[0, 1], [1, 0], [20, 21]])
    assert read("t,y,y\n" + ROWS, **BY_POSITION).output_names == ("y_2",)
    assert_clean(read("%" + CLEAN, time="%t"))
    assert read(ROWS, **BY_POSITION).output_names == ("y[0]",)
    assert_array_equal(read(CLEAN, excitation=["u", -1]).excitation[:, 0], [1, 0.5])


@pytest.mark.parametrize(("name", "page"), [("Ток", "cp1251"), ("温度", "cp932"), ("θ", "cp1253")])
def test_the_name_asked_for_selects_the_code_page(read, name, page):
    assert_clean(read(f"t,u,{name}\n{ROWS}".encode(page), outputs=name))


def test_oscilloscopes(read):
    keysight = "x-axis,1,2\nsecond,Volt,Volt\n" + ROWS
    assert_clean(read(keysight, time="x-axis", inputs="1", outputs="2"))
    assert_clean(read(keysight, **BY_POSITION))
    siglent = "Source,CH1,CH2\nSecond,Volt,Volt\n" + ROWS
    assert_clean(read(siglent, time="Second", inputs="CH1", outputs="CH2"))
    rigol = (
        "X,u,y,Start,Increment,\nSequence,Volt,Volt,0,1e-1\n0,1,.5,\n1,-2,.25,\n2,3,1.5,\n3,4,-1,"
    )
    for options in ({"time": None}, {"time": "X"}, BY_POSITION):
        assert_clean(read(rigol, **options))
    settings_at_left = ["Record Length,4,,", "Sample Interval,0.1,,", "Source,CH1,,", ",,,"]
    tektronix = "\n".join(a + b for a, b in zip(settings_at_left, ROWS.split(), strict=True))
    assert_clean(read(tektronix, time=3, inputs=4, outputs=5))


def test_a_bad_cell_far_down_is_found(read):
    rows = [f"{k},1.5,2.5" for k in range(20_000)]
    rows[17_000] = "17000,1.5,2.5.1"
    with pytest.raises(DataError, match="row 17003"):
        read("t,u,y\n\n" + "\n".join(rows))

"""Writers of a known log, one for each way in which instruments and loggers lay it out."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np


@dataclass
class Known:
    """A log, and the habits of the program that saves it."""

    names: list[str]
    values: np.ndarray  # (samples, channels)
    step_ms: int
    preamble: list[str]
    separator: str
    decimal: str

    @property
    def ms(self):
        return [k * self.step_ms for k in range(len(self.values))]

    def cell(self, value):
        return repr(value).replace(".", self.decimal) if isinstance(value, float) else str(value)

    def table(self, rows):
        return [self.separator.join(map(self.cell, row)) for row in rows]

    def rows(self, time=lambda ms: [], end=()):
        """Return the samples, each after the cells that `time` makes of its milliseconds."""
        samples = zip(self.ms, self.values.tolist(), strict=True)
        return self.table([*time(ms), *row, *end] for ms, row in samples)


@dataclass
class Saved:
    """A file's lines, and the arguments that read them."""

    lines: list[str]
    positions: range | None  # of the channels
    by_name: dict | None = field(default_factory=dict)
    by_position: dict = field(default_factory=dict)


LAYOUTS: dict[str, Callable[[Known], Saved]] = {}


def layout(write):
    LAYOUTS[write.__name__] = write
    return write


def timed(log, lines, name):
    return Saved(lines, range(1, len(log.names) + 1), {"time": name}, {"time": 0})


def untimed(log, lines):
    step = {"dt": log.step_ms / 1000}
    return Saved(lines, range(len(log.names)), step, step)


def seconds(ms):
    return [ms / 1000]


def clock(ms):
    return f"9:{ms // 60_000:02}:{ms % 60_000 / 1000:06.3f}"


@layout
def plain(log):
    return timed(log, log.preamble + log.table([["t", *log.names]]) + log.rows(seconds), "t")


@layout
def no_header(log):
    return Saved(log.rows(seconds), range(1, len(log.names) + 1), None, {"time": 0})


@layout
def row_of_units(log):
    head = log.table([["Time", *log.names], ["ms", *["V"] * len(log.names)]])
    return timed(log, log.preamble + head + log.rows(lambda ms: [ms]), "time")


@layout
def unit_in_the_settings(log):
    head = log.table([["Time unit", "us"]]) + log.preamble + log.table([["Time", *log.names]])
    return timed(log, head + log.rows(lambda ms: [1000 * ms]), "Time")


@layout
def settings_below_the_header(log):
    each = len(log.names)
    head = [["Time", *log.names], ["Coupling", *["DC"] * each], ["Range", *["10V"] * each]]
    return timed(log, log.preamble + log.table(head) + log.rows(seconds), "Time")


@layout
def dates(log):
    rows = log.rows(lambda ms: [f"2025-03-09T0{clock(ms)}+02:00"])
    return timed(log, log.preamble + log.table([["when", *log.names]]) + rows, "when")


@layout
def scope_with_a_count(log):
    head = [
        ["X", *log.names, "Start", "Increment", ""],
        ["Sequence", *["Volt"] * len(log.names), 0.0, log.step_ms / 1000],
    ]
    rows = log.rows(lambda ms: [ms // log.step_ms], [""])
    return Saved(log.table(head) + rows, range(1, len(log.names) + 1), {}, {"time": 0})


@layout
def scope_without_a_count(log):
    head = [
        [*log.names, "Start", "Increment", ""],
        [*["Volt"] * len(log.names), 0.0, log.step_ms / 1000],
    ]
    return Saved(log.table(head) + log.rows(end=[""]), range(len(log.names)))


@layout
def label_cell(log):
    head = [["TraceName", *log.names], ["Unit", *["V"] * len(log.names)], ["StartPoint", 1]]
    return untimed(log, log.preamble + log.table(head) + log.rows())


@layout
def labels_over_an_empty_column(log):
    each = len(log.names)
    head = [
        ["TraceName", *log.names],
        ["VUnit", *["V"] * each],
        ["HResolution", *[f"{log.step_ms}e-03"] * each],
        ["HUnit", *["s"] * each],
    ]
    return Saved(log.table(head) + log.rows(lambda ms: [""]), range(1, each + 1))


def own_clocks(log, heads):
    """Every other channel is logged twice as fast, and is straight between the steps."""
    columns = []
    for k, values in enumerate(log.values.T):
        ms = np.arange((len(values) - 1) * 2 ** (k % 2) + 1) * log.step_ms / 2 ** (k % 2)
        columns += [ms.tolist(), np.interp(ms, log.ms, values).tolist()]
    count = max(map(len, columns))
    rows = zip(*(column + [""] * (count - len(column)) for column in columns), strict=True)
    head = [[cell for k, name in enumerate(log.names) for cell in h(k, name)] for h in heads]
    lines = log.preamble + log.table(head) + log.table(rows)
    return Saved(lines, range(1, len(columns), 2), {}, {"time": 0})


@layout
def twincat(log):
    return own_clocks(
        log,
        [
            lambda k, name: ["Name", name],
            lambda k, name: ["Data-Type", "REAL64"],
            lambda k, name: ["SampleTime[ms]", log.step_ms / 2 ** (k % 2)],
            lambda k, name: ["ScaleFactor", 1],
            lambda k, name: ["Unit", "(None)"],
        ],
    )


@layout
def a_time_before_each_channel(log):
    return own_clocks(log, [lambda k, name: ["Time (ms)", name]])


@layout
def labview(log):
    each = len(log.names)
    head = [["LabVIEW Measurement", ""], ["Separator", "Tab"], ["X_Columns", "No"]]
    head += [["Decimal_Separator", log.decimal], ["***End_of_Header***"], ["Channels", each]]
    tags = {"Samples": len(log.ms), "X_Unit_Label": "ms", "X0": 0.0, "Delta_X": float(log.step_ms)}
    head += [[tag, *[value] * each] for tag, value in tags.items()]
    head += [["***End_of_Header***"], ["X_Value", *log.names, "Comment"]]
    log.separator = "\t"
    return Saved(log.table(head) + log.rows(lambda ms: [""]), range(1, each + 1), {}, {"time": 0})


@layout
def topics_on_alternate_rows(log):
    rows = [
        [ms / 1000, *[value if j == k else "" for j in range(len(row))]]
        for ms, row in zip(log.ms, log.values.tolist(), strict=True)
        for k, value in enumerate(row)
    ]
    return timed(log, log.table([["__time", *log.names], *rows]), "__time")


@layout
def tag_value_rows(log):
    rows = [
        [name, f"2025-03-09 0{clock(ms)}", value, "Good"]
        for ms, row in zip(log.ms, log.values.tolist(), strict=True)
        for name, value in zip(log.names, row, strict=True)
    ]
    lines = log.preamble + log.table([["Tag", "Timestamp", "Value", "Quality"], *rows])
    return Saved(lines, None, {"time": "Timestamp"})


@layout
def pairs(log):
    rows = [map("{}:{!r}".format, log.names, row) for row in log.values.tolist()]
    return untimed(log, ["Ready.", *map(log.separator.join, rows)])


@layout
def serial_monitor(log):
    lines = log.table([log.names]) + log.rows()
    stamped = [f"{clock(ms)} -> {line}" for ms, line in zip([0, *log.ms], lines, strict=True)]
    return Saved(stamped, range(len(log.names)), {"time": "stamp"}, {"time": "stamp"})


@layout
def signals_in_rows(log):
    rows = [[name, *row] for name, row in zip(log.names, log.values.T.tolist(), strict=True)]
    lines = log.table([["t", *(ms / 1000 for ms in log.ms)], *rows])
    positions = range(1, len(rows) + 1)
    return Saved(lines, positions, {"time": "t"}, {"time": 0, "signals": "rows"})

"""The command's options, and the stabilizer that they describe."""

from __future__ import annotations

import os
import re
from argparse import ArgumentParser, BooleanOptionalAction, Namespace
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from .. import __version__
from ..filter import NonMinimalFilter
from ..noise import EnergyBound, EstimatedNoise, Noise, RelativeBound, SignalBounds
from ..spec import Spec
from ..stabilizer import DataDrivenStabilizer

_FILES = "json", "mat", "c_header", "html"
_SIGNAL_BOUNDS = "process_noise", "measurement_noise", "pole_bound"


def parse(arguments: Sequence[str] | None) -> Namespace:
    """Return the options, or exit with a message if they do not go together."""
    parser = _parser()
    args = parser.parse_args(arguments)
    given = {name for name, value in vars(args).items() if value != parser.get_default(name)}
    if not args.logs and given - {"logs", "sample", "c_type", *_FILES}:
        parser.error("there is no LOG; name the files before the options")
    if args.logs and not (args.inputs and args.outputs):
        parser.error("a LOG needs --inputs and --outputs")
    kinds = ["confidence"], ["relative_bound"], ["energy_bound"], _SIGNAL_BOUNDS
    if sum(bool(given.intersection(kind)) for kind in kinds) > 1:
        parser.error("choose one description of the noise")
    if args.pole_bound is not None and args.measurement_noise is None:
        parser.error("--pole-bound needs --measurement-noise")
    if args.frequencies and not args.track:
        parser.error("--frequencies needs --track")
    if args.c_header and args.sample is None:
        parser.error("--c-header needs the controller's sample time: add --sample DT")
    paths = destinations(args)
    try:
        for k, path in enumerate(paths):
            if any(_same(path, log) for log in args.logs):
                parser.error(f"{path} is a log, and will not be overwritten")
            if any(_same(path, other) for other in paths[:k]):
                parser.error(f"{path} is named for two different results")
            if path.is_dir() or not path.parent.is_dir():
                parser.error(f"cannot write {path}: name a file in a folder that exists")
    except OSError as error:
        parser.error(str(error))
    return args


def destinations(args: Namespace) -> list[Path]:
    """Return the files to write."""
    return [path for name in _FILES if (path := getattr(args, name))]


def stabilizer(args: Namespace, output_names: Sequence[str]) -> DataDrivenStabilizer:
    """Return the stabilizer for a log with these outputs."""
    names = {name: name for name in output_names}
    if len(args.outputs) == len(output_names):  # not so where a matrix gives several
        names |= dict(zip(args.outputs, output_names, strict=True))
    spec = Spec(
        decay_rate=args.decay_rate,
        max_frequency=args.max_frequency,
        min_damping=args.min_damping,
        output_weight=_one_or_all(args.output_weight),
        input_weight=_one_or_all(args.input_weight),
        track=[names.get(key, key) for key in args.track or ()],
        frequencies=args.frequencies or (0,),
    )
    return DataDrivenStabilizer(
        _one_or_all(args.order),
        filter=NonMinimalFilter.from_poles(args.filter_poles) if args.filter_poles else None,
        noise=_noise(args),
        offset=args.offset,
        spec=spec,
        solver=args.solver,
    )


def _noise(args: Namespace) -> Noise:
    if args.relative_bound is not None:
        return RelativeBound(args.relative_bound)
    if args.energy_bound:
        return EnergyBound(_one_or_all(args.energy_bound))
    if any(getattr(args, name) is not None for name in _SIGNAL_BOUNDS):
        return SignalBounds(
            args.process_noise or 0, args.measurement_noise or 0, pole_bound=args.pole_bound
        )
    return EstimatedNoise() if args.confidence is None else EstimatedNoise(args.confidence)


def _one_or_all(values: list[Any] | None) -> Any:
    return values[0] if values and len(values) == 1 else values


def _same(path: Path, other: Path) -> bool:
    if path.exists() and other.exists():
        return path.samefile(other)
    return path.resolve() == other.resolve()


def _path(text: str) -> Path:
    return Path(os.path.expanduser(text))


def _parser() -> ArgumentParser:
    parser = ArgumentParser(
        prog="python -m ddcontrol",
        usage="%(prog)s [LOG ... --time COLUMN --inputs COLUMN ... --outputs COLUMN ...] [options]",
        description="Design a certified controller from logs of a plant, and print the report. "
        "With no LOG, run the batch reactor example.",
        allow_abbrev=False,
    )
    # Before Python 3.14, argparse takes -1e3 and -2+3j for options.
    parser._negative_number_matcher = re.compile(r"-\.?\d")  # noqa: SLF001
    parser.add_argument("logs", nargs="*", type=_path, metavar="LOG", help="runs of one plant")
    parser.add_argument("--version", action="version", version=f"ddcontrol {__version__}")
    columns: dict[str, Any] = {"nargs": "+", "action": "extend", "metavar": "COLUMN"}
    number: dict[str, Any] = {"type": float, "metavar": "X"}
    numbers: dict[str, Any] = {"nargs": "+", **number}
    file: dict[str, Any] = {"type": _path, "metavar": "FILE"}

    add = parser.add_argument_group("log", "A COLUMN is a name, or a position from 0.").add_argument
    add("--inputs", **columns, help="what the plant received")
    add("--outputs", **columns, help="what the sensors measured")
    add("--excitation", **columns, help="the outside signals of a closed-loop experiment")
    add("--time", metavar="COLUMN", help="the instants of the samples")
    add("--dt", type=float, help="the seconds between samples, for a file without time")
    add("--hold", choices=["linear", "zoh"], default="linear", help="zoh if the inputs were held")
    add("--decimal", choices=[".", ","], metavar="MARK", help=". or , if the file does not show it")
    add("--signals", choices=["columns", "rows"], help="where they are, if the file does not show")
    add("--start", type=float, metavar="T", help="leave out the samples before this time")
    add("--stop", type=float, metavar="T", help="leave out the samples after this time")

    add = parser.add_argument_group("model", "By default, found from the log.").add_argument
    add("--order", nargs="+", type=int, metavar="N", help="one for all outputs, or one for each")
    add("--filter-poles", nargs="+", type=complex, metavar="S", help="such as -30 -2+3j -2-3j")
    add("--offset", action=BooleanOptionalAction, help="allow for an unknown operating point")

    add = parser.add_argument_group("noise", "By default, estimated from the log.").add_argument
    add("--confidence", **number, help="of the estimate (default: 0.99)")
    add("--relative-bound", **number, help="Delta is X times the residual's energy")
    add("--energy-bound", **numbers, help="Delta itself, or its diagonal")
    add("--process-noise", **number, help="a bound on the energy of w")
    add("--measurement-noise", **number, help="a bound on the energy of v")
    add("--pole-bound", **number, help="with that, a bound on the magnitude of the plant's poles")

    add = parser.add_argument_group("design", "By default, a stable loop.").add_argument
    add("--decay-rate", **number, default=0, help="every pole has Re s <= -X")
    add("--max-frequency", **number, help="every pole has |s| <= X")
    add("--min-damping", **number, default=0, help="every pole has at least this damping ratio")
    add("--output-weight", **numbers, help="the quadratic cost's Q, or its diagonal")
    add("--input-weight", **numbers, help="the quadratic cost's R, or its diagonal")
    add("--track", **columns, help="those of --outputs that follow references with no steady error")
    add("--frequencies", **numbers, help="of those references, in rad/s (default: 0)")
    add("--solver", default="auto", metavar="NAME", help="auto, riccati, or one of PICOS's")

    add = parser.add_argument_group("results", "Existing files are replaced.").add_argument
    add("--sample", type=float, metavar="DT", help="write a discrete controller with this step")
    add("--json", **file, help="write the controller as JSON")
    add("--mat", **file, help="write the controller for MATLAB")
    add("--c-header", **file, help="write the controller as C; needs --sample")
    add("--c-type", choices=["double", "float"], default="double", help="of the C code")
    add("--html", **file, help="write the report and the plots as one page")
    return parser

"""Does the experiment that a refusal names give a controller?

python benchmarks/advice.py [--cases 300] [--first 0] [--verbose]

Each case is a random plant under a poor experiment. If `fit` refuses it, the message is read as a
user would, that experiment is run with fresh noise of the same size, and `fit` is tried once more.
The script also counts the experiments whose true outputs, without noise, left the range of the
first log, and whether the message had said that they might.
"""

from __future__ import annotations

import argparse
import re
import warnings
from collections import Counter, defaultdict
from dataclasses import dataclass, field

import control as ct
import numpy as np

import ddcontrol as dd

PLANTS = "lags", "dead time", "integrating", "ringing", "two by two", "closed loop", "runaway"
FAULTS = "short", "weak", "too fast", "one step", "one sinusoid"
MOST_SAMPLES = 1_000_000  # an experiment longer than this counts as one that cannot be run
NUMBER = r"(-?[\d.]+(?:e[-+]?\d+)?)"
CAUTIONS = {  # a phrase in the message, and what it says of the outputs
    "no model": "no forecast",
    "forecast to leave": "forecast to leave",
    "they may leave it": "may leave",
    "forecast to stay": "forecast to stay",
    "": "not a word",
}
Logs = list[dd.DataSet]


@dataclass
class Rig:
    sys: ct.StateSpace
    delay: float
    step: float
    slow: float  # the time constant that an experiment should be planned around
    controller: ct.StateSpace | None = None
    noise: float = 0
    seen: list[np.ndarray] = field(default_factory=list)  # each run's outputs, without the noise

    def run(self, signal: np.ndarray, rng: np.random.Generator) -> dd.DataSet:
        t = np.arange(signal.shape[1]) * self.step
        v = self.noise * rng.standard_normal((self.sys.noutputs, len(t)))
        plant = dd.IOPlant(self.sys, delay=self.delay)
        data = plant.simulate(t, signal, v=v, hold="zoh", controller=self.controller)
        self.seen.append(data.outputs - v)
        return data

    def left_range(self, data: dd.DataSet) -> bool:
        """Say whether any run after the first went beyond the outputs in this log."""
        low, high = data.outputs.min(axis=1)[:, None], data.outputs.max(axis=1)[:, None]
        return any((np.clip(y, low, high) != y).any() for y in self.seen[1:])

    def is_stable(self, controller: ct.StateSpace) -> bool:
        sys = self.sys * ct.ss(ct.tf(*ct.pade(self.delay, 8))) if self.delay else self.sys
        return bool(ct.feedback(sys, controller).poles().real.max() < 0)


def make_rig(kind: str, rng: np.random.Generator) -> Rig:
    s, slow, ratio = ct.tf("s"), 10 ** rng.uniform(-1, 2), rng.uniform(0.1, 0.6)
    lag, fast = 1 / (slow * s + 1), 1 / (ratio * slow * s + 1)
    delay, controller = 0.0, None
    if kind == "lags":
        sys = lag * fast ** int(rng.integers(0, 3))
    elif kind == "dead time":
        sys, delay = lag, ratio * slow
    elif kind == "integrating":
        sys = fast / (slow * s)
    elif kind == "ringing":
        sys = 1 / ((slow * s) ** 2 + ratio * slow * s + 1)
    elif kind == "two by two":
        rates = np.diag([1, rng.uniform(1, 3)]) / slow
        sys = ct.ss(-rates, rates, np.eye(2) + rng.uniform(-0.7, 0.7, (2, 2)) * (1 - np.eye(2)), 0)
    elif kind == "closed loop":
        sys, controller = fast / (slow * s - 1), ct.ss([], [], [], 2.0)
    else:
        sys = 1 / (slow * s - 1)
    return Rig(ct.ss(sys), delay, slow / rng.choice([15, 30, 50]), slow, controller)


def binary(rng: np.random.Generator, rows: int, samples: int, hold: int) -> np.ndarray:
    return np.repeat(rng.choice([0.0, 1.0], (rows, samples // hold + 1)), hold, axis=1)[:, :samples]


def poor_log(rig: Rig, kind: str, fault: str, rng: np.random.Generator) -> dd.DataSet:
    """Set the rig's noise, and run an experiment between −1 and 1 that has this fault."""
    unit, m = round(rig.slow / rig.step), rig.sys.ninputs
    samples = max(round(unit * (rng.uniform(1, 4) if fault == "short" else rng.uniform(6, 20))), 60)
    rig.noise = 10 ** (rng.uniform(-0.3, 0.5) if fault == "weak" else rng.uniform(-1.5, -0.3))
    if kind == "runaway":
        samples, rig.noise = round(unit * rng.uniform(9, 25)), rig.noise / 30
    signal = binary(rng, m, samples, 1 if fault == "too fast" else unit // 3)
    if fault == "one step":
        signal = np.arange(samples) > samples * rng.uniform(0.05, 0.5, (m, 1))
    elif fault == "one sinusoid":
        signal = (1 + np.sin(np.arange(samples) / unit * 10 ** rng.uniform(-0.3, 0.7, (m, 1)))) / 2
    return rig.run(2.0 * signal - 1, rng)


def follow(said: str, rig: Rig, data: dd.DataSet, rng: np.random.Generator) -> Logs | None:
    """Return the logs that the message asks for, if it names one that can be run."""
    if part := re.search(rf"between\({NUMBER}, {NUMBER}\)", said):
        return [data.between(*map(float, part.groups()))]
    if not (times := re.search(rf"every {NUMBER} s, for {NUMBER} s", said)):
        return None
    hold, samples = (round(float(x) / rig.step) for x in times.groups())
    low, high = np.array(re.findall(rf"between {NUMBER} and {NUMBER}", said), float).T[..., None]
    if samples > MOST_SAMPLES or len(low) != rig.sys.ninputs:
        return None
    runs = int(found[1]) if (found := re.search(r"each of (\d+) runs", said)) else 1
    signals = (low + (high - low) * binary(rng, len(low), samples, hold) for _ in range(runs))
    return [rig.run(signal, rng) for signal in signals]


def attempt(rig: Rig, data: dd.DataSet | Logs, spec: dd.Spec) -> tuple[str, str]:
    try:
        controller = dd.DataDrivenStabilizer(spec=spec).fit(data)
    except (dd.DesignError, dd.DataError) as error:
        return "refused", str(error)
    return "stable" if rig.is_stable(controller) else "UNSTABLE", ""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--cases", type=int, default=300)
    parser.add_argument("--first", type=int, default=0, help="the first case's seed")
    parser.add_argument("--verbose", action="store_true")
    args = parser.parse_args()
    warnings.simplefilter("ignore", dd.DesignWarning)
    tally, longer = defaultdict[str, Counter[str]](Counter), []
    for seed in range(args.first, args.first + args.cases):
        rng, kind, fault = np.random.default_rng(seed), PLANTS[seed % 7], FAULTS[seed % 5]
        rig = make_rig(kind, rng)
        data = poor_log(rig, kind, fault, rng)
        spec = dd.Spec(track=range(rig.sys.noutputs) if rng.random() < 0.5 else ())
        verdict, said = attempt(rig, data, spec)
        if verdict != "refused":
            tally["all"][f"{verdict} at once"] += 1
            continue
        outcome, again = "no experiment named", ""
        if (better := follow(said, rig, data, rng)) is not None:
            outcome, again = attempt(rig, better, spec)
            longer.append(sum(log.duration for log in better) / data.duration)
            if len(rig.seen) > 1:
                caution = next(label for phrase, label in CAUTIONS.items() if phrase in said)
                tally[caution]["left" if rig.left_range(data) else "stayed"] += 1
        for group in kind, fault, "all":
            tally[group][outcome] += 1
        if args.verbose:
            print(f"{seed}, {kind}, {fault}: {outcome}\n  {said}\n  {again}", flush=True)
    for group in *PLANTS, *FAULTS, "all", *CAUTIONS.values():
        print(f"{group:18}{', '.join(f'{n} {what}' for what, n in sorted(tally[group].items()))}")
    quartiles = np.quantile(longer or [np.nan], [0.25, 0.5, 0.75]).round(1)
    print(f"{tally['all']['stable']} of {len(longer)} named experiments gave a stable loop")
    silent = tally["forecast to stay"]["left"] + tally["not a word"]["left"]
    print(f"{silent} took the outputs out of their logged range with no warning of it")
    print(f"times as long as the log, quartiles: {quartiles}")


if __name__ == "__main__":
    main()

"""The nominal model in words, and its fit to the log."""

import re
import tracemalloc
import warnings

import control as ct
import numpy as np
import pytest
from known_plants import fit, scalar
from rigs import RIGS, Rig, S, log, tuned
from scipy.signal import lfilter

import ddcontrol as dd
from ddcontrol._analysis.agreement import agreement
from ddcontrol._pipeline.nominal import _uncancelled

NUMBER = re.compile(r"(?<!\[)[-+]?\d[\d.]*(?:e[-+]\d+)?")


def checked(data, **known):
    """Return the verification of no feedback at all, and the warnings about its fit."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        nothing = ct.ss([], [], [], np.zeros((data.ninputs, data.noutputs)))
        result = dd.verify(nothing, data, **known)
    poor = [text for text in result.warnings if "is poor" in text]
    assert set(poor) <= {str(w.message) for w in caught if w.category is dd.DesignWarning}
    return result, poor


def assert_reads(found, wanted):
    assert NUMBER.sub("#", found) == NUMBER.sub("#", wanted)
    numbers = [[float(x) for x in NUMBER.findall(text)] for text in (found, wanted)]
    assert numbers[0] == pytest.approx(numbers[1], rel=0.06)


def ideal(data, noise):
    return 100 * (1 - noise / data.outputs.std(axis=1))


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("lag", "gain 2, time constant 5, dead time 1.2"),
        ("ramp", "an integrator, gain 0.5 per unit of time, time constant 0.5, dead time 0.3"),
        ("unstable", "gain -1, unstable pole at +1, dead time 0.16"),
        ("resonant", "gain 1, time constant 1, frequency 3 with damping 0.1, no dead time"),
        (
            "coupled",
            "u[0] to y[0]: gain 2, time constant 4, dead time 0.8\n"
            "u[1] to y[0]: gain 1, time constant 4, dead time 0.8\n"
            "u[0] to y[1]: gain -0.6, time constant 6, dead time 0.8\n"
            "u[1] to y[1]: gain 1.5, time constant 6, dead time 0.8",
        ),
    ],
)
def test_the_words_are_the_plants_and_the_fit_is_what_the_noise_allows(name, words):
    result, poor = checked(log(name))
    assert_reads(result.model, words)
    best = ideal(log(name), RIGS[name].noise)
    assert 100 - result.fit_percent == pytest.approx(100 - best, rel=0.1) and not poor


def test_a_zero_is_named():
    data = Rig((1 - 2 * S) / (4 * S + 1) / (S + 1), 0.1, 0, 0.002).log()
    words = "gain 1, time constants 4 and 1, right-half-plane zero at +0.5, no dead time"
    assert_reads(checked(data, order=2, delay=0)[0].model, words)


def test_an_input_with_next_to_no_effect_is_not_described():
    plant = ct.tf([[[2], [0.002]]], [[[4, 1], [4, 1]]])
    lines = checked(Rig(plant, 0.1, 0, 0.002).log(), order=1, delay=0)[0].model.splitlines()
    assert_reads(lines[0], "u[0] to y[0]: gain 2, time constant 4, no dead time")
    assert lines[1] == "u[1] to y[0]: next to no effect"


def test_both_are_at_the_top_of_the_report():
    report = tuned("lag").report_
    lines = str(report).splitlines()
    assert lines[1].split(None, 1) == ["model", report.model]
    assert lines[2].split()[:2] == ["fit", f"{report.fit_percent[0]:.1f}"]


def test_loud_white_noise_is_no_poor_fit():
    data = RIGS["lag"]._replace(noise=1.0).log()
    result, poor = checked(data)
    assert result.fit_percent == pytest.approx(ideal(data, 1.0), abs=2)
    assert result.fit_percent < 35 and not poor


def test_ringing_that_the_model_lacks_is_a_warning():
    data = Rig(1 / (S + 1) + 2 * S / (S**2 + 0.6 * S + 36), 0.05, 0, 0.01).log()
    assert checked(data, order=1, delay=0)[1] and not checked(data, order=3, delay=0)[1]


def test_a_fit_reports_a_poor_fit_too():
    data = log("lag")
    hum = 0.7 * data.outputs.std() * np.sin(20 * data.time)
    stabilizer = dd.DataDrivenStabilizer(1, delay=1.2)
    with pytest.warns(dd.DesignWarning) as caught:
        stabilizer.fit(dd.DataSet(data.time, data.inputs, data.outputs + hum, hold="zoh"))
    (text,) = (text for text in stabilizer.report_.warnings if "is poor" in text)
    assert text in [str(warning.message) for warning in caught]


def test_an_output_read_at_the_end_of_its_row_fits():
    rng = np.random.default_rng(0)
    u = np.repeat(rng.choice([-1.0, 1.0], 500), 3)
    y = lfilter([0.3], [1, -0.7], u) + 0.02 * rng.standard_normal(1500)
    data = dd.DataSet(np.arange(1500.0), u, y, hold="zoh")
    result, poor = checked(data)
    assert result.fit_percent == pytest.approx(ideal(data, 0.02), abs=1) and not poor


def test_a_constant_output_has_no_figure():
    data = log("lag")
    wider = dd.DataSet(data.time, data.inputs, [data.outputs[0], 0 * data.time + 0.1], hold="zoh")
    result, poor = checked(wider)
    assert result.fit_percent[0] > 95 and np.isnan(result.fit_percent[1]) and not poor
    assert result.model.endswith("u[0] to y[1]: no effect")


def test_the_papers_route_gets_a_figure_and_no_warning():
    report = fit(scalar()).report_
    assert 50 < report.fit_percent[0] < 100 and not report.warnings
    assert "unstable pole" in report.model and "corrected from past outputs" in str(report)


def test_logs_are_pooled_each_about_its_own_operating_point():
    plants, first = tuned("lag")._result_.design.plants, log("lag")
    second = RIGS["lag"]._replace(noise=0.1).log()
    second = dd.DataSet(second.time, second.inputs + 40, second.outputs - 900, hold="zoh")
    noise = np.sqrt((0.02**2 + 0.1**2) / 2)
    assert agreement(plants, [first, second]).percent == pytest.approx(ideal(first, noise), abs=0.5)


@pytest.mark.parametrize("step", [0.1, 1e-4])
def test_a_long_log_takes_little_memory_and_is_judged_where_it_moves(step):
    rng, count, a = np.random.default_rng(0), 2_000_000, np.exp(-step / 5)
    u = rng.choice([-1.0, 1.0], count)[np.arange(count) // round(4 / step)]
    u[: count // 4] = 0
    x = lfilter([0, 2 - 2 * a], [1, -a], np.roll(u, round(1.2 / step)) * (u != 0))
    data = dd.DataSet(step * np.arange(count), u, x + 0.05 * rng.standard_normal(count), hold="zoh")
    plants = tuned("lag")._result_.design.plants
    tracemalloc.start()
    found, peak = agreement(plants, [data]), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert found.percent == pytest.approx(ideal(data, 0.05), abs=1.5) and peak < data.time.nbytes


def test_a_double_lag_that_a_zero_halves_is_still_named():
    poles, zeros = _uncancelled(np.array([-1 + 0.01j, -1 - 0.01j, -5]), np.array([-1.001 + 0j]))
    assert list(poles) == [-1, -5] and not len(zeros)

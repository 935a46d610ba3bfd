"""Reports, text and HTML forms, pickling, and what importing the package loads."""

import html
import pickle
import subprocess
import sys

import control as ct
import numpy as np
import pytest
from known_plants import distance, fit, loop_poles, reactor, scalar
from numpy.testing import assert_allclose, assert_array_equal

import ddcontrol as dd

NAME = "<script>alert(1)</script> & co"


def copied(thing):
    return pickle.loads(pickle.dumps(thing))


def test_the_report_says_what_was_assumed_and_proved():
    stabilizer = fit(scalar())
    text = " ".join(str(stabilizer.report_).split())
    for words in "a proof", "∫|w|² ≤ 0.0008", "∫|v|² ≤ 0.0003", f"margin {stabilizer.margin_:.3g}":
        assert words in text
    assert stabilizer.report_.confidence is None and stabilizer.report_.cost_bound is None


@pytest.mark.parametrize("example", [scalar, reactor])
@pytest.mark.parametrize("spec", [dd.Spec(), dd.Spec(track=0)])
def test_the_reports_figures_are_those_of_the_centres_loop(example, spec):
    stabilizer = fit(example(), spec=spec)
    report, model = stabilizer.report_, stabilizer.consistency_set_.model()
    poles = loop_poles(model, stabilizer.controller_)
    assert max(distance(report.poles, poles), distance(poles, report.poles)) < 1e-6

    s = 1j * np.geomspace(1e-3, 1e4, 1500)
    G, C = (np.moveaxis(each(s, squeeze=False), 2, 0) for each in (model, stabilizer.controller_))
    S = np.linalg.inv(np.eye(model.ninputs) + C @ G)
    size = np.sqrt(np.mean(example().data.inputs ** 2, axis=1))
    peak = np.linalg.norm(S * size / size[:, None], 2, axis=(1, 2)).max()
    assert report.peak_sensitivity == pytest.approx(peak, rel=0.01)
    assert report.noise_gain == pytest.approx(np.linalg.norm(S @ C, 2, axis=(1, 2)).max(), rel=0.01)
    disk = 1 / abs(np.diagonal(S, axis1=1, axis2=2) - 0.5).max()
    assert report.disk_margin == pytest.approx(disk, rel=0.01)

    for share in 0.97, 1.03:
        delay = ct.ss(ct.tf(*ct.pade(share * report.delay_margin, 5)))
        delayed = model * ct.append(*[delay] * model.ninputs)
        assert (loop_poles(delayed, stabilizer.controller_).real.max() < 0) == (share < 1)


def test_names_stay_text_in_every_form():
    case = scalar()
    log = case.data
    data = dd.DataSet(log.time, log.inputs, log.outputs, input_names="a.b", output_names=NAME)
    stabilizer = fit(case._replace(data=data), spec=dd.Spec(track=NAME))
    plant = dd.IOPlant(ct.ss(1, 1, 1, 0, outputs=[NAME]))
    for thing in data, plant, stabilizer.report_:
        assert NAME in " ".join(repr(thing).split())
        assert html.escape(NAME) in thing._repr_html_()
    others = stabilizer, stabilizer.consistency_set_, case.filter, dd.DataDrivenStabilizer()
    for thing in data, plant, stabilizer.report_, *others:
        assert "<script" not in thing._repr_html_()
        assert max(map(len, repr(thing).splitlines())) <= 100
    assert stabilizer.controller_.input_labels == [f"e_{NAME}"]


def test_a_fitted_stabilizer_pickles():
    stabilizer = fit(reactor(), spec=dd.Spec(track=0, output_weight=[1, 2]))
    text, copy = str(stabilizer.report_), copied(stabilizer)
    assert str(copy.report_) == text
    assert_array_equal(copy.controller_.A, stabilizer.controller_.A)
    assert_array_equal(copied(copy.sample(0.001)).A, stabilizer.sample(0.001).A)
    assert_array_equal(
        copied(copy.consistency_set_.model()).B, stabilizer.consistency_set_.model().B
    )
    x, e = np.ones(copy.controller_.nstates), np.ones(2)
    assert_allclose(copy.controller_.dynamics(0, x, e), stabilizer.controller_.dynamics(0, x, e))


def test_the_arguments_of_a_fit_pickle():
    assert_allclose(fit(copied(reactor())).K_, fit(reactor()).K_)


def test_a_study_and_a_refusal_pickle():
    plant, data, filter, _ = scalar()
    study = dd.monte_carlo(plant, data.time, data.inputs, [1e-4], filter=filter, runs=2)
    assert repr(copied(study)) == repr(study)
    with pytest.raises(dd.InfeasibleError) as refusal:
        fit(scalar(), noise=dd.EnergyBound(1))
    copy = copied(refusal.value)
    assert (str(copy), copy.margin) == (str(refusal.value), refusal.value.margin)


def test_importing_the_package_loads_nothing_heavy():
    script = (
        "import sys, control; before = set(sys.modules); import ddcontrol; "
        "print(*set(sys.modules) - before)"
    )
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    heavy = {
        "picos",
        "cvxopt",
        "mosek",
        "pandas",
        "joblib",
        "ddcontrol._logs.readers",
        "ddcontrol._plots",
    }
    assert "ddcontrol" in run.stdout.split()
    assert not heavy & set(run.stdout.split())

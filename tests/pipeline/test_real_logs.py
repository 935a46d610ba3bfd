"""Logs from real rigs, against their published facts and models identified another way."""

import itertools
import runpy
import warnings
from pathlib import Path
from types import SimpleNamespace

import control as ct
import numpy as np
import pytest
from known_plants import is_stable
from scipy.optimize import least_squares
from scipy.signal import lfilter
from test_export import run_c

import ddcontrol as dd

pytestmark = pytest.mark.filterwarnings("ignore::ddcontrol.DesignWarning")

RIGS = {
    "motor": ("DCmotor_prbs_open_exp.csv", {"time": "t", "inputs": "u", "outputs": "y"}),
    "dryer": ("dryer.dat", {"dt": 0.08, "inputs": 0, "outputs": 1}),
    "ball": ("ballbeam.dat", {"dt": 0.1, "inputs": 0, "outputs": 1}),
    "stage": ("DATA_EMPS.mat", {"time": "t", "inputs": "vir", "outputs": "qm", "excitation": "qg"}),
    "heaters": ("tclab.txt", {"time": 0, "inputs": [1, 2], "outputs": [3, 4]}),
}


def read(logs, rig):
    file, columns = RIGS[rig]
    return dd.DataSet.read(logs / file, hold="zoh", **columns)


def halves(data):
    middle = data.time[0] + data.duration / 2
    return data.between(None, middle), data.between(middle)


def fitted(data, **options):
    stabilizer = dd.DataDrivenStabilizer(**options)
    stabilizer.fit(data)
    return stabilizer


def model(stabilizer):
    return stabilizer.consistency_set_.model()


@pytest.fixture(scope="module")
def runs(logs):
    columns = {
        "time": "t",
        "inputs": "plant_input",
        "outputs": ["theta", "alpha"],
        "excitation": ["target_theta", "target_alpha", "feedforward"],
    }
    whole = [dd.DataSet.read(f, hold="zoh", **columns) for f in sorted(logs.glob("pendulum/*.csv"))]
    assert len(whole) == 4
    return [run.between(run.time[0] + 1) for run in whole]


@pytest.fixture(scope="module", params=["told", "automatic"])
def pendulums(request, runs):
    told = {"filter": dd.NonMinimalFilter.from_poles([-30, -14]), "noise": dd.RelativeBound(2)}
    return [fitted(run, **(told if request.param == "told" else {})) for run in runs]


def test_each_pendulum_run_finds_the_unstable_pole(pendulums):
    for stabilizer in pendulums:
        assert stabilizer.order_ == (2, 2)
        assert 14 <= model(stabilizer).poles().real.max() <= 15.9


def test_each_runs_controller_stabilizes_the_others_models(pendulums):
    for one, other in itertools.permutations(pendulums, 2):
        assert is_stable(model(other), one.controller_)


def test_the_rigs_own_controller_stabilizes_each_model(pendulums):
    rig = ct.ss(ct.tf([[[-96, -300], [-155, -1500]]], [[[1, 50], [1, 50]]]))
    assert all(is_stable(model(stabilizer), rig) for stabilizer in pendulums)


def test_the_rigs_own_controller_is_certified_on_each_run(runs):
    s = ct.tf("s")
    rate = 50 * s / (s + 50)
    rig = ct.ss(ct.combine_tf([[-6 - 1.8 * rate, -30 - 2.5 * rate]])).sample(0.002, "tustin")
    assert all(dd.verify(rig, run).stable for run in runs)


def test_the_four_runs_fit_together(runs):
    together = fitted(runs)
    assert together.order_ == (2, 2)
    assert 14 <= model(together).poles().real.max() <= 15.9
    assert together.report_.disk_margin > 0.5


def test_the_controller_in_float_balances_the_pendulums_model(pendulums, tmp_path):
    plant, nudge = model(pendulums[1]).sample(0.002), np.zeros((100_000, 2))
    nudge[:100, 1] = 0.05
    error, _ = run_c(tmp_path, pendulums[0].sample(0.002), nudge, "float", plant)
    assert abs(error[200:]).max() > 1e-3
    assert abs(error[-1000:]).max() < 1e-6


def test_the_motor_agrees_with_a_plain_fit_of_a_lag_and_a_delay(logs):
    stabilizer = fitted(data := read(logs, "motor"))
    motor, u, y = model(stabilizer), data.inputs[0] - data.inputs.mean(), data.outputs[0]

    def error(x):
        pole, delay, gain, level = x
        early, whole = np.exp(pole * (data.step - delay)), np.exp(pole * data.step)
        return (level + gain * lfilter([0, 1 - early, early - whole], [1, -whole], u) - y)[100:]

    pole, delay, gain, _ = least_squares(error, [-2, 0.01, 1750, 150], x_scale="jac").x
    assert stabilizer.order_ == (1,)
    assert motor.poles().real.max() == pytest.approx(pole, rel=0.1)
    assert stabilizer.delay_ == pytest.approx(delay, abs=data.step / 4)
    assert motor.dcgain() == pytest.approx(gain, rel=0.1)
    center, radius = stabilizer.consistency_set_.band(0)
    assert abs(center - 1750) < radius < 0.15 * 1750  # the published gain


def test_the_dryer_has_its_published_gain(logs):
    assert 0.85 <= model(fitted(read(logs, "dryer"))).dcgain() <= 1.05


def test_the_ball_and_beam_is_seen_to_be_closed_loop(logs):
    report = fitted(read(logs, "ball")).report_
    assert np.isnan(report.confidence)
    assert any("closed-loop" in text for text in report.warnings)


def test_the_stages_friction_is_reported_as_misfit(logs):
    assert any("Misfit" in text for text in fitted(read(logs, "stage")).report_.warnings)


@pytest.mark.parametrize(
    ("rig", "horizon"), [("motor", 200), ("dryer", 200), ("ball", 50), ("stage", 500)]
)
def test_a_model_predicts_the_half_that_it_has_not_seen(logs, rig, horizon):
    """Each stretch is simulated from the inputs, with its start and its offsets fitted."""
    seen, unseen = halves(read(logs, rig))
    plant = model(fitted(seen)).sample(unseen.duration / (len(unseen.time) - 1))
    starts = [
        ct.initial_response(plant, horizon * plant.dt, x).outputs for x in np.eye(len(plant.A))
    ]
    offsets = [ct.step_response(plant, horizon * plant.dt).outputs, np.ones(horizon)]
    free = np.array([x[:horizon] for x in starts + offsets]).T
    count = len(unseen.time) // horizon
    u, y = (x[0, : count * horizon].reshape(count, -1) for x in (unseen.inputs, unseen.outputs))
    forced = np.array([ct.forced_response(plant, inputs=part).outputs for part in u])
    with_inputs, without = (
        np.sum((x - x @ free @ np.linalg.pinv(free)) ** 2) for x in (y - forced, y)
    )
    assert np.sqrt(with_inputs / without) < 0.3


def test_the_heaters_get_their_known_gains(logs):
    data, known = read(logs, "heaters"), [0.44, 0.22]  # from a fit of order 2
    assert np.diag(model(fitted(data, order=2)).dcgain()) == pytest.approx(known, rel=0.15)
    center, radius = (np.diag(x[..., 0]) for x in dd.ConsistencySet.from_data(data).band(0))
    assert center.real == pytest.approx(known, rel=0.2)
    assert (abs(center - known) < radius).all()
    with pytest.raises(dd.InfeasibleError, match="If the plant has none, give a lower order"):
        fitted(data)


@pytest.mark.parametrize("noise", [None, dd.RelativeBound(1.05)])
def test_order_one_on_the_heaters_does_not_pass_in_silence(logs, noise):
    with warnings.catch_warnings(record=True) as doubts:
        warnings.simplefilter("always")
        try:
            fitted(read(logs, "heaters"), order=1, noise=noise)
            said = " ".join(str(doubt.message) for doubt in doubts)
        except dd.DesignError as refusal:
            said = str(refusal)
    assert "too low" in said


def output_error_model(data, order, delay):
    """Fit b(z)/a(z) after a delay to the samples, by least simulation error."""
    u, y = data.inputs[0] - data.inputs.mean(), data.outputs[0] - data.outputs.mean()

    def polynomials(x):
        return np.append(np.zeros(delay + 1), x[:order]), np.append(1, x[order:-1])

    start = np.concatenate(
        [np.full(order, 0.05 * y.std() / u.std()), np.poly([0.8] * order)[1:], [0]]
    )
    best = least_squares(
        lambda x: (lfilter(*polynomials(x), u) + x[-1] - y)[50:], start, x_scale="jac"
    )
    assert best.fun.std() < 0.2 * y.std()
    b, a = polynomials(best.x)
    return ct.tf(b, np.pad(a, (0, delay)), data.duration / (len(data.time) - 1))


@pytest.mark.parametrize("half", [0, 1])
@pytest.mark.parametrize(("rig", "order", "delay"), [("motor", 1, 0), ("dryer", 2, 2)])
def test_tracking_settles_on_a_model_from_the_other_half(logs, rig, order, delay, half):
    parts = halves(read(logs, rig))
    plant = output_error_model(parts[1 - half], order, delay)
    controller = fitted(parts[half], spec=dd.Spec(track=(0,))).sample(plant.dt)
    step = ct.step_response(ct.feedback(ct.ss(plant) * controller), 30).outputs
    assert step.max() < 1.25
    assert step[-1] == pytest.approx(1, abs=1e-4)


def test_a_stable_fallback_never_replaces_an_unstable_fit_of_a_closed_loop_log(logs):
    """A servo whose unstable mode barely shows: the fit may refuse, but must not leave it alone."""
    if not (path := logs.parent / "plants" / "CTDSX_1_10.json").is_file():
        pytest.skip("the published plants are not beside the logs")
    bench = runpy.run_path(str(Path(__file__).resolve().parents[2] / "benchmarks" / "plants.py"))
    options = SimpleNamespace(noise="white", level=0.01, give_order=False, time_given=False)
    assert bench["trial"](path, 1, options).verdict in ("stable", "refused")

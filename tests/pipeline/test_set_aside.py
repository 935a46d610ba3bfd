"""With an input set aside, the report describes the loop that the returned controller closes."""

import control as ct
import numpy as np
import pytest

import ddcontrol as dd


def fitted(B, mix, spec=None):
    rng, plant, t = np.random.default_rng(1), ct.ss(0.5, [B], 1, 0), np.arange(400) * 0.01
    u = np.outer(mix, np.repeat(rng.choice([-1.0, 1.0], 40), 10))
    data = dd.IOPlant(plant).simulate(t, u, v=1e-3 * rng.standard_normal(400), hold="zoh")
    noise, filter = dd.SignalBounds(0, 1e-5), dd.NonMinimalFilter(-2, 2)
    stabilizer = dd.DataDrivenStabilizer(filter=filter, noise=noise, spec=spec)
    with pytest.warns(dd.DesignWarning, match="Input"):
        return plant, stabilizer.fit(data), stabilizer.report_


@pytest.mark.parametrize(
    ("B", "mix"), [([1, 0.02], [1, 50]), ([3, 1], [0, 1]), ([1, 7, -0.1], [0.1, 0, -20])]
)
def test_the_noise_gain_is_that_of_the_true_loop(B, mix):
    plant, controller, report = fitted(B, mix)
    real = ct.linfnorm(ct.feedback(controller, plant))[0]
    assert report.noise_gain == pytest.approx(real, rel=0.03)
    assert "set aside" in str(report)


@pytest.mark.parametrize("mix", [[1, 0], [1, 0.5]])
def test_no_bound_is_claimed_for_impulses_that_the_log_never_showed(mix):
    plant, _, report = fitted([1, 4], mix, dd.Spec(output_weight=1))
    assert report.cost_bound is None
    bound = float(str(report).split("the cost is at most")[1].split(";")[0])
    B, R = plant.B @ np.c_[mix], np.dot(mix, mix)
    least = (B.T @ ct.lqr(plant.A, B, 1, R)[1] @ B).item()
    assert least <= bound < 1.2 * least

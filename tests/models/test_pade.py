"""Padé's approximation against the exact delay."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from ddcontrol._models.pade import behind_delays


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.floats(-3, 3), st.floats(0.01, 60))
def test_the_response_is_the_delayed_one_up_to_the_frequency_asked(decade, phase):
    delay, source = 10.0**decade * np.array([1, 0, 0.3]), np.array([0, 1, 0])
    top, gains = phase / delay[0], np.array([[1.0, 2.0, -0.5]])
    lag = np.array([[-top]]), top * gains, np.eye(1), np.zeros((1, 3))
    A, B, C, D = behind_delays(lag, source, delay, top)
    assert np.linalg.eigvals(A).real.max() < 0
    for s in 1j * np.linspace(0, top, 9):
        found = (C @ np.linalg.solve(s * np.eye(len(A)) - A, B) + D) * (s / top + 1)
        assert abs(found - gains * np.exp(-s * delay) @ np.eye(2)[source]).max() < 0.035

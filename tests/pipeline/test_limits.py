"""A request that is far too large is refused before any work on it."""

import numpy as np
import pytest

import ddcontrol as dd
from ddcontrol._pipeline import settings


@pytest.mark.parametrize(
    ("inputs", "outputs", "spec", "words"),
    [
        (2000, 1, None, "limit is 400"),
        (1, 2000, None, "limit is 400"),
        (1, 1, dd.Spec(track=0, frequencies=range(300)), "599 states"),
        (3, 3, dd.Spec(track=[0, 1, 2], frequencies=range(1, 31)), "180 states"),
    ],
)
def test_too_many_signals_or_frequencies(monkeypatch, inputs, outputs, spec, words):
    monkeypatch.setattr(settings, "screen", lambda *_: pytest.fail("the log was read"))
    u, y = np.split(np.random.default_rng(0).standard_normal((inputs + outputs, 100)), [inputs])
    with pytest.raises(ValueError, match=words):
        dd.DataDrivenStabilizer(spec=spec).fit(dd.DataSet(np.arange(100), u, y))

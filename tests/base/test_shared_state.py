"""A fit leaves alone what the process shares, and does not depend on python-control's defaults."""

import subprocess
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import control as ct
import cvxopt.solvers
import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import ddcontrol as dd
from ddcontrol._base.process import muted, one_thread
from ddcontrol.examples import batch_reactor, scalar_example


def blas_threads():
    return [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"]


def shared_state():
    streams = sys.stdout, sys.stderr
    settings = dict(cvxopt.solvers.options), dict(ct.config.defaults), np.geterr()
    return streams, list(warnings.filters), settings, blas_threads()


def test_fits_and_studies_in_threads_agree_and_change_nothing(monkeypatch):
    plant, data, filter, noise = batch_reactor()

    def work(k):
        stabilizer = dd.DataDrivenStabilizer(filter=filter, noise=noise)
        if k % 3 == 1:
            dd.monte_carlo(
                plant, data.time, data.inputs, [0.01], filter=filter, runs=1, progress=False
            )
        stabilizer.fit(data)
        return stabilizer.K_

    alone = work(1)
    monkeypatch.setitem(cvxopt.solvers.options, "maxiters", 7)
    with threadpool_limits(2, "blas"):
        before = shared_state()
        with ThreadPoolExecutor(3) as pool:
            for K in pool.map(work, range(6)):
                np.testing.assert_allclose(K, alone, rtol=1e-6)
        assert shared_state() == before


def test_the_limit_on_blas_lasts_until_the_last_user_leaves():
    with threadpool_limits(2, "blas"):
        before, first, second = blas_threads(), one_thread(), one_thread()
        first.__enter__(), second.__enter__(), first.__exit__(None, None, None)
        assert set(blas_threads()) == {1}
        second.__exit__(None, None, None)
        assert blas_threads() == before


def test_muting_spares_other_threads_and_other_messages():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        with muted("doubt"):
            warnings.warn("doubt here", stacklevel=1)
            warnings.warn("other", stacklevel=1)
            thread = threading.Thread(target=warnings.warn, args=["doubt there"])
            thread.start(), thread.join()
        warnings.warn("doubt after", stacklevel=1)
    assert [str(w.message) for w in caught] == ["other", "doubt there", "doubt after"]


def test_a_first_fit_leaves_no_thread_and_draws_no_global_random_number():
    program = """
import multiprocessing, threading, numpy as np, ddcontrol as dd, ddcontrol.examples
np.random.seed(1)
dd.DataDrivenStabilizer().fit(dd.examples.batch_reactor().data)
assert np.random.random() == np.random.RandomState(1).random()
assert threading.active_count() == 1
multiprocessing.set_start_method("spawn")
"""
    subprocess.run([sys.executable, "-c", program], check=True)


@pytest.mark.parametrize("dt", [0.1, True, None])
def test_systems_are_continuous_whatever_the_default_timebase(monkeypatch, dt):
    monkeypatch.setitem(ct.config.defaults, "control.default_dt", dt)
    monkeypatch.setitem(ct.config.defaults, "statesp.remove_useless_states", True)
    plant, data, filter, noise = scalar_example()
    stabilizer = dd.DataDrivenStabilizer(filter=filter, noise=noise, spec=dd.Spec(track=0))
    controller, model = stabilizer.fit(data), stabilizer.consistency_set_.model()
    systems = controller, model, plant.sys, filter.sys, filter.observer(1, 1)
    assert [system.dt for system in systems] == [0] * 5
    assert plant.feedback(controller).poles().real.max() < 0
    assert stabilizer.sample(0.001).dt == 0.001
    assert plant.simulate(data.time, data.inputs, controller=3).outputs.shape == data.outputs.shape
    assert stabilizer.plot().lines.size

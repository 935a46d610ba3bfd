"""With MOSEK imitated: which licence counts, and what "auto" does when a solve fails."""

import pytest

import ddcontrol as dd
from ddcontrol._design import lmi
from ddcontrol.examples import batch_reactor, scalar_example

mosek = pytest.importorskip("mosek")


@pytest.fixture
def licence(monkeypatch):
    """Grant the features that are put in the list. Every solve with MOSEK fails."""
    features, solve = [], lmi._solve

    def check_out(_, feature):
        if feature not in features:
            raise mosek.Error(mosek.rescode.err_license_feature, "no such feature")

    def failing(sdp, solver):
        if solver == "mosek":
            raise dd.SolverError("solver 'mosek' failed")
        solve(sdp, solver)

    monkeypatch.setattr(mosek.Env, "checkoutlicense", check_out)
    monkeypatch.setattr(lmi, "_solve", failing)
    lmi.mosek_is_licensed.cache_clear()
    yield features
    lmi.mosek_is_licensed.cache_clear()


def route(example, **options):
    stabilizer = dd.DataDrivenStabilizer(filter=example.filter, noise=example.noise, **options)
    stabilizer.fit(example.data)
    return stabilizer.report_.route


def test_the_base_licence_alone_does_not_count(licence):
    licence.append(mosek.feature.pts)
    with pytest.raises(dd.SolverError, match="has no licence"):
        route(scalar_example(), solver="mosek")


@pytest.mark.parametrize("spec", [None, dd.Spec(max_frequency=30, min_damping=0.8)])
def test_auto_goes_on_to_cvxopt_and_a_named_solver_does_not(licence, spec):
    licence += [mosek.feature.pts, mosek.feature.pton]
    assert lmi.mosek_is_licensed()
    assert route(batch_reactor(process=0.05), spec=spec) == "PICOS with cvxopt"
    with pytest.raises(dd.SolverError, match="'mosek' fail"):
        route(batch_reactor(process=0.05), spec=spec, solver="mosek")

"""What is claimed of a controller goes with it, and with nothing else."""

import copy
import pickle
import re
from dataclasses import replace

import control as ct
import pytest
from known_plants import fit, scalar
from rigs import S, log, tuned

import ddcontrol as dd
from ddcontrol._analysis.controller import sampled
from ddcontrol._deploy.c_text import claim_fields
from ddcontrol._pipeline.claim import Claim
from ddcontrol._sets.band import Band


@pytest.fixture(scope="module")
def proved():
    return fit(scalar())


@pytest.fixture
def header(tmp_path):
    return lambda controller: dd.export_c(controller, tmp_path / "k.h").read_text()


def first_line(thing):
    return str(thing).splitlines()[0]


def test_a_proof_and_a_confidence_are_told_apart(proved, header):
    cases = (proved, 0.01, "a proof"), (tuned("lag"), 0.1, "statistical, with 99% confidence")
    for stabilizer, dt, words in cases:
        regulator = stabilizer.deploy(dt)
        assert first_line(stabilizer.report_) == f"Certified controller: {words}"
        assert first_line(regulator) == f"Regulator: certified, {words}"
        assert regulator.certified is True
        for text in header(regulator), header(stabilizer.sample(dt)):
            assert "#define k_CERTIFIED 1" in text and f"held for the step {dt}" in text
            assert ("a proof" in text, "99%" in text) == (stabilizer is proved, dt == 0.1)
            assert not re.search(r"second|\d s\b|\\u", text) and "the log's unit of time" in text


def test_a_set_without_a_confidence_claims_none():
    plants, law = (design := tuned("lag")._result_.design).plants, design.controller
    doubted = replace(plants.guarantee, kind="unquantified", doubt="the log is short")
    claim = Claim.of([Band(replace(plants, guarantee=doubted))], law)
    assert claim.certified and claim.confidence != claim.confidence
    assert claim.guarantee == "statistical, with no confidence claimed: the log is short"


def test_a_controller_that_fails_on_an_unstable_rival_has_no_confidence():
    plants, law = (design := tuned("lag")._result_.design).plants, design.controller
    mirrored = -plants.H
    mirrored[0, : plants.filter.order] = 50 * abs(plants.H).max()
    assert plants.structure.poles(mirrored).real.max() > 0
    for rival, status in (plants.H, "stated confidence"), (mirrored, "no stated confidence"):
        band = [Band(replace(plants, rivals=((plants.structure, rival),)))]
        assert Claim.of(band, law).status == Claim.of(band, sampled(law, 0.1)).status == status


def test_a_check_says_in_its_first_line_what_it_found():
    good, bad = (dd.verify(law, log("lag")) for law in (1 + 0.25 / S, 5 + 1 / S))
    assert first_line(good) == "Check of a controller: certified, statistical, with 99% confidence"
    assert first_line(bad) == "Check of a controller: not certified" and "99%" not in str(bad)


def test_a_step_without_a_certificate_says_so_everywhere(proved, header):
    with pytest.warns(dd.DesignWarning, match="not certified"):
        regulator, system = proved.deploy(0.4, limits=(-5, 5)), proved.sample(0.4)
    assert regulator.certified is False and first_line(regulator) == "Regulator: not certified"
    for text in header(regulator), header(system):
        assert "#define k_CERTIFIED 0" in text and "not certified" in text
        assert "proof" not in text and "is stable" not in text


def test_a_refusal_says_which_steps_are_certified(proved):
    with pytest.raises(dd.DesignError, match="but that step is not certified") as refusal:
        proved.sample(5)
    step = re.search(r"longest certified step is ([\d.]*\d)", str(refusal.value))[1]
    assert proved.deploy(float(step)).certified


def test_a_copy_keeps_the_claim_and_a_change_loses_it(proved, header):
    system = proved.sample(0.01)
    assert "k_CERTIFIED 1" in header(pickle.loads(pickle.dumps(system)))
    assert pickle.loads(pickle.dumps(proved.deploy(0.01))).certified
    louder, slower = copy.deepcopy(system), copy.deepcopy(system)
    louder.C[0, 0] *= 2
    slower.dt = 1
    for other in louder, slower, 2 * system, ct.tf(system), proved.controller_.sample(0.4):
        assert "k_CERTIFIED 0" in header(other) and "proof" not in header(other)


def test_a_regulator_without_a_record_claims_nothing(proved, header):
    regulator = proved.deploy(0.01)
    del vars(regulator.law)["claim"]  # as release 0.2.0 pickled it
    assert not regulator.certified and "k_CERTIFIED 0" in header(regulator)


def test_a_signals_name_cannot_end_the_headers_comment():
    comment = claim_fields(Claim("proof", assumptions=("at */ ??/ °C",)))["claim"]
    assert comment.isascii() and "*/" not in comment and "??" not in comment

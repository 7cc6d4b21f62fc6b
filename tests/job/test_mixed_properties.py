"""Oscillator strengths, and the properties of close states that the walkers hold as mixtures."""

import numpy as np
import pytest

import fciqmc_cli
from fciqmc_cli.analysis import summary
from fciqmc_cli.analysis.parting import Parting
from tests.job.test_states import LITHIUM_HYDRIDE, MOLECULES, RING, noisy
from tests.pilot.test_hidden_states import at_the_crossing
from tests.support import spectra
from tests.support.mixed_start import mix_second_and_third
from tests.support.program import run

# Two distant molecules that differ a little. Their second and third singlets are 0.55 mEh apart.
PAIR = "H 0 0 0; H 0 0 0.9; H 0 12 0; H 0.1 12 0.896"
SINGLETS = {"molecule": {"atoms": PAIR, "basis": "6-31g", "symmetry": False}, "multiplicity": 1}


def true_strengths(truth, states):
    gaps = truth.energies[states] - truth.energies[0]
    return 2 / 3 * gaps * (truth.dipoles[0, states] ** 2).sum(axis=1)


def strengths(analysis):
    return [x["oscillator_strength"]["value"] for x in analysis.as_json()["states"][1:]]


def mentions_of(words, analysis):
    return [any(words in text for text in state.remarks) for state in analysis.states]


def test_oscillator_strengths_are_those_of_pyscf():
    truth = spectra.of_molecule(*MOLECULES["LiH"], 5)
    singlets = np.flatnonzero(truth.spins < 0.1)[1:]
    system = LITHIUM_HYDRIDE | {"multiplicity": 1}
    analysis = run(system, states=3, rdm={"samples": 20}, stop={"accuracy": 1e-4})
    assert true_strengths(truth, singlets).min() > 0.005
    assert strengths(analysis) == pytest.approx(true_strengths(truth, singlets), rel=0.03)
    assert not any(mentions_of("mixture", analysis))


def test_the_properties_of_states_that_start_mixed_are_parted(monkeypatch):
    mix_second_and_third(monkeypatch)
    truth = spectra.of_molecule(PAIR, "6-31g", 7, irrep=None)
    singlets = np.flatnonzero(truth.spins < 0.1)[:3]
    wanted = true_strengths(truth, singlets[1:])
    analysis = run(SINGLETS, states=3, rdm={"start": 500}, **noisy(3000, 200, 1000))
    assert strengths(analysis) == pytest.approx(wanted, abs=2e-3)
    stored = fciqmc_cli.read_transition_matrices("result.h5").sum(axis=2)
    true = truth.transitions[np.ix_(singlets, singlets)]
    np.testing.assert_allclose(np.linalg.svdvals(stored), np.linalg.svdvals(true), atol=5e-3)
    assert mentions_of("are of a mixture", analysis) == [False, True, True]
    assert not analysis.as_json()["rdm_converged"]

    monkeypatch.setattr(summary, "parting_of", lambda *_: Parting(np.array([np.eye(3)] * 2)))
    assert abs(strengths(fciqmc_cli.open_result("result.h5"))[0] - wanted[0]) > 0.3


def test_states_that_the_noise_does_not_let_a_run_tell_apart_bring_a_warning():
    is_level = np.diff(spectra.of_ring(6, 4, 6, 6).energies[:5]) < 1e-9
    analysis = run(RING, states=5, rdm={"start": 500}, **noisy(2000, 60, 1000))
    has_a_partner = np.r_[False, is_level] | np.r_[is_level, False]
    assert has_a_partner.any()
    assert mentions_of("any mixture", analysis) == has_a_partner.tolist()


def test_a_close_state_that_is_not_run_brings_a_warning():
    keys = {"rdm": {"start": 100}, **noisy(1000, 100, 200)}
    assert mentions_of("has not parted", at_the_crossing(**keys)) == [True]
    assert mentions_of("has not parted", run(LITHIUM_HYDRIDE, **keys)) == [False]

"""Whole runs with replicas, the preconditioner and reweighting."""

import numpy as np
import pytest
from pyscf import gto, scf
from pyscf.tools import fcidump

from fciqmc_cli import open_result
from fciqmc_cli.errors import InputError
from fciqmc_cli.settings.loader import load_settings
from fciqmc_cli.solvers.markov import markov
from tests.support import oracle
from tests.support.integrals import MEDIUM, write_fcidump
from tests.support.program import INPUTS, agrees, exact, fciqmc, fciqmc_json, run

HYDROGEN = INPUTS / "h2.yaml"
EXACT, PROJECTED, SHIFT, POPULATION = -1.0110069492, -1.01009270, -1.00785835, 34.9376
SMALL = {"semistochastic": {"size": 20}, "trial": {"size": 5}}


def test_the_markov_chain():
    answer = fciqmc_json("markov", HYDROGEN)
    energies = [answer[key] for key in ("exact", "projected", "shift")]
    assert energies == pytest.approx([EXACT, PROJECTED, SHIFT], abs=1e-7)
    assert answer["population"] == pytest.approx(POPULATION, abs=1e-4)


def test_the_bias_falls_as_one_over_the_population():
    chains = [markov(load_settings(HYDROGEN, [f"walkers.target={n}"])) for n in (15, 22, 30)]
    for key in ("projected", "shift"):
        products = [(chain[key] - EXACT) * chain["population"] for chain in chains]
        assert products == pytest.approx([products[-1]] * 3, rel=0.04)


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("shift.interval=5", "needs shift.interval: 1"),
        ("system.molecule.basis=6-31g", "two determinants"),
    ],
)
def test_markov_refuses_what_is_not_the_chain(override, message):
    with pytest.raises(InputError, match=message):
        markov(load_settings(HYDROGEN, [override]))


def test_an_integer_run_is_the_chain_and_reweighting_undoes_its_bias():
    printed = fciqmc(
        "run", HYDROGEN, "--set", "seed=1", "--set", "stop.steps=4e5", "-o", "h2.h5"
    ).stdout
    assert "Population control biases the energy" in printed
    plain = open_result("h2.h5")
    assert agrees(plain.energy, PROJECTED)
    assert agrees(plain.estimates["shift"], SHIFT)
    assert plain.result.columns["population"][1000:].mean() == pytest.approx(POPULATION, rel=2e-3)
    assert not agrees(plain.energy, EXACT)
    answer = fciqmc_json("analyse", "h2.h5", "--reweight", "auto", "--plot", "h2.png")
    given = open_result("h2.h5", reweight=200).as_json()
    for reweighted in (answer["estimates"]["reweighted"], given["energy"]):
        assert abs(reweighted["value"] - EXACT) < 3 * reweighted["error"] < PROJECTED - EXACT


@pytest.mark.parametrize("ranks", [1, 3])
@pytest.mark.parametrize("preconditioned", [False, True])
def test_at_a_large_population_every_estimator_is_exact(preconditioned, ranks):
    options = {"propagation": {"preconditioned": preconditioned, "start": "cisd"}}
    options |= {
        "walkers": {"target": 5000, "replicas": 2},
        "stop": {"steps": 400 if preconditioned else 3500},
    }
    run(write_fcidump(MEDIUM), ranks, **SMALL, **options)
    analysis = open_result("result.h5", start=100 if preconditioned else 700)
    for name in ("projected", "trial", "variational", "variational_pt2", "preconditioned"):
        assert agrees(analysis.estimates[name], MEDIUM.exact(), within=4), name
        assert analysis.estimates[name].error < 2e-3
    assert agrees(analysis.estimates["variance"], 0, within=4)
    if preconditioned:
        columns = analysis.result.columns
        amplitudes = columns["projected_denominator"][analysis.result.stationary_from :]
        np.testing.assert_allclose(amplitudes / amplitudes[0], 1, rtol=1e-10)
        assert analysis.result.stationary_from < 60
        assert columns["population"][-50:].mean() == pytest.approx(5000, rel=0.1)
        with pytest.raises(InputError, match="no shift to undo"):
            open_result("result.h5", reweight="auto")


def test_pt2_repairs_most_of_the_initiator_error():
    system = {"hubbard": {"lattice": [[3, 1], [-1, 3]], "u": 2}}
    options = {"walkers": {"target": 300, "attempts": 30}, "propagation": {"preconditioned": True}}
    analysis = run(
        system,
        semistochastic={"size": 10},
        initiator={"threshold": 10},
        stop={"steps": 1500},
        **options,
    )
    energy = exact(**system)["energy"]
    errors = {name: analysis.estimates[name].value - energy for name in analysis.estimates}
    assert errors["variational"] > 10 * analysis.estimates["variational"].error
    assert abs(errors["variational_pt2"]) < errors["variational"] / 3
    assert abs(errors["preconditioned"]) < errors["variational"] / 3


def test_the_adaptive_shift_leaves_out_pt2_and_cannot_be_reweighted():
    options = {"walkers": {"target": 500, "replicas": 2}, "shift": {"adaptive": True}}
    analysis = run(write_fcidump(MEDIUM), stop={"steps": 50}, **options)
    assert set(analysis.estimates) == {"trial", "projected", "shift", "variational", "variance"}
    with pytest.raises(InputError, match="a shift of its own"):
        open_result("result.h5", reweight=10)


def test_the_trial_function_follows_the_walkers_and_not_a_lower_state():
    """In O2 with ms2 = 0 the triplet lies lowest, and a closed-shell reference gives a singlet."""
    oxygen = gto.M(atom="O 0 0 0; O 0 0 1.2", basis="sto-3g", verbose=0)
    fcidump.from_scf(scf.RHF(oxygen).run(), "dump")  # no labels, which would part the two
    system = {"fcidump": "dump", "frozen_core": 4}
    analysis = run(system, walkers={"target": 5000}, stop={"steps": 20_000})
    singlet = exact(**system, time_reversal="even")["energy"]
    assert exact(**system)["energy"] < singlet - 0.01
    assert analysis.energy.value == pytest.approx(singlet, abs=1e-4)


def test_the_interval_counts_the_bias_of_the_preconditioned_step():
    ring = np.roll(np.eye(6), 1, axis=0)
    matrix = oracle.hubbard_sites(-ring - ring.T, 4).matrix(oracle.all_determinants(6, 3, 3))
    limit = run(
        {"hubbard": {"lattice": [[6]], "u": 4, "basis": "site"}},
        initiator=False,
        propagation={"preconditioned": True},
        walkers={"target": 100},
        semistochastic={"size": 10},
        trial={"size": 60},
        stop={"accuracy": 1e-7, "error": 3e-3},
    ).full_ci
    error = abs(limit.value - np.linalg.eigvalsh(matrix)[0])
    assert limit.statistical < error < limit.uncertainty < 6 * error

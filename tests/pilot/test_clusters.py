"""Clusters of magnetic centres, from their integrals alone. The truth is from Lanczos and PySCF."""

import functools
import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from pyscf import fci, gto, mcscf, scf

import fciqmc_cli
from fciqmc_cli.ci import spin
from fciqmc_cli.errors import InputError
from fciqmc_cli.orbitals.unrestricted import MeanField
from fciqmc_cli.pilot import local_start
from fciqmc_cli.pilot.spin_model import SpinModel, orientations
from fciqmc_cli.solvers.check import check
from fciqmc_cli.storage.checkpoint import read_checkpoint
from scripts.cluster_cases import model_cluster
from tests.support.program import INPUTS, assert_same_columns, run, settings_of, system_of

GOAL = {"stop": {"accuracy": 3e-4}}


@functools.cache
def dimer():
    """Its lowest mean field has a low spin on one centre, and its lowest state does not."""
    return model_cluster((4, 4), 2, hopping=0.08, seed=3)


def written(cluster, **keys):
    return {"fcidump": cluster.turned(1).written(Path("FCIDUMP"))} | keys


def covers(analysis, exact):
    return (
        analysis.full_ci.reached
        and abs(analysis.full_ci.value - exact) < analysis.full_ci.uncertainty
    )


def state_of(system, **sections):
    return check(settings_of(system, **sections))["state"]


@pytest.mark.parametrize("ranks", [1, 2, 3])
def test_a_dimer_in_random_orbitals_is_named_and_solved(ranks):
    analysis = run(written(dimer()), ranks, **GOAL)
    assert covers(analysis, dimer().lowest(0)[0])
    assert analysis.full_ci.uncertainty < dimer().lowest(2)[0] - dimer().lowest(0)[0]
    state = analysis.as_json()["state"]
    assert (state["name"], state["lower"], analysis.warnings) == ("singlet", None, [])
    assert state["centres"]["spins"] == pytest.approx([2, 2], abs=0.15)
    assert state["centres"]["spin_correlations"][0][1] == pytest.approx(-6, abs=0.7)
    ladder = dimer().lowest(8)[0] - dimer().lowest(0)[0]
    assert state["centres"]["couplings"] == pytest.approx([ladder / 10], rel=0.25)


@pytest.mark.parametrize("twice", [2, 4])
def test_each_spin_has_its_energy_and_names_the_singlet_as_lower(twice):
    analysis = run(written(dimer(), multiplicity=twice + 1, orbitals="local"), **GOAL)
    assert covers(analysis, dimer().lowest(twice)[0])
    assert analysis.state.lower.name == "singlet"


def test_core_and_trial_function_have_a_pure_spin_and_a_restart_changes_no_bit():
    system, stop = written(dimer()), {"accuracy": 1e-6, "steps": 45}
    whole = run(system, stop=stop).result
    run(system, stop=stop | {"steps": 1})
    saved = read_checkpoint(Path("result.checkpoint.h5"))
    paired = replace(system_of(**system), time_reversal=1)
    determinants, vector = saved.trial["functions"], saved.trial["vector"]
    assert abs(spin.spin_squared(paired, determinants, vector, vector)) < 1e-8
    assert len(spin.spin_complete(saved.core, 0, paired)) < len(saved.core) + 2 * math.comb(8, 4)
    assert_same_columns(run(system, restart=True, stop=stop).result.columns, whole.columns)


def test_density_matrices_and_their_spins_are_in_the_inputs_orbitals():
    analysis = run({"fcidump": dimer().written(Path("FCIDUMP"))}, rdm={"samples": 40}, **GOAL)
    assert analysis.state.centres.input_orbitals == ((1, 2, 3, 4), (5, 6, 7, 8))
    one, two = fci.direct_spin1.make_rdm12(dimer().lowest(0)[1], 10, (6, 6))
    found = fciqmc_cli.read_density_matrices("result.h5")
    assert np.abs(found.one - one).max() < 3e-3
    assert np.abs(found.two - two).max() < 1e-2


def test_direct_exchange_makes_a_ferromagnet_and_its_singlet_stays_one():
    cluster = model_cluster((4, 4), 2, hopping=0.03, seed=3)
    two = cluster.two_body.copy()
    for p in range(4):
        two[p, p + 4, p, p + 4] = two[p, p + 4, p + 4, p] = 2e-3
        two[p + 4, p, p, p + 4] = two[p + 4, p, p + 4, p] = 2e-3
    cluster = replace(cluster, two_body=two)
    highest = run(written(cluster), **GOAL)
    assert highest.state.name == "multiplicity 9"
    assert covers(highest, cluster.lowest(8)[0])
    singlet = run(written(cluster, multiplicity=1), **GOAL)
    assert (singlet.state.name, singlet.state.lower.name) == ("singlet", "multiplicity 9")
    assert singlet.full_ci.value - highest.full_ci.value == pytest.approx(
        10 * 2 * 4 * 2e-3 / 16, rel=0.2
    )


def test_three_centres_get_their_lowest_coupling():
    cluster = model_cluster((3, 3, 3), 1, hopping=0.09, seed=5)
    analysis = run(written(cluster), **GOAL)
    assert len(analysis.state.centres.orbitals) == 3
    assert abs(analysis.full_ci.value - cluster.lowest(1)[0]) < analysis.full_ci.uncertainty < 1e-3


def atoms(text, **keys):
    return {
        "molecule": {"atoms": text, "basis": "6-31g"},
        "frozen_core": text.count(";") + 1,
    } | keys


def test_far_apart_atoms_are_the_sum_of_the_atoms_and_have_no_lowest_spin():
    alone = scf.ROHF(gto.M(atom="O", spin=2, basis="6-31g", verbose=0)).run()
    system = atoms("O 0 0 0; O 0 0 10; O 0 9 3")
    analysis = run(system | {"multiplicity": 1}, stop={"accuracy": 7e-4})
    assert covers(analysis, 3 * mcscf.CASCI(alone, 8, 6).kernel()[0])
    assert (analysis.state.name, analysis.state.lower, analysis.warnings) == ("singlet", None, [])
    assert state_of(atoms("N 0 0 0; N 0 0 10"))["spin_squared"] is None


@pytest.mark.parametrize(("multiplicity", "irrep", "other"), [(1, 1, 5), (3, 5, 1)])
def test_local_orbitals_keep_the_irrep_that_is_asked_for(multiplicity, irrep, other):
    """The spins of two nitrogen atoms alternate between Ag and B1u."""
    system = atoms("N 0 0 0; N 0 0 3", multiplicity=multiplicity, orbitals="local")
    assert state_of(system, rdm=True)["irrep"] == irrep
    assert state_of(system | {"irrep": irrep})["centres"]
    with pytest.raises(InputError, match="irrep cannot be kept"):
        state_of(system | {"irrep": other})


def test_a_mean_field_that_fills_the_wrong_orbital_is_put_right(monkeypatch):
    cluster = model_cluster((4, 5), 2, extra=1, hopping=0.03, seed=2)
    filled = np.ones((2, 11))
    filled[1, :9] = np.arange(9) == cluster.one_body.diagonal()[4:9].argmax() + 4
    wrong = MeanField(0.0, np.array([np.diag(x) for x in filled]))
    monkeypatch.setattr(local_start, "aligned_fields", lambda *_: [wrong])
    analysis = run({"fcidump": cluster.written(Path("FCIDUMP")), "orbitals": "local"}, **GOAL)
    assert abs(analysis.full_ci.value - cluster.lowest(0)[0]) < analysis.full_ci.uncertainty < 2e-3


@pytest.mark.parametrize("sizes", [(5, 5), (3, 2, 4), (2, 2, 2, 2)], ids=str)
def test_the_spin_model_is_that_of_its_electrons(sizes):
    """Spins of one half, bound within each centre by a strong ferromagnetic coupling."""
    random, site = np.random.default_rng(0), np.repeat(range(len(sizes)), sizes)
    couplings = np.triu(random.normal(size=(len(sizes),) * 2), 1)
    states, matrix = np.arange(2 ** len(site)), np.zeros((2 ** len(site),) * 2)
    offset = 0
    for p, q in zip(*np.triu_indices(len(site), 1), strict=True):
        strength = -1e3 if site[p] == site[q] else couplings[site[p], site[q]]
        swapped = np.where((states >> p ^ states >> q) & 1, states ^ (1 << p | 1 << q), states)
        matrix[swapped, states] += strength / 2
        matrix[states, states] -= strength / 4
        offset += strength / 4 * (site[p] == site[q])
    energies = [m @ couplings @ m for m in np.array(orientations(sizes)) - np.divide(sizes, 2)]
    levels = SpinModel.fitted(sizes, energies, np.zeros(len(energies))).levels
    found = np.repeat([x.energy for x in levels], [x.multiplicity for x in levels])
    assert found == pytest.approx(np.linalg.eigvalsh(matrix)[: len(found)] - offset, abs=1e-8)


@pytest.mark.parametrize("orbitals", ["local", "optimised"])
def test_a_plain_molecule_has_its_energy_in_those_orbitals_too(orbitals):
    water = atoms("O 0 0 0.1173; H 0 0.7572 -0.4692; H 0 -0.7572 -0.4692", frozen_core=0)
    analysis = run(water | {"orbitals": orbitals}, stop={"accuracy": 1e-3})
    assert covers(analysis, -76.1208743459)  # PySCF's FCI
    again = run(water | {"orbitals": orbitals}, restart=True, stop={"accuracy": 5e-4})
    assert again.result.rungs[0][0] == analysis.result.rungs[0][0]


def test_orbitals_that_cannot_be_turned_are_refused():
    with pytest.raises(InputError, match="local does not apply here, since a model"):
        state_of({"hubbard": {"lattice": [[4]], "u": 4}, "orbitals": "local"})
    reference = {"alpha": [1, 2, 3, 4, 5], "beta": [1, 2, 3, 4, 5]}
    with pytest.raises(InputError, match=r"since system\.reference"):
        state_of({"fcidump": INPUTS / "ne.FCIDUMP", "orbitals": "local", "reference": reference})


def test_strongly_coupled_spins_are_no_cluster():
    """Their selected CIs do not stay up or down, so a model fitted to those would mislead."""
    chain = {"atoms": "; ".join(f"H 0 0 {2.2 * n}" for n in range(5)), "basis": "sto-3g"}
    system = {"molecule": chain, "multiplicity": 4, "orbitals": "local"}
    assert state_of(system)["centres"] is None
    with pytest.raises(InputError, match="irrep cannot be kept"):
        state_of(system | {"irrep": 5})


def test_density_matrices_of_too_many_open_shells_bring_a_warning():
    system = written(model_cluster((5, 5, 4), 0, hopping=0.1, seed=3), multiplicity=1)
    answer = check(settings_of(system | {"spin_adapted": False}, rdm=True))
    assert not answer["state"]["centres"]["recoupled"]
    assert any("not coupled to a pure spin" in text for text in answer["warnings"])

"""Every property, against a full-CI vector's."""

import functools
import json

import h5py
import numpy as np
import pytest
from pyscf import gto, lo, mcscf, scf
from pyscf.tools import molden

import fciqmc_cli
from fciqmc_cli import read_properties
from tests.support import correlations
from tests.support.correlations import State, assert_agrees, state_of
from tests.support.integrals import random_problem, write_fcidump
from tests.support.program import fciqmc_json, run

OPEN = random_problem(5, (3, 2), irreps=2, coupling=0.15)
CLOSED = random_problem(6, (3, 3), irreps=2, coupling=0.12)
SAMPLED = {"walkers": {"target": 3000}, "semistochastic": {"size": 20}, "initiator": False}
SETTLED = {"rdm": {"start": 1500}, "stop": {"steps": 1700}, "semistochastic": {"size": 1000}}
HALVES = {"low": [1, 2, 3], "high": [4, 5]}
WATER = {"atoms": "O 0 0 0; H 0 1.1 0.8; H 0 -1.1 0.8", "basis": "sto-3g"}


@functools.cache
def truth_of(name, irrep=0, root=0):
    return state_of(globals()[name], irrep, root)


def assert_fciqmc_agrees(state, widest, number=0, slack=1e-7):
    found = read_properties("result.h5", number, HALVES)
    assert_agrees(found, state.of_orbitals(found.orbitals), widest, slack)
    assert_agrees(found.fragments, state.of_fragments(*HALVES.values()), 2 * widest, slack)


@pytest.mark.parametrize(
    ("name", "keys"),
    [("OPEN", {"irrep": 1}), ("CLOSED", {"irrep": 1, "time_reversal": "even"})],
)
def test_a_sector_within_the_core_has_the_exact_properties(name, keys):
    run({"fcidump": write_fcidump(globals()[name])} | keys, **SETTLED)
    assert_fciqmc_agrees(truth_of(name), 1e-5, slack=1e-6)


@pytest.mark.parametrize(("ranks", "parity"), [(1, False), (2, "even"), (3, False)])
def test_sampled_properties_agree_within_their_error_bars(ranks, parity):
    system = {"fcidump": str(write_fcidump(CLOSED)), "irrep": 1, "time_reversal": parity}
    run(system, ranks, **SAMPLED, rdm={"start": 600}, stop={"steps": 1800})
    assert_fciqmc_agrees(truth_of("CLOSED"), 5e-3)


def test_each_of_several_states_has_its_own():
    run({"fcidump": write_fcidump(OPEN), "irrep": 1}, states=2, **SETTLED)
    for root in (0, 1):
        assert_fciqmc_agrees(truth_of("OPEN", 0, root), 1e-3, root, slack=1e-4)
    higher = fciqmc_json("properties", "result.h5", "--state", "2")
    assert higher["entropies"] == read_properties("result.h5", 1).entropies.tolist()


def test_a_restart_with_other_fragments_keeps_every_batch():
    system, keys = {"hubbard": {"lattice": [[6]], "u": 4}}, SAMPLED | {"rdm": {"start": 300}}
    run(system, **keys, fragments={"a": [1]}, stop={"steps": 700})
    whole = read_properties("result.h5", fragments=HALVES)
    assert "site basis" in whole.orbital_kind
    run(system, **keys, fragments={"a": [1]}, stop={"steps": 450})
    run(system, restart=True, **keys, stop={"steps": 550})
    run(system, restart=True, **keys, fragments=HALVES, stop={"steps": 700})
    continued = read_properties("result.h5")
    assert continued.fragments.names == list(HALVES)
    np.testing.assert_allclose(continued.stored.batches, whole.stored.batches, 1e-9, 1e-6)


@pytest.mark.parametrize("model", ["hubbard", "heisenberg"])
def test_guided_walkers_give_the_true_state(model):
    if model == "hubbard":
        keys = {"lattice": [[6]], "periodic": False, "u": 4}
        state = correlations.hubbard_chain(6, 4, (3, 3))
    else:
        keys, state = {"lattice": [[10]]}, correlations.heisenberg_ring(10)
    sections = {"trial": {"kind": "gutzwiller"}, "walkers": {"target": 5000}, "rdm": True}
    assert run({model: keys}, **sections, stop={"steps": 3000}).result.guide
    assert_fciqmc_agrees(state, 5e-2)


def water_in_its_orbitals(path):
    with h5py.File(path) as file:
        coefficients = file["orbitals/coefficients"][()]
        molecule = gto.M(**json.loads(file["orbitals"].attrs["molecule"]), verbose=0)
    solver = mcscf.CASCI(scf.RHF(molecule), 6, 8)
    solver.canonicalization, solver.fcisolver.conv_tol = False, 1e-13
    solver.kernel(coefficients)
    return molecule, solver, State.of_pyscf(solver.ci, 6, (4, 4), frozen=1)


@pytest.mark.parametrize("orbitals", ["given", "natural"])
def test_a_molecule_with_a_frozen_core_and_atoms_as_fragments(orbitals):
    system = {"molecule": WATER, "frozen_core": 1, "orbitals": orbitals}
    fragments = {"O": {"atoms": [1]}, "H2": {"atoms": [2, 3]}}
    run(system, fragments=fragments, rdm=True, stop={"accuracy": 1e-5})
    assert (read_properties("result.h5").mutual_information is None) == (orbitals == "natural")
    printed = fciqmc_json("properties", "result.h5", "--molden", "water.molden")
    found = read_properties("result.h5")
    assert printed == found.as_json()

    molecule, solver, state = water_in_its_orbitals("result.h5")
    assert found.orbitals == [2, 3, 4, 5, 6, 7]
    assert_agrees(found, state.of_orbitals(found.orbitals), 1e-3, 1e-5)
    overlap = molecule.intor("int1e_ovlp")
    shares = lo.orth_ao(molecule).T @ overlap @ solver.mo_coeff
    truth = state.of_parts([x.T @ x for x in (shares[:5], shares[5:])])
    assert_agrees(found.fragments, truth, 1e-3, 1e-5)
    with_core = read_properties("result.h5", fragments=HALVES).fragments
    assert_agrees(with_core, state.of_fragments(*HALVES.values()), 1e-3, 1e-5)

    read, _, natural, occupations, labels, _ = molden.load("water.molden")
    assert natural.T @ read.intor("int1e_ovlp") @ natural == pytest.approx(np.eye(7), abs=1e-8)
    assert (natural * occupations) @ natural.T == pytest.approx(solver.make_rdm1(), abs=1e-3)
    assert sorted(labels) == ["A1"] * 4 + ["B1"] + ["B2"] * 2

    with h5py.File("result.h5", "r+") as file:  # as an earlier release leaves it
        del file["rdm/batches"]
    earlier = read_properties("result.h5")
    assert earlier.spin_correlations == pytest.approx(found.spin_correlations, abs=1e-10)
    assert earlier.fragments.spins == pytest.approx(found.fragments.spins, abs=1e-10)
    assert np.isnan(earlier.errors["entropies"]).all()


@pytest.mark.parametrize("cartesian", [False, True])
def test_natural_orbitals_with_d_functions_and_empty_orbitals_stay_orthonormal(cartesian):
    molecule = WATER | {"basis": "cc-pvdz", "cartesian": cartesian}
    system = {"molecule": molecule, "active_space": {"electrons": 4, "orbitals": 4}}
    run(system, rdm={"start": 200}, walkers={"target": 100}, stop={"steps": 300})
    fciqmc_cli.read_properties("result.h5").write_molden("water.molden")
    read, _, natural, occupations, _, _ = molden.load("water.molden")
    unit = np.eye(24 + cartesian)
    assert natural.T @ read.intor("int1e_ovlp") @ natural == pytest.approx(unit, abs=1e-8)
    assert occupations.sum() == pytest.approx(10, abs=1e-4)

"""Sigma, Pi and Delta against PySCF's FCI, which works in complex orbitals."""

import functools

import numpy as np
import pytest
from pyscf import fci, gto, mcscf, scf

from fciqmc_cli.errors import InputError
from fciqmc_cli.storage.density import read_density_matrices
from fciqmc_cli.system.terms import term_named
from tests.support.program import exact, run, system_of

STRETCHED, BOUND = "C 0 0 0; C 0 0 2.0", "C 0 0 0; C 0 0 1.25"


@functools.cache
def casci(atoms, irrep, spin=0, roots=1, frozen=2, group=True):
    field = scf.RHF(gto.M(atom=atoms, basis="sto-3g", spin=spin, symmetry=group, verbose=0)).run()
    solver = mcscf.CASCI(field, field.mol.nao - frozen, field.mol.nelectron - 2 * frozen)
    solver.fcisolver.set(wfnsym=irrep, nroots=roots)
    return solver.fix_spin_(0.5, spin * (spin + 2) / 4).run()


def keys(atoms, irrep, **others):
    molecule = {"atoms": atoms, "basis": "sto-3g"}
    return {"molecule": molecule, "frozen_core": 2, "irrep": irrep} | others


@pytest.mark.parametrize(
    "name", ["A1g", "A2g", "A1u", "A2u", "E1gx", "E1gy", "E1ux", "E1uy", "E2gx", "E2uy", "E3ux"]
)
def test_pyscfs_names_fall_in_its_irreps(name):
    from pyscf import symm
    from pyscf.tools.fcidump import ORBSYM_MAP

    assert (
        term_named(name).irreps[0] + 1 == ORBSYM_MAP["D2h"][symm.irrep_name2id("Dooh", name) % 10]
    )


@pytest.mark.parametrize(
    ("atoms", "name", "theirs", "multiplicity"),
    [
        (STRETCHED, "Sigma_g+", "A1g", 1),  # above Delta
        (BOUND, "Delta_g", "E2gx", 1),  # above Sigma+
        (BOUND, "Pi_u", "E1ux", 1),
        ("O 0 0 0; O 0 0 1.2", "Sigma_g-", "A2g", 3),
        ("C 0 0 0; O 0.8 0.8 0", "Delta", "E2x", 1),
    ],
)
def test_each_term_has_pyscfs_energy(atoms, name, theirs, multiplicity):
    answer = exact(**keys(atoms, name, multiplicity=multiplicity))
    assert answer["energy"] == pytest.approx(casci(atoms, theirs, multiplicity - 1).e_tot, abs=1e-6)
    assert answer["state"]["term"] == name


def test_a_half_filled_pair_gets_orbitals_of_one_shape():
    """ROHF gives the x and y orbitals of OH different shapes, and so different energies."""
    space = {"electrons": 7, "orbitals": 5}
    molecule = {"atoms": "O 0 0 0; H 0 0 1", "basis": "6-31g"}
    system = system_of(molecule=molecule, irrep="Pi")
    assert np.abs(system.axis - system.axis.round()).max() < 1e-6
    x, y = (exact(molecule=molecule, irrep=each, active_space=space) for each in ("E1x", "E1y"))
    assert x["energy"] == pytest.approx(y["energy"], abs=1e-8)


def test_sigma_minus_far_above_delta():
    """PySCF misses this state in Dooh. In D2h it is the first of B1g with no partner in Ag."""
    even, odd = (casci(BOUND, x, roots=n, group="D2h").e_tot for x, n in (("Ag", 10), ("B1g", 3)))
    expected = next(energy for energy in odd if np.abs(even - energy).min() > 1e-5)
    assert odd[0] + 0.05 < expected < even[-1]
    answer = exact(**keys(BOUND, "Sigma_g-", multiplicity=1))
    assert answer["energy"] == pytest.approx(expected, abs=1e-6)


def test_the_subgroup_keeps_its_meaning_and_its_state_is_named():
    answer = exact(**keys(STRETCHED, "Ag", multiplicity=1))
    assert answer["energy"] == pytest.approx(casci(STRETCHED, "E2gx").e_tot, abs=1e-6)
    assert answer["state"]["name"] == "singlet, irrep 1 (Ag), Delta_g"


def test_walkers_stay_on_sigma_above_delta_across_a_restart():
    system, expected = keys(STRETCHED, "Sigma_g+"), casci(STRETCHED, "A1g")
    assert casci(STRETCHED, "E2gx").e_tot < expected.e_tot - 1e-3
    run(system, rdm={"samples": 20}, stop={"accuracy": 1e-3})
    found = run(system, restart=True, rdm={"samples": 20}, stop={"accuracy": 2e-4})
    assert abs(found.full_ci.value - expected.e_tot) <= found.full_ci.uncertainty + 1e-7 < 3e-4
    assert found.state.term == "Sigma_g+"
    ours = np.abs(read_density_matrices("result.h5").one)
    theirs = np.abs(expected.fcisolver.make_rdm1(expected.ci, 8, 8))
    np.testing.assert_allclose(np.sort(ours, axis=None), np.sort(theirs, axis=None), atol=3e-3)


@pytest.mark.parametrize("ranks", [1, 2])
def test_oscillator_strengths_between_irreps(ranks):
    atoms, names = "O 0 0 0.1173; H 0 0.7572 -0.4692; H 0 -0.7572 -0.4692", ["B1", "A1", "B2"]
    system = keys(atoms, names, multiplicity=1, frozen_core=1)
    settings = {"states": 2, "rdm": {"samples": 20}, "stop": {"accuracy": 1e-4}}
    found = run(system, ranks, **settings).as_json()["states"]
    solvers = [casci(atoms, name, roots=2, frozen=1) for name in names]
    states = sorted(
        (pair for x in solvers for pair in zip(x.e_tot, x.ci, strict=True)), key=lambda x: x[0]
    )
    active = solvers[0].mo_coeff[:, 1:]
    dipole = active.T @ solvers[0].mol.intor("int1e_r") @ active
    for ours, (energy, vector) in zip(found[1:], states[1:], strict=True):
        moment = np.tensordot(dipole, fci.direct_spin1.trans_rdm1(states[0][1], vector, 6, 8))
        strength, gap = ours["oscillator_strength"], energy - states[0][0]
        assert ours["excitation_ev"]["value"] == pytest.approx(27.211386 * gap, abs=1e-4)
        assert abs(strength["value"] - 2 / 3 * gap * moment @ moment) < 4 * strength["error"] + 1e-5
        assert strength["error"] < 0.01 * strength["value"] + 1e-4


def test_several_terms_share_a_penalty_across_a_restart():
    system = keys(STRETCHED, ["Sigma_g+", "Pi_u", "Delta_g"])
    energies = {
        name: casci(STRETCHED, theirs).e_tot
        for name, theirs in (("Sigma_g+", "A1g"), ("Pi_u", "E1ux"), ("Delta_g", "E2gx"))
    }
    run(system, stop={"accuracy": 1e-3})
    found = run(system, restart=True, stop={"accuracy": 2e-4}).states
    assert {x.state.term: x.full_ci.value for x in found} == pytest.approx(energies, abs=2e-4)
    assert exact(**system)["energies"] == pytest.approx(sorted(energies.values()), abs=1e-6)


@pytest.mark.parametrize(
    ("system", "message"),
    [
        (keys(BOUND, "Delta"), "Write Delta_g or Delta_u"),
        (keys("C 0 0 0; O 0 0 1.1", "Sigma_g+"), "no centre of inversion. Write Sigma"),
        (keys(BOUND, "Sigma_g"), "needs its sign"),
        (keys(BOUND, "3Pi_u"), "write Pi_u, and give the spin"),
        (keys(BOUND, "Sigma_x"), "such as Sigma_g"),
        (keys("O 0 0 0; H 0 0 1; H 0 1 0", "Pi"), "needs a linear system.molecule"),
        (keys(BOUND, ["Ag", "Pi_u"]), "do not mix"),
        (keys(BOUND, ["Ag", 1]), "twice"),
        (keys(BOUND, "Pi_u", active_space={"electrons": 2, "orbitals": 2}), "both or neither"),
    ],
)
def test_refusals(system, message):
    with pytest.raises(InputError, match=message):
        system_of(**system)

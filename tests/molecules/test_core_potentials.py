"""No valence basis loses its core potential in silence."""

import json
from pathlib import Path

import basis_set_exchange
import pytest
from pyscf import gto, scf

from fciqmc_cli.errors import InputError
from fciqmc_cli.molecules.basis_sets import atom_bases
from fciqmc_cli.molecules.core_potentials import core_potentials
from fciqmc_cli.molecules.pyscf_molecule import pyscf_molecule
from tests.support.program import exact, system_of

WATER = "O 0 0 0; H 0 0.757 0.587; H 0 -0.757 0.587"


def potential_of(basis, element, ecp="auto"):
    warnings = []
    return core_potentials(ecp, atom_bases(basis, [element]), warnings).get(element), warnings


@pytest.mark.parametrize(
    ("atoms", "basis", "energy"),
    [
        ("Be", "ccecp-cc-pvdz", -1.008141),
        ("Be", "bfd-vdz", -1.000525),
        ("Mg", "unc-lanl2dz", -0.814999),
    ],
)
def test_valence_energies(atoms, basis, energy):
    assert exact(molecule={"atoms": atoms, "basis": basis})["energy"] == pytest.approx(
        energy, abs=1e-6
    )


@pytest.mark.parametrize(
    ("basis", "element", "name"),
    [
        ("aug-cc-pvdz-pp", "Zn", "cc-pvdz-pp"),
        ("cc-pwCVDZ-PP", "Ag", "cc-pvdz-pp"),
        ("ccECP_aug-cc-pVDZ@2s1p", "C", "ccecp"),
        ("ccecp-cc-pvdz", "H", "ccecp"),
        ("ccecp-he-cc-pvdz", "Na", "ccecp-he"),
        ("ccecp-reg-cc-pvdz", "Li", "ccecp-reg"),
        ("ccecp-36-cc-pvdz", "Sr", "ccecp-36"),
        ("unc-def2-svp@3s2p", "I", "def2-svp"),
        ("crenbl@2s", "Be", "crenbl"),
    ],
)
def test_a_basis_finds_a_potential_that_is_filed_under_another_name(basis, element, name):
    assert potential_of(basis, element)[0].terms == gto.basis.load_ecp(name, element)


@pytest.mark.parametrize(
    ("basis", "element", "core"), [("def2-svp", "Ce", 28), ("SBKJC-VDZ", "O", 2)]
)
def test_potentials_of_the_basis_set_exchange(basis, element, core):
    assert potential_of(basis, element)[0].core_electrons(element) == core


@pytest.mark.parametrize(
    ("basis", "element"), [("sto-3g", "Li"), ("lanl2dz", "O"), ("def2-svp", "Kr")]
)
def test_all_electron_sets_raise_no_alarm(basis, element):
    assert potential_of(basis, element) == (None, [])


def test_gth_needs_its_potential_named():
    with pytest.raises(InputError, match=r"Set system\.molecule\.ecp .* gth-pade"):
        system_of(molecule={"atoms": WATER, "basis": "gth-dzvp"})
    system = system_of(molecule={"atoms": WATER, "basis": "gth-dzvp", "ecp": "gth-pade"})
    assert (system.reference_energy, system.electrons) == (pytest.approx(-16.958846), (4, 4))
    assert "O has the core potential of gth-pade, in place of 2 electrons" in system.notes


@pytest.mark.parametrize("form", ["nwchem", "gaussian94"])
def test_a_file_brings_its_potential_and_the_orbitals_remember_it(form):
    Path("own.txt").write_text(basis_set_exchange.get_basis("sbkjc-vdz", ["Li", "H"], fmt=form))
    atoms = "Li 0 0 0; H 0 0 1.6"
    expected = scf.RHF(gto.M(atom=atoms, basis="sbkjc", ecp={"Li": "sbkjc"}, verbose=0)).kernel()
    system = system_of(molecule={"atoms": atoms, "basis": "own.txt"})
    Path("own.txt").unlink()
    rebuilt = pyscf_molecule(json.loads(system.molecular_orbitals.molecule))
    assert [system.reference_energy, scf.RHF(rebuilt).kernel()] == pytest.approx([expected] * 2)


def test_a_nameless_valence_basis_is_refused_until_the_key_settles_it():
    Path("soft.nw").write_text("Mg S\n 0.7 1\nMg S\n 0.1 1\n")
    with pytest.raises(InputError, match=r"made for a core potential.*system\.molecule\.ecp"):
        potential_of(Path("soft.nw"), "Mg")
    assert potential_of(Path("soft.nw"), "Mg", "none") == (None, [])
    assert potential_of(Path("soft.nw"), "Mg", {"Mg": "bfd"})[0].core_electrons("Mg") == 10


def test_none_keeps_all_electrons():
    system = system_of(molecule={"atoms": "Mg", "basis": "lanl2dz", "ecp": "none"})
    assert system.electrons == (6, 6)
    assert pyscf_molecule(json.loads(system.molecular_orbitals.molecule)).nelectron == 12


def test_a_potential_with_another_core_than_the_basis_is_reported():
    assert "made for a core of 10" in potential_of("lanl2dz", "Mg", "ccecp-he")[1][0]


@pytest.mark.parametrize(
    ("ecp", "message"), [("cceccp", "unknown core potential"), ("lanl2dz", "no core .* for He")]
)
def test_a_potential_that_cannot_be_applied_is_refused(ecp, message):
    with pytest.raises(InputError, match=message):
        potential_of("sto-3g", "He", ecp)

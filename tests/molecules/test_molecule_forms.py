"""The geometries, basis files and options that people bring."""

import json
from pathlib import Path

import numpy as np
import pytest
from pyscf import gto, scf

from fciqmc_cli.corrections.f12.bases import auxiliary_names
from fciqmc_cli.errors import InputError
from fciqmc_cli.molecules.from_geometry import source_from_geometry
from fciqmc_cli.molecules.hartree_fock import reconverged
from fciqmc_cli.molecules.pyscf_molecule import pyscf_molecule
from tests.support.program import exact, settings_of, system_of

FILES = Path(__file__).parent / "files"
H2 = "H 0 0 0; H 0 0 0.74"
WATER = "O 0 0 0; H 0 0.757 0.587; H 0 -0.757 0.587"


def source_of(known=None, **molecule):
    settings = settings_of({"molecule": molecule}).system
    return source_from_geometry(settings.molecule, settings, known)


def hartree_fock_energy(**molecule):
    return scf.RHF(gto.M(**molecule, verbose=0)).kernel()


@pytest.mark.parametrize(
    ("atoms", "basis", "energy"),
    [
        ("He 0 0 0", "sto-3g", -2.8077840),
        ("H 0 0 0", "sto-3g", -0.4665819),
        ("He 0 0 0; ghost-He 0 0 1.5", "cc-pvdz", -2.8877869),
        ("O; H 1 0.96; H 1 0.96 2 104.5", "sto-3g", -75.0131547),
        (FILES / "extended.xyz", "6-31g", -1.1516725),
        (FILES / "trailing.xyz", "sto-3g", -7.8823244),
        (H2, FILES / "own-basis.nw", -1.1471112),
    ],
)
def test_exact_energies(atoms, basis, energy):
    answer = exact(molecule={"atoms": str(atoms), "basis": str(basis)})
    assert answer["energy"] == pytest.approx(energy, abs=1e-7)


def test_a_nearly_linear_molecule_falls_back_to_a_lower_group():
    atoms = "C 0.3000 0.2000 0.1000; H 0.9045 -0.6207 0.4120; N -0.3539 1.0877 -0.2374"
    system = system_of(molecule={"atoms": atoms, "basis": "sto-3g"})
    assert system.reference_energy == pytest.approx(-91.675195, abs=1e-6)
    assert any("lowered to C1" in note for note in system.notes)


@pytest.mark.parametrize(
    ("symmetry", "names"),
    [(True, "Ag B3u B2u B1g B1u B2g B3g Au"), ("c2v", "A1 B1 B2 A2"), ("no", "A")],
)
def test_irreps_are_named_in_molpros_order(symmetry, names):
    source = source_of(atoms=H2, basis="sto-3g", symmetry=symmetry)
    assert source.irrep_names == tuple(names.split())


def test_cartesian_functions():
    system = system_of(molecule={"atoms": "Be", "basis": "6-31g*", "cartesian": True})
    expected = hartree_fock_energy(atom="Be", basis="6-31g*", cart=True)
    assert (system.orbitals, system.reference_energy) == (15, pytest.approx(expected, abs=1e-8))
    assert "Cartesian functions (6d, 10f)" in system.notes


@pytest.mark.parametrize("element", ["H", "He"])
def test_dependent_functions_are_dropped(element):
    system = system_of(molecule={"atoms": f"{element} 0 0 0; @{element} 0 0 0", "basis": "6-31g"})
    expected = hartree_fock_energy(atom=element, basis="6-31g", spin=None)
    assert system.reference_energy == pytest.approx(expected, abs=1e-8)
    assert "2 of 4 orbitals dropped for linear dependence" in system.notes


def test_a_labelled_atom_takes_the_basis_of_its_element_before_the_default():
    basis = {"default": "sto-3g", "He": "6-31g"}
    assert source_of(atoms="He1 0 0 0; H 0 0 1", basis=basis).integrals.orbitals == 3


def test_the_definition_that_restarts_compare_keeps_its_text():
    orbitals = source_of(atoms="Na1 0 0 0; h 0 0 2", basis={"default": "LANL2DZ"}).orbitals
    assert orbitals.molecule == (
        '{"atom": [["Na1", [0.0, 0.0, 0.0]], ["h", [0.0, 0.0, 2.0]]], "unit": "angstrom", '
        '"basis": {"default": "LANL2DZ"}, "charge": 0, "spin": 0}'
    )


def test_a_basis_from_a_file_needs_an_auxiliary_one_named():
    orbitals = source_of(atoms=H2, basis=str(FILES / "own-basis.nw")).orbitals
    molecule = pyscf_molecule(json.loads(orbitals.molecule))
    assert auxiliary_names(molecule, "cc-pvdz") == {"H": "cc-pvdz"}
    with pytest.raises(InputError, match="--auxiliary"):
        auxiliary_names(molecule, None)


@pytest.mark.parametrize(
    ("molecule", "message"),
    [
        ({"basis": "cc-pvdx"}, "cc-pvdx is unknown. Did you mean cc-pvdz"),
        ({"basis": "6-311+G(2d,2q)"}, "is unknown"),
        ({"basis": "sto-3g@3s"}, "cannot be cut to @3s"),
        ({"basis": str(FILES / "own-basis.nw")}, "own-basis.nw has no functions for O"),
        ({"atoms": str(FILES / "frames.xyz")}, "has 2 frames"),
        ({"symmetry": "d2h"}, "Choose from C2v, Cs, C2, C1"),
    ],
)
def test_refusals_name_the_cause(molecule, message):
    with pytest.raises(InputError, match=message):
        source_of(**{"atoms": WATER, "basis": "sto-3g"} | molecule)


@pytest.mark.parametrize(
    ("alpha", "beta", "irreps"),
    [
        ([0, 1, 2, 3, 4], [0, 1, 2, 3, 5], {"A1": (4, 3), "B1": (1, 0), "B2": (1, 1)}),
        ([0, 1, 2, 3, 5], [0, 1, 2, 3, 5], {"A1": (4, 4), "B1": (0, 0), "B2": (1, 1)}),
    ],
    ids=["open", "closed"],
)
def test_another_occupation_is_reconverged(alpha, beta, irreps):
    occupied = np.array([np.isin(range(7), alpha), np.isin(range(7), beta)])
    counts = np.sum(list(irreps.values()), axis=0)
    truth = gto.M(atom=WATER, basis="sto-3g", symmetry=True, spin=int(counts[0] - counts[1]))
    expected = scf.ROHF(truth).set(irrep_nelec=irreps, verbose=0).kernel()
    for symmetry in (True, False):
        molecule = {"atoms": WATER, "basis": "sto-3g", "symmetry": symmetry}
        orbitals = reconverged(source_of(**molecule).orbitals, occupied)
        energy = source_of(orbitals, **molecule).integrals.diagonal_energy()
        assert energy.of(np.arange(7) < counts[:, None]) == pytest.approx(expected, abs=1e-8)

from pathlib import Path

import numpy as np
import pytest
from pyscf import fci, gto, scf

from fciqmc_cli.errors import InputError
from fciqmc_cli.molecules import from_geometry
from tests.support.program import assert_same_columns, exact, run, system_of

WATER = "O 0 0 0.1173; H 0 0.7572 -0.4692; H 0 -0.7572 -0.4692"


@pytest.mark.parametrize(
    ("bond", "reference", "energy"),
    [(0.7122, -1.1175058842, -1.1368465755), (1.4244, -0.9338980551, -1.0110069492)],
)
def test_hydrogen(bond, reference, energy):
    Path("é.xyz").write_text(f"2\nH₂\nH 0 0 0\nH 0 0 {bond}\n", "utf-16")
    for atoms, unit in (("é.xyz", "angstrom"), (f"H 0 0 0; H 0 0 {bond / 0.52917721092}", "Bohr")):
        answer = exact(molecule={"atoms": atoms, "unit": unit, "basis": "STO-3G"})
        assert (answer["reference_energy"], answer["energy"]) == pytest.approx(
            (reference, energy), abs=1e-9
        )


@pytest.mark.parametrize(
    ("atoms", "charge", "ms2"),
    [
        (WATER, 0, 0),
        (WATER, 1, 1),
        ("O 0 0 0; O 0 0 1.2", 0, 2),
        ("N 0 0 0", 0, 3),
        ("H 0 0 0; H 0 0.1 0.9; H 1 0 0.2; H 1.2 0.9 1.4", 0, 0),
    ],
)
def test_molecules_give_pyscfs_fci_energy(atoms, charge, ms2):
    molecule = gto.M(atom=atoms, basis="sto-3g", charge=charge, spin=ms2, verbose=0)
    expected = fci.FCI(scf.RHF(molecule).run()).kernel(nroots=2 if molecule.nao > 5 else 1)[0]
    answer = exact(molecule={"atoms": atoms, "basis": "sto-3g", "charge": charge}, ms2=ms2)
    assert answer["energy"] == pytest.approx(np.min(expected), abs=1e-8)


@pytest.mark.parametrize(
    "basis", ["lanl2dz", {"default": "lanl2dz"}, {"na1": "lanl2dz", "h": "lanl2dz"}], ids=str
)
def test_a_valence_basis_brings_its_core_potential(basis):
    molecule = gto.M(atom="Na 0 0 0; H 0 0 1.9", basis="lanl2dz", ecp={"Na": "lanl2dz"}, verbose=0)
    system = system_of(molecule={"atoms": "Na1 0 0 0; H 0 0 1.9", "basis": basis})
    assert system.reference_energy == pytest.approx(scf.RHF(molecule).run().e_tot, abs=1e-8)


def test_a_restart_takes_its_orbitals_from_the_checkpoint(monkeypatch):
    system = {"molecule": {"atoms": WATER, "basis": "sto-3g"}}
    options = {"walkers": {"target": 300}, "semistochastic": False}
    whole = run(system, stop={"steps": 200}, **options).result.columns
    run(system, stop={"steps": 90}, **options)
    monkeypatch.delattr(from_geometry, "hartree_fock")
    assert_same_columns(
        run(system, restart=True, stop={"steps": 200}, **options).result.columns, whole
    )


@pytest.mark.parametrize(
    ("molecule", "message"),
    [
        ({"basis": "no-such-basis"}, "no-such-basis is unknown"),
        ({"atoms": "Qq 0 0 0"}, "'Qq' is not an element"),
        ({"atoms": "H 0 0 0; H 0 0 0"}, "PySCF cannot build it"),
        ({"atoms": "H 0 0 0; H 0 0 r"}, "its value in system.molecule.variables"),
        ({"atoms": "H 0 0 0; H 0 0 1+1"}, "expected an element and x, y, z"),
        ({"atoms": "absent.xyz"}, "Cannot read absent.xyz"),
        ({"basis": {"O": "sto-3g"}}, "no functions for H"),
        ({"basis": "aug-cc-pv5z"}, "over the limit of 256"),
        ({"charge": 10}, "0 electrons"),
    ],
)
def test_bad_molecules_are_refused(molecule, message):
    with pytest.raises(InputError, match=message):
        system_of(molecule={"atoms": WATER, "basis": "sto-3g"} | molecule)

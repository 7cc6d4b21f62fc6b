"""Hydrogen chains that come in orbitals on their atoms. The truth is PySCF's FCI."""

from pathlib import Path

import numpy as np
import pytest
from pyscf import ao2mo, fci, gto, lo, scf
from pyscf.tools import fcidump

import fciqmc_cli
from fciqmc_cli.solvers.check import check
from tests.support.program import run, settings_of


def chain(count, spacing):
    """Its `system` section, its Hartree-Fock solution, and the orbitals of the file."""
    atoms = [("H", (0, 0, n * spacing)) for n in range(count)]
    molecule = gto.M(atom=atoms, basis="sto-3g", spin=count % 2, verbose=0)
    field, local = scf.RHF(molecule).run(), lo.orth_ao(molecule, "lowdin")
    one, two = local.T @ field.get_hcore() @ local, ao2mo.full(molecule, local)
    fcidump.from_integrals("FCIDUMP", one, two, count, molecule.nelec, molecule.energy_nuc())
    return {"fcidump": str(Path("FCIDUMP").resolve())}, field, local


def test_short_bonds_are_found_and_the_density_comes_back_on_the_atoms():
    system, field, local = chain(10, 1.3)
    solver = fci.FCI(field, singlet=True)
    energy, vector = solver.kernel()
    turn = field.mo_coeff.T @ field.get_ovlp() @ local
    analysis = run(system, rdm=True, stop={"accuracy": 1e-3, "steps": 100})
    assert abs(analysis.full_ci.value - energy) < analysis.full_ci.uncertainty <= 1e-3
    assert (analysis.state.name, analysis.state.centres) == ("singlet", None)
    assert analysis.result.reference_energy == pytest.approx(field.e_tot, abs=0.02)
    np.testing.assert_allclose(
        fciqmc_cli.read_density_matrices("result.h5").one,
        turn.T @ solver.make_rdm1(vector, 10, 10) @ turn,
        atol=1e-2,  # the initiator error, which is of first order in a density
    )
    again = run(system, restart=True, rdm=True, stop={"accuracy": 1e-3, "steps": 102})
    assert again.result.reference_energy == analysis.result.reference_energy


@pytest.mark.parametrize(
    ("count", "spacing", "is_bonded", "name"),
    [
        (11, 1.35, True, "doublet"),
        (11, 2.0, False, "ms2 1, total spin not known"),
    ],
)
def test_only_short_bonds_are_taken_as_bonds(count, spacing, is_bonded, name):
    answer = check(settings_of(chain(count, spacing)[0], stop={"accuracy": 1e-3}))
    assert ("more compact in bonds" in str(answer["method"])) == is_bonded
    assert (answer["state"]["name"], answer["state"]["centres"]) == (name, None)

"""A start from the walkers of a neighbouring geometry."""

from dataclasses import replace

import numpy as np
import pytest
from pyscf import fci, gto, scf
from pyscf.tools import fcidump

from fciqmc_cli.molecules import from_geometry
from tests.support.program import agrees, run

START = {"propagation": {"start": "first.checkpoint.h5"}}
FIRST = {"output": {"file": "first.h5"}}


def molecule(atoms):
    return {"molecule": {"atoms": atoms, "basis": "sto-3g"}}


def solved(atoms):
    return scf.RHF(gto.M(atom=atoms, basis="sto-3g", symmetry="D2h", verbose=0)).run()


def first_energy(analysis):
    columns = analysis.result.columns
    return columns["projected_numerator"][0, 0] / columns["projected_denominator"][0, 0]


def test_orbitals_of_nitrogen_change_order_along_a_scan():
    near, far = (f"N 0 0 0; N 0 0 {bond}" for bond in (1.1, 1.2))
    run(molecule(near), **FIRST)
    analysis = run(molecule(far), **START)
    assert agrees(analysis.energy, fci.FCI(solved(far)).kernel()[0], widest=1e-4)
    assert "other integrals" not in str(analysis.warnings)


@pytest.mark.parametrize(
    "keys",
    [{}, {"orbitals": "natural", "time_reversal": "even"}, {"time_reversal": "odd"}, {"ms2": 2}],
    ids=str,
)
def test_the_walkers_are_the_same_state_in_shuffled_orbitals(keys, monkeypatch):
    """The projected energy tests the signs of singles and doubles, and the variance all others."""
    system = molecule("Li 0 0 0; H 0 0.3 1.6; H 1.9 0 0.2; H 2 0.9 0.8") | keys
    system["frozen_core"] = 1
    options = {"walkers": {"replicas": 2, "target": 1e4}, "stop": {"steps": 1}}
    run(system, **FIRST, stop={"accuracy": 1e-5})
    straight = run(system, **START, **options)
    hartree_fock = from_geometry.hartree_fock

    def shuffled(*arguments):
        orbitals, order = hartree_fock(*arguments), [0, 2, 1, 3, 6, 4, 7, 5]
        signs = np.array([1, -1, 1, 1, -1, -1, 1, -1])
        coefficients = np.ascontiguousarray(orbitals.coefficients[:, order] * signs)
        return replace(orbitals, coefficients=coefficients, irreps=orbitals.irreps[order])

    monkeypatch.setattr(from_geometry, "hartree_fock", shuffled)
    system["molecule"]["atoms"] += "000000001"
    moved = run(system, **START, **options)
    assert first_energy(moved) == pytest.approx(first_energy(straight), abs=1e-6)
    for name in ("population", "variational_numerator"):
        assert moved.result.columns[name][0] == pytest.approx(straight.result.columns[name][0])


@pytest.mark.parametrize("order", [[0, 2, 1, 3], [0, 1, 3, 2], [3, 2, 1, 0]], ids=str)
def test_an_fcidump_in_another_order_gives_its_own_lowest_state(order):
    solver = solved("H 0 0 0; H 0 0 1; H 0 1.5 0; H 0 1.5 1")
    labels = np.array(solver.get_orbsym())
    for name, own in (("before", [0, 1, 2, 3]), ("after", order)):
        fcidump.from_mo(solver.mol, name, solver.mo_coeff[:, own], orbsym=labels[own].tolist())
    run("before", **FIRST)
    analysis = run("after", **START)
    assert agrees(analysis.energy, fci.FCI(solver).kernel()[0], widest=1e-4)
    assert analysis.result.reference_energy == pytest.approx(solver.e_tot)

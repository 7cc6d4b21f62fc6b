from pathlib import Path

import numpy as np
import pytest
from pyscf import gto, mcscf, scf
from pyscf.mcscf import avas

from fciqmc_cli.errors import InputError
from tests.support.program import exact, fciqmc, run, system_of

HYDRIDE = {"atoms": "Cl 0 0 0; H 0 0 1.3", "basis": "sto-3g", "relativity": "x2c"}
METHYLENE = "C 0 0 0; H 0 0.98 0.45; H 0 -0.98 0.45"


def test_x2c_gives_pyscfs_energy_and_f12_refuses_it():
    field = scf.RHF(gto.M(atom=HYDRIDE["atoms"], basis="sto-3g", verbose=0)).sfx2c1e().run()
    expected = mcscf.CASCI(field, 5, 8).kernel()[0]
    found = run({"molecule": HYDRIDE, "frozen_core": 5}, rdm=True, stop={"accuracy": 1e-4})
    assert found.full_ci.value == pytest.approx(expected, abs=1e-6)
    assert "not relativistic" in fciqmc("f12", "result.h5", "--gamma", 1, status=2).stderr


@pytest.mark.parametrize(("spin", "symmetry"), [(0, True), (2, True), (2, False)])
def test_avas_selects_pyscfs_space(spin, symmetry):
    field = scf.RHF(gto.M(atom=METHYLENE, basis="6-31g", spin=spin, verbose=0)).run(conv_tol=1e-12)
    count, electrons, orbitals = avas.avas(field, ["C 2p", "H 1s"], openshell_option=3)
    expected = mcscf.CASCI(field, count, electrons).fix_spin_().kernel(orbitals)[0]
    molecule = {"atoms": METHYLENE, "basis": "6-31g", "symmetry": symmetry}
    space = {"atomic_orbitals": ["C 2p", "H 1s"]}
    answer = exact(molecule=molecule, multiplicity=spin + 1, active_space=space)
    assert answer["energy"] == pytest.approx(expected, abs=1e-6)


def test_a_restart_keeps_the_selected_space():
    system = {"molecule": HYDRIDE, "active_space": {"atomic_orbitals": ["Cl 3p", "H 1s"]}}
    first = run(system, stop={"steps": 20}, walkers={"target": 200}).result.columns["shift"]
    again = run(system, restart=True, stop={"steps": 40}, walkers={"target": 200}).result
    np.testing.assert_array_equal(again.columns["shift"][:20], first)
    assert again.steps == 40


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"active_space": {"atomic_orbitals": ["Cl 3d"]}}, "Choose from Cl 1s, Cl 2s"),
        ({"active_space": {"atomic_orbitals": ["3d"]}}, "atoms with their shells"),
        ({"active_space": {"atomic_orbitals": ["H 1s"], "electrons": 2}}, "alone"),
        ({"active_space": {"electrons": 2}}, "both electrons and orbitals"),
        ({"molecule": HYDRIDE | {"basis": "lanl2dz"}}, "needs all electrons"),
    ],
)
def test_refusals(keys, message):
    with pytest.raises(InputError, match=message):
        system_of(**{"molecule": HYDRIDE} | keys)


def test_a_spin_ladder_warns_of_unlike_spaces():
    Path("h2.yaml").write_text(
        "system:\n  molecule: {atoms: H1 0 0 0; Li 0 0 1.6, basis: sto-3g}\n"
        "  active_space: {atomic_orbitals: [H 1s]}\n"
    )
    printed = fciqmc("scan", "h2.yaml", "--vary", "system.multiplicity=1,3").stdout
    assert "AVAS selects (2e, 1o)" in printed and "gaps mean little" in printed


def test_iron_oxide_leaves_pyscfs_first_mean_field_behind():
    """From that one, CASSCF ends 57 mEh higher."""
    atoms = "Fe 0 0 0; O 0 0 1.616"
    molecule = gto.M(atom=atoms, basis="cc-pvdz-dk", spin=4, symmetry="C2v", verbose=0)
    field = scf.ROHF(molecule).sfx2c1e().run(level_shift=0.5, max_cycle=100)
    count, electrons, orbitals = avas.avas(field, ["Fe 3d", "O 2p"], openshell_option=3)
    expected = mcscf.CASSCF(field, count, electrons).fix_spin_(ss=6).run(orbitals, wfnsym="A2")
    answer = exact(
        molecule={"atoms": atoms, "basis": "cc-pvdz-dk", "relativity": "x2c"},
        active_space={"atomic_orbitals": ["Fe 3d", "O 2p"], "optimise": True},
        multiplicity=5,
        irrep="A2",
    )
    assert answer["energy"] == pytest.approx(expected.e_tot, abs=1e-5)

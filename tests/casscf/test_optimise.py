"""`active_space.optimise` against PySCF's own CASSCF."""

from pathlib import Path

import numpy as np
import pytest
from pyscf import fci, gto, mcscf, scf

from fciqmc_cli import signals
from fciqmc_cli.errors import InputError, StoppedEarly
from fciqmc_cli.solvers.check import check
from fciqmc_cli.solvers.exact import exact as exact_of
from fciqmc_cli.storage.files import load_orbitals, reading
from fciqmc_cli.workflows import casscf
from tests.support.program import exact, fciqmc, patched, run, settings_of

WATER = "O 0 0 0.1173; H 0 0.7572 -0.4692; H 0 -0.7572 -0.4692"
GOAL = {"accuracy": 1e-4}


def keys(atoms, electrons, orbitals, relativity="none", **others):
    molecule = {"atoms": atoms, "basis": "6-31g", "relativity": relativity}
    space = {"electrons": electrons, "orbitals": orbitals, "optimise": True}
    return {"molecule": molecule, "active_space": space} | others


def field_of(atoms, spin=0):
    return scf.RHF(gto.M(atom=atoms, basis="6-31g", spin=spin, symmetry=True, verbose=0))


def nitrogen(length=1.1):
    atoms = f"N 0 0 0; N 0 0 {length}"
    return keys(atoms, 6, 6), mcscf.CASSCF(field_of(atoms).run(), 6, 6).run(conv_tol=1e-10).e_tot


@pytest.mark.parametrize("ranks", [1, 2])
def test_the_result_has_the_energy_and_the_orbitals(ranks):
    field = field_of("Li 0 0 0; H 0 0 2").sfx2c1e().run()
    expected = mcscf.CASSCF(field, 2, 2).run(conv_tol=1e-10).e_tot
    found = run(keys("Li 0 0 0; H 0 0 2", 2, 2, "x2c"), ranks, stop=GOAL)
    assert found.full_ci.value == pytest.approx(expected, abs=1e-7)
    with reading(Path("result.h5"), "result") as file:
        stored = load_orbitals(file).coefficients
    assert mcscf.CASCI(field, 2, 2).kernel(stored)[0] == pytest.approx(expected, abs=1e-7)
    assert not list(Path().glob("*.casscf"))


def test_an_average_over_two_irreps():
    field, solvers = field_of(WATER).run(), []
    for irrep in ("A1", "B1"):
        solvers.append(fci.addons.fix_spin_(fci.direct_spin1_symm.FCI(field.mol), ss=0))
        solvers[-1].set(wfnsym=irrep, nroots=2)
    theirs = mcscf.state_average_mix(mcscf.CASSCF(field, 3, 4), solvers[:1], [0.5] * 2)
    one = exact_of(settings_of(keys(WATER, 4, 3, multiplicity=1, irrep="A1"), states=2))
    assert one["energies"] == pytest.approx(theirs.run(conv_tol=1e-10).e_states, abs=1e-5)
    for solver in solvers:
        solver.nroots = 1
    theirs = mcscf.state_average_mix(mcscf.CASSCF(field, 3, 4), solvers, [0.5] * 2)
    two = exact(**keys(WATER, 4, 3, multiplicity=1, irrep=["A1", "B1"]))
    assert two["energies"] == pytest.approx(theirs.run(conv_tol=1e-10).e_states, abs=1e-5)


def test_sigma_above_delta():
    atoms = "O 0 0 0; O 0 0 1.2"
    for name, theirs in (("Sigma_g+", "A1g"), ("Delta_g", "E2gx")):
        expected = mcscf.CASSCF(field_of(atoms, 2).run(), 6, (4, 4)).fix_spin_(ss=0)
        expected.run(wfnsym=theirs, conv_tol=1e-10)
        answer = exact(**keys(atoms, 8, 6, multiplicity=1, irrep=name))
        assert answer["energy"] == pytest.approx(expected.e_tot, abs=1e-6)


def test_a_stopped_optimisation_continues_and_check_makes_none(monkeypatch):
    system, expected = nitrogen()
    assert check(settings_of(system))["reference_energy"] == pytest.approx(
        field_of(system["molecule"]["atoms"]).kernel(), abs=1e-7
    )
    energies, note = [], casscf._JobJournal.note

    def noting(self, label, orbitals, energy):
        energies.append(energy)
        monkeypatch.setattr(signals, "pending", lambda: "SIGTERM" if len(energies) == 3 else None)
        note(self, label, orbitals, energy)

    monkeypatch.setattr(casscf._JobJournal, "note", noting)
    with pytest.raises(StoppedEarly, match="orbitals so far are stored"):
        run(system, stop=GOAL)
    with pytest.raises(InputError, match="another molecule"):
        run(nitrogen(1.2)[0], restart=True, stop=GOAL)
    assert run(system, restart=True, stop=GOAL).full_ci.value == pytest.approx(expected, abs=1e-7)
    assert energies[3] == pytest.approx(energies[2], abs=1e-8) and energies[3] < energies[0] - 0.01
    count = len(energies)
    assert run(system, restart=True, stop=GOAL).full_ci.value == pytest.approx(expected, abs=1e-7)
    assert len(energies) == count


def test_a_scan_carries_the_orbitals_along():
    Path("n2.yaml").write_text(
        "system:\n  molecule: {atoms: N 0 0 0; N 0 0 r, variables: {r: 1}, basis: 6-31g}\n"
        "  active_space: {electrons: 6, orbitals: 6, optimise: true}\n"
    )
    lines = fciqmc("scan", "n2.yaml", "--vary", "r=1.1,1.12").stdout.splitlines()
    firsts = [float(line.split()[-1]) for line in lines if "iteration 0:" in line]
    lasts = [float(line.split("+/-")[0].split()[-1]) for line in lines if line[:3] == "1.1"]
    np.testing.assert_allclose(lasts, [nitrogen(x)[1] for x in (1.1, 1.12)], atol=1e-6)
    assert firsts[1] - lasts[1] < (firsts[0] - lasts[0]) / 5


@pytest.mark.parametrize("ranks", [1, 2])
def test_walkers_drive_a_large_space(ranks):
    Path("n2.yaml").write_text(str({"system": (case := nitrogen())[0], "stop": GOAL, "seed": 1}))
    lines = "from fciqmc_cli.casscf import whole_vector; whole_vector.MOST_DETERMINANTS = 0"
    done = patched(lines, "run", "n2.yaml", ranks=ranks)
    assert done.returncode == 0 and "Warning" not in done.stdout, done.stdout + done.stderr
    assert float(done.stdout.split("Energy: ")[-1].split()[0]) == pytest.approx(case[1], abs=2e-5)


def test_a_run_without_it_is_not_continued_with_it():
    system = keys("Li 0 0 0; H 0 0 2", 2, 2)
    run(system | {"active_space": {"electrons": 2, "orbitals": 2}}, stop=GOAL)
    with pytest.raises(InputError, match=r"made without system\.active_space\.optimise"):
        run(system, restart=True, stop=GOAL)

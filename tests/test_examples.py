"""Each numbered example runs as a user would run it, and gives the known answer."""

import os
import runpy
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from pyscf import fci, gto, mcscf, scf

import fciqmc_cli
from scripts.cases import BIN, INPUTS
from tests.support.program import HANG_SECONDS, fciqmc

EXAMPLES = INPUTS.parent / "examples"
WATER = "O; H 1 0.96; H 1 0.96 2 104.5"


def run_input(name):
    assert "Warning" not in fciqmc("run", shutil.copy(EXAMPLES / name, ".")).stdout
    return fciqmc_cli.open_result(Path(name).with_suffix(".h5"))


def run_shell(name):
    environment = os.environ | {"PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}"}
    subprocess.run([EXAMPLES / name], env=environment, check=True, timeout=HANG_SECONDS)


def assert_holds(analysis, exact, accuracy):
    assert abs(analysis.full_ci.value - exact) <= analysis.full_ci.uncertainty + 1e-7
    assert analysis.full_ci.uncertainty <= accuracy


@pytest.fixture(scope="module")
def water():
    """PySCF's three lowest 1A1 states, with one frozen orbital."""
    molecule = gto.M(atom=WATER, basis="6-31g", symmetry=True, verbose=0)
    casci = mcscf.CASCI(scf.RHF(molecule).run(conv_tol=1e-11), 12, 8)
    casci.fcisolver = fci.direct_spin0_symm.FCI(molecule).set(nroots=3, wfnsym="A1", conv_tol=1e-8)
    casci.run()
    assert all(fci.spin_square(vector, 12, 8)[0] < 1e-4 for vector in casci.ci)
    return casci


def test_every_numbered_example_has_its_test():
    names = {f"test_{path.stem}" for path in EXAMPLES.glob("[0-9][0-9]_*") if path.suffix != ".h5"}
    assert names and names <= globals().keys()


def test_01_fcidump():
    run_shell("01_fcidump.sh")
    assert_holds(fciqmc_cli.open_result("neon.h5"), -128.6808811, 1e-4)  # PySCF's FCI


def test_02_molecule(water):
    assert_holds(run_input("02_molecule.yaml"), water.e_tot[0], 5e-4)


def test_03_lattice():
    assert_holds(run_input("03_lattice.yaml"), -19.5809375, 1e-2)  # VarBench's exact energy


def test_04_excited_states(water):
    for state, exact in zip(run_input("04_excited_states.yaml").states, water.e_tot, strict=True):
        assert_holds(state, exact, 2e-3)


def test_05_density_matrices(water):
    found = runpy.run_path(EXAMPLES / "05_density_matrices.py")
    exact = np.linalg.eigvalsh(water.fcisolver.make_rdm1(water.ci[0], 12, 8))[::-1]
    assert found["occupations"] == pytest.approx(exact, abs=1e-3)
    assert not found["analysis"].warnings


def test_06_restart(water):
    run_shell("06_restart.sh")
    assert_holds(fciqmc_cli.open_result("water.h5"), water.e_tot[0], 1e-4)


def test_07_own_integrals():
    found = runpy.run_path(EXAMPLES / "07_own_integrals.py")
    exact, _ = fci.direct_spin1.kernel(found["one_body"], found["two_body"], 6, (3, 3))
    assert_holds(found["analysis"], exact, 1e-3)


def test_08_pyscf_casscf():
    found = runpy.run_path(EXAMPLES / "08_pyscf_casscf.py")
    exact = mcscf.CASSCF(found["hartree_fock"], 6, 6).run().e_tot
    assert found["casscf"].converged
    assert found["casscf"].e_tot == pytest.approx(exact, abs=1e-4)


def test_09_spin_ladder():
    found = runpy.run_path(EXAMPLES / "09_spin_ladder.py")
    for spin, ours in enumerate(found["ladder"]):
        theirs = mcscf.CASCI(found["hartree_fock"], 10, (5 + spin, 5 - spin))
        theirs.fcisolver.set(spin=2 * spin, max_cycle=500)
        theirs.fix_spin_(ss=spin * (spin + 1)).run()
        assert ours.ci.analysis.state.centres
        assert ours.e_tot == pytest.approx(theirs.e_tot, abs=1e-5)
        assert ours.make_rdm1() == pytest.approx(theirs.make_rdm1(), abs=0.01)


def test_10_spin_chain():
    assert_holds(run_input("10_spin_chain.yaml"), -3 / 8 * 18, 1e-2)

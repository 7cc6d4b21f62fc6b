"""`fciqmc nevpt2`, beside PySCF's NEVPT2 of its own CASCI."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from pyscf import gto, mcscf, mrpt, scf

from fciqmc_cli import InputError
from fciqmc_cli.corrections.nevpt2 import correct
from fciqmc_cli.nevpt2 import correction
from fciqmc_cli.parallel.leading import led
from fciqmc_cli.storage.checkpoint import checkpoint_path, read_checkpoint
from tests.support.program import INPUTS, fciqmc, patched, run

WATER = "O 0 0 0; H 0 0.757 0.587; H 0 -0.757 0.587"
RESULT = Path("result.h5")
ALWAYS_SAMPLED = "import fciqmc_cli.nevpt2.correction as x; x.is_affordable = lambda *_: False"


def solved(atoms=WATER, electrons=6, active=6, states=1, accuracy=1e-5, **keys):
    space = {"electrons": electrons, "orbitals": active}
    molecule = {"atoms": atoms, "basis": "6-31g"} | keys.pop("molecule", {})
    system = {"molecule": molecule, "active_space": space} | keys
    return run(system, stop={"accuracy": accuracy}, states=states)


def answer(state=1, **goal):
    return led(lambda: correct(RESULT, state, correction.Goal(**goal), print))


def casci_of(atoms=WATER, electrons=6, orbitals=6, basis="6-31g", spin=0, x2c=False):
    field = scf.RHF(gto.M(atom=atoms, basis=basis, spin=spin, symmetry=True, verbose=0))
    return mcscf.CASCI((field.x2c() if x2c else field).run(conv_tol=1e-11), orbitals, electrons)


def assert_equals(found, casci, root=0):
    theirs = mrpt.NEVPT(casci.run(), root).kernel()
    energy = casci.e_tot[root] if casci.fcisolver.nroots > 1 else casci.e_tot
    assert found["correction"]["value"] == pytest.approx(theirs, abs=5e-6)
    assert found["total"]["value"] == pytest.approx(energy + theirs, abs=2e-5)
    assert found["reliable"]


@pytest.fixture(params=["whole vector", "sampled"])
def either_way(request, monkeypatch):
    if request.param == "sampled":
        monkeypatch.setattr(correction, "is_affordable", lambda *_: False)


@pytest.mark.parametrize(
    "keys", [{"time_reversal": False}, {"orbitals": "natural"}, {"orbitals": "local"}]
)
def test_the_basis_of_the_walkers_makes_no_difference(keys, either_way):
    solved(**keys)
    is_turned = read_checkpoint(checkpoint_path(RESULT)).rotation is not None
    assert is_turned == ("orbitals" in keys)
    assert_equals(answer(accuracy=3e-6), casci_of())


def test_a_triplet_in_odd_pairs(either_way):
    solved(multiplicity=3, ms2=0, irrep="B1")
    assert read_checkpoint(checkpoint_path(RESULT)).time_reversal == -1
    casci = casci_of(electrons=(4, 2))
    casci.fcisolver.wfnsym = "B1"
    assert_equals(answer(accuracy=3e-6), casci)


def test_an_open_shell_with_relativity():
    atoms = "P 0 0 0; H 0 1.02 0.99; H 0 -1.02 0.99"
    solved(atoms, 5, molecule={"relativity": "x2c"})
    assert_equals(answer(), casci_of(atoms, 5, spin=1, x2c=True))


@pytest.mark.parametrize("states", [1, 2])
def test_optimised_orbitals(states):
    space = {"electrons": 4, "orbitals": 4, "optimise": True}
    solved(active_space=space, states=states, multiplicity=1, accuracy=1e-6)
    casci = casci_of(electrons=4, orbitals=4).fix_spin_(ss=0)
    casscf = mcscf.CASSCF(casci._scf, 4, 4).fix_spin_(ss=0)
    casscf = casscf.state_average_([0.5, 0.5]) if states > 1 else casscf
    casci.mo_coeff, casci.fcisolver.nroots = casscf.run(conv_tol=1e-10).mo_coeff, states
    theirs = mrpt.NEVPT(casci.run(), states - 1).kernel() + np.ravel(casci.e_tot)[-1]
    assert answer(states)["total"]["value"] == pytest.approx(theirs, abs=1e-4)


def test_listed_orbitals():
    solved(electrons=4, active=[2, 4, 6, 7])
    casci = casci_of(electrons=4, orbitals=4)
    casci.mo_coeff = casci.sort_mo([2, 4, 6, 7])
    assert_equals(answer(), casci)


def test_a_frozen_core_alone():
    run(
        {"molecule": {"atoms": WATER, "basis": "sto-3g"}, "frozen_core": 2}, stop={"accuracy": 1e-5}
    )
    assert_equals(answer(), casci_of(orbitals=5, basis="sto-3g"))


def test_a_higher_state():
    solved(states=2, multiplicity=1)
    casci = casci_of().fix_spin_(ss=0)
    casci.fcisolver.nroots = 2
    assert_equals(answer(2), casci, 1)
    with pytest.raises(InputError, match=r"--state is 3.*only 2"):
        answer(3)


@pytest.mark.parametrize("ranks", [2, 3])
def test_ranks_share_one_sample(ranks, monkeypatch):
    solved(active=7)
    monkeypatch.setattr(correction, "is_affordable", lambda *_: False)
    alone = answer()
    shared = json.loads(patched(ALWAYS_SAMPLED, "nevpt2", RESULT, "--json", ranks=ranks).stdout)
    assert alone["errors"]["noise"] > 1e-6
    for part in ("correction", "total"):
        assert shared[part] == pytest.approx(alone[part], abs=1e-9)


def test_the_report_and_its_refusals():
    solved()
    total = f"{answer()['total']['value']:.6f}"[:-1]
    assert f"NEVPT2:       {total}" in fciqmc("nevpt2", RESULT).stdout
    assert "--accuracy must" in fciqmc("nevpt2", RESULT, "--accuracy", "nan", status=2).stderr
    shutil.move(checkpoint_path(RESULT), "earlier")
    with pytest.raises(InputError, match="Put it beside"):
        answer()
    solved(active=5)
    shutil.move("earlier", checkpoint_path(RESULT))
    with pytest.raises(InputError, match="another run"):
        answer()


@pytest.mark.parametrize(
    ("system", "advice"),
    [
        (INPUTS / "ne.FCIDUMP", r"no geometry.*system\.molecule"),
        ({"molecule": {"atoms": "He 0 0 0", "basis": "cc-pvdz"}}, r"nothing to add.*active_space"),
    ],
)
def test_results_without_outer_orbitals_are_refused(system, advice):
    run(system, walkers={"target": 200}, stop={"steps": 600})
    with pytest.raises(InputError, match=advice):
        answer()


def test_a_sigma_state_above_a_delta_state(either_way):
    atoms = "C 0 0 0; C 0 0 1.8"
    solved(atoms, 4, irrep="Sigma_g+", multiplicity=1)
    saved = read_checkpoint(checkpoint_path(RESULT))
    assert saved.identity["momentum_penalty"]
    casci = casci_of(atoms, 4).fix_spin_(ss=0)
    casci.mo_coeff, casci.fcisolver.wfnsym = saved.orbitals.coefficients, "A1g"
    assert_equals(answer(accuracy=3e-6), casci)


def test_states_of_several_irreps():
    solved(irrep=["A1", "B1"], multiplicity=1)
    casci = casci_of().fix_spin_(ss=0)
    casci.fcisolver.wfnsym = "B1"
    assert_equals(answer(2), casci)


def test_a_cluster_of_two_coupled_atoms(monkeypatch):
    atoms = "N 0 0 0; N 0 0 2.7"
    keys = {"molecule": {"symmetry": False}, "multiplicity": 1, "orbitals": "local"}
    analysis = solved(atoms, 10, 10, accuracy=1e-4, **keys)
    assert analysis.state.centres.are_recoupled
    casci = mcscf.CASCI(scf.RHF(gto.M(atom=atoms, basis="6-31g", verbose=0)), 10, 10)
    casci.fcisolver.set(conv_tol=1e-12, max_cycle=500)
    casci.mo_coeff = read_checkpoint(checkpoint_path(RESULT)).orbitals.coefficients
    monkeypatch.setattr(correction, "is_affordable", lambda *_: False)
    found = answer(accuracy=1e-4)
    theirs = mrpt.NEVPT(casci.run()).kernel()
    assert abs(found["correction"]["value"] - theirs) < 3 * found["correction"]["error"] < 1.5e-4
    assert found["reliable"]


def test_spin_adapted_walkers():
    solved(multiplicity=3, irrep="B1", spin_adapted=True)
    saved = read_checkpoint(checkpoint_path(RESULT))
    assert saved.identity["spin_adapted"]
    casci = casci_of(spin=2)
    casci.fcisolver.wfnsym = "B1"
    assert_equals(answer(), casci)

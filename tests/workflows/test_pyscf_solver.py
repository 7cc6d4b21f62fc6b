"""FCIQMCSolver beside PySCF's own. `noisy` keeps the core well under the active space."""

import functools
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from pyscf import fci, gto, mcpdft, mcscf, scf

from fciqmc_cli import FCIQMCSolver, InputError
from tests.support.program import HANG_SECONDS, command

WATER = "O 0 0 0; H 0 0.757 0.587; H 0 -0.757 0.587"
TEN_ORBITALS = {"Ag": 2, "B1u": 2, "B2u": 2, "B3u": 2, "B2g": 1, "B3g": 1}


@functools.cache
def hartree_fock(atoms, basis="6-31g", **options):
    return scf.RHF(gto.M(atom=atoms, basis=basis, verbose=0, **options)).run(conv_tol=1e-11)


def noisy(core=30, **options):
    return FCIQMCSolver(seed=1, settings={"semistochastic": {"size": core}}, **options)


def both(kind, field, orbitals, electrons, solver=None):
    theirs, ours = (kind(field, orbitals, electrons) for _ in range(2))
    ours.fcisolver = solver or noisy()
    return theirs, ours


def assert_noisy(state):
    assert state.analysis.estimates["rdm_energy"].error > 1e-8


@pytest.mark.parametrize(
    ("atoms", "spin", "shape", "wfnsym"),
    [
        ("O 0 0 0; O 0 0 1.21", 2, (2, (1, 1)), 0),
        ("O 0 0 0; O 0 0 1.21", 2, (2, (1, 1)), "A1g"),
        ("O 0 0 0; O 0 0 1.21", 2, (6, (4, 4)), "E2gy"),
        ("Li 0 0 0; Li 0 0 2.913", 0, (8, 2), 10),
        ("Li 0 0 0; H 0 0 1.6", 0, (5, 2), "E1x"),
        (WATER, 0, (6, 6), "B1"),
        (WATER, 0, (6, 6), 3),
    ],
)
def test_wfnsym_by_name_or_number(atoms, spin, shape, wfnsym):
    field = hartree_fock(atoms, "cc-pvdz", symmetry=True, spin=spin)
    theirs, ours = both(mcscf.CASCI, field, *shape, FCIQMCSolver(seed=1))
    theirs.fcisolver.wfnsym = ours.fcisolver.wfnsym = wfnsym
    assert ours.run().e_tot == pytest.approx(theirs.run().e_tot, abs=1e-7)


@pytest.mark.parametrize(("electrons", "square"), [((3, 3), 0), ((3, 3), 2), ((4, 2), 2)])
def test_fix_spin_where_a_triplet_lies_lowest(electrons, square):
    field = hartree_fock("C 0 0 0; H 0 0.99 0.42; H 0 -0.99 0.42", spin=2)
    theirs, ours = (mc.fix_spin_(ss=square) for mc in both(mcscf.CASCI, field, 6, electrons))
    assert ours.run().e_tot == pytest.approx(theirs.run().e_tot, abs=1e-4)
    assert mcscf.spin_square(ours)[0] == pytest.approx(square, abs=1e-2)
    np.testing.assert_allclose(ours.make_rdm1s(), theirs.make_rdm1s(), atol=5e-3)
    assert_noisy(ours.ci)


def test_roots_with_their_transition_densities_and_leading_determinants():
    theirs, ours = both(mcscf.CASCI, hartree_fock(WATER, symmetry=True), 7, 8, noisy(100))
    for mc in (theirs, ours):
        mc.fcisolver.nroots = 3
        mc.run()
    assert ours.e_tot == pytest.approx(theirs.e_tot, abs=1e-4)
    for bra, ket in ((0, 2), (2, 1), (1, 1)):
        true, found = (x.fcisolver.trans_rdm1(x.ci[bra], x.ci[ket], 7, 8) for x in (theirs, ours))
        np.testing.assert_allclose(found * np.sign(np.vdot(found, true)), true, atol=5e-3)
    true, found = (
        {(a, b): c for c, a, b in x.fcisolver.large_ci(x.ci[2], 7, 8, 0.1)} for x in (theirs, ours)
    )
    sign = np.sign(sum(found[key] * value for key, value in true.items()))
    assert {key: sign * value for key, value in found.items()} == pytest.approx(true, abs=5e-3)


def test_casscf_with_natural_orbitals_gradients_analysis_and_checkpoint(capsys):
    theirs, ours = both(mcscf.CASSCF, hartree_fock(WATER, symmetry=True), 6, 6)
    ours.set(natorb=True, chk_ci=True, chkfile="water.chk").run()
    assert ours.converged
    assert_noisy(ours.ci)
    assert ours.e_tot == pytest.approx(theirs.run(natorb=True).e_tot, abs=1e-4)
    assert ours.mo_occ == pytest.approx(theirs.mo_occ, abs=2e-3)
    np.testing.assert_allclose(*(x.nuc_grad_method().kernel() for x in (ours, theirs)), atol=1e-3)
    ours.set(stdout=sys.stdout).analyze(verbose=4)
    assert "[0 1 2] [0 1 2]" in " ".join(capsys.readouterr().out.split())
    _, again = both(mcscf.CASSCF, ours._scf, 6, 6)
    np.testing.assert_array_equal(again.update("water.chk").make_rdm1(), ours.make_rdm1())
    assert again.run().e_tot == pytest.approx(theirs.e_tot, abs=1e-4)


def test_an_average_over_two_sectors():
    field = hartree_fock(WATER, symmetry=True)
    energies = []
    for solvers in ([fci.solver(field.mol, symm=True) for _ in "ab"], [noisy(8), noisy(8)]):
        solvers[0].wfnsym, solvers[1].wfnsym, solvers[1].spin = "A1", "B1", 2
        mc = mcscf.CASSCF(field, 5, 6).state_average_mix_(solvers, [0.6, 0.4]).run()
        energies.append([mc.e_tot, *mc.e_states])
        assert mc.converged
    assert energies[1][0] == pytest.approx(energies[0][0], abs=1e-4)
    assert energies[1] == pytest.approx(energies[0], abs=1e-3)


def test_pair_density_functional_theory():
    def kind(*arguments):
        return mcpdft.CASCI(arguments[0], "tPBE", *arguments[1:], grids_level=1)

    theirs, ours = both(kind, hartree_fock(WATER), 6, 6)
    assert ours.run().e_tot == pytest.approx(theirs.run().e_tot, abs=5e-4)


def test_what_needs_the_whole_vector_is_refused_by_name():
    _, mc = both(mcscf.CASCI, hartree_fock(WATER), 4, 4, FCIQMCSolver())
    with pytest.raises(InputError, match="no three- or four-body"):
        mc.fcisolver.make_rdm123(mc.run().ci, 4, 4)
    _, mc = both(mcscf.CASSCF, hartree_fock(WATER), 2, 2, FCIQMCSolver())
    with pytest.raises(InputError, match="Newton"):
        mc.newton().run()
    with pytest.raises(InputError, match="one state of an average"):
        mc.state_average_([0.5, 0.5]).run().nuc_grad_method().kernel(state=0)
    _, mc = both(mcscf.UCASCI, scf.UHF(hartree_fock(WATER).mol).run(), 4, 4)
    with pytest.raises(InputError, match="UCASCI"):
        mc.run()


def test_too_few_walkers_bring_a_warning():
    field = hartree_fock("N 0 0 0; N 0 0 2.0")
    _, mc = both(mcscf.CASCI, field, 9, 10, noisy(walkers=1000, accuracy=1e-6))
    with pytest.warns(UserWarning, match=r"is not reached|cannot be bounded"):
        assert not mc.run().converged


def test_a_stop_of_its_own_keeps_the_population_and_the_last_walkers():
    settings = {"stop": {"steps": 900}, "semistochastic": {"size": 10}, "rdm": {"start": 600}}
    solver = FCIQMCSolver(3000, seed=1, settings=settings)
    theirs, ours = both(mcscf.CASSCF, hartree_fock(WATER), 4, 4, solver)
    assert ours.run().e_tot == pytest.approx(theirs.run().e_tot, abs=2e-4)
    assert ours.ci.analysis.result.columns["determinants"][0, 0] > 1


SCRIPT = """
import json, os, sys
import numpy as np
from pyscf import gto, mcscf, scf
from scipy.linalg import expm
from fciqmc_cli import FCIQMCSolver

rank, (states, orbitals) = int(os.environ.get("PMI_RANK", 0)), map(int, sys.argv[1:])
molecule = gto.M(atom="N 0 0 0; N 0 0 1.1", basis="cc-pvdz", symmetry="D2h", verbose=0)
field = scf.RHF(molecule).run(conv_tol=1e-11)
found = {}
for name in ["ours"] + ["theirs"] * (rank == 0):
    mc = mcscf.CASSCF(field, orbitals, orbitals)
    start = mc.sort_mo_by_irrep(ACTIVE) if orbitals == 10 else mc.mo_coeff
    if name == "ours":
        mc.fcisolver = FCIQMCSolver(seed=1, settings={"semistochastic": {"size": CORE[orbitals]}})
    if rank:
        turn = np.random.default_rng(1).normal(0, 0.01, start.shape)
        labels = scf.hf_symm.get_orbsym(molecule, start)
        start = -start @ expm((turn - turn.T) * np.equal.outer(labels, labels))
    if states > 1:
        mc = mc.fix_spin_(ss=0).state_average_([0.5, 0.5])
    mc.kernel(start)
    gradient = mc.nuc_grad_method().kernel()[0, 2] if states == 1 else 0
    found[name] = [mc.e_tot, gradient, bool(mc.converged)]
json.dump(found, open(f"{rank}.json", "w"))
"""


def launch(script, ranks, *arguments):
    words = [*command(ranks=ranks)[:-1], sys.executable, "-c", script, *map(str, arguments)]
    return subprocess.run(words, capture_output=True, text=True, timeout=HANG_SECONDS, check=False)


@pytest.mark.parametrize(
    ("orbitals", "states", "ranks"), [(6, 1, 2), (10, 1, 1), (10, 1, 2), (10, 2, 1), (10, 2, 2)]
)
def test_casscf_of_nitrogen_though_one_rank_starts_elsewhere(orbitals, states, ranks):
    constants = f"ACTIVE, CORE = {TEN_ORBITALS}, {{6: 10, 10: 800}}"
    done = launch(constants + SCRIPT, ranks, states, orbitals)
    assert done.returncode == 0, done.stderr
    found = [json.loads(Path(f"{rank}.json").read_text()) for rank in range(ranks)]
    energy, gradient, _ = found[0]["theirs"]
    for each in found:
        print(each)
        assert each["ours"] == [
            pytest.approx(energy, abs=1e-4),
            pytest.approx(gradient, abs=1e-3),
            True,
        ]


FAILING = """
import os, sys, threadpoolctl
from pyscf import gto, mcscf, scf
from fciqmc_cli import FCIQMCSolver

mc = mcscf.CASCI(scf.RHF(gto.M(atom="H 0 0 0; H 0 0 1", verbose=0)).run(), 2, 2)
mc.fcisolver = FCIQMCSolver()
assert {pool["num_threads"] for pool in threadpoolctl.threadpool_info()} == {1}
if os.environ["PMI_RANK"] == sys.argv[1]:
    exec(sys.argv[2])
mc.run()
"""


@pytest.mark.parametrize(
    ("rank", "line", "message"),
    [
        (1, "1 / 0", "ZeroDivisionError"),
        (1, "sys.exit()", "A rank has left"),
        (0, "mc.get_h1eff = None", "Rank 0 met TypeError"),
    ],
)
def test_a_failure_on_one_rank_hangs_no_other(rank, line, message, monkeypatch):
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        monkeypatch.delenv(name, raising=False)
    done = launch(FAILING, 2, rank, line)
    assert done.returncode
    assert message in done.stderr

"""Whatever PySCF passes to a solver, or sets on it, is honoured or answered."""

import copy
import functools

import numpy as np
import pytest
from pyscf import fci, gto, mcscf, scf

from fciqmc_cli import FCIQMCSolver, InputError
from fciqmc_cli.analysis.summary import Analysis
from fciqmc_cli.steps.density_history import Batches

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
WATER = "O 0 0 0; H 0 0.757 0.587; H 0 -0.757 0.587"
LOOSE = {"conv_tol": 3e-3, "small_rot_tol": 0}  # met while the orbitals still move


@functools.cache
def hartree_fock(atoms=WATER, basis="6-31g", symmetry=True, **options):
    molecule = gto.M(atom=atoms, basis=basis, symmetry=symmetry, verbose=0, **options)
    return scf.RHF(molecule).run(conv_tol=1e-11)


def ours(kind=mcscf.CASCI, field=None, shape=(4, 4), **options):
    mc = kind(field or hartree_fock(), *shape)
    mc.fcisolver = FCIQMCSolver(seed=1, **options)
    return mc


def noisy(kind, **options):
    settings = {"semistochastic": {"size": 10}} | options.pop("settings", {})
    return ours(kind, shape=(5, 6), settings=settings, **options)


@pytest.mark.parametrize(
    ("field", "shape", "wfnsym"),
    [((), (4, 4), "B1"), (("Li 0 0 0; Li 0 0 2.913", "cc-pvdz"), (8, 2), "E2gx")],
    ids=["water", "delta"],
)
def test_the_irrep_of_ci0_holds(field, shape, wfnsym):
    field = hartree_fock(*field)
    theirs, first = mcscf.CASCI(field, *shape), ours(field=field, shape=shape)
    for mc in (theirs, first):
        mc.set(wfnsym=wfnsym, canonicalization=False).run()
    # A checkpoint keeps only the numbers.
    for ci0 in (theirs.ci, copy.deepcopy(first.ci), np.array(first.ci)):
        again = ours(field=field, shape=shape).set(canonicalization=False)
        assert again.kernel(first.mo_coeff, ci0)[0] == pytest.approx(theirs.e_tot, abs=1e-6)
    assert again.fcisolver.guess_wfnsym(*shape, again.ci) == theirs.fcisolver.guess_wfnsym(
        *shape, theirs.ci
    )


def test_the_irrep_of_ci0_lasts_through_casscf_and_natural_orbitals():
    start = mcscf.CASCI(hartree_fock(), 4, 4).set(wfnsym="B1").run()
    theirs, mc = mcscf.CASSCF(hartree_fock(), 4, 4), ours(mcscf.CASSCF)
    for each in (theirs, mc):
        each.set(natorb=True).kernel(start.mo_coeff, start.ci)
    assert mc.e_tot == pytest.approx(theirs.e_tot, abs=1e-6)
    assert mc.fcisolver.e_tot == pytest.approx(theirs.e_tot, abs=1e-6)
    assert mc.wfnsym is None


def test_a_ci0_of_a_higher_state_without_labels_brings_a_warning():
    theirs = mcscf.CASCI(hartree_fock(symmetry=False), 4, 4)
    theirs.fcisolver.nroots = 3
    ground, _, excited = theirs.run().ci
    ours(field=theirs._scf).kernel(ci0=ground)
    with pytest.warns(UserWarning, match="ci0 is unlike"):
        ours(field=theirs._scf).kernel(ci0=excited)


@pytest.mark.filterwarnings("error:ci0 is unlike")
def test_a_ci0_of_many_determinants_is_compared_in_all_of_them(monkeypatch):
    monkeypatch.setattr("fciqmc_cli.workflows.pyscf_guess._LEAST_LIKENESS", 0.99)
    field = hartree_fock("; ".join(f"H 0 0 {2.6 * x}" for x in range(6)), "sto-3g", symmetry=False)
    theirs = mcscf.CASCI(field, 6, 6).fix_spin_(ss=0).run()
    energy = ours(field=field, shape=(6, 6)).kernel(ci0=theirs.ci)[0]
    assert energy == pytest.approx(theirs.e_tot, abs=1e-5)


def test_density_matrices_in_either_order():
    field = hartree_fock("N 0 0 0; H 0 0.8 0.6; H 0 -0.8 0.6", spin=1)
    found = []
    for mc in (mcscf.CASCI(field, 4, 5), ours(field=field, shape=(4, 5))):
        solver, state = mc.run().fcisolver, (mc.ci, 4, mc.nelecas)
        integrals = mc.get_h1eff()[0], mc.get_h2eff()
        assert solver.energy(*integrals, *state) == pytest.approx(mc.e_cas, abs=1e-6)
        found.append([
            solver.make_rdm12(*state, None, False)[1],
            solver.make_rdm2(*state, reorder=False),
            solver.trans_rdm12(mc.ci, *state, reorder=False)[1],
            *solver.make_rdm12s(*state, reorder=False)[1],
            *solver.trans_rdm12s(mc.ci, *state)[1],
        ])  # fmt: skip
    np.testing.assert_allclose(*found, atol=1e-4)


def test_tolerances_memory_and_what_only_davidson_can_use():
    mc = noisy(mcscf.CASCI).set(max_memory=2500)
    mc.fcisolver.conv_tol = 5e-6
    analysis = mc.run().ci.analysis
    assert 1e-8 < analysis.full_ci.uncertainty <= analysis.full_ci.accuracy == 5e-6
    assert analysis.result.settings["memory"] <= 2.5e9
    assert mc.converged
    mc.fcisolver.conv_tol, mc.fcisolver.max_cycle = 1e-12, 3
    with pytest.warns(UserWarning, match="max_cycle"), pytest.warns(UserWarning, match="1e-12"):
        assert not mc.run().converged


def test_nstates_and_the_forms_of_fix_spin():
    theirs, mc = mcscf.CASCI(hartree_fock(), 4, 4), ours()
    for each in (theirs, mc):
        each.fix_spin_(shift=0, ss=0).fcisolver.nstates = 2
    assert mc.run().e_tot == pytest.approx(theirs.run().e_tot, abs=1e-5)
    with pytest.raises(InputError, match=r"S\(S\+1\)"):
        ours().fix_spin_(ss=0.3).run()


@pytest.mark.parametrize(
    "prepare",
    [
        lambda mc: mc.set(**LOOSE).kernel,
        lambda mc: mc.set(max_cycle_macro=1).mc2step,
        lambda mc: mc.set(max_cycle_macro=0).kernel,
        lambda mc: mc.state_average_([0.5, 0.5]).set(**LOOSE).kernel,
    ],
    ids=["loose", "two-step", "no-cycle", "average"],
)
def test_the_last_run_of_a_casscf_meets_the_accuracy(prepare):
    mc = noisy(mcscf.CASSCF, accuracy=2e-5)
    prepare(mc)()
    states = mc.ci if isinstance(mc.ci, list) else [mc.ci]
    for limit in (state.analysis.full_ci for state in states):
        assert 1e-8 < limit.uncertainty <= limit.accuracy == 2e-5
    exact = mcscf.CASCI(hartree_fock(), 5, 6)
    exact.fcisolver.nroots = len(states)
    assert mc.e_tot == pytest.approx(np.mean(exact.kernel(mc.mo_coeff)[0]), abs=3e-5)


def test_a_second_casscf_is_not_given_the_looser_run_of_the_first():
    mc = ours(mcscf.CASSCF, shape=(2, 2), accuracy=1e-3).run()
    mc.fcisolver.accuracy = 1e-5
    assert mc.run().ci.analysis.full_ci.accuracy == 1e-5


@pytest.mark.filterwarnings("ignore")  # so short a run has others too
def test_an_accuracy_that_is_missed_leaves_a_mixed_average_unconverged():
    limited = noisy(mcscf.CASCI, accuracy=1e-7, settings={"stop": {"steps": 60}}).fcisolver
    solvers = [fci.solver(hartree_fock().mol, symm=True), limited]
    solvers[0].wfnsym, limited.wfnsym = "B1", "A1"
    mc = mcscf.CASCI(hartree_fock(), 8, 8).state_average_mix_(solvers, [0.5, 0.5])
    with pytest.warns(UserWarning, match="not reached|cannot be bounded"):
        assert not mc.run().converged


def test_the_last_run_of_a_casscf_passes_on_its_warnings(monkeypatch):
    def of_its_goal(analysis):
        return [f"Aimed at {analysis.full_ci.accuracy:g}"]

    monkeypatch.setattr(Analysis, "warnings", property(of_its_goal))
    with pytest.warns(UserWarning, match="Aimed") as caught:
        ours(mcscf.CASSCF, settings={"stop": {"accuracy": 1e-5}}).run(**LOOSE)
    assert {str(each.message) for each in caught} == {"Aimed at 1e-05"}


def test_density_matrices_that_have_not_converged_bring_a_warning(monkeypatch):
    limits = {"settings": {"stop": {"accuracy": 1e-3, "steps": 100}}}
    assert ours(**limits).run().converged
    monkeypatch.setattr(Batches, "drift", 0.1)
    with pytest.warns(UserWarning, match="density matrices have not converged"):
        mc = ours(**limits).run()
    assert mc.ci.analysis.full_ci.reached
    assert not mc.converged

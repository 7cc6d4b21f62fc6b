"""`mrpt.NEVPT` with FCIQMCSolver, beside the same with PySCF's own solver."""

import numpy as np
import pytest
from pyscf import fci, mcscf, mrpt

from fciqmc_cli import FCIQMCSolver, InputError
from fciqmc_cli.nevpt2 import correction
from tests.workflows.test_pyscf_solver import WATER, both, hartree_fock, noisy

BENT = "O 0 0 0; H 0 0.8 0.6; H 0.1 -0.7 0.6"
STRETCHED = "N 0 0 0; N 0 0 1.6"


@pytest.fixture
def always_sampled(monkeypatch):
    monkeypatch.setattr(correction, "is_affordable", lambda *_: False)


def corrected(mc, root=0, **attributes):
    nevpt = mrpt.NEVPT(mc, root)
    vars(nevpt).update(attributes)
    assert nevpt.kernel() == nevpt.e_corr
    return nevpt


@pytest.mark.parametrize(
    ("kind", "atoms", "spin", "shape"),
    [
        (mcscf.CASSCF, "N 0 0 0; N 0 0 1.12", 0, (6, 6)),
        (mcscf.CASCI, WATER, 0, (7, 8)),
        (mcscf.CASCI, "O 0 0 0; O 0 0 1.21", 2, (6, 8)),
        (mcscf.CASCI, "N 0 0 0; H 0 0.8 0.63; H 0 -0.8 0.63", 1, (6, 7)),
    ],
)
def test_it_equals_that_of_the_whole_vector(kind, atoms, spin, shape):
    theirs, ours = both(kind, hartree_fock(atoms, symmetry=True, spin=spin), *shape, noisy(10))
    found = corrected(ours.run())
    assert found.e_corr == pytest.approx(corrected(theirs.run()).e_corr, abs=3e-5)
    assert found.error < 1e-5


@pytest.mark.parametrize(
    ("atoms", "options", "shape"),
    [
        (BENT, {"spin": 2}, (5, 6)),
        (WATER, {"symmetry": True}, (6, 6)),
        (WATER, {"symmetry": True, "spin": 1, "charge": 1}, (3, 1)),  # one electron
        (BENT, {"spin": 1, "charge": 1}, (3, 5)),  # one hole
        ("Li 0 0 0; H 0 0 1.6", {}, (4, 4)),  # no core
        (WATER, {"basis": "sto-3g"}, (5, 6)),  # no virtual orbitals
    ],
)
def test_a_sample_of_everything_is_exact(atoms, options, shape, always_sampled):
    theirs, ours = both(mcscf.CASCI, hartree_fock(atoms, **options), *shape, FCIQMCSolver(seed=1))
    found = corrected(ours.run(), accuracy=3e-6)
    assert found.e_corr == pytest.approx(corrected(theirs.run()).e_corr, abs=3e-6)


def test_more_spin_orbitals_than_a_word_has_bits():
    """For two electrons, the truth needs only their pair function."""
    field = hartree_fock("H 0 0 0; H 0 0 0.74", "aug-cc-pvtz", symmetry="D2h")
    theirs, ours = both(mcscf.CASCI, field, 34, 2, FCIQMCSolver(seed=1))
    found = corrected(ours.run(), accuracy=3e-6)
    assert found.e_corr == pytest.approx(two_electron_correction(theirs.run()), abs=3e-6)


def two_electron_correction(mc):
    from pyscf import ao2mo

    orbitals, _, energies = mc.canonicalize()
    size, n = orbitals.shape[1], mc.ncas
    h = orbitals.T @ mc.get_hcore() @ orbitals
    g = ao2mo.restore(1, ao2mo.full(mc.mol, orbitals), size)
    pair = np.pad(mc.ci, (0, size - n))
    image = h @ pair + pair @ h + np.einsum("prqs,rs->pq", g, pair)
    gaps, singles = energies[n:] - (mc.e_tot - mc.energy_nuc()), image[n:, :n]
    norms = (singles**2).sum(axis=1)
    left = np.einsum("rp,pq,rq->r", singles, h[:n, :n], singles) / norms
    doubles = image[n:, n:] ** 2 / (gaps[:, None] + energies[n:])
    return -2 * (norms / (gaps + left)).sum() - doubles.sum()


def test_the_error_bar_is_the_scatter_over_seeds(always_sampled):
    theirs, ours = both(mcscf.CASCI, hartree_fock(STRETCHED, symmetry="D2h"), 7, 8)
    exact, _ = corrected(theirs.run()).e_corr, ours.run()
    found = [corrected(ours, accuracy=1e-3, determinants=2000, seed=seed) for seed in range(16)]
    assert all(2e-5 < each.error < 3e-4 for each in found)
    deviations = np.array([(each.e_corr - exact) / each.error for each in found])
    assert 0.6 < np.sqrt(np.mean(deviations**2)) < 1.4


def test_vectors_that_are_cut_short_are_extrapolated_and_say_so(always_sampled):
    field = hartree_fock(WATER, "cc-pvdz", symmetry=True)
    theirs, ours = both(mcscf.CASCI, field, 8, 8, FCIQMCSolver(seed=1))
    with pytest.warns(UserWarning, match="known only to"):
        found = corrected(ours.run(), accuracy=5e-5, determinants=100)
    assert abs(found.e_corr - corrected(theirs.run()).e_corr) < found.uncertainty < 1e-3


@pytest.mark.parametrize("root", [1, 2])
def test_an_excited_state(root):
    theirs, ours = both(mcscf.CASCI, hartree_fock(BENT), 5, 6, FCIQMCSolver(seed=1))
    for mc in (theirs, ours):
        fci.addons.fix_spin_(mc.fcisolver, ss=0).nroots = 3
    expected = corrected(theirs.run(), root).e_corr
    assert corrected(ours.run(), root).e_corr == pytest.approx(expected, abs=1e-5)


def test_density_fitting(always_sampled):
    field = hartree_fock(WATER).density_fit().run()
    theirs, ours = both(mcscf.CASCI, field, 4, 4, FCIQMCSolver(seed=1))
    expected = corrected(theirs.run()).e_corr
    assert corrected(ours.run(), accuracy=3e-6).e_corr == pytest.approx(expected, abs=3e-6)


def test_what_has_no_correction_is_refused():
    gas = [{"orbitals": [1, 2], "electrons": [3, 4]}, {"orbitals": [3, 4], "electrons": [0, 1]}]
    solver = FCIQMCSolver(seed=1, settings={"system": {"gas": gas}})
    _, mc = both(mcscf.CASCI, hartree_fock(WATER), 4, 4, solver)
    with pytest.raises(InputError, match="solved state"):
        corrected(mc)
    with pytest.raises(InputError, match=r"complete active space.*system\.gas"):
        corrected(mc.run())

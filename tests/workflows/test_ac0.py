"""AC0, from the package pyscf-ac0, and the occupations that it needs."""

import numpy as np
import pytest
from pyscf import mcscf

from fciqmc_cli import FCIQMCSolver
from tests.workflows.test_pyscf_solver import assert_noisy, both, hartree_fock

NITROGEN = "N 0 0 0; N 0 0 1.12"


def in_natural_orbitals(field, orbitals, electrons, seed=1):
    solver = FCIQMCSolver(seed=seed, settings={"semistochastic": {"size": 10}})
    theirs, ours = both(mcscf.CASCI, field, orbitals, electrons, solver)
    theirs.run(natorb=True)
    assert_noisy(ours.run(natorb=True).ci)
    return theirs, ours


@pytest.mark.parametrize(
    ("atoms", "options", "shape", "pairs"),
    [
        (NITROGEN, {"symmetry": True}, (7, 8), 2),
        (NITROGEN, {}, (7, 8), 2),
        ("N 0 0 0; O 0 0 1.15", {"symmetry": "C2v", "spin": 1}, (6, 7), 0),  # a Pi state
    ],
)
def test_only_partners_by_symmetry_get_equal_occupations(atoms, options, shape, pairs):
    theirs, ours = in_natural_orbitals(hartree_fock(atoms, **options), *shape)
    active = np.sort(ours.mo_occ[ours.ncore :][: ours.ncas])
    assert (np.diff(active) == 0).sum() == pairs
    assert np.sort(ours.mo_occ) == pytest.approx(np.sort(theirs.mo_occ), abs=1e-3)


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_noise_does_not_upset_it(seed):
    accas = pytest.importorskip("pyscf.cas_ac0.accas")
    field = hartree_fock(NITROGEN, symmetry="D2h")
    optimised = mcscf.CASSCF(field, 6, 6).run(conv_tol=1e-11)
    theirs, ours = in_natural_orbitals(field.copy().set(mo_coeff=optimised.mo_coeff), 6, 6, seed)
    expected = accas.get_cas_ac0_correction(field, theirs)
    assert accas.get_cas_ac0_correction(field, ours) == pytest.approx(expected, abs=5e-5)

"""A bridged dimer, from its geometry through PySCF."""

import functools

import numpy as np
import pytest
from pyscf import gto, mcscf, scf

from fciqmc_cli import FCIQMCSolver


@functools.cache
def manganese_dimer():
    """Linear Mn2(mu-O), capped by fluorides. Its ten open shells are active."""
    atoms = "O 0 0 0; Mn 0 0 1.8; Mn 0 0 -1.8; F 0 0 3.6; F 0 0 -3.6"
    molecule = gto.M(atom=atoms, basis="6-31g", spin=10, verbose=0)
    solver = scf.ROHF(molecule).set(level_shift=0.3)
    start = np.array([scf.hf.init_guess_by_minao(molecule) / 2] * 2)
    shells = np.ix_(*[molecule.search_ao_label("Mn 3d|Mn 4d")] * 2)
    start[0][shells], start[1][shells] = 1.5 * start[0][shells], 0  # five alpha electrons in each
    return solver.run(start)


@pytest.mark.parametrize("twice", [0, 2, 4])
def test_its_spin_ladder_is_pyscfs(twice):
    def solved(solver=None):
        casci = mcscf.CASCI(manganese_dimer(), 10, ((10 + twice) // 2, (10 - twice) // 2))
        casci.fcisolver = solver or casci.fcisolver
        casci.fcisolver.spin, casci.fcisolver.max_cycle = twice, 500
        return casci.fix_spin_(ss=twice * (twice + 2) / 4).run()

    ours, theirs = solved(FCIQMCSolver(accuracy=1e-4, seed=1)), solved()
    assert bool(ours.ci.analysis.state.centres) == (twice < 4)  # a small sector is solved whole
    assert abs(ours.e_tot - theirs.e_tot) < 1e-4
    assert ours.fcisolver.spin_square(ours.ci)[1] == pytest.approx(twice + 1, abs=0.02)
    assert np.abs(ours.make_rdm1() - theirs.make_rdm1()).max() < 0.01

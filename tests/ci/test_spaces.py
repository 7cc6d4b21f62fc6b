import numpy as np
import pytest

from fciqmc_cli.ci import spaces
from fciqmc_cli.ci.eigensolver import lowest_state
from fciqmc_cli.errors import InputError
from fciqmc_cli.hamiltonian.hamiltonian import Hamiltonian
from tests.support.integrals import random_problem, write_fcidump
from tests.support.program import INPUTS, as_integers, system_of
from tests.support.systems import case


@pytest.fixture(scope="module")
def neon():
    return Hamiltonian(system_of(INPUTS / "ne.FCIDUMP"))


@pytest.fixture(scope="module")
def neon_in_pyscf():
    from pyscf import gto, scf

    return scf.RHF(gto.M(atom="Ne", basis="cc-pvdz", symmetry="D2h", verbose=0)).run(conv_tol=1e-12)


def test_the_whole_space_is_the_sector():
    problem = random_problem(7, (3, 2), irreps=4)
    system = system_of(write_fcidump(problem), irrep=3)
    assert sorted(as_integers(spaces.active_space(system), 7)) == sorted(problem.sector(2))
    assert system.size == len(problem.sector(2))


@pytest.mark.parametrize("parity", [False, "even", "odd"])
@pytest.mark.parametrize("name", ["molecule", "momentum", "sites", "gas"])
def test_the_size_is_counted_without_listing(name, parity):
    system, _ = case(name, parity)
    assert system.size == len(spaces.active_space(system))


def test_cisd_gives_pyscfs_energy(neon, neon_in_pyscf):
    energy, _ = lowest_state(neon, spaces.singles_and_doubles(neon.system))
    assert energy == pytest.approx(neon_in_pyscf.CISD().run().e_corr, abs=1e-7)


def test_cas_gives_pyscfs_energy(neon, neon_in_pyscf):
    energy, _ = lowest_state(neon, spaces.cas_space(neon.system, (8, 8), 10**6))
    expected = neon_in_pyscf.CASCI(8, 8).run().e_tot
    assert energy + neon.system.reference_energy == pytest.approx(expected, abs=1e-7)


def test_the_default_cas_is_the_largest_that_fits(neon):
    assert 200 < len(spaces.cas_space(neon.system, None, 1000)) <= 1000


@pytest.mark.parametrize("shape", [(7, 8), (12, 8), (8, 14), (8, 3)])
def test_an_impossible_cas_is_refused(neon, shape):
    with pytest.raises(InputError, match=r"semistochastic\.cas"):
        spaces.cas_space(neon.system, shape, 10**6)


def test_the_iterated_space_beats_cisd_of_the_same_size(neon):
    cisd = spaces.singles_and_doubles(neon.system)
    iterated = spaces.iterated_space(neon, len(cisd))
    assert len(iterated) == len(cisd)
    assert lowest_state(neon, iterated)[0] < lowest_state(neon, cisd)[0] - 1e-3


def test_the_iterative_solver_finds_a_state_of_another_spin():
    """Stretched O2 with ms2 = 0: the triplet lies lowest, and has no part in a closed shell."""
    from pyscf import ao2mo, fci, gto, scf

    from fciqmc_cli.system.from_arrays import integrals_from_arrays
    from fciqmc_cli.system.system import System

    solver = scf.RHF(gto.M(atom="O 0 0 0; O 0 0 1.3", basis="sto-3g", verbose=0)).run()
    orbitals = solver.mo_coeff
    h, g = orbitals.T @ solver.get_hcore() @ orbitals, ao2mo.full(solver.mol, orbitals)
    reference = np.tile(np.arange(10) < 8, (2, 1))
    system = System(integrals_from_arrays(h, g, 0, np.zeros(10, int)), reference)
    energy, _ = lowest_state(Hamiltonian(system), spaces.active_space(system))
    triplet, _ = fci.direct_spin1.kernel(h, g, 10, (9, 7), nroots=3)
    assert energy + system.reference_energy == pytest.approx(triplet[0], abs=1e-8)

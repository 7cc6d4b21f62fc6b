"""The sector, the reference and the frozen core."""

import numpy as np
import pytest
from pyscf import gto, scf
from pyscf.tools import fcidump

from fciqmc_cli.errors import InputError
from tests.support.integrals import random_problem, write_fcidump
from tests.support.program import exact, system_of

DOUBLET = random_problem(6, (2, 1), irreps=4)  # its lowest determinant is in irrep 1, from 0
FROM_ZERO = ",".join(map(str, DOUBLET.irreps))


def hartree_fock(atoms, basis, **options):
    return scf.RHF(gto.M(atom=atoms, basis=basis, verbose=0, **options)).run(conv_tol=1e-12)


@pytest.mark.parametrize(
    ("header", "keys", "irrep", "warns"),
    [
        ({}, {}, 1, False),
        ({"ISYM": 0}, {}, 1, False),
        ({"ISYM": 2}, {}, 1, False),
        ({"ISYM": 1, "ORBSYM": FROM_ZERO}, {}, 1, False),
        ({"ISYM": 1}, {}, 0, True),
        ({"ISYM": 4}, {}, 3, True),
        ({"ISYM": 2}, {"irrep": 3}, 2, False),
        ({"ORBSYM": FROM_ZERO}, {"irrep": 3}, 3, False),
        ({"ISYM": 2}, {"reference": {"alpha": [1, 3], "beta": [1]}}, 2, False),
        ({"ISYM": 1, "NELEC": 4, "MS2": 0}, {"electrons": 3}, 1, False),
    ],
)
def test_sector_rules(header, keys, irrep, warns):
    answer = exact(write_fcidump(DOUBLET, **header), **keys)
    assert answer["energy"] == pytest.approx(DOUBLET.exact(irrep))
    assert any("system.irrep" in warning for warning in answer["warnings"]) == warns


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"electrons": 13}, "do not fit in 6 orbitals"),
        ({"ms2": 0}, "3 electrons cannot have ms2 = 0"),
        ({"ms2": 5}, "cannot have ms2 = 5"),
        ({"irrep": 8}, "No determinant is in irrep 8"),
        ({"irrep": 9}, "system.irrep is 9"),
        ({"frozen_core": 2}, "at most 1"),
        ({"reference": {"alpha": [1, 1], "beta": [1]}}, "different orbitals from 1 to 6"),
        ({"reference": {"alpha": [1], "beta": [1]}}, "lists 2 electrons"),
        ({"reference": {"alpha": [1, 2], "beta": [1]}, "irrep": 1}, "not in irrep 1"),
        ({"time_reversal": "even"}, "needs ms2 = 0"),
    ],
)
def test_impossible_states_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        system_of(write_fcidump(DOUBLET), **keys)


def test_closed_shells_are_preferred_in_c2():
    solver = hartree_fock("C 0 0 0; C 0 0 1.24253", "6-31g", symmetry="D2h")
    fcidump.from_mo(solver.mol, "dump", np.array(solver.mo_coeff), orbsym=[1] * 18)
    system = system_of("dump")
    assert system.reference_energy == pytest.approx(solver.e_tot, abs=1e-8)
    lower = system_of("dump", reference={"alpha": [1, 2, 3, 4, 5, 7], "beta": [1, 2, 3, 4, 5, 6]})
    assert lower.reference_energy < system.reference_energy


def test_the_frozen_core_is_the_references_lowest_in_any_order():
    solver = hartree_fock("N 0 0 0; N 0 0 1.1", "sto-3g")
    fcidump.from_mo(solver.mol, "dump", solver.mo_coeff[:, [9, 4, 0, 7, 2, 5, 8, 1, 3, 6]])
    answer = exact("dump", frozen_core=2)
    assert answer["reference_energy"] == pytest.approx(solver.e_tot, abs=1e-8)
    assert answer["energy"] == pytest.approx(solver.CASCI(8, 10).run().e_tot, abs=1e-7)
    assert system_of("dump", frozen_core=2).frozen == ((2, 7), (2, 7))


@pytest.mark.parametrize("options", [{"unrestricted": True}, {"lz": [0, 0, 1, -1, 0]}])
def test_a_frozen_core_is_the_space_with_those_orbitals_full(options):
    problem = random_problem(5, (3, 2), **options)
    symmetry = 4 if problem.fourfold else 8
    answer = exact(write_fcidump(problem), frozen_core=1, permutation_symmetry=symmetry)
    space = [d for d in problem.sector() if d & 0b100001 == 0b100001]
    assert answer["energy"] == pytest.approx(
        np.linalg.eigvalsh(problem.operator().matrix(space))[0]
    )

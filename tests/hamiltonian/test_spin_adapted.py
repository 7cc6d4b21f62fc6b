"""The Hamiltonian between configuration state functions, against determinants and their
Clebsch-Gordan coefficients."""

from dataclasses import replace

import numpy as np
import pytest

from fciqmc_cli.ci import spaces
from fciqmc_cli.ci.eigensolver import SubspaceMatrix
from fciqmc_cli.ci.step_vectors import in_determinants
from fciqmc_cli.hamiltonian import bits
from fciqmc_cli.hamiltonian.hamiltonian import Hamiltonian
from fciqmc_cli.hamiltonian.sparse import SparseVector
from fciqmc_cli.kernel import native
from tests.support import csfs, oracle
from tests.support.integrals import random_problem, write_fcidump
from tests.support.lattices import box_bonds, spins_of_electrons
from tests.support.program import as_integers, as_words, system_of


def in_functions(system, operator, determinants):
    """The program's Hamiltonian, its functions, and the matrix that it should have."""
    names, coefficients = csfs.transformation(determinants, system.orbitals)
    matrix = coefficients.T @ operator.matrix(determinants) @ coefficients
    words = as_words(names, system.orbitals)
    system = replace(system, reference=bits.unpack(words[0], system.orbitals), is_spin_adapted=True)
    return Hamiltonian(system), words, matrix - system.reference_energy * np.eye(len(names))


def random_case(n, electrons, **keys):
    problem = random_problem(n, electrons, coupling=0.2, **keys)
    system = system_of(write_fcidump(problem))
    return in_functions(system, problem.operator(), problem.sector(system.irrep - 1))


def spins_of(n, count):
    return [(n, (alpha, count - alpha)) for alpha in range((count + 1) // 2, min(n, count) + 1)]


def dense_column(words, terms):
    assert len(bits.union(terms[0])) == len(terms[0]) if len(terms[0]) else True
    assert np.isin(bits.keys(terms[0]), bits.keys(words)).all()
    return bits.values_at(words, *terms)


def assert_same_matrix(hamiltonian, words, matrix):
    compiled, off_diagonal = hamiltonian.compiled, matrix - np.diag(matrix.diagonal())
    assert hamiltonian.system.size == len(words)
    assert sorted(bits.keys(spaces.active_space(hamiltonian.system))) == sorted(bits.keys(words))
    for found, expected in (
        ([compiled.elements(words, ket) for ket in words], matrix),
        ([dense_column(words, compiled.column(ket)) for ket in words], off_diagonal),
        (SubspaceMatrix(hamiltonian, words).times(np.eye(len(words))), matrix),
    ):
        np.testing.assert_allclose(found, expected, atol=1e-10)


SMALL = [
    x
    for n, count in ((2, 1), (3, 2), (4, 4), (5, 5), (5, 9), (6, 9), (6, 6))
    for x in spins_of(n, count)
]


@pytest.mark.parametrize(("n", "electrons"), SMALL, ids=str)
def test_the_matrix_of_every_spin(n, electrons):
    assert_same_matrix(*random_case(n, electrons))


@pytest.mark.parametrize(("n", "electrons"), spins_of(7, 7) + spins_of(8, 8), ids=str)
def test_larger_matrices(n, electrons):
    assert_same_matrix(*random_case(n, electrons, irreps=2))


@pytest.mark.parametrize("electrons", [(3, 3), (4, 1)])
def test_functions_expand_into_determinants(electrons):
    determinants = oracle.all_determinants(6, *electrons)
    names, coefficients = csfs.transformation(determinants, 6)
    vector = np.random.default_rng(0).normal(size=len(names))
    found = in_determinants(SparseVector(as_words(names, 6), vector), 6)
    values = bits.values_at(as_words(determinants, 6), *found)
    np.testing.assert_allclose(values, coefficients @ vector, atol=1e-12)


def test_symmetry_labels():
    assert_same_matrix(*random_case(6, (3, 2), irreps=4))


@pytest.mark.parametrize("ms2", [0, 2])
def test_spins(ms2):
    system = system_of(heisenberg={"lattice": [[4, 0], [0, 2]], "periodic": False}, ms2=ms2)
    space = [x for x in oracle.all_determinants(8, *system.electrons) if not x & x >> 8]
    assert_same_matrix(*in_functions(system, spins_of_electrons(box_bonds((4, 2), (0, 0))), space))


def test_hubbard_sites():
    system = system_of(
        hubbard={"lattice": [[3, 0], [0, 2]], "periodic": False, "u": 4}, electrons=5
    )
    operator = oracle.hubbard_sites(-box_bonds((3, 2), (0, 0)), 4)
    assert_same_matrix(*in_functions(system, operator, oracle.all_determinants(6, 3, 2)))


def test_wide_functions_have_the_elements_of_narrow_ones():
    """Orbitals that stay empty spread the same problem over two words."""
    problem, places = random_problem(5, (3, 2), coupling=0.2), np.array([0, 7, 31, 32, 34])
    one, two = np.eye(35), np.zeros((35,) * 4)
    one[np.ix_(places, places)], two[np.ix_(*[places] * 4)] = problem.one_body, problem.two_body
    narrow, words, matrix = random_case(5, (3, 2))
    occupied = np.zeros((len(words), 2, 35), bool)
    occupied[..., places] = bits.unpack(words, 5)
    wide = replace(problem, one_body=one, two_body=two, irreps=np.zeros(35, int))
    system = replace(system_of(write_fcidump(wide)), reference=occupied[0], is_spin_adapted=True)
    found = SubspaceMatrix(Hamiltonian(system), bits.pack(occupied)).times(np.eye(len(words)))
    assert system.reference_energy == pytest.approx(narrow.system.reference_energy)
    np.testing.assert_allclose(found, matrix, atol=1e-10)


@pytest.mark.parametrize(("n", "electrons"), [(6, (3, 3)), (6, (4, 2)), (6, (5, 4))], ids=str)
def test_draws_reach_every_function_as_often_as_they_say(n, electrons):
    hamiltonian, words, matrix = random_case(n, electrons)
    compiled, random, count = hamiltonian.compiled, np.random.default_rng(1), 400_000
    shells = [bin(x ^ x >> n & (1 << n) - 1).count("1") for x in as_integers(words, n)]
    for ket in {0, int(np.argmax(shells)), len(words) // 2}:
        uniforms = random.bit_generator.random_raw(count)
        bras, chances = native.propose(compiled, np.tile(words[ket], (count, 1)), uniforms)
        _, first, times = np.unique(bits.keys(bras), return_index=True, return_counts=True)
        first, times = first[chances[first] > 0], times[chances[first] > 0]
        expected = count * chances[first]
        assert (np.abs(times - expected) < 5 * np.sqrt(expected) + 1).all()
        column = np.where(np.arange(len(words)) == ket, 0, matrix[:, ket])
        reached = bits.values_at(words, bras[first], chances[first])
        assert reached[np.abs(column) > 1e-9].all()
        children, weights = compiled.draw(words[ket], uniforms)
        first = bits.first_appearances(children)
        found = bits.values_at(words, children[first], weights[first])
        np.testing.assert_allclose(found * reached, column, atol=1e-10)

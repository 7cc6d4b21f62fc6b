"""The Gutzwiller function, against dense matrices from second quantisation."""

import numpy as np
import pytest
from pyscf import ao2mo, gto, lo, scf
from scipy.stats import chisquare

from fciqmc_cli.gutzwiller.function import arrays_of, compiled
from fciqmc_cli.gutzwiller.jastrow import Jastrow
from fciqmc_cli.gutzwiller.optimisation import optimised
from fciqmc_cli.gutzwiller.signs import forms_of, multiplicity_by_theorem
from fciqmc_cli.gutzwiller.sites import Sites
from fciqmc_cli.hamiltonian import bits
from fciqmc_cli.hamiltonian.hamiltonian import Hamiltonian
from tests.support import oracle
from tests.support.integrals import Problem, random_problem, write_fcidump
from tests.support.lattices import listed_bonds, spins_of_electrons
from tests.support.program import as_words, system_of

CHAIN = [[3, 1, 1.0], [1, 5, -0.7], [5, 2, 1.2], [2, 4, 0.9]]  # in no order, and of both signs
RING = [*CHAIN, [4, 3, -0.8]]
LADDER = [[1, 2, 1], [2, 3, 1], [4, 5, 1], [5, 6, 1], [1, 4, 1], [2, 5, 1], [3, 6, 1]]
# The bonds, the electrons of each spin (None for spins), and whether signs never conflict.
CASES = {
    "chain": (CHAIN, (3, 2), True),
    "ring, odd": (RING, (3, 1), True),
    "ring, mixed": (RING, (3, 2), False),
    "ring, even": (RING, (2, 2), False),
    "twisted ring, even": ([*CHAIN, [4, 3, 0.8]], (2, 2), True),
    "ladder": (LADDER, (2, 2), False),
    "spin ladder": (LADDER, None, True),
    "spin chain": (CHAIN, None, True),
    "spin triangles": ([*LADDER, [1, 5, 0.8]], None, False),
}


def hydrogen_chain():
    """H5 in Loewdin orbitals, in no order and of both signs."""
    atoms = [("H", (0, 0, 2.8 * place)) for place in (2, 0, 3, 4, 1)]
    molecule = gto.M(atom=atoms, unit="bohr", basis="sto-6g", spin=1, verbose=0)
    orbitals = lo.orth_ao(molecule, "lowdin") * [1, -1, 1, 1, -1]
    one = orbitals.T @ scf.hf.get_hcore(molecule) @ orbitals
    two = ao2mo.restore(1, ao2mo.full(molecule, orbitals), 5)
    return Problem(one, two, 0.0, np.zeros(5, int), (3, 2))


def problem_of(name):
    """The program's Hamiltonian, its determinants, and the oracle's matrix."""
    if "molecule" in name:
        problem = hydrogen_chain() if "chain" in name else random_problem(5, (3, 2), coupling=0.2)
        system, space, operator = (
            system_of(write_fcidump(problem)),
            problem.sector(),
            problem.operator(),
        )
    else:
        bonds, electrons, _ = CASES[name]
        couplings = listed_bonds(bonds)
        n = len(couplings)
        if electrons:
            keys = {"electrons": sum(electrons), "ms2": electrons[0] - electrons[1]}
            system = system_of(hubbard={"bonds": bonds, "u": 4}, **keys)
            space, operator = (
                oracle.all_determinants(n, *electrons),
                oracle.hubbard_sites(-couplings, 4),
            )
        else:
            system, operator = system_of(heisenberg={"bonds": bonds}), spins_of_electrons(couplings)
            space = [x for x in oracle.all_determinants(n, *system.electrons) if not x & x >> n]
    matrix = operator.matrix(space) - system.reference_energy * np.eye(len(space))
    return Hamiltonian(system), as_words(space, system.orbitals), matrix


def random_functions(hamiltonian):
    sites = Sites.of(hamiltonian.system)
    jastrow = Jastrow.of(sites)
    form = jastrow.form(np.random.default_rng(1).normal(0, 0.2, jastrow.size))
    for signs in forms_of(sites, hamiltonian.system.reference):
        yield signs, compiled(hamiltonian, arrays_of(sites, signs, form))


@pytest.mark.parametrize("name", [*CASES, "molecule", "chain molecule"])
def test_its_elements_are_those_of_the_matrix(name):
    hamiltonian, words, matrix = problem_of(name)
    for _, function in random_functions(hamiltonian):
        logarithms, _, elements = function.measure(words)
        expected = function.at(hamiltonian.compiled, words) @ matrix
        np.testing.assert_allclose(np.exp(logarithms) * elements, expected, atol=1e-9)


@pytest.mark.parametrize("name", CASES)
def test_a_sign_problem_is_denied_only_where_there_is_none(name):
    hamiltonian, words, matrix = problem_of(name)
    signs, function = next(random_functions(hamiltonian))
    diagonal = np.diag(matrix.diagonal())
    energies, vectors = np.linalg.eigh(matrix)
    gap = energies[0] - np.linalg.eigvalsh(diagonal - np.abs(matrix - diagonal))[0]
    assert signs.is_exact == CASES[name][2] == (gap < 1e-9)
    if signs.is_exact:
        assert abs(np.sign(vectors[:, 0]) @ function.measure(words)[1]) == len(words)


@pytest.mark.parametrize("name", ["ring, even", "ladder", "spin triangles"])
@pytest.mark.parametrize("power", [1, 2])
def test_its_samples_have_the_right_distribution(name, power):
    hamiltonian, words, _ = problem_of(name)
    _, function = next(random_functions(hamiltonian))
    logarithms, signs, _ = function.measure(words)
    chains = np.tile(hamiltonian.reference, (20_000, 1))
    function.wander(chains, 200, power, 1)
    counts = (bits.keys(chains)[:, None] == bits.keys(words)).sum(axis=0)

    def fit(weights):
        is_common = weights > 3e-4 * weights.sum()
        expected = weights[is_common] * counts[is_common].sum() / weights[is_common].sum()
        return chisquare(counts[is_common], expected).pvalue

    weights = np.exp(2 * logarithms) * np.abs(signs) ** power
    assert fit(weights) > 1e-3 > fit(weights * np.exp(0.3 * logarithms))


@pytest.mark.parametrize("name", ["chain", "ring, even", "ladder", "spin ladder"])
def test_the_optimised_function_is_close_to_the_lowest_state(name):
    hamiltonian, words, matrix = problem_of(name)
    guide = optimised(hamiltonian)
    vector = compiled(hamiltonian, guide.arrays).at(hamiltonian.compiled, words)
    vector /= np.linalg.norm(vector)
    assert (np.linalg.eigh(matrix)[1][:, 0] @ vector) ** 2 > 0.9
    assert guide.energy == pytest.approx(vector @ matrix @ vector, abs=0.04)


@pytest.mark.parametrize(
    ("bonds", "u", "keys", "multiplicity"),
    [
        (CHAIN, 4, {"electrons": 5}, 2),
        (LADDER, 4, {}, 1),
        (LADDER, -4, {"electrons": 4}, 1),
        ([[1, 2], [1, 3], [1, 4]], 4, {}, 3),  # Lieb's ferrimagnet
        (LADDER, 4, {"electrons": 4}, None),
    ],
)
def test_the_spin_is_named_only_by_a_theorem(bonds, u, keys, multiplicity):
    system = system_of(hubbard={"bonds": bonds, "u": u}, **keys)
    sites = Sites.of(system)
    is_sign_free = forms_of(sites, system.reference)[0].is_exact
    assert multiplicity_by_theorem(sites, is_sign_free) == multiplicity

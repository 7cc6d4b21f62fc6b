"""The product over strings and its eigensolver, against second quantisation and PySCF."""

import re

import numpy as np
import pytest

from fciqmc_cli.ci import whole_sector
from fciqmc_cli.ci.spaces import active_space
from fciqmc_cli.ci.string_matrix import StringMatrix
from fciqmc_cli.ci.whole_sector import WholeSector
from fciqmc_cli.errors import InputError
from fciqmc_cli.hamiltonian.hamiltonian import Hamiltonian
from fciqmc_cli.solvers.exact import exact
from tests.support import oracle
from tests.support.program import as_integers, as_words, settings_of, system_of
from tests.support.systems import BUILDERS, PENALISED, case

VAST = ("two words", "four words", "eight words", "wide sites", "polarised gas")
PLAIN = [(name, False) for name in BUILDERS] + [x for x in PENALISED if not x[1]]
WITHOUT_STRINGS = re.compile("non-Hermitian|spins")


@pytest.mark.parametrize(
    "key", [x for x in PLAIN if x[0] not in VAST and not WITHOUT_STRINGS.search(x[0])], ids=str
)
def test_a_product_over_strings_gives_the_true_columns(key):
    system, true_column = case(*key)
    assert_true_columns(system, true_column)


def test_strings_of_several_words_give_the_true_columns():
    chain = {"lattice": [[70]], "periodic": False, "u": 4}
    system = system_of(hubbard=chain, electrons=3)
    hopping = -np.eye(70, k=1) - np.eye(70, k=-1)
    assert_true_columns(system, oracle.hubbard_sites(hopping, 4).column)


def assert_true_columns(system, true_column):
    matrix = StringMatrix(Hamiltonian(system))
    assert len(matrix.diagonal) == system.size
    random = np.random.default_rng(1)
    chosen = random.choice(system.size, min(system.size, 25), replace=False)
    vector, product, expected = np.zeros((3, system.size))
    vector[chosen] = random.normal(size=len(chosen))
    kets = as_integers(matrix.determinants(chosen), system.orbitals)
    for ket, amplitude in zip(kets, vector[chosen], strict=True):
        column = true_column(ket)
        positions = matrix.positions(as_words(list(column), system.orbitals))
        expected[positions] += amplitude * np.array(list(column.values()))
    matrix.multiply(vector, product)
    np.testing.assert_allclose(product + system.reference_energy * vector, expected, atol=1e-10)


@pytest.mark.parametrize("uses_strings", [True, False])
@pytest.mark.parametrize(
    "key",
    [
        ("molecule", "even"),
        ("molecule", "odd", 3),
        ("gas", "odd"),
        ("sites", False),
        ("spins", False),
    ],
    ids=str,
)
def test_the_lowest_states_are_those_of_the_dense_matrix(key, uses_strings, monkeypatch):
    if not uses_strings:
        monkeypatch.setattr(whole_sector, "string_cost", lambda _: None)
    system, true_column = case(*key)
    names = as_integers(active_space(system), system.orbitals)
    dense = [[column.get(bra, 0) for bra in names] for column in map(true_column, names)]
    sector, found = WholeSector(Hamiltonian(system)), []
    for true in np.linalg.eigvalsh(dense)[:3]:
        found.append(sector.lowest(1e-8, lower=[each.vector for each in found]))
        assert system.reference_energy + found[-1].energy == pytest.approx(true, abs=1e-9)


@pytest.mark.parametrize("multiplicity", [None, 3])
def test_exact_agrees_with_pyscf_on_a_large_sector(multiplicity, monkeypatch):
    monkeypatch.setattr("fciqmc_cli.solvers.exact._SMALL", 0)
    fci = pytest.importorskip("pyscf.fci")
    hopping, repulsion = -np.eye(10, k=1) - np.eye(10, k=-1), np.zeros((10,) * 4)
    repulsion[np.diag_indices(10, 4)] = 2
    electrons = (6, 4) if multiplicity else (5, 5)
    orbitals = np.linalg.eigh(hopping)[1]  # in which PySCF converges soon
    turned = np.einsum("pqrs,pi,qj,rk,sl->ijkl", repulsion, *[orbitals] * 4, optimize=True)
    true, _ = fci.direct_spin1.kernel(orbitals.T @ hopping @ orbitals, turned, 10, electrons)
    chain = {"lattice": [[10]], "periodic": False, "u": 2}
    keys = {"multiplicity": 3, "ms2": 0} if multiplicity else {}
    answer = exact(settings_of({"hubbard": chain, **keys}))
    assert answer["determinants"] == (31626 if multiplicity else 63504)  # the odd pairs, or all
    assert answer["energy"] == pytest.approx(true, abs=1e-8)
    assert answer["state"]["name"] == ("triplet" if multiplicity else "singlet")


def test_exact_says_how_much_memory_it_lacks():
    with pytest.raises(InputError, match=r"1\.04e\+07 determinants.*needs .* Raise `memory`"):
        exact(settings_of({"heisenberg": {"lattice": [[26]]}}, memory="1GB"))

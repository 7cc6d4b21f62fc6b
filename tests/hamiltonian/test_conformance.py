"""What every Hamiltonian must satisfy."""

import numpy as np
import pytest
from scipy import stats

from fciqmc_cli.ci.eigensolver import SubspaceMatrix
from fciqmc_cli.hamiltonian import bits
from fciqmc_cli.hamiltonian.hamiltonian import Hamiltonian, build_tables
from fciqmc_cli.hamiltonian.sparse import SparseVector
from fciqmc_cli.method.resolve import resolve
from fciqmc_cli.parallel.serial import Communicator
from fciqmc_cli.steps.columns import REPLICA_SUMS
from fciqmc_cli.steps.walkers import Walkers, fresh_streams
from fciqmc_cli.trial.determinants import install_expansion
from fciqmc_cli.trial.on_demand import from_occupations
from tests.support.program import as_integers, as_words, settings_of
from tests.support.systems import CASES, PENALISED, case


@pytest.fixture(scope="module", params=CASES + PENALISED, ids=lambda c: "-".join(map(str, c)))
def subject(request):
    """A Hamiltonian, and the true columns along a random walk from its reference."""
    system, true_column = case(*request.param)
    hamiltonian = Hamiltonian(system)
    random = np.random.default_rng(1)
    (ket,) = as_integers(hamiltonian.reference[None], system.orbitals)
    columns = {}
    for _ in range(6):
        columns[ket] = true_column(ket)
        ket = sorted(columns[ket])[random.integers(len(columns[ket]))]
    return hamiltonian, columns


def off_diagonal(column, ket):
    return {bra: value for bra, value in column.items() if bra != ket}


def test_elements_and_columns_equal_second_quantisation(subject):
    hamiltonian, columns = subject
    compiled, system = hamiltonian.compiled, hamiltonian.system
    for ket, column in columns.items():
        words = as_words([ket], system.orbitals)
        diagonal = compiled.diagonal(words)[0] + system.reference_energy
        assert diagonal == pytest.approx(column.get(ket, 0), abs=1e-11)

        expected = off_diagonal(column, ket)
        bras, values = compiled.column(words[0])
        assert len(bits.union(bras)) == len(bras)
        listed = zip(as_integers(bras, system.orbitals), values, strict=True)
        assert {b: v for b, v in listed if abs(v) > 1e-13} == pytest.approx(expected, abs=1e-12)

        others = sorted({bra for each in columns.values() for bra in each} - {ket})
        elements = compiled.elements(as_words(others, system.orbitals), words[0])
        np.testing.assert_allclose(elements, [expected.get(bra, 0) for bra in others], atol=1e-12)


def test_subspace_and_product_find_every_connection(subject):
    hamiltonian, columns = subject
    system = hamiltonian.system
    space = sorted({bra for column in columns.values() for bra in column} | set(columns))
    vector = np.array([(n % 7 + 1.0) * (ket in columns) for n, ket in enumerate(space)])
    expected = sum(
        vector[space.index(ket)] * np.array([column.get(bra, 0) for bra in space])
        for ket, column in columns.items()
    )
    expected -= system.reference_energy * vector
    words = as_words(space, system.orbitals)
    product = SubspaceMatrix(hamiltonian, words, memory=0).times(vector[:, None])[:, 0]
    np.testing.assert_allclose(product, expected, atol=1e-9)

    bras, values = hamiltonian.compiled.apply(words[vector > 0], vector[vector > 0])
    found = dict(zip(as_integers(bras, system.orbitals), values, strict=True))
    np.testing.assert_allclose([found.get(bra, 0) for bra in space], expected, atol=1e-9)


@pytest.mark.parametrize("form", ["listed", "summed"])
def test_a_trial_function_has_its_true_element_with_each_determinant(subject, form):
    """The walk's determinants hold walkers. The trial function has half, and some neighbours."""
    hamiltonian, columns = subject
    system, random = hamiltonian.system, np.random.default_rng(2)
    kets = list(columns)
    bras = sorted({*kets[::2], *(bra for ket in kets for bra in sorted(columns[ket])[::3][:40])})
    trial, amplitudes = 1e-4 * random.normal(size=len(bras)), 2 + random.random(len(kets))
    rows = [[columns[k].get(b, 0) - (b == k) * system.reference_energy for k in kets] for b in bras]

    method = resolve(settings_of({"hubbard": {"lattice": [[2]], "u": 1}}))  # but for its system
    walkers = Walkers(hamiltonian, method, Communicator(), fresh_streams(1, 0, 1))
    walkers.add(as_words(kets, system.orbitals), amplitudes[:, None])
    words = as_words(bras, system.orbitals)
    no_correction = SparseVector(words[:0], trial[:0])
    install_expansion(
        walkers, SparseVector(words, trial), no_correction if form == "summed" else None
    )
    sums = dict(zip(REPLICA_SUMS, walkers.measure(1, 0), strict=True))
    assert sums["trial_numerator"] == pytest.approx(trial @ rows @ amplitudes, rel=1e-8)


def test_an_on_demand_trial_function_has_its_true_elements(subject):
    """Half the walkers come after the function. It has no symmetry under time reversal."""
    hamiltonian, columns = subject
    system, random = hamiltonian.system, np.random.default_rng(3)
    phases, kets = random.normal(size=(2, system.orbitals)), list(columns)
    amplitudes = 2 + random.random(len(kets))

    def function(occupied):
        return np.cos((occupied * phases).sum(axis=(1, 2)))

    def trial(determinants):
        occupied = bits.unpack(as_words(determinants, system.orbitals), system.orbitals)
        own, partner = function(occupied), function(occupied[:, ::-1])
        is_pair = (occupied[:, 0] != occupied[:, 1]).any(axis=1) & bool(system.time_reversal)
        return np.where(is_pair, (own + system.time_reversal * partner) / np.sqrt(2), own)

    method = resolve(settings_of({"hubbard": {"lattice": [[2]], "u": 1}}))  # but for its system
    walkers = Walkers(hamiltonian, method, Communicator(), fresh_streams(1, 0, 1))
    words = as_words(kets, system.orbitals)
    walkers.add(words[::2].copy(), amplitudes[::2, None])
    walkers.engine.set_on_demand_trial(from_occupations(function, system.orbitals), -3)
    walkers.add(words[1::2].copy(), amplitudes[1::2, None])
    sums = dict(zip(REPLICA_SUMS, walkers.measure(1, 0), strict=True))
    overlap = -3 * trial(kets) @ amplitudes
    element = -3 * amplitudes @ [trial(list(x)) @ list(x.values()) for x in columns.values()]
    assert sums["trial_denominator"] == pytest.approx(overlap, rel=1e-10)
    expected = element - system.reference_energy * overlap
    assert sums["trial_numerator"] == pytest.approx(expected, rel=1e-8)


def drawn_sums(hamiltonian, ket, uniforms):
    """For each child: the number of draws, and the sums of the weights and of their squares."""
    orbitals = hamiltonian.system.orbitals
    children, weights = hamiltonian.compiled.draw(as_words([ket], orbitals)[0], uniforms)
    _, first, which = np.unique(bits.keys(children), return_index=True, return_inverse=True)
    sums = np.array([np.bincount(which, weights**power) for power in (0, 1, 2)]).T
    return dict(zip(as_integers(children[first], orbitals), sums, strict=True))


@pytest.mark.parametrize("preconditioned", [False, True])
def test_draws_have_their_stated_probabilities(subject, preconditioned):
    """A weight states element / probability, so each child's weights must sum to its element."""
    hamiltonian, columns = subject
    if preconditioned:
        if hamiltonian.compiled.words > 2:
            pytest.skip("wide tables take long to build, and are weighted by the same code")
        hamiltonian = Hamiltonian(hamiltonian.system, build_tables(hamiltonian.system, True))
    draws = 400_000
    uniforms = np.random.default_rng(2).bit_generator.random_raw(draws)
    for ket, column in list(columns.items())[::3]:
        deviations = [
            (total - draws * column.get(child, 0)) / np.sqrt(squares - total**2 / draws)
            for child, (count, total, squares) in drawn_sums(hamiltonian, ket, uniforms).items()
            if count > 100
        ]
        assert stats.chi2.sf(np.sum(np.square(deviations)), len(deviations)) > 1e-5


def test_every_connection_is_reachable(subject):
    """An even grid of uniforms leaves hardly any noise, so even weak elements must show."""
    hamiltonian, columns = subject
    ket, column = list(columns.items())[-1]
    draws = 2_000_003
    uniforms = np.arange(draws, dtype=np.uint64) * np.uint64(2**64 // draws)
    sums = drawn_sums(hamiltonian, ket, uniforms)
    expected = off_diagonal(column, ket)
    resolution = 40 * max(squares / count for count, _, squares in sums.values()) ** 0.5 / draws
    assert {bra for bra, value in expected.items() if abs(value) > resolution} <= set(sums)
    for child, (_, total, _) in sums.items():
        assert total / draws == pytest.approx(expected.get(child, 0), abs=resolution, rel=2e-3)

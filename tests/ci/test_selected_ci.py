"""The pilot's parts, beside the dense matrix."""

from dataclasses import replace

import numpy as np
import pytest

from fciqmc_cli.ci import spin
from fciqmc_cli.ci.eigensolver import SubspaceMatrix
from fciqmc_cli.ci.prediction import Predictor
from fciqmc_cli.ci.selected_ci import SelectedCI
from fciqmc_cli.ci.spaces import active_space
from fciqmc_cli.ci.wavefunction import ranked
from fciqmc_cli.hamiltonian import bits
from fciqmc_cli.hamiltonian.hamiltonian import Hamiltonian
from fciqmc_cli.kernel import native
from fciqmc_cli.system.state_name import StateName
from tests.support import oracle
from tests.support.program import INPUTS, as_integers, system_of
from tests.support.systems import CASES, case


@pytest.mark.parametrize(("name", "parity"), [x for x in CASES if x[0] != "eight words"])
def test_the_first_order_space_is_the_product_with_the_true_columns(name, parity):
    system, column = case(name, parity)
    hamiltonian, energy = Hamiltonian(system), -50.0
    determinants = np.concatenate(
        [hamiltonian.reference[None], hamiltonian.reference_column[0][:2]]
    )
    vector, inside = (
        np.array([0.8, -0.5, 0.3])[: len(determinants)],
        as_integers(determinants, system.orbitals),
    )
    couplings = {}
    for ket, coefficient in zip(inside, vector, strict=True):
        for bra, value in column(ket).items():
            couplings[bra] = couplings.get(bra, 0) + value * coefficient
    expansion = native.Expansion(hamiltonian.compiled)
    expansion.expand(
        determinants, vector, energy, 0.1, 5
    )  # its lists must grow when asked for more
    pt2, outside, amplitudes = expansion.expand(determinants, vector, energy, 0, 10**6)
    names = as_integers(outside, system.orbitals)
    assert set(names) >= {x for x, value in couplings.items() if abs(value) > 1e-6} - set(inside)
    expected = np.array([couplings.get(x, 0) for x in names])
    half = (hamiltonian.compiled.diagonal(outside) - energy) / 2
    gaps = half + np.hypot(half, expected)
    np.testing.assert_allclose(-amplitudes * gaps, expected, atol=1e-6)
    assert pt2 == pytest.approx(-(expected**2 / gaps).sum(), rel=1e-5)


def test_a_first_order_space_that_outgrows_its_table_many_times_loses_no_term():
    hamiltonian, energy = Hamiltonian(system_of(INPUTS / "ne.FCIDUMP")), -50.0
    compiled, determinants = hamiltonian.compiled, hamiltonian.reference_column[0]
    vector = np.random.default_rng(0).normal(size=len(determinants))
    columns = [compiled.column(each) for each in determinants]
    reached, alike = np.unique(np.concatenate([x[:, 0] for x, _ in columns]), return_inverse=True)
    terms = np.concatenate([c * values for c, (_, values) in zip(vector, columns, strict=True)])
    expected = np.bincount(alike, terms) * ~np.isin(reached, determinants)
    assert len(reached) > 20_000

    _, outside, amplitudes = native.Expansion(compiled).expand(
        determinants, vector, energy, 0, 10**7
    )
    assert len(bits.union(outside)) == len(outside)
    couplings = -amplitudes * (compiled.diagonal(outside) - energy) / (1 - amplitudes**2)
    found = bits.values_at(reached[:, None], outside, couplings)
    np.testing.assert_allclose(found, expected, atol=1e-6)


def test_the_farther_determinants_continue_the_first_order_space():
    hamiltonian = Hamiltonian(system_of(INPUTS / "ne.FCIDUMP"))
    solver = SelectedCI(hamiltonian, 0, farther=24)
    selection = solver.grow(solver.start(hamiltonian.reference[None], np.ones(1), True), 2000)
    near, far = len(selection.with_first_order[1]), 3000
    determinants, amplitudes = selection.leading(near + far)
    assert len(bits.union(determinants)) == near + far
    sizes = np.r_[np.abs(selection.outside_amplitudes), np.abs(amplitudes[near:])]
    assert (sizes[1:] < 1.001 * sizes[:-1]).all()

    matrix = SubspaceMatrix(hamiltonian, determinants)
    gaps = matrix.diagonal - selection.variational
    expected = -(matrix.times(selection.on(determinants)) / gaps)[near:]
    assert np.linalg.norm(amplitudes[near:] - expected) < 0.3 * np.linalg.norm(expected)


@pytest.mark.parametrize("words", [1, 2])
def test_ranking_is_by_size_and_then_by_name(words):
    random = np.random.default_rng(0)
    determinants = random.integers(2**64, size=(500, words), dtype=np.uint64)
    amplitudes = random.choice([0, 1e-9, -1e-3, 1e-3, 0.5, -2], 500)
    names = [tuple(x[::-1]) for x in determinants.tolist()]
    expected = sorted(range(500), key=lambda n: (-abs(amplitudes[n]), names[n]))
    assert ranked(determinants, amplitudes).tolist() == expected


@pytest.mark.parametrize("name", ["molecule", "open shell"])
def test_spin_squared_is_that_of_second_quantisation(name):
    system = case(name)[0]
    determinants, n = active_space(system), system.orbitals
    vector = np.random.default_rng(0).normal(size=len(determinants))
    raised = {}
    for ket, coefficient in zip(as_integers(determinants, n), vector, strict=True):
        for p in range(n):
            bra, sign = oracle.act(ket, [p + n], [p])
            raised[bra] = raised.get(bra, 0) + sign * coefficient
    projection = system.ms2 / 2
    expected = projection * (projection + 1) + sum(x**2 for x in raised.values()) / (
        vector @ vector
    )
    assert spin.spin_squared(system, determinants, vector, vector) == pytest.approx(expected)


@pytest.mark.parametrize(("parity", "squares"), [("even", {0, 6}), ("odd", {2})])
def test_time_reversal_holds_alternate_spins(parity, squares):
    system = case("molecule", parity)[0]
    square = spin.Raising(active_space(system), system).square()
    assert set(np.linalg.eigvalsh(square).round(9)) == squares


@pytest.mark.parametrize("square", [0, 2])
def test_a_prediction_keeps_its_spin_and_reaches_that_spins_lowest_state(square):
    system = case("molecule")[0]
    opened = system.reference.copy()
    opened[0] = [1, 1, 0, 0, 1, 0]
    system = replace(system.with_reference(opened), state=StateName(1, 0, square))
    hamiltonian = Hamiltonian(system)
    determinants, vector = Predictor(hamiltonian, in_stages=False).state(1000)
    whole = bits.union(determinants, active_space(system))
    determinants, vector = whole, np.pad(vector, (0, len(whole) - len(vector)))
    states = SubspaceMatrix(hamiltonian, determinants).all_states()[1].T
    lowest = next(
        x for x in states if abs(spin.spin_squared(system, determinants, x, x) - square) < 0.1
    )
    assert abs(lowest @ vector) == pytest.approx(1, abs=1e-7)

import numpy as np
import pytest

from fciqmc_cli.hamiltonian.hamiltonian import Hamiltonian
from fciqmc_cli.method.resolve import resolve
from fciqmc_cli.parallel.serial import Communicator
from fciqmc_cli.steps.walkers import Walkers, fresh_streams
from tests.support.program import as_integers, as_words, run, settings_of
from tests.support.stepping import Bench, is_unbiased
from tests.support.systems import case

ENERGY = -0.3


@pytest.mark.parametrize(
    "name",
    [
        ("molecule",),
        ("few holes",),
        ("unrestricted",),
        ("fourfold",),
        ("four words",),
        ("momentum",),
        ("sites",),
        ("gas",),
        ("momentum", "even"),
    ],
    ids=str,
)
def test_the_sums_are_the_papers_weights(name):
    """One non-initiator, with every third of its connections occupied."""
    system, true_column = case(*name)
    hamiltonian = Hamiltonian(system)
    (reference,) = as_integers(hamiltonian.reference[None], system.orbitals)
    parent = max(true_column(reference))
    column = {bra: value for bra, value in true_column(parent).items() if bra != parent}
    children = as_words(list(column), system.orbitals)
    gaps = np.maximum(hamiltonian.compiled.diagonal(children) - ENERGY, 0.5)
    weights = np.square(list(column.values())) / gaps
    occupied = np.array([n % 3 == 0 or bra == reference for n, bra in enumerate(column)])

    settings = settings_of("unused", shift={"adaptive": True}, walkers={"spawn_cutoff": 0})
    walkers = Walkers(hamiltonian, resolve(settings), Communicator(), fresh_streams(1, 0, 1))
    walkers.add(as_words([parent], system.orbitals), np.array([[2.0]]))
    walkers.add(children[occupied], np.full((occupied.sum(), 1), 1e-9))
    walkers.spawn(0.01, 2e5, 2e5, ENERGY)
    accepted, attempted = (walkers.engine.state(c)[1] / (2 * 0.01) for c in (1, 2))
    expected = weights[occupied].sum(), weights.sum()
    if len(name) == 1:
        assert (accepted, attempted) == pytest.approx(expected, rel=0.01)
    else:  # the draws of a pair's two determinants may differ in sign
        assert accepted / attempted == pytest.approx(expected[0] / expected[1], rel=0.1)


def test_each_determinant_dies_by_its_own_shift():
    bench, shift, offset = Bench(shift={"adaptive": True}, time_step=0.1), -2.0, -0.5
    vector, allowed = bench.vectors[:, 0], bench.allowed(0)
    weights = bench.off_diagonal**2 / np.maximum(bench.matrix.diagonal() - ENERGY, 0.5)[:, None]
    acceptance = (weights * allowed).sum(axis=0) / weights.sum(axis=0)
    assert acceptance.min() < 0.7
    samples = []
    for _ in range(1500):
        walkers, _ = bench.spawned(300, 300, ENERGY)
        walkers.engine.settle(0.1, [(shift, offset, 1.0)])
        states = bench.read(walkers)
        assert not states[states[:, 0] == 0].any()  # the sums end with the determinant
        samples.append(states[:, 0])

    def expected(shifts):
        return vector - 0.1 * ((bench.matrix * allowed) @ vector - shifts * vector)

    local = offset + acceptance * (shift - offset)
    np.testing.assert_allclose(np.mean(samples, axis=0), expected(local), atol=0.04)
    assert not is_unbiased(samples, expected(shift))


def test_it_offsets_the_initiator_error_alike_on_one_and_two_ranks():
    system = {"hubbard": {"lattice": [[3, 1], [-1, 3]], "u": 4}}
    options = {"walkers": {"target": 500}, "initiator": {"threshold": 10}, "stop": {"steps": 9000}}
    options |= {"semistochastic": {"size": 20}, "trial": {"size": 20}}
    plain = run(system, **options)
    one, two = (run(system, ranks, shift={"adaptive": True}, **options) for ranks in (1, 2))
    assert one.estimates["shift"].value == pytest.approx(one.estimates["projected"].value, abs=0.01)
    assert one.energy.value < plain.energy.value - 8 * plain.energy.error
    assert abs(one.energy.value - two.energy.value) < 5 * np.hypot(
        one.energy.error, two.energy.error
    )

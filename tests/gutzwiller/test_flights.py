"""One step in continuous time, against the exponential of the dense matrix."""

import numpy as np
import pytest
from scipy.linalg import expm

from fciqmc_cli.gutzwiller import lifts, moves
from fciqmc_cli.gutzwiller.function import compiled
from fciqmc_cli.gutzwiller.optimisation import optimised
from fciqmc_cli.method.resolve import resolve
from fciqmc_cli.parallel.serial import Communicator
from fciqmc_cli.steps.columns import REPLICA_SUMS
from fciqmc_cli.steps.walkers import Walkers, fresh_streams
from tests.gutzwiller.test_function import problem_of, random_functions
from tests.support.program import settings_of
from tests.support.stepping import is_unbiased

STEP, REPEATS = 0.15, 150


def lifted(matrix, trial, lift):
    violating = np.where(matrix * np.outer(trial, trial) > 0, matrix, 0)
    np.fill_diagonal(violating, 0)
    return matrix + lift * (np.diag(violating @ trial / trial) - violating)


def flown(hamiltonian, function, tables, lift, words, vector):
    """[repeat, determinant] after one step, and [repeat, (<T|H|C>, <T|C>)] before it."""
    system = {"hubbard": {"lattice": [[4]], "u": 1}}
    method = resolve(settings_of(system, initiator=False, walkers={"target": 100}))
    streams = fresh_streams(1, 0, 1)
    vectors, sums = np.zeros((REPEATS, len(words))), []
    for row in vectors:
        walkers = Walkers(hamiltonian, method, Communicator(), streams)
        walkers.add(words, vector[:, None])
        walkers.engine.set_flights(function, tables, (lift,))
        walkers.spawn(STEP, 1, 1, 0)
        measured = dict(zip(REPLICA_SUMS, walkers.measure(STEP, 0), strict=False))
        sums.append([measured["trial_numerator"], measured["trial_denominator"]])
        walkers.engine.settle(STEP, [(0.0, 0.0, 1.0)])
        row[:] = walkers.own_amplitudes_of(words)[:, 0]
    return vectors, np.array(sums)


@pytest.mark.parametrize(
    ("name", "weak_share", "lift"),
    [
        ("ring, even", 0, 0),
        ("ladder", 0, 0),
        ("spin ladder", 0, 0),
        ("spin triangles", 0, 0),
        ("molecule", 0, 0),
        ("molecule", 1, 0),
        ("chain molecule", 0.1, 0),
        ("chain molecule", 0, 5),
        ("chain molecule", 0.3, 1),
        ("chain molecule", 0.3, 5),
    ],
)
def test_its_mean_is_the_exponential(name, weak_share, lift, monkeypatch):
    hamiltonian, words, matrix = problem_of(name)
    _, function = next(random_functions(hamiltonian))
    monkeypatch.setattr(moves, "_WEAK_SHARE", weak_share)
    tables = moves.moves_of(hamiltonian.system, 4, False)
    assert bool(len(tables.weak)) == bool(weak_share)
    trial = function.at(hamiltonian.compiled, words)
    counts = np.random.default_rng(2).choice([-40, -1, 1.5, 60], len(words))
    vector = counts * np.exp(-function.measure(words)[0])
    vectors, sums = flown(hamiltonian, function, tables, lift, words, vector)
    assert is_unbiased(vectors, expm(-STEP * lifted(matrix, trial, lift)) @ vector)
    assert not is_unbiased(vectors, expm(-STEP * lifted(matrix, trial, lift + 1)) @ vector) or (
        name == "spin ladder"  # which has nothing to lift
    )
    error = sums.std(axis=0) / REPEATS**0.5
    expected = [trial @ matrix @ vector, trial @ vector]
    assert (np.abs(sums.mean(axis=0) - expected) < 3.5 * error + 1e-7).all()


def test_two_lifts_bound_the_exact_energy():
    hamiltonian, words, matrix = problem_of("chain molecule")
    guide, both = optimised(hamiltonian), np.array(lifts.LIFTS)
    assert guide.is_nearly_sign_free
    trial = compiled(hamiltonian, guide.arrays).at(hamiltonian.compiled, words)
    exact, *energies = (np.linalg.eigvalsh(lifted(matrix, trial, x))[0] for x in (0, *both))
    error = lifts.weights_of_middle(both) @ energies - exact
    assert abs(error) < lifts.weights_of_doubt(both) @ energies < 1e-3

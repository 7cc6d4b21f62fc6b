"""One step, averaged over many trials, is the dense projector."""

import numpy as np
import pytest

from fciqmc_cli.steps.columns import REPLICA_SUMS
from fciqmc_cli.steps.walkers import fresh_streams
from tests.support.integrals import random_problem, write_fcidump
from tests.support.program import run, simulation_of
from tests.support.stepping import Bench, is_unbiased

SHIFT = -0.4


def one_step(bench, core_attempts=1.0, attempts=1.0, trials=2500):
    samples = []
    for _ in range(trials):
        walkers, _ = bench.spawned(core_attempts, attempts)
        walkers.engine.settle(bench.time_step, [(SHIFT, 0, 1.0)] * 2)
        samples.append(bench.read(walkers))
    return np.array(samples)


def projected(bench):
    return np.column_stack(
        [
            vector - bench.time_step * ((bench.matrix * bench.allowed(r)) @ vector - SHIFT * vector)
            for r, vector in enumerate(bench.vectors.T)
        ]
    )


@pytest.mark.parametrize(
    ("options", "attempts"),
    [
        ({"initiator": False}, (1, 1)),
        ({}, (1, 1)),
        ({"core": 9}, (20, 20)),  # the heaviest spawn exactly
        ({"walkers": {"spawn_cutoff": 0.5}}, (1, 7.5)),
        ({"walkers": {"spawn_cutoff": 0, "replicas": 2}, "core": 9}, (0.5, 3)),
        ({"walkers": {"amplitudes": "integer"}}, (1, 1)),
        ({"walkers": {"amplitudes": "integer", "replicas": 2}, "time_step": 0.15}, (2, 2)),
    ],
    ids=str,
)
def test_the_mean_step_is_the_projector(options, attempts):
    bench = Bench(**options)
    samples = one_step(bench, *attempts)
    assert is_unbiased(samples, projected(bench))
    outside = np.abs(samples[:, bench.core :])
    assert outside[outside > 0].min() >= 1
    if bench.template.method.walkers.amplitudes == "integer":
        assert (samples == samples.round()).all()


def test_initiators_with_more_attempts_than_connections_spawn_exactly():
    bench = Bench(walkers={"spawn_cutoff": 0})
    bench.core = len(bench.space) - 1  # the last determinant is reached by spawns alone
    bench.vectors[:] = 5 * np.sign(bench.vectors)
    bench.vectors[-1] = 50
    samples = one_step(bench, 1e5, 1e5, trials=2)
    np.testing.assert_allclose(samples[0], projected(bench), atol=1e-12)
    attempts = bench.spawned(1e5, 1e5)[1][REPLICA_SUMS.index("attempts")]
    assert attempts <= np.count_nonzero(bench.off_diagonal)


def test_a_planted_bias_of_three_percent_in_the_spawns_is_caught():
    bench = Bench()
    samples = one_step(bench, 20, 20)
    assert is_unbiased(samples, projected(bench))
    bench.matrix += 0.03 * bench.off_diagonal
    assert not is_unbiased(samples, projected(bench))


@pytest.mark.parametrize("scale", [1.0, 0.6])
def test_the_mean_preconditioned_step_is_equation_7(scale):
    bench, energy = Bench(core=4, time_step=0.4, preconditioned=True), -0.9
    samples = []
    for _ in range(2500):
        walkers, _ = bench.spawned(5, 5)
        walkers.engine.settle(0.4, [(energy, 0, scale)] * 2)
        samples.append(bench.read(walkers))
    gaps = bench.matrix.diagonal() - energy
    assert gaps.min() > 0.1
    expected = [
        vector - 0.4 * ((bench.matrix * bench.allowed(r)) @ vector - energy * vector) / gaps
        for r, vector in enumerate(bench.vectors.T)
    ]
    assert is_unbiased(samples, scale * np.transpose(expected))


def test_the_coherent_rule_lets_several_spawns_through():
    """With many attempts every connection is hit often, so next to nothing is cancelled."""
    bench = Bench(initiator={"coherent": True}, walkers={"spawn_cutoff": 0})
    samples = one_step(bench, 2000, 2000, trials=600)
    assert not is_unbiased(samples, projected(bench))
    bench.allowed = lambda replica: True
    assert is_unbiased(samples, projected(bench))


@pytest.mark.parametrize("rule", ["hande", "neci"])
def test_no_rule_lets_a_lone_spawn_of_a_non_initiator_through(rule):
    """The two parents make one attempt each, and only the reference is an initiator."""
    bench = Bench(time_step=0.1, initiator={"rule": rule}, walkers={"spawn_cutoff": 0})
    bench.vectors[:] = 0
    bench.vectors[[0, -1]] = 1
    connected = bench.off_diagonal != 0
    by_each = connected[1:-1, 0], connected[1:-1, -1]
    filled = (one_step(bench, 1, 1, trials=1500)[:, 1:-1] != 0).sum(axis=(0, 2))
    assert filled[by_each[0]].sum() > 30
    assert (by_each[1] & ~by_each[0]).sum() > 5
    assert not filled[~by_each[0]].any()


def test_preconditioned_necis_rule_keeps_what_lands_beside_an_initiators_spawn():
    """With so many attempts every connection is hit, and pairs of spawns count for nothing."""
    options = {"initiator": {"rule": "neci", "threshold": 6}, "walkers": {"spawn_cutoff": 0}}
    bench = Bench(preconditioned=True, **options)
    bench.vectors[1:] = np.minimum(np.abs(bench.vectors[1:]), 3)  # the reference alone initiates
    vector, connected = bench.vectors[:, 0], bench.off_diagonal != 0
    walkers, _ = bench.spawned(50_000, 50_000)
    walkers.engine.settle(bench.time_step, [(SHIFT, 0, 1e6)] * 2)
    filled = bench.read(walkers)[:, 0] != 0
    reached = (vector == 0) & connected[:, vector != 0].any(axis=1)
    assert 0 < connected[reached, 0].sum() < reached.sum()
    np.testing.assert_array_equal(filled[reached], connected[reached, 0])


def test_necis_rule_keeps_two_spawns_of_opposite_sign_where_handes_does_not():
    survivors = {}
    for rule in ("strict", "hande", "neci"):
        bench = Bench(time_step=0.1, initiator={"rule": rule, "threshold": 100})
        empty = bench.vectors[:, 0] == 0
        survivors[rule] = np.mean((one_step(bench, 1, 1, trials=400) != 0)[:, empty])
    assert 1.1 * survivors["strict"] < survivors["hande"] < survivors["neci"] / 1.1


def test_integer_walkers_spawn_and_die_binomially():
    hydrogen = {"molecule": {"atoms": "H 0 0 0; H 0 0 1.4244", "basis": "sto-3g"}}
    options = {"walkers": {"amplitudes": "integer", "initial": 200}, "initiator": False}
    walkers = simulation_of(hydrogen, **options).walkers
    (coupling,) = np.abs(walkers.hamiltonian.compiled.column(walkers.hamiltonian.reference)[1])
    samples = []
    for _ in range(4000):
        walkers.spawn(1.0, 1, 1, 0)
        walkers.engine.settle(1.0, [(-0.3, 0, 1.0)])
        amplitudes = walkers.engine.state(0)
        samples.append(np.abs(amplitudes))
        amplitudes[:] = 200, 0
    chances = np.array([0.7, coupling])
    np.testing.assert_allclose(np.mean(samples, axis=0), 200 * chances, rtol=0.01)
    np.testing.assert_allclose(np.var(samples, axis=0), 200 * chances * (1 - chances), rtol=0.08)


def test_the_generator_is_numpys_sfc64():
    walkers = simulation_of({"hubbard": {"lattice": [[6]], "u": 4}}).walkers
    walkers.spawn(0.01, 1, 1, 0)
    twin = np.random.SFC64(np.random.SeedSequence(1, spawn_key=(0, 0, 0)))
    twin.random_raw(int(walkers.engine.streams[0, 3] - fresh_streams(1, 0, 1)[0, 3]))
    assert walkers.engine.streams[0, 3] > fresh_streams(1, 0, 1)[0, 3]
    np.testing.assert_array_equal(walkers.engine.streams[0], twin.state["state"]["state"])


@pytest.mark.parametrize("ranks", [1, 2, 3])
def test_with_the_whole_space_as_core_a_run_is_the_power_method(ranks):
    problem = random_problem(6, (2, 2), irreps=2)
    options = {"walkers": {"target": 500}, "semistochastic": {"size": 10**6}}
    columns = run(write_fcidump(problem), ranks, stop={"steps": 300}, **options).result.columns
    space = problem.sector()
    matrix, reference = problem.operator().matrix(space), space.index(0b11000011)
    vector = 100 * np.eye(len(space))[reference]
    for step in range(300):
        measured = [columns[name][step, 0] for name in ("population", "projected_numerator")]
        assert measured == pytest.approx(
            [np.abs(vector).sum(), matrix[reference] @ vector], rel=1e-11
        )
        vector -= columns["time_step"][step] * (
            matrix @ vector - columns["shift"][step, 0] * vector
        )


def test_a_reference_whose_connections_are_in_the_core_makes_no_attempts():
    options = {"walkers": {"attempts": 1}}
    counts = []
    for core in ({"space": "cisd"}, {"space": "cisd", "size": 5}):
        simulation = simulation_of(
            write_fcidump(random_problem(8, (3, 3))), semistochastic=core, **options
        )
        simulation.advance(1)
        counts.append(simulation.take_columns()["attempts"][0, 0])
    assert counts == [0, 100]

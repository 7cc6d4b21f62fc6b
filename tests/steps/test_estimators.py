"""Each sum of a step, averaged over many spawnings from fixed vectors, is its dense formula."""

import numpy as np
import pytest

from fciqmc_cli.steps import walkers as walkers_module
from fciqmc_cli.steps.columns import PAIR_SUMS, REPLICA_SUMS
from fciqmc_cli.steps.walkers import SparseVector
from tests.support.stepping import Bench, is_unbiased

ENERGY = -0.9


def dense_pair_sums(bench):
    first, second = bench.vectors.T
    matrix, off = bench.matrix, bench.off_diagonal
    resolvent = 1 / (ENERGY - matrix.diagonal())
    cancelled = [(off * ~bench.allowed(r)) @ bench.vectors[:, r] for r in (0, 1)]
    improved = [resolvent * (off @ vector) for vector in (first, second)]
    sums = {
        "overlap": first @ second,
        "energy": first @ matrix @ second,
        "pt2": (cancelled[0] * resolvent * cancelled[1]).sum(),
        "improved_energy": (improved[0] @ matrix @ second + improved[1] @ matrix @ first) / 2,
        "improved_overlap": (improved[0] @ second + improved[1] @ first) / 2,
        "square": first @ matrix @ matrix @ second,
    }
    return np.array([sums[name] for name in PAIR_SUMS])


def sampled_pair_sums(bench, attempts):
    start = 2 * len(REPLICA_SUMS)
    trials = (bench.spawned(attempts, attempts, ENERGY)[1] for _ in range(3000))
    return np.array([sums[start : start + len(PAIR_SUMS)] for sums in trials])


@pytest.mark.parametrize("options", [{}, {"core": 7}, {"initiator": False}], ids=str)
def test_replica_estimators(options):
    bench = Bench(walkers={"replicas": 2}, **options)
    samples, expected = sampled_pair_sums(bench, 20), dense_pair_sums(bench)
    assert is_unbiased(samples, expected)
    if "initiator" not in options:
        expected[PAIR_SUMS.index("pt2")] *= 1.15
        assert not is_unbiased(samples, expected)


def test_thinning_the_newcomers_keeps_every_mean(monkeypatch):
    bench = Bench(walkers={"replicas": 2, "spawn_cutoff": 0})
    bench.vectors[3:] = 0
    bench.vectors[:3] = [[9, 8], [-2, -3], [2.5, 2]]
    plain = sampled_pair_sums(bench, 30)
    monkeypatch.setattr(walkers_module, "NEWCOMER_ALLOWANCE", 1)
    thinned = sampled_pair_sums(bench, 30)
    assert is_unbiased(thinned, dense_pair_sums(bench))
    assert thinned[:, -1].std() > 2 * plain[:, -1].std()


def test_the_trial_estimator_is_exact_for_the_walkers_as_they_move():
    bench, random = Bench(walkers={"replicas": 2}), np.random.default_rng(0)
    trial = np.pad(random.normal(size=6), (0, len(bench.space) - 6))
    walkers = bench.walkers()
    walkers.set_trial(SparseVector(bench.words[:6], trial[:6]))
    for _ in range(30):
        vectors = bench.read(walkers)
        walkers.spawn(bench.time_step, 1, 1, 0)
        sums = np.reshape(walkers.measure(bench.time_step, 0)[: 2 * len(REPLICA_SUMS)], (2, -1))
        named = dict(zip(REPLICA_SUMS, sums.T, strict=True))
        np.testing.assert_allclose(
            named["trial_numerator"], trial @ bench.matrix @ vectors, atol=1e-9
        )
        np.testing.assert_allclose(named["trial_denominator"], trial @ vectors, atol=1e-9)
        np.testing.assert_allclose(
            named["projected_numerator"], bench.matrix[0] @ vectors, atol=1e-9
        )
        np.testing.assert_array_equal(named["determinants"], (vectors != 0).sum(axis=0))
        np.testing.assert_array_equal(
            named["initiators"], (np.abs(vectors[1:]) > 3).sum(axis=0) + (vectors[0] != 0)
        )
        walkers.engine.settle(bench.time_step, [(-1.0, 0, 1.0)] * 2)

"""Each sum of a step, averaged over many spawnings from fixed vectors, is its dense formula."""

import numpy as np
import pytest

from fciqmc_cli.hamiltonian import bits
from fciqmc_cli.hamiltonian.sparse import SparseVector
from fciqmc_cli.steps import pt2
from fciqmc_cli.steps import walkers as walkers_module
from fciqmc_cli.steps.columns import PAIR_SUMS, REPLICA_SUMS
from fciqmc_cli.steps.walkers import side_stream
from fciqmc_cli.trial.determinants import LEAST_CORRECTION, install_expansion
from fciqmc_cli.trial.on_demand import from_occupations
from tests.support.stepping import Bench, deviations, is_unbiased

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


def test_thinning_the_spawn_list_keeps_every_mean(monkeypatch):
    bench = Bench(walkers={"replicas": 2, "spawn_cutoff": 0})
    bench.vectors[3:] = 0
    bench.vectors[:3] = [[9, 8], [-2, -3], [2.5, 2]]
    plain = sampled_pair_sums(bench, 30)
    monkeypatch.setattr(walkers_module, "SPAWN_LIST_ALLOWANCE", 1)
    thinned = sampled_pair_sums(bench, 30)
    assert is_unbiased(thinned, dense_pair_sums(bench))
    assert thinned[:, -1].std() > 2 * plain[:, -1].std()


def test_the_trial_estimator_is_exact_for_the_walkers_as_they_move():
    """This trial function is too light to get a correction."""
    bench, random = Bench(walkers={"replicas": 2}), np.random.default_rng(0)
    trial = np.pad(1e-3 * random.normal(size=6), (0, len(bench.space) - 6))
    walkers = bench.walkers()
    install_expansion(walkers, SparseVector(bench.words[:6], trial[:6]))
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


@pytest.mark.parametrize("is_given", [False, True], ids=["first order", "given"])
@pytest.mark.parametrize("options", [{"initiator": False}, {"core": 6}], ids=str)
def test_the_corrected_trial_function_gives_its_mixed_estimator(options, is_given):
    bench = Bench(walkers={"replicas": 2}, **options)
    energies, states = np.linalg.eigh(bench.matrix[:6, :6])
    trial = np.pad(30 * states[:, 0], (0, len(bench.space) - 6))
    gaps = np.maximum(bench.matrix.diagonal() - energies[0], 0.1)
    correction = np.where(trial == 0, -bench.matrix @ trial / gaps, 0)
    correction[np.abs(correction) < LEAST_CORRECTION] = 0
    most = max(np.median(np.abs(trial[:6])), 1)
    correction = correction.clip(-most, most)
    assert np.count_nonzero(correction) > 10
    correction *= 1 + is_given * np.cos(np.arange(len(correction)))
    given = SparseVector(bench.words[6:], correction[6:]) if is_given else None

    samples = []
    for _ in range(1500):
        walkers = bench.walkers()
        install_expansion(walkers, SparseVector(bench.words[:6], trial[:6]), given)
        walkers.spawn(bench.time_step, 5, 5, 0)
        walkers.project_core(bench.time_step)
        sums = np.reshape(walkers.measure(bench.time_step, 0)[: 2 * len(REPLICA_SUMS)], (2, -1))
        named = dict(zip(REPLICA_SUMS, sums.T, strict=True))
        samples.append(named["trial_numerator"])
    np.testing.assert_allclose(named["trial_denominator"], (trial + correction) @ bench.vectors)
    expected = [
        (trial @ bench.matrix + correction @ (bench.matrix * bench.allowed(r))) @ vector
        for r, vector in enumerate(bench.vectors.T)
    ]
    assert is_unbiased(samples, expected)
    assert not is_unbiased(samples, trial @ bench.matrix @ bench.vectors)


@pytest.mark.parametrize("kept", [3e5, 1000])
def test_one_populations_pt2_is_that_of_its_cancelled_spawns(kept, monkeypatch):
    monkeypatch.setattr(pt2, "_MOST_KEPT", kept)
    bench = Bench(core=3)
    vector, walkers = bench.vectors[:, 0], bench.walkers()
    cancelled = (bench.off_diagonal * ~bench.allowed(0)) @ vector
    expected = -(cancelled**2 / np.maximum(bench.matrix.diagonal() - ENERGY, 0.1)).sum()
    population = np.abs(vector).sum()
    samples = np.array([pt2.sample_pt2(walkers, 1, n, population, ENERGY) for n in range(400)])
    assert (
        abs(deviations(samples[:, 0], expected))
        < 3
        < abs(deviations(samples[:, 0], 1.3 * expected))
    )
    light = vector[3:][np.abs(vector[3:]) <= 3]
    assert samples[0, 1:] == pytest.approx([vector @ vector, light @ light])


def named(sums):
    return dict(zip(REPLICA_SUMS, sums, strict=False))


@pytest.mark.parametrize("core", [0, 6])
def test_each_light_amplitude_is_multiplied_by_its_spawns_and_by_its_first_order_one(core):
    bench, energy = Bench(core), -1.0
    sums = [named(bench.spawned(20, 20, energy)[1]) for _ in range(400)]
    vector = bench.vectors[:, 0]
    couplings, is_outside = (
        vector * (bench.off_diagonal @ vector),
        np.arange(len(vector)) >= max(core, 1),
    )
    is_light = is_outside & (np.abs(vector) <= 3)
    weights = -couplings / (bench.matrix.diagonal() - energy)
    for name, terms in (("non_initiator_energy", couplings), ("unrounded_norm", weights)):
        samples = [each[name] for each in sums]
        assert abs(deviations(samples, terms[is_light].sum())) < 3
        assert abs(deviations(samples, terms[is_outside].sum())) > 6  # with the initiators
    assert sums[0]["non_initiator_norm"] == pytest.approx(vector[is_light] @ vector[is_light])


def test_the_energy_from_outside_couples_a_snapshot_of_the_core_to_the_other_walkers():
    bench, snapshot, sums = Bench(core=6), np.arange(6.0) ** 2, []
    for _ in range(400):
        walkers = bench.walkers()
        walkers.set_core_snapshot(SparseVector(bench.words[:6], snapshot))
        walkers.spawn(bench.time_step, 20, 20, -1)
        walkers.project_core(bench.time_step)
        sums.append(named(walkers.measure(bench.time_step, -1)))
    vector, samples = bench.vectors[:, 0], [each["outside_numerator"] for each in sums]
    assert abs(deviations(samples, snapshot @ bench.matrix[:6, 6:] @ vector[6:])) < 3
    assert abs(deviations(samples, snapshot @ bench.off_diagonal[:6] @ vector)) > 6
    assert sums[0]["outside_denominator"] == pytest.approx(snapshot @ vector[:6])


def test_the_cancelled_spawns_are_projected_onto_any_wave_function():
    def function(occupied):
        return bits.values_at(bits.pack(occupied), bench.words, bra)

    bench, amplitudes, samples = Bench(core=3), from_occupations(function, 5), []
    walkers, vector = bench.walkers(), bench.vectors[:, 0]
    cancelled = (bench.off_diagonal * ~bench.allowed(0)) @ vector
    bra = np.sign(cancelled) + np.cos(np.arange(len(vector))) + np.sign(vector)
    for n in range(300):
        walkers.engine.begin_cancelled_spawning(amplitudes, 200, 10, side_stream(1, n))
        walkers.deliver_spawns()
        samples.append(walkers.engine.finish_cancelled_spawning()[:2])
    assert is_unbiased(samples, [bra @ cancelled, bra @ vector])
    assert not is_unbiased(samples, [1.1 * bra @ cancelled, bra @ vector])

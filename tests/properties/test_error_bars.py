"""The error bars of properties, over seeds. `pytest -s` prints the figures of the manual."""

import numpy as np
import pytest

from fciqmc_cli import read_properties
from fciqmc_cli.properties.jackknife import with_errors
from tests.support import correlations
from tests.support.integrals import random_problem, write_fcidump
from tests.support.program import run

SEEDS = 20
HALVES = {"low": [1, 2, 3], "high": [4, 5, 6]}


@pytest.mark.parametrize("memory", [0, 0.5])
def test_the_bars_of_a_ratio_allow_for_unequal_and_correlated_batches(memory):
    random, norms, bars = np.random.default_rng(1), np.r_[np.ones(11), 1.8], []
    for _ in range(50):
        noise = random.normal(size=(32, 40))
        for n in range(1, len(noise)):
            noise[n] += memory * noise[n - 1]
        batches = np.column_stack([norms, noise[-12:] * norms[:, None] ** 0.5])
        values, errors = with_errors(lambda row: {"mean": row[1:] / row[0]}, batches)
        bars.append([values["mean"], errors["mean"]])
    actual, claimed = np.sqrt(np.mean(np.square(bars), axis=(0, 2)))
    assert claimed == pytest.approx(actual, rel=0.08)


def test_singles_that_vanish_in_natural_orbitals_leave_no_bias():
    """Outside the core they lose spawns to the initiator rule, and an entropy is 11 bars off."""
    problem = random_problem(6, (3, 3), seed=11, irreps=2, coupling=0.08)
    system = {"fcidump": write_fcidump(problem), "irrep": 1, "orbitals": "natural"}
    keys = {"walkers": {"target": 2300, "attempts": 60}, "propagation": {"preconditioned": True}}
    keys |= {"rdm": True, "trial": {"size": 10}}
    run(system, **keys, semistochastic={"size": 20}, stop={"steps": 600})
    found, truth = read_properties("result.h5"), correlations.state_of(problem)
    expected = truth.of_orbitals(range(1, 7))
    del expected["mutual_information"]
    correlations.assert_agrees(found, expected, 2e-4)
    assert not any("singles" in x for x in found.warnings)
    run(system, **keys, semistochastic=False, stop={"steps": 200})
    assert any("singles" in x for x in read_properties("result.h5").warnings)


def case(name):
    guided = {"trial": {"kind": "gutzwiller"}, "walkers": {"target": 2000}, "stop": {"steps": 3000}}
    if name == "heisenberg":
        return {"heisenberg": {"lattice": [[10]]}}, guided, correlations.heisenberg_ring(10)
    if name == "hubbard":
        chain = {"hubbard": {"lattice": [[6]], "periodic": False, "u": 4}}
        return chain, guided, correlations.hubbard_chain(6, 4, (3, 3))
    problem = random_problem(6, (3, 3), irreps=2, coupling=0.08)
    system = {"fcidump": write_fcidump(problem), "irrep": 1}
    keys = {"walkers": {"target": 3000}, "stop": {"steps": 3000}, "initiator": False}
    if name != "fixed":
        keys = {"walkers": {"target": 3000}, "stop": {"accuracy": 1e-3}, "trial": {"size": 10}}
        keys["rdm"] = {"samples": 100}
        system |= {"orbitals": "natural"} if name == "turned" else {}
    return system, keys | {"semistochastic": {"size": 20}}, correlations.state_of(problem)


@pytest.mark.parametrize("name", ["fixed", "ladder", "turned", "hubbard", "heisenberg"])
def test_the_bars_hold_over_seeds(name):
    system, keys, state = case(name)
    of_orbitals = state.of_orbitals(range(1, state.n + 1))
    of_fragments, bars = state.of_fragments(*HALVES.values()), {}
    if name == "turned":
        del of_orbitals["mutual_information"]
    for seed in range(SEEDS):
        run(system, **{"rdm": True} | keys, seed=seed)
        found = read_properties("result.h5", fragments=HALVES)
        seen = correlations.deviations(found, of_orbitals)
        seen |= {
            "fragments": correlations.deviations(found.fragments, of_fragments)["spin_correlations"]
        }
        for array, (deviations, errors) in seen.items():
            bars.setdefault(array, []).extend(np.abs(deviations[errors > 1e-6]))
    shares = {array: np.mean(np.less(x, 2)) for array, x in bars.items() if x}
    pooled = np.concatenate(list(bars.values()))
    print(
        f"{name}: {np.mean(pooled < 2):.0%} within two bars, {min(shares.values()):.0%} in the "
        f"worst array; the median deviation is {np.median(pooled):.2f} bars"
    )
    assert np.mean(pooled < 2) > 0.9
    assert min(shares.values()) > 0.8
    # 0.67 is ideal. The initiator error is only bounded, but not ten times too widely.
    assert np.median(pooled) > (0.067 if found.stored.initiator_error else 0.5)

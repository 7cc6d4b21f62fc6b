"""Density matrices are judged on their own, whatever the energy shows."""

import dataclasses
import functools

import numpy as np
import pytest
from pyscf import fci

import fciqmc_cli
from fciqmc_cli.analysis.summary import analyse
from fciqmc_cli.hamiltonian.density_layout import DensityLayout
from fciqmc_cli.steps.density_history import Batches
from tests.support.integrals import Problem, write_fcidump
from tests.support.program import assert_same_columns, run

SITES, ELECTRONS = 6, (2, 2)
SLOW = {"propagation": {"start": "reference"}, "rdm": {"samples": 20}}


def ladder():
    """Two legs of Hubbard sites. The trial function spans the sector, so the energy is exact."""
    hopping = -np.eye(SITES, k=2) - np.diag(np.arange(1, SITES) % 2, 1)
    repulsion = 8 * np.einsum("ij,jk,kl->ijkl", *[np.eye(SITES)] * 3)
    return Problem(hopping + hopping.T, repulsion, 0.0, np.zeros(SITES, int), ELECTRONS)


@functools.cache
def true_matrices():
    problem = ladder()
    _, vector = fci.direct_spin1.kernel(problem.one_body, problem.two_body, SITES, ELECTRONS)
    return fci.direct_spin1.make_rdm12s(vector, SITES, ELECTRONS)


def largest_error():
    found, ((a, b), (_, ab, _)) = fciqmc_cli.read_density_matrices("result.h5"), true_matrices()
    return max(np.abs(x).max() for x in (found.one_a - a, found.one_b - b, found.two_ab - ab))


def flaws(analysis):
    return " ".join(x for x in analysis.as_json()["warnings"] if "density matrices" in x)


@pytest.mark.parametrize(
    ("ranks", "keys"),
    [
        (1, SLOW | {"stop": {"accuracy": 1e-3}}),
        (1, SLOW | {"stop": {"accuracy": 1e-3}, "rdm": True}),
        (2, {"rdm": {"start": 1}, "walkers": {"target": 3000}, "stop": {"steps": 2000}}),
    ],
    ids=["samples", "no samples", "fixed"],
)
def test_the_matrices_hold_no_samples_from_before_the_walkers_relaxed(ranks, keys):
    analysis = run(write_fcidump(ladder()), ranks, **keys)
    assert largest_error() < 3e-3
    assert not flaws(analysis)
    assert analysis.as_json()["rdm_converged"]
    columns = analysis.result.columns
    assert np.count_nonzero(columns["rdm_energy_denominator"][: analysis.result.density_from - 1])


def test_a_run_that_is_cut_short_warns_and_its_restart_changes_no_bit():
    dump = write_fcidump(ladder())
    whole = run(dump, **SLOW, stop={"accuracy": 1e-3}).result
    short = run(dump, **SLOW, stop={"accuracy": 1e-3, "steps": 45})
    assert short.full_ci.reached
    assert largest_error() > 0.01
    assert "have not converged" in flaws(short)
    assert not short.as_json()["rdm_converged"]
    continued = run(dump, restart=True, **SLOW, stop={"accuracy": 1e-3}).result
    assert_same_columns(continued.columns, whole.columns)
    assert continued.density_from == whole.density_from > 45


def test_a_run_whose_initiator_error_breaks_the_spin_ends_and_says_so():
    ring = {"hubbard": {"lattice": [[8]], "u": 8, "basis": "site"}}
    small = {"walkers": {"target": 300}, "semistochastic": {"size": 10}, "trial": {"size": 10}}
    analysis = run(ring, **SLOW, stop={"accuracy": 1e-3}, **small)
    assert analysis.estimates["spin_squared"].value > 0.1
    assert "the spin is impure" in flaws(analysis)
    assert "spin density" in flaws(analysis)


def test_each_check_sees_its_own_fault(monkeypatch):
    dump, keys = write_fcidump(ladder()), {"rdm": {"samples": 20}, "stop": {"accuracy": 1e-3}}
    sound = run(dump, **keys).result
    assert not flaws(analyse(sound))

    def with_columns(name, change):
        numerator, denominator = (
            sound.columns[f"{name}_{x}"] for x in ("numerator", "denominator")
        )
        columns = sound.columns | {f"{name}_numerator": numerator + change * denominator}
        return flaws(analyse(dataclasses.replace(sound, columns=columns)))

    def with_first_occupation(alpha, beta):
        history = sound.density_history.copy()
        norms = np.diff(history[:, 0], prepend=0)
        history[:, 1] += np.cumsum(alpha * norms)
        history[:, 1 + SITES**2] += np.cumsum(beta * norms)
        return flaws(analyse(dataclasses.replace(sound, density_history=history)))

    assert "rdm_energy" in with_columns("rdm_energy", 0.003)
    assert "<S^2> = 0.020, not 0" in with_columns("spin_squared", 0.02)
    assert "spin density of up to 0.02" in with_first_occupation(0.01, -0.01)
    assert "outside 0 to 1" in with_first_occupation(0.8, 0.8)
    assert "noisy" in with_first_occupation(*[0.05 * (-1) ** np.arange(16)] * 2)
    assert "too few samples" in flaws(run(dump, **keys | {"stop": {"accuracy": 1e-3, "steps": 15}}))
    right = DensityLayout.two_body
    monkeypatch.setattr(DensityLayout, "two_body", lambda *given: 1.001 * right(*given))
    assert "partial trace" in flaws(run(dump, **keys))


def test_a_slow_decay_counts_for_what_it_has_still_to_go_and_noise_for_nothing():
    random, times = np.random.default_rng(0), np.arange(16)[:, None]
    slow = 0.01 * np.exp(-times / 200) + 1e-6 * random.normal(size=(16, 50))
    assert np.ptp(slow) < 1e-3 < 0.005 < Batches(slow, np.ones(16)).drift < 0.015
    noises = 1e-3 * random.normal(size=(100, 16, 50))
    assert max(Batches(noise, np.ones(16)).drift for noise in noises) < 1e-3

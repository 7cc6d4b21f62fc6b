"""Whole runs with importance sampling, against PySCF's FCI and published energies."""

from pathlib import Path

import numpy as np
import pytest
from pyscf import fci

from fciqmc_cli import read_density_matrices
from fciqmc_cli.errors import InputError, RunError
from fciqmc_cli.solvers.check import check
from fciqmc_cli.steps.walkers import Walkers
from scripts.known_energies import Molecule
from tests.support.lattices import box_bonds
from tests.support.program import agrees, assert_same_columns, run, settings_of

GUTZWILLER = {"kind": "gutzwiller"}
CHAIN = {"hubbard": {"lattice": [[7]], "periodic": False, "u": 4}}
LADDER = {"hubbard": {"lattice": [[3, 0], [0, 2]], "periodic": False, "u": 4}, "electrons": 4}
HOPELESS = {"hubbard": {"lattice": [[6, 0], [0, 6]], "periodic": False, "u": 8}, "electrons": 32}
SPINS = {"heisenberg": {"lattice": [[4, 0], [0, 4]]}}
SPINS_ENERGY = -11.228483  # Schulz, Ziman and Poilblanc, J. Phys. I France 6, 675


def by_pyscf(shape, electrons):
    hopping = -box_bonds(shape, (0,) * len(shape))
    n = len(hopping)
    repulsion = np.zeros((n,) * 4)
    repulsion[(range(n),) * 4] = 4
    energy, vector = fci.direct_spin1.kernel(hopping, repulsion, n, electrons, pspace_size=2000)
    return energy, fci.direct_spin1.make_rdm12(vector, n, electrons)


def guided(system, steps, target=1000, **sections):
    return run(
        system, trial=GUTZWILLER, walkers={"target": target}, stop={"steps": steps}, **sections
    )


@pytest.mark.parametrize("ranks", [1, 2, 3])
def test_the_energy_of_spins_is_exact(ranks):
    analysis = guided(SPINS, 3000, ranks=ranks)
    assert analysis.result.guide and not analysis.result.settings["initiator"]
    assert agrees(analysis.energy, SPINS_ENERGY, widest=5e-3)


@pytest.mark.parametrize(("system", "truth"), [(CHAIN, ((7,), (4, 3))), (LADDER, ((3, 2), (2, 2)))])
def test_energy_and_density_matrices_are_those_of_the_true_state(system, truth):
    energy, (one, two) = by_pyscf(*truth)
    analysis = guided(system, 2000, 20_000, rdm={"every": 1})
    assert agrees(analysis.energy, energy, widest=3e-3)
    matrices = read_density_matrices("result.h5")
    np.testing.assert_allclose(matrices.one, one, atol=0.01)
    np.testing.assert_allclose(matrices.two, two, atol=0.02)


def test_a_planted_bias_fails_that_test(monkeypatch):
    """Spawns that are 3% too small."""
    spawn = Walkers.spawn
    monkeypatch.setattr(Walkers, "spawn", lambda self, step, *rest: spawn(self, 0.97 * step, *rest))
    assert not agrees(guided(SPINS, 3000).energy, SPINS_ENERGY, widest=5e-3)


@pytest.mark.parametrize("ranks", [1, 2])
def test_a_restart_is_exact(ranks):
    whole = guided(LADDER, 400, ranks=ranks).result.columns
    guided(LADDER, 170, ranks=ranks)
    assert_same_columns(whole, guided(LADDER, 400, ranks=ranks, restart=True).result.columns)


def test_a_ring_of_30_covers_the_energy_of_lieb_and_wu():
    analysis = run({"hubbard": {"lattice": [[30]], "u": 4}}, stop={"accuracy": 0.03})
    limit = analysis.full_ci
    assert limit.reached and abs(limit.value + 17.23348669) < limit.uncertainty
    assert analysis.state.name == "singlet"


def test_a_ladder_on_a_frustrated_ring_covers_the_exact_energy():
    system = {"hubbard": {"lattice": [[14]], "u": 10}, "electrons": 8}
    analysis = run(system, walkers={"target": 9000}, stop={"accuracy": 0.03})
    limit = analysis.full_ci
    assert analysis.result.guide["is_open_shell"] and limit.reached
    assert abs(limit.value + 9.94509396) < limit.uncertainty  # VarBench (Science 386, 296)


def test_beside_a_core_it_only_measures():
    analysis = guided(CHAIN, 1500, target=3000, initiator=False, semistochastic={"size": 50})
    assert not analysis.result.guide
    assert agrees(analysis.energy, by_pyscf((7,), (4, 3))[0])


def test_a_stretched_chain_in_local_orbitals_covers_the_exact_energy():
    """With initiators, its spins are still relaxing when the interval is met."""
    chain = Molecule("; ".join(f"H 0 0 {2.0 * n}" for n in range(11)), "sto-3g", ms2=1, local=True)
    system, energy = chain.prepare(Path("FCIDUMP"))
    analysis = run(system, stop={"accuracy": 1e-3})
    assert analysis.result.guide and analysis.full_ci.reached
    assert abs(analysis.full_ci.value - energy) < analysis.full_ci.uncertainty


def picks_of(lattice, u, electrons=None, **sections):
    system = {"hubbard": {"lattice": lattice, "u": u}, "electrons": electrons}
    settings = check(settings_of(system, **sections))["settings"]
    return settings["system"]["hubbard"]["basis"], settings["trial"]["kind"]


def test_a_ladder_picks_the_basis():
    assert picks_of([[14]], 4, 10) == picks_of([[12]], 8) == ("site", "gutzwiller")
    assert picks_of([[4, 0], [0, 4]], 2, 10) == ("momentum", "auto")
    assert picks_of([[14]], 4, 10, walkers={"target": 1000}) == ("auto", "auto")


def test_a_hopeless_lattice_says_so_at_once():
    assert "out of reach" in check(settings_of(HOPELESS))["warnings"][0]


def test_a_hopeless_lattice_ends_with_its_first_rung():
    with pytest.raises(RunError, match="out of reach"):
        run(HOPELESS)


@pytest.mark.parametrize(
    ("system", "sections", "words"),
    [
        (CHAIN, {"states": 2}, "lowest state"),
        ({"hubbard": {"lattice": [[34]], "u": 4}}, {"rdm": True}, "rdm is out of reach"),
        (LADDER | {"multiplicity": 1}, {}, "system.ms2"),
        (LADDER | {"time_reversal": "even"}, {}, "time_reversal"),
        ({"hubbard": {"lattice": [[6]], "u": 4, "basis": "momentum"}}, {}, "site basis"),
        ({"electron_gas": {"rs": 1, "spin_orbitals": 14}, "electrons": 2}, {}, "local orbitals"),
    ],
)
def test_what_it_cannot_do_is_refused(system, sections, words):
    with pytest.raises(InputError, match=words):
        check(settings_of(system, trial=GUTZWILLER, **sections))

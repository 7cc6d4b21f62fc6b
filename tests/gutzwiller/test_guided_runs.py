"""Whole runs with importance sampling, against PySCF's FCI and published energies."""

from pathlib import Path

import numpy as np
import pytest
import yaml
from pyscf import fci

from fciqmc_cli import open_result, read_density_matrices
from fciqmc_cli.analysis.summary import analyse
from fciqmc_cli.errors import InputError, RunError
from fciqmc_cli.gutzwiller import function
from fciqmc_cli.gutzwiller.optimisation import optimised
from fciqmc_cli.hamiltonian.hamiltonian import Hamiltonian
from fciqmc_cli.solvers.check import check
from scripts.known_energies import Molecule
from tests.support.lattices import box_bonds
from tests.support.program import agrees, assert_same_columns, patched, run, settings_of, system_of

GUTZWILLER = {"kind": "gutzwiller"}
CHAIN = {"hubbard": {"lattice": [[7]], "periodic": False, "u": 4}}
LADDER = {"hubbard": {"lattice": [[3, 0], [0, 2]], "periodic": False, "u": 4}, "electrons": 4}
PLANE_U = 12
PLANE = {"hubbard": {"lattice": [[3, 0], [0, 3]], "periodic": False, "u": PLANE_U}, "electrons": 6}
HOPELESS = {"hubbard": {"lattice": [[6, 0], [0, 6]], "periodic": False, "u": 8}, "electrons": 32}
SPINS = {"heisenberg": {"lattice": [[4, 0], [0, 4]]}}
SPINS_ENERGY = -11.228483  # Schulz, Ziman and Poilblanc, J. Phys. I France 6, 675


def by_pyscf(shape, electrons, u=4):
    hopping = -box_bonds(shape, (0,) * len(shape))
    n = len(hopping)
    repulsion = np.zeros((n,) * 4)
    repulsion[(range(n),) * 4] = u
    energy, vector = fci.direct_spin1.kernel(hopping, repulsion, n, electrons, pspace_size=2000)
    return energy, fci.direct_spin1.make_rdm12(vector, n, electrons)


def guided(system, steps, target=1000, **sections):
    return run(
        system, trial=GUTZWILLER, walkers={"target": target}, stop={"steps": steps}, **sections
    )


@pytest.mark.parametrize("ranks", [1, 2, 3])
def test_the_energy_of_spins_is_exact(ranks):
    analysis = guided(SPINS, 600, ranks=ranks)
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


@pytest.mark.parametrize("ranks", [1, 2, 3])
def test_exact_spawning_cancels_signs_with_few_walkers(ranks):
    """A fifth of a walker for each determinant. Doubly occupied sites shorten their own step."""
    analysis = guided(PLANE, 2500, target=1500, ranks=ranks)
    assert analysis.result.settings["propagation"]["time_step"] * PLANE_U > 0.7
    assert agrees(analysis.energy, by_pyscf((3, 3), (3, 3), PLANE_U)[0], widest=4e-3)


def test_the_shift_serves_where_the_trial_energy_is_far_noisier():
    result = guided(LADDER, 4000).result
    assert analyse(result).best == "trial"
    noise = np.random.default_rng(0).normal(0, 2, (result.steps, 1))
    result.columns["trial_numerator"] += noise * result.columns["trial_denominator"]
    analysis = analyse(result)
    assert analysis.best == "shift" and analysis.full_ci.value == analysis.energy.value
    assert agrees(analysis.energy, by_pyscf((3, 2), (2, 2))[0], widest=5e-3)


def test_an_interval_from_few_blocks_is_widened():
    result = guided(LADDER, 4000).result
    found = [analyse(result, start=x) for x in range(500, 3900, 100)]
    widening = {
        x.energy.blocking.blocks: x.full_ci.statistical / 2 / x.energy.error
        for x in found
        if x.reliable
    }
    assert min(widening) < 20 and widening[min(widening)] > 1.2
    assert widening[max(widening)] == pytest.approx(1)


def test_a_planted_bias_fails_that_test(monkeypatch):
    """Moves that are 1% too rare."""
    hops = function._hops
    monkeypatch.setattr(function, "_hops", lambda hopping, angles: hops(0.99 * hopping, angles))
    assert not agrees(guided(SPINS, 600).energy, SPINS_ENERGY, widest=5e-3)


@pytest.mark.parametrize("system", [LADDER, CHAIN], ids=["spawning", "flights"])
@pytest.mark.parametrize("ranks", [1, 2])
def test_a_restart_is_exact(ranks, system):
    whole = guided(system, 400, ranks=ranks).result.columns
    guided(system, 170, ranks=ranks)
    assert_same_columns(whole, guided(system, 400, ranks=ranks, restart=True).result.columns)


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


def hydrogen(atoms, spacing, **keys):
    chain = "; ".join(f"H 0 0 {spacing * n:.1f}" for n in range(atoms))
    return {"molecule": {"atoms": chain, "unit": "bohr", "basis": "sto-6g", **keys}}


# As for a chain that is too long to be solved, and whose walkers never meet.
AS_IF_LONG = """
from fciqmc_cli.method import guidance
from fciqmc_cli.pilot import local_start
guidance._MOST_TO_ANNIHILATE = local_start._SOLVABLE = 0
"""


def lifted_run(system, stop, *flags, ranks=1):
    settings = settings_of(system, walkers={"target": 2700}, stop=stop)
    Path("input.yaml").write_text(yaml.safe_dump(settings.as_mapping()))
    done = patched(AS_IF_LONG, "run", "input.yaml", *flags, ranks=ranks)
    assert "Traceback" not in done.stderr
    return open_result("result.h5")


# The energies are from Motta et al., Phys. Rev. X 7, 031059.
@pytest.mark.parametrize(
    ("ranks", "spacing", "energy"), [(1, 3.6, -4.81870081), (3, 2.8, -5.05024496)]
)
def test_a_lifted_chain_covers_the_published_energy(ranks, spacing, energy):
    analysis = lifted_run(hydrogen(10, spacing, symmetry=False), {"accuracy": 1e-3}, ranks=ranks)
    limit = analysis.full_ci
    assert analysis.result.is_lifted and limit.reached and limit.unparted > 0
    assert abs(limit.value - energy) < limit.uncertainty


def test_a_lifted_run_restarts_exactly():
    whole = lifted_run(hydrogen(12, 3.6), {"accuracy": 1e-3, "steps": 30}).result
    lifted_run(hydrogen(12, 3.6), {"accuracy": 1e-3, "steps": 12}, "--overwrite")
    continued = lifted_run(hydrogen(12, 3.6), {"accuracy": 1e-3, "steps": 30}, "--restart").result
    assert whole.is_lifted and whole.steps == 30
    assert_same_columns(whole.columns, continued.columns)


def test_a_lattice_whose_spins_order_leaves_its_symmetry_in_doubt():
    """Its free electrons fill a shell, but overlap only states that lie 0.48 t or more too high."""
    system = {"hubbard": {"lattice": [[3, 0], [0, 4]], "u": 10, "basis": "site"}}
    assert optimised(Hamiltonian(system_of(**system))).is_open_shell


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
        (LADDER, {"propagation": {"time_step": 1}}, "lasts at most"),
        (CHAIN, {"states": 2}, "lowest state"),
        ({"hubbard": {"lattice": [[34]], "u": 4}}, {"rdm": True}, "rdm is out of reach"),
        (CHAIN, {"propagation": {"time_step": 100}}, "outweigh"),
        (LADDER | {"multiplicity": 1}, {}, "system.ms2"),
        (LADDER | {"time_reversal": "even"}, {}, "time_reversal"),
        ({"hubbard": {"lattice": [[6]], "u": 4, "basis": "momentum"}}, {}, "site basis"),
        ({"electron_gas": {"rs": 1, "spin_orbitals": 14}, "electrons": 2}, {}, "local orbitals"),
    ],
)
def test_what_it_cannot_do_is_refused(system, sections, words):
    with pytest.raises(InputError, match=words):
        check(settings_of(system, trial=GUTZWILLER, **sections))

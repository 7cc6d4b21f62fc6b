"""Several states in one run."""

import json
from pathlib import Path

import numpy as np
import pytest

import fciqmc_cli
from fciqmc_cli.analysis import summary
from fciqmc_cli.errors import InputError
from fciqmc_cli.solvers.exact import exact
from fciqmc_cli.steps import ensemble
from scripts.state_cases import StateCase
from tests.support import spectra
from tests.support.mixed_start import mix_second_and_third
from tests.support.program import agrees, assert_same_columns, fciqmc, run, settings_of

MOLECULES = {"LiH": ("Li 0 0 0; H 0 0 1.6", "6-31g"), "BH": ("B 0 0 0; H 0 0 1.23", "6-31g")}
LITHIUM_HYDRIDE = {"molecule": dict(zip(("atoms", "basis"), MOLECULES["LiH"], strict=True))}
# Its five lowest states hold two exactly degenerate pairs.
RING = {"hubbard": {"lattice": [[6]], "u": 4, "basis": "site"}}


def noisy(walkers, core, steps, **more):
    """No initiators, and a core and a trial function well under the whole space."""
    sizes = {"semistochastic": {"size": core}, "trial": {"size": core // 2}}
    return (
        {"initiator": False, "walkers": {"target": walkers}, "stop": {"steps": steps}}
        | sizes
        | more
    )


def assert_energies(analysis, energies, widest):
    for state, energy in zip(analysis.states, energies, strict=True):
        assert agrees(state.energy, energy, 3.5), (state.energy.value - energy, state.energy.error)
        assert 1e-9 < state.energy.error < widest


@pytest.mark.parametrize(
    ("name", "steps", "ranks"),
    [("LiH", 5000, 1), ("LiH", 5000, 3), ("BH", 30_000, 1), ("BH", 12_000, 3)],
)
def test_five_states_of_a_molecule_and_their_dipoles(name, steps, ranks):
    atoms, basis = MOLECULES[name]
    truth = spectra.of_molecule(atoms, basis, 5)
    system = {"molecule": {"atoms": atoms, "basis": basis}}
    analysis = run(system, ranks, states=5, rdm=True, **noisy(1000, 100, steps))
    assert_energies(analysis, truth.energies, 1e-4)
    for n, state in enumerate(analysis.states):
        assert state.state.spin_squared == pytest.approx(truth.spins[n], abs=1e-4)
        assert agrees(state.estimates["rdm_energy"], truth.energies[n], 3.5)
        assert agrees(state.dipoles.own[2], truth.dipoles[n, n, 2], 3.5, widest=3e-3)
        for m, square in enumerate(state.dipoles.squared_transitions):
            assert agrees(square, (truth.dipoles[m, n] ** 2).sum(), 3.5, widest=0.01), (m, n)
        occupations = np.linalg.eigvalsh(fciqmc_cli.read_density_matrices("result.h5", n).one)
        assert occupations == pytest.approx(np.linalg.eigvalsh(truth.transitions[n, n]), abs=5e-3)
    stored = fciqmc_cli.read_transition_matrices("result.h5").sum(axis=2)
    singular_values = (np.linalg.svdvals(x) for x in (stored, truth.transitions))
    np.testing.assert_allclose(*singular_values, atol=0.02)  # whatever the orbitals' signs


@pytest.mark.parametrize("ranks", [1, 3])
def test_degenerate_states_neither_swap_nor_collapse(ranks):
    truth = spectra.of_ring(6, 4, 6, 6)
    assert np.diff(truth.energies).min() < 1e-9
    analysis = run(RING, ranks, states=5, **noisy(2000, 60, 5000))
    assert_energies(analysis, truth.energies[:5], 5e-3)
    for state in analysis.states:
        overlaps = state.averaged["trial_denominator"]
        assert overlaps[-500:].mean() > 0.8 * overlaps[:500].mean()


def test_the_intervals_of_noiseless_states_a_microhartree_apart_hold():
    system, space = StateCase((4, 13), 5.691, -1, "sto-3g", 6, "no labels").prepare(Path.cwd())
    truth = spectra.of_integrals(space.one_body, space.two_body, (4, 2), 4) + space.constant
    analysis = run(system | {"multiplicity": 3}, states=4, stop={"accuracy": 1e-3})
    for state, energy in zip(analysis.states, truth, strict=True):
        assert abs(state.full_ci.value - energy) < state.full_ci.uncertainty < 1e-5


def test_without_the_projection_a_higher_state_collapses(monkeypatch):
    monkeypatch.setattr(ensemble, "orthogonalise", lambda *_: None)
    truth = spectra.of_ring(6, 4, 6, 6)
    with pytest.raises(AssertionError):
        assert_energies(run(RING, states=3, **noisy(2000, 60, 2000)), truth.energies[:3], 5e-3)


def test_close_states_that_start_mixed_are_parted(monkeypatch):
    """Two distant molecules that differ a little: either may hold the excitation."""
    atoms = "H 0 0 0; H 0 0 0.9; H 0 5 0; H 0.1 5 0.896"
    truth = spectra.of_molecule(atoms, "6-31g", 3, irrep=None)
    assert 2e-4 < truth.energies[2] - truth.energies[1] < 1e-3
    mix_second_and_third(monkeypatch)
    system = {"molecule": {"atoms": atoms, "basis": "6-31g", "symmetry": False}}
    assert_energies(run(system, states=3, **noisy(1e4, 200, 2000)), truth.energies, 1e-5)
    monkeypatch.setattr(summary, "unmixed", lambda results: results)
    assert (
        abs(fciqmc_cli.open_result("result.h5").states[1].energy.value - truth.energies[1]) > 3e-5
    )


def test_every_state_reaches_the_accuracy():
    atoms = "O 0 0 0.1173; H 0 0.7572 -0.4692; H 0 -0.7572 -0.4692"
    system = {"molecule": {"atoms": atoms, "basis": "6-31g"}, "multiplicity": 1}
    analysis = run(system, states=3, stop={"accuracy": 2e-4})
    energies = (-76.120874346, -75.716520914, -75.421117870)  # PySCF's FCI
    for state, energy in zip(analysis.states, energies, strict=True):
        assert abs(state.full_ci.value - energy) <= state.full_ci.uncertainty <= 2e-4
        assert state.full_ci.rungs[-1].non_initiators
    answer = json.loads(fciqmc("analyse", "result.h5", "--json").stdout)
    gap = answer["states"][2]["excitation_ev"]
    assert abs(gap["value"] - 27.211386 * (energies[2] - energies[0])) <= gap["uncertainty"] < 0.012
    assert answer["states"][0]["full_ci"] == answer["full_ci"]
    assert answer["leading"][0]["occupation"] == "2222200000000"


@pytest.mark.parametrize("ranks", [1, 2])
@pytest.mark.parametrize("is_ladder", [False, True])
def test_a_restart_is_bit_for_bit(is_ladder, ranks):
    first, last = (40, 70) if is_ladder else (350, 450)

    def to_step(steps, **more):
        keys = noisy(1000, 100, steps, initiator=True, rdm={"start": 30 if is_ladder else 300})
        keys["stop"] |= {"accuracy": 1e-9} if is_ladder else {}
        keys["walkers"] = {"target": 9000 if is_ladder else 1000}
        return run(LITHIUM_HYDRIDE, ranks, states=3, **keys, **more)

    whole, transitions = to_step(last), fciqmc_cli.read_transition_matrices("result.h5")
    to_step(first)
    for one, other in zip(whole.states, to_step(last, restart=True).states, strict=True):
        assert_same_columns(one.result.columns, other.result.columns)
    np.testing.assert_array_equal(transitions, fciqmc_cli.read_transition_matrices("result.h5"))


def test_a_run_goes_on_with_other_ranks_but_not_with_other_states():
    run(LITHIUM_HYDRIDE, states=3, **noisy(1000, 100, 1000))
    analysis = run(LITHIUM_HYDRIDE, 2, restart=True, states=3, **noisy(1000, 100, 2500))
    assert_energies(analysis, spectra.of_molecule(*MOLECULES["LiH"], 5).energies[:3], 1e-5)
    with pytest.raises(InputError, match=r"states is 2, but .* was made with 3"):
        run(LITHIUM_HYDRIDE, restart=True, states=2, **noisy(1000, 100, 3000))
    fciqmc("analyse", "result.h5", "--csv", "all.csv", "--plot", "all.png")
    assert set(np.genfromtxt("all.csv", delimiter=",", names=True)["state"]) == {1, 2, 3}


@pytest.mark.parametrize("name", ["LiH", "BH"])
def test_exact_gives_several_states(name):
    atoms, basis = MOLECULES[name]
    truth = spectra.of_molecule(atoms, basis, 5)
    answer = exact(settings_of({"molecule": {"atoms": atoms, "basis": basis}}, states=5))
    assert answer["energies"] == pytest.approx(truth.energies, abs=1e-8)
    assert [x["spin_squared"] for x in answer["states"]] == pytest.approx(truth.spins, abs=1e-4)


def test_a_triplet_under_the_singlet_comes_first():
    dump = Path(__file__).parents[1] / "pilot/files/ch2-no-labels.FCIDUMP"
    analysis = run(dump, states=2)
    found = [state.full_ci.value for state in analysis.states]
    assert found == pytest.approx([-38.4718942, -38.3956058], abs=1e-6)  # PySCF's FCI
    assert [state.state.spin_squared for state in analysis.states] == [2, 0]
    assert not analysis.warnings


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ({"walkers": {"amplitudes": "integer"}}, "fractions of a walker"),
        ({"shift": {"adaptive": True}}, "below all determinants"),
        ({"shift": {"forcing": 0}}, "waits at the reference energy"),
        ({"states": 5}, "the sector has only 4"),
    ],
    ids=str,
)
def test_what_cannot_work_is_refused(keys, reason):
    with pytest.raises(InputError, match=reason):
        run({"hubbard": {"lattice": [[2]], "u": 4, "basis": "site"}}, **{"states": 2} | keys)

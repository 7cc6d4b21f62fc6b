"""Runs to `stop.accuracy`, and the `full_ci` of every run."""

import io
from pathlib import Path

import pytest

from fciqmc_cli import api
from fciqmc_cli.errors import InputError
from fciqmc_cli.job import setup
from fciqmc_cli.ladder import ceiling
from fciqmc_cli.limit import rung
from fciqmc_cli.method.resolve import resolve
from scripts.exact_systems import TUNED
from tests.support.program import INPUTS, assert_same_columns, fciqmc, run, settings_of

NEON, NEON_FCI = INPUTS / "ne.FCIDUMP", -128.6808811317
WATER = {
    "molecule": {"atoms": "O 0 0 0.1173; H 0 0.7572 -0.4692; H 0 -0.7572 -0.4692", "basis": "6-31g"}
}
WATER_FCI = -76.1208743459
RING_FCI = -5.080270  # PySCF's
SAMPLED = 10**6  # steps: with any limit on them, a ladder is never finished exactly
SMALL = {"trial": {"size": 200}, "semistochastic": {"size": 200}}


def covers(limit, exact):
    return abs(limit.value - exact) <= limit.uncertainty


@pytest.mark.parametrize(
    ("keys", "accuracy", "error"),
    [
        ({}, 1e-3, 1e-4),
        ({"stop": {"wall_time": 60}}, 1e-3, 1e-4),
        ({"walkers": {"target": 1e5}}, None, 1e-4),
        ({"walkers": {"target": 1e5}, "stop": {"wall_time": 60}}, None, None),
        ({"stop": {"steps": 5}}, None, None),
        ({"stop": {"error": 1e-5}}, None, 1e-5),
        ({"walkers": {"target": 1e5}, "stop": {"accuracy": 1e-2}}, 1e-2, None),
    ],
    ids=str,
)
def test_which_inputs_climb(keys, accuracy, error):
    stop = resolve(settings_of(NEON, **keys)).stop
    assert (stop.accuracy, stop.error) == (accuracy, error)


def test_an_input_with_only_a_system_gives_the_full_ci_energy():
    log = io.StringIO()
    analysis = api.run(settings_of(NEON), log=log)
    assert "known to 0.001" in log.getvalue()
    assert analysis.full_ci.reached
    assert covers(analysis.full_ci, NEON_FCI)
    assert analysis.energy.error < 1e-4
    assert analysis.reliable
    assert not analysis.warnings
    again = run(NEON, restart=True, stop={"error": analysis.energy.error})
    assert again.result.steps > analysis.result.steps
    assert again.energy.error <= analysis.energy.error
    assert again.full_ci.reached


def test_the_limit_is_nearer_than_the_last_rung_and_a_restart_changes_no_bit():
    options = SMALL | {"system": {"fcidump": NEON}}
    whole = run(stop={"accuracy": 2e-5}, **options)
    limit = whole.full_ci
    assert len(limit.rungs) >= 3
    assert limit.reached
    assert covers(limit, NEON_FCI)
    assert abs(limit.rungs[0].value - NEON_FCI) > limit.uncertainty  # one rung would not do
    assert set(whole.as_json()["full_ci"]["rungs"][0]) >= {"walkers", "value", "error", "pt2"}
    first_climb = whole.result.rungs[0][2]
    for steps in (first_climb, first_climb + 7):
        part = run(restart=steps > first_climb, stop={"accuracy": 2e-5, "steps": steps}, **options)
        assert part.full_ci.reached is False
    parts = run(restart=True, stop={"accuracy": 2e-5}, **options)
    assert_same_columns(parts.result.columns, whole.result.columns)
    assert parts.full_ci == limit


@pytest.mark.parametrize("limited_by", ["walkers", "memory"])
def test_a_ladder_that_runs_out_of_room_ends_with_a_wider_interval(limited_by, monkeypatch):
    limits = {"walkers": {"target": 4000}} if limited_by == "walkers" else {}
    if limited_by == "memory":  # as the forecast sees it, whatever this process holds already
        monkeypatch.setattr(setup, "overhead_of", lambda *_: 100e6)
        for module in (setup, ceiling):
            monkeypatch.setattr(module, "memory_limit", lambda *_: 150e6)
    nitrogen = {"atoms": "N 0 0 0; N 0 0 2.118", "unit": "bohr", "basis": "6-31g"}
    options = SMALL | limits | {"stop": {"accuracy": 1e-7}}
    analysis = run({"molecule": nitrogen, "frozen_core": 2}, **options)
    assert analysis.full_ci.reached is False
    assert covers(analysis.full_ci, -109.1059603)  # PySCF's FCI
    assert analysis.full_ci.rungs[-1].walkers <= analysis.result.settings["walkers"]["target"] < 1e5
    (advice,) = (text for text in analysis.warnings if "is not reached. That may take" in text)
    assert ("memory" in advice, "walkers.target" in advice) == (not limits, bool(limits))


def test_in_the_site_basis_the_interval_covers_though_the_walkers_stay_near_the_reference():
    ring = {"hubbard": {"lattice": [[12]], "u": 6, "basis": "site"}}
    stop = {"accuracy": 1e-2, "steps": 60}
    limit = run(ring, trial={"kind": "determinants"}, stop=stop).full_ci
    assert covers(limit, RING_FCI)
    assert limit.uncertainty < 5 * abs(limit.value - RING_FCI)


def test_once_the_core_has_swamped_a_rung_no_later_one_overshoots(monkeypatch):
    monkeypatch.setattr(rung, "MOST_NON_INITIATORS", 0.45)
    gas = {"electron_gas": {"rs": 0.5, "spin_orbitals": 246}, "electrons": 38}
    analysis = run(gas, seed=1, stop={"accuracy": 1e-3, "steps": 68})
    swamped, noisy = (each.non_initiators for each in analysis.full_ci.rungs[:2])
    assert swamped > noisy > 0.45
    target, start = analysis.result.rungs[2][0], analysis.result.rungs[1][2]
    assert target < analysis.result.columns["population"][start:].max() < 2 * target


@pytest.mark.parametrize("ranks", [2, 3])
def test_a_ladder_on_several_ranks(ranks):
    stop = f"accuracy: 2e-6, steps: {SAMPLED}"
    Path("in.yaml").write_text(f"system: {{fcidump: {NEON}}}\nstop: {{{stop}}}\nseed: 1")
    assert "Climbing" in fciqmc("run", "in.yaml", ranks=ranks).stdout
    limit = api.open_result("in.h5").full_ci
    assert limit.reached
    assert covers(limit, NEON_FCI)


@pytest.mark.parametrize(
    "keys",
    [
        {"propagation": {"preconditioned": False}},
        {"shift": {"adaptive": True}},
        {"semistochastic": {"start": 10}},
        {"walkers": {"amplitudes": "integer"}},
        {"propagation": {"start": "reference"}, "walkers": {"initial": 100}},
    ],
    ids=str,
)
def test_keys_that_are_given_win_and_the_interval_still_covers(keys):
    accuracy = 2e-2 if "amplitudes" in str(keys) else 1e-3
    analysis = run(NEON, stop={"accuracy": accuracy, "steps": SAMPLED}, **keys)
    assert analysis.full_ci.reached
    assert covers(analysis.full_ci, NEON_FCI)
    for name, section in keys.items():
        stored = analysis.result.settings[name]
        assert stored == section or stored.items() >= section.items()


def test_without_initiators_the_interval_is_noise_alone_and_covers():
    """One such interval in twenty misses, so the mean of three is held to a single one's width."""
    keys = {"initiator": False, "stop": {"accuracy": 1e-3}}
    limits = [run(NEON, seed=seed, **keys).full_ci for seed in (1, 2, 3)]
    scores = [(limit.value - NEON_FCI) / limit.uncertainty for limit in limits]
    assert all(limit.reached and limit.uncertainty < 1e-6 for limit in limits)
    assert abs(sum(scores)) < 3 and max(map(abs, scores)) < 1.5


def test_integer_walkers_stay_whole_as_they_climb_and_a_lower_cap_is_refused():
    options = {"stop": {"accuracy": 1e-9, "steps": 1100}}
    analysis = run(NEON, walkers={"amplitudes": "integer", "target": 3000}, **options)
    assert len(analysis.result.rungs) == 2
    assert not (analysis.result.columns["population"] % 1).any()
    with pytest.raises(InputError, match="already at"):
        run(NEON, restart=True, walkers={"amplitudes": "integer", "target": 400}, **options)


def test_a_small_sector_is_taken_whole():
    limit = run({"hubbard": {"lattice": [[6]], "u": 4}}).full_ci
    assert limit.value == pytest.approx(-3.6687061789, abs=1e-9)
    assert limit.uncertainty < 1e-8


def test_a_fixed_population_bounds_its_initiator_error_or_says_why_not():
    options = {"walkers": {"target": 2000}} | SMALL
    short = run(WATER, stop={"steps": 400}, **options)
    assert short.as_json()["full_ci"]["uncertainty"] is None
    assert any("cannot be bounded" in text for text in short.warnings)
    analysis = run(WATER, restart=True, stop={"error": 1e-4}, **options)
    error, limit = abs(analysis.energy.value - WATER_FCI), analysis.full_ci
    assert 3 * analysis.energy.error < error < limit.uncertainty < 30 * error
    assert limit.reached is None


@pytest.mark.parametrize("ranks", [1, 3])
def test_the_interval_covers_the_error_of_many_electrons(ranks):
    """Eight distant atoms, whose energy is eight times PySCF's for one."""
    _, energy = TUNED["8 Be spread"].prepare(Path("FCIDUMP"))
    keys = ("walkers.target=5e4", "stop.accuracy=1e-3", "stop.steps=90", "seed=1")
    keys += ("trial.kind=determinants",)
    fciqmc("run", "FCIDUMP", *(f"--set={key}" for key in keys), ranks=ranks)
    limit = api.open_result("FCIDUMP.h5").full_ci
    assert covers(limit, energy)
    assert limit.rungs[-1].value - energy > 0.05  # on a plateau, which no line would leave
    assert limit.uncertainty < 2 * (limit.rungs[-1].value - energy)

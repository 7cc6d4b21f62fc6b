"""A ladder that ends by solving its whole sector, against PySCF's FCI."""

import io
import signal

import pytest

from fciqmc_cli import api
from fciqmc_cli.errors import StoppedEarly
from fciqmc_cli.job import exact_finish
from fciqmc_cli.job.exact_finish import leaves_the_choice_open
from fciqmc_cli.job.exact_state import ExactState
from fciqmc_cli.ladder.policy import Climb
from tests.support.program import INPUTS, assert_same_columns, fciqmc, run, settings_of

CHAIN = {"hubbard": {"lattice": [[10]], "periodic": False, "u": 4}, "electrons": 8}
CHAIN_FCI = {1: -7.30439658479, 3: -7.04099995961}  # by multiplicity
TIGHT = {"stop": {"accuracy": 1e-7}}


@pytest.fixture
def dear_sampling(monkeypatch):
    """So that the first rung is the last."""
    monkeypatch.setattr(exact_finish, "_STEP_SECONDS", 10.0)


def assert_exact(analysis, energy, accuracy=1e-7):
    limit = analysis.full_ci
    assert (limit.method, limit.reached, analysis.reliable) == ("exact", True, True)
    assert abs(limit.value - energy) < limit.uncertainty <= accuracy / 10


@pytest.mark.parametrize("ranks", [1, 2, 3])
def test_a_tight_goal_in_a_small_sector_is_met_exactly(ranks):
    analysis = run(CHAIN, ranks, **TIGHT)
    assert_exact(analysis, CHAIN_FCI[1])
    assert analysis.state.name == "singlet"
    assert analysis.as_json()["energy"]["value"] == analysis.full_ci.value
    if ranks == 1:
        assert "44100 determinants was solved exactly" in fciqmc("analyse", "result.h5").stdout


@pytest.mark.usefixtures("dear_sampling")
def test_the_spin_is_the_one_that_is_asked_for():
    analysis = run(CHAIN | {"multiplicity": 3, "ms2": 0}, **TIGHT)
    assert_exact(analysis, CHAIN_FCI[3])
    assert analysis.state.name == "triplet"


@pytest.mark.usefixtures("dear_sampling")
def test_the_lowest_state_of_a_lattice_is_found_though_it_is_a_triplet():
    ring = {"hubbard": {"lattice": [[10]], "u": 8, "basis": "site"}, "electrons": 8}
    analysis = run(ring, stop={"accuracy": 1e-5})
    assert_exact(analysis, -6.076329920, 1e-5)
    assert analysis.state.name == "triplet"


@pytest.mark.usefixtures("dear_sampling")
def test_a_closed_shell_input_keeps_its_singlet_above_a_lower_triplet():
    methylene = {"atoms": "C 0 0 0; H 0 0.86 0.7; H 0 -0.86 0.7", "basis": "6-31g"}
    analysis = run({"molecule": methylene | {"symmetry": False}}, stop={"accuracy": 1e-8})
    assert_exact(analysis, -38.94355283096, 1e-8)
    assert analysis.state.name == "singlet"
    assert "triplet" in analysis.state.lower.name


@pytest.mark.parametrize(
    "keys",
    [
        {"walkers": {"target": 1e6}},
        {"stop": {"accuracy": 1e-3, "steps": 10**6}},
        {"trial": {"size": 100}},
        {"semistochastic": {"size": 100}},
        {"initiator": False},
        {"rdm": True},
        {"states": 2},
    ],
    ids=str,
)
def test_an_input_that_says_how_to_sample_or_wants_more_is_sampled(keys):
    assert leaves_the_choice_open(settings_of(CHAIN, **TIGHT))
    assert not leaves_the_choice_open(settings_of(CHAIN, **TIGHT | keys))


@pytest.mark.usefixtures("dear_sampling")
def test_a_stopped_solution_restarts_and_a_restart_may_ask_for_more(monkeypatch):
    loose = {"stop": {"accuracy": 1e-5}}
    whole, solve = run(CHAIN, **loose), ExactState.solve

    def interrupted(*arguments):
        signal.raise_signal(signal.SIGTERM)
        return solve(*arguments)

    with monkeypatch.context() as patch, pytest.raises(StoppedEarly, match="SIGTERM"):
        patch.setattr(ExactState, "solve", interrupted)
        run(CHAIN, **loose)
    assert api.open_result("result.h5").full_ci.method != "exact"
    for solves in (True, False):
        api.run(settings_of(CHAIN, **loose), restart=True, log=(log := io.StringIO()))
        assert ("solving the whole sector" in log.getvalue()) == solves
        parts = api.open_result("result.h5")
        assert parts.full_ci == whole.full_ci
        assert_same_columns(parts.result.columns, whole.result.columns)
    assert_exact(run(CHAIN, restart=True, **TIGHT), CHAIN_FCI[1])
    steps = whole.result.steps + 3
    sampled = run(CHAIN, restart=True, stop={"accuracy": 1e-7, "steps": steps})
    assert sampled.result.steps == steps
    assert sampled.full_ci.method != "exact"


def test_a_ladder_that_would_end_short_is_solved_whatever_that_costs(monkeypatch):
    monkeypatch.setattr(exact_finish, "_NOT_WORTH_SAVING", float("inf"))
    monkeypatch.setattr("fciqmc_cli.job.job.Policy.next_move", lambda *_: True)
    assert_exact(run(CHAIN, **TIGHT), CHAIN_FCI[1])


def test_a_long_forecast_from_a_short_ladder_is_not_trusted(monkeypatch):
    """The first rung is far from this goal, but the next two rungs take seconds."""
    monkeypatch.setattr(ExactState, "seconds", 100.0)
    moves = []

    def stop_at_the_first_climb(
        self, analysis, move, is_cheaper=exact_finish.ExactFinish.is_cheaper
    ):
        if isinstance(move, Climb):
            moves.append(is_cheaper(self, analysis, move))
            raise StoppedEarly("Enough.")
        return False

    monkeypatch.setattr(exact_finish.ExactFinish, "is_cheaper", stop_at_the_first_climb)
    with pytest.raises(StoppedEarly):
        run(INPUTS / "ne.FCIDUMP", stop={"accuracy": 1e-8})
    assert moves == [False]


@pytest.mark.parametrize("obstacle", ["memory", "wall time"])
def test_a_solution_that_would_not_fit_is_not_begun(obstacle, monkeypatch):
    monkeypatch.setattr("fciqmc_cli.job.job.Policy.next_move", lambda *_: True)
    if obstacle == "memory":
        monkeypatch.setattr(exact_finish, "memory_limit", lambda _: 1e6)
    else:
        monkeypatch.setattr(ExactState, "seconds", 1e5)
    assert run(CHAIN, stop={"accuracy": 1e-7, "wall_time": 1e5}).full_ci.reached is False

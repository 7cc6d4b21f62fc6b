"""What a ladder does to save time: a larger core, the choice of electrons, and the filter."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from fciqmc_cli import api, resources
from fciqmc_cli.ci.electron_choice import moves_for, with_moves
from fciqmc_cli.ci.prediction import Predictor
from fciqmc_cli.hamiltonian import bits
from fciqmc_cli.hamiltonian.hamiltonian import Hamiltonian, build_tables
from fciqmc_cli.job.setup import set_up
from fciqmc_cli.ladder import constants, plan
from fciqmc_cli.ladder.plan import make_plan
from fciqmc_cli.limit import rung
from fciqmc_cli.parallel.serial import Communicator
from fciqmc_cli.steps import schedule
from fciqmc_cli.steps.walkers import Walkers
from fciqmc_cli.storage.checkpoint import read_checkpoint
from tests.support.program import INPUTS, assert_same_columns, fciqmc, run, settings_of, system_of

NEON = {"fcidump": str(INPUTS / "ne.FCIDUMP")}
MOLECULE = {"atoms": "N 0 0 0; N 0 0 2.118", "unit": "bohr", "basis": "6-31g"}
NITROGEN, NITROGEN_FCI = {"molecule": MOLECULE, "frozen_core": 2}, -109.1059603  # PySCF's FCI


def setup_of(system, accuracy=1e-4, **sections):
    return set_up(settings_of(system, stop={"accuracy": accuracy}, **sections), Communicator())


def core_size():
    return len(read_checkpoint(Path("result.checkpoint.h5")).core)


def test_a_larger_core_leaves_less_to_the_non_initiators_covers_and_survives_a_restart(monkeypatch):
    whole = run(NITROGEN, stop={"accuracy": 5e-5, "steps": 10**6})  # which is sampled to the end
    limit = whole.full_ci
    assert limit.reached
    assert abs(limit.value - NITROGEN_FCI) <= limit.uncertainty

    run(NITROGEN, stop={"accuracy": 5e-5, "steps": 17})
    monkeypatch.setattr(constants, "CORE_FACTOR", 1)  # but a restart keeps its own
    parts = run(NITROGEN, restart=True, stop={"accuracy": 5e-5, "steps": 45})
    assert_same_columns(parts.result.columns, {k: v[:45] for k, v in whole.result.columns.items()})

    usual = run(NITROGEN, stop={"accuracy": 5e-5, "steps": 60})
    own, other = (x.full_ci.rungs[1] for x in (whole, usual))
    assert other.walkers == own.walkers
    assert own.gauge < 0.8 * other.gauge


@pytest.mark.parametrize("event", ["keeps its core", "outgrows its core", "is dropped"])
def test_a_restart_in_a_later_rung_takes_the_same_steps(event, monkeypatch):
    if event == "keeps its core":
        monkeypatch.setattr(plan, "_largest_core", lambda *_: 2000)
    if event == "outgrows its core":
        monkeypatch.setattr(schedule, "is_outgrown", lambda _: True)
    if event == "is dropped":
        monkeypatch.setattr(rung, "MOST_NON_INITIATORS", 0)
    stop, trial = {"accuracy": 5e-5, "steps": 40}, {"size": 300}
    whole = run(NITROGEN, stop=stop, trial=trial).result
    assert whole.rungs[0][2] < 35
    run(NITROGEN, stop=stop | {"steps": 35}, trial=trial)
    parts = run(NITROGEN, restart=True, stop=stop, trial=trial).result
    assert_same_columns(parts.columns, whole.columns)


@pytest.mark.parametrize("ranks", [2, 3])
def test_a_small_rung_on_several_ranks_has_the_exact_energy_and_restarts(ranks):
    def until(steps, how):
        stop = {"accuracy": 5e-5, "steps": steps}
        Path("in.yaml").write_text(json.dumps({"system": NITROGEN, "stop": stop, "seed": 1}))
        fciqmc("run", "in.yaml", how, ranks=ranks)
        return api.open_result("in.h5")

    whole = until(30, "--overwrite")
    assert abs(whole.full_ci.value - NITROGEN_FCI) < 3e-4
    until(12, "--overwrite")
    parts = until(30, "--restart")
    assert_same_columns(parts.result.columns, whole.result.columns)


@pytest.mark.parametrize(
    ("system", "sections"),
    [
        (NITROGEN, {"rdm": True}),
        (NITROGEN, {"semistochastic": {"size": 3000}}),
        (NITROGEN, {"shift": {"adaptive": True}}),
    ],
    ids=["density matrices", "given size", "adaptive shift"],
)
def test_other_runs_keep_the_usual_core(system, sections):
    assert not setup_of(system, **sections).plan.is_enlarged


def test_a_restart_with_the_adaptive_shift_takes_the_usual_core():
    cores = []
    for steps, adaptive in ((5, False), (20, True)):
        stop = {"accuracy": 2e-5, "steps": steps}
        run(NITROGEN, restart=adaptive, stop=stop, shift={"adaptive": adaptive})
        cores.append(core_size())
    assert cores[0] > 1.5 * cores[1]


def plans_of(factor, rungs, lost_rungs=0, memory="4GB"):
    """For a sector so large that it limits nothing."""
    setup = setup_of(NITROGEN, memory=memory)
    method, survey = setup.method.replaced({"core_factor": factor}), setup.survey
    return [make_plan(method, replace(survey, space_size=10**9), x, lost_rungs) for x in rungs]


def test_a_core_that_was_set_back_catches_up_as_far_as_the_memory_allows(monkeypatch):
    monkeypatch.setattr(resources, "_address_space_limit", lambda: np.inf)  # these are only plans

    def cores(memory, lost_rungs):
        return np.array(
            [x.core_size for x in plans_of(1, np.logspace(4, 9, 11), lost_rungs, memory)]
        )

    share = cores("100GB", 2) / cores("100GB", 0)
    assert share[0] < 0.5
    assert share[-1] == 1
    assert (np.diff(share) > -0.01).all()
    assert (np.diff([cores(x, 2)[-1] for x in ("1GB", "2GB", "100GB")]) > 0).all()


def test_the_core_shrinks_where_its_spawns_are_large():
    setup = setup_of(NITROGEN)
    surveys = (replace(setup.survey, large_preconditioned_weight=x) for x in (750, 1500))
    first, second = (make_plan(setup.method, x, 2e4).core_size for x in surveys)
    assert first == 2 * second < 2e4 / 4


def test_the_chosen_electrons_spare_the_1s_shell_and_draw_without_bias():
    system = system_of(**NEON)
    hamiltonian = Hamiltonian(system, build_tables(system, preconditioned=True))
    moves = moves_for(hamiltonian, Predictor(hamiltonian, in_stages=True).selection(0))
    has_1s = [
        ((x["first"][:, 1] == 0) | (x["second"][:, 1] == 0)).mean()
        for x in (moves, hamiltonian.tables.heat_bath.moves)
    ]
    assert has_1s[0] < has_1s[1] / 2

    draws = 4_000_003
    uniforms = np.arange(draws, dtype=np.uint64) * np.uint64(2**64 // draws)
    for ket in hamiltonian.reference_column[0][[0, -1]]:  # the first has a hole in that shell
        children, weights = with_moves(hamiltonian, moves).compiled.draw(ket, uniforms)
        bras, elements = hamiltonian.compiled.column(ket)
        _, first, alike = np.unique(bits.keys(children), return_index=True, return_inverse=True)
        means = bits.values_at(bras, children[first], np.bincount(alike, weights) / draws)
        np.testing.assert_allclose(means, elements, atol=1e-3 * np.abs(elements).max())


@pytest.mark.parametrize(
    "system",
    [
        NEON,
        NEON | {"time_reversal": False},
        NEON | {"multiplicity": 1},
        {"electron_gas": {"rs": 1, "spin_orbitals": 66}, "electrons": 6},
    ],
    ids=["pairs", "determinants", "spin penalty", "two words"],
)
def test_the_filter_drops_no_spawn_that_would_have_counted(system, monkeypatch):
    def columns():
        keys = {"walkers": {"spawn_cutoff": 0, "attempts": 6}, "semistochastic": {"size": 200}}
        return run(system, stop={"accuracy": 1e-6, "steps": 8}, **keys).result.columns

    filtered = columns()
    monkeypatch.setattr(Walkers, "occupied_filter", lambda *_: np.zeros(1, np.uint64))
    assert (columns()["population"] != filtered["population"]).any()
    monkeypatch.setattr(Walkers, "occupied_filter", lambda *_: None)
    assert_same_columns(columns(), filtered)

"""Runs that coupled cluster corrects."""

import io
import json
from pathlib import Path

import numpy as np
import pytest

from fciqmc_cli import api
from fciqmc_cli.coupled_cluster import solution
from fciqmc_cli.method import correction
from scripts.exact_systems import TUNED
from scripts.known_energies import Copies, Molecule
from tests.support.program import assert_same_columns, fciqmc, run, settings_of

ASKED = {"trial": {"kind": "coupled_cluster"}}
CHAIN = Molecule("; ".join(f"H 0 0 {n}" for n in range(10)), "sto-3g")


def log_of(system, **sections):
    log = io.StringIO()
    return api.run(settings_of(system, **sections), log=log, overwrite=True), log.getvalue()


@pytest.mark.parametrize("ranks", [1, 2, 3])
def test_it_lifts_a_plateau_of_many_electrons_and_restarts(ranks):
    """Eight distant atoms, whose energy is eight times PySCF's for one."""
    system, energy = TUNED["8 Be spread"].prepare(Path("FCIDUMP"))

    def until(steps, how):
        stop = {"accuracy": 1e-3, "steps": steps}
        Path("in.yaml").write_text(json.dumps({"system": system, "stop": stop, "seed": 1} | ASKED))
        fciqmc("run", "in.yaml", how, ranks=ranks)
        return api.open_result("in.h5")

    whole = until(60, "--overwrite")
    limit = whole.full_ci
    assert limit.method == whole.best == "coupled_cluster"
    assert abs(limit.value - energy) < limit.uncertainty < (limit.rungs[-1].value - energy) / 5
    if ranks == 2:
        until(47, "--overwrite")
        assert_same_columns(until(60, "--restart").result.columns, whole.result.columns)


@pytest.mark.parametrize("adaptive", [False, True])
def test_at_a_fixed_population_it_removes_most_of_the_initiator_error(adaptive):
    system, energy = Copies(Molecule("H 0 0 0; H 0 0 1", "sto-3g"), 8, True).prepare(
        Path("FCIDUMP")
    )
    keys = {"walkers": {"target": 500, "initial": 500}, "shift": {"adaptive": adaptive}}
    analysis = run(system, stop={"steps": 4000}, **keys, **ASKED)
    corrected, plain = analysis.energy, analysis.estimates["trial"]
    assert abs(corrected.value - energy) < 3 * corrected.error < abs(plain.value - energy) / 2
    assert analysis.as_json()["coupled_cluster"]["ccsd"] == pytest.approx(energy, abs=1e-5)


def test_a_ladder_turns_to_it_once_it_is_cheap_and_no_walker_changes(monkeypatch):
    system, energy = CHAIN.prepare(Path("FCIDUMP"))
    keys = {"system": system | {"time_reversal": False}, "stop": {"accuracy": 1e-6, "steps": 60}}
    assert not run(**keys).result.coupled_cluster
    monkeypatch.setattr(correction, "_SHARE_OF_TIME", 1e6)
    corrected = run(**keys)
    assert corrected.result.coupled_cluster["ccsd_t"] == pytest.approx(energy, abs=5e-4)
    assert "CCSD(T) -5." in fciqmc("analyse", "result.h5").stdout
    plain = run(trial={"kind": "determinants"}, **keys).result
    assert corrected.result.columns["correction_sum"].any() and not plain.coupled_cluster
    np.testing.assert_array_equal(
        *(x.columns["trial_numerator"] for x in (plain, corrected.result))
    )


@pytest.mark.parametrize("kind", ["auto", "coupled_cluster"])
def test_without_pyscf_the_log_says_so(kind, monkeypatch):
    system, energy = CHAIN.prepare(Path("FCIDUMP"))
    monkeypatch.setattr(solution, "find_spec", lambda _: None)
    system |= {"time_reversal": False}
    analysis, log = log_of(system, stop={"accuracy": 1e-2}, trial={"kind": kind})
    assert "since PySCF is not installed" in log
    assert abs(analysis.full_ci.value - energy) < analysis.full_ci.uncertainty


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [("_MOST_ITERATIONS", 1, "CCSD does not converge"), ("_mean_field", None, "failed (TypeError")],
)
def test_where_coupled_cluster_fails_the_log_says_so(name, value, message, monkeypatch):
    system, energy = CHAIN.prepare(Path("FCIDUMP"))
    monkeypatch.setattr(solution, name, value)
    analysis, log = log_of(system | {"time_reversal": False}, stop={"accuracy": 1e-2}, **ASKED)
    assert message in log
    assert analysis.as_json()["coupled_cluster"] == {}
    assert abs(analysis.full_ci.value - energy) < analysis.full_ci.uncertainty

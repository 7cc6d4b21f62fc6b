"""Runs that go wrong say so, and never end in a confident number."""

import signal
from pathlib import Path

import pytest

from fciqmc_cli import signals
from fciqmc_cli.errors import InputError, RunError, StoppedEarly
from fciqmc_cli.job import stopping
from fciqmc_cli.steps.ensemble import Ensemble
from fciqmc_cli.storage.result import read_result
from tests.support.integrals import body
from tests.support.program import INPUTS, exact, run

NEON = INPUTS / "ne.FCIDUMP"
RING = {"hubbard": {"lattice": [[6]], "u": 4}}


def test_a_time_step_past_the_limit_is_refused_at_once():
    with pytest.raises(InputError, match=r"past the stability limit.*at most 0\.016"):
        run(NEON, propagation={"time_step": 0.017})


@pytest.mark.parametrize("time_step", [0.15, 0.1245])
def test_a_time_step_just_past_the_limit_is_caught_during_the_run(time_step):
    sites = {"hubbard": {"lattice": [[6]], "u": 1, "basis": "site"}}  # its limit is 0.1234
    with pytest.raises(RunError, match="past the stability limit"):
        run(
            sites,
            walkers={"target": 1000},
            propagation={"time_step": time_step},
            stop={"steps": 5000},
        )


def test_a_population_that_dies():
    walkers = {"target": 1, "amplitudes": "integer"}
    with pytest.raises(RunError, match="died out"):
        run(RING, walkers=walkers, shift={"damping": 1, "interval": 1}, stop={"steps": 10**5})
    assert read_result(Path("result.h5")).steps > 0


def test_a_population_that_explodes():
    with pytest.raises(RunError, match="exploded"):
        run(
            RING,
            walkers={"target": 100},
            shift={"damping": 1e-6, "forcing": 0},
            stop={"steps": 9999},
        )


def test_under_the_annihilation_plateau_nothing_is_reliable():
    tilted = {"hubbard": {"lattice": [[3, 3], [3, -3]], "u": 4}}
    analysis = run(tilted, walkers={"target": 500}, initiator=False, stop={"steps": 4000})
    assert not analysis.reliable
    assert "Raise walkers.target" in analysis.fault


def test_a_poor_reference_is_reported():
    poor = RING | {"reference": {"alpha": [1, 4, 5], "beta": [1, 2, 3]}}
    warnings = run(poor, walkers={"target": 2000}, stop={"steps": 1500}).warnings
    assert any("{alpha: [1, 2, 3], beta: [1, 2, 3]}" in warning for warning in warnings)
    assert not run(RING, walkers={"target": 2000}, stop={"steps": 1500}).remarks


def test_a_state_that_grows_slowly_from_under_the_reference_is_not_missed():
    """The reference is mostly an excited state: the ground state lies among the other two."""
    rows = [(0.002, 1, 2, 1, 2), (0.1, 2, 3, 2, 3), (0.03, 2, 2, 0, 0), (0.03, 3, 3, 0, 0)]
    rows += [(1.0, i, i, j, j) for i in (1, 2, 3) for j in range(1, i)]
    Path("dump").write_text("&FCI NORB=3,NELEC=2,ORBSYM=1,2,3 /\n" + body(rows))
    analysis = run("dump", walkers={"target": 1000})
    assert analysis.reliable
    assert analysis.energy.value == pytest.approx(exact("dump")["energy"], abs=1e-8)
    assert analysis.energy.value < -0.03


def test_a_hopeless_run_ends_and_can_go_on_with_more_walkers(monkeypatch):
    monkeypatch.setattr(stopping, "_PATIENCE", 2)
    system = {"hubbard": {"lattice": [[3, 1], [-1, 3]], "u": 8}}
    with pytest.raises(RunError, match="No reliable error bar is in sight"):
        run(system, walkers={"target": 200}, initiator=False, semistochastic=False)
    steps = read_result(Path("result.h5")).steps
    advance = Ensemble.advance

    def signalled(*arguments):
        signals.note(signal.SIGUSR1)
        return advance(*arguments)

    monkeypatch.setattr(Ensemble, "advance", signalled)
    with pytest.raises(StoppedEarly):
        run(system, restart=True, walkers={"target": 1e5}, stop={"error": 1e-9})
    assert read_result(Path("result.h5")).steps > steps

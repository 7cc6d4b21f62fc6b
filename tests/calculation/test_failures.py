"""Runs that go wrong say so, and never end in a confident number."""

from pathlib import Path

import pytest

from fciqmc_cli.errors import InputError, RunError
from fciqmc_cli.storage.result import read_result
from tests.support.program import INPUTS, run

NEON = INPUTS / "ne.FCIDUMP"
RING = {"hubbard": {"lattice": [[6]], "u": 4}}


def test_a_time_step_past_the_limit_is_refused_at_once():
    with pytest.raises(InputError, match=r"past the stability limit.*at most 0\.016"):
        run(NEON, propagation={"time_step": 0.017})


@pytest.mark.parametrize(("time_step", "symptom"), [(0.15, "exploded"), (0.121, "changes sign")])
def test_a_time_step_just_past_the_limit_is_caught_during_the_run(time_step, symptom):
    sites = {"hubbard": {"lattice": [[6]], "u": 1, "basis": "site"}}  # its limit is 0.1200
    with pytest.raises(RunError, match=f"{symptom}.*stability limit"):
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

"""`check --forecast`. Its seconds are checked by scripts/forecasts.py."""

import json
import tempfile
from pathlib import Path

import pytest

from fciqmc_cli import clock, signals
from fciqmc_cli.errors import StoppedEarly
from fciqmc_cli.forecast.check import check_with_forecast, forecast_lines
from fciqmc_cli.solvers.check import check
from tests.support.program import INPUTS, fake_clock, patched, run, settings_of

NEON = INPUTS / "ne.FCIDUMP"
RING = {"hubbard": {"lattice": [[6]], "u": 4}}


def forecast(*keys, steps, path=NEON):
    """From a trial of about so many steps."""
    options = [word for key in ("seed=2", *keys) for word in ("--set", key)]
    options += ["--forecast", "--try-for", steps / 10, "--json"]
    done = patched(fake_clock(0.1), "check", path, *options)
    assert not done.returncode, done.stderr
    return json.loads(done.stdout)


def test_a_short_trial_foresees_the_top_of_the_ladder():
    molecule = {"atoms": "C 0 0 0; O 0 0 1.13", "basis": "cc-pvdz"}
    system, stop = {"molecule": molecule, "frozen_core": 2}, {"accuracy": 3e-4}
    Path("co.yaml").write_text(json.dumps({"system": system, "stop": stop}))
    found = forecast(steps=80, path="co.yaml")["forecast"]
    true = run(system, stop=stop).full_ci.rungs
    low, high = found["walkers"]
    assert len(true) > 2
    assert low <= true[-1].walkers <= high <= 10 * low
    assert "finished" not in str(found["notes"])


def test_a_large_fixed_population_is_tried_with_a_small_one():
    answer = forecast("walkers.target=1e8", "stop.steps=20", steps=50)
    assert answer["forecast"]["walkers"] == [1e8, 1e8]
    assert answer["settings"]["walkers"]["target"] == 1e8


def test_a_trial_without_a_bound_gives_no_upper_end():
    found = forecast("stop.accuracy=1e-5", "walkers.target=1e7", steps=10)["forecast"]
    assert [found[key][1] for key in ("walkers", "bytes", "seconds")] == [None] * 3
    assert "Core-hours: over" in "".join(forecast_lines(found))


def test_it_leaves_no_file_and_shows_the_inputs_own_keys(monkeypatch, tmp_path):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    settings = settings_of(RING, stop={"accuracy": 1e-2})
    answer = check_with_forecast(settings, 1e4, clock.now())
    assert answer["forecast"]["notes"] == ["The trial finished the run."]
    assert answer["settings"] == check(settings)["settings"]
    monkeypatch.setattr(signals, "pending", lambda: "SIGTERM")
    with pytest.raises(StoppedEarly, match=r"SIGTERM\.$"):
        check_with_forecast(settings_of(RING, stop={"steps": 1e6}), 1e4, clock.now())
    assert not list(Path().iterdir())

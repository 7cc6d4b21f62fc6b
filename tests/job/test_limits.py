"""Memory and wall time: the limits hold, and the advice names the one that was met."""

import re
import sys
from pathlib import Path

import numpy as np
import pytest
import yaml

from fciqmc_cli import open_result, resources
from scripts.limits import printed_bound, run_watched
from tests.support.program import INPUTS, fake_clock, patched, run

NEON = {"fcidump": str(INPUTS / "ne.FCIDUMP")}
NITROGEN = {"molecule": {"atoms": "N 0 0 0; N 0 0 1.12", "basis": "cc-pvdz"}, "frozen_core": 2}
GAS = {"electron_gas": {"rs": 1, "spin_orbitals": 114}, "electrons": 14}
SMALL = {"trial": {"size": 200}, "semistochastic": {"size": 200}}
KEYS = ("`memory`", "walkers.target", "stop.steps", "stop.wall_time")
RUN = ("run", "job.yaml", "--restart")

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="reads Linux's count of the peak")


def write_input(system, **sections):
    Path("job.yaml").write_text(yaml.safe_dump({"system": system, "seed": 1} | sections))


def watched(system, **sections):
    write_input(system, **sections)
    return run_watched("job.yaml", Path())


def keys_named(analysis):
    return {key for key in KEYS for text in analysis.warnings if key in text}


@on_linux
@pytest.mark.parametrize(
    "keys",
    [
        {"walkers": {"target": 3e4, "initial": 3e4}, "stop": {"steps": 700}},
        {"walkers": {"target": 3e4}, "stop": {"accuracy": 1e-7}},
    ],
    ids=["fixed", "ladder"],
)
def test_the_printed_memory_bounds_the_peak_and_is_of_its_order(keys):
    done, peak = watched(GAS, memory="4GB", **keys)
    assert done.returncode == 0, done.stderr
    assert ("built a core" if "accuracy" in keys["stop"] else "built a trial") in done.stdout
    assert peak <= printed_bound(done.stdout) < 4 * peak


@on_linux
def test_a_set_up_that_cannot_fit_is_refused_within_the_memory():
    molecule = {"atoms": "C 0 0 0; O 0 0 1.16; O 0 0 -1.16", "basis": "cc-pvtz"}
    done, peak = watched({"molecule": molecule}, memory="200MB")
    assert done.returncode == 2, done.stderr
    assert float(re.search(r"Set-up needs at least (\d+) MB", done.stderr)[1]) > 200 >= peak
    assert "Raise `memory`" in done.stderr


@on_linux
def test_a_tighter_goal_fills_the_memory_and_gives_no_worse_an_answer():
    found = []
    for accuracy in (3e-3, 1e-6):
        output = {"file": f"to-{accuracy}.h5"}
        done, peak = watched(NITROGEN, memory="260MB", stop={"accuracy": accuracy}, output=output)
        assert done.returncode == 0, done.stderr
        assert peak <= printed_bound(done.stdout) <= 260
        found.append(open_result(output["file"]))
    loose, tight = found
    assert (loose.full_ci.reached, tight.full_ci.reached) == (True, False)
    assert tight.full_ci.uncertainty <= loose.full_ci.uncertainty
    assert peak > 0.75 * 260
    assert keys_named(tight) == {"`memory`"}


def test_a_set_up_that_outlasts_the_wall_time_is_given_up():
    write_input(NITROGEN, stop={"wall_time": 20})
    done = patched(fake_clock(0, seconds_per_reading=1), *RUN)
    assert done.returncode == 2, done.stderr
    assert int(re.search(r"Set-up needs more than the (\d+) s", done.stderr)[1]) <= 22
    assert "Raise stop.wall_time" in done.stderr
    assert [path.name for path in Path().iterdir()] == ["job.yaml"]


def test_a_climb_that_cannot_end_in_time_is_left_to_the_next_job():
    write_input(NEON, stop={"accuracy": 1e-7, "steps": 10**6, "wall_time": 100})
    clock = fake_clock(0.01, seconds_per_core=30)
    first = patched(clock, *RUN)
    assert (first.returncode, "since a climb to" in first.stderr) == (75, True), first.stderr
    stopped = open_result("job.h5")
    assert len(stopped.result.rungs) == 1
    assert keys_named(stopped) == {"stop.wall_time"}
    assert patched(clock, *RUN).returncode == 75
    assert len(open_result("job.h5").result.rungs) == 2


@pytest.mark.parametrize(
    ("target", "steps", "key"), [(4000, 10**6, "walkers.target"), (1e6, 40, "stop.steps")]
)
def test_the_advice_names_the_limit_that_was_met_and_no_other(target, steps, key):
    stop = {"accuracy": 1e-8, "steps": steps, "wall_time": 1e6}
    analysis = run(NEON, walkers={"target": target}, stop=stop, memory="8GB", **SMALL)
    assert analysis.full_ci.reached is False
    assert keys_named(analysis) == {key}


@pytest.mark.parametrize(
    "keys",
    [{}, {"semistochastic": {"size": 10}, "trial": {"size": 5}}],
    ids=["whole core", "small core"],
)
def test_a_goal_out_of_reach_in_a_tiny_sector_ends_the_ladder(keys):
    stop = {"accuracy": 1e-13, "steps": 5000}
    analysis = run({"hubbard": {"lattice": [[6]], "u": 4}}, stop=stop, **keys)
    assert (analysis.full_ci.reached, analysis.result.limited_by) == (False, "sector")
    assert analysis.full_ci.rungs[-1].walkers <= 1e6
    assert any("fill the whole sector" in text for text in analysis.warnings)
    assert analysis.full_ci.value == pytest.approx(-3.6687061789, abs=1e-9)


def test_the_wall_time_is_not_blamed_for_a_goal_that_more_time_would_not_reach():
    stop = {"accuracy": 1e-8, "error": 1e-9, "wall_time": 15}
    write_input(NEON, walkers={"target": 2000}, stop=stop, **SMALL)
    assert patched(fake_clock(0.01), *RUN).returncode == 75
    assert keys_named(open_result("job.h5")) == {"walkers.target"}


def test_wherever_a_restarted_ladder_stops_its_average_is_of_one_population():
    for steps in (20, 32, 45, 62, 75, 92):
        stop = {"accuracy": 1e-8, "error": 1e-9, "steps": steps}
        analysis = run(NEON, restart=steps > 20, stop=stop, **SMALL)
        averaged = analysis.result.columns["population"][analysis.start - 1 :]
        assert np.max(averaged) < 1.5 * np.min(averaged), steps
    assert len(analysis.result.rungs) >= 3


@pytest.mark.parametrize(
    ("own", "files"),
    [
        ("0::/job/step", {"job/memory.max": 3000, "job/step/memory.max": "max"}),
        ("0::/", {"memory.max": 3000}),
        (
            "5:cpu,cpuacct:/other\n4:memory:/job/step\n0::/",
            {
                "memory/job/memory.limit_in_bytes": 2**63 - 4096,
                "memory/job/step/memory.limit_in_bytes": 3000,
                "memory/other/memory.limit_in_bytes": 1000,
            },
        ),
    ],
    ids=["version 2, a parent's", "version 2, a container's", "version 1"],
)
def test_a_cgroups_limit_is_shared_among_the_ranks(own, files, monkeypatch):
    Path("own").write_text(f"{own}\n")
    for name, limit in files.items():
        Path("groups", name).parent.mkdir(parents=True, exist_ok=True)
        Path("groups", name).write_text(f"{limit}\n")
    monkeypatch.setattr(resources, "_OWN_CGROUPS", Path("own"))
    monkeypatch.setattr(resources, "_CGROUPS", Path("groups"))
    monkeypatch.setattr(resources, "node_memory", resources.node_memory.__wrapped__)  # uncached
    assert resources.memory_limit(None, ranks_on_node=2) == 1500

"""Signals, launchers, file systems and limits of real clusters."""

import os
import random
import resource
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest

import fciqmc_cli
from fciqmc_cli import InputError, resources
from fciqmc_cli.kernel import native
from fciqmc_cli.parallel import launched_tasks
from fciqmc_cli.steps.walkers import first_owners
from fciqmc_cli.storage import lock
from fciqmc_cli.storage.files import replacing
from fciqmc_cli.storage.result import read_result
from scripts.signals import CASES, survive_signals
from tests.support.program import (
    HANG_SECONDS,
    INPUTS,
    assert_same_columns,
    command,
    fciqmc,
    patched,
    run,
)

NEON = INPUTS / "ne.FCIDUMP"
SMALL = ("--set", "walkers.target=500", "--set", "seed=1")


def signalling_in(module, name):
    return (
        f"import {module} as home\nfunction = home.{name}\n"
        "def wrapper(*a, **k):\n"
        "    os.kill(os.getpid(), signal.SIGUSR1)\n"
        "    return function(*a, **k)\n"
        f"home.{name} = wrapper"
    )


def test_a_signal_during_the_set_up():
    lines = signalling_in("fciqmc_cli.job.run", "set_up_states")
    assert patched(lines, "run", NEON, *SMALL, "-o", "job.h5").returncode == 75
    assert Path("job.checkpoint.h5").exists()


def test_a_signal_as_a_rung_of_converge_ends():
    lines = signalling_in("fciqmc_cli.job.recorder", "Recorder.finish")
    arguments = ("converge", NEON, "--walkers", "300,600", "--set", "stop.steps=50", "-o", "job.h5")
    assert patched(lines, *arguments).returncode == 75
    assert [read_result(Path(f"job.{n}.h5")).steps for n in (300, 600)] == [50, 1]


@pytest.mark.parametrize(("case", "count"), [("ladder", 4), *((name, 34) for name in CASES)])
def test_signals_at_any_moment_change_nothing(case, count):
    assert survive_signals(case, count, random.Random(count))[75] == count


@pytest.mark.parametrize("variables", [{"PMI_PORT": "a:1", "PMI_ID": "1"}, {"PALS_RANKID": "0"}])
def test_launchers_that_give_no_size(variables, monkeypatch):
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    assert launched_tasks() is None


def test_a_task_that_finds_itself_alone_is_caught():
    done = fciqmc("run", NEON, "-o", "job.h5", status=2, env=os.environ | {"PALS_RANKID": "3"})
    assert "several tasks" in done.stderr


def test_processors_are_those_of_the_affinity_mask(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {3, 5, 8})
    assert resources.allowed_processors() == {3, 5, 8}


def test_a_flipped_bit_in_a_matrix_or_an_attribute_is_noticed():
    run(NEON, walkers={"target": 300}, rdm={"start": 1}, stop={"steps": 20})
    data = Path("result.h5").read_bytes()
    with h5py.File("result.h5") as file:
        stored = [file["rdm/one"][0, :2].tobytes(), file.attrs["reference_energy"].tobytes()]
        stored += [file.attrs["run_id"].encode(), b'"seed": 1']
    for part in stored:
        damaged = bytearray(data)
        damaged[data.rindex(part) + len(part) - 1] ^= 2
        Path("result.h5").write_bytes(damaged)
        with pytest.raises(InputError, match="is damaged"):
            fciqmc_cli.open_result("result.h5")


def test_an_attribute_holds_a_number_for_each_of_many_ranks():
    with replacing(Path("many.h5"), "result") as file:
        file.attrs["attempts_by_rank"] = np.ones(20_000)
    with h5py.File("many.h5") as file:
        assert file.attrs["attempts_by_rank"].sum() == 20_000


def test_many_ranks_each_get_many_blocks():
    owners = first_owners(1000)
    determinants = np.random.default_rng(0).integers(0, 2**63, (2_000_000, 1), np.uint64)
    assert np.bincount(owners).min() >= 256
    assert np.unique(native.blocks(determinants) % len(owners)).size > 0.99 * len(owners)


COLLECTIVES = """
import json, math, numpy as np
from fciqmc_cli.parallel import world
from fciqmc_cli.steps.sparse import SparseVector, largest, largest_of_all

ranks, random = world(), np.random.default_rng(0)
terms = random.normal(size=(3, 500)) * 10.0 ** random.integers(-3, 12, (3, 500))
sums = [ranks.sum(np.roll(terms, turn, axis=0)[ranks.rank].copy()) for turn in range(3)]
assert all((each == sums[0]).all() for each in sums), "the order matters"
np.testing.assert_allclose(sums[0], list(map(math.fsum, terms.T)), rtol=1e-15)

values = random.integers(-9, 9, (3, 400)) / 4  # with many ties
parts = [SparseVector(np.arange(400)[:, None] + 400 * r, values[r]) for r in range(3)]
gather, travelled = ranks.gather_all, []
ranks.gather_all = lambda x: travelled.append(np.size(x[1])) or gather(x)
for count in (1, 100, 5000):
    found = largest_of_all(count, parts[ranks.rank], ranks)
    assert (found.determinants == largest(count, *parts).determinants).all()
    assert sum(gather(travelled[-1])) == min(count, 1200)
"""


def test_sums_owe_nothing_to_their_order_and_only_the_chosen_determinants_travel():
    subprocess.run(
        [*command(ranks=3)[:-1], sys.executable, "-c", COLLECTIVES],
        check=True,
        timeout=HANG_SECONDS,
    )


def test_a_rank_that_cannot_see_the_files_is_served_by_the_root():
    arguments = ("run", NEON, *SMALL, "--restart", "--set")
    fciqmc(*arguments, "stop.steps=120", "-o", "whole.h5", ranks=2)
    Path("elsewhere").mkdir()
    lines = "os.environ['PMI_RANK'] == '1' and os.chdir('elsewhere')"
    for steps in (60, 120):
        assert not patched(
            lines, *arguments, f"stop.steps={steps}", "-o", "job.h5", ranks=2
        ).returncode
    assert_same_columns(*(read_result(Path(name)).columns for name in ("whole.h5", "job.h5")))


def test_the_lock_leaves_its_text_readable_where_locks_are_mandatory():
    held = lock.Lock(Path("job.h5"))
    status = Path("job.h5.lock").stat()
    locks = [
        x.split() for x in Path("/proc/locks").read_text().splitlines() if f":{status.st_ino} " in x
    ]
    with pytest.raises(InputError, match=f"process {os.getpid()}"):
        lock.Lock(Path("job.h5"))
    held.release()
    assert [int(each[-2]) > status.st_size for each in locks] == [True]


def test_an_explosion_within_one_step_stops_within_the_memory():
    keys = ["walkers={target: 1e7, initial: 1e7, attempts: 10}", "memory=160MB", "initiator=false"]
    keys += ["semistochastic=false", "trial=false", "system.hubbard.u=100", "seed=1"]
    lines = "import atexit; atexit.register(lambda: print(open('/proc/self/status').read()))"
    done = patched(
        lines, "run", INPUTS / "hubbard.yaml", "-o", "job.h5", *(f"--set={x}" for x in keys)
    )
    assert done.returncode == 1
    assert "memory" in done.stderr
    assert 1024 * int(done.stdout.split("VmHWM:")[1].split()[0]) < 165e6


def test_a_limit_on_the_address_space_is_heeded():
    def ulimit():
        resource.setrlimit(resource.RLIMIT_AS, (450_000_000,) * 2)

    large = ("--set", "walkers={target: 5e7, initial: 1e6}", "-o", "job.h5")
    done = fciqmc("run", INPUTS / "electron-gas.yaml", *large, status=1, preexec_fn=ulimit)
    assert "of 450 MB" in done.stdout
    assert "may outgrow" in done.stdout
    assert "A checkpoint is written" in done.stderr


def test_a_run_that_plainly_cannot_fit_is_refused_unless_memory_is_given():
    system = {"hubbard": {"lattice": [[6, 0], [0, 6]], "u": 4}, "electrons": 10}
    keys = {"walkers": {"target": 1e12}, "stop": {"steps": 2}, "semistochastic": False}
    with pytest.raises(InputError, match="To insist, set `memory`"):
        run(system, **keys)
    assert run(system, memory="1GB", **keys).result.steps == 2

"""What a batch queue does to a job."""

import os
import random
import resource
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import h5py
import numpy as np
import pytest

from fciqmc_cli import open_result
from fciqmc_cli.errors import InputError, RunError
from fciqmc_cli.storage import lock
from fciqmc_cli.storage.result import read_result
from scripts.cases import BIN
from scripts.kills import survive_kills
from tests.support.integrals import MEDIUM, write_fcidump
from tests.support.program import (
    HANG_SECONDS,
    INPUTS,
    agrees,
    assert_same_columns,
    command,
    fake_clock,
    fciqmc,
    patched,
    run,
)

JOB = f"""
system: {{fcidump: "{INPUTS / "ne.FCIDUMP"}"}}
walkers: {{target: 2000, initial: 500}}
output: {{checkpoint_every: 0.05s}}
stop: {{steps: 1e8}}
seed: 1
"""
RUN = ("run", "job.yaml", "--restart")


@pytest.fixture(autouse=True)
def job(in_scratch_folder):
    Path("job.yaml").write_text(JOB)


def started(ranks=1):
    """A job that has stored some steps."""
    process = subprocess.Popen(
        command(*RUN, ranks=ranks), stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    )
    deadline = time.monotonic() + HANG_SECONDS
    while not (Path("job.h5").exists() and read_result(Path("job.h5")).steps > 20):
        assert process.poll() is None
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return process


def stored():
    return [Path(name).read_bytes() for name in ("job.h5", "job.checkpoint.h5")]


@pytest.mark.parametrize("ranks", [1, 2])
def test_kills_at_random_moments_change_nothing(ranks):
    whole, killed, kills = survive_kills(Path("job.yaml"), 1300, 3, ranks, random.Random(1))
    assert kills > 0
    assert_same_columns(killed.columns, whole.columns)


@pytest.mark.parametrize(
    ("number", "ranks"), [(signal.SIGTERM, 1), (signal.SIGINT, 1), (signal.SIGUSR1, 2)]
)
def test_a_signal_ends_the_run_with_a_checkpoint(number, ranks):
    with started(ranks) as process:
        try:
            assert open_result("job.h5").result.steps > 20
            assert "Another job" in fciqmc(*RUN, status=2).stderr
        finally:
            process.send_signal(number)
        output, errors = process.communicate(timeout=HANG_SECONDS)
    assert (process.returncode, errors.count(number.name)) == (75, 1)
    assert "Energy:" in output
    steps = read_result(Path("job.h5")).steps
    assert f"from step {steps} " in fciqmc(*RUN, "--set", f"stop.steps={steps + 5}").stdout
    assert {path.name for path in Path().iterdir()} == {"job.yaml", "job.h5", "job.checkpoint.h5"}


def test_the_wall_time():
    done = patched(fake_clock(1), *RUN, "--set", "stop.wall_time=100s")
    assert (done.returncode, done.stderr.count("stop.wall_time") > 0) == (75, True), done.stderr
    assert 80 < read_result(Path("job.h5")).steps < 100


def test_nearing_the_memory_limit_stops_with_a_checkpoint():
    large = ("--set", "walkers={target: 1e9, initial: 3e4}", "--set", "memory=130MB")
    done = fciqmc("run", INPUTS / "electron-gas.yaml", "-o", "job.h5", *large, status=1)
    assert "may outgrow" in done.stdout
    assert "A checkpoint is written" in done.stderr
    assert read_result(Path("job.h5")).steps > 10


def test_a_full_disk_loses_nothing():
    fciqmc(*RUN, "--set", "stop.steps=300")
    before = stored()

    def small_quota():
        resource.setrlimit(resource.RLIMIT_FSIZE, (30_000, 30_000))

    errors = fciqmc(*RUN, status=1, preexec_fn=small_quota).stderr
    assert errors.startswith("Error: Cannot write job.h5")
    assert errors.count("\n") == 1
    assert stored() == before
    fciqmc(*RUN, "--set", "stop.steps=400")


def test_a_checkpoint_that_cannot_be_written_leaves_the_last_on_all_ranks():
    fciqmc(*RUN, "--set", "stop.steps=100", ranks=2)
    before = stored()[1]
    full_disk = (
        "import pathlib; from fciqmc_cli.storage import walker_files\n"
        "walker_files.draft_of = lambda _: pathlib.Path('/dev/full')"
    )
    done = patched(full_disk, *RUN, "--set", "stop.steps=200", ranks=2)
    assert (done.returncode, done.stderr.count("No space left")) == (1, 1)
    assert stored()[1] == before


def test_a_folder_that_cannot_be_written():
    assert "writable folder" in fciqmc(*RUN, "-o", "absent/job.h5", status=2).stderr


@pytest.mark.parametrize("damage", ["cut", "flipped"])
def test_a_damaged_checkpoint_is_refused(damage):
    fciqmc(*RUN, "--set", "stop.steps=300")
    path = Path("job.checkpoint.h5")
    data = bytearray(path.read_bytes())
    with h5py.File(path) as file:
        data[file["amplitudes"].id.get_offset() + 99] ^= 1
    path.write_bytes(data[: len(data) // 2] if damage == "cut" else data)
    before = stored()
    assert fciqmc(*RUN, ranks=2, status=2).stderr.count("is damaged") == 1
    assert stored() == before


def test_an_exception_on_one_rank_ends_them_all():
    Path("faulty.py").write_text(
        "from fciqmc_cli.commands import main\n"
        "from fciqmc_cli.parallel import world\n"
        "from fciqmc_cli.steps.walkers import Walkers\n"
        "if world().rank == 1:\n"
        "    Walkers.set_core = lambda *_: 1 / 0\n"
        "main()\n"
    )
    launch = [BIN / "mpiexec", "-n", "2", sys.executable, "faulty.py", *RUN]
    done = subprocess.run(launch, capture_output=True, text=True, timeout=HANG_SECONDS, check=False)
    assert (done.returncode, done.stderr.count("Error on rank 1")) == (1, 1)
    assert "Traceback" not in done.stderr
    fciqmc(*RUN, "--set", "stop.steps=600")


@pytest.mark.parametrize(
    ("variable", "message"),
    [
        ("SLURM_STEP_NUM_TASKS", "4 tasks, but this one sees 1"),
        ("OMPI_COMM_WORLD_SIZE", "is MPICH"),
    ],
)
def test_the_wrong_mpi_library_is_caught(variable, message):
    assert message in fciqmc(*RUN, status=2, env=os.environ | {variable: "4"}).stderr
    assert not Path("job.h5").exists()


def test_the_lock_works_by_its_heartbeat_where_the_file_system_has_none(monkeypatch):
    def unsupported(*_):
        raise OSError(38, "Function not implemented")

    monkeypatch.setattr(lock, "_take_system_lock", unsupported)
    monkeypatch.setattr(lock, "_BEAT_SECONDS", 0.2)
    monkeypatch.setattr(lock, "_SILENCE_SECONDS", HANG_SECONDS)  # so it waits for the next beat
    first = lock.Lock(Path("job.h5"))
    with pytest.raises(InputError, match="Another job"):
        lock.Lock(Path("job.h5"))

    first._released.set()  # as if it had been killed
    first._heart.join()
    monkeypatch.setattr(lock, "_SILENCE_SECONDS", 0.5)
    second = lock.Lock(Path("job.h5"))
    with pytest.raises(RunError, match="taken over"):
        first.verify()
    first.release()
    second.verify()
    second.release()
    assert not Path("job.h5.lock").exists()
    assert not any(thread is second._heart for thread in threading.enumerate())


def test_a_run_moves_between_rank_counts_and_folders():
    def walkers():
        with h5py.File("result.checkpoint.h5") as file:
            return dict(zip(file["determinants"][:, 0], file["amplitudes"][:, 0], strict=True))

    problem = MEDIUM
    options = {"walkers": {"target": 3000}, "semistochastic": {"size": 20}, "trial": {"size": 5}}
    write_fcidump(problem)
    run("FCIDUMP", stop={"steps": 900}, **options)
    Path.cwd().rename(Path.cwd().with_name(f"{Path.cwd().name}-moved"))
    for ranks, steps in ((3, 900), (2, 1100)):
        before = walkers()
        run("FCIDUMP", ranks, restart=True, stop={"steps": steps}, **options)
        assert walkers() == before
        analysis = run(
            "FCIDUMP",
            ranks,
            restart=True,
            stop={"steps": steps + 200 * 9 ** (ranks == 2)},
            **options,
        )
    assert analysis.start < 2000
    assert agrees(analysis.energy, problem.exact())
    np.testing.assert_array_equal(analysis.result.columns["step"], np.arange(1, 2901))


SHARING = """
import numpy as np
from fciqmc_cli.parallel import world

def mapped():
    return next(int(x.split()[1]) for x in open("/proc/self/status") if x.startswith("VmSize"))

kept = world().shared_from_root(lambda: np.arange(2e6))[::2]
before = mapped()
for _ in range(8):
    assert world().shared_from_root(lambda: np.ones(4_000_000)).all()
assert mapped() - before < 150_000  # kB; all eight take 250,000
assert (kept == np.arange(0, 2e6, 2)).all()
"""


def test_shared_arrays_are_freed_when_no_rank_holds_them():
    subprocess.run(
        [*command(ranks=2)[:-1], sys.executable, "-c", SHARING], check=True, timeout=HANG_SECONDS
    )

"""What a launcher leaves in the environment, and what an MPI library may lack."""

import os
import subprocess
import sys

import pytest

from fciqmc_cli.parallel import launched_tasks
from tests.support.program import command

SHELL = {"SLURM_STEP_NUM_TASKS": "8", "SLURM_PROCID": "0", "SLURM_PTY_PORT": "40001"}


@pytest.mark.parametrize(
    ("variables", "tasks"),
    [
        ({}, 1),
        ({"PMI_SIZE": "8", "PMI_RANK": "0"}, 1),
        ({"PMIX_RANK": "0"}, 1),
        ({"OMPI_COMM_WORLD_SIZE": "2"}, 2),
        ({"PMI_SIZE": "8", "MPI_LOCALNRANKS": "8"}, 8),
        ({"SLURM_PROCID": "3"}, 8),
        ({"SLURM_TASK_PID": "own"}, 8),
    ],
    ids=str,
)
def test_in_the_shell_of_srun_a_run_is_serial_unless_it_is_launched(variables, tasks, monkeypatch):
    for name, value in (SHELL | variables).items():
        monkeypatch.setenv(name, value.replace("own", str(os.getpid())))
    assert launched_tasks() == tasks


def test_a_script_that_a_further_srun_starts_is_a_task(monkeypatch):
    with subprocess.Popen(["cat"], stdin=subprocess.PIPE) as script:
        for name, value in (SHELL | {"SLURM_TASK_PID": str(script.pid)}).items():
            monkeypatch.setenv(name, value)
        assert launched_tasks() == 8


WITHOUT_WINDOWS = """
import numpy as np
from fciqmc_cli.parallel import world
communicator = world()
from mpi4py import MPI
real = MPI.Win

class Refusing:
    @staticmethod
    def Allocate_shared(*arguments, **keys):
        window = real.Allocate_shared(*arguments, **keys)
        if communicator.rank in {failing}:
            raise MPI.Exception(MPI.ERR_INTERN)
        return window

MPI.Win = Refusing
for _ in range(2):
    tables = communicator.shared_from_root(lambda: [np.arange(1e6), -np.arange(2e6)])
    assert (tables[0] == np.arange(1e6)).all() and (tables[1] == -np.arange(2e6)).all()
assert not communicator.shares_memory
"""


@pytest.mark.parametrize("failing", [[0, 1], [1]], ids=str)
def test_without_shared_windows_each_rank_has_a_copy(failing):
    words = [*command(ranks=2)[:-1], sys.executable, "-c", WITHOUT_WINDOWS.format(failing=failing)]
    done = subprocess.run(words, capture_output=True, text=True, timeout=200, check=False)
    assert done.returncode == 0, done.stderr

"""The ranks of a job. Without a launcher there is one, and no MPI library is loaded."""

import contextlib
import functools
import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from fciqmc_cli.errors import InputError

if TYPE_CHECKING:
    from fciqmc_cli.parallel.serial import Communicator

_TASK_COUNTS = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")
_RANKS = ("PMIX_RANK", "PMI_RANK", "PMI_ID", "PALS_RANKID")
_TERMINAL_MARKS = ("SLURM_PTY_PORT", "SLURM_PTY_WIN_COL", "SLURM_PTY_WIN_ROW")
_OTHER_LAUNCHERS = ("OMPI_COMM_WORLD_SIZE", "MPI_LOCALNRANKS", "PMI_ID", "PALS_RANKID")
_THREAD_COUNTS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_ADVICE = (
    "Load the launcher's MPI module and `pip uninstall mpich`, or set MPI4PY_LIBMPI. "
    "Under srun, also try --mpi=pmix or --mpi=pmi2. On a laptop, install the extra [mpich] and "
    "use the mpiexec that comes with it."
)


def _is_in_an_interactive_shell() -> bool:
    """The shell of `srun --pty bash` passes on SLURM's variables, even to a serial run."""
    given = os.environ
    has_terminal = os.isatty(0) or any(name in given for name in _TERMINAL_MARKS)
    if "SLURM_STEP_NUM_TASKS" not in given or not has_terminal:
        return False
    if given.get("SLURM_PROCID", "0") != "0":
        return False
    tasks, task = given["SLURM_STEP_NUM_TASKS"], given.get("SLURM_TASK_PID", "")
    if any(name in given for name in _OTHER_LAUNCHERS) or given.get("PMI_SIZE", tasks) != tasks:
        return False
    # A further srun from that shell starts tasks of its own, which read from pipes.
    with contextlib.suppress(OSError):
        if task.isdigit() and Path(f"/proc/{task}/fd/0").is_fifo():
            return False
    return task != str(os.getpid())


def launched_tasks() -> int | None:
    """How many tasks a launcher started: 1 with no launcher, None if it does not say."""
    if _is_in_an_interactive_shell():
        return 1
    for name in _TASK_COUNTS:
        if os.environ.get(name, "").isdigit():
            return int(os.environ[name])
    return None if any(name in os.environ for name in (*_RANKS, "PMI_PORT")) else 1


def limit_threads() -> None:
    """Under a launcher every core already has a rank. The user's own setting wins."""
    if launched_tasks() == 1:
        return
    if "numpy" in sys.modules and not any(name in os.environ for name in _THREAD_COUNTS):
        from threadpoolctl import threadpool_limits

        threadpool_limits(1)  # for the libraries that are loaded already
    for name in _THREAD_COUNTS:
        os.environ.setdefault(name, "1")


@functools.cache
def world() -> "Communicator":
    tasks = launched_tasks()
    if tasks == 1:
        from fciqmc_cli.parallel.serial import Communicator

        return Communicator()
    limit_threads()
    try:
        import mpi4py

        # A library that cannot talk to the launcher may abort as it starts, so look at it first.
        mpi4py.rc.initialize, mpi4py.rc.finalize = False, True
        from fciqmc_cli.parallel.mpi import MpiCommunicator, library_name
    except (ImportError, RuntimeError) as error:
        cause = str(error).splitlines()[0]
        raise InputError(f"Started by a launcher, but without MPI: {cause}. {_ADVICE}") from None
    if "OMPI_COMM_WORLD_SIZE" in os.environ and "MPICH" in library_name():
        raise InputError(f"The launcher is Open MPI's, but the MPI library is MPICH. {_ADVICE}")
    communicator = MpiCommunicator()
    if tasks is not None and communicator.size != tasks:
        inherited = " ".join(name for name in (*_TASK_COUNTS, *_RANKS) if name in os.environ)
        raise InputError(
            f"The launcher started {tasks} tasks, but this one sees {communicator.size} MPI "
            f"rank. If this is a serial run from a shell that the launcher started, first `unset "
            f"{inherited}`. Otherwise the MPI library does not match the launcher. {_ADVICE}"
        )
    if communicator.size == 1 and any(os.environ.get(name, "0") != "0" for name in _RANKS):
        raise InputError(
            "The launcher started several tasks, but this one sees 1 MPI rank: the MPI library "
            f"does not match the launcher. {_ADVICE}"
        )
    return communicator

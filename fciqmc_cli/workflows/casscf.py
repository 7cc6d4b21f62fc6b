"""CASSCF within a job: its log, its files for a restart, and FCIQMC for a large space."""

import contextlib
import json
from collections import Counter
from pathlib import Path

from fciqmc_cli import signals
from fciqmc_cli.casscf.average import ActiveIntegrals, Solved, Solver, Target
from fciqmc_cli.casscf.search import Journal, optimised_orbitals
from fciqmc_cli.casscf.whole_vector import WholeVectorSolver, is_small
from fciqmc_cli.errors import InputError, StoppedEarly
from fciqmc_cli.job.run import Preparation
from fciqmc_cli.method.resolve import DEFAULT_ACCURACY
from fciqmc_cli.parallel.leading import led
from fciqmc_cli.storage.files import (
    explaining_failure,
    load_orbitals,
    reading,
    replacing,
    store_orbitals,
)
from fciqmc_cli.storage.names import checkpoint_path
from fciqmc_cli.system.system import Orbitals
from fciqmc_cli.workflows.active_problem import Problem, Sector
from fciqmc_cli.workflows.active_solver import ActiveSolver, Method

_KIND = "record of orbitals"
_OURS = ("orbitals-*.h5", "orbitals-*.h5.partial", "call-[01].*")
_TOLERANCE_PER_ACCURACY = 0.01
_RESTART = "The orbitals so far are stored: continue with --restart."


def optimise(job: Preparation) -> Orbitals:
    """Collective. The root optimises, and the other ranks join its FCIQMC runs."""
    return led(lambda: optimised_orbitals(job.method, _JobJournal(job), job.precedent))


def folder_of(result: Path) -> Path:
    return result.with_name(f"{result.name}.casscf")


def tidy_up(result: Path) -> None:
    """Removes the optimisation's files, and their folder if it holds no others."""
    with contextlib.suppress(OSError):
        for pattern in _OURS:
            for file in folder_of(result).glob(pattern):
                file.unlink()
        folder_of(result).rmdir()


class _JobJournal(Journal):
    def __init__(self, job: Preparation) -> None:
        assert job.method.output.file
        self._job, self._result = job, job.method.output.file
        self._folder, self._iterations = folder_of(self._result), Counter[str]()
        if any(self._folder.glob(_OURS[0])) and not job.restart:
            if not job.overwrite:
                raise InputError(
                    f"{self._folder} holds an optimisation of the orbitals. Continue it with "
                    "--restart; replace it with --overwrite; or use -o FILE."
                )
            tidy_up(self._result)
        keys = job.method.system.model_dump(mode="json", include={"active_space", "irrep"})
        self._keys = json.dumps(keys | {"states": job.method.states})

    def solver_of(self, target: Target, orbitals: int) -> Solver:
        if is_small(target, orbitals):
            return WholeVectorSolver(target)
        return _SampledSolver(target, self._job, self._folder)

    def _file(self, label: str) -> Path:
        name = label.replace("'", "p").replace('"', "pp")
        return self._folder / f"orbitals-{''.join(filter(str.isalnum, name))}.h5"

    def recalled(self, label: str, like: Orbitals) -> Orbitals | None:
        if self._iterations[label] or not (path := self._file(label)).exists():
            return None
        with reading(path, _KIND) as file:
            stored, keys = load_orbitals(file), file.attrs["keys"]
        if not stored or (stored.molecule, keys) != (like.molecule, self._keys):
            raise InputError(
                f"{path} was made for another molecule, active space or choice of states. Restore "
                "the input, or start again with --overwrite."
            )
        self._job.display.say(f"Continuing the optimisation from {path}.")
        return stored

    def note(self, label: str, orbitals: Orbitals, energy: float) -> None:
        job = self._job
        with explaining_failure(self._folder):
            self._folder.mkdir(exist_ok=True)
            self._remove_earlier_run()
        with replacing(self._file(label), _KIND) as file:
            file.attrs["keys"] = self._keys
            store_orbitals(file, orbitals)
        count = self._iterations[label]
        job.display.say(f"CASSCF for {label}, iteration {count}: {energy:.8f}")
        self._iterations[label] += 1
        if name := signals.pending():
            raise StoppedEarly(f"Stopped by {name}. {_RESTART}")
        # A job must move the orbitals, or a batch script would requeue it for ever.
        if count > 1 and (left := job.seconds_left()) is not None and left < 0:
            raise StoppedEarly(f"Stopped for stop.wall_time. {_RESTART}")

    def _remove_earlier_run(self) -> None:
        """With --overwrite, since after a kill --restart would continue that run instead."""
        checkpoint, start = checkpoint_path(self._result), self._job.method.start_file
        if self._job.overwrite and not (start and start.resolve() == checkpoint.resolve()):
            self._result.unlink(missing_ok=True)
            checkpoint.unlink(missing_ok=True)


class _SampledSolver:
    is_exact = False

    def __init__(self, target: Target, job: Preparation, folder: Path) -> None:
        given, self._target, self._active = job.method, target, ActiveSolver()
        accuracy = given.stop.accuracy or DEFAULT_ACCURACY
        settings = {"memory": given.memory}
        walkers = given.most_walkers if given.is_ladder else None
        self._method = Method(folder, settings, accuracy, None, walkers, given.seed, None)
        self.tolerance = _TOLERANCE_PER_ACCURACY * accuracy
        self._active.begin(is_optimising=True)

    @property
    def is_rough(self) -> bool:
        return self._active.has_rough_answer

    def look_again(self) -> None:
        self._active.expect_the_end()

    def solve(self, integrals: ActiveIntegrals) -> list[Solved]:
        target, irreps = self._target, tuple(integrals.irreps.tolist())
        sector = Sector(target.electrons, irreps, target.irrep, target.multiplicity, target.states)
        states, _ = self._active.solve(
            Problem(*integrals[:3], sector),
            self._method,
            lambda x: integrals.has_momentum(target.momentum, x.matrices.one, x.matrices.two),
        )
        return [Solved(x.energy, x.matrices.one, x.matrices.two) for x in states]

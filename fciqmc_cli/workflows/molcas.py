"""Serves OpenMolcas's RASSCF as its external solver."""

import contextlib
import signal
import threading
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fciqmc_cli import signals
from fciqmc_cli.analysis.notation import format_full_ci
from fciqmc_cli.errors import InputError, RunError, StoppedEarly
from fciqmc_cli.settings.loader import validate
from fciqmc_cli.storage.density import DensityMatrices
from fciqmc_cli.workflows.active_problem import Problem, SolvedState
from fciqmc_cli.workflows.active_solver import ActiveSolver, Method, fixes_population
from fciqmc_cli.workflows.molcas_files import Question, read_question, write_answer
from fciqmc_cli.workflows.molcas_job import MolcasJob
from fciqmc_cli.workflows.molcas_keywords import Keywords

_ACCURACY = 1e-4
_MARGIN = 2  # on RASSCF's threshold, whose energies have more digits than its FCIDUMP
_FROM_RASSCF = (
    "fcidump",
    "electrons",
    "ms2",
    "multiplicity",
    "irrep",
    "frozen_core",
    "active_space",
)


class _Iterations:
    """RASSCF does not say which question is its last, so this follows its test of convergence."""

    def __init__(self) -> None:
        self._energies: list[float] = []
        self._rough: list[SolvedState] = []

    def note(self, question: Question, states: list[SolvedState], is_rough: bool) -> None:
        energies = [_as_rasscf_sees(question.problem, state.matrices) for state in states]
        self._energies.append(float(np.dot(question.keywords.weights, energies)))
        self._rough = states if is_rough else []

    def may_be_over(self, keywords: Keywords) -> bool:
        """It asks once more after it has converged, or has used up its iterations."""
        changes = np.abs(np.diff(self._energies[-2:]))
        has_settled = (changes <= _MARGIN * keywords.energy_threshold).any()
        return bool(has_settled or len(self._energies) >= keywords.iterations)

    def report_a_rough_end(self, method: Method, say: Callable[[str], None]) -> None:
        """Warns if RASSCF ended on a low-accuracy run, as when this solver joined it midway."""
        if not all(state.is_known_to(method.accuracy) for state in self._rough):
            say(
                f"Warning: RASSCF ended on a rough run, short of the accuracy of "
                f"{method.accuracy:g}. Run it again from its last orbitals."
            )
        for warning in self._rough[0].analysis.warnings if self._rough else []:
            say(f"Warning: {warning}")


def _as_rasscf_sees(problem: Problem, matrices: DensityMatrices) -> float:
    """The energy of the matrices, with the occupations cut to lie between 0 and 2."""
    occupations, natural = np.linalg.eigh(matrices.one)
    cut = natural * (occupations.clip(0, 2) - occupations) @ natural.T
    return problem.energy_of(matrices) + float(np.vdot(problem.one_body, cut))


def serve(folder: Path, settings: dict[str, Any], say: Callable[[str], None]) -> None:
    """Call it within `led`. `settings` holds keys of an input."""
    method, job, solver = _method(folder, settings), MolcasJob(folder), ActiveSolver()
    module, iterations = "", _Iterations()
    say(f"Waiting for RASSCF in {folder}.")

    def next_question() -> Path | None:
        try:
            return job.next_question()
        except RunError:  # a RASSCF that has not converged fails, but prints its energy
            iterations.report_a_rough_end(method, say)
            raise

    while path := next_question():
        stamp, question = job.stamp(path), read_question(path)
        if stamp[0] != module:  # another RASSCF of the same job
            iterations.report_a_rough_end(method, say)
            module, iterations = stamp[0], _Iterations()
            solver.begin(is_optimising=not question.keywords.is_ci_only)
            for warning in question.keywords.warnings:
                say(f"Warning: {warning}")
        if iterations.may_be_over(question.keywords):
            solver.expect_the_end()
        try:
            with _stopping_when_gone(job):
                states, warnings = solver.solve(question.problem, _within(method, question))
        except StoppedEarly:
            if not job.has_gone():
                raise
            continue
        if job.stamp(path) != stamp:  # it was left by an earlier job
            continue
        write_answer(folder, states)
        job.note_answer(stamp)
        iterations.note(question, states, solver.has_rough_answer)
        energies = ", ".join(f"{state.energy:.7f}" for state in states)
        limits = ", ".join(format_full_ci(state.analysis.full_ci) for state in states)
        say(f"Iteration {job.answers}: {energies}. Run {solver.runs} gave {limits}.")
        for warning in warnings:
            say(f"Warning: {warning}")
    iterations.report_a_rough_end(method, say)
    say("The OpenMolcas job has ended.")


def _method(folder: Path, settings: dict[str, Any]) -> Method:
    system = settings["system"] if isinstance(settings.get("system"), dict) else {}
    taken = [f"system.{key}" for key in _FROM_RASSCF if key in system]
    for key in taken + [key for key in ("states", "output") if key in settings]:
        raise InputError(f"--set {key}: RASSCF's input and work directory decide that. Remove it.")
    checked = validate(
        settings | {"system": system | {"fcidump": "FCIDUMP"}}, place=lambda _: "--set"
    )
    stop, others = checked.stop, {k: x for k, x in settings.items() if k != "seed"}
    accuracy, is_ladder = stop.accuracy or stop.error or _ACCURACY, not fixes_population(stop)
    return Method(
        folder / "fciqmc", others, accuracy, stop.error, None, checked.seed, None, is_ladder
    )


def _within(method: Method, question: Question) -> Method:
    system = {"gas": question.gas} | method.settings.get("system", {})
    return replace(method, settings=method.settings | {"system": system})


@contextlib.contextmanager
def _stopping_when_gone(job: MolcasJob) -> Iterator[None]:
    """A run may take hours, which are wasted once nobody waits for it."""
    done = threading.Event()

    def watch() -> None:
        while not done.wait(1):
            if job.has_gone():
                return signals.note(signal.SIGUSR1)
        return None

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    with signals.catching():
        try:
            yield
        finally:
            done.set()
            watcher.join()
            if job.has_gone():
                signals.forget()

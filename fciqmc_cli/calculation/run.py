"""A job: steps in bursts, and between them the files, the display and the decision to stop."""

import json
import os
import time
from pathlib import Path

from fciqmc_cli.analysis.summary import Analysis, analyse
from fciqmc_cli.calculation import stopping
from fciqmc_cli.calculation.display import Display
from fciqmc_cli.calculation.setup import Setup, describe, set_up
from fciqmc_cli.calculation.start import resume, start_fresh
from fciqmc_cli.errors import InputError, RunError
from fciqmc_cli.input.settings import Settings
from fciqmc_cli.parallel.serial import Communicator
from fciqmc_cli.steps.diagnostics import outweighed_reference
from fciqmc_cli.steps.simulation import Simulation
from fciqmc_cli.storage.checkpoint import (
    Checkpoint,
    checkpoint_path,
    read_checkpoint,
    write_checkpoint,
)
from fciqmc_cli.storage.result import ResultWriter, read_result

_BURST_SECONDS = 0.2
_LONGEST_BURST = 5000


def run(
    settings: Settings,
    communicator: Communicator,
    display: Display,
    restart: bool = False,
    overwrite: bool = False,
) -> Path:
    """Runs to the end, and returns the path of the result."""
    path = settings.output.file
    assert path
    saved = communicator.on_root(lambda: _inspect_output(path, restart, overwrite))
    if saved and settings.seed is None:
        settings = settings.replaced({"seed": saved.settings["seed"]})
    setup = set_up(settings, communicator, saved.orbitals if saved else None)
    for line in describe(setup):
        display.say(line)
    for warning in setup.warnings:
        display.say(f"Warning: {warning}")
    display.say(f"Seed {setup.settings.seed}. {stopping.describe_stop(settings.stop)}")

    if saved:
        simulation = resume(setup, saved, communicator, display)
    else:
        simulation = start_fresh(setup, communicator, display)
    try:
        Job(setup, simulation, path, display).run()
    finally:
        display.close()
    return path


def _inspect_output(path: Path, restart: bool, overwrite: bool) -> Checkpoint | None:
    """The checkpoint to continue from, if there is one and it is wanted."""
    checkpoint = checkpoint_path(path)
    if path.is_dir() or not path.parent.is_dir() or not os.access(path.parent, os.W_OK):
        raise InputError(
            f"Cannot write {path}. Give output.file or -o a file in a writable folder."
        )
    if restart and checkpoint.exists():
        saved = read_checkpoint(checkpoint)
        stored = read_result(path).steps if saved.state.step and path.exists() else 0
        if stored < saved.state.step:
            raise InputError(
                f"{checkpoint} is at step {saved.state.step}, but {path} holds {stored} steps. "
                "Put back the result that belongs to it, or start again with --overwrite."
            )
        return saved
    existing = next((file for file in (path, checkpoint) if file.exists()), None)
    if existing and not overwrite:
        how = "It has no checkpoint to restart from" if restart else "Continue it with --restart"
        raise InputError(f"{existing} exists. {how}; replace it with --overwrite; or use -o FILE.")
    return None


class Job:
    def __init__(self, setup: Setup, simulation: Simulation, path: Path, display: Display) -> None:
        self._simulation, self._display = simulation, display
        self._communicator = simulation.walkers.communicator
        self._stop, self._output = setup.settings.stop, setup.settings.output
        attributes = {
            "input": json.dumps(setup.settings.as_mapping()),
            "system": self._communicator.on_root(lambda: json.dumps(setup.system.identity)),
            "reference_energy": setup.system.reference_energy,
        }
        attributes["hamiltonian_digest"] = json.loads(str(attributes["system"]))["integrals"]
        self._writer = ResultWriter(path, attributes, simulation.state.step)
        self._warnings = setup.warnings
        self._rival_warning: str | None = None
        self._analysis: Analysis | None = None
        self._checkpoint_due = 0.0

    @property
    def _step(self) -> int:
        return self._simulation.state.step

    def run(self) -> None:
        if self._step == 0:
            # A result never exists without a checkpoint, so any kill can be restarted.
            self._write_checkpoint()
        self._checkpoint_due = time.monotonic() + self._output.checkpoint_every
        self._communicator.on_root(self._write_result)
        burst = 1
        while not self._is_finished():
            milestone = self._next_milestone()
            seconds = self._advance(min(burst, milestone - self._step))
            if self._step == milestone:
                self._watch_reference()
            scale = min(2, min(_BURST_SECONDS, self._output.checkpoint_every) / seconds)
            burst, save, write = self._communicator.broadcast(
                (
                    min(max(1, int(burst * scale)), _LONGEST_BURST),
                    time.monotonic() >= self._checkpoint_due,
                    self._writer.is_due,
                )
            )
            if save:
                self._save()
            elif write:
                self._communicator.on_root(self._write_result)
        self._save()

    def _next_milestone(self) -> int:
        check = stopping.next_error_check(self._step)
        return min(check, self._stop.steps or check)

    def _watch_reference(self) -> None:
        warning = outweighed_reference(self._simulation.walkers)
        if warning and not self._rival_warning:
            self._display.say(f"Warning: {warning}")
        self._rival_warning = warning

    def _is_finished(self) -> bool:
        if self._stop.steps and self._step >= self._stop.steps:
            return True
        wanted = self._stop.error
        at_check = stopping.next_error_check(self._step - 1) == self._step
        if not wanted or not at_check or self._simulation.stationary_from is None:
            return False

        def is_reached() -> bool:
            self._write_result()
            self._analysis = analyse(read_result(self._writer.path))
            return stopping.error_is_reached(self._analysis, wanted)

        return self._communicator.on_root(is_reached)

    def _advance(self, steps: int) -> float:
        started = time.perf_counter()
        try:
            self._simulation.advance(steps)
        except RunError:  # raised by all ranks alike; the steps so far show what went wrong
            self._writer.append(self._simulation.take_columns())
            self._communicator.on_root(self._write_result)
            raise
        columns = self._simulation.take_columns()
        if self._communicator.is_root:
            self._writer.append(columns)
            last = stopping.expected_last_step(self._stop, self._analysis)
            is_steady = last and self._simulation.stationary_from
            left = (
                max(last - self._step, 0) * columns["seconds"].mean()
                if last and is_steady
                else None
            )
            self._display.progress(columns, last, left)
        return time.perf_counter() - started

    def _write_result(self) -> None:
        self._writer.attributes["stationary_from"] = self._simulation.stationary_from or 0
        rival = [self._rival_warning] if self._rival_warning else []
        self._writer.attributes["warnings"] = json.dumps(self._warnings + rival)
        self._writer.write()

    def _write_checkpoint(self) -> None:
        write_checkpoint(checkpoint_path(self._writer.path), self._simulation)

    def _save(self) -> None:
        """The result first, so that it always reaches as far as the checkpoint."""
        self._communicator.on_root(self._write_result)
        self._write_checkpoint()
        self._checkpoint_due = time.monotonic() + self._output.checkpoint_every

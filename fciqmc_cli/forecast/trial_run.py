"""Runs an input for a short while in a scratch folder, and notes what each population cost."""

import tempfile
import time
from dataclasses import dataclass, field, replace
from pathlib import Path

from fciqmc_cli import signals
from fciqmc_cli.analysis.summary import Analysis, analyse
from fciqmc_cli.errors import InputError, RunError, StoppedEarly
from fciqmc_cli.job import run as calculation
from fciqmc_cli.job.display import Display
from fciqmc_cli.job.memory import Counts
from fciqmc_cli.job.setup import Setup
from fciqmc_cli.method.resolve import resolve
from fciqmc_cli.parallel.serial import Communicator
from fciqmc_cli.resources import peak_memory
from fciqmc_cli.settings.schema import Settings
from fciqmc_cli.steps.ensemble import Ensemble
from fciqmc_cli.storage.result import read_result

# A larger fixed population would still be growing when the time is up.
_WALKERS_PER_SECOND, _FEWEST_WALKERS = 1000, 5000


@dataclass(frozen=True)
class Stage:
    """A rung of a ladder, or a fixed population."""

    population: float
    steps: int
    seconds: float  # of the processor, with the building of its core and trial function
    analysis: Analysis  # of the run so far
    counts: Counts


@dataclass
class TrialRun:
    given: Settings
    scale: float = 1  # the input's fixed population over the trial's
    setups: list[Setup] = field(default_factory=list)  # as they were at first
    set_up_seconds: float = 0  # since the process began
    stages: list[Stage] = field(default_factory=list)
    peak_memory: int = 0
    processor_share: float = 1  # of the wall time
    is_finished: bool = False
    failure: str | None = None

    @property
    def seconds(self) -> float:
        return self.set_up_seconds + sum(stage.seconds for stage in self.stages)

    def note(self, setups: list[Setup], ensemble: Ensemble | None) -> None:
        """After set-up, and whenever the steps at one population end."""
        if not ensemble:
            self.setups, self.set_up_seconds = setups, time.process_time()
            return
        state, path = ensemble.first.state, setups[0].method.output.file
        assert path
        if steps := state.step - state.rung_from:
            found = analyse(read_result(path)), Counts.of(ensemble.first)
            seconds, population = time.process_time() - self.seconds, setups[0].plan.population
            if self.stages and self.stages[-1].population == population:  # the reference moved
                seconds += self.stages.pop().seconds
            self.stages.append(Stage(population, steps, seconds, *found))

    def as_given(self, setup: Setup) -> Setup:
        """With the input's own population, files and wall time."""
        given, method = self.given, setup.method
        keys = {"output": given.output, "stop.wall_time": given.stop.wall_time}
        if self.scale > 1:
            keys["walkers.target"] = resolve(given).population
        return replace(setup, method=method.replaced(keys))


@signals.catching()
def try_for(seconds: float, given: Settings, started: float) -> TrialRun:
    method, trial = resolve(given), TrialRun(given)
    # The goal is written out, since a wall time may stand for one.
    keys = {"stop": method.stop.replaced({"wall_time": seconds}), "output.checkpoint_every": 1e9}
    most = max(_WALKERS_PER_SECOND * seconds, _FEWEST_WALKERS)
    if not method.is_ladder and method.initiator and method.population > most:
        trial.scale = method.population / most
        keys |= {"walkers.target": most, "walkers.initial": "auto", "propagation.start": "auto"}
    began, processor_began = time.monotonic(), time.process_time()
    with tempfile.TemporaryDirectory(prefix="fciqmc-") as folder:
        settings = given.replaced(keys | {"output.file": Path(folder, "trial.h5")})
        try:
            calculation.run(settings, Communicator(), Display(), False, False, started, trial.note)
            trial.is_finished = True
        except StoppedEarly:
            if name := signals.pending():
                raise StoppedEarly(f"Stopped by {name}.") from None
        except RunError as error:
            trial.failure = str(error).partition(" A checkpoint")[0]
        except InputError as error:
            if not str(error).startswith("stop.wall_time"):
                raise
    trial.peak_memory = peak_memory()
    trial.processor_share = (time.process_time() - processor_began) / (time.monotonic() - began)
    return trial

"""Reasons to stop before the end: a signal, the wall time, and memory."""

import contextlib
import time
from collections.abc import Iterator
from typing import NamedTuple

from fciqmc_cli import clock, signals
from fciqmc_cli.budget import Budget, OutOfMemory, OutOfTime, long_work
from fciqmc_cli.errors import FciqmcError, InputError, RunError, StoppedEarly
from fciqmc_cli.parallel.serial import Communicator
from fciqmc_cli.resources import format_bytes, memory_in_use, memory_limit, sharers_of
from fciqmc_cli.settings.schema import Settings

# Walkers grow between two checks, and a checkpoint needs a little, so the rest is kept free.
_USABLE_WHILE_GROWING, _USABLE_MEMORY = 0.85, 0.97
# The speed of writing, until a checkpoint has been timed; then the wall time kept for exiting.
_ASSUMED_BYTES_PER_SECOND = 30e6
_MARGIN_SHARE, _LONGEST_MARGIN_SECONDS = 0.05, 60
_SAFETY = 2  # factor on the forecast time of the next steps and of a checkpoint
_LEAST_FOR_SET_UP = 1.0  # seconds, however long Python took to start
_MOST_LOAD = 8
_RESTART = "A checkpoint is written: continue with --restart."
MEMORY_ADVICE = (
    "Use more nodes, raise `memory`, or lower walkers.target, semistochastic.size or trial.size."
)
_fruitful_starts: set[float] = set()  # start times of the jobs that have made a step


class Interruption(NamedTuple):
    error: FciqmcError
    key: str  # the limit that was met


@contextlib.contextmanager
def setting_up() -> Iterator[None]:
    """Reports a lack of memory during set-up as an error in the input."""
    try:
        with long_work("Set-up"):
            yield
    except OutOfMemory as error:
        raise InputError(
            f"{error} Raise `memory` or ask for a larger node; `fciqmc check` without `memory` "
            "shows all that is needed. Fewer orbitals need less."
        ) from None


def budget_for(settings: Settings, ranks_on_node: int = 1) -> Budget:
    """A rank's memory limits. Without `memory`, the root may use the whole node for set-up."""
    given = settings.memory
    limit, sharers = memory_limit(given, ranks_on_node), sharers_of(given, ranks_on_node)
    return Budget(limit, memory_limit(given), sharers)


class Interruptions:
    def __init__(self, settings: Settings, communicator: Communicator, started: float) -> None:
        """`started` is the job's start on the clock."""
        self.budget = budget_for(settings, communicator.ranks_on_node)
        self.memory_limit = int(self.budget.memory)
        self._started, self._wall_time = started, settings.stop.wall_time
        self._began, self._processor_began = clock.now(), time.process_time()
        self._deadline = None
        if wall_time := self._wall_time:
            margin = min(_MARGIN_SHARE * wall_time, _LONGEST_MARGIN_SECONDS)
            self._deadline = started + wall_time - margin
            self.budget.deadline = max(self._deadline, self._began + _LEAST_FOR_SET_UP)
        self._seconds_per_byte: float | None = None
        self.promised_memory: float = self.memory_limit  # the bound that the log last printed

    @property
    def has_stepped(self) -> bool:
        return self._started in _fruitful_starts

    @property
    def is_short_of_memory(self) -> bool:
        return self.promised_memory >= self.memory_limit

    def note_steps(self) -> None:
        _fruitful_starts.add(self._started)

    def note_saving(self, seconds: float, size: float) -> None:
        if size > _ASSUMED_BYTES_PER_SECOND:  # a small file's time says little of a large one's
            self._seconds_per_byte = seconds / size

    def seconds_left(self) -> float | None:
        return None if self._deadline is None else self._deadline - clock.now()

    def can_save(self, saved_bytes: float) -> bool:
        """Whether writing so many bytes would end before stop.wall_time, margin included."""
        left = self._started + (self._wall_time or 0) - clock.now()
        return not self._wall_time or self._saving_seconds(saved_bytes) < max(left, 1)

    def _saving_seconds(self, size: float) -> float:
        processor = max(time.process_time() - self._processor_began, 1e-3)
        load = min(max((clock.now() - self._began) / processor, 1), _MOST_LOAD)
        return size * (self._seconds_per_byte or load / _ASSUMED_BYTES_PER_SECOND)

    def cause(
        self, burst_seconds: float, saved_bytes: float, is_growing: bool = True
    ) -> Interruption | None:
        """Why this rank cannot afford another burst of steps, if it cannot."""
        used = memory_in_use(self.budget.sharers, self.memory_limit)
        if used > (_USABLE_WHILE_GROWING if is_growing else _USABLE_MEMORY) * self.memory_limit:
            return self.out_of_memory(f"A rank uses {format_bytes(used)}")
        if name := signals.pending():
            return Interruption(StoppedEarly(f"Stopped by {name}. {_RESTART}"), "signal")
        return self.too_late_for(_SAFETY * burst_seconds, saved_bytes)

    def out_of_memory(self, what: str, advice: str = MEMORY_ADVICE) -> Interruption:
        text = f"{what} of its {format_bytes(self.memory_limit)} of memory. {advice} {_RESTART}"
        return Interruption(RunError(text), "memory")

    def too_late_for(
        self, seconds: float, saved_bytes: float, why: str = ""
    ) -> Interruption | None:
        left = self.seconds_left()
        if left is None or left >= seconds + _SAFETY * self._saving_seconds(saved_bytes):
            return None
        error = StoppedEarly(f"Stopped for stop.wall_time{why}. {_RESTART}")
        return Interruption(error, "stop.wall_time")

    def given_up(self, error: OutOfTime) -> FciqmcError:
        """A job without a step is refused, or its batch script would requeue it for ever."""
        if self.has_stepped:
            return StoppedEarly(
                f"Stopped for stop.wall_time. {error} did not end in time: continue with --restart."
            )
        return InputError(
            f"stop.wall_time of {self._wall_time:g} s is too short for a single step. {error} "
            f"needs more than the {clock.now() - self._started:.0f} s that it had, and every job "
            "repeats that. Raise stop.wall_time. Nothing that was stored is lost."
        )

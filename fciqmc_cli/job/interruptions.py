"""Reasons to stop before the end: a signal, the wall time, and memory."""

from fciqmc_cli import clock, signals
from fciqmc_cli.errors import FciqmcError, RunError, StoppedEarly
from fciqmc_cli.input.settings import Settings
from fciqmc_cli.parallel.serial import Communicator
from fciqmc_cli.resources import format_bytes, memory_in_use, memory_limit

# Walkers grow between two checks, and a checkpoint needs a little, so the rest is kept free.
_USABLE_MEMORY = 0.85
# Until a checkpoint has been timed; and what is left for the analysis and for exiting.
_ASSUMED_BYTES_PER_SECOND = 30e6
_MARGIN_SHARE, _LONGEST_MARGIN_SECONDS = 0.05, 60
_RESTART = "A checkpoint is written: continue with --restart."


class Interruptions:
    def __init__(self, settings: Settings, communicator: Communicator, started: float) -> None:
        """`started` is the job's start on the monotonic clock."""
        self._ranks_on_node = communicator.ranks_on_node
        self.memory_limit = memory_limit(settings.memory, self._ranks_on_node)
        wall_time = settings.stop.wall_time
        margin = min(_MARGIN_SHARE * (wall_time or 0), _LONGEST_MARGIN_SECONDS)
        self._deadline = started + wall_time - margin if wall_time else None
        self._seconds_per_byte = 1 / _ASSUMED_BYTES_PER_SECOND

    def note_saving(self, seconds: float, size: float) -> None:
        if size > _ASSUMED_BYTES_PER_SECOND:  # a small file's time says little of a large one's
            self._seconds_per_byte = seconds / size

    def seconds_left(self) -> float | None:
        return None if self._deadline is None else self._deadline - clock.now()

    def cause(self, burst_seconds: float, saved_bytes: float) -> FciqmcError | None:
        """Why this rank cannot afford another burst of steps, if it cannot."""
        used = memory_in_use(self._ranks_on_node, self.memory_limit)
        if used > _USABLE_MEMORY * self.memory_limit:
            return RunError(
                f"A rank uses {format_bytes(used)} of its {format_bytes(self.memory_limit)} of "
                "memory. Use more nodes, raise `memory`, or lower walkers.target, "
                f"semistochastic.size or trial.size. {_RESTART}"
            )
        if name := signals.pending():
            return StoppedEarly(f"Stopped by {name}. {_RESTART}")
        left = self.seconds_left()
        if left is not None and left < 2 * (burst_seconds + saved_bytes * self._seconds_per_byte):
            return StoppedEarly(f"Stopped for stop.wall_time. {_RESTART}")
        return None

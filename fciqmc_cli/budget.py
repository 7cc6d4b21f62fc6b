"""Keeps a job within its memory and its wall time, from inside the work that spends them.

Code that is about to take much memory calls `require`, and long loops call `check`. Outside a job
they do nothing.
"""

import contextlib
import gc
import math
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextvars import ContextVar
from dataclasses import dataclass
from threading import Thread
from typing import TypeVar

from fciqmc_cli import clock
from fciqmc_cli.errors import RunError, StoppedEarly
from fciqmc_cli.kernel import native
from fciqmc_cli.resources import format_bytes, release_free_memory, resident_memory

T = TypeVar("T")

# Memory kept free for allocations too small to call `require`: in bytes, and as a share.
_LEAST_SLACK, _SLACK_SHARE = 10e6, 0.02
_POLLING_SECONDS = 0.05


class OutOfMemory(RunError):
    """Says what needed how much. The job adds what to do about it."""


class OutOfTime(StoppedEarly):
    """Names the work that was given up."""


@dataclass
class Budget:
    memory: float = math.inf  # of this rank, in a step
    building_memory: float = math.inf  # in long work, which the root may do for all
    sharers: int = 1  # ranks among which shared pages count as divided
    deadline: float | None = None  # on the clock
    work: str | None = None  # the long work that is under way
    longest_work: float = 0.0  # in seconds
    save: Callable[[], None] | None = None  # writes a checkpoint; collective

    @property
    def usable(self) -> float:
        limit = self.building_memory if self.work else self.memory
        return min(limit - _LEAST_SLACK, limit * (1 - _SLACK_SHARE))


_current: ContextVar[Budget | None] = ContextVar("budget", default=None)


@contextlib.contextmanager
def enforcing(budget: Budget) -> Iterator[None]:
    native.set_watcher(_watch_kernel)
    token = _current.set(budget)
    try:
        yield
    finally:
        _current.reset(token)


def _watch_kernel(size: int, in_long_loop: bool) -> None:
    check() if in_long_loop else require(size)


def secure() -> None:
    """Collective. Writes a checkpoint, if the job's limits may cut short what follows."""
    if (budget := _current.get()) and budget.save:
        budget.save()


@contextlib.contextmanager
def long_work(name: str) -> Iterator[None]:
    """Collective. Marks work that may be abandoned at the deadline, after a checkpoint."""
    secure()
    budget = _current.get() or Budget()
    outer, budget.work = budget.work, budget.work or name
    started = clock.now()
    try:
        yield
    finally:
        budget.work, budget.longest_work = outer, max(budget.longest_work, clock.now() - started)


def room() -> float:
    """The bytes that may still be taken."""
    budget = _current.get()
    return budget.usable - resident_memory(budget.sharers) if budget else math.inf


def require(size: float, purpose: str | None = None) -> None:
    """Call it before so many bytes are taken."""
    if size <= room():
        return
    gc.collect()
    release_free_memory()
    if (missing := size - room()) > 0 and (budget := _current.get()):
        limit = budget.building_memory if budget.work else budget.memory
        raise OutOfMemory(
            f"{budget.work or 'A step'} needs at least {format_bytes(limit + missing)} of memory"
            f"{f' for {purpose}' if purpose else ''}, but a rank may use {format_bytes(limit)}."
        )


def check() -> None:
    require(0)
    budget = _current.get()
    if budget and budget.work and budget.deadline is not None and clock.now() > budget.deadline:
        raise OutOfTime(budget.work)


def waiting_for(action: Callable[[], T]) -> T:
    """Runs a long library call without side effects in a thread, which the deadline abandons."""
    budget = _current.get()
    if not budget or budget.deadline is None:
        return action()
    outcome: Future[T] = Future()

    def work() -> None:
        try:
            outcome.set_result(action())
        except Exception as error:
            outcome.set_exception(error)

    Thread(target=work, daemon=True).start()  # which, unlike a pool's, does not delay the exit
    while not wait([outcome], _POLLING_SECONDS).done:
        check()
    return outcome.result()

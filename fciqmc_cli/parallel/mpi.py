"""The communicator over mpi4py."""

import atexit
import functools
import gc
import os
import pickle
import sys
import time
import weakref
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

import numpy as np
from mpi4py import MPI

from fciqmc_cli.errors import RunError
from fciqmc_cli.parallel.serial import Communicator
from fciqmc_cli.resources import allowed_processors

T = TypeVar("T")

_SHARED_FROM_BYTES = 1 << 22
_LARGEST_MESSAGE, _LARGEST_REDUCTION = 1 << 30, 1 << 20
_DIGITS = 2.0 ** np.arange(72, -73, -36)[:, None]  # 2^17 ranks can add 36 bits without rounding
_FAILURE_PATIENCE_SECONDS = 3.0


def library_name() -> str:
    return MPI.get_vendor()[0]


def _unpickled(joined: np.ndarray, sizes: np.ndarray) -> list[Any]:
    return [pickle.loads(part.data) for part in np.split(joined, sizes.cumsum()[:-1])]


class MpiCommunicator(Communicator):
    def __init__(self) -> None:
        if not MPI.Is_initialized():
            MPI.Init_thread(MPI.THREAD_FUNNELED)
        self._world = MPI.COMM_WORLD
        self.rank, self.size = self._world.rank, self._world.size
        self._failures = self._world.Dup()
        self._attendance: MPI.Comm | None = self._world.Dup()
        self._node = MPI.Intracomm(self._world.Split_type(MPI.COMM_TYPE_SHARED, key=self.rank))
        self._peers = self._world.Split(self._node.rank, key=self.rank)
        self.ranks_on_node = self._node.size
        processors = set().union(*self._node.allgather(allowed_processors()))
        self._is_crowded = self._world.allreduce(self._node.size > len(processors), MPI.LOR)
        self._windows: list[tuple[MPI.Win, weakref.ref[np.ndarray]]] = []
        self._inbox = np.empty(0, np.uint64)
        self._received = np.zeros(self.size, np.int32)
        atexit.register(self._are_all_present, False)
        sys.excepthook = functools.partial(self._end_all, sys.excepthook)

    def shared_from_root(self, action: Callable[[], T]) -> T:
        self._free_unused_windows()
        buffers: list[memoryview] = []

        def stays_inside(buffer: pickle.PickleBuffer) -> bool:
            large = buffer.raw().nbytes >= _SHARED_FROM_BYTES
            if large:
                buffers.append(buffer.raw())
            return not large

        skeleton = pickle.dumps(self._root_result(action), 5, buffer_callback=stays_inside)
        skeleton, sizes = self.broadcast((skeleton, [buffer.nbytes for buffer in buffers]))
        shared = [self._share(buffers.pop(0) if buffers else None, size) for size in sizes]
        return pickle.loads(skeleton, buffers=shared)

    def _free_unused_windows(self) -> None:
        """Frees the shared memory of this process's earlier runs, as in a CASSCF."""
        gc.collect()
        for window, array in list(self._windows):
            if self._node.allreduce(array() is None, MPI.LAND):
                self._windows.remove((window, array))
                window.Free()

    def _share(self, source: memoryview | None, size: int) -> np.ndarray:
        window = self._shared_window(size)
        if window is None:
            array = np.empty(size, np.uint8) if source is None else np.frombuffer(source, np.uint8)
            for start in range(0, size, _LARGEST_MESSAGE):
                self._collective("Bcast", array[start : start + _LARGEST_MESSAGE])
            return array
        whole = np.asarray(window.Shared_query(0)[0])  # which every view keeps alive
        self._windows.append((window, weakref.ref(whole)))
        array = whole[:size]
        window.Fence()
        if source is not None:
            array[:] = np.frombuffer(source, np.uint8)
        if self._node.rank == 0:
            for start in range(0, size, _LARGEST_MESSAGE):
                self._peers.Bcast(array[start : start + _LARGEST_MESSAGE])
        window.Fence()
        return array

    def _shared_window(self, size: int) -> MPI.Win | None:
        """None on all ranks if any cannot have one, as with Open MPI 4's component `ucx`."""
        if not self.shares_memory:
            return None
        window = None
        try:
            window = MPI.Win.Allocate_shared(0 if self._node.rank else size, 1, comm=self._node)
            is_usable = len(window.Shared_query(0)[0]) >= size
        except (MPI.Exception, NotImplementedError):
            is_usable = False
        self.shares_memory = self._world.allreduce(is_usable, MPI.LAND)
        if self.shares_memory:
            return window
        if self._node.allreduce(window is not None, MPI.LAND) and window:  # freeing takes them all
            window.Free()
        return None

    def broadcast(self, value: T) -> T:
        data = np.frombuffer(pickle.dumps(value, 5) if self.is_root else b"", np.uint8)
        size = np.array([len(data)])
        self._collective("Bcast", size)
        data = data if self.is_root else np.empty(size[0], np.uint8)
        for start in range(0, len(data), _LARGEST_MESSAGE):
            self._collective("Bcast", data[start : start + _LARGEST_MESSAGE])
        return pickle.loads(data.data)

    def gather_all(self, value: T) -> list[T]:
        data, sizes = np.frombuffer(pickle.dumps(value, 5), np.uint8), np.empty(self.size, np.int64)
        self._collective("Allgather", np.array([len(data)], np.int64), sizes)
        joined = np.empty(sizes.sum(), np.uint8)
        self._collective("Allgatherv", data, (joined, sizes))
        return _unpickled(joined, sizes)

    def gather_on_root(self, value: T) -> list[T]:
        data, sizes = np.frombuffer(pickle.dumps(value, 5), np.uint8), np.zeros(self.size, np.int64)
        self._collective("Gather", np.array([len(data)], np.int64), sizes)
        joined = np.empty(sizes.sum(), np.uint8)
        self._collective("Gatherv", data, (joined, sizes) if self.is_root else None)
        return _unpickled(joined, sizes) if self.is_root else []

    def sum_below(self, count: int) -> int:
        total = np.zeros(1, np.int64)
        self._collective("Scan", np.array([count], np.int64), total)
        return int(total[0]) - count

    def _collective(self, name: str, *buffers: Any) -> None:
        if self._is_crowded:
            self._wait(self._begin(name, *buffers))
        else:
            getattr(self._world, name)(*buffers)

    def _begin(self, name: str, *buffers: Any) -> MPI.Request:
        return getattr(self._world, f"I{name.lower()}")(*buffers)

    def _wait(self, request: MPI.Request) -> None:
        """With more ranks than cores, one that waits lets the others run. MPI would spin."""
        while self._is_crowded and not request.Test():
            os.sched_yield()
        request.Wait()

    def sum(self, values: np.ndarray) -> np.ndarray:
        if self.size <= 2:
            self._collective("Allreduce", MPI.IN_PLACE, values)
            return values
        # MPI adds in an order that follows the nodes. Cut into short digits, the sums are exact.
        with np.errstate(invalid="ignore", over="ignore"):
            digits = np.rint(values.ravel() / _DIGITS) * _DIGITS
            digits[1:] -= digits[:-1].copy()
        self._collective("Allreduce", MPI.IN_PLACE, digits)
        values[...] = digits[::-1].sum(axis=0).reshape(values.shape)
        return values

    def unite(self, words: np.ndarray) -> None:
        self._collective("Allreduce", MPI.IN_PLACE, words, MPI.BOR)

    def sum_on_root(self, values: np.ndarray) -> None:
        flat = values.reshape(-1)
        for part in np.split(flat, range(_LARGEST_REDUCTION, len(flat), _LARGEST_REDUCTION)):
            self._collective("Reduce", *((MPI.IN_PLACE, part) if self.is_root else (part, None)))

    def sum_own(self, values: np.ndarray, counts: np.ndarray) -> np.ndarray:
        parts = np.empty((self.size, own := counts[self.rank]))
        self._collective("Alltoallv", (values, counts), (parts, np.full(self.size, own)))
        return np.asarray(parts.sum(axis=0))

    def begin_completing(self, values: np.ndarray, counts: np.ndarray) -> Callable[[], None]:
        request = self._begin("Allgatherv", MPI.IN_PLACE, (values, counts))
        return lambda: self._wait(request)

    def exchange(
        self, records: np.ndarray, counts: np.ndarray, done: bool
    ) -> tuple[np.ndarray, bool]:
        _, capacity, width = records.shape
        notices = np.empty_like(counts)  # in place, MPICH would take the ranks one by one
        self._collective("Alltoall", 2 * counts + done, notices)
        self._received = notices >> 1
        incoming = self._received * width
        if len(self._inbox) < records.size:
            self._inbox = np.empty(records.size, np.uint64)
        starts = np.arange(0, records.size, capacity * width)
        self._collective("Alltoallv", (records, (counts * width, starts)), (self._inbox, incoming))
        return self._inbox[: incoming.sum()].reshape(-1, width), bool((notices & 1).all())

    def reply(self, outcomes: np.ndarray, replies: np.ndarray, counts: np.ndarray) -> None:
        starts = np.arange(0, replies.size, replies.shape[1])
        self._collective("Alltoallv", (outcomes, self._received), (replies, (counts, starts)))

    def route(self, rows: np.ndarray, ranks: np.ndarray) -> np.ndarray:
        width, sizes = rows.shape[1], np.empty(self.size, np.int64)
        sent = width * np.bincount(ranks, minlength=self.size)
        self._collective("Alltoall", sent, sizes)
        outgoing = rows[np.argsort(ranks.astype(np.min_scalar_type(self.size)), kind="stable")]
        arrived = np.empty((sizes.sum() // width, width), np.uint64)
        self._collective("Alltoallv", (outgoing, sent), (arrived, sizes))
        return arrived

    def stream_to_root(self, pieces: Iterable[T]) -> Iterator[T]:
        if not self.is_root:
            for piece in pieces:
                self._world.ssend([piece], dest=0)
            self._world.ssend([], dest=0)
            return
        yield from pieces
        for source in range(1, self.size):
            while message := self._world.recv(source=source):
                yield message[0]

    def roll_call(self) -> None:
        if not self._are_all_present(True):
            raise RunError("A rank has left the script. Every rank must make the same calls.")

    def _are_all_present(self, is_present: bool) -> bool:
        if self._attendance is None or MPI.Is_finalized():
            return False
        present = np.array([is_present], np.int32)
        request = self._attendance.Iallreduce(MPI.IN_PLACE, present, MPI.MIN)
        while not request.Test():
            time.sleep(0.001)
        if not present[0]:
            self._attendance = None
        return bool(present[0])

    def _end_all(self, report: Callable[..., Any], *exception: Any) -> None:
        """After an exception that a script has not caught."""
        report(*exception)
        sys.stderr.flush()
        if not self.all_failed():
            self.abort(1)

    def all_failed(self) -> bool:
        everyone = self._failures.Ibarrier()
        deadline = time.monotonic() + _FAILURE_PATIENCE_SECONDS
        while not everyone.Test():
            if time.monotonic() > deadline:
                return False
            time.sleep(0.01)
        return True

    def abort(self, status: int) -> None:
        time.sleep(0.3)  # or the launcher may drop the message that came before
        self._world.Abort(status)

"""What the program asks of its ranks, and the stand-in that answers for a single one."""

from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar, cast

import numpy as np

from fciqmc_cli.errors import FciqmcError

T = TypeVar("T")


class Communicator:
    """Every method is collective."""

    rank = 0
    size = 1
    ranks_on_node = 1
    shares_memory = True  # until MPI refuses to; each rank then has a copy of the tables

    @property
    def is_root(self) -> bool:
        return self.rank == 0

    def on_root(self, action: Callable[[], T]) -> T:
        """Runs `action` on the root alone. All ranks get its result, or its error."""
        return self.broadcast(self._root_result(action))

    def shared_from_root(self, action: Callable[[], T]) -> T:
        """As `on_root`, but the result's large arrays are held once for each node."""
        return self._root_result(action)

    def _root_result(self, action: Callable[[], T]) -> T:
        result, failure = None, None
        try:
            result = action() if self.is_root else None
        except FciqmcError as error:
            failure = error
        if failure := self.broadcast(failure):
            raise failure
        return cast(T, result)

    def on_each(self, action: Callable[[], T]) -> T:
        """Runs `action` on every rank. An error on one is raised on all."""
        result, failure = None, None
        try:
            result = action()
        except FciqmcError as error:
            failure = error
        if failure := self.first(failure):
            raise failure
        return cast(T, result)

    def first(self, value: T | None) -> T | None:
        """The value of the lowest rank whose value is not None."""
        if not self.sum(np.array([float(value is not None)]))[0]:
            return None
        return next(each for each in self.gather_all(value) if each is not None)

    def in_rounds(self, items: Iterable[T], nothing: T) -> Iterator[T]:
        """This rank's items, and then `nothing` until every rank's have run out."""
        rest = iter(items)
        while True:
            item = self.on_each(lambda: next(rest, None))
            if not self.sum(np.array([float(item is not None)]))[0]:
                return
            yield nothing if item is None else item

    def broadcast(self, value: T) -> T:
        return value

    def gather_all(self, value: T) -> list[T]:
        return [value]

    def gather_on_root(self, value: T) -> list[T]:
        """The other ranks get an empty list."""
        return [value]

    def sum_below(self, count: int) -> int:
        """The sum of `count` over the lower ranks."""
        return 0

    def sum(self, values: np.ndarray) -> np.ndarray:
        """In place. The result does not depend on how the ranks are spread over nodes."""
        return values

    def unite(self, words: np.ndarray) -> None:
        """In place: the bits that any rank has set."""

    def sum_on_root(self, values: np.ndarray) -> None:
        """In place, for large arrays. The last digits may depend on the ranks' nodes."""

    def sum_own(self, values: np.ndarray, counts: np.ndarray) -> np.ndarray:
        """This rank's stretch of the sum, which it adds in the order of the ranks."""
        return values

    def begin_completing(self, values: np.ndarray, counts: np.ndarray) -> Callable[[], None]:
        """Starts an in-place all-gather of `values`. Returns a function that waits for its end."""
        return lambda: None

    def exchange(
        self, records: np.ndarray, counts: np.ndarray, done: bool
    ) -> tuple[np.ndarray, bool]:
        """Sends `records[r, :counts[r]]` to rank r. Returns what came, and if all are done."""
        return records[0, : counts[0]], done

    def reply(self, outcomes: np.ndarray, replies: np.ndarray, counts: np.ndarray) -> None:
        """Returns a byte for each record of the last exchange, to `replies[r, :counts[r]]`."""

    def route(self, rows: np.ndarray, ranks: np.ndarray) -> np.ndarray:
        """Sends each row of words to its rank. What comes is in order of the senders."""
        return rows

    def stream_to_root(self, pieces: Iterable[T]) -> Iterator[T]:
        """Yields every rank's pieces on the root, in rank order and one at a time."""
        yield from pieces

    def roll_call(self) -> None:
        """Fails if a rank has left the user's script, and so will never join a run."""

    def all_failed(self) -> bool:
        """Called after an error: whether every other rank soon meets one too."""
        return True

    def abort(self, status: int) -> None:
        """Ends all ranks. Not collective."""
        raise SystemExit(status)

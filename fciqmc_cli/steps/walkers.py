"""One state's wave function, spread over ranks by a hash of the determinant."""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from fciqmc_cli.hamiltonian import bits
from fciqmc_cli.hamiltonian.hamiltonian import Hamiltonian
from fciqmc_cli.hamiltonian.sparse import SparseVector, largest, largest_of_all
from fciqmc_cli.kernel import native
from fciqmc_cli.method.method import Method
from fciqmc_cli.method.plan import EXACT_COST
from fciqmc_cli.parallel.serial import Communicator

CHUNK = 1 << 15
# Spawns that a rank collects before an exchange. Ranks wait for each other at every exchange.
MAIL_BYTES = 16 << 20
_SMALLEST_MAILBAG = 1024
_FILTER_BITS = 8  # of the Bloom filter, for each entry; one empty determinant in twenty passes
# The filter pays from so many attempts per walker, and up to so many ranks: each needs all of it.
_FILTER_ATTEMPTS, _FILTER_RANKS = 4, 8
# Up to so many ranks share one triangle of the core's matrix. Each then sends a whole vector.
_TRIANGLE_RANKS = 16
_BLOCKS_PER_RANK = 256  # at least
ROUTED_TERMS = 1 << 18  # terms of a product with H that a rank sends at a time
# A step may always spawn onto so many empty determinants before its spawn list is thinned.
SPAWN_LIST_ALLOWANCE = 1 << 22
# So many walkers on a determinant stand clear of the noise in one step's snapshot.
CLEAR_POPULATION = 4.0
_TRIAL_SUMS = [native.REPLICA_SUMS.index(f"trial_{x}") for x in ("numerator", "denominator")]


class Rates(NamedTuple):
    core: float  # attempts per walker
    rest: float
    most: float  # an initiator that would make more attempts spawns to each connection, exactly
    skip_reference: bool


def fresh_streams(seed: int, rank: int, replicas: int, step: int = 0, state: int = 0) -> np.ndarray:
    """An independent generator state for each replica of this rank."""
    populations = range(state * replicas, (state + 1) * replicas)
    seeds = (np.random.SeedSequence(seed, spawn_key=(step, rank, p)) for p in populations)
    return np.array([np.random.SFC64(sequence).state["state"]["state"] for sequence in seeds])


def side_stream(seed: int, *key: int) -> dict[str, int]:
    """For sampling that must leave the walkers' own random numbers alone."""
    words = np.random.SFC64(np.random.SeedSequence(seed, spawn_key=key)).state["state"]["state"]
    return dict(zip(("a", "b", "c", "counter"), words.tolist(), strict=True))


def first_owners(ranks: int) -> np.ndarray:
    """The rank of each block of the hash, before any load balancing."""
    blocks = max(native.BLOCKS, 1 << (_BLOCKS_PER_RANK * ranks - 1).bit_length())
    return np.arange(blocks, dtype=np.int32) % ranks


def keeps_a_triangle(hamiltonian: Hamiltonian, ranks: int) -> bool:
    """Of the core's matrix, which halves its memory and the time to build it."""
    return ranks <= _TRIANGLE_RANKS and hamiltonian.system.is_hermitian


class Walkers:
    def __init__(
        self,
        hamiltonian: Hamiltonian,
        method: Method,
        communicator: Communicator,
        streams: np.ndarray,
        block_owners: np.ndarray | None = None,
        smallest_gap: float = native.SMALLEST_GAP,
    ) -> None:
        self.hamiltonian, self.communicator = hamiltonian, communicator
        self.replicas, self._adaptive = method.replicas, method.shift.adaptive
        initiator = method.initiator
        self.initiator_threshold = initiator.threshold if initiator else -1.0
        rules = {
            "replicas": self.replicas,
            "integer": method.is_integer,
            "coherent": bool(initiator and initiator.named_rule != "strict"),
            "any_two": bool(initiator and initiator.named_rule == "neci"),
            "adaptive": self._adaptive,
            "preconditioned": method.is_preconditioned,
            "initiator_threshold": self.initiator_threshold,
            "spawn_cutoff": method.walkers.spawn_cutoff,
            "smallest_gap": smallest_gap,
            "spawn_list_allowance": SPAWN_LIST_ALLOWANCE,
        }
        self._drops_cancelled = initiator and not (
            rules["coherent"] or self._adaptive or self.replicas == 2
        )
        self.engine = native.Engine(
            hamiltonian.compiled, hamiltonian.adjoint, rules, hamiltonian.reference, streams
        )
        ranks, words = communicator.size, hamiltonian.compiled.words
        if block_owners is None:
            block_owners = first_owners(ranks)
        self.block_owners = block_owners
        mail_bytes = MAIL_BYTES if ranks > 1 else 0
        capacity = max(mail_bytes // (8 * (words + 1) * ranks), _SMALLEST_MAILBAG)
        self._mail = native.Mail(block_owners, communicator.rank, ranks, capacity, words)
        self.core = hamiltonian.reference[None][:0]
        self.core_snapshot = SparseVector(self.core, np.zeros(0))
        self._core_covers_reference = False
        self._keeps_a_triangle = keeps_a_triangle(hamiltonian, ranks)
        self._await_core: Callable[[], None] | None = None
        connections = len(hamiltonian.reference_column[1])
        self._most_attempts = math.inf if rules["integer"] else EXACT_COST * connections
        self._core_counts = np.zeros(ranks, np.int64)
        self.add(hamiltonian.reference[None], np.zeros((1, self.replicas)))

    @property
    def holds_reference(self) -> bool:
        return bool(self.owns(self.hamiltonian.reference[None])[0])

    @property
    def own_core_size(self) -> int:
        return int(self._core_counts[self.communicator.rank]) // self.replicas

    @property
    def own_core_range(self) -> tuple[int, int]:
        first = int(self._core_counts[: self.communicator.rank].sum()) // self.replicas
        return first, first + self.own_core_size

    def owners(self, determinants: np.ndarray) -> np.ndarray:
        return self.block_owners[self.blocks(determinants)]

    def owns(self, determinants: np.ndarray) -> np.ndarray:
        return self.owners(determinants) == self.communicator.rank

    def blocks(self, determinants: np.ndarray) -> np.ndarray:
        return native.blocks(determinants) % len(self.block_owners)

    def to_owners(self, pieces: Iterable[SparseVector], columns: int) -> Iterator[SparseVector]:
        """Sends pieces to their owners, and yields this rank's.

        Values are [determinant, column].
        """
        words = self.core.shape[1]
        nothing = SparseVector(self.core[:0], np.zeros((0, columns)))
        for determinants, values in self.communicator.in_rounds(pieces, nothing):
            rows = np.hstack([determinants, np.ascontiguousarray(values).view(np.uint64)])
            rows = self.communicator.route(rows, self.owners(determinants))
            yield SparseVector(rows[:, :words].copy(), rows[:, words:].copy().view(float))

    def own_terms(
        self, operator: native.Hamiltonian, vector: SparseVector
    ) -> Iterator[SparseVector]:
        """This rank's terms of `operator` times a vector that all have. Each lists a share."""
        rank, ranks = self.communicator.rank, self.communicator.size
        size = ROUTED_TERMS // (len(self.hamiltonian.reference_column[1]) + 1) + 1
        share = [part[rank::ranks].copy() for part in vector]
        products = (
            operator.apply(*(part[first : first + size] for part in share))
            for first in range(0, len(share[0]), size)
        )
        for reached, values in self.to_owners(
            (SparseVector(x, y[:, None]) for x, y in products), 1
        ):
            yield SparseVector(reached, values[:, 0])

    def add(self, determinants: np.ndarray, states: np.ndarray) -> None:
        """Keeps those that this rank owns. Columns past the amplitudes may be left out."""
        own = self.owns(determinants)
        padded = np.zeros((own.sum(), self.engine.state_columns))
        padded[:, : states.shape[1]] = states[own]
        self.engine.add(determinants[own], padded)

    def chunks(self) -> Iterator[SparseVector]:
        """Copies of this rank's determinants and their states, a bounded piece at a time."""
        for start in range(0, len(self.engine), CHUNK):
            piece = slice(start, start + CHUNK)
            states = [self.engine.state(c)[piece] for c in range(self.engine.state_columns)]
            yield SparseVector(self.engine.determinants()[piece].copy(), np.column_stack(states))

    def reference_amplitudes(self) -> np.ndarray:
        amplitudes = np.zeros(self.replicas)
        if self.holds_reference:
            amplitudes[:] = [self.engine.state(r)[0] for r in range(self.replicas)]
        return self.communicator.sum(amplitudes)

    def _shares(self) -> np.ndarray:
        """Each replica's signed weight in their mean: zero if it samples the left eigenvector."""
        is_right = (np.arange(self.replicas) == 0) | self.hamiltonian.system.is_hermitian
        return np.copysign(is_right / is_right.sum(), self.reference_amplitudes())

    def most_populated(self, count: int) -> SparseVector:
        """Over all ranks, by the mean amplitude of the replicas, largest first."""
        signs = self._shares()
        best = SparseVector(self.core[:0], np.zeros(0))
        for determinants, states in self.chunks():
            values = (states[:, : self.replicas] * signs).sum(axis=1)
            worthy = np.abs(values) > (abs(best.values[-1]) if len(best.values) == count else 0)
            best = largest(count, best, SparseVector(determinants[worthy], values[worthy]))
        return largest_of_all(count, best, self.communicator)

    def clear_of_noise(self, least: float, fewest: int, most: int) -> SparseVector:
        """`most_populated`: about as many as have more than `least` walkers, within bounds."""
        own = sum((np.abs(self.engine.state(r)) > least).sum() for r in range(self.replicas))
        count = self.communicator.sum(np.array([float(own)]))[0]
        return self.most_populated(min(max(int(count), fewest), most))

    def scale(self, factor: float) -> None:
        for replica in range(self.replicas):
            self.engine.state(replica)[:] *= factor

    def scale_but_for_initiators(self, factor: float) -> None:
        """As `scale`, but makes no new ones: a lone walker stands for a much smaller amplitude."""
        for replica in range(self.replicas):
            outer, most = self.engine.state(replica)[self.own_core_size :], self.initiator_threshold
            is_light = np.abs(outer) <= most
            self.engine.state(replica)[:] *= factor
            np.clip(outer, -most, most, out=outer, where=is_light)

    def amplitudes_of(self, determinants: np.ndarray) -> np.ndarray:
        """As in `most_populated`, for distinct determinants."""
        signs = self._shares()
        return self.communicator.sum((self.own_amplitudes_of(determinants) * signs).sum(axis=1))

    def own_amplitudes_of(self, determinants: np.ndarray) -> np.ndarray:
        """[determinant, replica], and zero for those of other ranks."""
        positions = self.engine.find(determinants)
        found, here = np.zeros((len(positions), self.replicas)), positions >= 0
        for replica in range(self.replicas):
            found[here, replica] = self.engine.state(replica)[positions[here]]
        return found

    def set_core(self, determinants: np.ndarray) -> None:
        """The reference always belongs to it. Each rank builds a part of its matrix."""
        reference = self.hamiltonian.reference
        core = bits.union(reference[None], determinants)
        owners = self.owners(core)
        self.core = core[np.argsort(owners, kind="stable")]
        counts = np.bincount(owners, minlength=self.communicator.size)
        last = counts[: self.communicator.rank + 1].sum()
        first = last - counts[self.communicator.rank]
        share = self.communicator.rank, self.communicator.size * self._keeps_a_triangle
        self.communicator.on_each(lambda: self.engine.set_core(self.core, first, last, *share))
        self._core_counts = counts * self.replicas
        self.core_snapshot = SparseVector(self.core[:0], np.zeros(0))
        connections, _ = self.hamiltonian.reference_column
        if self.replicas == 2:
            connections = bits.union(connections, self.hamiltonian.transposed.reference_column[0])
        is_covered = np.isin(bits.keys(connections), bits.keys(core), assume_unique=True)
        self._core_covers_reference = bool(is_covered.all())

    def set_core_snapshot(self, snapshot: SparseVector) -> None:
        """Earlier amplitudes, for `energy_from_outside` in csrc/estimators/non_initiators.hpp."""
        determinants, values = snapshot
        if not len(values):
            return
        if determinants is not self.core:
            determinants, values = self.core, bits.values_at(self.core, determinants, values)
        self.core_snapshot = SparseVector(determinants, values)
        self.engine.set_core_snapshot(values[slice(*self.own_core_range)])

    def take_core_snapshot(self) -> None:
        """Of the first replica."""
        amplitudes = self.gather_core().reshape(len(self.core), -1)[:, 0].copy()
        self.set_core_snapshot(SparseVector(self.core, amplitudes))

    def drop_core(self) -> None:
        """Frees its matrix, until another is set. The walkers stay as they are."""
        self.set_core(self.core[:0])
        self.core = self.core[:0]

    def rates(self, core_attempts: float, attempts: float) -> Rates:
        """No attempt is made where every spawn would be dropped."""
        if len(self.core) == self.hamiltonian.system.size:
            return Rates(0.0, 0.0, math.inf, True)
        return Rates(core_attempts, attempts, self._most_attempts, self._core_covers_reference)

    def occupied_filter(self, determinants: float, attempts: float) -> np.ndarray | None:
        """A Bloom filter of all ranks' determinants, about so many. None if it would not pay."""
        pays = attempts >= _FILTER_ATTEMPTS and self.communicator.size <= _FILTER_RANKS
        has_core = 0 < len(self.core) < self.hamiltonian.system.size
        if not (self._drops_cancelled and has_core and pays):
            return None
        determinants = min(determinants, self.hamiltonian.system.size)
        entries = determinants * (1 + abs(self.hamiltonian.system.time_reversal))
        words = np.zeros(math.ceil(entries * _FILTER_BITS / 64), np.uint64)
        self.engine.mark_occupied(words)
        self.communicator.unite(words)
        return words

    def spawn(
        self,
        time_step: float,
        core_attempts: float,
        attempts: float,
        energy: float,
        occupied: np.ndarray | None = None,
    ) -> None:
        """`occupied`, from `occupied_filter`, saves time and changes no mean."""
        rates = self.rates(core_attempts, attempts)._asdict()
        if len(self.core):
            self._await_core = self._begin_gathering_core()
        for replica in range(self.replicas):
            self.engine.begin_spawning(replica, rates, time_step, energy, occupied)
            self.deliver_spawns(self._adaptive)

    def deliver_spawns(self, with_replies: bool = False) -> None:
        """Spawns and exchanges in rounds, so that the buffers stay bounded."""
        engine, mail, communicator = self.engine, self._mail, self.communicator
        done = False
        while not done:
            done = engine.spawn(mail)
            if communicator.size > 1:
                arrived, done = communicator.exchange(mail.records, mail.counts, done)
                engine.receive(arrived, mail)
                if with_replies:
                    communicator.reply(mail.outcomes, mail.replies, mail.counts)
                    engine.add_replies(mail)

    def gather_core(self) -> np.ndarray:
        """The amplitudes of the whole core, with the replicas side by side."""
        self._begin_gathering_core()()
        return self.engine.core_amplitudes

    def _begin_gathering_core(self) -> Callable[[], None]:
        self.engine.copy_core()
        return self.communicator.begin_completing(self.engine.core_amplitudes, self._core_counts)

    def project_core(self, time_step: float) -> None:
        """Applies H exactly within the core, once the amplitudes that `spawn` sent have arrived."""
        if len(self.core):
            (self._await_core or self.gather_core)()
            self._await_core = None
            is_shared = self._keeps_a_triangle and self.communicator.size > 1
            self.engine.project_core(time_step, self._core_products() if is_shared else None)

    def core_times(self, own: np.ndarray) -> np.ndarray:
        """Collective. The core's matrix, without its diagonal, times a vector of one replica.

        Each rank gives and gets the stretch of its own determinants.
        """
        self.engine.core_amplitudes[slice(*self.own_core_range)] = own
        self.communicator.begin_completing(self.engine.core_amplitudes, self._core_counts)()
        return self._core_products()

    def _core_products(self) -> np.ndarray:
        """Of this rank's determinants, from the gathered amplitudes."""
        products = self.engine.multiply_core()
        if self._keeps_a_triangle:
            return self.communicator.sum_own(products, self._core_counts)
        first, last = self.own_core_range
        return products[first * self.replicas : last * self.replicas]

    def unrounded_norm(self, time_step: float, energy: float) -> float:
        """Of the non-initiators, once a step's spawns have landed. No run needs it."""
        return self.measure(time_step, energy)[native.REPLICA_SUMS.index("unrounded_norm")]

    def measure(
        self, time_step: float, energy: float, of_trial: tuple[float, float] | None = None
    ) -> list[float]:
        """`of_trial` is a part of this rank's <T|H|C> and <T|C> that the engine leaves out."""
        sums = self.engine.measure(time_step, energy)
        if of_trial:
            sums[_TRIAL_SUMS] += of_trial
        return self.communicator.sum(sums).tolist()

"""The bindings in csrc/. A determinant is a row of uint64 words; energies omit the reference's."""

from collections.abc import Callable
from typing import Any

import numpy as np

MOVE: np.dtype[Any]
TARGET_TABLE: np.dtype[Any]
CSF_TARGET: np.dtype[Any]
CSF_TARGETS: np.dtype[Any]
BLOCKS: int
PERTURBER_LANES: int
SPAWNED_PER_OCCUPIED: int
SMALLEST_GAP: float
MOST_GUIDED_DEATH: float
REPLICA_SUMS: tuple[str, ...]
PAIR_SUMS: tuple[str, ...]
DENSITY_SUMS: tuple[str, ...]

def supports_avx2() -> bool: ...
def set_watcher(watcher: Callable[[int, bool], None] | None) -> None:
    """It gets the bytes that are about to be taken, and whether a long loop is calling.

    What it raises ends the work, and spoils whatever was being built.
    """

def fill_alias_table(values: np.ndarray, labels: np.ndarray, slots: np.ndarray) -> float:
    """Fills `slots` to draw labels in proportion to |values|, and returns the sum of those."""

def blocks(determinants: np.ndarray) -> np.ndarray:
    """The block of the hash that each determinant falls in, if there are 2^24.

    Of fewer, it is the remainder.
    """

class Hamiltonian:
    words: int
    @staticmethod
    def molecule(tables: Any) -> Hamiltonian: ...
    @staticmethod
    def electron_gas(tables: Any) -> Hamiltonian: ...
    @staticmethod
    def hubbard(tables: Any) -> Hamiltonian: ...
    @staticmethod
    def heisenberg(tables: Any) -> Hamiltonian: ...
    @staticmethod
    def spin_adapted(tables: Any) -> Hamiltonian: ...
    def with_time_reversal(self, sign: int) -> Hamiltonian: ...
    def with_spin_penalty(self, strength: float, spin_squared: float) -> Hamiltonian: ...
    def within(self, masks: np.ndarray, limits: np.ndarray) -> Hamiltonian:
        """A generalised active space: each space's bits, and its fewest and most electrons."""

    def diagonal(self, determinants: np.ndarray) -> np.ndarray: ...
    def elements(self, bras: np.ndarray, ket: np.ndarray) -> np.ndarray: ...
    def column(self, ket: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The other determinants that `ket` connects to, and the elements."""

    def draw(self, ket: np.ndarray, uniforms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The children of one attempt for each 64-bit uniform, and element / probability."""

    def apply(
        self, determinants: np.ndarray, amplitudes: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """H times a sparse vector."""

class Subspace:
    def __init__(self, hamiltonian: Hamiltonian, determinants: np.ndarray) -> None: ...

class StringProduct:
    """H over a whole sector, given each spin's StringList of ci/string_matrix.py."""

    diagonal: np.ndarray
    def __init__(self, hamiltonian: Hamiltonian, alpha: object, beta: object) -> None: ...
    def add(self, vector: np.ndarray, product: np.ndarray) -> None:
        """Adds the product with the off-diagonal elements."""

class Perturbers:
    """From the fields of PerturberTables in csrc/rdm/perturbers.hpp, which describes `strings`."""

    def __init__(
        self, tables: Any, creators: int, annihilators: int, strings: np.ndarray
    ) -> None: ...
    def project(self, bras: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """<D|O|psi> and <D|[H, O]|psi>, as [lane, bra D, string O]."""

class MatrixRows:
    """Without the diagonal. `mirrored` ones hold the lower triangle, which stands for both."""

    nbytes: int
    def __init__(self, space: Subspace, first: int, last: int, mirrored: bool) -> None: ...
    def add_products(self, vectors: np.ndarray, products: np.ndarray) -> None:
        """Both are [vector, determinant], over the whole subspace."""

class Expansion:
    def __init__(self, hamiltonian: Hamiltonian) -> None: ...
    def expand(
        self,
        determinants: np.ndarray,
        amplitudes: np.ndarray,
        energy: float,
        threshold: float,
        wanted: int,
        share: int = 0,
        shares: int = 1,
    ) -> tuple[float, np.ndarray, np.ndarray]:
        """The second-order energy, and the `wanted` largest first-order amplitudes, with any ties.

        Both are of one `share` of the determinants, by their hash.

        Terms of H times the vector under `threshold` are left out.
        """

class Amplitudes:
    """T(D) for any determinant: `Amplitudes` of csrc/spaces/trial_on_demand.hpp."""

    words: int
    @staticmethod
    def from_function(function: Callable[[np.ndarray], np.ndarray], words: int) -> Amplitudes:
        """It gets batches of single determinants, and returns a finite, real number for each.

        What it raises passes to the engine's caller. Within a step, that spoils the walkers.
        """

    @staticmethod
    def of_clusters(tables: Any, largest_cluster: int, terms: float) -> Amplitudes:
        """Coupled cluster, from the fields of ClusterTables in csrc/spaces/coupled_cluster.hpp."""

    def at(self, hamiltonian: Hamiltonian, determinants: np.ndarray) -> np.ndarray:
        """In that Hamiltonian's basis: under time reversal, projected onto the pairs."""

class Gutzwiller(Amplitudes):
    """From the fields of GutzwillerTables in csrc/spaces/gutzwiller.hpp."""

    def __init__(self, hamiltonian: Hamiltonian, tables: Any) -> None: ...
    def wander(self, determinants: np.ndarray, moves: int, power: int, seed: int) -> None:
        """In place: Metropolis moves towards the guide squared times |T / guide| to this power."""

    def measure(self, determinants: np.ndarray, with_elements: bool = True) -> np.ndarray:
        """Rows: the guide's logarithm, T over the guide, and <T|H|D> over the guide."""

    def local_energies(self, determinants: np.ndarray, moves: Any, seed: int) -> np.ndarray:
        """<T|H|D> / T(D), with the weak part of `moves` (gutzwiller/moves.py) sampled."""

    def count_pairs(self, determinants: np.ndarray, classes: np.ndarray) -> np.ndarray:
        """[determinant, class] of its pairs of electrons, each with itself too: `classes[p, q]`."""

class SpinFreeSums:
    """As in csrc/rdm/spin_free.hpp, for a spin-adapted Hamiltonian."""

    one: np.ndarray
    two: np.ndarray
    many: np.ndarray
    def __init__(self, hamiltonian: Hamiltonian, orbitals: int) -> None: ...
    def add_pairs(self, bras: np.ndarray, kets: np.ndarray, weights: np.ndarray) -> None: ...
    def add_space(
        self, functions: np.ndarray, left: np.ndarray, right: np.ndarray, first: int, last: int
    ) -> None:
        """All pairs within a list. The ranges of several calls share them out."""

def propose(
    hamiltonian: Hamiltonian, kets: np.ndarray, uniforms: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """One spin-adapted draw from each ket, and its probability; 0 where it found nothing."""

class Mail:
    """Spawns for other ranks: `records[rank, :counts[rank]]`.

    `outcomes` says which of the spawns last received were accepted, and `replies[rank]` is for
    the same news of those that were sent.
    """

    outcomes: np.ndarray
    replies: np.ndarray
    records: np.ndarray
    counts: np.ndarray
    def __init__(
        self, owners: np.ndarray, rank: int, ranks: int, capacity: int, words: int
    ) -> None: ...

class Engine:
    """One rank's walkers of one state. The views that it returns last until they next change."""

    streams: np.ndarray
    core_amplitudes: np.ndarray
    state_columns: int
    core_elements: int  # of this rank's part of the matrix
    trial_terms: int  # this rank's determinants of H T
    def __init__(
        self,
        hamiltonian: Hamiltonian,
        adjoint: Hamiltonian,
        rules: dict[str, Any],
        reference: np.ndarray,
        streams: np.ndarray,
    ) -> None: ...
    def __len__(self) -> int: ...
    def take_most_rows(self) -> int:
        """The most determinants, occupied or spawned onto, in any step since the last call."""

    def determinants(self) -> np.ndarray: ...
    def spawned(self) -> np.ndarray:
        """What the first replica's step has spawned so far onto each of them."""

    def state(self, column: int) -> np.ndarray:
        """The replicas' amplitudes, then their accepted, then their attempted weights, if any."""

    def add(self, determinants: np.ndarray, states: np.ndarray) -> None: ...
    def find(self, determinants: np.ndarray) -> np.ndarray:
        """Their positions in this rank's list, or -1."""

    def set_core(
        self, core: np.ndarray, first: int, last: int, share: int = 0, shares: int = 0
    ) -> None:
        """Takes on `core[first:last]`, reference first, and builds their rows of the matrix.

        With `shares`, it builds a share of a symmetric matrix's lower triangle instead.
        """

    def set_core_snapshot(self, own: np.ndarray) -> None:
        """The vector V of csrc/estimators/non_initiators.hpp, until the next `set_core`."""

    def begin_listed_trial(self, determinants: np.ndarray, amplitudes: np.ndarray) -> None:
        """Starts a trial function T whose elements <T|H|D> are stored. Takes this rank's part."""

    def add_to_listed_trial(
        self, determinants: np.ndarray, values: np.ndarray, multiply: bool
    ) -> None:
        """Terms of <T|H; or, with `multiply`, terms of T."""

    def finish_listed_trial(self) -> float:
        """Returns this rank's part of <T|H|T>."""

    def correct_listed_trial(self, energy: float, least: float, most: float) -> None:
        """Adds the first-order coefficients of at least `least`, cut to `most`."""

    def set_summed_trial(
        self, determinants: np.ndarray, amplitudes: np.ndarray, is_own: np.ndarray
    ) -> None:
        """Takes the whole of T, from which <T|H|D> is summed when D is first occupied."""

    def set_outer_trial(self, determinants: np.ndarray, amplitudes: np.ndarray) -> None:
        """As `set_summed_trial`, but measures only <T|H|C outside the core>, and no overlap."""

    def drop_trial(self) -> None: ...
    def set_on_demand_trial(self, amplitudes: Amplitudes, scale: float) -> None:
        """T is `scale` times these. T(D) and <T|H|D> are computed when D is first occupied."""

    def set_gutzwiller_trial(self, function: Gutzwiller, power: float) -> None:
        """A determinant's walkers are its amplitude times `guide`: the Jastrow factor^power."""

    def set_flights(self, function: Gutzwiller, moves: Any, lifts: tuple[float, ...]) -> None:
        """The guided step of csrc/propagation/flights.hpp, with a lift for each replica."""

    def guide(self) -> np.ndarray | None: ...
    def core_energy(self) -> float:
        """This rank's part of the core's element between the replicas, off the diagonal."""

    def set_trial_correction(self, determinants: np.ndarray, amplitudes: np.ndarray) -> None:
        """In place of `correct_listed_trial`, for any form of T. Takes this rank's part."""

    def set_density(
        self,
        layout: Any,
        norm: np.ndarray,
        changes: np.ndarray,
        one_body: np.ndarray,
        two_body: np.ndarray,
        many_body: np.ndarray,
    ) -> None: ...
    def mark_occupied(self, words: np.ndarray) -> None:
        """Adds this rank's determinants to a Bloom filter."""

    def begin_spawning(
        self,
        replica: int,
        rates: dict[str, Any],
        time_step: float,
        energy: float,
        occupied: np.ndarray | None = None,
    ) -> None:
        """`rates` has the fields of Rates in csrc/propagation/attempts.hpp.

        Non-initiators' spawns that miss the filter `occupied` may be dropped.
        """

    def begin_density_spawning(self, replica: int, rates: dict[str, Any]) -> None: ...
    def begin_cancelled_spawning(
        self, bra: Amplitudes, attempts: float, least_square: float, random: dict[str, int]
    ) -> None:
        """Takes the fields of CancelledPass in csrc/estimators/cancelled_spawns.hpp."""

    def finish_cancelled_spawning(self) -> tuple[float, float, float]:
        """This rank's CancelledSums."""

    def spawn(self, mail: Mail) -> bool:
        """Spawns until done (true) or until the mail is full (false)."""

    def receive(self, spawns: np.ndarray, mail: Mail) -> None: ...
    def add_replies(self, mail: Mail) -> None: ...
    def copy_core(self) -> None:
        """Writes this rank's stretch of `core_amplitudes`."""

    def multiply_core(self) -> np.ndarray:
        """This rank's part of the matrix, without the diagonal, times `core_amplitudes`."""

    def project_core(self, time_step: float, products: np.ndarray | None = None) -> None:
        """Ranks that share a triangle give their stretch of the sum of `multiply_core`."""

    def add_exact_density(self, reference: np.ndarray, adapted_share: float) -> None:
        """Takes the reference's amplitudes, and the part of the energy that p_acc scales."""

    def flush_density(self) -> None:
        """Brings the sums up to date: the core's pairs wait for several samples."""

    def transition_probes(
        self, replica: int, first: int, last: int, per_walker: float, random: dict[str, int]
    ) -> np.ndarray:
        """From these positions of the list. Each row begins with the determinant that it is for."""

    def receive_probes(self, replica: int, probes: np.ndarray, sums: np.ndarray) -> None:
        """Adds their products with this replica to sums[bit filled, bit emptied]."""

    def measure(self, time_step: float, energy: float) -> np.ndarray:
        """This rank's REPLICA_SUMS of each replica; with two, PAIR_SUMS and DENSITY_SUMS too.

        The next call overwrites them.
        """

    def measure_with_trial_of(self, other: Engine, time_step: float, lift: float) -> np.ndarray:
        """The trial function's among REPLICA_SUMS. The other's zero of energy is `lift` higher."""

    def overlaps(self, other: Engine) -> np.ndarray:
        """This rank's part, for each replica with the same replica of another state."""

    def settle(self, time_step: float, controls: list[tuple[float, float, float]]) -> None:
        """Ends the step, given each replica's shift, adaptive offset and preconditioned scale."""

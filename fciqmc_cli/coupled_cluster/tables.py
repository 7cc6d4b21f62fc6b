"""Cluster amplitudes, laid out for csrc/spaces/coupled_cluster.hpp.

A cluster joins a tuple of holes to one of particles with the same kind: as many spin orbitals, as
many of them beta, and the same irrep. Each kind has a block of amplitudes. A tuple's entry holds
its kind in the top byte, and below that the start of its row (holes) or its column (particles).
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fciqmc_cli import budget
from fciqmc_cli.coupled_cluster.solution import Solution, irreps_of, is_closed_shell
from fciqmc_cli.coupled_cluster.triples import Triples
from fciqmc_cli.hamiltonian import bits
from fciqmc_cli.system.system import System

_PLACE_BITS, _IRREPS = 56, 8
_NEGLIGIBLE = 1e-9  # such clusters are skipped, as between far-apart molecules
_AT_ONCE = 2_000_000  # numbers in a passing array


@dataclass(frozen=True)
class ClusterTables:
    reference: np.ndarray
    numbers: np.ndarray
    holes: np.ndarray
    particles: np.ndarray
    amplitudes: np.ndarray
    filled: int
    empty: int
    largest_cluster: int


@dataclass(frozen=True)
class _Tuples:
    """All sets of `size` among the filled or the empty spin orbitals, in the kernel's order."""

    spins: np.ndarray
    irreps: np.ndarray
    size: int

    @cached_property
    def members(self) -> np.ndarray:
        falling = itertools.combinations(range(len(self.spins))[::-1], self.size)
        return np.fromiter(falling, (int, (self.size,))).reshape(-1, self.size)[::-1, ::-1]

    @cached_property
    def kinds(self) -> np.ndarray:
        irreps = np.bitwise_xor.reduce(self.irreps[self.members], axis=1)
        return _IRREPS * self.spins[self.members].sum(axis=1) + irreps

    @cached_property
    def mirrored(self) -> np.ndarray:
        """Of a closed shell: the position of each with its spins turned over."""
        count = len(self.spins)
        p, q, r = np.sort((self.members + count // 2) % count).T
        return r * (r - 1) * (r - 2) // 6 + q * (q - 1) // 2 + p


class Layout:
    def __init__(self, system: System, largest_cluster: int) -> None:
        self._system, self.largest_cluster = system, largest_cluster
        irreps = irreps_of(system)
        self._sides = [(np.nonzero(x)[0], irreps[x]) for x in (system.reference, ~system.reference)]
        self._blocks: list[tuple[np.ndarray, np.ndarray, int]] = []  # holes, particles and start
        self.size = 0  # in amplitudes
        entries = [self._add_blocks(size) for size in range(1, largest_cluster + 1)]
        self._holes, self._particles = map(np.concatenate, zip(*entries, strict=True))

    def _add_blocks(self, size: int) -> list[np.ndarray]:
        """Returns the entries of the holes and of the particles."""
        holes, particles = both = [_Tuples(*side, size) for side in self._sides]
        places = [np.zeros(len(x.kinds), np.int64) for x in both]
        # A closed shell's triples stay the same when all their spins are turned over.
        first_mirrored = _IRREPS * (2 if size == 3 and is_closed_shell(self._system) else size + 1)
        for kind in range(first_mirrored):
            rows, columns = (np.flatnonzero(x.kinds == kind) for x in both)
            places[0][rows] = self.size + len(columns) * np.arange(len(rows))
            places[1][columns] = np.arange(len(columns))
            self._blocks.append((holes.members[rows], particles.members[columns], self.size))
            self.size += len(rows) * len(columns)
        for tuples, own in zip(both, places, strict=True):
            if (is_image := tuples.kinds >= first_mirrored).any():
                own[is_image] = own[tuples.mirrored[is_image]]
        return [
            (x.kinds << _PLACE_BITS | own).astype(np.uint64)
            for x, own in zip(both, places, strict=True)
        ]

    def empty_amplitudes(self) -> np.ndarray:
        budget.require(4 * self.size, "the coupled-cluster amplitudes")
        return np.zeros(self.size, np.float32)

    def put_triples(self, amplitudes: np.ndarray, triples: Triples, solution: Solution) -> None:
        (of_holes, _), (of_particles, _) = self._sides
        turns = [solution.empty.turn[np.ix_(x, x)] for x in (of_particles == 0, of_particles == 1)]
        within_spin = np.arange(len(of_particles)) - np.searchsorted(of_particles, of_particles)
        for holes, particles, block in self._blocks_of(amplitudes, 3):
            columns = tuple(within_spin[particles].T)
            for row, own in enumerate(holes.tolist()):
                budget.check()
                values = triples.of(*own)
                for spin in of_holes[own]:
                    values = np.tensordot(values, turns[spin], (0, 1))
                block[row] = values[columns]
            _turn_holes(block, holes, solution.filled.turn)

    def put_singles_and_doubles(self, amplitudes: np.ndarray, solution: Solution) -> None:
        turn = solution.empty.turn
        for size, dense in enumerate(
            (solution.singles @ turn.T, turn @ solution.doubles @ turn.T), 1
        ):
            for holes, particles, block in self._blocks_of(amplitudes, size):
                for row, own in enumerate(holes.tolist()):
                    block[row] = dense[*own][*particles.T]
                _turn_holes(block, holes, solution.filled.turn)

    def _blocks_of(self, amplitudes: np.ndarray, size: int) -> Iterator[tuple[np.ndarray, ...]]:
        """The holes, the particles and a view of the amplitudes, for clusters of that size."""
        for holes, particles, start in self._blocks:
            if holes.shape[1] == size and (count := len(holes) * len(particles)):
                yield holes, particles, amplitudes[start : start + count].reshape(len(holes), -1)

    def tables(self, amplitudes: np.ndarray) -> ClusterTables:
        filled, orbitals = self._system.reference.ravel(), self._system.orbitals
        numbers = np.zeros(64 * bits.word_count(orbitals), np.uint32)
        numbers[bits.bit_positions(orbitals)] = (
            np.where(filled, filled.cumsum(), (~filled).cumsum()) - 1
        )
        counts = int(filled.sum()), int((~filled).sum())
        reference = bits.pack(self._system.reference)
        entries = self._holes, self._particles
        return ClusterTables(
            reference, numbers, *entries, amplitudes, *counts, self.largest_cluster
        )


def _turn_holes(block: np.ndarray, holes: np.ndarray, turn: np.ndarray) -> None:
    """From levels to the system's orbitals. Tuples of orbitals turn by the minors of their turn."""
    minors = np.array([np.linalg.det(turn[own][:, holes].swapaxes(0, 1)) for own in holes])
    for part in np.array_split(block, block.size // _AT_ONCE + 1, axis=1):
        budget.check()
        turned = minors @ part
        part[:] = turned * (np.abs(turned) > _NEGLIGIBLE)

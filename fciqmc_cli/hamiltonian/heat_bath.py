"""For csrc/hamiltonians/heat_bath.hpp: an alias table of targets for each two spin orbitals."""

import itertools
from dataclasses import dataclass

import numpy as np

from fciqmc_cli import budget
from fciqmc_cli.hamiltonian.bits import bit_positions, pack, word_count
from fciqmc_cli.hamiltonian.pair_energy import by_bit
from fciqmc_cli.kernel import native
from fciqmc_cli.system.system import System

# A move, which is one electron or a pair, is drawn uniformly from a list. The heaviest kind is
# listed this many times, and the others in proportion.
_MOST_COPIES = 8
# The typical H_jj - E of a spawn into the lowest empty orbital, in hartree.
_TYPICAL_GAP = 3.0


@dataclass(frozen=True)
class HeatBath:
    targets: np.ndarray
    slots: np.ndarray
    moves: np.ndarray
    levels: np.ndarray | None
    full: np.ndarray | None = None  # the determinant with no holes, if holes move and not electrons

    def movers(self, occupied: np.ndarray) -> np.ndarray:
        return occupied if self.full is None else ~occupied


def _levels(system: System, moves_holes: bool) -> np.ndarray:
    """Each orbital's part in the gap that the preconditioner will divide a spawn by.

    Draws then come near to equation 41 of Blunt, Thom and Scott, whatever the parent.
    """
    fock = system.orbital_energies * (-1 if moves_holes else 1)
    lowest_empty = fock[~(system.reference ^ moves_holes).all(axis=0)].min(initial=np.inf)
    return np.maximum(fock - lowest_empty, 0) + _TYPICAL_GAP / 2


class HeatBathBuilder:
    def __init__(
        self, system: System, most_slots: int, preconditioned: bool, moves_holes: bool = False
    ) -> None:
        self._system, self._moves_holes = system, moves_holes
        self._beta = 32 * word_count(system.orbitals)
        self._targets = np.zeros((2 * self._beta, 2 * self._beta), native.TARGET_TABLE)
        self._slots = np.empty(most_slots, np.uint64)  # untouched pages cost nothing
        self._used = 0
        self._levels = _levels(system, moves_holes) if preconditioned else None

    def store(
        self, values: np.ndarray, a: np.ndarray, b: np.ndarray, p: np.ndarray, q: np.ndarray
    ) -> np.ndarray:
        """A table for each row, of its moves (p, q) -> (a, b) whose values are not zero."""
        budget.check()
        if self._levels is not None:
            values = values / (self._levels[a] + self._levels[b])
        # A table with no move gets a slot onto its own orbitals, which fails with no branch.
        labels = np.column_stack([np.broadcast_to(a + 256 * b, values.shape), p + 256 * q])
        kept = np.column_stack([values != 0, ~values.any(axis=1)])
        values, labels = np.pad(values, ((0, 0), (0, 1)))[kept], labels[kept].astype(np.uint16)
        ends, slots = kept.sum(axis=1).cumsum(), self._slots[self._used :]
        rows = [slice(*row) for row in itertools.pairwise([0, *ends.tolist()])]
        tables = np.zeros(len(rows), native.TARGET_TABLE)
        tables["total"] = [native.fill_alias_table(values[x], labels[x], slots[x]) for x in rows]
        tables["count"] = counts = np.diff(ends, prepend=0)
        tables["offset"] = self._used + ends - counts
        self._used += len(values)
        return tables

    def assign(
        self, tables: np.ndarray, spins: tuple[int, int], p: np.ndarray, q: np.ndarray
    ) -> None:
        """Makes `tables` those of electrons in orbitals p and q. For a single, the two are one."""
        bases = np.multiply(spins, self._beta)
        tables["bases"], (first, second) = bases, (bases[0] + p, bases[1] + q)
        self._targets[np.minimum(first, second), np.maximum(first, second)] = tables

    def assign_to_both_spins(
        self, opposite: np.ndarray, same: np.ndarray, p: np.ndarray, q: np.ndarray
    ) -> None:
        """Where both spins have the same orbitals, spin-flipped moves share their tables."""
        differ = p != q
        for spin in (0, 1):
            self.assign(opposite, (spin, 1 - spin), p, q)
            self.assign(same[differ], (spin, spin), p[differ], q[differ])

    def finish(self) -> HeatBath:
        levels = self._levels
        if levels is not None:
            levels = by_bit(np.tile(levels, 2), len(levels))
        full = pack(np.ones_like(self._system.reference)) if self._moves_holes else None
        return HeatBath(self._targets, self._slots[: self._used], self._moves(), levels, full)

    def _moves(self) -> np.ndarray:
        """Singles, same-spin and opposite-spin pairs, weighted as they are at the reference."""
        movers = self._system.reference ^ self._moves_holes
        bits = bit_positions(self._system.orbitals)[movers.ravel()]
        first, second = (bits[side] for side in np.triu_indices(len(bits)))
        kinds = np.where(first == second, 0, 1 + ((first ^ second) >= self._beta))
        squares = np.bincount(kinds, self._targets["total"][first, second] ** 2, 3)
        weights = np.sqrt(squares / np.maximum(np.bincount(kinds, minlength=3), 1))
        return list_moves(
            movers, self._targets, _MOST_COPIES * weights[kinds] / (weights.max() or 1)
        )


def list_moves(movers: np.ndarray, targets: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """`wanted` copies of each pair of movers, in the order of np.triu_indices; one at least.

    `movers` marks the reference's electrons, or its holes, as [spin, orbital].
    """
    counts = movers.sum(axis=1)
    first, second = np.triu_indices(counts.sum())
    copies = np.maximum(1, np.round(wanted)).astype(int)
    if len(first) > 1 and not targets["total"].diagonal().any():
        copies[first == second] = 0
    electrons = np.array([(spin, k) for spin, n in enumerate(counts) for k in range(n)])
    listed = np.repeat(np.arange(len(copies)), copies)
    moves = np.zeros(len(listed), native.MOVE)
    moves["first"], moves["second"] = electrons[first[listed]], electrons[second[listed]]
    moves["inverse_probability"] = 1 / copies[listed] * len(moves)
    return moves

"""Where csrc/rdm/density.hpp keeps each element of the density matrices, and how to read it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fciqmc_cli.hamiltonian.bits import bit_positions
from fciqmc_cli.hamiltonian.pair_energy import by_bit
from fciqmc_cli.system.integrals import triangles
from fciqmc_cli.system.system import System

_TERMS_AT_ONCE = 1 << 15


@dataclass(frozen=True)
class DensitySums:
    """The sampled density matrices, not normalised.

    For a Hermitian Hamiltonian, an element and its transpose share one sum.
    """

    norm: np.ndarray  # one value
    changes: np.ndarray  # [p, q]: the weight with both occupations unlike the reference's
    one_body: np.ndarray
    two_body: np.ndarray
    many_body: np.ndarray  # NaN if an earlier release began the sums
    history: np.ndarray | None = None  # as in steps/density_history.py
    correlations: np.ndarray | None = None  # a history of steps/correlations.py

    @property
    def arrays(self) -> tuple[np.ndarray, ...]:
        """The arrays that the kernel adds to."""
        return self.norm, self.changes, self.one_body, self.two_body, self.many_body


def _sorted_blocks(*keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """An order that groups equal keys, and for each item its group's first place and size."""
    _, group, sizes = np.unique(
        np.column_stack(keys), axis=0, return_inverse=True, return_counts=True
    )
    blocks = np.column_stack([sizes.cumsum() - sizes, sizes])[group.ravel()]
    return np.argsort(group.ravel(), kind="stable"), blocks.astype(np.uint32)


class DensityLayout:
    def __init__(self, system: System) -> None:
        self._system, count = system, system.orbitals
        symmetry, bit = system.model.symmetry(), bit_positions(count)
        charges, spin = np.concatenate(symmetry.charges), np.arange(2 * count) // count

        # Transitions between irreps need the moves that symmetry forbids within a state.
        order, blocks = _sorted_blocks(spin, symmetry.codes(charges) * (len(system.sectors) < 2))
        self.orbitals = bit[order].astype(np.uint16)
        self.orbital_blocks = np.column_stack([by_bit(column, count) for column in blocks.T])

        p, q = np.triu_indices(2 * count, 1)
        order, blocks = _sorted_blocks(spin[p] + spin[q], symmetry.codes(charges[p] + charges[q]))
        self.pair_members = bit[np.column_stack([p, q])[order]].astype(np.uint16)
        self.pair_blocks = blocks[order]
        self._index = np.zeros((2 * count, 2 * count), np.int32)
        self._index[p[order], q[order]] = self._index[q[order], p[order]] = np.arange(len(p))
        self.pair_index = by_bit(self._index, count)
        self.row_start, self.size = triangles(self.pair_blocks[:, 0].astype(np.int64))
        self.transposed = 0 if system.is_hermitian else self.size
        self.size += self.transposed

    def zeros(self) -> DensitySums:
        square = self.pair_index.shape
        shapes = ((1,), square, square, (self.size,), (3, *square))
        norm, changes, one_body, two_body, many_body = (np.zeros(shape) for shape in shapes)
        return DensitySums(norm, changes, one_body, two_body, many_body)

    def occupations(self, sums: DensitySums) -> np.ndarray:
        """<n_p n_q> between spin orbitals, not normalised."""
        bit, filled = bit_positions(self._system.orbitals), self._system.reference.ravel()
        signs, upper = 1 - 2 * filled, sums.changes[np.ix_(bit, bit)]
        mixed = np.outer(filled, signs * upper.diagonal())
        both = np.outer(signs, signs) * (upper + np.triu(upper, 1).T)
        return sums.norm * np.outer(filled, filled) + mixed + mixed.T + both

    def one_body(self, sums: DensitySums, spin: int) -> np.ndarray:
        """<p+ q> within one spin."""
        return self.one_body_sums(sums, spin) / sums.norm

    def one_body_sums(self, sums: DensitySums, spin: int) -> np.ndarray:
        occupations = self.occupations(sums).diagonal().reshape(2, -1)

        def block(own: int) -> np.ndarray:
            bit = bit_positions(self._system.orbitals).reshape(2, -1)[own]
            moves = sums.one_body[np.ix_(bit, bit)]
            return (moves if self.transposed else (moves + moves.T) / 2) + np.diag(occupations[own])

        return np.mean([block(spin ^ flip) for flip in self._flips()], axis=0)

    def two_body(self, sums: DensitySums, first: int, second: int, p: int) -> np.ndarray:
        """<p+ r+ s q> as [q, r, s], where p and q have the first spin, and r and s the second."""
        count, occupations = self._system.orbitals, self.occupations(sums)
        every = np.arange(count)

        def block(one: int, other: int) -> np.ndarray:
            own, q, r = one * count + p, one * count + every[:, None], other * count + every
            created, removed = self._index[own, r][:, None], self._index[q, r][:, None, :]
            signs = np.sign(r - own)[:, None] * np.sign(r - q)[:, None, :]
            allowed = self.pair_blocks[created, 0] == self.pair_blocks[removed, 0]
            position = self.row_start[np.maximum(created, removed)] + np.minimum(created, removed)
            diagonal = occupations[own, r][:, None]
            stored = sums.two_body[(position + self.transposed * (created < removed)) * allowed]
            values = np.where(created == removed, diagonal, stored / (1 if self.transposed else 2))
            return values * signs * allowed

        blocks = [block(first ^ flip, second ^ flip) for flip in self._flips()]
        return np.mean(blocks, axis=0) / sums.norm

    def transfers(
        self, sums: DensitySums, p: np.ndarray, r: np.ndarray, q: np.ndarray, s: np.ndarray
    ) -> np.ndarray:
        """<p+ r+ s q> of a Hermitian Hamiltonian, not normalised, between two different pairs.

        Each pair is an alpha and then a beta spin orbital, or the other way round in both.
        """
        created, removed = self._index[p, r], self._index[q, s]
        allowed = self.pair_blocks[created, 0] == self.pair_blocks[removed, 0]
        position = self.row_start[np.maximum(created, removed)] + np.minimum(created, removed)
        return sums.two_body[position * allowed] * allowed / 2

    def two_body_terms(self, sums: DensitySums) -> Iterator[tuple[np.ndarray, ...]]:
        """Pieces of the spin orbitals p < r and q < s, and the sums of <p+ r+ s q> that are not 0.

        An element stands for its transpose too, and holds the sum of both.
        """
        count = self._system.orbitals
        p, r = np.triu_indices(2 * count, 1)
        yield p, r, p, r, self.occupations(sums)[p, r]
        order = np.argsort(self._index[p, r])
        low, high = p[order], r[order]
        starts = self.row_start + self.pair_blocks[:, 0]
        for first in range(0, self.size, _TERMS_AT_ONCE):
            positions = first + np.flatnonzero(sums.two_body[first : first + _TERMS_AT_ONCE])
            rows = np.searchsorted(starts, positions, "right") - 1
            columns = positions - self.row_start[rows]
            yield low[rows], high[rows], low[columns], high[columns], sums.two_body[positions]

    def _flips(self) -> tuple[int, ...]:
        """Under time reversal, the sums hold one determinant of each pair."""
        return (0, 1) if self._system.time_reversal else (0,)

"""Turns the spin-free sums of csrc/rdm/spin_free.hpp into those that determinants would give.

A singlet's spin blocks all follow from its spin-free matrices. For a higher spin, so does the spin
density (Gidofalvi and Shepard, Int. J. Quantum Chem. 109, 3552); the two-body blocks are then
the mean over the multiplet, and only their sum is the state's own.
"""

from functools import cached_property

import numpy as np

from fciqmc_cli.hamiltonian.density_layout import DensityLayout, DensitySums
from fciqmc_cli.hamiltonian.pair_energy import by_bit
from fciqmc_cli.kernel import native
from fciqmc_cli.system.system import System

# Occupation numbers of one spin orbital as changes from the reference: [is filled, 1 or n, 1 or n].
_CHANGES = np.array([[[1, 0], [0, 1]], [[1, 0], [1, -1]]])


class SpinBlocks:
    def __init__(self, system: System, layout: DensityLayout) -> None:
        self._system, self._layout = system, layout

    def sums_of(self, free: native.SpinFreeSums, norm: float) -> DensitySums:
        count, ms2 = self._system.orbitals, self._system.ms2
        one, two = (free.one + free.one.T) / 2, free.two + free.two.transpose(2, 3, 0, 1)
        two = (two + two.transpose(1, 0, 3, 2)) / 2
        spin = (2 - sum(self._system.electrons) / 2) * one - np.einsum("pkkq->pq", two)
        ones = (one + np.multiply.outer([1, -1], spin * bool(ms2) / (ms2 / 2 + 1))) / 2
        moves = np.zeros((2, count, 2, count))
        moves[[0, 1], :, [0, 1]] = ones * (1 - np.eye(count))

        changes = self._changes(free, norm, ones, two)
        # Between single spin orbitals, alpha first.
        single = changes[:, [2, 1]][..., [2, 1]].transpose(1, 0, 3, 2).reshape(2 * count, -1)
        many = np.zeros((3, 2 * count, 2 * count))
        many[0] = np.kron(np.eye(2), free.many[0] / 2)
        many[1, :count] = changes[:, 3][..., [2, 1]].transpose(0, 2, 1).reshape(count, -1)
        many[2, :count, :count] = changes[:, 3, :, 3]
        many_body = np.array([by_bit(x, count) for x in many]) * (np.nan if ms2 else 1)

        p, q, r, s, are_alike, is_kept = self._places
        direct, crossed = two[p, q, r, s], two[p, s, r, q]
        both_ways = is_kept * np.where(are_alike, direct - crossed, 2 * direct + crossed) / 3
        small = (by_bit(x, count) for x in (np.triu(single), moves.reshape(2 * count, -1)))
        return DensitySums(np.array([norm]), next(small), next(small), both_ways, many_body)

    def _changes(
        self, free: native.SpinFreeSums, norm: float, ones: np.ndarray, two: np.ndarray
    ) -> np.ndarray:
        """[p, x, q, y]: the weight with the spin orbitals x of p, and y of q, all unlike the
        reference's. x and y count alpha as 2 and beta as 1."""
        count, own = self._system.orbitals, np.arange(self._system.orbitals)
        direct, crossed = np.einsum("ppqq->pq", two), np.einsum("pqqp->pq", two)
        alone = np.column_stack([np.full(count, norm), *ones[::-1, own, own], direct[own, own] / 2])
        moments = np.zeros((count, 4, count, 4))
        moments[:, :, :, 0], moments[:, 0] = alone[..., None], alone
        for x, y in np.ndindex(2, 2):
            moments[:, x + 1, :, y + 1] = (direct - crossed if x == y else 2 * direct + crossed) / 6
            moments[:, 3, :, y + 1], moments[:, x + 1, :, 3] = free.many[1] / 2, free.many[1].T / 2
        moments[:, 3, :, 3] = free.many[2]
        moments[own, :, own] = alone[:, np.bitwise_or.outer(range(4), range(4))]
        alpha, beta = _CHANGES[self._system.reference.astype(int)]
        turn = np.einsum("pac,pbd->pabcd", alpha, beta).reshape(count, 4, 4)
        return np.einsum("pxu,puqv,qyv->pxqy", turn, moments, turn, optimize=True)

    @cached_property
    def _places(self) -> tuple[np.ndarray, ...]:
        """For each stored <p+ r+ s q>: its orbitals, whether p and r have one spin, and whether it
        lies off the diagonal."""
        layout, beta = self._layout, len(self._layout.pair_index) // 2
        firsts = layout.pair_blocks[:, 0].astype(int)
        rows = np.repeat(np.arange(len(firsts)), np.arange(len(firsts)) - firsts + 1)
        columns = np.arange(layout.size) - layout.row_start[rows]
        (p, r), (q, s) = layout.pair_members[rows].T, layout.pair_members[columns].T
        return p % beta, q % beta, r % beta, s % beta, p // beta == r // beta, rows != columns

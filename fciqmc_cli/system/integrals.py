"""One- and two-electron integrals, stored by symmetry.

Every charge density `i j` of one spin has a pair index. Real orbitals give `i j` and `j i` one
index, and restricted orbitals give both spins one. Pairs are sorted by irrep, and each irrep holds
a triangle, so (ij|kl) = two_body[row_start[larger pair] + smaller pair] in every case.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fciqmc_cli import budget
from fciqmc_cli.system.symmetry import Symmetry, point_group
from fciqmc_cli.system.system import DiagonalEnergy

BLOCK_ELEMENTS = 1 << 17  # integrals handled at once, since each needs several temporaries
NEGLIGIBLE = 1e-12  # what rounding leaves of an integral that vanishes


def triangles(first_of_block: np.ndarray) -> tuple[np.ndarray, int]:
    """Row starts and total size of one lower triangle for each block of consecutive rows."""
    lengths = np.arange(len(first_of_block)) - first_of_block + 1
    return np.cumsum(lengths) - lengths - first_of_block, int(lengths.sum())


def _blocks(rows: int, width: int) -> Iterator[slice]:
    at_once = max(1, BLOCK_ELEMENTS // width)
    for start in range(0, rows, at_once):
        budget.check()
        yield slice(start, start + at_once)


def drop_negligible(values: np.ndarray) -> None:
    for rows in _blocks(len(values), values[:1].size):
        values[rows][np.abs(values[rows]) < NEGLIGIBLE] = 0


class PairLayout:
    def __init__(self, irreps: np.ndarray, restricted: bool, fourfold: bool) -> None:
        self.irreps, self.restricted, self.fourfold = irreps, restricted, fourfold
        spin, first, second = np.indices((2, irreps.shape[1], irreps.shape[1]))
        irrep = irreps[spin, first] ^ irreps[spin, second]
        if not fourfold:
            first, second = np.maximum(first, second), np.minimum(first, second)
        key = ((irrep * 2 + (0 if restricted else spin)) << 20) + (first << 10) + second
        keys, index = np.unique(key, return_inverse=True)
        self.index = index.reshape(key.shape).astype(np.int32)  # [spin, i, j]
        self.members = (keys >> 20 & 1, keys >> 10 & 1023, keys & 1023)  # spin, i, j of each pair
        self.pair_irrep = keys >> 21
        self.first_of_irrep = np.searchsorted(self.pair_irrep, self.pair_irrep)
        self.row_start, self.size = triangles(self.first_of_irrep)

    @property
    def most_excitations(self) -> int:
        """A bound on the entries of the heat-bath tables, one for each (p, q) -> (a, b)."""
        return (2 if self.fourfold else 6) * self.size + 8 * self.irreps.shape[1] ** 2

    def position(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """The index in `two_body` of the integral between two pairs, which must share an irrep."""
        return self.row_start[np.maximum(left, right)] + np.minimum(left, right)

    def stored_pairs(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The two pairs of every stored integral, in order of storage, a block at a time."""
        count = len(self.row_start)
        for rows in _blocks(count, count):
            left, right = np.arange(count)[rows, None], np.arange(count)
            row, column = np.nonzero((right <= left) & (right >= self.first_of_irrep[left]))
            yield row + rows.start, column

    def gathered(self, between: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> np.ndarray:
        """All stored integrals, from a function of their two pairs."""
        budget.require(8 * self.size, "the integrals")
        values = np.empty(self.size)
        for left, right in self.stored_pairs():
            values[self.row_start[left] + right] = between(left, right)
        return values


@dataclass(frozen=True)
class Integrals:
    layout: PairLayout
    constant: float
    one_body: np.ndarray  # [spin, i, j]
    two_body: np.ndarray
    angular_momenta: np.ndarray | None = None  # [spin, i], if Lz is conserved
    is_hermitian: bool = True  # if not, the layout is fourfold, and i and k of (ij|kl) are the bra

    @property
    def orbitals(self) -> int:
        return self.one_body.shape[1]

    def between(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """(ij|kl) for arrays of pair indices, which broadcast."""
        allowed = self.layout.pair_irrep[left] == self.layout.pair_irrep[right]
        return self.two_body[self.layout.position(left, right) * allowed] * allowed

    def mean_fields(self, spin: np.ndarray, a: np.ndarray, p: np.ndarray) -> np.ndarray:
        """<ak||pk> for each (spin, a, p) and every k, as [n, spin of k, k]."""
        index = self.layout.index
        densities = np.diagonal(index, axis1=1, axis2=2)
        budget.require(8 * len(a) * densities.size, "the integrals")
        fields = np.empty((len(a), *densities.shape))
        for rows in _blocks(len(a), densities.size):
            own, i, j, part = spin[rows], a[rows], p[rows], fields[rows]
            part[:] = self.between(index[own, i, j][:, None, None], densities)
            part[np.arange(len(i)), own] -= self.between(index[own, i, :], index[own, :, j])
        return fields

    def diagonal_energy(self) -> DiagonalEnergy:
        spin, p = np.indices((2, self.orbitals)).reshape(2, -1)
        interaction = self.mean_fields(spin, p, p).reshape(len(p), len(p))
        return DiagonalEnergy(self.constant, self.one_body[spin, p, p], interaction)

    def symmetry(self) -> Symmetry:
        group = point_group(self.layout.irreps)
        if self.angular_momenta is None:
            return group
        return Symmetry(np.dstack([group.charges, self.angular_momenta]), (*group.moduli, 0))

    def charge_in_words(self, charge: list[int]) -> list[str]:
        return [f"Lz {lz}" for lz in charge[3:]]  # the first three are the irrep's bits

    def defining_arrays(self) -> list[np.ndarray]:
        return [np.array(self.constant), self.one_body, self.two_body, self.layout.index]

    def transposed(self) -> "Integrals":
        spin, i, j = self.layout.members
        turned = self.layout.index[spin, j, i]
        two_body = self.layout.gathered(lambda x, y: self.between(turned[x], turned[y]))
        return replace(self, one_body=self.one_body.swapaxes(1, 2).copy(), two_body=two_body)

    def without_symmetry(self) -> "Integrals":
        """The same, with all orbitals in one irrep, so that any two may mix."""
        old = self.layout
        layout = PairLayout(0 * old.irreps, old.restricted, old.fourfold)
        old_pair = old.index[layout.members]
        two_body = layout.gathered(lambda x, y: self.between(old_pair[x], old_pair[y]))
        return replace(self, layout=layout, two_body=two_body)

    def rotated(self, rotation: np.ndarray) -> "Integrals":
        """In the orbitals of `rotation`'s columns: real, restricted, and each of one irrep."""
        layout, count = self.layout, self.orbitals
        _, first, second = layout.members
        widest = np.bincount(layout.pair_irrep).max()
        budget.require(8 * (layout.size + widest**2), "turning to natural orbitals")
        two_body = np.empty(layout.size)
        for irrep in np.unique(layout.pair_irrep):
            pairs = np.flatnonzero(layout.pair_irrep == irrep)
            i, j = first[pairs], second[pairs]
            matrix = np.empty((len(pairs), len(pairs)))
            for rows in _blocks(len(pairs), len(pairs)):
                matrix[rows] = self.between(pairs[rows, None], pairs)
            for _ in range(2):
                for rows in _blocks(len(pairs), count**2):
                    part = matrix[rows]
                    squares = np.zeros((len(part), count, count))
                    squares[:, i, j] = squares[:, j, i] = part
                    part[:] = (rotation.T @ squares @ rotation)[:, i, j]
                matrix = matrix.T
            for n, start in enumerate(layout.row_start[pairs] + pairs[0]):
                two_body[start : start + n + 1] = matrix[n, : n + 1]
            del matrix, part  # before the next is made
        one_body = rotation.T @ self.one_body @ rotation
        one_body = (one_body + one_body.swapaxes(1, 2)) / 2
        for values in (one_body, two_body):
            drop_negligible(values)
        return replace(self, one_body=one_body, two_body=two_body)

    def without_core(self, frozen: np.ndarray, deleted: Sequence[int] = ()) -> "Integrals":
        """Folds the occupied orbitals marked in `frozen[spin, i]` into the other terms."""
        active = np.array([np.setdiff1d(np.flatnonzero(~row), deleted) for row in frozen])
        spin, i, j = np.indices((2, active.shape[1], active.shape[1]))
        a, p = active[spin, i], active[spin, j]
        fields = self.mean_fields(spin.ravel(), a.ravel(), p.ravel())
        one_body = self.one_body[spin, a, p] + fields[:, frozen].sum(axis=1).reshape(a.shape)

        def kept(values: np.ndarray) -> np.ndarray:
            return np.take_along_axis(values, active, axis=1)

        old = self.layout
        layout = PairLayout(kept(old.irreps), old.restricted, old.fourfold)
        old_pair = old.index[spin, a, p][layout.members]
        return replace(
            self,
            layout=layout,
            constant=self.diagonal_energy().of(frozen),
            one_body=one_body,
            two_body=layout.gathered(lambda x, y: self.between(old_pair[x], old_pair[y])),
            angular_momenta=None if self.angular_momenta is None else kept(self.angular_momenta),
        )

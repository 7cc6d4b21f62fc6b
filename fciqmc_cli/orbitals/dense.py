"""Integrals as whole arrays, for the mean fields and rotations of an active space."""

from dataclasses import dataclass

import numpy as np

from fciqmc_cli import budget
from fciqmc_cli.system.integrals import Integrals

# A rotation takes the fifth power of the orbitals in time, and the fourth in memory.
MOST_ORBITALS = 60
_COPIES = 5  # of the two-electron integrals or of a two-body density, while orbitals are optimised


@dataclass(frozen=True)
class DenseIntegrals:
    """Of real, restricted orbitals."""

    constant: float
    one: np.ndarray
    two: np.ndarray  # (pq|rs)

    @classmethod
    def of(cls, integrals: Integrals) -> "DenseIntegrals":
        budget.require(bytes_for(integrals.orbitals), "choosing the orbitals")
        index = integrals.layout.index[0]
        two = np.empty(index.shape * 2)
        for p, pairs in enumerate(index):
            two[p] = integrals.between(pairs[:, None, None], index)
        return cls(integrals.constant, integrals.one_body[0], two)

    @property
    def orbitals(self) -> int:
        return len(self.one)

    def turned(self, orbitals: np.ndarray) -> "DenseIntegrals":
        """To the columns of `orbitals`, which may be fewer."""
        budget.check()
        (old, new), two = orbitals.shape, self.two
        for done in range(3):  # each index in its place, so that nothing is transposed
            two = orbitals.T @ two.reshape(new**done, old, -1)
        two = (two.reshape(-1, old) @ orbitals).reshape((new,) * 4)
        return DenseIntegrals(self.constant, orbitals.T @ self.one @ orbitals, two)

    def exchange(self, densities: np.ndarray) -> np.ndarray:
        """[n, p, q], for densities as [n, r, s]."""
        count = self.orbitals
        sums = densities.reshape(-1, count**2) @ self.two.reshape(count, count**2, count)
        return sums.swapaxes(0, 1)

    def fock(self, densities: np.ndarray) -> np.ndarray:
        """Of each spin, from the density of each."""
        return self.one + np.tensordot(self.two, densities.sum(axis=0)) - self.exchange(densities)


def bytes_for(orbitals: int) -> int:
    return _COPIES * 8 * orbitals**4

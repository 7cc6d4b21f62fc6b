"""A generalised active space: limits on the electrons in sets of orbitals, which may overlap."""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property

import numpy as np

_IRREPS = np.arange(8)


@dataclass(frozen=True)
class GeneralisedSpace:
    members: np.ndarray  # [space, orbital] of bool
    limits: np.ndarray  # [space, 2]: the fewest electrons and the most

    @cached_property
    def kinds(self) -> np.ndarray:
        """A label for each orbital, equal for those that lie in the same spaces."""
        return np.unique(self.members.T, axis=0, return_inverse=True)[1].ravel()

    def electrons_in(self, occupied: np.ndarray) -> np.ndarray:
        """The electrons in each space, for occupations as [..., spin, orbital]."""
        return occupied.sum(axis=-2) @ self.members.T

    def excess(self, electrons: np.ndarray) -> np.ndarray:
        return np.abs(electrons - np.clip(electrons, *self.limits.T)).sum(axis=-1)

    def admits(self, occupied: np.ndarray) -> np.ndarray:
        return self.excess(self.electrons_in(occupied)) == 0

    def fillings(self, electrons: int) -> tuple[np.ndarray, np.ndarray]:
        """Every way to share one spin's electrons among the `kinds`: by kind, and by space."""
        shares, counts = np.zeros((1, 0), int), np.zeros((1, len(self.limits)), int)
        for kind, room in enumerate(np.bincount(self.kinds)):
            row, added = np.indices((len(shares), room + 1)).reshape(2, -1)
            shares = np.column_stack([shares[row], added])
            counts = counts[row] + added[:, None] * self.members[:, self.kinds == kind][:, 0]
            left = electrons - shares.sum(axis=1)
            fits = (left >= 0) & (left <= (self.kinds > kind).sum())
            fits &= (counts <= self.limits[:, 1]).all(axis=1)
            shares, counts = shares[fits], counts[fits]
        return shares, counts

    def count(
        self, irreps: np.ndarray, reference: np.ndarray, time_reversal: int, flips: int = 0
    ) -> int:
        """The determinants, or pairs, of the reference's sector, once so many spins are turned up.

        `irreps` is [spin, orbital].
        """
        alpha, beta = reference.sum(axis=1) + np.array([flips, -flips])
        irrep = np.bitwise_xor.reduce(irreps[reference])

        def total(closed_only: bool) -> int:
            # By the electrons so far in each space that is not complete: [alpha, beta, irrep].
            ways = {(0,) * len(self.limits): np.zeros((alpha + 1, beta + 1, 8))}
            next(iter(ways.values()))[0, 0, 0] = 1
            left = self.members.sum(axis=1)
            for orbital in np.lexsort(self.members[::-1]):
                left = left - self.members[:, orbital]
                ways = self._with_orbital(ways, orbital, irreps[:, orbital], left, closed_only)
            return round(sum(table[alpha, beta, irrep] for table in ways.values()))

        return (total(False) + time_reversal * total(True)) // 2 if time_reversal else total(False)

    def _with_orbital(
        self,
        ways: dict[tuple[int, ...], np.ndarray],
        orbital: int,
        irreps: np.ndarray,
        left: np.ndarray,
        closed_only: bool,
    ) -> dict[tuple[int, ...], np.ndarray]:
        inside, (fewest, most) = self.members[:, orbital], self.limits.T
        shape = next(iter(ways.values())).shape if ways else ()
        grown: dict[tuple[int, ...], np.ndarray] = defaultdict(lambda: np.zeros(shape))
        for counts, table in ways.items():
            for a, b in ((0, 0), (1, 1)) if closed_only else np.ndindex(2, 2):
                now = counts + (a + b) * inside
                if not ((now > most) | (now + 2 * left < fewest))[inside].any():
                    moved = table[
                        : shape[0] - a, : shape[1] - b, _IRREPS ^ a * irreps[0] ^ b * irreps[1]
                    ]
                    grown[tuple(now * (left > 0))][a:, b:] += moved
        return grown

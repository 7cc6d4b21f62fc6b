"""Conserved quantities: point-group irreps, angular momentum, lattice or linear momentum."""

import math
from dataclasses import dataclass

import numpy as np

_LARGEST_EXACT_GRID = 300_000
# An estimated count is at least this, so that no core is mistaken for the whole sector.
_LEAST_ESTIMATE = 1e9


@dataclass(frozen=True)
class Symmetry:
    """Each spin orbital carries integer charges, which add modulo `moduli` (0: no wrapping)."""

    charges: np.ndarray  # (2, orbitals, quantities)
    moduli: tuple[int, ...]

    def reduce(self, charges: np.ndarray) -> np.ndarray:
        moduli = np.array(self.moduli)
        return np.where(moduli > 0, charges % np.maximum(moduli, 1), charges)

    def total(self, occupied: np.ndarray) -> np.ndarray:
        return self.reduce(self.charges[occupied].sum(axis=0))

    def codes(self, charges: np.ndarray) -> np.ndarray:
        """One integer for each distinct total charge."""
        return self.reduce(charges) @ (1 << 15) ** np.arange(len(self.moduli))

    def count_determinants(
        self, electrons: tuple[int, int], target: np.ndarray, time_reversal: int
    ) -> int:
        determinants = self.count(electrons, target)
        if not time_reversal:
            return determinants
        closed_shells = Symmetry(2 * self.charges, self.moduli).count((electrons[0], 0), target)
        return (determinants + time_reversal * closed_shells) // 2

    def count(self, electrons: tuple[int, int], target: np.ndarray) -> int:
        """Determinants with so many alpha and beta electrons and this total charge.

        Exact, except in a large sector with too many total momenta to tabulate.
        """
        orbitals, charges, particles = self.charges.shape[1], self.charges.copy(), list(electrons)
        wanted = target
        for spin, count in enumerate(electrons):
            if count > orbitals / 2:  # count the holes, which are fewer
                wanted = wanted - charges[spin].sum(axis=0)
                charges[spin], particles[spin] = -charges[spin], orbitals - count
        # A charge that does not wrap gets a modulus so large that it never wraps onto the target.
        largest = np.sort(np.abs(charges), axis=1)[:, ::-1]
        swing = sum(largest[spin, :count].sum(axis=0) for spin, count in enumerate(particles))
        grid = np.where(np.array(self.moduli) > 0, self.moduli, swing + np.abs(wanted) + 1)
        is_costly = grid.prod() > _LARGEST_EXACT_GRID
        if is_costly and (estimate := self._estimate(electrons, target)) > _LEAST_ESTIMATE:
            return estimate

        kind = object if grid.prod() <= 1000 else float
        alpha, beta = (
            _count_strings(sign * charges[spin], particles[spin], tuple(grid), kind)
            for spin, sign in enumerate((1, -1))
        )
        return int((alpha * np.roll(beta, tuple(wanted), tuple(range(len(grid))))).sum())

    def _estimate(self, electrons: tuple[int, int], target: np.ndarray) -> int:
        """Total momenta are taken as equally likely on a lattice, and as normal in a gas."""
        orbitals = self.charges.shape[1]
        everything = math.prod(math.comb(orbitals, count) for count in electrons)
        if any(self.moduli):
            return everything // orbitals
        pairs = sum(count * (orbitals - count) for count in electrons) / (orbitals - 1)
        variance = self.charges[0].var(axis=0) * pairs
        density = np.exp(-(target**2) / (2 * variance)) / np.sqrt(2 * np.pi * variance)
        return int(everything * density.prod())


@dataclass(frozen=True)
class IrrepLabels:
    """How the input writes its irreps."""

    base: int = 1  # the number of the totally symmetric one
    names: tuple[str, ...] = ()  # from that one on, where they are known

    def in_words(self, label: int) -> str:
        return f"irrep {label}" + (f" ({self.names[label - self.base]})" if self.names else "")


def irrep_charges(irreps: np.ndarray) -> np.ndarray:
    """Irreps of D2h and its subgroups multiply by XOR, so each bit is a charge modulo 2."""
    return irreps[..., None] >> np.arange(3) & 1


def point_group(irreps: np.ndarray) -> Symmetry:
    return Symmetry(irrep_charges(irreps), (2, 2, 2))


def _count_strings(
    charges: np.ndarray, electrons: int, grid: tuple[int, ...], kind: type
) -> np.ndarray:
    """How many strings have each total charge."""
    counts: np.ndarray = np.zeros((electrons + 1, *grid), kind)
    counts[(0,) * counts.ndim] = 1
    for charge in charges:
        counts[1:] += np.roll(counts[:-1], tuple(charge), tuple(range(1, counts.ndim)))
    return counts[electrons]

"""What a selected CI returns: a variational vector, and its first-order correction."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fciqmc_cli.hamiltonian import bits
from fciqmc_cli.hamiltonian.sparse import SparseVector

TIE = 1e-4  # amplitudes that agree so closely are taken as partners by symmetry


@dataclass(frozen=True)
class Wavefunction:
    """`vector` holds the amplitudes of `determinants`. Energies are relative to the reference."""

    determinants: np.ndarray
    vector: np.ndarray
    variational: float
    pt2: float  # renormalised by the first-order vector, which tames it for a poor start
    drift: float  # further change of the energy, extrapolated to pt2 = 0 from the last two sizes
    outside: np.ndarray  # the determinants with the largest first-order amplitudes, largest first
    outside_amplitudes: np.ndarray
    is_spin_complete: bool  # whether it holds every determinant of each of its configurations
    farther: SparseVector  # the next largest first-order amplitudes after `outside`, in no order

    @property
    def energy(self) -> float:
        """The best estimate: halfway between second order and its extrapolation."""
        return self.variational + self.pt2 + self.drift / 2

    @cached_property
    def with_first_order(self) -> SparseVector:
        """Determinants and amplitudes, inside and outside, largest first."""
        determinants = np.concatenate([self.determinants, self.outside])
        amplitudes = np.r_[self.vector, self.outside_amplitudes]
        order = ranked(determinants, amplitudes)
        return SparseVector(determinants[order], amplitudes[order])

    def leading(self, count: int) -> SparseVector:
        """The first `count` of `with_first_order`, and then of the farther ones."""
        determinants, amplitudes = self.with_first_order
        if (room := count - len(amplitudes)) > 0:
            is_wanted = are_among_largest(self.farther.values, room)
            far, values = (part[is_wanted] for part in self.farther)
            order = ranked(far, values)
            determinants = np.concatenate([determinants, far[order]])
            amplitudes = np.r_[amplitudes, values[order]]
        return SparseVector(determinants[:count], amplitudes[:count])

    def on(self, determinants: np.ndarray) -> np.ndarray:
        """The variational amplitudes of these determinants; 0 for those that it lacks."""
        return bits.values_at(determinants, self.determinants, self.vector)

    def overlap(self, other: "Wavefunction") -> float:
        return float(self.vector @ other.on(self.determinants))


def ranked(determinants: np.ndarray, amplitudes: np.ndarray) -> np.ndarray:
    """Indices by falling |amplitude|. Ties go by bit string, so that rounding cannot decide."""
    levels = np.round(np.log(np.abs(amplitudes) + 1e-300) / TIE).astype(np.int64)
    if determinants.shape[1] > 1:
        return np.lexsort((*determinants.T, -levels))
    by_name = np.argsort(determinants[:, 0])  # the same order, by sorts that need not be stable
    return by_name[np.sort((-levels[by_name] << 32) + np.arange(len(levels))) & 0xFFFFFFFF]


def are_among_largest(amplitudes: np.ndarray, count: int) -> np.ndarray:
    """Marks about the `count` largest. Partners by symmetry, which tie, stay together."""
    sizes = np.abs(amplitudes)
    if len(sizes) <= count:
        return np.ones(len(sizes), bool)
    return sizes >= np.partition(sizes, -count - 1)[-count - 1] * (1 - TIE)

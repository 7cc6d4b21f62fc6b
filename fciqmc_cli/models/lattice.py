"""A periodic cell of the square or cubic lattice, spanned by any integer vectors."""

import copy

import numpy as np

from fciqmc_cli.errors import InputError
from fciqmc_cli.input.quantities import MOST_ORBITALS


class Lattice:
    """Sites and momenta are groups of `size` elements, held as integer vectors modulo `size`."""

    def __init__(self, vectors: np.ndarray) -> None:
        self.vectors = vectors
        self.size = abs(round(np.linalg.det(vectors)))
        if not 1 <= self.size <= MOST_ORBITALS:
            raise InputError(
                f"The lattice {vectors.tolist()} has {self.size} sites, but the limit is 1 to "
                f"{MOST_ORBITALS}. Give independent vectors that span a smaller cell."
            )
        self._steps = np.rint(np.linalg.inv(vectors) * self.size).astype(int) % self.size
        self._sites, self.distances = self._generate(self._steps)
        momenta, _ = self._generate(self._steps.T)  # in units of 2 pi / size
        band = -2 * np.cos(2 * np.pi * momenta / self.size).sum(axis=1).round(12)
        order = np.argsort(band.round(9), kind="stable")
        self.momenta, self.band = momenta[order], band[order]

    @property
    def positions(self) -> np.ndarray:
        """Of the sites, or of their periodic images."""
        return np.rint(self._sites @ self.vectors / self.size).astype(int)

    def with_band(self, band: np.ndarray) -> "Lattice":
        """With the momenta in the order of these energies."""
        other, order = copy.copy(self), np.argsort(band.round(9), kind="stable")
        other.momenta, other.band = self.momenta[order], band[order]
        return other

    def bonds(self) -> np.ndarray:
        """How many unit steps lead from one site to another: two, across a cell of width two."""
        bonds = np.zeros((self.size, self.size))
        for step in (*self._steps, *-self._steps):
            bonds[np.arange(self.size), self._find(self._sites, self._sites + step)] += 1
        return bonds

    def momentum_sums(self) -> np.ndarray:
        return self._find(self.momenta, self.momenta[:, None] + self.momenta)

    def _generate(self, generators: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Breadth first: the elements, and how many steps each lies from the origin."""
        distances = {(0,) * len(generators): 0}
        for element in (queue := list(distances)):
            for step in (*generators, *-generators):
                reached = tuple((element + step) % self.size)
                if reached not in distances:
                    distances[reached] = distances[element] + 1
                    queue.append(reached)
        return np.array(queue), np.array(list(distances.values()))

    def _find(self, elements: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        return (wanted[..., None, :] % self.size == elements).all(axis=-1).argmax(axis=-1)

"""The Heisenberg model of a few centres, H = sum over pairs of J S_A . S_B, fitted to energies.

The energies are those of states in which each centre points up or down. All of these have one
leading determinant, so a selected CI treats them alike, as it does not treat different total spins.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fciqmc_cli.system.system import System

Alphas = tuple[int, ...]  # the alpha electrons on each centre

_MOST_PRODUCTS = 1000  # of the centres' spin states, for one projection
_OF_COUPLING = 0.2  # by which a fitted J may be wrong, since the centres are not rigid spins


def orientations(sizes: Sequence[int]) -> list[Alphas]:
    """All up, and with one or two centres turned over: enough to fix every J."""
    found: dict[Alphas, None] = {}
    for count in range(3):
        for turned in itertools.combinations(range(len(sizes)), count):
            is_up = [(n in turned) == (0 in turned) for n in range(len(sizes))]
            found[tuple(size * up for size, up in zip(sizes, is_up, strict=True))] = None
    return list(found)


def is_tractable(sizes: Sequence[int]) -> bool:
    counts = np.ones(1)
    for size in sizes:
        counts = np.convolve(counts, np.ones(size + 1))
    return len(sizes) <= 6 and counts.max() <= _MOST_PRODUCTS


@dataclass(frozen=True)
class SpinLevel:
    energy: float
    multiplicity: int
    correlations: np.ndarray  # <S_A . S_B> for each pair

    @property
    def parity(self) -> int:
        """Under time reversal, at ms2 0."""
        return (-1) ** (self.multiplicity // 2)

    def is_in_sector_of(self, system: System) -> bool:
        return self.multiplicity > abs(system.ms2) and system.time_reversal in (0, self.parity)


@dataclass(frozen=True)
class SpinModel:
    sizes: tuple[int, ...]  # twice the spin of each centre
    constant: float
    couplings: np.ndarray  # J for each pair
    doubts: np.ndarray  # how wrong each may be

    @classmethod
    def fitted(
        cls, sizes: tuple[int, ...], energies: Sequence[float], errors: Sequence[float]
    ) -> "SpinModel":
        """To the energies of the `orientations`. What their `errors` have in common cancels."""
        products = [np.r_[1, _products(sizes, alphas)] for alphas in orientations(sizes)]
        solver = np.linalg.pinv(np.array(products))
        fit = solver @ energies
        unsure = (
            np.abs(np.array(errors) - np.mean(errors)) + np.abs(products @ fit - energies).max()
        )
        doubts = np.abs(solver[1:]) @ unsure + _OF_COUPLING * np.abs(fit[1:])
        return cls(sizes, float(fit[0]), fit[1:], doubts)

    def gap(self, upper: np.ndarray, lower: np.ndarray) -> tuple[float, float]:
        """Between two states with these <S_A . S_B>, and how wrong it may be."""
        return float(self.couplings @ (upper - lower)), float(self.doubts @ np.abs(upper - lower))

    def correlations_of(self, alphas: Alphas) -> np.ndarray:
        return _products(self.sizes, alphas)

    def best_orientation(self, ms2: int) -> Alphas:
        """The lowest among those with the fewest determinants, as when all point up or down."""

        def cost(alphas: Alphas) -> tuple[int, float]:
            determinants = math.prod(map(math.comb, self.sizes, alphas))
            return determinants, round(self.couplings @ _products(self.sizes, alphas), 9)

        return min(reversed(self._basis(ms2)), key=cost)

    @cached_property
    def levels(self) -> list[SpinLevel]:
        """Lowest first, each multiplet once."""
        if len(self.sizes) < 2:
            return [SpinLevel(self.constant, sum(self.sizes) + 1, np.zeros(0))]
        basis = self._basis(sum(self.sizes) % 2)
        pairs = [self._product_matrix(basis, *x) for x in _pairs(len(self.sizes))]
        total = 2 * sum(pairs) + sum(x * (x + 2) / 4 for x in self.sizes) * np.eye(len(basis))
        squares, vectors = np.linalg.eigh(total)
        multiplicities = np.rint(np.sqrt(4 * squares + 1)).astype(int)
        found: list[SpinLevel] = []
        for multiplicity in np.unique(multiplicities).tolist():
            span = vectors[:, multiplicities == multiplicity]
            within = np.array([span.T @ pair @ span for pair in pairs])
            energies, states = np.linalg.eigh(np.tensordot(self.couplings, within, 1))
            correlations = np.einsum("in,pin->np", states, within @ states)
            found += map(
                SpinLevel, self.constant + energies, [multiplicity] * len(states), correlations
            )
        return sorted(found, key=lambda level: round(level.energy, 9))

    def _basis(self, ms2: int) -> list[Alphas]:
        every = itertools.product(*(range(size + 1) for size in self.sizes))
        return [alphas for alphas in every if 2 * sum(alphas) - sum(self.sizes) == ms2]

    def _product_matrix(self, basis: list[Alphas], a: int, b: int) -> np.ndarray:
        """S_A . S_B = Sz Sz + (S+ S- + S- S+) / 2."""
        places, matrix = {x: n for n, x in enumerate(basis)}, np.zeros((len(basis), len(basis)))
        for ket, alphas in enumerate(basis):
            matrix[ket, ket] = (alphas[a] - self.sizes[a] / 2) * (alphas[b] - self.sizes[b] / 2)
            moved = tuple(x + (n == a) - (n == b) for n, x in enumerate(alphas))
            if (bra := places.get(moved)) is not None:
                square = (
                    moved[a] * (self.sizes[a] - alphas[a]) * alphas[b] * (self.sizes[b] - moved[b])
                )
                matrix[bra, ket] = matrix[ket, bra] = math.sqrt(square) / 2
        return matrix


def _pairs(count: int) -> list[tuple[int, int]]:
    return list(itertools.combinations(range(count), 2))


def _products(sizes: Sequence[int], alphas: Alphas) -> np.ndarray:
    """Of the projections of each pair of centres."""
    projections = np.subtract(alphas, np.divide(sizes, 2))
    return np.array([projections[a] * projections[b] for a, b in _pairs(len(sizes))])

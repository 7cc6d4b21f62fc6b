"""Separates the properties of close states that the walkers hold as mixtures.

With trial functions T_m and walker vectors C_n, the right eigenvectors of <T_m|H|C_n> and <T_m|C_n>
say which sum of the C_n is a pure state. Each replica holds a mixture of its own.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from fciqmc_cli.analysis.mixing import BINS, SIGNIFICANCE, binned_matrices, has_mixing_columns
from fciqmc_cli.storage.result import Result

# Closer states count as one level, of which any mixture is a state.
_DEGENERATE = 1e-6
# In radians: with a larger standard error in the angle between two states, neither is known.
_VAGUEST_ANGLE = 0.05
_SWEEPS = 3

Pair = tuple[int, int]


@dataclass(frozen=True)
class Parting:
    """The pure states as sums of walker vectors, in the order of the initial selected CI."""

    vectors: np.ndarray  # [replica, n, k]: the share of C_n in the pure state k
    resampled: tuple[np.ndarray, ...] = ()  # the same, each without one bin: a jackknife
    unresolved: tuple[Pair, ...] = ()

    def angle(self, index: int) -> float:
        """Roughly the amplitude of other states in this one's walkers, whatever their scales."""
        diagonal = np.einsum("rnn->rn", self.vectors)
        shares = self.vectors[:, index] * self.vectors[:, :, index] / diagonal
        tangents = np.abs(np.delete(shares, index, axis=1) / diagonal[:, [index]]).sum(axis=1)
        return float(np.sqrt(tangents / (1 + tangents)).mean())


def parted(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Transforms to pure states. [m, n, ...] is between replica 2 of C_m and replica 1 of C_n."""
    return np.einsum("mk,mn...,nl->kl...", vectors[1], matrices, vectors[0], order="C")


def parting_of(results: Sequence[Result], energies: Sequence[float], start: int) -> Parting:
    """Over the steps from `start` on. `energies` say which pure state is which."""
    binned = binned_matrices(results, start) if has_mixing_columns(results) else None
    if not binned:
        return Parting(np.tile(np.eye(len(results)), (2, 1, 1)))
    numerators, overlaps = binned
    effective = np.linalg.pinv(overlaps) @ numerators  # [bin, replica, m, n]
    mean, error = effective.mean(axis=0), effective.std(axis=0, ddof=1) / BINS**0.5
    mixed, unresolved = [], []
    for m, n in combinations(np.argsort(energies).tolist(), 2):
        # Products of an element and its transpose do not depend on the populations' scales.
        coupling, noise = (np.sqrt((x[:, m, n] * x[:, n, m]).clip(min=0)) for x in (mean, error))
        gap = np.hypot(mean[:, m, m] - mean[:, n, n], 2 * coupling)
        if gap.max() < _DEGENERATE:
            continue
        if (noise > _VAGUEST_ANGLE * gap).any():
            unresolved.append((m, n))
        elif (coupling > SIGNIFICANCE * noise).any():
            mixed.append((m, n))

    def vectors(bins: np.ndarray) -> np.ndarray:
        return np.array([_right_vectors(x, mixed) for x in bins.mean(axis=0)])

    others = (np.delete(effective, left_out, axis=0) for left_out in range(BINS if mixed else 0))
    return Parting(vectors(effective), tuple(map(vectors, others)), tuple(unresolved))


def _right_vectors(matrix: np.ndarray, pairs: list[Pair]) -> np.ndarray:
    """Two states at a time, as Jacobi would, so that degenerate ones are left as they are.

    The first of each pair gets the lower energy.
    """
    vectors = np.eye(len(matrix))
    for pair in pairs * _SWEEPS:
        block, turn = np.ix_(pair, pair), np.eye(len(matrix))
        values, found = np.linalg.eig(matrix[block])
        if np.iscomplexobj(values):
            continue
        found = found[:, np.argsort(values)]
        turn[block] = found * np.copysign(1, found.diagonal())
        matrix, vectors = np.linalg.solve(turn, matrix @ turn), vectors @ turn
    return vectors

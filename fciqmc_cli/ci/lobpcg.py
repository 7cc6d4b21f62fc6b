"""The lowest state of a symmetric matrix whose vectors fill the memory.

This is LOBPCG (Knyazev, SIAM J. Sci. Comput. 23, 517) for one state, worked in place.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from fciqmc_cli import budget

VECTORS = 6  # that it holds: the state, its last change, the correction, and H times each
_PIECE = 1 << 13  # of a vector, which stays in the cache
_SMALLEST_GAP = 0.1
_LEAST_INDEPENDENT = 1e-12


class Matrix(Protocol):
    diagonal: np.ndarray

    def multiply(self, vector: np.ndarray, product: np.ndarray) -> None: ...

    def symmetrise(self, vector: np.ndarray) -> None:
        """Removes, in place, what lies outside the sector."""


class Eigenstate(NamedTuple):
    energy: float
    residual: float  # an eigenvalue lies within this of the energy
    vector: np.ndarray
    products: int


def pieces(size: int) -> Iterator[slice]:
    return (slice(first, first + _PIECE) for first in range(0, size, _PIECE))


def lowest_eigenstate(
    matrix: Matrix,
    fill_start: Callable[[np.ndarray], None],
    tolerance: float,
    most_products: int,
    lower: Sequence[np.ndarray] = (),
    between_products: Callable[[], None] = budget.check,
) -> Eigenstate:
    """The lowest that has a part in the start and is orthogonal to the unit vectors `lower`."""
    size = len(matrix.diagonal)
    budget.require(VECTORS * 8 * size, "the vectors of the whole sector")
    basis, images = np.zeros((3, size)), np.zeros((3, size))
    fill_start(basis[2])
    energy, residual, products = 0.0, np.inf, 0
    while residual > tolerance and products < most_products:
        between_products()
        matrix.symmetrise(basis[2])
        _orthogonalise(basis[2], lower)
        matrix.multiply(basis[2], images[2])
        _orthogonalise(images[2], lower)
        energy, mixture = _best_mixture(basis, images, energy)
        residual = _advance(basis, images, mixture, energy, matrix.diagonal)
        products += 1
    del images
    return Eigenstate(energy, residual, basis[0].copy(), products)


def _orthogonalise(vector: np.ndarray, others: Sequence[np.ndarray]) -> None:
    for other in others:
        overlap = other @ vector
        for piece in pieces(len(vector)):
            vector[piece] -= overlap * other[piece]


def _best_mixture(basis: np.ndarray, images: np.ndarray, near: float) -> tuple[float, np.ndarray]:
    overlaps, elements = np.zeros((2, 3, 3))
    pairs = list(zip(*np.tril_indices(3), strict=True))  # which eigh reads
    for piece in pieces(basis.shape[1]):
        own, image = basis[:, piece], images[:, piece]
        for i, j in pairs:
            overlaps[i, j] += own[i] @ own[j]
            elements[i, j] += own[i] @ image[j]
    elements -= near * overlaps
    elements += np.tril(elements, -1).T
    norms = np.sqrt(overlaps.diagonal())
    scales = 1 / np.where(norms > 0, norms, np.inf)
    weights, axes = np.linalg.eigh(overlaps * np.outer(scales, scales))
    is_kept = weights > _LEAST_INDEPENDENT
    orthonormal = scales[:, None] * axes[:, is_kept] / np.sqrt(weights[is_kept])
    energies, mixtures = np.linalg.eigh(orthonormal.T @ elements @ orthonormal)
    return near + float(energies[0]), orthonormal @ mixtures[:, 0]


def _advance(
    basis: np.ndarray, images: np.ndarray, mixture: np.ndarray, energy: float, diagonal: np.ndarray
) -> float:
    """Replaces the state, its change and the correction. Returns the norm of the residual."""
    step, squares = np.array([mixture, mixture * [0, 1, 1]]), 0.0
    for piece in pieces(len(diagonal)):
        for rows in (basis, images):
            rows[:2, piece] = step @ rows[:, piece]
        residual = images[0, piece] - energy * basis[0, piece]
        squares += residual @ residual
        basis[2, piece] = residual / np.maximum(diagonal[piece] - energy, _SMALLEST_GAP)
    return float(np.sqrt(squares))

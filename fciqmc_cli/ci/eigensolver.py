"""The lowest eigenstates of the Hamiltonian within a list of determinants."""

import warnings

import numpy as np

from fciqmc_cli import budget
from fciqmc_cli.ci.davidson import davidson, eigenstates
from fciqmc_cli.errors import RunError
from fciqmc_cli.hamiltonian.hamiltonian import Hamiltonian
from fciqmc_cli.kernel import native

_LARGEST_DENSE = 800
_BLOCK_ROWS = 4096
_FEW_ITERATIONS, _MOST_ITERATIONS = 150, 2000
_MEMORY = 2e9
_SOLVER_VECTORS = 64  # that an iterative solver holds at once
_SPARE_BLOCKS = 4  # room kept for further blocks of rows, since later ones are longer
_DENSE_COPIES = 6
_LEAST_OVERLAP = 1e-3
_SPARE_VECTORS = 2  # LOBPCG's last vector converges slowly if another state is close


class SubspaceMatrix:
    """H less the reference energy. Rows beyond `memory` bytes, or beyond what the job can spare,
    are computed anew for each use, with the same digits."""

    def __init__(
        self,
        hamiltonian: Hamiltonian,
        determinants: np.ndarray,
        memory: float = _MEMORY,
        solver_vectors: int = _SOLVER_VECTORS,
    ) -> None:
        self.diagonal = hamiltonian.compiled.diagonal(determinants)
        self.is_symmetric = hamiltonian.system.is_hermitian
        self.gaps = self.diagonal - self.diagonal.min()
        self._subspace = native.Subspace(hamiltonian.compiled, determinants)
        self._stored: dict[int, native.MatrixRows] = {}
        self._room = memory
        self._kept_free = solver_vectors * self.diagonal.nbytes
        budget.require(self._kept_free, "a selected CI")

    def times(self, vectors: np.ndarray) -> np.ndarray:
        """One vector, or several as columns."""
        rows = np.ascontiguousarray(np.atleast_2d(vectors.T), float)
        products = self.diagonal * rows
        budget.check()
        for first in range(0, len(vectors), _BLOCK_ROWS):
            self._rows(first).add_products(rows, products)
        return products.T.reshape(vectors.shape)

    def all_states(self) -> tuple[np.ndarray, np.ndarray]:
        budget.require(_DENSE_COPIES * 8 * len(self.diagonal) ** 2, "a dense matrix")
        return eigenstates(self.times(np.eye(len(self.diagonal))), self.is_symmetric)

    def descend(
        self, starts: np.ndarray, tolerance: float, iterations: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """The lowest states, as many as `starts` has columns."""
        from scipy.sparse.linalg import lobpcg

        if len(starts) <= _LARGEST_DENSE:
            energies, vectors = self.all_states()
            return energies[: starts.shape[1]], vectors[:, : starts.shape[1]]
        if not self.is_symmetric:
            return self._one_by_one(starts, tolerance, iterations)
        with warnings.catch_warnings(action="ignore"):  # callers test convergence, if they need it
            energies, vectors = lobpcg(
                self.times,
                starts.copy(),
                M=lambda residual: residual / (0.5 + self.gaps[:, None]),
                largest=False,
                tol=tolerance,
                maxiter=iterations,
            )
        order = np.argsort(energies)
        return energies[order], vectors[:, order]

    def _one_by_one(
        self, starts: np.ndarray, tolerance: float, iterations: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Deflation, for a non-Hermitian matrix: the states found are shifted out of the way."""
        span, lift = starts[:, :0], 1 + 2 * np.median(self.gaps)

        def lifted(vector: np.ndarray) -> np.ndarray:
            return self.times(vector) + lift * (span @ (vector @ span))

        for start in starts.T:
            vector = davidson(lifted, self.diagonal, start, tolerance / 10, iterations, False)[1]
            span = np.linalg.qr(np.column_stack([span, vector]))[0]
        energies, mixtures = eigenstates(span.T @ self.times(span), False)
        return energies, span @ mixtures

    def random_starts(self, count: int) -> np.ndarray:
        """Random columns, which overlap the lowest states whatever their spin or symmetry."""
        noise = np.random.default_rng(0).normal(size=(count, len(self.gaps)))
        return (noise / (0.3 + self.gaps) ** 3).T

    def _rows(self, first: int) -> native.MatrixRows:
        if first in self._stored:
            return self._stored[first]
        block = native.MatrixRows(self._subspace, first, first + _BLOCK_ROWS, self.is_symmetric)
        self._room -= block.nbytes
        if self._room > 0 and budget.room() > self._kept_free + _SPARE_BLOCKS * block.nbytes:
            self._stored[first] = block
        return block


def lowest_states(
    hamiltonian: Hamiltonian,
    determinants: np.ndarray,
    count: int,
    tolerance: float = 1e-6,
    memory: float = _MEMORY,
) -> tuple[np.ndarray, np.ndarray]:
    """Energies less the reference's, and vectors as columns. `tolerance` bounds the residuals."""
    matrix = SubspaceMatrix(hamiltonian, determinants, memory)
    starts = matrix.random_starts(count + _SPARE_VECTORS * (count > 1))
    energies, vectors = (
        x[..., :count] for x in matrix.descend(starts, tolerance, _MOST_ITERATIONS)
    )
    residual = np.linalg.norm(matrix.times(vectors) - energies * vectors, axis=0).max()
    if not residual < 10 * tolerance:
        raise RunError(
            f"Diagonalising {len(determinants)} determinants left a residual of {residual:.1e}: "
            "the lowest states are nearly degenerate. Separate them by ms2 or by symmetry."
        )
    return energies, vectors


def lowest_state(
    hamiltonian: Hamiltonian,
    determinants: np.ndarray,
    tolerance: float = 1e-6,
    memory: float = _MEMORY,
) -> tuple[float, np.ndarray]:
    energies, vectors = lowest_states(hamiltonian, determinants, 1, tolerance, memory)
    return float(energies[0]), vectors[:, 0].copy()


def nearest_state(
    hamiltonian: Hamiltonian, determinants: np.ndarray, guess: np.ndarray
) -> np.ndarray:
    """The lowest eigenvector that has a part in the unit vector `guess`; roughly, if large."""
    matrix = SubspaceMatrix(hamiltonian, determinants, _MEMORY)
    if not matrix.is_symmetric:
        return davidson(matrix.times, matrix.diagonal, guess, 1e-8, _FEW_ITERATIONS, False)[1]
    if len(determinants) > _LARGEST_DENSE:
        return davidson(matrix.times, matrix.diagonal, guess, 1e-5, _FEW_ITERATIONS)[1]
    energies, vectors = matrix.all_states()
    overlaps = guess @ vectors
    chosen = np.argmax(np.abs(overlaps) >= _LEAST_OVERLAP)
    vector = vectors @ (overlaps * (np.abs(energies - energies[chosen]) < 1e-9))
    return vector / np.linalg.norm(vector)

"""The lowest eigenstate of the Hamiltonian within a list of functions."""

import warnings
from typing import Any

import numpy as np

from fciqmc_cli.core import native
from fciqmc_cli.errors import RunError
from fciqmc_cli.hamiltonian.hamiltonian import Hamiltonian

_LARGEST_DENSE = 800
_BLOCK_ROWS = 4096
_MOST_ITERATIONS = 2000


class SubspaceMatrix:
    """H less the reference energy. Rows beyond `memory` bytes are computed anew for each use."""

    def __init__(self, hamiltonian: Hamiltonian, functions: np.ndarray, memory: float) -> None:
        self.diagonal = hamiltonian.compiled.diagonal(functions)
        self._subspace = native.Subspace(hamiltonian.compiled, functions)
        self._stored: dict[int, Any] = {}
        self._room = memory

    def times(self, vectors: np.ndarray) -> np.ndarray:
        blocks = [self._rows(first) @ vectors for first in range(0, len(vectors), _BLOCK_ROWS)]
        return np.concatenate(blocks) + self.diagonal[:, None] * vectors

    def _rows(self, first: int) -> Any:
        from scipy.sparse import csr_array

        if first in self._stored:
            return self._stored[first]
        values, columns, starts = self._subspace.rows(first, first + _BLOCK_ROWS)
        shape = (len(starts) - 1, len(self.diagonal))
        block = csr_array((values, columns, starts.astype(np.int32)), shape)
        self._room -= values.nbytes + columns.nbytes
        if self._room > 0:
            self._stored[first] = block
        return block


def lowest_state(
    hamiltonian: Hamiltonian, functions: np.ndarray, tolerance: float = 1e-6, memory: float = 2e9
) -> tuple[float, np.ndarray]:
    """The energy less the reference's, and the vector. `tolerance` bounds the residual."""
    from scipy.sparse.linalg import lobpcg

    matrix = SubspaceMatrix(hamiltonian, functions, memory)
    if len(functions) <= _LARGEST_DENSE:
        energies, vectors = np.linalg.eigh(matrix.times(np.eye(len(functions))))
        return float(energies[0]), vectors[:, 0].copy()

    # A random start overlaps the lowest state whatever its spin or hidden symmetry.
    gaps = (matrix.diagonal - matrix.diagonal.min())[:, None]
    vector = np.random.default_rng(0).normal(size=gaps.shape) / (0.3 + gaps) ** 3
    with warnings.catch_warnings(action="ignore"):  # convergence is tested below
        energies, vector = lobpcg(
            matrix.times,
            vector,
            M=lambda residual: residual / (0.5 + gaps),
            largest=False,
            tol=tolerance,
            maxiter=_MOST_ITERATIONS,
        )
    residual = np.linalg.norm(matrix.times(vector) - energies * vector)
    if not residual < 10 * tolerance:
        raise RunError(
            f"Diagonalising {len(functions)} functions left a residual of {residual:.1e}: the "
            "lowest states are nearly degenerate. Separate them with a higher ms2 or with symmetry."
        )
    return float(energies[0]), vector[:, 0].copy()

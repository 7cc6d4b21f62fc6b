"""The lowest states of a large Hermitian sector, and what they cost."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from fciqmc_cli import budget
from fciqmc_cli.ci import lobpcg, spin
from fciqmc_cli.ci.angular_momentum import term_shown_by
from fciqmc_cli.ci.eigensolver import SubspaceMatrix
from fciqmc_cli.ci.lobpcg import Eigenstate, lowest_eigenstate, pieces
from fciqmc_cli.ci.spaces import active_space
from fciqmc_cli.ci.string_matrix import StringMatrix, find, string_cost, unpaired
from fciqmc_cli.hamiltonian import bits
from fciqmc_cli.hamiltonian.hamiltonian import Hamiltonian
from fciqmc_cli.hamiltonian.sparse import SparseVector

_MOST_PRODUCTS = 2000
# Bytes for each determinant of a list: for each word, and for each electron of one spin.
_LISTED_BYTES, _LISTED_WORD_BYTES, _NEIGHBOUR_BYTES = 60, 32, 12
_UNUSED_STRING_BYTES = 100  # while a list is made
_STORED_BYTES = 12  # of an element
_SMALL_TABLES = 300e6
# Seconds for each determinant and product: of the solver, and of each connection in a list.
_SOLVER_SECONDS, _LISTED_SECONDS = 15e-9, 15e-9
_SPIN_BRAS, _SPIN_TOLERANCE = 32, 0.1
_TERM_KETS = 2000


class Cost(NamedTuple):
    """By counts alone. The seconds are those of a usual core."""

    size: int  # of a vector
    memory: float  # for one state
    product_seconds: float
    uses_strings: bool
    useful_memory: float = 0  # beyond that, for rows that are stored to save time


def cost_of(hamiltonian: Hamiltonian) -> Cost:
    plain = unpaired(hamiltonian)
    system, size = plain.system, plain.system.size
    vectors, solver_seconds = 8.0 * size * (lobpcg.VECTORS + 1), _SOLVER_SECONDS * size
    listed = size * (_LISTED_BYTES + _LISTED_WORD_BYTES * plain.compiled.words)
    if not system.has_only_spins:
        listed += size * _NEIGHBOUR_BYTES * (max(system.electrons) + 2)
    if not system.gas:
        listed += _UNUSED_STRING_BYTES * math.comb(system.orbitals, max(system.electrons))
    strings = string_cost(hamiltonian)
    if strings and strings.table_bytes < max(listed, _SMALL_TABLES):
        seconds = solver_seconds + strings.product_seconds
        return Cost(size, vectors + strings.table_bytes, seconds, True)
    elements = size * len(plain.reference_column[1])
    seconds = solver_seconds + _LISTED_SECONDS * elements
    return Cost(size, vectors + listed, seconds, False, _STORED_BYTES * elements)


class _ListedMatrix:
    """As `StringMatrix`, for any sector. It stores the rows that fit in `spare` bytes."""

    def __init__(self, hamiltonian: Hamiltonian, spare: float) -> None:
        plain, self._parity = unpaired(hamiltonian), hamiltonian.system.time_reversal
        self._listed = active_space(plain.system)
        self._mirrors = self.positions(bits.spin_flipped(self._listed)) if self._parity else None
        self._matrix = SubspaceMatrix(plain, self._listed, spare, lobpcg.VECTORS + 2)
        self.diagonal = self._matrix.diagonal

    def multiply(self, vector: np.ndarray, product: np.ndarray) -> None:
        product[:] = self._matrix.times(vector)

    def symmetrise(self, vector: np.ndarray) -> None:
        if self._mirrors is not None:
            vector += self._parity * vector[self._mirrors]

    def determinants(self, positions: np.ndarray) -> np.ndarray:
        return self._listed[positions]

    def positions(self, determinants: np.ndarray) -> np.ndarray:
        return find(self._listed, determinants)


class WholeSector:
    def __init__(self, hamiltonian: Hamiltonian, spare: float = 0) -> None:
        """`spare` bytes beyond its `Cost` may be used to save time."""
        self._system = unpaired(hamiltonian).system
        self._parity = hamiltonian.system.time_reversal
        self.matrix: StringMatrix | _ListedMatrix = (
            StringMatrix(hamiltonian)
            if cost_of(hamiltonian).uses_strings
            else _ListedMatrix(hamiltonian, spare)
        )

    def lowest(
        self,
        tolerance: float,
        start: SparseVector | None = None,
        lower: Sequence[np.ndarray] = (),
        between_products: Callable[[], None] = budget.check,
    ) -> Eigenstate:
        """Energies are relative to the reference. Without a `start`, no symmetry is missed."""
        fill = (
            functools.partial(self._fill_from, start)
            if start
            else functools.partial(self._fill_at_random, len(lower))
        )
        return lowest_eigenstate(
            self.matrix, fill, tolerance, _MOST_PRODUCTS, lower, between_products
        )

    def overlap(self, sparse: SparseVector, vector: np.ndarray) -> float:
        positions, values = self._placed(sparse)
        return float(values @ vector[positions])

    def _placed(self, sparse: SparseVector) -> tuple[np.ndarray, np.ndarray]:
        determinants, pairs, weights = spin.without_time_reversal(sparse.determinants, self._parity)
        return self.matrix.positions(determinants), sparse.values[pairs] * weights

    def _fill_from(self, start: SparseVector, vector: np.ndarray) -> None:
        np.add.at(vector, *self._placed(start))

    def _fill_at_random(self, seed: int, vector: np.ndarray) -> None:
        random, diagonal = np.random.default_rng(seed), self.matrix.diagonal
        least = diagonal.min()
        for piece in pieces(len(vector)):
            gaps = diagonal[piece] - least
            vector[piece] = random.standard_normal(len(gaps)) / (1 + gaps) ** 2

    def largest(self, vector: np.ndarray, count: int) -> SparseVector:
        """Single determinants, largest first."""
        order = np.argpartition(-np.abs(vector), min(count, len(vector) - 1))[:count]
        order = order[np.argsort(-np.abs(vector[order]), kind="stable")]
        return SparseVector(self.matrix.determinants(order), vector[order])

    def leading(self, vector: np.ndarray, count: int) -> list[dict[str, Any]]:
        """As a result stores them."""
        determinants, values = self.largest(vector, count)
        occupied = bits.unpack(determinants, self._system.orbitals)
        letters = np.array(list("0ab2"))[[1, 2] @ occupied]
        return [
            {"occupation": "".join(row), "weight": value**2}
            for row, value in zip(letters, values.tolist(), strict=True)
        ]

    def term(self, vector: np.ndarray) -> str | None:
        """Of a linear molecule."""
        if self._system.axis is None:
            return None
        return term_shown_by(self._system, *self.largest(vector, _TERM_KETS))

    def multiplicity(self, vector: np.ndarray) -> int | None:
        """From S^2 on the leading determinants, which tells a pure spin exactly."""
        system = self._system
        if not system.spins_alike:
            return None
        leaders, values = self.largest(vector, _SPIN_BRAS)
        occupied = bits.unpack(leaders, system.orbitals)
        lone = occupied & ~occupied[:, ::-1]
        row, p, q = np.nonzero(lone[:, 0, :, None] & lone[:, 1, None, :])
        flips = np.bitwise_or.reduce(bits.lone_electrons(system.orbitals))
        reached = bits.union(leaders, leaders[row] ^ flips[p] ^ flips[q])
        bra = np.r_[values, np.zeros(len(reached) - len(values))]
        value = spin.spin_squared(system, reached, bra, vector[self.matrix.positions(reached)])
        return spin.nearest_multiplicity(value, system.ms2, _SPIN_TOLERANCE)

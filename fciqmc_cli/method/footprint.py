"""The memory that a core and a selected CI take, from what is measured of this system."""

import math
from dataclasses import dataclass

import numpy as np

from fciqmc_cli.ci.prediction import BOUNDS, KEPT_PER_DIAGONALISED, STAGES
from fciqmc_cli.ci.selected_ci import first_order_terms
from fciqmc_cli.hamiltonian.hamiltonian import Hamiltonian
from fciqmc_cli.kernel import native

ELEMENT_BYTES = 12  # of a matrix: a value and a column
_SAMPLED_ROWS, _SPAN = 100, 4
_POWERS = (0.3, 1.0)
# csrc/containers/sparse_sum.hpp: the hash table's slots per entry just after it has grown, its
# slots per entry while it is small, and the most slots of a small table.
_SLOTS, _SLOTS_WHILE_SMALL, _SMALL_SLOTS = 1.25 / 0.7, 3 / 0.7, 3 << 19
_COPIES_OF_SELECTION = 4  # held while the selected determinants are listed and sorted


@dataclass(frozen=True)
class RowLaw:
    """Non-zero elements in a row of H in a core: `length` at `size`, and growing as size^power."""

    size: int = 1
    length: float = 1.0
    power: float = 1.0  # so by default the matrix is dense

    def length_at(self, size: float) -> float:
        return self.length * (size / self.size) ** self.power


@dataclass(frozen=True)
class Footprint:
    overhead: float = 0.0  # of a rank without walkers: interpreter, libraries, integrals, tables
    room: float = 1e18  # bytes that the memory limit leaves beyond that, for each state
    states: int = 1  # that are run
    rows: RowLaw = RowLaw()
    density_bytes: int = 0  # of one state's sums


def measure_rows(hamiltonian: Hamiltonian, determinants: np.ndarray) -> RowLaw:
    """Fits the law to H among these determinants (heaviest first) and among their first quarter."""
    size = len(determinants)
    if size < _SPAN * _SAMPLED_ROWS:
        return RowLaw(size, size)
    short, long = (_mean_row(hamiltonian, determinants[:n]) for n in (size // _SPAN, size))
    return RowLaw(size, long, float(np.clip(math.log(long / short, _SPAN), *_POWERS)))


def _mean_row(hamiltonian: Hamiltonian, determinants: np.ndarray) -> float:
    space, stride = native.Subspace(hamiltonian.compiled, determinants), len(determinants)
    rows = ((np.arange(_SAMPLED_ROWS) + 0.5) * stride / _SAMPLED_ROWS).astype(int)
    sizes = [native.MatrixRows(space, i, i + 1, False).nbytes for i in rows]
    return 1 + float(np.mean(sizes)) / (10 if len(determinants) <= 1 << 16 else ELEMENT_BYTES)


def term_bytes(words: int) -> int:
    """A determinant and a value."""
    return 8 * (words + 1)


def entry_bytes(words: int) -> float:
    """The most bytes per entry in a large hash table of determinants and values."""
    return _SLOTS * term_bytes(words)


def sparse_sum_bytes(entries: float, words: int) -> float:
    slots = max(_SLOTS * entries, min(_SLOTS_WHILE_SMALL * entries, _SMALL_SLOTS))
    return slots * term_bytes(words)


def diagonalised_for(size: int, in_stages: bool) -> int:
    """The size of the selected CI's variational space that gives `size` predicted amplitudes."""
    if not in_stages:
        return int(np.clip(size, *BOUNDS))
    return next((x for x in STAGES if KEPT_PER_DIAGONALISED * x >= size), STAGES[-1])


def kept_selection_bytes(diagonalised: int, in_stages: bool, words: int, space: int) -> float:
    """What a selected CI keeps: its own vector, those of earlier stages, and sorted copies."""
    sizes = [x for x in STAGES if x <= diagonalised] if in_stages else [diagonalised] * 2
    each = 2 * KEPT_PER_DIAGONALISED
    return sum(min(each * size, 2 * space) for size in sizes) * term_bytes(words)


def passing_selection_bytes(
    diagonalised: int, in_stages: bool, words: int, space: int, distinct: float
) -> float:
    """A selected CI's peak, while it lists its first-order space.

    `distinct` is the share of the terms that reach different determinants.
    """
    reached = min(distinct * first_order_terms(diagonalised, 0), space)
    kept = min(KEPT_PER_DIAGONALISED * diagonalised, space)
    listed = _COPIES_OF_SELECTION * kept * term_bytes(words)
    return max(sparse_sum_bytes(reached, words) + 4 * reached + listed / 2, listed)


def most_predicted(room: float, in_stages: bool, words: int, space: int, distinct: float) -> float:
    """The most determinants whose prediction fits in `room`; infinite if any number does."""
    sizes = STAGES if in_stages else (*range(BOUNDS[0], BOUNDS[1], BOUNDS[0]), BOUNDS[1])
    fitting = [
        size
        for size in sizes
        if passing_selection_bytes(size, in_stages, words, space, distinct) <= room
    ]
    largest = max(fitting, default=sizes[0])
    if largest == sizes[-1]:
        return math.inf
    return largest * (KEPT_PER_DIAGONALISED if in_stages else 1)

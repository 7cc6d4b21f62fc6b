"""What takes the place of PySCF's CI vector."""

import math
from typing import Any, NamedTuple

import numpy as np

from fciqmc_cli.analysis.summary import Analysis
from fciqmc_cli.errors import InputError
from fciqmc_cli.storage.density import DensityMatrices, unpacked
from fciqmc_cli.workflows.active_problem import SolvedState


class Symmetry(NamedTuple):
    label: int  # PySCF's number of the irrep
    fixes_momentum: bool  # whether it also stands for |Lz|, or only for an irrep of D2h


_UNLABELLED = (-1, 0)


class SampledState(np.ndarray):
    """An array of its density matrices and its symmetry, so that PySCF's checkpoints hold it."""

    _solved: SolvedState | None = None

    @classmethod
    def of(cls, solved: SolvedState, symmetry: Symmetry | None = None) -> "SampledState":
        blocks = solved.matrices.arrays
        state = np.concatenate([*map(np.ravel, blocks), symmetry or _UNLABELLED]).view(cls)
        state._solved = solved
        return state

    def __reduce__(self) -> Any:
        return (self.of, (self._solved, self.symmetry)) if self._solved else super().__reduce__()

    @property
    def is_whole(self) -> bool:
        """Unlike one from a checkpoint."""
        return self._solved is not None

    @property
    def solved(self) -> SolvedState:
        if self._solved is None:
            raise InputError(
                "A state from a checkpoint has only its density matrices. Run kernel() again."
            )
        return self._solved

    @property
    def analysis(self) -> Analysis:
        return self.solved.analysis

    @property
    def symmetry(self) -> Symmetry | None:
        """None without a point group, and in checkpoints of earlier releases."""
        label, fixes_momentum = self._parts()[2].tolist() or _UNLABELLED
        return Symmetry(int(label), bool(fixes_momentum)) if label >= 0 else None

    def _parts(self) -> list[np.ndarray]:
        count = _orbitals_of(self)
        if count is None:
            raise InputError("This CI vector is not FCIQMCSolver's. Run kernel() with that solver.")
        return np.split(np.asarray(self), np.cumsum([2 * count**2, 3 * count**4]))

    @property
    def matrices(self) -> DensityMatrices:
        ones, twos, _ = self._parts()
        count = math.isqrt(len(ones) // 2)
        (a, b), (aa, ab, bb) = ones.reshape(2, count, count), twos.reshape(3, *[count] * 4)
        return unpacked(DensityMatrices(a, b, aa, ab, bb, np.zeros((2, 0), int)))

    def spin_square(self) -> tuple[float, float]:
        """<S^2> and the multiplicity."""
        if self._solved:
            value = self.analysis.estimates["spin_squared"].value
        else:
            electrons = np.trace(self.matrices.one)
            value = electrons * (4 - electrons) / 4 - np.einsum("pqqp", self.matrices.two) / 2
        return value, float(np.sqrt(max(4 * value + 1, 0)))


def _orbitals_of(vector: np.ndarray) -> int | None:
    count = round((vector.size / 3) ** 0.25)
    beyond = vector.size - 2 * count**2 - 3 * count**4
    return count if vector.ndim == 1 and beyond in (0, len(_UNLABELLED)) else None


def is_sampled(vector: Any, orbitals: int) -> bool:
    """Also if a checkpoint has left only its numbers."""
    return isinstance(vector, np.ndarray) and _orbitals_of(vector) == orbitals


def as_state(vector: Any) -> SampledState:
    return vector if isinstance(vector, SampledState) else np.asarray(vector).view(SampledState)

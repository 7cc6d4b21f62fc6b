"""The states that the orbitals are optimised for, as one solver of PySCF's CASSCF."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from fciqmc_cli.system.from_arrays import with_four_indices

_ANGLES = 16  # over which density matrices are averaged, enough for products of four f orbitals


@dataclass(frozen=True)
class Target:
    """The lowest `states` of one symmetry."""

    electrons: tuple[int, int]
    irrep: int  # counted from 0
    multiplicity: int | None
    momentum: int | None  # |Lz|
    states: int


class ActiveIntegrals(NamedTuple):
    one_body: np.ndarray
    two_body: np.ndarray  # (pq|rs), with four indices
    constant: float
    irreps: np.ndarray
    generator: np.ndarray | None  # i Lz, where the states must have a given |Lz|

    def has_momentum(self, wanted: int | None, one: np.ndarray, two: np.ndarray) -> bool:
        """Whether a state with these density matrices has that |Lz|; any has None."""
        if wanted is None or (a := self.generator) is None:
            return True
        square = -np.vdot(a, np.tensordot(two, a)) - np.vdot(a @ a, one)
        return bool(abs(abs(square) ** 0.5 - wanted) < 1)  # an irrep's next |Lz| is two away


@dataclass(frozen=True)
class Solved:
    energy: float
    one: np.ndarray
    two: np.ndarray


class Solver(Protocol):
    """Finds a `Target`."""

    @property
    def tolerance(self) -> float:
        """Smaller changes of the energy are not worth an iteration."""

    @property
    def is_exact(self) -> bool:
        """If so, it is also quick enough for the steps within an iteration."""

    @property
    def is_rough(self) -> bool:
        """Whether the last answer is too rough to end on."""

    def look_again(self) -> None:
        """The orbitals have settled, so the next answer must miss no state and not be rough."""

    def solve(self, integrals: ActiveIntegrals) -> list[Solved]: ...


class Average:
    """All states have equal weights. PySCF's `ci` is their mean, as a `Solved`."""

    def __init__(
        self, solvers: Sequence[Solver], irreps: np.ndarray, generator: np.ndarray | None
    ) -> None:
        self._solvers, self._irreps, self._generator = solvers, irreps, generator

    def kernel(
        self, h1: np.ndarray, h2: np.ndarray, norb: int, *_: Any, ecore: float = 0, **__: Any
    ) -> tuple[float, Solved]:
        two_body = with_four_indices(h2, norb)
        integrals = ActiveIntegrals(h1, two_body, float(ecore), self._irreps, self._generator)
        states = [state for solver in self._solvers for state in solver.solve(integrals)]
        mean = Solved(
            float(np.mean([x.energy for x in states])),
            self._cylindrical(np.mean([x.one for x in states], axis=0)),
            self._cylindrical(np.mean([x.two for x in states], axis=0)),
        )
        return mean.energy, mean

    def approx_kernel(self, *arguments: Any, ci0: Solved, **options: Any) -> tuple[float, Solved]:
        if all(solver.is_exact for solver in self._solvers):
            return self.kernel(*arguments, **options)
        return ci0.energy, ci0

    def make_rdm1(self, ci: Solved, *_: Any, **__: Any) -> np.ndarray:
        return ci.one

    def make_rdm12(self, ci: Solved, *_: Any, **__: Any) -> tuple[np.ndarray, np.ndarray]:
        return ci.one, ci.two

    def _cylindrical(self, matrix: np.ndarray) -> np.ndarray:
        """The mean over turns about the axis, so that x and y orbitals keep one shape."""
        if self._generator is None:
            return matrix
        from scipy.linalg import expm

        step, total = expm(2 * np.pi / _ANGLES * self._generator), np.zeros_like(matrix)
        for _ in range(_ANGLES):
            total += matrix
            for _ in range(matrix.ndim):
                matrix = np.tensordot(matrix, step, (0, 0))
        return total / _ANGLES

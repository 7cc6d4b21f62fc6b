"""Looks for other states among the determinants of a selected CI's state.

A selected CI keeps every symmetry of its start, labelled or not. So it can be exact, and yet of an
excited state. A random vector has a part in every state, and no symmetry can hide one from it.
"""

from typing import NamedTuple

import numpy as np

from fciqmc_cli.ci import spin
from fciqmc_cli.ci.davidson import davidson
from fciqmc_cli.ci.eigensolver import SubspaceMatrix
from fciqmc_cli.ci.selected_ci import SelectedCI, spin_preconditioner
from fciqmc_cli.ci.wavefunction import Wavefunction
from fciqmc_cli.hamiltonian import bits


class _Effort(NamedTuple):
    residual: float
    products: int
    vectors: int


_ROUGH, _FINE = _Effort(1e-3, 30, 30), _Effort(1e-7, 600, 120)  # to detect, and to converge
_NEAR_IN_RESIDUALS = 30
_LOWER = 1e-9
_MOST_DESCENTS = 20


def next_state(solver: SelectedCI, selection: Wavefunction, window: float) -> Wavefunction | None:
    """The lowest other state of the same spin, unless it lies more than `window` higher."""
    search = _Search.like(solver, selection)
    energy, vector = search.beside(selection.vector, window)
    if energy > selection.variational + window:
        return None
    return solver.expanded(selection.determinants, vector, energy, selection.is_spin_complete)


def lowest_of_its_spin(solver: SelectedCI, selection: Wavefunction, exactly: bool) -> Wavefunction:
    """The lowest state of this spin and space. Unless `exactly`, a very close one may be missed."""
    search = _Search.like(solver, selection)
    energy, vector = selection.variational, selection.vector
    for attempt in range(_MOST_DESCENTS):
        other_energy, other = search.beside(vector, 0, attempt)
        if other_energy < energy + exactly * _NEAR_IN_RESIDUALS * _ROUGH.residual:
            other_energy, other = search.descend(other, vector, 0, _FINE)
        if not other_energy < energy - _LOWER:
            break
        energy, vector = search.descend(other, 0 * vector, 0, _FINE)
    if vector is selection.vector:
        return selection
    return solver.expanded(selection.determinants, vector, energy, selection.is_spin_complete)


def lowest_below(
    solver: SelectedCI, determinants: np.ndarray, ceiling: float
) -> Wavefunction | None:
    """The lowest state of a whole sector, at its highest projection, if it is under `ceiling`."""
    is_complete, nothing = solver.hamiltonian.system.spins_alike, np.zeros(len(determinants))
    search = _Search(solver, determinants, is_complete)
    energy, vector = search.beside(nothing, 0)
    if energy < ceiling + _NEAR_IN_RESIDUALS * _ROUGH.residual:
        energy, vector = search.descend(vector, nothing, 0, _FINE)
    is_lower = energy < ceiling - _LOWER
    return solver.expanded(determinants, vector, energy, is_complete) if is_lower else None


class _Search:
    """Davidson's method from random vectors, for the spin of `example` or else the lowest spin."""

    def __init__(
        self,
        solver: SelectedCI,
        determinants: np.ndarray,
        is_spin_complete: bool,
        example: np.ndarray | None = None,
    ) -> None:
        system = solver.hamiltonian.system
        self._matrix = SubspaceMatrix(solver.hamiltonian, determinants)
        self._diagonal = spin_preconditioner(self._matrix, determinants, is_spin_complete)
        # The eigenvalues of S- S+, for its own spin and for the others of these determinants.
        self._own, self._other_spins, self._raising = 0.0, np.zeros(0), None
        if is_spin_complete:
            self._raising = spin.Raising(determinants, system)
            alpha, beta = bits.unpack(determinants[0], system.orbitals).sum(axis=1)
            ms2, most = alpha - beta, spin.count_open_shells(determinants).max()
            twice = np.arange(abs(ms2), most + 1, 4 if system.time_reversal > 0 else 2)
            levels = (twice * (twice + 2) - ms2 * (ms2 + 2)) / 4
            found = 0 if example is None else np.sum((self._raising @ example) ** 2)
            self._own = levels[np.abs(levels - found).argmin()]
            self._other_spins = levels[levels != self._own][::-1]

    @classmethod
    def like(cls, solver: SelectedCI, selection: Wavefunction) -> "_Search":
        return cls(solver, selection.determinants, selection.is_spin_complete, selection.vector)

    def beside(self, known: np.ndarray, window: float, seed: int = 0) -> tuple[float, np.ndarray]:
        """Roughly, the lowest state that is orthogonal to `known`."""
        gaps = self._diagonal - self._diagonal.min()
        start = np.random.default_rng(seed).normal(size=len(known)) / (0.3 + gaps) ** 2
        start = self._of_its_spin(start / np.linalg.norm(start))
        start -= (start @ known) * known
        if np.linalg.norm(start) < 1e-8:  # there is no other
            return np.inf, known
        return self.descend(start, known, window, _ROUGH)

    def descend(
        self, start: np.ndarray, known: np.ndarray, window: float, effort: _Effort
    ) -> tuple[float, np.ndarray]:
        def times(vector: np.ndarray) -> np.ndarray:
            return self._matrix.times(vector) + (2 * window + 1) * (known @ vector) * known

        residual, products, vectors = effort
        options = self._matrix.is_symmetric, vectors, self._of_its_spin
        return davidson(times, self._diagonal, start, residual, products, *options)

    def _of_its_spin(self, vector: np.ndarray) -> np.ndarray:
        """Removes the other spins, by Loewdin's projector."""
        for level in self._other_spins:
            assert self._raising
            vector = (self._raising.square_times(vector) - level * vector) / (self._own - level)
        return vector

"""The determinants that will hold the most walkers, by selected CI from the reference.

A core or a trial function made of these is the same for every seed, and so is the initiator error.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from fciqmc_cli.ci import spaces, spin
from fciqmc_cli.ci.configurations import WholeConfigurations, pure_part
from fciqmc_cli.ci.eigensolver import nearest_state
from fciqmc_cli.ci.other_states import lowest_of_its_spin
from fciqmc_cli.ci.selected_ci import MOST_COUPLINGS, SelectedCI
from fciqmc_cli.ci.spin_coupling import recoupled
from fciqmc_cli.ci.step_vectors import coupled_centres
from fciqmc_cli.ci.wavefunction import Wavefunction
from fciqmc_cli.hamiltonian import bits
from fciqmc_cli.hamiltonian.hamiltonian import Hamiltonian
from fciqmc_cli.hamiltonian.sparse import SparseVector

# Sizes of the variational space: its bounds for a fixed population, and its stages as a ladder
# climbs. Further determinants are ranked by their first-order amplitudes.
BOUNDS, STAGES = (1000, 16_000), (2000, 8000, 24_000, 72_000)
KEPT_PER_DIAGONALISED = 6
DOMINANT = 0.8  # a determinant with this weight in one state cannot lead another
_FEWEST_CONFIGURATIONS = 30  # as large as the reference's, in the first selected CI of a cluster


def spin_adapted_reference(hamiltonian: Hamiltonian) -> SparseVector | None:
    """The reference projected onto the state's spin; None if that is unknown or too long."""
    system, reference = hamiltonian.system, hamiltonian.reference
    if system.is_spin_adapted:
        return coupled_centres(system, system.centres) if system.centres else None
    value = system.state.spin_squared if system.state else None
    if value is not None and (centres := system.centres):
        return recoupled(system, centres, value) if centres.are_recoupled else None
    if value is None or spin.count_couplings(reference[None], system.ms2)[0] > MOST_COUPLINGS:
        return None
    return spin.projected(reference, system.ms2, value, system)


class Predictor:
    """Selected CIs of a run's state, by size. A cache saves work, but never changes an answer."""

    def __init__(
        self,
        hamiltonian: Hamiltonian,
        in_stages: bool,
        roots: Sequence[Wavefunction] = (),
        seeks_lowest: bool = False,
        is_whole: bool = False,
    ) -> None:
        """`roots`, if given, are the state to grow and then those that it must stay orthogonal to.

        Otherwise the state is the one that the reference leads to, or with `seeks_lowest` the
        lowest of that spin. `in_stages` grows it through `STAGES`. `is_whole` solves the whole
        sector exactly.
        """
        self._seeks_lowest, self._is_whole = seeks_lowest, is_whole
        self.hamiltonian, self._in_stages, self._roots = hamiltonian, in_stages, roots
        state = hamiltonian.system.state
        self._centres = hamiltonian.system.centres
        # The spin that is kept by taking whole configurations, since higher ones lie so near.
        is_recoupled = self._centres and self._centres.are_recoupled and not is_whole
        self._is_adapted = hamiltonian.system.is_spin_adapted
        self._pure_spin = (
            state.spin_squared if state and is_recoupled and not self._is_adapted else None
        )
        self._selections: dict[int, Wavefunction] = {}

    @property
    def has_roots(self) -> bool:
        """If so, walkers must start from its state, since a close one would fade too slowly."""
        return bool(self._roots)

    @property
    def first_energy(self) -> float:
        return (self._roots[0] if self._roots else self.selection(0)).energy

    @cached_property
    def leading_part(self) -> tuple[float, float]:
        """The reference's weight in its part with the state's spin, and that part's energy."""
        start = self._from_reference(self._solver())
        zero = self.hamiltonian.system.reference_energy
        return float(start.vector[0] ** 2), zero + start.variational

    def _solver(self) -> SelectedCI:
        zero = self.hamiltonian.system.reference_energy
        # A configuration's determinants reach the same others, so few terms of each rank those.
        is_rough = self._pure_spin is not None
        return SelectedCI(self.hamiltonian, zero, self._roots[1:], is_rough=is_rough)

    def nearest_state(self, determinants: np.ndarray, guess: np.ndarray) -> np.ndarray:
        """The state's left eigenvector, found again within these determinants."""
        if self._pure_spin is not None:  # an eigenvector in so small a space would have a high spin
            pure = pure_part(
                SparseVector(determinants, guess), self.hamiltonian.system, self._pure_spin
            )
            return pure / (np.linalg.norm(pure) or 1)
        if self._roots:
            return self._solver().diagonalise(determinants, guess, False)[1]
        return nearest_state(self.hamiltonian.transposed, determinants, guess)

    def state(self, size: int) -> SparseVector:
        """Determinants and amplitudes, largest first: `size` or more, up to 4 x 10^5."""
        return self.selection(size).with_first_order

    def selection(self, size: int) -> Wavefunction:
        path = [int(np.clip(size, *BOUNDS))]
        if self._in_stages:
            first, end = np.searchsorted(STAGES, (self._fewest, size / KEPT_PER_DIAGONALISED))
            path = list(STAGES[min(first, len(STAGES) - 1) : max(first, end) + 1])
        if self._is_whole:
            path = path[:1]
        if path[-1] not in self._selections:
            solver = self._solver()
            last = self._selections.get(path[0]) or self._kept(self._first(solver, path[0]))
            self._selections[path[0]] = last
            for stage in path[1:]:
                last = self._selections.get(stage) or self._kept(solver.grow(last, stage))
                self._selections[stage] = last
        return self._selections[path[-1]]

    @property
    def _fewest(self) -> float:
        """Determinants that show the shape of the state."""
        if self._pure_spin is None:
            return 0
        system, reference = self.hamiltonian.system, self.hamiltonian.reference[None]
        return _FEWEST_CONFIGURATIONS * spin.count_couplings(reference, system.ms2)[0]

    def _kept(self, state: Wavefunction) -> Wavefunction:
        if self._pure_spin is None:
            return state
        return WholeConfigurations.of(state, self.hamiltonian.system, self._pure_spin)

    def _first(self, solver: SelectedCI, size: int) -> Wavefunction:
        if self._roots:
            return solver.grow(self._roots[0], size)
        found = solver.grow(self._from_reference(solver), size)
        if self._is_whole:
            found = _in_whole_sector(solver, found)
        # The pilot has chosen the reference as the lowest state's leading determinant.
        is_sure = (self._centres or found.vector[0] ** 2 > DOMINANT) and not self._is_whole
        if is_sure or not self._seeks_lowest:
            return found
        return solver.grow(lowest_of_its_spin(solver, found, self._is_whole), size)

    def _from_reference(self, solver: SelectedCI) -> Wavefunction:
        adapted = spin_adapted_reference(self.hamiltonian)
        determinants, vector = adapted or (self.hamiltonian.reference[None], np.ones(1))
        return solver.start(determinants, vector, adapted is not None and not self._is_adapted)


def _in_whole_sector(solver: SelectedCI, selection: Wavefunction) -> Wavefunction:
    whole = bits.union(selection.determinants, spaces.active_space(solver.hamiltonian.system))
    guess = np.pad(selection.vector, (0, len(whole) - len(selection.vector)))
    energy, vector = solver.diagonalise(whole, guess, selection.is_spin_complete)
    return solver.expanded(whole, vector, energy, selection.is_spin_complete)

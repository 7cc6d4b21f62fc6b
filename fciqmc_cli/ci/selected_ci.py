"""A small selected CI with its second-order energy. It draws no random numbers.

Where it can, it selects whole configurations, so that a start of pure spin keeps that spin.
"""

import bisect
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from fciqmc_cli import budget
from fciqmc_cli.ci import spin
from fciqmc_cli.ci.davidson import davidson
from fciqmc_cli.ci.eigensolver import SubspaceMatrix
from fciqmc_cli.ci.spin_coupling import recoupled_centres
from fciqmc_cli.ci.wavefunction import TIE, Wavefunction, are_among_largest, ranked
from fciqmc_cli.hamiltonian import bits
from fciqmc_cli.hamiltonian.hamiltonian import Hamiltonian
from fciqmc_cli.hamiltonian.sparse import SparseVector
from fciqmc_cli.kernel import native

MOST_COUPLINGS = 300  # a configuration with more determinants is never taken whole
_GROWTH, _FEWEST_FOR_A_LINE = 4, 30
# How many terms H_ij c_j enter the PT2 energy: for each determinant, and on top of that.
_TERMS_PER_DETERMINANT, LEAST_TERMS = 250, 25_000
_ROUGH_TERMS_PER_DETERMINANT = 80  # enough to choose the next determinants
_SORTING_COPIES = 2  # of the first-order space
_RESIDUAL, _ITERATIONS = 1e-5, 150
_FOR_BOTH_SIDES = 10  # a non-Hermitian H lists this many times more, so that left and right overlap
SAME_STATE = 0.8  # overlap


def first_order_terms(determinants: int, connections: int, is_rough: bool = False) -> int:
    """A rough bound on the terms H_ij c_j that one first-order expansion lists."""
    each = _ROUGH_TERMS_PER_DETERMINANT if is_rough else _TERMS_PER_DETERMINANT
    return each * determinants + max(LEAST_TERMS, connections)


class SelectedCI:
    """Grows a state of any symmetry, and of any ms2 that the Hamiltonian's time reversal allows."""

    def __init__(
        self,
        hamiltonian: Hamiltonian,
        zero: float,
        others: Sequence[Wavefunction] = (),
        farther: int = 0,
        is_rough: bool = False,
    ) -> None:
        """`zero` is the reference energy of the system that its tables were built for.

        A state stays orthogonal to `others`. For each variational determinant, it keeps `farther`
        more first-order ones than it needs to grow. `is_rough` lists fewer terms, which
        leaves the second-order energy short.
        """
        self.hamiltonian, self.zero, self._others = hamiltonian, zero, others
        self._farther, self._is_rough = farther, is_rough
        self._expansion = native.Expansion(hamiltonian.compiled)
        self._typical_elements = np.sort(np.abs(hamiltonian.reference_column[1]))

    def start(
        self, determinants: np.ndarray, vector: np.ndarray, is_spin_complete: bool
    ) -> Wavefunction:
        """The wavefunction of this vector, which is normalised but not optimised."""
        vector = vector / np.linalg.norm(vector)
        energy = vector @ SubspaceMatrix(self.hamiltonian, determinants).times(vector)
        return self.expanded(determinants, vector, float(energy), is_spin_complete)

    def grow(self, selection: Wavefunction, size: int) -> Wavefunction:
        """To about `size` determinants, or to all that the state reaches."""
        while len(selection.determinants) < 0.75 * size:
            target = min(size, _GROWTH * len(selection.determinants) + 20)
            added, amplitudes = self.additions(selection, target - len(selection.determinants))
            if not len(added):
                break
            determinants = np.concatenate([selection.determinants, added])
            guess = np.r_[selection.vector, amplitudes]
            energy, vector = self.diagonalise(determinants, guess, selection.is_spin_complete)
            left = None
            if self._left:
                left = self._left.diagonalise(determinants, vector, selection.is_spin_complete)[1]
            grown = self.expanded(determinants, vector, energy, selection.is_spin_complete, left)
            selection = grown if self._left else replace(grown, drift=_drift(selection, grown))
        return selection

    def diagonalise(
        self, determinants: np.ndarray, guess: np.ndarray, is_spin_complete: bool
    ) -> tuple[float, np.ndarray]:
        matrix = SubspaceMatrix(self.hamiltonian, determinants)
        diagonal = spin_preconditioner(matrix, determinants, is_spin_complete)
        if not self._others:
            energy, vector = davidson(
                matrix.times, diagonal, guess, _RESIDUAL, _ITERATIONS, matrix.is_symmetric
            )
            if is_spin_complete and self._has_gained_spin(determinants, guess, vector):
                raising = spin.Raising(determinants, self.hamiltonian.system)
                return davidson(
                    lambda x: matrix.times(x) + raising.square_times(x),
                    diagonal,
                    guess,
                    _RESIDUAL,
                    _ITERATIONS,
                    matrix.is_symmetric,
                )
            return energy, vector
        others = np.array([other.on(determinants) for other in self._others])
        own = guess @ matrix.times(guess) / (guess @ guess)
        lift = 1 + 4 * max(own - min(other.variational for other in self._others), 0)

        def times(vector: np.ndarray) -> np.ndarray:
            return matrix.times(vector) + lift * (others @ vector) @ others

        return davidson(times, diagonal, guess, 10 * _RESIDUAL, _ITERATIONS)

    def _has_gained_spin(
        self, determinants: np.ndarray, guess: np.ndarray, vector: np.ndarray
    ) -> bool:
        """Whether rounding errors have led from a guess with S = |M| to a state of higher spin."""
        if abs(vector @ guess) > SAME_STATE * np.linalg.norm(guess):
            return False
        raising = spin.Raising(determinants, self.hamiltonian.system)
        return bool(np.linalg.norm(raising @ guess) < 1e-2 < np.linalg.norm(raising @ vector))

    def additions(self, selection: Wavefunction, room: int) -> SparseVector:
        """About `room` new determinants, with starting amplitudes that keep the spin pure."""
        system = self.hamiltonian.system
        determinants, amplitudes = selection.outside, selection.outside_amplitudes
        if not selection.is_spin_complete:
            count = _count_within(np.ones(len(determinants)), amplitudes, room)
            return SparseVector(determinants[:count], amplitudes[:count])
        alpha, beta = bits.unpack(selection.determinants[0], system.orbitals).sum(axis=1)
        ms2 = int(alpha - beta)
        leaders = bits.first_appearances(spin.configurations(determinants))
        costs = spin.count_couplings(determinants[leaders], ms2)
        most: float = MOST_COUPLINGS
        if recoupled_centres(system):  # a double excitation may open four more shells
            most = max(most, 16 * spin.count_couplings(self.hamiltonian.reference[None], ms2)[0])
        leaders, costs = leaders[costs <= most], costs[costs <= most]
        if system.time_reversal:
            costs = np.ceil(costs / 2)
        count = _count_within(costs, amplitudes[leaders], room)
        added = spin.spin_complete(determinants[leaders[:count]], ms2, system)
        return SparseVector(added, np.zeros(len(added)))

    def expanded(
        self,
        determinants: np.ndarray,
        vector: np.ndarray,
        energy: float,
        is_spin_complete: bool,
        left: np.ndarray | None = None,
    ) -> Wavefunction:
        """Adds the first-order amplitudes and the PT2 energy to a variational vector.

        `left` is the left vector of a non-Hermitian Hamiltonian, if it is known.
        """
        wanted = (_GROWTH + 1) * len(determinants) + 100
        most = wanted + self._farther * len(determinants)
        listed = _FOR_BOTH_SIDES * wanted if self._left else most
        pt2, reached, amplitudes = self._first_order(determinants, vector, energy, listed)
        budget.require(_SORTING_COPIES * (reached.nbytes + amplitudes.nbytes), "a selected CI")
        is_near = are_among_largest(amplitudes, wanted)
        near = np.flatnonzero(is_near)
        near = near[ranked(reached[near], amplitudes[near])]
        far = np.flatnonzero(are_among_largest(amplitudes, most) & ~is_near)
        pt2, drift = pt2 / (1 + amplitudes[near] @ amplitudes[near]), 0.0
        if self._left:
            left = vector if left is None else left
            _, *theirs = self._left._first_order(determinants, left, energy, listed)
            products = amplitudes * bits.values_at(reached, *theirs) / max(left @ vector, 0.1)
            gaps = np.abs(self.hamiltonian.compiled.diagonal(reached) - energy)
            terms = (
                products
                * gaps
                / np.maximum(1 - np.abs(products), 0.05)
                / max(1 + products.sum(), 1)
            )
            # The terms have either sign. So pt2 takes their total size, as a measure of the
            # uncertainty, and drift brings `energy` back to their signed sum.
            pt2 = -np.abs(terms).sum()
            drift = 2 * (-terms.sum() - pt2)
        farther = SparseVector(reached[far], amplitudes[far])
        found = (reached[near], amplitudes[near], is_spin_complete, farther)
        return Wavefunction(determinants, vector, energy, pt2, drift, *found)

    def _first_order(
        self, determinants: np.ndarray, vector: np.ndarray, energy: float, wanted: int
    ) -> tuple[float, np.ndarray, np.ndarray]:
        budget.check()
        return self._expansion.expand(determinants, vector, energy, self._threshold(vector), wanted)

    @cached_property
    def _left(self) -> "SelectedCI | None":
        is_hermitian = self.hamiltonian.system.is_hermitian
        return None if is_hermitian else SelectedCI(self.hamiltonian.transposed, self.zero)

    def _threshold(self, vector: np.ndarray) -> float:
        elements = self._typical_elements
        most = first_order_terms(len(vector), len(elements), self._is_rough)
        return cutoff_for(vector, elements, most)


def cutoff_for(
    vector: np.ndarray, elements: np.ndarray, most: int, steps_in_an_octave: int = 2
) -> float:
    """The least cutoff on |H_ij c_j| that leaves about the `most` terms.

    `elements` are the sizes of a typical column's, in rising order.
    """
    if len(vector) * len(elements) <= most:
        return 0.0
    counts, edges = np.histogram(np.log2(np.abs(vector) + 1e-12), 160, (-40, 0))
    thresholds = 2.0 ** np.arange(-40, 20, 1 / steps_in_an_octave)
    sizes, counts = 2 ** edges[1:][counts > 0], counts[counts > 0]

    def is_affordable(threshold: float) -> bool:
        return (len(elements) - np.searchsorted(elements, threshold / sizes)) @ counts <= most

    return float(thresholds[bisect.bisect(thresholds[:-1], False, key=is_affordable)])


def spin_preconditioner(
    matrix: SubspaceMatrix, determinants: np.ndarray, keep_spin: bool
) -> np.ndarray:
    return mean_over_configurations(determinants, matrix.diagonal) if keep_spin else matrix.diagonal


def mean_over_configurations(determinants: np.ndarray, diagonal: np.ndarray) -> np.ndarray:
    """Unlike H's diagonal itself, this commutes with S^2."""
    _, alike = np.unique(bits.keys(spin.configurations(determinants)), return_inverse=True)
    return (np.bincount(alike, diagonal) / np.bincount(alike))[alike]


def _drift(before: Wavefunction, after: Wavefunction) -> float:
    """The change in variational + pt2 up to pt2 = 0, along the line through the two."""
    if len(before.determinants) < _FEWEST_FOR_A_LINE:
        return 0.0
    left = -after.pt2
    change = after.variational + after.pt2 - before.variational - before.pt2
    drift = change * left / max(after.pt2 - before.pt2, left / 3, 1e-300)
    return float(np.clip(drift, -2 * left, left))


def _count_within(costs: np.ndarray, amplitudes: np.ndarray, room: int) -> int:
    """How many leading items fit in `room`, with any partners by symmetry of the last one."""
    spent, sizes = costs.cumsum(), np.abs(amplitudes)
    count = int(np.searchsorted(spent, room)) + 1
    if count >= len(costs):
        return len(costs)
    with_partners = int((sizes >= sizes[count - 1] * (1 - TIE)).sum())
    return with_partners if spent[with_partners - 1] < 3 * room + 100 else count

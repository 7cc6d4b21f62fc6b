"""The lowest states of a sector, by a selected CI whose one space serves them all."""

from dataclasses import replace

import numpy as np

from fciqmc_cli.ci import spaces, spin
from fciqmc_cli.ci.eigensolver import SubspaceMatrix
from fciqmc_cli.ci.selected_ci import MOST_COUPLINGS, SelectedCI
from fciqmc_cli.ci.wavefunction import Wavefunction, ranked
from fciqmc_cli.hamiltonian import bits
from fciqmc_cli.hamiltonian.hamiltonian import Hamiltonian

_SEEDS, _FIRST_SIZE, _WHOLE = 400, 1600, 800
# A small space orders states poorly, so extra roots are followed at first. Later a root is kept
# only if its gap to the last wanted one is under this share of the PT2 energy.
_EXTRA_ROOTS, _IN_REACH = 6, 0.5
_RESIDUAL, _ITERATIONS = 2e-4, 60
_DEGENERATE = 1e-7
WHOLE_OF_SPINS = 20_000  # their columns are short, and no part of a configuration has a pure spin


def seeds_of(hamiltonian: Hamiltonian, further: np.ndarray) -> np.ndarray:
    """The reference, then its singles and doubles and `further`, by rising energy.

    Selecting by coupling to the reference would miss states of another, unlabelled symmetry.
    """
    pool = bits.union(spaces.singles_and_doubles(hamiltonian.system), further)
    if hamiltonian.system.is_spin_adapted:
        pool = bits.union(pool, hamiltonian.reference_column[0])
    order = np.argsort(hamiltonian.compiled.diagonal(pool).round(8), kind="stable")
    return bits.union(hamiltonian.reference[None], pool[order])


def lowest_roots(
    hamiltonian: Hamiltonian, seeds: np.ndarray, count: int, size: int = _FIRST_SIZE
) -> list[Wavefunction]:
    """`count` or more, if there are so many, lowest first by their energy to second order."""
    system = hamiltonian.system
    solver = SelectedCI(hamiltonian, system.reference_energy)
    space, is_complete = _first_space(hamiltonian, seeds)
    matrix = SubspaceMatrix(hamiltonian, space)
    followed = min(2 * count + _EXTRA_ROOTS, len(space))
    starts = matrix.random_starts(followed)
    for target in (*dict.fromkeys((min(size, _FIRST_SIZE), size)), 0):
        energies, vectors = matrix.descend(starts, _RESIDUAL, _ITERATIONS)
        _settle_degenerate(energies, vectors)
        roots = [
            solver.expanded(space, np.ascontiguousarray(vector), float(energy), is_complete)
            for energy, vector in zip(energies, vectors.T, strict=True)
        ]
        if target > _FIRST_SIZE:
            roots = _within_reach(roots, count)
        if not target or size < 1.2 * len(space):
            break
        added, _ = solver.additions(_merged(roots), max(target - len(space), 1))
        if not len(added):
            break
        space = np.concatenate([space, added])
        matrix = SubspaceMatrix(hamiltonian, space)
        starts = np.pad(vectors[:, : len(roots)], ((0, len(added)), (0, 0)))
    return sorted(roots, key=lambda root: round(root.energy, 7))


def _first_space(hamiltonian: Hamiltonian, seeds: np.ndarray) -> tuple[np.ndarray, bool]:
    """The first variational space, and whether it holds whole configurations."""
    system = hamiltonian.system
    has_couplings = system.spins_alike and not system.is_spin_adapted
    if system.size <= _WHOLE:
        return bits.union(seeds[:1], spaces.active_space(system)), has_couplings
    if system.has_only_spins and system.size <= WHOLE_OF_SPINS:
        return bits.union(seeds[:1], spaces.active_space(system)), False
    seeds = seeds[: 20 * _SEEDS]
    costs = spin.count_couplings(seeds, system.ms2)
    if not has_couplings or costs[0] > MOST_COUPLINGS:
        return seeds[:_SEEDS], False
    leaders = bits.first_appearances(spin.configurations(seeds))
    leaders = leaders[costs[leaders] <= MOST_COUPLINGS]
    spent = costs[leaders].cumsum() / (2 if system.time_reversal else 1)
    whole = spin.spin_complete(seeds[leaders[spent <= _SEEDS]], system.ms2, system)
    return bits.union(seeds[:1], whole), True


def _settle_degenerate(energies: np.ndarray, vectors: np.ndarray) -> None:
    """Fixes the arbitrary mixture of degenerate vectors, in place.

    Each in turn takes all that is left of the reference, or else of the heaviest determinant.
    """
    groups = np.r_[0, np.diff(energies) > _DEGENERATE].cumsum()
    for group in np.flatnonzero(np.bincount(groups) > 1):
        rest = vectors[:, groups == group]
        for column in np.flatnonzero(groups == group):
            weights = (rest**2).sum(axis=1).round(8)
            pivot = 0 if weights[0] > weights.max() / 4 else weights.argmax()
            vectors[:, column] = rest @ rest[pivot] / np.linalg.norm(rest[pivot])
            rest = rest - np.outer(vectors[:, column], vectors[:, column] @ rest)


def _within_reach(roots: list[Wavefunction], count: int) -> list[Wavefunction]:
    """The roots that may end among the lowest `count`, and all under them in this space.

    A lower one that was dropped would only be found again.
    """
    last = sorted(roots, key=lambda root: root.energy)[:count][-1]
    ceiling = last.energy - _IN_REACH * last.pt2 + 1e-3
    return roots[: max(n for n, root in enumerate(roots) if root.energy <= ceiling) + 2]


def _merged(roots: list[Wavefunction]) -> Wavefunction:
    """For selecting on behalf of all: the root mean square of their first-order amplitudes."""
    outside = np.concatenate([root.outside for root in roots])
    squares = np.concatenate([root.outside_amplitudes for root in roots]) ** 2
    _, firsts, alike = np.unique(bits.keys(outside), return_index=True, return_inverse=True)
    outside, sizes = outside[firsts], np.sqrt(np.bincount(alike, squares) / len(roots))
    order = ranked(outside, sizes)
    return replace(roots[0], outside=outside[order], outside_amplitudes=sizes[order])

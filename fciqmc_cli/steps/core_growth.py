"""Grows a ladder's large core by selected CI, from the last one's state and on all ranks.

It draws no random numbers, so the core is the same for every seed.
"""

import math
from typing import NamedTuple

import numpy as np

from fciqmc_cli import budget
from fciqmc_cli.ci.configurations import leading_configurations
from fciqmc_cli.ci.davidson import davidson
from fciqmc_cli.ci.selected_ci import LEAST_TERMS, SAME_STATE, cutoff_for, mean_over_configurations
from fciqmc_cli.ci.spin_coupling import recoupled_centres
from fciqmc_cli.ci.wavefunction import are_among_largest, ranked
from fciqmc_cli.hamiltonian import bits
from fciqmc_cli.hamiltonian.sparse import SparseVector, concatenated
from fciqmc_cli.kernel import native
from fciqmc_cli.resources import release_free_memory
from fciqmc_cli.steps.walkers import Walkers

_MOST_GROWTH = 6  # in one round. Beyond that, first order ranks the new members poorly.
TERMS_PER_MEMBER = 30  # H_ij c_j, that rank the new members
_SPARE = 1.1  # on a rank's share of the new members, which the hash gives only roughly
# Davidson's residual, over the root of the second-order energy; its steps; and its vectors.
_RESIDUAL, _ITERATIONS, SOLVER_VECTORS = 0.03, 16, 12
_LIGHT = 1.0  # walkers


class Seed(NamedTuple):
    state: SparseVector  # normalised
    energy: float  # less the reference energy


def grow_core(walkers: Walkers, seed: Seed, size: int) -> SparseVector:
    """Collective. Gives the walkers a core of at most that size, and returns its state."""
    walkers.engine.drop_trial()
    growth = size / len(seed.state.values)
    rounds = max(math.ceil(math.log(growth, _MOST_GROWTH)), 1)
    for left in reversed(range(rounds)):
        walkers.drop_core()
        guess, second_order = _enlarged(walkers, seed, round(size / growth ** (left / rounds)))
        release_free_memory()
        walkers.set_core(guess.determinants)
        seed = _solved(walkers, guess, _RESIDUAL * math.sqrt(abs(second_order)))
    return _impose_on_light_members(walkers, seed.state)


def _keeps_configurations(walkers: Walkers) -> bool:
    """A cluster's higher spins lie so near that only whole configurations keep them out."""
    system = walkers.hamiltonian.system
    return bool(recoupled_centres(system)) and not system.is_spin_adapted


def _enlarged(walkers: Walkers, seed: Seed, size: int) -> tuple[SparseVector, float]:
    """The heaviest determinants in first order, reference first; and the second-order energy."""
    hamiltonian, communicator = walkers.hamiltonian, walkers.communicator
    elements = np.sort(np.abs(hamiltonian.reference_column[1]))
    most = TERMS_PER_MEMBER * size + max(LEAST_TERMS, len(elements))
    cutoff = cutoff_for(seed.state.values, elements, most, steps_in_an_octave=8)
    wanted = round(_SPARE * size / communicator.size) + 100

    def expand() -> tuple[float, np.ndarray, np.ndarray]:
        budget.check()
        return native.Expansion(hamiltonian.compiled).expand(
            *seed.state, seed.energy, cutoff, wanted, communicator.rank, communicator.size
        )

    shares = communicator.gather_all(communicator.on_each(expand))
    found = concatenated(seed.state, *(SparseVector(x, y) for _, x, y in shares))
    if _keeps_configurations(walkers):  # whose first-order amplitudes have no pure spin
        chosen = leading_configurations(found, size, hamiltonian.system)
        found = SparseVector(chosen, bits.values_at(chosen, *seed.state))
    else:
        near = np.flatnonzero(are_among_largest(found.values, size))
        order = near[ranked(found.determinants[near], found.values[near])]
        found = SparseVector(found.determinants[order], found.values[order])
    is_reference = (found.determinants == hamiltonian.reference).all(axis=1)
    first = SparseVector(hamiltonian.reference[None], found.values[is_reference].sum(keepdims=True))
    others = SparseVector(*(part[~is_reference][: size - 1] for part in found))
    return concatenated(first, others), sum(energy for energy, _, _ in shares)


def _solved(walkers: Walkers, guess: SparseVector, tolerance: float) -> Seed:
    """Within the walkers' core. Any vector would be unbiased, so it need not have converged."""
    communicator, own = walkers.communicator, slice(*walkers.own_core_range)
    start = guess.values[np.argsort(walkers.owners(guess.determinants), kind="stable")]
    start = start[own] / np.linalg.norm(start)
    gaps = diagonal = walkers.hamiltonian.compiled.diagonal(walkers.core[own])
    if _keeps_configurations(walkers):
        whole = np.concatenate(communicator.gather_all(diagonal))
        gaps = mean_over_configurations(walkers.core, whole)[own]

    def times(vector: np.ndarray) -> np.ndarray:
        return np.asarray(walkers.core_times(vector) + diagonal * vector)

    def solve(iterations: int) -> tuple[float, np.ndarray]:
        return davidson(
            times, gaps, start, tolerance, iterations, True, SOLVER_VECTORS, total=communicator.sum
        )

    energy, vector = solve(_ITERATIONS)
    if communicator.sum(np.array([vector @ start]))[0] < SAME_STATE:
        energy, vector = solve(1)  # the guess itself, since this core favours another state
    return Seed(SparseVector(walkers.core, np.concatenate(communicator.gather_all(vector))), energy)


def _impose_on_light_members(walkers: Walkers, state: SparseVector) -> SparseVector:
    """Their walkers are mostly noise. The heavy ones keep what they have learnt of slow modes.

    Returns the state with the walkers' sign.
    """
    own = state.values[slice(*walkers.own_core_range)]
    amplitudes = walkers.engine.state(0)[: len(own)]
    scale = walkers.communicator.sum(np.array([own @ amplitudes]))[0]
    amplitudes[:] = np.where(np.abs(scale * own) < _LIGHT, scale * own, amplitudes)
    return SparseVector(state.determinants, math.copysign(1, scale) * state.values)

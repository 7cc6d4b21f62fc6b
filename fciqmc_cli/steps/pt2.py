"""The PT2 energy of one replica's cancelled spawns, for scripts. No run needs it."""

import numpy as np

from fciqmc_cli.hamiltonian.sparse import SparseVector, concatenated, summed
from fciqmc_cli.kernel import native
from fciqmc_cli.steps.walkers import ROUTED_TERMS, Walkers

_MOST_KEPT = 3e6  # terms. Beyond that, a random window of the hash stands for all.


def sample_pt2(
    walkers: Walkers, seed: int, step: int, population: float, energy: float
) -> tuple[float, float, float]:
    """Of the first replica: the sum, the squared norm, and the non-initiators' part of that."""
    engine, compiled = walkers.engine, walkers.hamiltonian.compiled
    amplitudes, pinned = engine.state(0), max(walkers.own_core_size, walkers.holds_reference)
    is_kept = (amplitudes != 0) | (np.arange(len(amplitudes)) < pinned)
    light = pinned + np.flatnonzero(np.abs(amplitudes[pinned:]) <= walkers.initiator_threshold)
    connections = len(walkers.hamiltonian.reference_column[1]) + 1
    windows = int(population * connections / _MOST_KEPT) + 1
    window = np.random.default_rng([seed, step]).integers(windows)

    def spawns(parents: np.ndarray) -> SparseVector:
        reached, values = compiled.apply(engine.determinants()[parents], amplitudes[parents])
        is_inside = native.blocks(reached) % windows == window
        return SparseVector(reached[is_inside], values[is_inside, None])

    batches = np.array_split(light, len(light) * connections // ROUTED_TERMS + 1)
    reached, terms = concatenated(*walkers.to_owners(map(spawns, batches), 1))
    reached, couplings = summed(SparseVector(reached, terms[:, 0]))
    positions = engine.find(reached)
    is_cancelled = (positions < 0) | ~np.append(is_kept, False)[positions]
    gaps = np.maximum(compiled.diagonal(reached) - energy, native.SMALLEST_GAP)
    pt2 = -windows * (couplings**2 / gaps)[is_cancelled].sum()
    sums = np.array([pt2, amplitudes @ amplitudes, amplitudes[light] @ amplitudes[light]])
    return tuple(walkers.communicator.sum(sums).tolist())

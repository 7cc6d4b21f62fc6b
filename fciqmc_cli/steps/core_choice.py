"""Which determinants form the core (Blunt et al., J. Chem. Phys. 142, 184107, section III)."""

from collections.abc import Callable

import numpy as np

from fciqmc_cli.ci import spaces
from fciqmc_cli.ci.spin_coupling import recoupled_centres
from fciqmc_cli.hamiltonian import bits
from fciqmc_cli.hamiltonian.hamiltonian import Hamiltonian
from fciqmc_cli.hamiltonian.sparse import SparseVector
from fciqmc_cli.settings.schema import CoreSettings
from fciqmc_cli.steps.walkers import CLEAR_POPULATION, Walkers

# Given n, returns up to n leading determinants of a selected CI, with their amplitudes.
Prediction = Callable[[int], SparseVector]
_MOST_DISPLACED = 0.15
_MOST_MISSED = 0.25
# Walkers show their state where they stand clear of noise, which a climb has multiplied.
_CLEAR_AFTER_CLIMB, _FEWEST_COMPARED = 3 * CLEAR_POPULATION, 10


def choose_core(
    settings: CoreSettings,
    size: int,
    walkers: Walkers,
    predicted: Prediction,
    singles_after: int | None = None,
) -> np.ndarray:
    """At most `size` determinants, reference first. Where there are fewer, all that there are.

    In a `populated` core, only the heaviest `singles_after` go before the reference's singles.
    """
    hamiltonian, system = walkers.hamiltonian, walkers.hamiltonian.system
    if size >= system.size or settings.space != "populated":
        chosen = walkers.communicator.on_root(lambda: fixed_space(settings, size, hamiltonian))
    else:
        heaviest = predicted(size).determinants
        if len(heaviest) < size:
            heaviest = bits.union(heaviest, walkers.most_populated(size).determinants)[:size]
        is_whole = recoupled_centres(system)  # its configurations, for a pure spin
        chosen = heaviest if is_whole else _with_connections(heaviest, size, hamiltonian)
        if singles_after is not None and not (is_whole or system.is_spin_adapted):
            singles = spaces.excitations(system, ((1, 0), (0, 1)))
            chosen = bits.union(heaviest[:singles_after], singles, chosen)
    return bits.union(hamiltonian.reference[None], chosen)[:size]


def is_outgrown(walkers: Walkers) -> bool:
    """Whether a `populated` core that was chosen now would hold much more weight."""
    held, possible = (
        sizes[sizes > CLEAR_POPULATION].sum()
        for sizes in (
            np.abs(walkers.gather_core().reshape(len(walkers.core), -1)).mean(axis=1),
            np.abs(walkers.clear_of_noise(CLEAR_POPULATION, 1, len(walkers.core)).values),
        )
    )
    return bool(held < (1 - _MOST_MISSED) * possible)


def is_their_state(overlap: float, size: int, walkers: Walkers) -> bool:
    """Whether the walkers are in a unit vector of that size, which has this overlap with them."""
    sizes = np.abs(walkers.clear_of_noise(_CLEAR_AFTER_CLIMB, _FEWEST_COMPARED, size).values)
    best = np.linalg.norm(sizes[: max((sizes > _CLEAR_AFTER_CLIMB).sum(), _FEWEST_COMPARED)])
    return bool(abs(overlap) > best / 2)


def state_of_heavy_walkers(walkers: Walkers, most: int) -> SparseVector:
    determinants, values = walkers.clear_of_noise(_CLEAR_AFTER_CLIMB, _FEWEST_COMPARED, most)
    return SparseVector(determinants, values / np.linalg.norm(values))


def _with_connections(populated: np.ndarray, size: int, hamiltonian: Hamiltonian) -> np.ndarray:
    """Lets the reference's last few connections displace the least populated determinants.

    The heaviest determinant then makes no attempts, which saves time and evens out the ranks.
    """
    connections, _ = hamiltonian.reference_column
    missing = ~np.isin(bits.keys(connections), bits.keys(populated), assume_unique=True)
    is_cheap = len(connections) < size and missing.sum() <= _MOST_DISPLACED * size
    return bits.union(connections, populated) if is_cheap else populated


def fixed_space(settings: CoreSettings, size: int, hamiltonian: Hamiltonian) -> np.ndarray:
    system = hamiltonian.system
    if settings.space == "cas":
        return spaces.cas_space(system, settings.cas, size)
    if settings.space == "cisd":
        return spaces.leading_singles_and_doubles(hamiltonian, size)
    if size >= system.size:
        return spaces.active_space(system)
    return spaces.iterated_space(hamiltonian, size)

"""How widely a lattice's state spreads over determinants, in each basis, before any walker moves.

The entropy is the logarithm of the determinants that matter. These estimates are rough: they pick
the basis, and say which lattices are hopeless.
"""

import math

import numpy as np

from fciqmc_cli.gutzwiller.sites import Sites
from fciqmc_cli.hamiltonian.hamiltonian import Hamiltonian

# Where signs conflict, walkers must meet to cancel. This share of those determinants is too few.
_LEAST_SHARE = 1e-3
_FOR_REPLICAS = 20


def entropy_on_sites(sites: Sites) -> float:
    """Of independent sites, whose double occupancy falls with U as that of two sites does."""
    up, down = np.array(sites.electrons) / sites.count
    if sites.has_only_spins:
        return sites.count * _entropy(np.array([up, down]))
    levels = np.linalg.eigvalsh(sites.bonds)
    width = 4 * abs(sum(levels[:n].sum() for n in sites.electrons)) / sites.count
    extreme = max(up + down - 1, 0) if sites.u > 0 else min(up, down)
    both = up * down + (extreme - up * down) * abs(sites.u) / (math.hypot(sites.u, width) or 1)
    shares = np.array([both, up - both, down - both, 1 - up - down + both])
    return sites.count * _entropy(shares)


def entropy_of_momenta(hamiltonian: Hamiltonian) -> float:
    """Of independent pair excitations from the Fermi sea, with first-order amplitudes."""
    others, elements = hamiltonian.reference_column
    gaps = np.abs(hamiltonian.compiled.diagonal(others))
    weights = np.sin(np.arctan2(2 * np.abs(elements), gaps) / 2) ** 2
    return min(float(weights.sum()) + _entropy(weights), math.log(hamiltonian.system.size))


def fewest_walkers(entropy: float) -> float:
    return _LEAST_SHARE * math.exp(entropy)


def walkers_for_replicas(entropy: float) -> float:
    """With so many, two replicas share enough determinants for density matrices."""
    return _FOR_REPLICAS * math.exp(entropy / 2)


def _entropy(shares: np.ndarray) -> float:
    """SciPy has one, but its import would take a tenth of a short run."""
    return float(-shares[shares > 0] @ np.log(shares[shares > 0]))

"""Recognises integrals over spin orbitals (as from GHF) in a file that does not say so."""

import numpy as np

from fciqmc_cli.system.integrals import Integrals
from fciqmc_cli.system.records import NOISE


def _coulomb_and_exchange(integrals: Integrals) -> tuple[np.ndarray, np.ndarray]:
    pairs = integrals.layout.index[0]
    densities = pairs.diagonal()
    return integrals.between(densities[:, None], densities), integrals.between(pairs, pairs.T)


def are_spin_orbitals(integrals: Integrals) -> bool:
    """Over both spins of a spatial basis, however mixed, any potential has each level twice.

    Spatial symmetry also gives degenerate levels, but not in the field of a random density.
    """
    count, pairs = integrals.orbitals, integrals.layout.index[0]
    exchange = _coulomb_and_exchange(integrals)[1]
    # A lattice model with only density terms may have such a symmetry between its bands.
    if count < 4 or count % 2 or np.abs(np.triu(exchange, 1)).max() <= NOISE:
        return False
    sources = np.r_[pairs.diagonal(), pairs.diagonal(1), pairs[0, 2:]]
    weights = np.random.default_rng(0).normal(size=len(sources))
    field = np.array([integrals.between(row[:, None], sources) @ weights for row in pairs])
    gaps = np.diff(np.linalg.eigvalsh(integrals.one_body[0] + field))
    return bool(gaps[::2].max() < NOISE and np.median(gaps[1::2]) > 100 * NOISE)


def resemble_spin_orbitals(integrals: Integrals) -> bool:
    """Whether most orbitals have a twin: nearly the same density, but no exchange or hopping.

    Spatial orbitals that share their place have exchange, and distant ones repel each other less
    than themselves. This also holds for an active space, which need not span both spins alike.
    """
    coulomb, exchange = _coulomb_and_exchange(integrals)
    own = coulomb.diagonal()
    twins = (
        (coulomb > NOISE)
        & (own[:, None] + own - 2 * coulomb < 0.1 * coulomb)
        & (np.abs(exchange) < 1e-3 * coulomb)
        & (np.abs(integrals.one_body[0]) < 1e-2 * coulomb)
    )
    return bool(twins.any(axis=1).mean() >= 0.5)

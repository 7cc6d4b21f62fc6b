"""The tables of csrc/pair_energy.hpp."""

from dataclasses import dataclass

import numpy as np

from fciqmc_cli.hamiltonian.bits import bit_positions, pack, word_count
from fciqmc_cli.system.system import System


@dataclass(frozen=True)
class PairEnergy:
    reference: np.ndarray
    fock: np.ndarray
    interaction: np.ndarray
    rough: np.ndarray


def by_bit(values: np.ndarray, orbitals: int) -> np.ndarray:
    """Spreads an array whose axes run over spin orbitals so that they run over bits."""
    spread = np.zeros((64 * word_count(orbitals),) * values.ndim, values.dtype)
    spread[np.ix_(*[bit_positions(orbitals)] * values.ndim)] = values
    return spread


def pair_energy(system: System) -> PairEnergy:
    energy, orbitals = system.diagonal_energy, system.orbitals
    signs = np.where(system.reference.ravel(), -1.0, 1.0)
    interaction = by_bit(np.outer(signs, signs) * energy.interaction, orbitals)
    return PairEnergy(
        pack(system.reference),
        by_bit(signs * energy.fock(system.reference), orbitals),
        interaction,
        interaction.astype(np.float32),
    )

"""Tables that several kinds of Hamiltonian need. The C++ structs of the same names read them."""

import itertools
from dataclasses import dataclass

import numpy as np

from fciqmc_cli.core import native
from fciqmc_cli.hamiltonian.bits import bit_positions, pack, word_count
from fciqmc_cli.system.system import System

# A kind of move with a weight near that of the largest is listed so many times.
_MOST_COPIES = 8


@dataclass(frozen=True)
class PairEnergy:
    reference: np.ndarray
    fock: np.ndarray
    interaction: np.ndarray


def by_bit(values: np.ndarray, orbitals: int) -> np.ndarray:
    """Spreads an array whose axes run over spin orbitals so that they run over bits."""
    spread = np.zeros((64 * word_count(orbitals),) * values.ndim, values.dtype)
    spread[np.ix_(*[bit_positions(orbitals)] * values.ndim)] = values
    return spread


def pair_energy(system: System) -> PairEnergy:
    energy, orbitals = system.diagonal_energy, system.orbitals
    signs = np.where(system.reference.ravel(), -1.0, 1.0)
    return PairEnergy(
        pack(system.reference),
        by_bit(signs * energy.fock(system.reference), orbitals),
        by_bit(np.outer(signs, signs) * energy.interaction, orbitals),
    )


def move_list(
    electrons: tuple[int, int], single: float | None, same_spin: float, opposite_spin: float
) -> np.ndarray:
    """Lists every electron and pair of electrons about in proportion to its kind's weight."""
    weights = np.array([single or 0, same_spin, opposite_spin])
    copies = np.maximum(1, np.round(_MOST_COPIES * weights / (weights.max() or 1))).astype(int)
    copies[0] *= single is not None
    members = [(spin, rank) for spin, count in enumerate(electrons) for rank in range(count)]
    entries = []
    for first, second in itertools.combinations_with_replacement(members, 2):
        count = copies[0 if first == second else 1 if first[0] == second[0] else 2]
        entries += [(first, second, copy, count, 1 / count) for copy in range(count)]
    moves = np.array(entries, native.MOVE)
    moves["inverse_probability"] *= len(moves)
    return moves

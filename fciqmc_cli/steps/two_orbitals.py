"""The reduced density matrix of every two orbitals i < j, from the sums of csrc/rdm/density.hpp.

It needs up to four-body terms (Boguslawski et al., J. Chem. Theory Comput. 9, 2959). Each spin has
four fillings of the pair, numbered n_i + 2 n_j, and the matrix is over [alpha's, beta's].
"""

import numpy as np

from fciqmc_cli.hamiltonian.bits import bit_positions
from fciqmc_cli.hamiltonian.density_layout import DensityLayout, DensitySums
from fciqmc_cli.system.system import System

# The diagonal; a hop of each spin beside the other's four fillings; both spins' hops, in the same
# direction and in opposite ones.
ELEMENTS = 16 + 2 * 4 + 2
_ON_I, _ON_J = 1, 2


def two_orbital_elements(system: System, layout: DensityLayout, sums: DensitySums) -> np.ndarray:
    """[pair, element], not normalised."""
    count = system.orbitals
    i, j = np.triu_indices(count, 1)
    diagonal = _fillings(system, sums, i, j)
    hops = np.array([_hops(layout, sums, count, spin, i, j) for spin in (0, 1)])
    if system.time_reversal:  # the sums hold one determinant of each pair
        diagonal, hops = (diagonal + diagonal.swapaxes(0, 1)) / 2, (hops + hops[::-1]) / 2
    together = layout.transfers(sums, i, count + i, j, count + j)
    opposite = layout.transfers(sums, i, count + j, j, count + i)
    return np.vstack([*diagonal, *hops, together, opposite]).T


def two_orbital_matrices(elements: np.ndarray) -> np.ndarray:
    """[pair, 16, 16]."""
    upper, each = np.zeros((len(elements), 4, 4, 4, 4)), np.arange(4)
    upper[:, _ON_I, each, _ON_J, each] = elements[:, 16:20]
    upper[:, each, _ON_I, each, _ON_J] = elements[:, 20:24]
    upper[:, _ON_I, _ON_I, _ON_J, _ON_J] = elements[:, 24]
    upper[:, _ON_I, _ON_J, _ON_J, _ON_I] = elements[:, 25]
    square = upper.reshape(-1, 16, 16)
    return square + square.swapaxes(1, 2) + elements[:, :16, None] * np.eye(16)


def _fillings(system: System, sums: DensitySums, i: np.ndarray, j: np.ndarray) -> np.ndarray:
    """The weight of each, as [alpha's, beta's, pair]."""
    count = system.orbitals
    bit = bit_positions(count).reshape(2, count)
    changes = sums.changes + np.triu(sums.changes, 1).T
    # The weight with at least these changed from the reference: [alpha of i, beta of i, and of j].
    weights = np.zeros((2, 2, 2, 2, len(i)))
    weights[0, 0, 0, 0], weights[1, 1, 1, 1] = sums.norm, sums.many_body[2, i, j]
    alone = {0: (1, 0), 1: (0, 1)}
    for table, own, other in ((weights, i, j), (weights.transpose(2, 3, 0, 1, 4), j, i)):
        table[1, 1, 0, 0] = changes[bit[0, own], bit[1, own]]
        for spin, place in alone.items():
            table[(*place, 0, 0)] = changes[bit[spin, own], bit[spin, own]]
            table[(1, 1, *place)] = sums.many_body[1, own, bit[spin, other]]
            for second, its_place in alone.items():
                table[(*place, *its_place)] = changes[bit[spin, own], bit[second, other]]
    for axis, filled in enumerate([*system.reference[:, i], *system.reference[:, j]]):
        view = np.moveaxis(weights, axis, 0)
        view[0] -= view[1]  # inclusion and exclusion: now the weight with this one unchanged
        view[...] = np.where(filled, view[::-1], view)
    return weights.transpose(2, 0, 3, 1, 4).reshape(4, 4, -1)


def _hops(
    layout: DensityLayout, sums: DensitySums, count: int, spin: int, i: np.ndarray, j: np.ndarray
) -> list[np.ndarray]:
    """<i+ j> of this spin, for each filling of the other."""
    own, other = spin * count, (1 - spin) * count
    to, source = bit_positions(count)[[own + i, own + j]]
    always, both = ((x[to, source] + x[source, to]) / 2 for x in (sums.one_body, sums.many_body[0]))
    on_i, on_j = (layout.transfers(sums, own + i, other + k, own + j, other + k) for k in (i, j))
    return [always - on_i - on_j + both, on_i - both, on_j - both, both]

"""Natural orbitals of a selected CI's state."""

import numpy as np

from fciqmc_cli.ci import spin
from fciqmc_cli.hamiltonian import bits
from fciqmc_cli.system.system import System


def one_body_density(system: System, determinants: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """Summed over the spins: <p+ q> is the overlap of the vector less p with the vector less q."""
    count = system.orbitals
    unpaired, sources, weights = spin.without_time_reversal(determinants, system.time_reversal)
    amplitudes = weights * vector[sources] / np.linalg.norm(vector)
    own_bits = bits.lone_electrons(count)
    density = np.zeros((count, count))
    for filled, removed in zip(bits.unpack(unpaired, count).swapaxes(0, 1), own_bits, strict=True):
        row, p = np.nonzero(filled)
        signed = np.where(np.logical_xor.accumulate(filled, axis=1)[row, p], 1, -1)
        ions = bits.keys(unpaired[row] ^ removed[p])
        density += _overlaps(ions, p, signed * amplitudes[row], count)
    return density


def _overlaps(ions: np.ndarray, p: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
    """[p, q]: overlaps of the vectors with an electron removed from p and from q.

    `ions` are the keys of the determinants that are left.
    """
    order = np.argsort(ions)
    ions, p, values = ions[order], p[order], values[order]
    half, first = np.zeros(count * count), np.arange(len(ions))
    for step in range(1, count):  # equal ions stand together, at most one for each p
        first = first[first + step < len(ions)]
        first = first[ions[first] == ions[first + step]]
        products = values[first] * values[first + step]
        half += np.bincount(p[first] * count + p[first + step], products, len(half))
    square = half.reshape(count, count)
    return square + square.T + np.diag(np.bincount(p, values**2, count))


def natural_rotation(density: np.ndarray, kinds: np.ndarray) -> np.ndarray:
    """The natural orbitals as [old orbital, new orbital]. Only those with equal `kinds` mix.

    The new ones of a kind take the places of the old, in order of occupation.
    """
    rotation = np.zeros_like(density)
    for kind in np.unique(kinds):
        members = np.flatnonzero(kinds == kind)
        # The slight ramp keeps rounding from turning orbitals of equal occupation.
        block = density[np.ix_(members, members)].round(12) - 1e-10 * np.diag(members)
        vectors = np.linalg.eigh(block)[1]
        vectors *= np.sign(vectors[np.abs(vectors).round(6).argmax(axis=0), range(len(members))])
        rotation[np.ix_(members, members[np.argsort(block.diagonal(), kind="stable")])] = vectors
    return rotation

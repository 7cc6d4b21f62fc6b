"""Between occupations, as [spin, orbital], and the bit strings of csrc/basis/determinant.hpp."""

import functools

import numpy as np


def word_count(orbitals: int) -> int:
    return next(words for words in (1, 2, 4, 8) if orbitals <= 32 * words)


def bit_positions(orbitals: int) -> np.ndarray:
    """The bit of each spin orbital, alpha first."""
    return np.add.outer([0, 32 * word_count(orbitals)], np.arange(orbitals)).ravel()


def pack(occupied: np.ndarray) -> np.ndarray:
    *leading, _, orbitals = occupied.shape
    bits = np.zeros((*leading, 2, 32 * word_count(orbitals)), bool)
    bits[..., :orbitals] = occupied
    words = np.packbits(bits, axis=-1, bitorder="little")
    return words.reshape(*leading, 8 * word_count(orbitals)).view(np.uint64)


@functools.cache
def lone_electrons(orbitals: int) -> np.ndarray:
    """[spin, orbital, word]: the determinant of each spin orbital alone."""
    words = pack(np.eye(2 * orbitals, dtype=bool).reshape(2, orbitals, 2, orbitals))
    words.flags.writeable = False
    return words


def unpack(determinants: np.ndarray, orbitals: int) -> np.ndarray:
    *leading, words = determinants.shape
    strings = np.ascontiguousarray(determinants).view(np.uint8).reshape(*leading, 2, 4 * words)
    return np.unpackbits(strings, -1, orbitals, bitorder="little").view(bool)


def keys(determinants: np.ndarray) -> np.ndarray:
    """One sortable value for each determinant, for NumPy's set routines."""
    determinants = np.ascontiguousarray(determinants)
    words = determinants.shape[-1]
    return (determinants if words == 1 else determinants.view(f"V{8 * words}"))[..., 0]


def first_appearances(determinants: np.ndarray) -> np.ndarray:
    """The index at which each distinct determinant first appears, in rising order.

    np.unique would need a stable sort, which takes several times as long.
    """
    order = np.argsort(names := keys(determinants))
    is_new = np.ones(len(order), bool)
    is_new[1:] = names[order[1:]] != names[order[:-1]]
    return np.sort(np.minimum.reduceat(order, np.flatnonzero(is_new)))


def union(*spaces: np.ndarray) -> np.ndarray:
    """Each determinant once, in order of first appearance."""
    joined = np.concatenate(spaces)
    return joined[first_appearances(joined)]


def spin_flipped(determinants: np.ndarray) -> np.ndarray:
    if (words := determinants.shape[-1]) == 1:
        return determinants << 32 | determinants >> 32
    return np.roll(determinants, words // 2, axis=-1)


def smaller_partners(determinants: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The smaller of each determinant and its spin-flipped partner, and which were flipped.

    The smaller one stands for their time-reversal pair.
    """
    flipped = spin_flipped(determinants)
    swap = np.zeros(len(flipped), bool)
    for own, other in zip(determinants.T, flipped.T, strict=True):
        swap = (other < own) | ((other == own) & swap)
    return np.where(swap[:, None], flipped, determinants), swap


def pair_names(determinants: np.ndarray, sign: int) -> np.ndarray:
    """The smaller partner of each time-reversal pair among these, once; if `sign` is 0, all."""
    if not sign:
        return determinants
    names, _ = smaller_partners(determinants)
    return union(names if sign > 0 else names[(spin_flipped(names) != names).any(axis=1)])


def values_at(wanted: np.ndarray, determinants: np.ndarray, values: np.ndarray) -> np.ndarray:
    """A sparse vector's values on other distinct determinants."""
    _, here, there = np.intersect1d(
        keys(wanted), keys(determinants), assume_unique=True, return_indices=True
    )
    found = np.zeros(len(wanted))
    found[here] = values[there]
    return found

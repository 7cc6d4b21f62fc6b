"""A sparse vector over determinants, and its largest entries, on one rank or over all."""

from typing import NamedTuple

import numpy as np

from fciqmc_cli.hamiltonian import bits
from fciqmc_cli.parallel.serial import Communicator


class SparseVector(NamedTuple):
    determinants: np.ndarray
    values: np.ndarray


def concatenated(*vectors: SparseVector) -> SparseVector:
    return SparseVector(*(np.concatenate(part) for part in zip(*vectors, strict=True)))


def leading(weights: np.ndarray, count: int) -> np.ndarray:
    """The indices of the `count` largest in magnitude, largest first."""
    return np.argsort(-np.abs(weights), kind="stable")[:count]


def largest(count: int, *vectors: SparseVector) -> SparseVector:
    determinants, values = concatenated(*vectors)
    order = leading(values, count)
    return SparseVector(determinants[order], values[order])


def largest_of_all(count: int, own: SparseVector, communicator: Communicator) -> SparseVector:
    """The ranks first agree on a threshold, so that only `count` travel. Lower ranks win ties."""
    own = largest(count, own)
    if communicator.size == 1:
        return own
    sizes = np.abs(own.values)[::-1].copy().view(np.uint64)  # positive doubles sort as integers
    threshold = np.uint64(0)
    for shift in range(60, -1, -4):
        tried = threshold + (np.arange(16, dtype=np.uint64) << np.uint64(shift))
        reaching = communicator.sum(len(sizes) - np.searchsorted(sizes, tried).astype(float))
        threshold = tried[max((reaching >= count).sum() - 1, 0)]
    above, ties = int((sizes > threshold).sum()), int((sizes == threshold).sum())
    counts = np.array(communicator.gather_all((above, ties)))
    room = count - counts[:, 0].sum() - counts[: communicator.rank, 1].sum()
    kept = above + np.clip(room, 0, ties)
    return largest(count, *communicator.gather_all(SparseVector(*(part[:kept] for part in own))))


def summed(terms: SparseVector) -> SparseVector:
    """Each determinant once, with the sum of its values."""
    _, firsts, alike = np.unique(
        bits.keys(terms.determinants), return_index=True, return_inverse=True
    )
    return SparseVector(terms.determinants[firsts], np.bincount(alike, terms.values))

"""Vectors of the active space and their Hamiltonian, laid out for csrc/rdm/perturbers.hpp."""

from dataclasses import dataclass, replace

import numpy as np

from fciqmc_cli.kernel import native
from fciqmc_cli.nevpt2.integrals import SpinIntegrals
from fciqmc_cli.resources import require_memory

NEGLIGIBLE = 1e-11  # an integral that only rounding keeps from zero
VECTORS = native.PERTURBER_LANES - 1  # the last lane holds each determinant's share, rising
_BYTES_PER_INTEGRAL = 10  # while the list is made, counting those that spin forbids


@dataclass(frozen=True)
class Tables:
    particles: int
    determinants: np.ndarray  # bit p + orbitals * spin
    amplitudes: np.ndarray
    one_body: np.ndarray
    starts: np.ndarray
    partners: np.ndarray
    values: np.ndarray


def packed(occupied: np.ndarray) -> np.ndarray:
    """From [determinant, spin orbital]."""
    padded = np.pad(occupied, ((0, 0), (0, -occupied.shape[1] % 64)))
    return np.packbits(padded, axis=1, bitorder="little").view(np.uint64)


def tables_of(
    integrals: SpinIntegrals, occupied: np.ndarray, vectors: np.ndarray
) -> tuple[Tables, Tables]:
    """Of the electrons and of the holes, given [determinant, spin orbital] and the vectors as rows.

    To add an electron is to remove a hole, so the kernel need only remove.
    """
    active = integrals.active
    require_memory(_BYTES_PER_INTEGRAL * len(active) ** 4, "Listing NEVPT2's integrals")
    v, w, q = np.ix_(active, active, active)
    counts, partners, values = [np.zeros(1, np.int64)], [], []
    for u in active:
        block = integrals.two(q, u, v, w)
        is_listed = np.abs(block) > NEGLIGIBLE
        counts.append(is_listed.sum(axis=2).ravel())
        partners.append(np.nonzero(is_listed)[2].astype(np.int32))
        values.append(block[is_listed])
    squares = (vectors**2).max(axis=0)
    order = np.argsort(squares)
    occupied = occupied[order]
    electrons = Tables(
        int(occupied[0].sum()),
        packed(occupied),
        np.vstack([vectors, squares / squares.sum()]).T[order].copy(),
        integrals.one(active[:, None], active),
        np.concatenate(counts).cumsum(),
        np.concatenate(partners),
        np.concatenate(values),
    )
    signs = 1 - 2 * (occupied[:, 1::2].sum(axis=1) % 2)  # of emptying the others from a full space
    return electrons, replace(
        electrons,
        particles=len(active) - electrons.particles,
        determinants=packed(~occupied),
        amplitudes=electrons.amplitudes * signs[:, None],
        one_body=integrals.one_of_holes(active[:, None], active),
    )

"""Bonds and spin matrices, written out plainly. It shares no code with the program."""

import functools
import itertools

import numpy as np
from scipy import sparse

from tests.support import oracle


def box_bonds(shape, ends, nearest=1.0, next_nearest=0.0):
    """[site, site] of a box whose first coordinate runs fastest. An end is 1, 0 (open) or -1."""
    sites = [place[::-1] for place in itertools.product(*map(range, shape[::-1]))]
    strengths = {1: nearest, 4 if len(shape) == 1 else 2: next_nearest}
    bonds = np.zeros((len(sites),) * 2)
    for site, step in itertools.product(sites, itertools.product(range(-2, 3), repeat=len(shape))):
        laps, reached = np.divmod(np.add(site, step), shape)
        strength = strengths.get(np.dot(step, step), 0) * np.prod(np.power(ends, abs(laps)))
        bonds[sites.index(site), sites.index(tuple(reached))] += strength
    return bonds


def listed_bonds(entries):
    bonds = np.zeros((max(max(entry[:2]) for entry in entries),) * 2)
    for first, second, strength in entries:
        bonds[first - 1, second - 1] = bonds[second - 1, first - 1] = strength
    return bonds


def spins_of_electrons(couplings):
    """S_p . S_q is minus half the exchange of the electrons, less a quarter of n_p n_q."""

    def two_body(s, t, p, q):
        values = np.zeros_like(couplings)
        values[q, p] -= couplings[p, q] / 2
        values[p, q] -= couplings[p, q] / 4
        return values

    return oracle.Operator((0 * couplings,) * 2, two_body)


def pauli_sum(couplings, ms2=None):
    """The sum of J S_p . S_q over p < q, by Kronecker products, as a sparse matrix."""
    count = len(couplings)

    def on(sites, matrix):
        factors = [sparse.csr_array(matrix if p in sites else np.eye(2)) for p in range(count)]
        return functools.reduce(lambda a, b: sparse.kron(a, b, "csr"), factors)

    paulis = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
    pairs = np.argwhere(np.triu(couplings, 1))
    whole = sum(couplings[p, q] / 4 * on((p, q), x) for p, q in pairs for x in paulis).real
    projections = sum(on((p,), paulis[2]) for p in range(count)).diagonal().real
    kept = np.flatnonzero(projections == (count % 2 if ms2 is None else ms2))
    return whole[kept][:, kept]


def spin_levels(couplings, ms2=None):
    """Energies and multiplicities, lowest first. A trace of S^2 parts degenerate spins."""
    matrix = pauli_sum(couplings, ms2).toarray()
    square = 2 * pauli_sum(np.ones_like(couplings), ms2).toarray()
    vectors = np.linalg.eigh(matrix + 1e-7 * square)[1]
    energies, squares = ((vectors * (x @ vectors)).sum(axis=0) for x in (matrix, square))
    return energies, np.rint(np.sqrt(4 * squares + 3 * len(couplings) + 1)).astype(int)

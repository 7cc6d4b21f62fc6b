"""The spins of a cluster's centres: the state that couples them, and what a vector has of them."""

import itertools
from collections.abc import Sequence

import numpy as np

from fciqmc_cli.ci import spin
from fciqmc_cli.hamiltonian import bits
from fciqmc_cli.hamiltonian.sparse import SparseVector
from fciqmc_cli.system.centres import Centres, Rows
from fciqmc_cli.system.system import System


def recoupled_centres(system: System) -> Centres | None:
    return system.centres if system.centres and system.centres.are_recoupled else None


def recoupled(system: System, centres: Centres, spin_squared: float) -> SparseVector:
    """The Heisenberg model's lowest state of that spin, in the reference's configuration.

    The reference comes first.
    """
    reference = bits.pack(system.reference)[None]
    determinants = bits.union(reference, spin.spin_complete(reference, system.ms2, system))

    def square(*groups: Sequence[int]) -> np.ndarray:
        orbitals = np.concatenate(groups)
        raising = spin.Raising(determinants, system, orbitals)
        return raising.square() + np.diag(_from_projections(system, determinants, orbitals))

    # Each centre has its highest spin, by Hund's rule.
    values, span = np.linalg.eigh(sum(map(square, centres.orbitals)))
    span = span[:, values > values[-1] - 0.1]
    values, within = np.linalg.eigh(span.T @ square(*centres.orbitals) @ span)
    span = span @ within[:, np.abs(values - spin_squared) < 0.1]
    # There (S_A + S_B)^2 is 2 S_A . S_B and a constant.
    pairs = (
        span.T @ square(centres.orbitals[a], centres.orbitals[b]) @ span for a, b in centres.pairs
    )
    model = sum(coupling * pair for coupling, pair in zip(centres.couplings, pairs, strict=True))
    vector = span @ np.linalg.eigh(model)[1][:, 0]
    return SparseVector(determinants, vector * np.sign(vector[np.abs(vector).round(9).argmax()]))


def spin_correlations(
    system: System, centres: Centres, state: SparseVector, other: np.ndarray | None = None
) -> Rows:
    """<S_A . S_B> between all centres. `other` samples the same state, with independent noise."""
    determinants, ket = state
    bra = ket if other is None else other

    def square(*groups: Sequence[int]) -> float:
        orbitals = np.concatenate(groups)
        raising = spin.Raising(determinants, system, orbitals)
        diagonal = _from_projections(system, determinants, orbitals) @ (bra * ket)
        return float(((raising @ bra) @ (raising @ ket) + diagonal) / (bra @ ket))

    found = np.diag([square(own) for own in centres.orbitals])
    for a, b in itertools.combinations(range(len(found)), 2):
        both = square(centres.orbitals[a], centres.orbitals[b])
        found[a, b] = found[b, a] = (both - found[a, a] - found[b, b]) / 2
    return tuple(map(tuple, found.tolist()))


def _from_projections(system: System, determinants: np.ndarray, orbitals: np.ndarray) -> np.ndarray:
    """M (M + 1) of these orbitals. Within a time-reversal pair, M has both signs."""
    alpha, beta = bits.unpack(determinants, system.orbitals)[..., orbitals].sum(axis=2, dtype=int).T
    projections = (alpha - beta) / 2
    return projections * (projections + (not system.time_reversal))

"""Lz^2 of a linear molecule's state in real orbitals, and the term that it shows."""

import numpy as np

from fciqmc_cli.ci import spin
from fciqmc_cli.ci.step_vectors import in_determinants
from fciqmc_cli.hamiltonian import bits
from fciqmc_cli.hamiltonian.sparse import SparseVector
from fciqmc_cli.system.sectors import generator_of
from fciqmc_cli.system.system import System
from fciqmc_cli.system.terms import LETTERS, least_momentum, term_of

_LEADING = 2000  # determinants that show a state's Lz^2
_MOST_EXPANDED = 50_000  # determinants, from spin-adapted functions
_NEGLIGIBLE = 1e-6
TOLERANCE = 0.4  # in Lz^2, a tenth of the way from Sigma to Delta


def momentum_squares(system: System, determinants: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """<m|Lz^2|n> between the columns of `vectors`, as the overlaps of their images under i Lz."""
    if system.is_spin_adapted:
        determinants, vectors = _expanded(determinants, vectors, system)
    generator, count = generator_of(system), system.orbitals
    unpaired, sources, weights = spin.without_time_reversal(determinants, system.time_reversal)
    into, out = np.nonzero(np.abs(generator) > _NEGLIGIBLE)
    names, terms = [], []
    for filled, own_bits in zip(
        bits.unpack(unpaired, count).swapaxes(0, 1), bits.lone_electrons(count), strict=True
    ):
        row, move = np.nonzero(filled[:, out] & ~filled[:, into])
        p, q, up_to = into[move], out[move], np.logical_xor.accumulate(filled, axis=1)
        signs = np.where(up_to[row, p] ^ up_to[row, q] ^ (p < q), -1, 1)
        names.append(bits.keys(unpaired[row] ^ own_bits[p] ^ own_bits[q]))
        terms.append((signs * generator[p, q] * weights[row])[:, None] * vectors[sources[row]])
    distinct, targets = np.unique(np.concatenate(names), return_inverse=True)
    images = np.zeros((len(distinct), vectors.shape[1]))
    np.add.at(images, targets, np.concatenate(terms))
    return images.T @ images


def _expanded(functions: np.ndarray, vectors: np.ndarray, system: System) -> SparseVector:
    """The columns in determinants, from as many of their leading functions as are affordable."""
    order = np.argsort(-np.abs(vectors).max(axis=1), kind="stable")
    costs = spin.count_couplings(functions[order], system.ms2)
    kept = order[costs.cumsum() - costs < _MOST_EXPANDED][:_LEADING]
    parts = [
        in_determinants(SparseVector(functions[kept], x[kept]), system.orbitals) for x in vectors.T
    ]
    listed = bits.union(*(part.determinants for part in parts))
    return SparseVector(listed, np.column_stack([bits.values_at(listed, *part) for part in parts]))


def momentum_square(system: System, determinants: np.ndarray, vector: np.ndarray) -> float:
    kept = np.argsort(-np.abs(vector), kind="stable")[:_LEADING]
    unit = vector[kept, None] / np.linalg.norm(vector[kept])
    return float(momentum_squares(system, determinants[kept], unit)[0, 0])


def nearest_momentum(irrep: int, square: float) -> int:
    """Among those of an irrep, counted from 0."""
    least = least_momentum(irrep)
    return min(range(least, least + 40, 2), key=lambda each: abs(each**2 - square))


def term_shown_by(system: System, determinants: np.ndarray, vector: np.ndarray) -> str | None:
    """Such as Sigma_g+. None for a mixture, and unless the molecule is linear."""
    if system.axis is None or system.irrep is None or system.centres or not len(determinants):
        return None
    irrep = int(system.symmetry.total(bits.unpack(determinants[0], system.orbitals)) @ [1, 2, 4])
    square = momentum_square(system, determinants, vector)
    momentum = nearest_momentum(irrep, square)
    if abs(square - momentum**2) > TOLERANCE or momentum >= len(LETTERS):
        return None
    return term_of(irrep, momentum, len(system.labels.names) == 8).name

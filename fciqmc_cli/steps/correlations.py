"""What `fciqmc properties` needs of the density matrices, which is small enough to keep in batches.

A part is one of the input's active orbitals, or an atom. Its projector P gives its charge,
N = sum P_pq E_pq, and likewise its spin. All here is linear in the sums.
"""

from dataclasses import dataclass, fields

import numpy as np

from fciqmc_cli.hamiltonian.density_layout import DensityLayout, DensitySums
from fciqmc_cli.steps.two_orbitals import ELEMENTS, two_orbital_elements
from fciqmc_cli.system.system import System


@dataclass(frozen=True)
class Correlations:
    """With G[p, q, r, s] = <p+ r+ s q>, summed over spins and over the active orbitals."""

    one: np.ndarray  # [spin, p, q], in the input's orbitals
    direct: np.ndarray  # [A, B]: the sum of P^A_pq P^B_rs G_pqrs
    exchange: np.ndarray  # [A, B]: the sum of P^A_ps P^B_rq G_pqrs
    pairs: np.ndarray  # as in steps/two_orbitals.py; empty if the run turned its orbitals

    def as_row(self, norm: float) -> np.ndarray:
        return np.concatenate([[norm], *(getattr(self, x.name).ravel() for x in fields(self))])

    @classmethod
    def from_row(cls, row: np.ndarray, orbitals: int, parts: int) -> "Correlations":
        """Normalised."""
        ends = np.cumsum([2 * orbitals**2, parts**2, parts**2])
        one, direct, exchange, pairs = np.split(row[1:] / row[0], ends)
        return cls(
            one.reshape(2, orbitals, orbitals),
            direct.reshape(parts, parts),
            exchange.reshape(parts, parts),
            pairs.reshape(-1, ELEMENTS),
        )


def has_correlations(system: System) -> bool:
    return system.is_hermitian and system.spins_alike


def projectors_of(system: System) -> np.ndarray:
    """[part, p, q] over the run's orbitals: the input's orbitals, and then any atoms."""
    rotation = np.eye(system.orbitals) if system.rotation is None else system.rotation
    projectors = rotation[:, :, None] * rotation[:, None, :]
    if not system.molecular_orbitals:
        return projectors
    from fciqmc_cli.molecules.atoms import atom_projectors

    atoms = atom_projectors(system.molecular_orbitals, system.active_orbitals(0))
    return np.concatenate([projectors, rotation.T @ atoms @ rotation])


def correlations_of(
    system: System, layout: DensityLayout, sums: DensitySums, projectors: np.ndarray
) -> Correlations:
    """Not normalised."""
    one = np.array([layout.one_body_sums(sums, spin) for spin in (0, 1)])
    if system.rotation is None:
        pairs = two_orbital_elements(system, layout, sums)
    else:
        one, pairs = system.rotation @ one @ system.rotation.T, np.zeros((0, ELEMENTS))
    return Correlations(one, *_between_parts(layout, sums, projectors), pairs)


def _between_parts(
    layout: DensityLayout, sums: DensitySums, projectors: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    from scipy.sparse import coo_array

    parts, count, _ = projectors.shape
    flat = np.ascontiguousarray(projectors.reshape(parts, -1).T)
    direct, exchange = np.zeros((2, *flat.shape))
    for *orbitals, values in layout.two_body_terms(sums):
        are_alike = orbitals[0] // count == orbitals[1] // count
        p, r, q, s = (x % count for x in orbitals)
        straight, crossed = (
            np.array([p * count + q, r * count + s]),
            np.array([p * count + s, r * count + q]),
        )
        # Two electrons of one spin also count with their places exchanged, and the other sign.
        terms = np.concatenate([values, -values[are_alike]])
        for total, own, other in ((direct, straight, crossed), (exchange, crossed, straight)):
            places = np.hstack([own, other[:, are_alike]])
            total += coo_array((terms, tuple(places)), (count**2, count**2)) @ flat
    direct, exchange = flat.T @ direct, flat.T @ exchange
    return direct + direct.T, exchange + exchange.T

"""A linear molecule's turn about its axis, and orbitals that respect it."""

from dataclasses import replace
from typing import Any

import numpy as np

from fciqmc_cli.molecules.hartree_fock import with_fixed_signs
from fciqmc_cli.system.system import Orbitals
from fciqmc_cli.system.terms import TURN

_OFF_AXIS = 1e-5  # bohr
_ROUNDING = 1e-4


def _axis(molecule: Any) -> np.ndarray | None:
    positions = molecule.atom_coords()
    if molecule.natm < 2 or molecule.groupname not in ("D2h", "C2v"):
        return None
    _, extents, directions = np.linalg.svd(positions - positions[0])
    return directions[0] if extents[1] < _OFF_AXIS else None


def turn_generator(molecule: Any, orbitals: Orbitals) -> np.ndarray | None:
    """i Lz over the orbitals. None unless the molecule is linear, along its group's z axis."""
    if (axis := _axis(molecule)) is None:
        return None
    with molecule.with_common_origin(molecule.atom_coord(0)):
        turn = np.tensordot(axis, molecule.intor("int1e_cg_irxp"), 1)
    turn = orbitals.coefficients.T @ turn @ orbitals.coefficients
    is_allowed = (orbitals.irreps[:, None] ^ orbitals.irreps) == TURN
    return turn * is_allowed if np.abs(turn * ~is_allowed).max() < _ROUNDING else None


def cylindrical(orbitals: Orbitals, generator: np.ndarray, levels: np.ndarray) -> Orbitals:
    """The nearest orbitals in which each x one has a y partner of the same shape.

    A partly filled pi or delta shell spoils that. The operator with the eigenvalues `levels` is
    averaged over turns about the axis, and its eigenvectors take the old orbitals' places.
    """
    from scipy.optimize import linear_sum_assignment

    momenta, vectors = np.linalg.eigh(1j * generator)
    is_alike = np.abs(momenta[:, None] - momenta) < 0.5
    averaged = (
        vectors @ ((vectors.conj().T * levels) @ vectors * is_alike) @ vectors.conj().T
    ).real
    turn = np.zeros_like(averaged)
    for irrep in np.unique(orbitals.irreps):
        own = np.ix_(*[orbitals.irreps == irrep] * 2)
        found = np.linalg.eigh(averaged[own])[1]
        turn[own] = found[:, linear_sum_assignment(found**2, maximize=True)[1]]
    return replace(orbitals, coefficients=with_fixed_signs(orbitals.coefficients @ turn))

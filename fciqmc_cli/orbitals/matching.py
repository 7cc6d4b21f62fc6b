"""Pairs the orbitals of a molecule at two geometries, between which order and signs may change."""

import json
from dataclasses import dataclass, replace

import numpy as np

from fciqmc_cli.system.system import Orbitals, System

_LEAST_LIKENESS = 0.5  # the mean square of the partners' overlaps
_ROUNDING = 1e-9


@dataclass(frozen=True)
class OrbitalMatch:
    """The earlier active orbital p is the present one `partners[p]`, times `signs[p]`."""

    partners: np.ndarray
    signs: np.ndarray

    def moved(self, occupied: np.ndarray) -> np.ndarray:
        """Occupations as [..., spin, orbital], from the earlier orbitals to the present ones."""
        return occupied[..., np.argsort(self.partners)]

    def phases(self, occupied: np.ndarray) -> np.ndarray:
        """Each earlier determinant's change of sign, from orbitals' signs and from their order."""
        passes = np.triu(self.partners[:, None] > self.partners) + np.diag(self.signs < 0)
        filled = occupied.astype(np.float32)
        return 1 - 2 * (((filled @ passes.astype(np.float32)) * filled).sum(axis=(-2, -1)) % 2)

    def moved_matrix(self, matrix: np.ndarray) -> np.ndarray:
        order = np.argsort(self.partners)
        return (matrix * np.outer(self.signs, self.signs))[np.ix_(order, order)]


def match_orbitals(earlier: Orbitals | None, system: System) -> OrbitalMatch | None:
    """The match of greatest overlap; None unless both are molecules with similar orbitals."""
    present = system.molecular_orbitals
    if not earlier or not present or earlier.coefficients.shape != present.coefficients.shape:
        return None
    from scipy.optimize import linear_sum_assignment

    active = system.active_orbitals(0)
    overlap = (
        over_lowdin_functions(earlier)[:, active].T @ over_lowdin_functions(present)[:, active]
    )
    own, partners = linear_sum_assignment(overlap**2, maximize=True)
    paired = overlap[own, partners]
    is_alike = np.mean(paired**2) > _LEAST_LIKENESS
    return OrbitalMatch(partners, np.where(paired < 0, -1, 1)) if is_alike else None


def carried_orbitals(earlier: Orbitals, present: Orbitals) -> Orbitals | None:
    """The earlier ones at the present geometry. None unless they keep their irreps there."""
    shape, definitions = (
        present.coefficients.shape,
        [json.loads(x.molecule) for x in (earlier, present)],
    )
    for each in definitions:
        each["atom"] = [label for label, _ in each["atom"]]
    if definitions[0] != definitions[1] or earlier.coefficients.shape != (shape[0], shape[0]):
        return None
    turn = over_lowdin_functions(present).T @ over_lowdin_functions(earlier)
    turn *= present.irreps[:, None] == earlier.irreps
    if np.abs(turn.T @ turn - np.eye(shape[0])).max() > _ROUNDING:
        return None
    coefficients = present.coefficients @ turn
    return replace(present, coefficients=coefficients, irreps=earlier.irreps, active=earlier.active)


def over_lowdin_functions(orbitals: Orbitals) -> np.ndarray:
    """The coefficients over Löwdin's functions, which move with their atoms."""
    from fciqmc_cli.molecules.pyscf_molecule import pyscf_molecule

    molecule = pyscf_molecule(json.loads(orbitals.molecule) | {"symmetry": False})
    values, vectors = np.linalg.eigh(molecule.intor("int1e_ovlp"))
    return (vectors * np.sqrt(values.clip(0))) @ vectors.T @ orbitals.coefficients

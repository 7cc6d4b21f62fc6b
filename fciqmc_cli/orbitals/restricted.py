"""Restricted Hartree-Fock within the given orbitals, which reveals the bonds."""

import numpy as np

from fciqmc_cli import budget
from fciqmc_cli.orbitals.dense import DenseIntegrals

_ITERATIONS, _SETTLED = 100, 1e-8  # the last bounds the slope of the energy


def restricted_orbitals(integrals: DenseIntegrals, occupations: np.ndarray) -> np.ndarray:
    """As columns, by rising energy. Each spin has half of `occupations`, so both see one field."""

    def field_of(density: np.ndarray) -> np.ndarray:
        return integrals.fock(np.array([density] * 2))[0]

    density = np.eye(integrals.orbitals) * occupations.mean() / 2
    fock = field_of(density)
    for _ in range(_ITERATIONS):
        budget.check()
        orbitals = np.linalg.eigh(fock)[1]
        aufbau = (orbitals * occupations / 2) @ orbitals.T
        own = field_of(aufbau)
        slope, curvature = (np.vdot(x, aufbau - density) for x in (fock, own - fock))
        if -slope < _SETTLED:
            break
        step = -slope / curvature if curvature > -slope else 1.0  # optimal damping
        density, fock = density + step * (aufbau - density), fock + step * (own - fock)
    return orbitals

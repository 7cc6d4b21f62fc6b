"""Determinants that overlap the mean-field states, for orbitals that are far from canonical.

There hopping decides the energy, and the lowest determinants may have no part in the ground state.
"""

import numpy as np

from fciqmc_cli.system.integrals import Integrals
from fciqmc_cli.system.system import System

_ITERATIONS, _MIXING = 30, 0.2
_CANONICAL = 0.7  # the least weight of a mean-field orbital on one of the input's
_PROMOTIONS = 3


class MeanField:
    """A rough self-consistent field, from the diagonal of the spin-averaged density alone."""

    def __init__(self, system: System, integrals: Integrals) -> None:
        count, irreps = system.orbitals, system.symmetry.codes(system.symmetry.charges[0])
        a, p = np.nonzero(irreps[:, None] == irreps)
        fields = integrals.mean_fields(0 * a, a, p).sum(axis=1)
        filling = np.clip(sum(system.electrons) / 2 - np.arange(count), 0, 1)
        density, fock = (
            filling[np.argsort(np.argsort(integrals.one_body[0].diagonal()))],
            np.zeros((count, count)),
        )
        for _ in range(_ITERATIONS):
            fock[a, p] = integrals.one_body[0, a, p] + fields @ density
            self._orbitals = np.linalg.eigh(fock)[1]
            density += _MIXING * (self._orbitals**2 @ filling - density)
        self.is_canonical = bool(
            (self._orbitals[:, filling > 0] ** 2).max(axis=0).min() > _CANONICAL
        )

    def determinants(self, alpha: int, beta: int) -> list[np.ndarray]:
        """For the lowest filling, and for the last alpha electron in each of the next orbitals."""
        lasts = range(alpha - 1, min(alpha + _PROMOTIONS, len(self._orbitals)))
        betas = self._nearest(list(range(beta)))
        return [np.array([self._nearest([*range(alpha - 1), last]), betas]) for last in lasts]

    def _nearest(self, filled: list[int]) -> np.ndarray:
        """Pivoting picks the orbitals whose determinant has a large overlap with these."""
        from scipy.linalg import qr

        chosen = qr(self._orbitals[:, filled].T, mode="r", pivoting=True)[1] if filled else []
        return np.isin(np.arange(len(self._orbitals)), chosen[: len(filled)])

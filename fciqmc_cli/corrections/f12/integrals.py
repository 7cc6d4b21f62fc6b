"""Two-electron integrals by robust density fitting (Manby, J. Chem. Phys. 119, 4607).

With D the Coulomb fit of each product, (pk|o|ql) = D_pk . F_ql + F_pk . D_ql, where
F = (pk|o|fit) - D (fit|o|fit) / 2. Its error is of second order in that of the fit.
"""

from typing import Any

import numpy as np

from fciqmc_cli.corrections.f12 import bases
from fciqmc_cli.corrections.f12.geminal import Kernels, kernel_integrals
from fciqmc_cli.corrections.f12.state import NaturalState
from fciqmc_cli.resources import require_memory


class AtomicIntegrals:
    """What all results of one molecule share."""

    def __init__(self, molecule: Any, auxiliary: dict[str, str], gamma: float) -> None:
        self.gamma = gamma
        self.joint = joint = bases.with_auxiliary_basis(molecule, auxiliary)
        fitting = bases.fitting_basis(molecule, joint)
        needed = 10 * molecule.nao * joint.nao * fitting.nao + 10 * molecule.nao**4
        require_memory(8 * needed, "The basis-set correction")
        self._all = joint + fitting
        self._fitting_shells = (joint.nbas, self._all.nbas)

        metric = kernel_integrals(self._all, gamma, "int2c2e", self._fitting_shells * 2)
        self._fits = fits = bases.orthonormal(metric.coulomb)
        shells = (0, molecule.nbas, 0, joint.nbas, *self._fitting_shells)
        coulomb, *others = (
            np.tensordot(x, fits, 1) for x in kernel_integrals(self._all, gamma, "int3c2e", shells)
        )
        for factor, inner in zip(others, metric[1:], strict=True):
            factor -= np.tensordot(coulomb, fits.T @ inner @ fits / 2, 1)
        self.factors = Kernels(coulomb, *others)  # D, then each F: [orbital, joint, fit]

    def local_potential(self, density_fit: np.ndarray) -> np.ndarray:
        """h + J over the joint functions."""
        from pyscf import scf

        joint, coefficients = self.joint, self._fits @ density_fit
        coulomb = [
            self._all.intor("int3c2e", shls_slice=(n, n + 1, 0, joint.nbas, *self._fitting_shells))
            @ coefficients
            for n in range(joint.nbas)
        ]
        return scf.hf.get_hcore(joint) + np.concatenate(coulomb)


class OrbitalIntegrals:
    """Over a state's natural orbitals p, and over k: those and the complementary ones."""

    def __init__(self, atomic: AtomicIntegrals, state: NaturalState) -> None:
        self.gamma, self.orbitals = atomic.gamma, len(state.occupations)
        complete = bases.complete_orbitals(atomic.joint, state.orbitals)
        self.factors = Kernels(
            *(complete.T @ np.tensordot(state.orbitals, x, (0, 0)) for x in atomic.factors)
        )
        fits = self.factors.coulomb
        density_fit = np.einsum("p,ppf->f", state.occupations, fits[:, : self.orbitals])
        self.local = complete.T @ atomic.local_potential(density_fit) @ complete
        weighted = fits * state.occupations[:, None, None] / 2
        self.exchange = np.tensordot(weighted, fits, ((0, 2), (0, 2)))
        self.fock = self.local - self.exchange

"""A molecule's dipole operator, over the orbitals of the run."""

import json

import numpy as np

from fciqmc_cli.system.system import System


def dipole_operator(system: System) -> np.ndarray | None:
    """[axis, p, q] in atomic units, about the centre of nuclear charge; None without a geometry.

    The frozen electrons' constant is shared among the others, so the trace with a one-body density
    matrix is the whole dipole.
    """
    if not (orbitals := system.molecular_orbitals):
        return None
    from fciqmc_cli.molecules.pyscf_molecule import pyscf_molecule

    molecule = pyscf_molecule(json.loads(orbitals.molecule))
    centre = np.average(molecule.atom_coords(), axis=0, weights=molecule.atom_charges())
    with molecule.with_common_origin(centre):
        whole = -orbitals.coefficients.T @ molecule.intor("int1e_r") @ orbitals.coefficients
    frozen = list(system.frozen[0])
    active = whole[:, system.active_orbitals(0)][:, :, system.active_orbitals(0)]
    if system.rotation is not None:
        active = system.rotation.T @ active @ system.rotation
    constant = 2 * whole[:, frozen, frozen].sum(axis=1) / sum(system.electrons)
    return active + np.multiply.outer(constant, np.eye(system.orbitals))

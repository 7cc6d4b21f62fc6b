"""Divides a molecule's orbitals among its atoms."""

import contextlib
import functools
import json

import numpy as np

from fciqmc_cli.molecules.basis_library import PYSCF_ERRORS, quietly
from fciqmc_cli.molecules.pyscf_molecule import pyscf_molecule
from fciqmc_cli.system.system import Orbitals


def atom_projectors(orbitals: Orbitals, among: np.ndarray) -> np.ndarray:
    """[atom, p, q] between these orbitals. They add up to the unit matrix."""
    shares = (rows @ orbitals.coefficients[:, among] for rows in _atomic_bras(orbitals.molecule))
    return np.array([share.T @ share for share in shares])


@functools.lru_cache(maxsize=1)
def _atomic_bras(definition: str) -> list[np.ndarray]:
    """For each atom, the overlaps of its orthonormal orbitals with the basis functions.

    They are meta-Löwdin orbitals (Sun and Chan, J. Chem. Theory Comput. 10, 3784), which depend
    little on the basis; or Löwdin's, where PySCF cannot make those.
    """
    molecule = pyscf_molecule(json.loads(definition))
    from pyscf import lo

    overlap = molecule.intor("int1e_ovlp")
    values, vectors = np.linalg.eigh(overlap)
    bras = (vectors * np.sqrt(values.clip(0))) @ vectors.T
    with contextlib.suppress(*PYSCF_ERRORS, NameError), quietly():
        meta = lo.orth_ao(molecule, "meta_lowdin", s=overlap).T @ overlap
        bras = meta if np.allclose(meta.T @ meta, overlap, rtol=0, atol=1e-8) else bras
    return [bras[first:last] for first, last in molecule.aoslice_by_atom()[:, 2:]]

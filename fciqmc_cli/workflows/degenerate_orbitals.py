"""Gives natural orbitals that are partners by symmetry the equal occupations that noise has split.

AC0 leaves out the pairs whose occupations are equal, and for any other divides by the difference.
"""

from typing import Any

import numpy as np

from fciqmc_cli.molecules.pyscf_molecule import has_degenerate_irreps

# Partners agree so well: in their one-electron energies, and in their electrons or holes.
_SAME_ENERGY, _SAME_OCCUPATION = 0.01, 0.05


def symmetrised(molecule: Any, orbitals: np.ndarray, occupations: np.ndarray) -> np.ndarray:
    """The mean over each set of partners. A state that fills them unequally keeps its own."""
    from scipy.sparse.csgraph import connected_components

    if not molecule.natm or not has_degenerate_irreps(molecule):
        return occupations
    fewer = np.minimum(occupations, 2 - occupations)
    are_alike = np.abs(occupations[:, None] - occupations) <= _SAME_OCCUPATION * fewer
    for operator in ("int1e_kin", "int1e_nuc"):
        energies = (molecule.intor(operator) @ orbitals * orbitals).sum(axis=0)
        are_alike &= np.isclose(energies[:, None], energies, _SAME_ENERGY)
    sets = connected_components(are_alike, directed=False)[1]
    return (np.bincount(sets, occupations) / np.bincount(sets))[sets]

"""Natural orbitals as a Molden file."""

import json
from pathlib import Path

import numpy as np

from fciqmc_cli.errors import InputError
from fciqmc_cli.molecules.hartree_fock import irrep_names
from fciqmc_cli.molecules.pyscf_molecule import pyscf_molecule
from fciqmc_cli.properties.stored import StoredState
from fciqmc_cli.storage.exports import exporting

_HIGHEST_SHELL = 4  # g
_BREAKS_SYMMETRY = 1e-10


def refuse_unfit_for_molden(stored: StoredState) -> None:
    path = stored.analysis.result.path
    if not stored.molecule:
        raise InputError(
            f"A Molden file needs a basis, which {path} lacks. Run the input with "
            "system.molecule, or drop --molden."
        )
    molecule = pyscf_molecule(json.loads(stored.molecule.molecule))
    if max(map(molecule.bas_angular, range(molecule.nbas))) > _HIGHEST_SHELL:
        raise InputError(
            f"The Molden format has no functions above g, but the basis of {path} does. Use a "
            "smaller basis, or drop --molden."
        )


def write_molden(stored: StoredState, path: Path) -> None:
    """The frozen orbitals, the active natural ones by falling occupation, and the empty ones."""
    refuse_unfit_for_molden(stored)
    from pyscf.tools import molden

    orbitals, active = stored.molecule, stored.active
    assert orbitals
    molecule = pyscf_molecule(json.loads(orbitals.molecule))
    one = stored.correlations(stored.batches.sum(axis=0)).one.sum(axis=0)
    irreps = orbitals.irreps
    # The run's own orbitals may have had no symmetry.
    is_symmetric = (np.abs(one[irreps[active, None] != irreps[active]]) < _BREAKS_SYMMETRY).all()
    coefficients, occupations = orbitals.coefficients.copy(), np.zeros(stored.input_orbitals)
    occupations[stored.frozen] = 2
    kinds = irreps[active] * is_symmetric
    for kind in np.unique(kinds):
        own = kinds == kind
        occupations[active[own]], rotation = np.linalg.eigh(one[np.ix_(own, own)])
        coefficients[:, active[own]] = coefficients[:, active[own]] @ rotation
    empty = np.setdiff1d(np.arange(stored.input_orbitals), [*stored.frozen, *active])
    order = np.r_[stored.frozen, active[np.argsort(-occupations[active], kind="stable")], empty]
    labels = ["A"] * len(order)
    if is_symmetric and molecule.symmetry:
        labels = [irrep_names(molecule.groupname)[x] for x in irreps[order]]
    with exporting(path) as draft:
        molden.from_mo(
            molecule,
            str(draft),
            coefficients[:, order],
            symm=labels,
            ene=np.zeros(len(order)),
            occ=occupations[order],
        )

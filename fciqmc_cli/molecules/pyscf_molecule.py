"""PySCF's molecule from its definition, in a point group that really holds."""

import contextlib
from typing import Any

import numpy as np

from fciqmc_cli.errors import InputError
from fciqmc_cli.input.elements import GHOST, element_in, standard_label
from fciqmc_cli.molecules.basis_library import PYSCF_ERRORS, is_gth, named_potential, quietly
from fciqmc_cli.molecules.basis_sets import entry_for
from fciqmc_cli.molecules.settings import POINT_GROUPS

_ABELIAN_SUBGROUPS = {"SO3": "D2h", "Dooh": "D2h", "Coov": "C2v"}
# Between functions of different irreps, relative to the diagonal. The energy errs by its square.
_MOST_COUPLING = 1e-4


def require_pyscf() -> None:
    try:
        import pyscf  # noqa: F401
    except ImportError:
        raise InputError("system.molecule needs PySCF: install the extra [pyscf].") from None


def pyscf_molecule(definition: dict[str, Any]) -> Any:
    """`definition` holds arguments of PySCF's Mole, and `relativity`, which `mean_field` heeds.

    Without `symmetry` the group is the largest that holds. Without `ecp` the potentials are those
    that `implied_potentials` gives.
    """
    require_pyscf()
    from pyscf import gto

    try:
        with quietly():
            arguments = definition | {"symmetry": False, "spin": None}
            relativity = arguments.pop("relativity", None)
            molecule = gto.M(**arguments, verbose=0)
            molecule.relativity = relativity
            if "ecp" not in definition:
                labels = [_label(molecule, atom) for atom in range(molecule.natm)]
                molecule.ecp = implied_potentials(molecule.basis, labels)
            molecule.spin = definition.get("spin")
            molecule.build()
            molecule.energy_nuc()  # refuses atoms that coincide
    except PYSCF_ERRORS as error:
        raise InputError(
            f"system.molecule: PySCF cannot build it ({' '.join(str(error).split())}). Check the "
            "elements, the charge and the basis, and that no two atoms are in one place."
        ) from None
    return _with_symmetry(molecule, definition.get("symmetry", True))


def is_relativistic(molecule: Any) -> bool:
    return getattr(molecule, "relativity", None) == "x2c"


def mean_field(molecule: Any, kind: Any = None) -> Any:
    """PySCF's RHF or ROHF solver, or one of this `kind`, with the molecule's own Hamiltonian."""
    from pyscf import scf

    solver = (kind or scf.RHF)(molecule)
    return solver.sfx2c1e() if is_relativistic(molecule) else solver


def core_hamiltonian(molecule: Any) -> np.ndarray:
    return mean_field(molecule).get_hcore()


def implied_potentials(basis: Any, labels: list[str]) -> dict[str, str]:
    """Those filed under the very name of the basis. Stored definitions rely on this rule."""
    names = {label: entry_for(basis, label) for label in labels if not label.startswith(GHOST)}
    return {
        label: name
        for label, name in names.items()
        if isinstance(name, str) and not is_gth(name) and named_potential(name, element_in(label))
    }


def _label(molecule: Any, atom: int) -> str:
    return str(standard_label(molecule.atom_symbol(atom)))


def element_of(molecule: Any, atom: int) -> str:
    """For a ghost, the element whose functions it has."""
    return element_in(_label(molecule, atom))


def basis_name(molecule: Any, atom: int) -> str | None:
    """None for functions from a file."""
    name = entry_for(molecule.basis, _label(molecule, atom))
    return name if isinstance(name, str) else None


def apparent_group(molecule: Any) -> str | None:
    """The Abelian group that the positions have within PySCF's tolerance, if it can tell."""
    from pyscf import symm

    with contextlib.suppress(*PYSCF_ERRORS), quietly():
        top, _, axes = symm.detect_symm(molecule._atom, molecule._basis)
        return _ABELIAN_SUBGROUPS.get(top) or symm.get_subgroup(top, axes)[0]
    return None


def has_degenerate_irreps(molecule: Any) -> bool:
    """In the whole point group of its positions."""
    from pyscf import symm

    with contextlib.suppress(*PYSCF_ERRORS), quietly():
        return symm.detect_symm(molecule._atom, molecule._basis)[0] not in POINT_GROUPS
    return False


def _with_symmetry(molecule: Any, wanted: bool | str) -> Any:
    if wanted in (False, "C1"):
        return molecule
    if isinstance(wanted, str):
        if result := _in_group(molecule, wanted, None):
            return result
        possible = [x for x in POINT_GROUPS if x == "C1" or _in_group(molecule, x, None)]
        raise InputError(
            f"system.molecule.symmetry: PySCF does not find {wanted} in this geometry. Choose "
            f"from {', '.join(possible)}, write true, or give the positions with more digits."
        )
    apparent = apparent_group(molecule)
    for group in (apparent, *POINT_GROUPS[:-1]) if apparent else ():
        if result := _in_group(molecule, True, group):
            return result
    return molecule


def _in_group(molecule: Any, symmetry: bool | str, subgroup: str | None) -> Any:
    result = molecule.copy()
    result.symmetry, result.symmetry_subgroup = symmetry, subgroup
    with contextlib.suppress(*PYSCF_ERRORS), quietly():
        result.build()
        if result.groupname in POINT_GROUPS and _irreps_decouple(result):
            return result
    return None


def _irreps_decouple(molecule: Any) -> bool:
    functions = np.hstack(molecule.symm_orb)
    irreps = np.repeat(molecule.irrep_id, [block.shape[1] for block in molecule.symm_orb])
    for operator in ("int1e_ovlp", "int1e_nuc"):
        matrix = np.abs(functions.T @ molecule.intor(operator) @ functions)
        bound = _MOST_COUPLING * np.sqrt(np.outer(matrix.diagonal(), matrix.diagonal()))
        if (matrix > bound)[irreps[:, None] != irreps].any():
            return False
    return len(irreps) == molecule.nao

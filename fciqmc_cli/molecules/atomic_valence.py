"""An active space from atomic orbitals: AVAS.

Sayfutyarova, Sun, Chan and Knizia, J. Chem. Theory Comput. 13, 4063. Open shells stay active, as in
PySCF's `openshell_option=3`. PySCF's own routine may mix irreps, so each is projected apart here.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fciqmc_cli.errors import InputError
from fciqmc_cli.molecules.basis_library import PYSCF_ERRORS, quietly
from fciqmc_cli.molecules.hartree_fock import in_order, with_fixed_signs
from fciqmc_cli.system.system import Orbitals

_THRESHOLD = 0.2  # of an orbital's weight on the atomic ones
_KEY = "system.active_space.atomic_orbitals"


def with_atomic_valence(
    orbitals: Orbitals, solver: Any, labels: Sequence[str], generator: np.ndarray | None
) -> Orbitals:
    """The orbitals of `solver`, turned and put in the order frozen, active, deleted.

    With a linear molecule's `generator`, an x and a y orbital of unlike filling stay active too.
    """
    order = in_order(solver)
    filling, fock = solver.mo_occ[order], np.diag(solver.mo_energy[order])
    projector = _projector(solver.mol, orbitals.coefficients, labels)
    is_active = filling == 1
    if generator is not None:
        is_active |= ((np.abs(generator) > 0.5) & (filling[:, None] != filling)).any(axis=1)
    turn, is_closed = np.eye(len(fock)), ~is_active
    for electrons, irrep in set(zip(filling[is_closed], orbitals.irreps[is_closed], strict=True)):
        own = np.flatnonzero(is_closed & (filling == electrons) & (orbitals.irreps == irrep))
        weights, vectors = np.linalg.eigh(projector[np.ix_(own, own)])
        is_active[own] = weights >= _THRESHOLD
        for side in (is_active[own], ~is_active[own]):
            part = vectors[:, side]
            canonical = np.linalg.eigh(part.T @ fock[np.ix_(own, own)] @ part)[1]
            turn[np.ix_(own, own[side])] = part @ canonical
    counts = int(filling[is_active].sum()), int(is_active.sum())
    if not counts[0]:
        raise InputError(
            f"{_KEY}: no occupied orbital has a weight of {_THRESHOLD} on {', '.join(labels)}. "
            "Add occupied shells."
        )
    place = np.where(is_active, 1, 2 - filling)
    order = np.lexsort((np.diagonal(turn.T @ fock @ turn).round(8), -filling, place))
    coefficients = with_fixed_signs((orbitals.coefficients @ turn)[:, order])
    return replace(
        orbitals, coefficients=coefficients, irreps=orbitals.irreps[order], active=counts
    )


def _projector(molecule: Any, coefficients: np.ndarray, labels: Sequence[str]) -> np.ndarray:
    """Onto these orbitals of a minimal basis."""
    from pyscf import gto

    real = [molecule._atom[n] for n in range(molecule.natm) if molecule.atom_charge(n)]
    try:
        with quietly():
            minimal = gto.M(atom=real, unit="bohr", basis="minao", spin=None, verbose=0)
    except PYSCF_ERRORS:
        raise InputError(
            f"{_KEY}: PySCF's minimal basis lacks an element of this molecule. Give electrons and "
            "orbitals instead."
        ) from None
    chosen = np.unique(np.concatenate([_functions_named(minimal, label) for label in labels]))
    if molecule.cart:
        to_spherical = minimal.cart2sph_coeff()
        cross = to_spherical.T @ gto.intor_cross("int1e_ovlp_cart", minimal, molecule)
    else:
        cross = gto.intor_cross("int1e_ovlp", minimal, molecule)
    cross = cross[chosen] @ coefficients
    return cross.T @ np.linalg.solve(minimal.intor("int1e_ovlp")[np.ix_(chosen, chosen)], cross)


def _functions_named(minimal: Any, label: str) -> list[int]:
    """An element stands for all its atoms, and a label such as Fe1 for that one."""
    atom, shell = label.lower().split()
    functions = minimal.ao_labels(fmt=False)
    own = [
        n
        for n, (index, name, *_) in enumerate(functions)
        if atom in (name.lower(), minimal.atom_pure_symbol(index).lower())
    ]
    if found := [n for n in own if shell in (functions[n][2], "".join(functions[n][2:]))]:
        return found
    known = dict.fromkeys(f"{x[1]} {x[2]}" for x in [functions[n] for n in own] or functions)
    raise InputError(
        f"{_KEY} has {label}, which is not in this molecule's minimal basis. Choose from "
        f"{', '.join(known)}."
    )

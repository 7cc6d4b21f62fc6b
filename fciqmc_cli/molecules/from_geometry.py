"""Integrals from a geometry and a basis, over PySCF's restricted Hartree-Fock orbitals."""

import json
from dataclasses import replace
from typing import Any

import numpy as np

from fciqmc_cli.errors import InputError
from fciqmc_cli.input.elements import GHOST, element_in
from fciqmc_cli.input.geometry import read_geometry
from fciqmc_cli.input.quantities import MOST_ORBITALS
from fciqmc_cli.molecules.atomic_valence import with_atomic_valence
from fciqmc_cli.molecules.basis_sets import atom_bases, basis_argument, cartesian_warnings
from fciqmc_cli.molecules.core_potentials import Potential, core_potentials
from fciqmc_cli.molecules.hartree_fock import (
    hartree_fock,
    in_order,
    irrep_names,
    orbitals_of,
    other_solutions,
    solution,
)
from fciqmc_cli.molecules.linear import cylindrical, turn_generator
from fciqmc_cli.molecules.pyscf_molecule import (
    apparent_group,
    core_hamiltonian,
    implied_potentials,
    pyscf_molecule,
    require_pyscf,
)
from fciqmc_cli.molecules.settings import MoleculeSettings
from fciqmc_cli.molecules.transformation import repulsion_integrals, transformed
from fciqmc_cli.resources import require_memory
from fciqmc_cli.system.from_arrays import integrals_in_layout
from fciqmc_cli.system.from_integrals import IntegralSource
from fciqmc_cli.system.integrals import Integrals, PairLayout
from fciqmc_cli.system.occupation import electron_counts
from fciqmc_cli.system.sector_settings import SectorSettings
from fciqmc_cli.system.system import Orbitals, optimised_recipe


def source_from_geometry(
    given: MoleculeSettings, settings: SectorSettings, known: Orbitals | None
) -> IntegralSource:
    """Orbitals that a checkpoint holds for this molecule are used as they are."""
    definition, notes, warnings = _definition(given)
    molecule = pyscf_molecule(definition)
    if molecule.nao > MOST_ORBITALS:
        raise InputError(
            f"system.molecule has {molecule.nao} orbitals, over the limit of {MOST_ORBITALS}. Use "
            "a smaller basis, or write an FCIDUMP for an active space."
        )
    require_memory(2 * molecule.nao**4, "Transforming the integrals")
    alpha, beta = electron_counts(settings, molecule.nao, molecule.nelectron)
    same_count = alpha + beta == molecule.nelectron
    molecule.spin = definition["spin"] = abs(alpha - beta) if same_count else molecule.nelectron % 2
    molecule.build()

    text = json.dumps(definition)
    repulsion = repulsion_integrals(molecule)
    recipes = [_recipe(settings)]
    recipes += [optimised_recipe(recipes[0])] * settings.optimises_orbitals
    is_known = known and known.molecule == text and known.recipe in recipes
    orbitals = known if known and is_known else _orbitals(molecule, text, settings, repulsion)
    if not orbitals.converged:
        step = "CASSCF" if orbitals.are_optimised else "Hartree-Fock"
        warnings.append(f"{step} did not converge: the orbitals are usable, but not the best.")
    if settings.optimises_orbitals and not orbitals.are_optimised:
        notes.append("A run optimises these orbitals first, which changes the energies below")
    return IntegralSource(
        name="the molecule",
        integrals=_integrals(molecule, orbitals, repulsion),
        electrons=molecule.nelectron,
        ms2=molecule.spin,
        label_base=1,
        notes=(*_orbital_notes(given, molecule, orbitals), *notes),
        warnings=tuple(dict.fromkeys(warnings)),
        irrep_names=irrep_names(molecule.groupname),
        orbitals=orbitals,
        axis=turn_generator(molecule, orbitals),
    )


def _recipe(settings: SectorSettings) -> str:
    """The keys that turn Hartree-Fock orbitals into others."""
    labels = settings.active_space and settings.active_space.atomic_orbitals
    keys = {"atomic_orbitals": labels, "cylindrical": bool(settings.terms)}
    return json.dumps({key: x for key, x in keys.items() if x}) if any(keys.values()) else ""


def _orbitals(
    molecule: Any, definition: str, settings: SectorSettings, repulsion: np.ndarray
) -> Orbitals:
    if not _recipe(settings):
        return hartree_fock(molecule, definition, repulsion)
    first = solution(molecule, repulsion)
    if not (settings.active_space and (labels := settings.active_space.atomic_orbitals)):
        return _adapted(first, definition, settings)
    # The first solution sets the size of the space, and the lowest one of that size its orbitals.
    size = with_atomic_valence(orbitals_of(first, definition), first, labels, None).active
    solvers = sorted([first, *other_solutions(first)], key=lambda each: round(each.e_tot, 5))
    found = (_adapted(solver, definition, settings) for solver in solvers)
    return next((x for x in found if x.active == size), None) or _adapted(
        first, definition, settings
    )


def _adapted(solver: Any, definition: str, settings: SectorSettings) -> Orbitals:
    molecule, orbitals, order = solver.mol, orbitals_of(solver, definition), in_order(solver)
    if settings.terms and (turn := turn_generator(molecule, orbitals)) is not None:
        # A hartree for each electron keeps the occupied orbitals apart from the empty ones.
        orbitals = cylindrical(orbitals, turn, (solver.mo_energy - solver.mo_occ)[order])
    if settings.active_space and (labels := settings.active_space.atomic_orbitals):
        generator = turn_generator(molecule, orbitals) if settings.terms else None
        orbitals = with_atomic_valence(orbitals, solver, labels, generator)
    return replace(orbitals, recipe=_recipe(settings))


def _definition(given: MoleculeSettings) -> tuple[dict[str, Any], list[str], list[str]]:
    """All that it takes to build the molecule again, with notes and warnings on what was assumed.

    Restarts compare it as text, so a key is left out where `pyscf_molecule` implies its value.
    """
    require_pyscf()
    geometry = read_geometry(given.atoms, given.variables)
    warnings = list(geometry.warnings)
    if geometry.mentions_bohr and "unit" not in given.model_fields_set:
        warnings.append(
            "The geometry's heading mentions bohr, but the positions are taken in angstrom. Set "
            "system.molecule.unit."
        )
    bases = atom_bases(given.basis, geometry.labels)
    if "cartesian" not in given.model_fields_set:
        warnings += cartesian_warnings(bases)
    potentials = core_potentials(given.ecp, bases, warnings)
    definition: dict[str, Any] = {
        "atom": geometry.atoms,
        "unit": given.unit,
        "basis": basis_argument(given.basis, bases),
        "charge": given.charge,
        "spin": None,
    }
    ecp = {
        label: x.source if x.by_name else x.terms for label, x in potentials.items() if not x.is_gth
    }
    if ecp != implied_potentials(definition["basis"], geometry.labels):
        definition["ecp"] = ecp
    if gth := {label: x.source for label, x in potentials.items() if x.is_gth}:
        definition["pseudo"] = gth
    if given.cartesian:
        definition["cart"] = True
    if given.symmetry is not True:
        definition["symmetry"] = given.symmetry
    if given.relativity != "none":
        definition["relativity"] = given.relativity
        if potentials:
            raise InputError(
                f"system.molecule.relativity: x2c needs all electrons, but {min(potentials)} has a "
                "core potential. Remove relativity, or use an all-electron basis such as "
                "cc-pvtz-dk or x2c-tzvpall."
            )

    notes = [_potential_note(label, x) for label, x in potentials.items()]
    notes = [*(notes or ["All electrons, with no core potential"]), *geometry.notes]
    if ghosts := [name for name, _ in geometry.atoms if name.startswith(GHOST)]:
        notes.append(f"Functions but no nucleus or electrons on {', '.join(ghosts)}")
    return definition, notes, warnings


def _potential_note(label: str, potential: Potential) -> str:
    core = potential.core_electrons(element_in(label))
    return f"{label} has the core potential of {potential.source}, in place of {core} electrons"


def _orbital_notes(given: MoleculeSettings, molecule: Any, orbitals: Orbitals) -> list[str]:
    count, group = len(orbitals.irreps), molecule.groupname
    kind = "CASSCF" if orbitals.are_optimised else "restricted Hartree-Fock"
    irreps = " ".join(f"{n}={name}" for n, name in enumerate(irrep_names(group), 1))
    notes = [
        f"Molecule: {count} {kind} orbitals, point group {group}, irreps {irreps}",
        "Cartesian functions (6d, 10f)" if molecule.cart else "Spherical functions (5d, 7f)",
    ]
    if given.relativity == "x2c":
        notes.append("Scalar relativity, by the one-electron X2C Hamiltonian")
    if orbitals.active:
        notes.append("AVAS selects {} electrons in {} orbitals".format(*orbitals.active))
    if count < molecule.nao:
        notes.append(
            f"{molecule.nao - count} of {molecule.nao} orbitals dropped for linear dependence"
        )
    if given.symmetry is True and (apparent := apparent_group(molecule)) != group:
        notes.append(
            f"The point group is lowered to {group}, since {apparent or 'a higher one'} nearly "
            "holds but cannot be used. More digits in the positions may restore it"
        )
    return notes


def _integrals(molecule: Any, orbitals: Orbitals, repulsion: np.ndarray) -> Integrals:
    coefficients = orbitals.coefficients
    one_body = coefficients.T @ core_hamiltonian(molecule) @ coefficients
    layout = PairLayout(np.array([orbitals.irreps] * 2), restricted=True, fourfold=False)
    two_body = transformed(repulsion, coefficients, layout)
    return integrals_in_layout(layout, one_body, two_body, molecule.energy_nuc())

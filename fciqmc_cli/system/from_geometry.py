"""Integrals from a geometry and a basis, over PySCF's restricted Hartree-Fock orbitals."""

import contextlib
import io
import json
import warnings
from typing import Any

import numpy as np

from fciqmc_cli.errors import InputError
from fciqmc_cli.input.geometry import read_atoms
from fciqmc_cli.input.system_settings import MOST_ORBITALS, MoleculeSettings, SystemSettings
from fciqmc_cli.resources import require_memory
from fciqmc_cli.system.from_arrays import integrals_from_arrays
from fciqmc_cli.system.integrals import Integrals
from fciqmc_cli.system.molecular import IntegralSource
from fciqmc_cli.system.occupation import electron_counts
from fciqmc_cli.system.system import Orbitals

_ABELIAN_SUBGROUPS = {"SO3": "D2h", "Dooh": "D2h", "Coov": "C2v"}


def pyscf_molecule(definition: dict[str, Any]) -> Any:
    """`definition` holds atoms, unit, basis, charge and spin, as PySCF names them."""
    try:
        from pyscf import gto
    except ImportError:
        raise InputError("system.molecule needs PySCF: install the extra [pyscf].") from None
    try:
        with warnings.catch_warnings(action="ignore"), contextlib.redirect_stderr(io.StringIO()):
            molecule = gto.M(**definition, symmetry=True, verbose=0)
            molecule.symmetry_subgroup = _ABELIAN_SUBGROUPS.get(molecule.topgroup)
            molecule.ecp = _core_potentials(molecule)
            molecule.build()
            molecule.energy_nuc()  # refuses atoms that coincide
    except (RuntimeError, KeyError, ValueError, IndexError, AssertionError) as error:
        raise InputError(
            f"system.molecule: PySCF cannot build it ({' '.join(str(error).split())}). Check the "
            "elements, their positions, the charge and the name of the basis."
        ) from None
    return molecule


def element_of(molecule: Any, atom: int) -> str:
    """For a ghost, the element whose functions it has."""
    return molecule.atom_pure_symbol(atom).split("-")[-1]


def basis_name(molecule: Any, atom: int) -> str:
    if isinstance(molecule.basis, str):
        return molecule.basis
    names = {key.lower(): name for key, name in molecule.basis.items()}
    for key in (molecule.atom_symbol(atom), element_of(molecule, atom), "default"):
        if key.lower() in names:
            return names[key.lower()]
    raise InputError(
        f"system.molecule.basis has no functions for {element_of(molecule, atom)}. Add them under "
        "that symbol."
    )


def _core_potentials(molecule: Any) -> dict[str, str]:
    """A valence basis used without its potential would give another Hamiltonian in silence."""
    from pyscf.gto import basis

    potentials = {}
    for atom in range(molecule.natm):
        name = basis_name(molecule, atom)
        with contextlib.suppress(RuntimeError, KeyError, OSError, TypeError):
            if molecule.atom_charge(atom) and basis.load_ecp(name, element_of(molecule, atom)):
                potentials[molecule.atom_symbol(atom)] = name
    return potentials


def source_from_geometry(
    given: MoleculeSettings, settings: SystemSettings, known: Orbitals | None
) -> IntegralSource:
    """Orbitals that a checkpoint holds for this molecule are used as they are."""
    definition: dict[str, Any] = {
        "atom": read_atoms(given.atoms),
        "unit": given.unit,
        "basis": given.basis,
        "charge": given.charge,
        "spin": None,
    }
    molecule = pyscf_molecule(definition)
    if molecule.nao > MOST_ORBITALS:
        raise InputError(
            f"system.molecule has {molecule.nao} orbitals, over the limit of {MOST_ORBITALS}. Use "
            "a smaller basis, or write an FCIDUMP for an active space."
        )
    require_memory(5 * molecule.nao**4, "Transforming the integrals")
    alpha, beta = electron_counts(settings, molecule.nao, molecule.nelectron)
    same_count = alpha + beta == molecule.nelectron
    molecule.spin = definition["spin"] = abs(alpha - beta) if same_count else molecule.nelectron % 2
    molecule.build()

    text = json.dumps(definition)
    orbitals = known if known and known.molecule == text else _hartree_fock(molecule, text)
    notes = [
        f"Molecule: {molecule.nao} restricted Hartree-Fock orbitals, point group "
        f"{molecule.groupname}, irreps {_irrep_names(molecule.groupname)}"
    ]
    notes += [
        f"{element} has the core potential of {name}" for element, name in molecule.ecp.items()
    ]
    unconverged = "Hartree-Fock did not converge: the orbitals are usable, but not the best."
    return IntegralSource(
        name="the molecule",
        integrals=_integrals(molecule, orbitals),
        electrons=molecule.nelectron,
        ms2=molecule.spin,
        label_base=1,
        notes=tuple(notes),
        warnings=() if orbitals.converged else (unconverged,),
        orbitals=orbitals,
    )


def _molpro_labels(group: str) -> np.ndarray:
    from pyscf.tools.fcidump import ORBSYM_MAP

    return np.array(ORBSYM_MAP[group])


def _irrep_names(group: str) -> str:
    from pyscf.symm import irrep_id2name

    labels = _molpro_labels(group)
    return " ".join(f"{labels[n]}={irrep_id2name(group, int(n))}" for n in np.argsort(labels))


def _hartree_fock(molecule: Any, definition: str) -> Orbitals:
    from pyscf import lib, scf

    with lib.with_omp_threads(1):  # threads sum in any order, and a seed should fix the run
        solver = scf.RHF(molecule).set(conv_tol=1e-11, chkfile=None).run()
        if not solver.converged:
            solver = solver.newton().run(solver.mo_coeff, solver.mo_occ, conv_tol=1e-9)
    order = np.lexsort((solver.mo_energy.round(8), -solver.mo_occ))
    coefficients = np.array(solver.mo_coeff)[:, order]
    leading = np.abs(coefficients).round(6).argmax(axis=0)
    coefficients *= np.sign(coefficients[leading, np.arange(len(order))])
    symmetric = molecule.groupname != "C1"
    ids = np.array(solver.get_orbsym(solver.mo_coeff))[order] if symmetric else 0 * order
    irreps = _molpro_labels(molecule.groupname)[ids] - 1
    return Orbitals(definition, np.ascontiguousarray(coefficients), irreps, bool(solver.converged))


def _integrals(molecule: Any, orbitals: Orbitals) -> Integrals:
    from pyscf import ao2mo, scf

    coefficients = orbitals.coefficients
    one_body = coefficients.T @ scf.hf.get_hcore(molecule) @ coefficients
    two_body = ao2mo.full(molecule.intor("int2e", aosym="s8"), coefficients)
    return integrals_from_arrays(one_body, two_body, molecule.energy_nuc(), orbitals.irreps)

"""Restricted Hartree-Fock orbitals, open-shell where there are unpaired electrons."""

import contextlib
import json
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from fciqmc_cli import budget
from fciqmc_cli.molecules.basis_library import PYSCF_ERRORS, quietly
from fciqmc_cli.molecules.pyscf_molecule import mean_field, pyscf_molecule
from fciqmc_cli.molecules.transformation import repulsion_integrals
from fciqmc_cli.system.system import Orbitals

_DEPENDENT = 1e-6  # PySCF drops eigenvectors of the overlap below this
_CAUTIOUS_STARTS = (("minao", 0.5), ("atom", 0.3))  # each a first guess and a level shift


def hartree_fock(molecule: Any, definition: str, repulsion: np.ndarray | None = None) -> Orbitals:
    """The solution that PySCF's own first guess leads to."""
    return orbitals_of(solution(molecule, repulsion), definition)


def solution(molecule: Any, repulsion: np.ndarray | None = None) -> Any:
    """PySCF's solver, once it has run."""
    # PySCF's short cut for one electron keeps linearly dependent functions.
    is_dependent = np.linalg.eigvalsh(molecule.intor("int1e_ovlp"))[0] <= _DEPENDENT
    solver = _iterating_solver(molecule) if is_dependent else mean_field(molecule)
    return _converge(solver, repulsion)


def other_solutions(first: Any) -> Iterator[Any]:
    """From more cautious iterations. For a metal, PySCF's first may lie 0.3 Eh too high."""
    from pyscf import lib

    core = first.get_hcore()
    for guess, shift in _CAUTIOUS_STARTS:
        solver = _iterating_solver(first.mol)
        solver._eri, solver.get_hcore = first._eri, lambda *_: core
        solver.callback = lambda _: budget.check()
        solver.set(init_guess=guess, level_shift=shift, conv_tol=1e-10, max_cycle=100, chkfile=None)
        with lib.with_omp_threads(1), quietly(), contextlib.suppress(*PYSCF_ERRORS):
            solver.run()
        if solver.converged:
            yield solver


def reconverged(orbitals: Orbitals, occupied: np.ndarray) -> Orbitals | None:
    """The solution with the doubly and singly occupied orbitals of `occupied[spin, orbital]`.

    Its orbitals are in the order doubly occupied, singly, empty. None if it does not converge.
    """
    occupations = occupied.sum(axis=0).astype(float)
    molecule = pyscf_molecule(json.loads(orbitals.molecule))
    molecule.charge += molecule.nelectron - int(occupations.sum())
    molecule.spin = int((occupations == 1).sum())
    solver = _iterating_solver(molecule)
    if molecule.groupname == "C1":
        solver.get_occ = _by_overlap(molecule, orbitals.coefficients, occupations)
    else:
        names = irrep_names(molecule.groupname)
        for name in molecule.irrep_name:
            own = occupations[orbitals.irreps == names.index(name)]
            alpha, beta = int((own > 0).sum()), int((own > 1).sum())
            solver.irrep_nelec[name] = (alpha, beta) if molecule.spin else alpha + beta
    try:
        solver = _converge(solver, None, solver.make_rdm1(orbitals.coefficients, occupations))
    except np.linalg.LinAlgError:
        return None
    return orbitals_of(solver, orbitals.molecule) if solver.converged else None


def irrep_names(group: str) -> tuple[str, ...]:
    """In Molpro's order."""
    from pyscf.symm import irrep_id2name

    return tuple(irrep_id2name(group, int(n)) for n in np.argsort(_molpro_labels(group)))


def _molpro_labels(group: str) -> np.ndarray:
    from pyscf.tools.fcidump import ORBSYM_MAP

    return np.array(ORBSYM_MAP[group])


def _iterating_solver(molecule: Any) -> Any:
    from pyscf import scf

    if not molecule.spin:
        return mean_field(molecule)
    return mean_field(molecule, (scf.rohf if molecule.groupname == "C1" else scf.hf_symm).ROHF)


def _by_overlap(
    molecule: Any, start: np.ndarray, occupations: np.ndarray
) -> Callable[..., np.ndarray]:
    """Occupies the orbitals that overlap most with those that were occupied at the start."""
    duals = start.T @ molecule.intor("int1e_ovlp")

    def occupy(_energies: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        weights = (duals @ coefficients) ** 2
        result = np.zeros(coefficients.shape[1])
        for electrons in (2, 1):
            alike = occupations == electrons
            share = np.where(result == 0, weights[alike].sum(axis=0), -1)
            result[np.argsort(-share, kind="stable")[: alike.sum()]] = electrons
        return result

    return occupy


def _converge(solver: Any, repulsion: np.ndarray | None, density: np.ndarray | None = None) -> Any:
    from pyscf import lib

    solver._eri = repulsion_integrals(solver.mol) if repulsion is None else repulsion
    solver.callback = lambda _: budget.check()
    # Threads sum in any order, and a seed should fix the run.
    with lib.with_omp_threads(1), quietly():
        solver.set(conv_tol=1e-11, chkfile=None).run(density)
        if not solver.converged:
            solver = solver.newton().run(solver.mo_coeff, solver.mo_occ, conv_tol=1e-9)
    return solver


def orbitals_of(solver: Any, definition: str) -> Orbitals:
    group, order = solver.mol.groupname, in_order(solver)
    coefficients = with_fixed_signs(np.array(solver.mo_coeff)[:, order])
    ids = np.array(solver.get_orbsym(solver.mo_coeff))[order] if group != "C1" else 0 * order
    irreps = _molpro_labels(group)[ids] - 1
    return Orbitals(definition, coefficients, irreps, bool(solver.converged))


def in_order(solver: Any) -> np.ndarray:
    """Doubly occupied, singly occupied and empty orbitals, each by energy."""
    return np.lexsort((solver.mo_energy.round(8), -solver.mo_occ))


def with_fixed_signs(coefficients: np.ndarray) -> np.ndarray:
    leading = np.abs(coefficients).round(6).argmax(axis=0)
    signs = np.sign(coefficients[leading, np.arange(len(leading))])
    return np.ascontiguousarray(coefficients * signs)

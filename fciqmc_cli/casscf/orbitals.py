"""One optimisation of the orbitals, by PySCF's CASSCF."""

import json
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fciqmc_cli import budget
from fciqmc_cli.casscf.average import Average, Solver
from fciqmc_cli.molecules.basis_library import quietly
from fciqmc_cli.molecules.hartree_fock import with_fixed_signs
from fciqmc_cli.molecules.linear import cylindrical, turn_generator
from fciqmc_cli.molecules.pyscf_molecule import mean_field, pyscf_molecule
from fciqmc_cli.molecules.transformation import repulsion_integrals
from fciqmc_cli.system.system import Orbitals, System

_MOST_PASSES, _MOST_ITERATIONS = 5, 50
_SETTLED = 10  # a pass that gains less than so many tolerances is the last
_TIE_BREAKER = 1e-4  # the share of the Fock matrix in the natural orbitals' matrix

# After each iteration, with its orbitals and energy.
Progress = Callable[[Orbitals, float], None]


class Optimum(NamedTuple):
    orbitals: Orbitals
    energy: float


class Optimiser:
    """For the molecule and the active space of `system`. Orbitals keep their places."""

    def __init__(self, system: System) -> None:
        assert system.molecular_orbitals
        self._definition = json.loads(system.molecular_orbitals.molecule)
        self._molecule = pyscf_molecule(self._definition)
        self._electrons, self._is_cylindrical = system.electrons, system.momentum is not None
        self._active = system.active_orbitals(0)
        self._spaces = [np.array(x, int) for x in (system.frozen[0], self._active, system.deleted)]
        self._order = np.concatenate(self._spaces)  # PySCF's

    @cached_property
    def _field(self) -> Any:
        """Irreps are kept apart by `extrasym`, which needs no labels of PySCF's."""
        field = mean_field(pyscf_molecule(self._definition | {"symmetry": False}))
        field._eri, core = repulsion_integrals(field.mol), field.get_hcore()
        field.get_hcore = lambda *_: core
        return field

    def energy_in(self, orbitals: Orbitals, solvers: Sequence[Solver]) -> float:
        casscf = self._casscf(orbitals, solvers)
        return float(casscf.casci(orbitals.coefficients[:, self._order])[0])

    def optimum(self, start: Orbitals, solvers: Sequence[Solver], progress: Progress) -> Optimum:
        """Passes go on until one, with the states sought afresh, gains no more."""
        tolerance, last = max(each.tolerance for each in solvers), math.inf
        orbitals = self._paired(start)
        for _ in range(_MOST_PASSES):
            orbitals, energy = self._pass(orbitals, solvers, tolerance, progress)
            is_settled = abs(last - energy) < _SETTLED * tolerance and orbitals.converged
            if is_settled and not any(each.is_rough for each in solvers):
                return Optimum(orbitals, energy)
            last = energy
            for solver in solvers:
                solver.look_again()
        return Optimum(replace(orbitals, converged=False), energy)

    def _casscf(self, orbitals: Orbitals, solvers: Sequence[Solver]) -> Any:
        from pyscf.mcscf.mc1step import CASSCF

        generator = turn_generator(self._molecule, orbitals) if self._is_cylindrical else None
        generator = None if generator is None else generator[np.ix_(self._active, self._active)]
        casscf = CASSCF(self._field, len(self._active), self._electrons, len(self._spaces[0]))
        casscf.fcisolver = Average(solvers, orbitals.irreps[self._active], generator)
        casscf.extrasym, casscf.canonicalization = orbitals.irreps[self._order], False
        casscf.chkfile, casscf.max_cycle_macro = None, _MOST_ITERATIONS
        casscf.max_memory = min(casscf.max_memory, budget.room() / 1e6)
        return casscf

    def _pass(
        self, start: Orbitals, solvers: Sequence[Solver], tolerance: float, progress: Progress
    ) -> Optimum:
        from pyscf import lib

        casscf, places = self._casscf(start, solvers), np.argsort(self._order)

        casci = casscf.casci

        def reporting(coefficients: np.ndarray, *others: Any, **options: Any) -> Any:
            """PySCF solves the active space in this way once in each iteration."""
            solved = casci(coefficients, *others, **options)
            progress(replace(start, coefficients=coefficients[:, places]), float(solved[0]))
            return solved

        casscf.conv_tol, casscf.casci = tolerance, reporting
        # Threads sum in any order, and a seed should fix the run.
        with lib.with_omp_threads(1), quietly():
            casscf.kernel(start.coefficients[:, self._order])
            fock = casscf.mo_coeff.T @ casscf.get_fock(casdm1=casscf.ci.one) @ casscf.mo_coeff
        found = replace(
            start, coefficients=casscf.mo_coeff[:, places], converged=bool(casscf.converged)
        )
        tidy = self._canonical(found, fock[np.ix_(places, places)], casscf.ci.one)
        return Optimum(tidy, float(casscf.e_tot))

    def _canonical(self, orbitals: Orbitals, fock: np.ndarray, density: np.ndarray) -> Orbitals:
        """Natural active orbitals, fullest first, and canonical others, lowest first."""
        matrix, active = fock.copy(), np.ix_(self._active, self._active)
        matrix[active] = _TIE_BREAKER * fock[active] - density
        turn, irreps = np.zeros_like(matrix), orbitals.irreps.copy()
        for space in self._spaces:
            levels = np.zeros(len(matrix))
            for irrep in np.unique(irreps[space]):
                own = space[irreps[space] == irrep]
                levels[own], turn[np.ix_(own, own)] = np.linalg.eigh(matrix[np.ix_(own, own)])
            order = space[np.lexsort((irreps[space], levels[space].round(6)))]
            turn[:, space], irreps[space] = turn[:, order], irreps[order]
        coefficients = with_fixed_signs(orbitals.coefficients @ turn)
        turned = replace(orbitals, coefficients=coefficients, irreps=irreps)
        return self._paired(turned)

    def _paired(self, orbitals: Orbitals) -> Orbitals:
        """Removes what rounding or noise has left between x and y orbitals."""
        generator = turn_generator(self._molecule, orbitals) if self._is_cylindrical else None
        if generator is None:
            return orbitals
        # Partners need not be neighbours, so the three spaces are set far apart.
        spaces = np.repeat(range(3), [len(each) for each in self._spaces])
        levels = (np.arange(len(spaces)) + 2 * len(spaces) * spaces)[np.argsort(self._order)]
        return cylindrical(orbitals, generator, levels)

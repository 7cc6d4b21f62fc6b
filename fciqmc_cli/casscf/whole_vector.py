"""Solves an active space that is small enough for PySCF's FCI."""

import math

import numpy as np

from fciqmc_cli import budget
from fciqmc_cli.casscf.average import ActiveIntegrals, Solved, Target
from fciqmc_cli.errors import InputError
from fciqmc_cli.molecules.basis_library import quietly
from fciqmc_cli.system.state_name import spin_squared_of
from fciqmc_cli.system.symmetry import irrep_charges, point_group

MOST_DETERMINANTS = 1_000_000  # of all irreps
# Davidson's method can miss a state that its start has no part in, so it first seeks some more.
_SPARE_ROOTS, _MOST_UNWANTED = 3, 40
_SPIN_PENALTY, _SPIN_TOLERANCE = 0.2, 0.1


def is_small(target: Target, orbitals: int) -> bool:
    return math.prod(math.comb(orbitals, n) for n in target.electrons) <= MOST_DETERMINANTS


class WholeVectorSolver:
    tolerance, is_exact, is_rough = 1e-8, True, False

    def __init__(self, target: Target) -> None:
        self._target = target
        self._vectors: list[np.ndarray] = []  # of the last call, up to the last wanted state

    def look_again(self) -> None:
        self._vectors = []

    def solve(self, integrals: ActiveIntegrals) -> list[Solved]:
        target = self._target
        symmetry = point_group(np.array([integrals.irreps] * 2))
        size = symmetry.count(target.electrons, irrep_charges(np.array(target.irrep)))
        most = min(size, target.states + _MOST_UNWANTED)
        count = min(len(self._vectors) or target.states + _SPARE_ROOTS, most)
        while len(found := self._wanted_among(count, integrals) if count else []) < target.states:
            if count == most:
                raise InputError(
                    f"system.active_space.optimise finds {len(found)} of the {target.states} "
                    f"states of this spin and symmetry, among the lowest {most} of the irrep. "
                    "Lower `states`, or make more orbitals active."
                )
            count, self._vectors = min(2 * count, most), []
        return found

    def _wanted_among(self, count: int, integrals: ActiveIntegrals) -> list[Solved]:
        from pyscf import fci

        budget.check()
        target, (one_body, two_body, constant, irreps, _) = self._target, integrals
        space, square = (len(irreps), target.electrons), spin_squared_of(target.multiplicity)
        solver = fci.direct_spin1_symm.FCI().set(
            verbose=0, orbsym=irreps, wfnsym=target.irrep, nroots=count, conv_tol=1e-11
        )
        if square is not None:
            solver = fci.addons.fix_spin_(solver, _SPIN_PENALTY, square)
        with quietly():
            _, found = solver.kernel(one_body, two_body, *space, self._vectors or None)
        vectors, wanted = list(found) if count > 1 else [found], list[Solved]()
        for number, vector in enumerate(vectors, 1):
            if (
                square is not None
                and solver.spin_square(vector, *space)[0] > square + _SPIN_TOLERANCE
            ):
                continue
            one, two = solver.make_rdm12(vector, *space)
            if len(wanted) < target.states and integrals.has_momentum(target.momentum, one, two):
                energy = constant + np.vdot(one_body, one) + np.vdot(two_body, two) / 2
                wanted.append(Solved(float(energy), one, two))
                self._vectors = vectors[:number]
        return wanted

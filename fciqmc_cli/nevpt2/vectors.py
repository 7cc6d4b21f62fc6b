"""Variational vectors of a run's state, ever larger, by selected CI from its leading walkers.

The walkers themselves would not do: their noise would enter the perturbers' norms squared.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from fciqmc_cli.ci import spin
from fciqmc_cli.ci.selected_ci import MOST_COUPLINGS, SelectedCI
from fciqmc_cli.ci.spin_coupling import recoupled_centres
from fciqmc_cli.ci.wavefunction import Wavefunction
from fciqmc_cli.hamiltonian import bits
from fciqmc_cli.hamiltonian.hamiltonian import Hamiltonian
from fciqmc_cli.hamiltonian.sparse import SparseVector
from fciqmc_cli.molecules.linear import turn_generator
from fciqmc_cli.nevpt2.start import Start
from fciqmc_cli.system.from_arrays import checked_integrals
from fciqmc_cli.system.sectors import with_momentum_penalty
from fciqmc_cli.system.state_name import StateName
from fciqmc_cli.system.system import Orbitals, System
from fciqmc_cli.system.terms import Term, WantedSector

_FIRST_SIZE = 60
_COMPARED = 200  # of the walkers' determinants; further ones would add mostly noise


class Vectors:
    def __init__(self, casci: Any, orbitals: np.ndarray, irreps: np.ndarray, start: Start) -> None:
        """The active ones among `orbitals` are the walkers', and have these `irreps`."""
        one_body, constant = casci.get_h1eff(orbitals)
        integrals = checked_integrals(one_body, casci.get_h2eff(orbitals), constant, list(irreps))
        self._walkers = start.walkers[-1]
        reference = bits.unpack(self._walkers.determinants[0], casci.ncas)
        name = start.names[-1]
        system = System(integrals, reference, time_reversal=start.time_reversal, state=name)
        squares = [_kept_spin(system, *x) for x in zip(start.walkers, start.names, strict=True)]
        if squares[-1] is None and name and name.spin_squared is not None:
            multiplicity = spin.nearest_multiplicity(name.spin_squared, system.ms2, 1)
            system = replace(system, multiplicity=multiplicity, spin_penalty=start.spin_penalty)
        if start.momentum:
            active = orbitals[:, casci.ncore : casci.ncore + casci.ncas]
            system = _with_momentum(
                system, casci.mol, Orbitals("", active, irreps, True), *start.momentum
            )
        self.system, self._hamiltonian = system, Hamiltonian(system)
        self._states: list[Wavefunction] = []
        for walkers, square in zip(start.walkers, squares, strict=True):
            self._states.append(self._first(walkers, square))

    def _solver(self, lower: list[Wavefunction]) -> SelectedCI:
        return SelectedCI(self._hamiltonian, self.system.reference_energy, lower)

    def _first(self, walkers: SparseVector, square: float | None) -> Wavefunction:
        determinants, guess = walkers
        if square is not None:
            leaders = determinants[bits.first_appearances(spin.configurations(determinants))]
            sizes = spin.count_couplings(leaders, self.system.ms2).cumsum()
            leaders = leaders[: 1 + np.searchsorted(sizes, _FIRST_SIZE)]
            determinants = spin.spin_complete(leaders, self.system.ms2, self.system)
            guess = bits.values_at(determinants, *walkers)
            guess = spin.part_with_spin(self.system, determinants, guess, square)
        else:
            determinants, guess = determinants[:_FIRST_SIZE], guess[:_FIRST_SIZE]
        solver, is_pure = self._solver(self._states[:]), square is not None
        energy, vector = solver.diagonalise(determinants, guess, is_pure)
        return solver.expanded(determinants, vector, energy, is_pure)

    def grow(self, size: int) -> Wavefunction:
        """To about this size, or to all that the state reaches."""
        for index, state in enumerate(self._states):
            self._states[index] = self._solver(self._states[:index]).grow(state, size)
        return self._states[-1]

    def overlap_with_walkers(self) -> float:
        """Squared, on the leading determinants that both have."""
        own = self._states[-1].on(self._walkers.determinants[:_COMPARED])
        theirs = self._walkers.values[:_COMPARED] * (own != 0)
        return float((own @ theirs) ** 2 / ((own @ own) * (theirs @ theirs) or 1))

    def unpaired(self, states: list[Wavefunction]) -> tuple[np.ndarray, np.ndarray]:
        """[determinant, spin, orbital] of the last state, and each one's amplitudes as a row."""
        named = states[-1].determinants
        determinants, pairs, weights = spin.without_time_reversal(named, self.system.time_reversal)
        vectors = np.array([state.on(named)[pairs] * weights for state in states])
        return bits.unpack(determinants, self.system.orbitals), vectors


def _with_momentum(
    system: System, molecule: Any, active: Orbitals, momentum: int, penalty: float
) -> System:
    sector = WantedSector(0, Term(momentum, "", None))
    linear = replace(system, irrep=0, sectors=(sector,), axis=turn_generator(molecule, active))
    return with_momentum_penalty(linear, penalty)


def _kept_spin(system: System, walkers: SparseVector, name: StateName | None) -> float | None:
    """S (S + 1), if it is known and whole configurations are small enough to keep it."""
    couplings = spin.count_couplings(walkers.determinants[:1], system.ms2)[0]
    is_affordable = couplings <= MOST_COUPLINGS or recoupled_centres(system)
    return name.spin_squared if name and is_affordable else None

"""Wavefunctions that are cut only between configurations, so that every part has a pure spin.

A configuration is all the determinants with the same spatial occupations.
"""

from functools import cached_property

import numpy as np

from fciqmc_cli.ci import spin
from fciqmc_cli.ci.wavefunction import Wavefunction, ranked
from fciqmc_cli.hamiltonian import bits
from fciqmc_cli.hamiltonian.sparse import SparseVector
from fciqmc_cli.system.system import System


class WholeConfigurations(Wavefunction):
    @classmethod
    def of(cls, state: Wavefunction, system: System, spin_squared: float) -> "WholeConfigurations":
        """Its first-order part keeps about its length, but is completed and projected."""
        first_order = SparseVector(state.outside, state.outside_amplitudes)
        outside = leading_configurations(first_order, len(state.outside), system)
        amplitudes = bits.values_at(outside, state.outside, state.outside_amplitudes)
        found = _in_order(
            SparseVector(outside, spin.part_with_spin(system, outside, amplitudes, spin_squared))
        )
        nothing = SparseVector(outside[:0], amplitudes[:0])
        energies = state.variational, state.pt2, state.drift
        return cls(state.determinants, state.vector, *energies, *found, True, nothing)

    @cached_property
    def with_first_order(self) -> SparseVector:
        determinants = np.concatenate([self.determinants, self.outside])
        return _in_order(SparseVector(determinants, np.r_[self.vector, self.outside_amplitudes]))


def leading_configurations(state: SparseVector, size: int, system: System) -> np.ndarray:
    """At most `size` determinants: all those of the configurations of greatest mean weight."""
    names, which = _configurations_of(state.determinants)
    sizes = _sizes(names, system)
    order = ranked(names, np.bincount(which, state.values**2, len(names)) / sizes)
    return spin.spin_complete(names[order[sizes[order].cumsum() <= size]], system.ms2, system)


def pure_part(state: SparseVector, system: System, spin_squared: float) -> np.ndarray:
    """Its values with that spin, and with zeros for the configurations that it has in part."""
    names, which = _configurations_of(state.determinants)
    is_whole = (np.bincount(which) >= _sizes(names, system))[which]
    values = np.zeros(len(is_whole))
    whole = state.determinants[is_whole], state.values[is_whole]
    values[is_whole] = spin.part_with_spin(system, *whole, spin_squared)
    return values


def _configurations_of(determinants: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct ones, and the place of each determinant's among them."""
    names = spin.configurations(determinants)
    _, firsts, which = np.unique(bits.keys(names), return_index=True, return_inverse=True)
    return names[firsts], which


def _sizes(configurations: np.ndarray, system: System) -> np.ndarray:
    counts = spin.count_couplings(configurations, system.ms2)
    return np.ceil(counts / 2) if system.time_reversal else counts


def _in_order(state: SparseVector) -> SparseVector:
    """Configurations by their mean squared amplitude, and within each the largest first."""
    names, which = _configurations_of(state.determinants)
    ranks = np.argsort(ranked(names, np.bincount(which, state.values**2) / np.bincount(which)))
    order = ranked(*state)
    order = order[np.argsort(ranks[which[order]], kind="stable")]
    return SparseVector(state.determinants[order], state.values[order])

"""Several states of one sector: their starts, references and names, and which are close."""

from dataclasses import dataclass, replace

import numpy as np

from fciqmc_cli.ci import spin
from fciqmc_cli.ci.angular_momentum import term_shown_by
from fciqmc_cli.ci.roots import lowest_roots, seeds_of
from fciqmc_cli.ci.spaces import iterated_space
from fciqmc_cli.ci.wavefunction import Wavefunction, ranked
from fciqmc_cli.errors import InputError
from fciqmc_cli.hamiltonian import bits
from fciqmc_cli.hamiltonian.hamiltonian import Hamiltonian
from fciqmc_cli.pilot.candidate import NEAR
from fciqmc_cli.pilot.low_determinants import low_determinants
from fciqmc_cli.pilot.naming import name_of
from fciqmc_cli.system.search import rising_first
from fciqmc_cli.system.state_name import StateName
from fciqmc_cli.system.system import System

_SIZE_PER_STATE = 1000
# Gaps, each as (share of the PT2 energy, hartree added to it). Under the first, two states count as
# degenerate. Under the second, their order is in doubt. Under the third, they may be mixed.
_DEGENERATE, _UNORDERED, _MIXED = (0.02, 1e-5), (0.15, 0.0), (0.5, 2 * NEAR)
_MOST_SPARES = 3
_SPIN_TOLERANCE = 0.4


def low_seeds(hamiltonian: Hamiltonian) -> np.ndarray:
    system = hamiltonian.system
    if system.has_only_spins:  # no electron can move alone
        return seeds_of(hamiltonian, iterated_space(hamiltonian, _SIZE_PER_STATE))
    pool, _ = low_determinants(system, system.reference[None])
    home = system.symmetry.total(system.reference)
    pool = pool[[(system.symmetry.total(each) == home).all() for each in pool]]
    pool = rising_first(pool) if system.is_spin_adapted else pool
    return seeds_of(hamiltonian, bits.pair_names(bits.pack(pool), system.time_reversal))


def rough_roots(hamiltonian: Hamiltonian, count: int) -> list[Wavefunction]:
    if count > (size := hamiltonian.system.size):
        raise InputError(f"states is {count}, but the sector has only {size}. Lower it.")
    return lowest_roots(hamiltonian, low_seeds(hamiltonian), count)[:count]


def spin_squared_of_root(system: System, root: Wavefunction) -> float:
    return spin.spin_squared(system, root.determinants, root.vector, root.vector)


def leader_of(system: System, root: Wavefunction) -> np.ndarray:
    return bits.unpack(
        root.determinants[ranked(root.determinants, root.vector)[0]], system.orbitals
    )


@dataclass(frozen=True)
class Spectrum:
    """Energies are relative to the reference of the Hamiltonian that it was found with."""

    roots: list[Wavefunction]
    count: int  # states to run: those asked for, and any that may yet fall below the last of them

    @classmethod
    def of(cls, hamiltonian: Hamiltonian, wanted: int, count: int | None = None) -> "Spectrum":
        """`count` is that of a run which is being continued."""
        size = _SIZE_PER_STATE * (wanted + 1)
        roots = lowest_roots(hamiltonian, low_seeds(hamiltonian), wanted, size)
        # Of degenerate lowest states, the first should be the reference's.
        level = [n for n, root in enumerate(roots) if _are_within(_DEGENERATE, roots[0], root)]
        roots.insert(0, roots.pop(max(level, key=lambda n: round(abs(roots[n].vector[0]), 2))))
        spares = roots[wanted : wanted + _MOST_SPARES]
        in_doubt = len([x for x in spares if _are_within(_UNORDERED, roots[wanted - 1], x)])
        return cls(roots, count or wanted + in_doubt)

    def degenerate_above(self, index: int) -> list[int]:
        return [n for n in self._near(index, _DEGENERATE) if n > index]

    def mixing_with(self, index: int) -> list[int]:
        return [n for n in self._near(index, _MIXED) if n < self.count]

    def _near(self, index: int, gap: tuple[float, float]) -> list[int]:
        own = self.roots[index]
        return [n for n, x in enumerate(self.roots) if n != index and _are_within(gap, own, x)]

    def seen_from(self, index: int, zero: float) -> list[Wavefunction]:
        """That state's root, and then the roots that it must stay orthogonal to as its space grows.

        Those are the lower ones, and any whose order is in doubt. Adding the higher ones would
        freeze their mixture as it is in this small space. `zero` is subtracted from the energies.
        """
        own = self.roots[index]
        is_under = (x.variational < own.variational for x in self.roots)
        under = [n for n, x in enumerate(is_under) if (x or n < index) and n != index]
        places = dict.fromkeys([index, *under, *self._near(index, _UNORDERED)])
        return [
            replace(self.roots[n], variational=self.roots[n].variational - zero) for n in places
        ]

    def name(self, system: System, index: int) -> StateName:
        root, multiplicity = self.roots[index], system.multiplicity
        if system.has_only_spins and len(root.determinants) < system.size and not multiplicity:
            # So small a part of the one configuration says nothing of its spin.
            return system.state if system.state and not index else name_of(system, None)
        if system.spins_alike and not multiplicity:
            value = spin_squared_of_root(system, root)
            multiplicity = spin.nearest_multiplicity(value, system.ms2, _SPIN_TOLERANCE)
        return name_of(system, multiplicity, term_shown_by(system, root.determinants, root.vector))


def _are_within(gap: tuple[float, float], first: Wavefunction, second: Wavefunction) -> bool:
    return abs(first.energy - second.energy) < gap[0] * max(-first.pt2, -second.pt2) + gap[1]

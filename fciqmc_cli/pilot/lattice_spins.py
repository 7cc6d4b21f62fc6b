"""Chooses the reference, the total spin and the spin penalty of a model that has only spins.

All its determinants share one configuration, so the usual search, which takes configurations whole,
does not apply. A small sector is diagonalised, and for a large one a theorem may give the spin.
"""

from dataclasses import replace

import numpy as np

from fciqmc_cli.ci import spin
from fciqmc_cli.ci.roots import WHOLE_OF_SPINS
from fciqmc_cli.ci.wavefunction import Wavefunction
from fciqmc_cli.errors import InputError
from fciqmc_cli.hamiltonian.hamiltonian import Hamiltonian, Tables
from fciqmc_cli.models.heisenberg import Heisenberg
from fciqmc_cli.pilot.naming import name_of
from fciqmc_cli.pilot.spectrum import leader_of, rough_roots, spin_squared_of_root
from fciqmc_cli.system.system import System
from fciqmc_cli.system.time_reversal import in_pair_order

_AS_HEAVY = 0.9  # the first guess stays the reference if it has this share of the leading amplitude
_PURE = 0.02  # how far <S^2> may be from S (S + 1)
_MOST_TRIES, _GROWTH = 8, 3


def in_its_spin_state(guess: System, tables: Tables, count: int, is_pinned: bool) -> System:
    """For `count` states. The reference stays if it `is_pinned`."""
    assert isinstance(guess.model, Heisenberg)
    asked, known = guess.multiplicity, _multiplicity_by_theorem(guess, guess.model)
    # Twice the penalty that cancels a ferromagnet's mean field.
    usual = float(f"{np.abs(guess.model.couplings).sum() / guess.orbitals**2:.2g}")
    if guess.size > WHOLE_OF_SPINS:
        is_lowest = not asked or (asked == known and count == 1)
        name = name_of(guess, asked or known)
        return replace(guess, state=name, spin_penalty=0.0 if is_lowest else usual)

    system = replace(guess, spin_penalty=0.0)
    for attempt in range(_MOST_TRIES):
        roots = rough_roots(Hamiltonian(system, tables), count)
        found = [_multiplicity_of(system, root) for root in roots]
        if not asked or set(found) == {asked}:
            break
        system = replace(system, spin_penalty=usual * _GROWTH**attempt)
    else:
        raise InputError(
            f"states is {count}, but the sector has only {found.count(asked)} of multiplicity "
            f"{asked}. Lower it."
        )
    sizes = np.abs(roots[0].vector)
    if not is_pinned and sizes[0] < _AS_HEAVY * sizes.max():
        leader = leader_of(system, roots[0])
        system = replace(system, reference=leader if system.ms2 else in_pair_order(leader))
    return replace(system, state=name_of(system, found[0]))


def _multiplicity_of(system: System, root: Wavefunction) -> int | None:
    return spin.nearest_multiplicity(spin_squared_of_root(system, root), system.ms2, _PURE)


def _multiplicity_by_theorem(system: System, model: Heisenberg) -> int | None:
    """Of the sector's lowest state, unless the bonds are frustrated. Above the sublattices' excess
    spin, the energy rises with the spin (Lieb and Mattis, J. Math. Phys. 3, 749)."""
    if (sides := model.sublattices()) is None:
        return None
    excess = abs(int(sides.sum()))
    twice = max(excess, abs(system.ms2))
    if system.time_reversal in (0, (-1) ** (twice // 2)):
        return twice + 1
    return None if excess else 3

"""Whether the open shells of a mean field are better described as bonds.

Unrestricted Hartree-Fock breaks a bond long before its state is that of two spins. Until then, a
bonding and an antibonding orbital hold it in fewer determinants than one orbital on each atom.
"""

from dataclasses import replace

import numpy as np

from fciqmc_cli.hamiltonian.hamiltonian import Hamiltonian
from fciqmc_cli.orbitals.local import localised
from fciqmc_cli.orbitals.restricted import restricted_orbitals
from fciqmc_cli.orbitals.rotation import for_several_rotations, rotated, with_note
from fciqmc_cli.pilot.compact_orbitals import optimised, state_of_reference
from fciqmc_cli.pilot.local_start import LocalStart
from fciqmc_cli.pilot.orbitals import OPTIMISED
from fciqmc_cli.pilot.spin_order import best_spin_order
from fciqmc_cli.pilot.starts import with_ms2
from fciqmc_cli.system.system import System
from fciqmc_cli.system.time_reversal import with_time_reversal

BONDED = f"{OPTIMISED}, bonding and antibonding"
_PLAINLY = 1e-3  # in hartree. Where both are all but exact, the centres tell more about the state.
# The weight of the determinant with every bond filled. With less, the spins recouple across the
# bonds, which the walkers are slow to do and the initiator error's gauge hardly sees.
_LEADS = 0.5


def in_bond_orbitals(start: LocalStart) -> System | None:
    """None unless a selected CI in them lies under one in local orbitals with its PT2 energy."""
    guess, sizes = start.guess, start.shells.sizes
    if len(sizes) < 2 or sum(sizes) <= abs(guess.ms2) or guess.has_irreps:
        return None
    filled = np.arange(guess.orbitals) < np.array(guess.electrons)[:, None]
    occupations = filled.sum(axis=0)
    orbitals = restricted_orbitals(start.integrals, occupations)
    for alike in occupations == np.arange(3)[:, None]:
        orbitals[:, alike] = localised(start.integrals, orbitals[:, alike])
    bonded = rotated(for_several_rotations(guess), orbitals)
    bonded, local = replace(bonded, reference=filled, time_reversal=0), _local_energy(start)
    if _second_order_energy(bonded) > local:
        return None
    bonded = optimised(bonded, is_held=False)
    state = state_of_reference(bonded)
    is_lower = bonded.reference_energy + state.variational < local - _PLAINLY
    if not is_lower or state.vector[0] ** 2 < _LEADS:
        return None
    if guess.time_reversal:
        bonded = with_time_reversal(bonded, "even" if guess.time_reversal > 0 else "odd", False)
    return with_note(replace(bonded, given_model=None), BONDED)


def _local_energy(start: LocalStart) -> float:
    """With the spins aligned, or in their best order."""
    aligned = start.aligned
    turned = replace(aligned, reference=with_ms2(aligned.reference, start.guess.ms2, aligned))
    ordered = replace(turned, reference=best_spin_order(Hamiltonian(turned), turned.reference))
    return min(map(_second_order_energy, (aligned, ordered)))


def _second_order_energy(system: System) -> float:
    state = state_of_reference(system)
    return system.reference_energy + state.variational + state.pt2

"""Restricts a system to pairs of determinants that are even or odd when the spins are swapped."""

from dataclasses import replace

import numpy as np

from fciqmc_cli.errors import InputError
from fciqmc_cli.system.search import Search, open_shells
from fciqmc_cli.system.system import System


def with_time_reversal(system: System, parity: str, reference_is_given: bool) -> System:
    alpha, beta = system.electrons
    if alpha != beta:
        raise InputError(
            f"system.time_reversal needs ms2 = 0, not {alpha - beta}. Remove it, or set system.ms2."
        )
    if not system.spins_alike:
        raise InputError(
            "system.time_reversal needs the same orbitals for both spins, but these integrals are "
            "unrestricted. Remove it."
        )
    reference = system.reference
    if parity == "odd" and not open_shells(reference):
        if not reference_is_given:
            search = Search(system.diagonal_energy, system.model.symmetry(), open_shells=2)
            search = replace(search, more_open_shells=True, gas=system.gas)
            reference = search.within_sector_of(reference).descend(reference)
        if not open_shells(reference):
            raise InputError(
                "system.time_reversal: odd has no closed shells. Give an open-shell "
                "system.reference, in a sector that has one."
            )
    parity_sign = 1 if parity == "even" else -1
    return replace(system, reference=in_pair_order(reference), time_reversal=parity_sign)


def in_pair_order(occupied: np.ndarray) -> np.ndarray:
    """The determinant or its spin-flipped partner: whichever the kernel names the pair by."""
    is_swapped = occupied[1, ::-1].tolist() > occupied[0, ::-1].tolist()
    return occupied[::-1].copy() if is_swapped else occupied

"""The sectors that `system.irrep` lists, and the penalty that keeps each to its |Lz|.

In real orbitals an irrep of D2h holds every second |Lz|. The term J (Lz^2 - L^2) vanishes on the
states with |Lz| = L and moves the others. With i Lz = sum a_pq E_pq, it changes only the integrals.
"""

from dataclasses import replace

import numpy as np

from fciqmc_cli.errors import InputError
from fciqmc_cli.system.integrals import Integrals, PairLayout, drop_negligible
from fciqmc_cli.system.search import Search, rising_first
from fciqmc_cli.system.symmetry import irrep_charges
from fciqmc_cli.system.system import System
from fciqmc_cli.system.time_reversal import with_time_reversal

# How far Lz may lead out of the active orbitals: for states to be named, and to be kept apart.
_LEAK_FOR_NAMES, _LEAK_FOR_SECTORS = 0.1, 1e-3


def with_axis(system: System, generator: np.ndarray | None) -> System:
    """`generator` is i Lz over all the orbitals of a linear molecule."""
    if generator is None:
        return system
    active = system.active_orbitals(0)
    leaks = np.abs(generator[active])
    leaks[:, active] = 0
    if system.momentum is not None and leaks.max() > _LEAK_FOR_SECTORS:
        p, q = np.unravel_index(leaks.argmax(), leaks.shape)
        raise InputError(
            f"system.irrep names a state of a linear molecule, but orbital {active[p] + 1} is "
            f"active and its partner {q + 1} is not. Take both or neither, by system.active_space "
            "or system.frozen_core."
        )
    is_closed = leaks.max() < _LEAK_FOR_NAMES
    return replace(system, axis=generator[np.ix_(active, active)]) if is_closed else system


def generator_of(system: System) -> np.ndarray:
    """i Lz over the model's orbitals."""
    assert system.axis is not None
    turn = system.rotation
    return system.axis if turn is None else turn.T @ system.axis @ turn


def with_momentum_penalty(system: System, strength: float) -> System:
    """Of a system that has none yet."""
    if not strength:
        return system
    plain, a = system.model, generator_of(system).copy()
    assert isinstance(plain, Integrals) and system.momentum is not None
    drop_negligible(a)
    layout = PairLayout(plain.layout.irreps, restricted=True, fourfold=True)
    old, turn = plain.layout.index[layout.members], a[layout.members[1:]]
    model = replace(
        plain,
        layout=layout,
        constant=plain.constant - strength * system.momentum**2,
        one_body=plain.one_body - strength * a @ a,
        two_body=layout.gathered(
            lambda x, y: plain.between(old[x], old[y]) - 2 * strength * turn[x] * turn[y]
        ),
    )
    note = (
        f"A penalty of {strength:g} (Lz^2 - L^2) keeps other angular momenta out. It leaves the "
        "state's energy as it is, but may add to the reference's"
    )
    return replace(system, model=model, momentum_penalty=strength, notes=(*system.notes, note))


def in_irrep(system: System, irrep: int) -> System:
    """With a low determinant of that irrep as the reference, and the penalty's zero at its |Lz|."""
    if irrep == system.irrep:
        return system
    charge = irrep_charges(np.array(irrep - system.labels.base))
    charge = np.r_[charge, system.symmetry.total(system.reference)[3:]]
    search = Search(
        system.diagonal_energy, system.symmetry, charge, abs(system.ms2), gas=system.gas
    )
    lowest = search.lowest([system.reference, *search.starts(system.electrons)])
    moved = system.with_reference(rising_first(lowest) if system.is_spin_adapted else lowest)
    if moved.irrep != irrep or not moved.admits(moved.reference):
        raise InputError(
            f"No determinant of the active orbitals is in {system.labels.in_words(irrep)}. Remove "
            "it from system.irrep, or make more orbitals active."
        )
    if system.time_reversal:
        moved = with_time_reversal(moved, "even" if system.time_reversal > 0 else "odd", False)
    if not system.momentum_penalty:
        return moved
    assert isinstance(system.model, Integrals)
    shift = system.momentum_penalty * ((system.momentum or 0) ** 2 - (moved.momentum or 0) ** 2)
    return replace(moved, model=replace(system.model, constant=system.model.constant + shift))


def with_irreps(system: System, irreps: list[int]) -> System:
    """Its sectors in these irreps, since a degenerate state may be run as either component."""
    sectors = (replace(x, irrep=irrep) for x, irrep in zip(system.sectors, irreps, strict=True))
    return in_irrep(replace(system, sectors=tuple(sectors)), irreps[0])

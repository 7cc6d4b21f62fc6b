"""Which orbitals `system.active_space` keeps, and the limits of `system.gas` on them."""

from dataclasses import replace

import numpy as np

from fciqmc_cli.errors import InputError
from fciqmc_cli.system.generalised_space import GeneralisedSpace
from fciqmc_cli.system.integrals import Integrals
from fciqmc_cli.system.search import Search
from fciqmc_cli.system.sector_settings import ActiveSpaceSettings, SectorSettings
from fciqmc_cli.system.system import Orbitals, System

_DEGENERATE = 1e-6


def with_counts(given: ActiveSpaceSettings, orbitals: Orbitals | None) -> ActiveSpaceSettings:
    """Those that AVAS has found, where it was asked to."""
    if not (orbitals and orbitals.active):
        return given
    return given.replaced(dict(zip(("electrons", "orbitals"), orbitals.active, strict=True)))


def frozen_and_deleted(
    given: ActiveSpaceSettings, order: np.ndarray, electrons: tuple[int, int]
) -> tuple[np.ndarray, np.ndarray]:
    """`order` lists the orbitals, lowest first. Of those left out, the first are frozen."""
    assert given.electrons and given.orbitals
    frozen, odd = divmod(sum(electrons) - given.electrons, 2)
    listed = given.orbitals
    count = listed if isinstance(listed, int) else len(listed)
    if (
        odd
        or not 0 <= frozen <= min(electrons)
        or not max(electrons) <= frozen + count <= len(order)
    ):
        raise InputError(
            f"system.active_space: {given.electrons} electrons in {count} orbitals is not part of "
            f"a system of {sum(electrons)} in {len(order)} with ms2 = "
            f"{electrons[0] - electrons[1]}. The other electrons must form closed shells."
        )
    active = order[frozen : frozen + count] if isinstance(listed, int) else np.array(listed) - 1
    if len(set(active)) < count or active.max() >= len(order):
        raise InputError(
            f"system.active_space.orbitals must list different orbitals from 1 to {len(order)}, "
            f"not {(active + 1).tolist()}."
        )
    others = order[~np.isin(order, active)]
    return np.sort(others[:frozen]), np.sort(others[frozen:])


def split_level_warnings(energies: np.ndarray, left_out: np.ndarray) -> list[str]:
    is_active = ~np.isin(np.arange(len(energies)), left_out)
    is_split = (
        (np.abs(energies[:, None] - energies) < _DEGENERATE) & is_active[:, None] & ~is_active
    )
    return [
        f"system.active_space holds orbital {p + 1} but not {q + 1}, which has the same energy. "
        "That breaks their symmetry: take both or neither."
        for p, q in np.argwhere(is_split)[:1]
    ]


def with_generalised_space(system: System, settings: SectorSettings) -> System:
    assert settings.gas
    assert isinstance(system.model, Integrals)
    if system.model.angular_momenta is not None or system.frozen[0] != system.frozen[1]:
        raise InputError(
            "system.gas goes neither with Lz labels nor with a frozen core that differs between "
            "the spins. Write the FCIDUMP without them."
        )
    numbers, rows, limits = system.active_orbitals(0) + 1, [], []
    count = len(numbers) + len(system.frozen[0]) + len(system.deleted)
    for space in settings.gas:
        if len(set(space.orbitals)) < len(space.orbitals) or max(space.orbitals) > count:
            raise InputError(
                f"system.gas must list different orbitals from 1 to {count} in each space, not "
                f"{list(space.orbitals)}."
            )
        rows.append(np.isin(numbers, space.orbitals))
        frozen = int(np.isin(np.array(system.frozen[0]) + 1, space.orbitals).sum())
        limits.append([limit - 2 * frozen for limit in space.electrons])
    gas = GeneralisedSpace(np.array(rows), np.array(limits, np.int64))
    if len(missing := numbers[~gas.members.any(axis=0)]):
        raise InputError(
            f"system.gas has no space for the orbitals {missing.tolist()}. List them, or leave "
            "them out with system.frozen_core or system.active_space."
        )
    system = replace(system, gas=gas)
    if settings.reference and not gas.admits(system.reference):
        raise InputError("system.reference breaks the limits of system.gas. Make them agree.")
    return system if gas.admits(system.reference) else _with_admitted_reference(system, gas)


def _with_admitted_reference(system: System, gas: GeneralisedSpace) -> System:
    search = Search(system.diagonal_energy, system.symmetry, gas=gas)
    if system.irrep_is_fixed:
        search = search.within_sector_of(system.reference)
    moved = system.with_reference(
        search.lowest([system.reference, *search.starts(system.electrons)])
    )
    if not gas.admits(moved.reference) or (system.irrep_is_fixed and moved.irrep != system.irrep):
        irrep = f" in irrep {system.irrep}" * system.irrep_is_fixed
        raise InputError(
            f"No determinant of {sum(system.electrons)} active electrons with ms2 = {system.ms2}"
            f"{irrep} meets the limits of system.gas. Widen them, or set system.irrep or ms2."
        )
    return moved

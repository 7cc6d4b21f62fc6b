"""From integrals to a system: the frozen core, and a first guess of sector and reference."""

from dataclasses import dataclass, replace

import numpy as np

from fciqmc_cli.errors import InputError
from fciqmc_cli.system.active_space import (
    frozen_and_deleted,
    split_level_warnings,
    with_counts,
    with_generalised_space,
)
from fciqmc_cli.system.integrals import Integrals
from fciqmc_cli.system.occupation import electron_counts, given_reference
from fciqmc_cli.system.search import Search
from fciqmc_cli.system.sector_settings import SectorSettings
from fciqmc_cli.system.sectors import with_axis
from fciqmc_cli.system.spin_orbitals import are_spin_orbitals, resemble_spin_orbitals
from fciqmc_cli.system.symmetry import IrrepLabels, irrep_charges, point_group
from fciqmc_cli.system.system import Orbitals, System
from fciqmc_cli.system.terms import Term, WantedSector, term_named


@dataclass(frozen=True)
class IntegralSource:
    """Integrals, with what their source says of the state."""

    name: str
    integrals: Integrals
    electrons: int | None
    ms2: int | None
    label_base: int | None  # the label of the totally symmetric irrep; None: no labels
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    irrep: int | None = None  # counted from 0
    irrep_names: tuple[str, ...] = ()  # by irrep, counted from 0; empty where they are not known
    orbitals: Orbitals | None = None
    axis: np.ndarray | None = None  # i Lz, of a linear molecule

    def label(self, irrep: int) -> int:
        return irrep + (1 if self.label_base is None else self.label_base)


def molecular_system(source: IntegralSource, settings: SectorSettings) -> System:
    integrals = source.integrals
    electrons = electron_counts(settings, integrals.orbitals, source.electrons, source.ms2)
    fixed = _fixed_irrep(source, settings, electrons)
    reference = given_reference(settings, integrals.orbitals)
    if settings.active_space:
        system = _in_active_space(source, settings, electrons, fixed, reference)
    else:
        system = _whole(source, electrons, fixed, reference)
        if settings.frozen_core:
            system = _freeze(system, integrals, settings.frozen_core)
    system = with_axis(replace(system, sectors=_sectors(source, settings, system)), source.axis)
    return with_generalised_space(system, settings) if settings.gas else system


def _whole(
    source: IntegralSource, electrons: tuple[int, int], fixed: int | None, given: np.ndarray | None
) -> System:
    integrals, reference, irrep = source.integrals, given, fixed
    search = _search(integrals, abs(electrons[0] - electrons[1]))
    if reference is None:
        irreps = np.sort(integrals.layout.irreps)
        if fixed is None and electrons[0] == electrons[1] and (irreps[0] == irreps[1]).all():
            irrep = 0
        reference = _find_reference(search, electrons, irrep)
    if irrep not in (None, _irrep_of(search, reference)):
        fault = "No determinant is in" if given is None else "system.reference is not in"
        raise InputError(
            f"{fault} irrep {source.label(irrep or 0)} of {source.name}, with {sum(electrons)} "
            f"electrons and ms2 = {electrons[0] - electrons[1]}. Set system.irrep: "
            f"{source.label(_irrep_of(search, reference))}, or another that exists."
        )
    return System(
        integrals,
        reference,
        source.label(_irrep_of(search, reference)),
        molecular_orbitals=source.orbitals,
        spins_alike=integrals.layout.restricted and not _holds_spin_orbitals(integrals, electrons),
        notes=source.notes,
        warnings=source.warnings,
        labels=IrrepLabels(source.label(0), source.irrep_names),
        irrep_is_fixed=fixed is not None,
    )


def _in_active_space(
    source: IntegralSource,
    settings: SectorSettings,
    electrons: tuple[int, int],
    fixed: int | None,
    reference: np.ndarray | None,
) -> System:
    assert settings.active_space
    integrals, order = source.integrals, np.arange(source.integrals.orbitals)
    if not integrals.layout.restricted:
        raise InputError(
            "system.active_space needs the same orbitals for both spins, but these integrals are "
            "unrestricted. Use system.frozen_core."
        )
    lowest = _whole(source, electrons, None, None)
    if not source.orbitals:  # a file may be in any order
        order = np.lexsort((lowest.orbital_energies.round(8), -lowest.reference.sum(axis=0)))
    given = with_counts(settings.active_space, source.orbitals)
    frozen, deleted = frozen_and_deleted(given, order, electrons)
    if settings.frozen_core > len(frozen):
        raise InputError(
            f"system.frozen_core is {settings.frozen_core}, but system.active_space leaves "
            f"{len(frozen)} orbitals to freeze. Remove frozen_core."
        )
    left_out = np.r_[frozen, deleted]
    if reference is not None:
        if not reference[:, frozen].all() or reference[:, deleted].any():
            raise InputError(
                f"system.reference must fill the frozen orbitals {(frozen + 1).tolist()}, and no "
                "others outside system.active_space."
            )
        reference = np.delete(reference, left_out, axis=1)
    is_frozen = np.tile(np.isin(np.arange(len(order)), frozen), (2, 1))
    active = replace(
        source,
        name=f"the active space of {source.name}",
        integrals=integrals.without_core(is_frozen, deleted.tolist()),
        notes=(*source.notes, f"Active orbitals: {(np.setdiff1d(order, left_out) + 1).tolist()}"),
        warnings=(*source.warnings, *split_level_warnings(lowest.orbital_energies, left_out)),
    )
    inside = (electrons[0] - len(frozen), electrons[1] - len(frozen))
    core = tuple(frozen.tolist())
    system = _whole(active, inside, fixed, reference)
    return replace(system, frozen=(core, core), deleted=tuple(deleted.tolist()))


def _holds_spin_orbitals(integrals: Integrals, electrons: tuple[int, int]) -> bool:
    """Whether these are spin orbitals. Then all electrons count as alpha, and ms2 is fixed."""
    is_polarised = electrons[1] == 0 and not integrals.layout.fourfold
    return is_polarised and (are_spin_orbitals(integrals) or resemble_spin_orbitals(integrals))


def _search(integrals: Integrals, least_open_shells: int) -> Search:
    """Closed shells are preferred: in C2 a determinant of the triplet lies below Hartree-Fock."""
    irreps = integrals.layout.irreps
    shells_have_meaning = integrals.layout.restricted or (
        least_open_shells == 0 and (irreps[0] == irreps[1]).all()
    )
    shells = least_open_shells if shells_have_meaning else None
    return Search(integrals.diagonal_energy(), point_group(irreps), open_shells=shells)


def _irrep_of(search: Search, occupied: np.ndarray) -> int:
    return int(search.symmetry.total(occupied) @ [1, 2, 4])


def _sectors(
    source: IntegralSource, settings: SectorSettings, system: System
) -> tuple[WantedSector, ...]:
    if not (settings.irreps[1:] or settings.terms):
        return ()
    assert system.irrep is not None
    irreps = [system.irrep, *(source.label(_counted(source, x)) for x in settings.irreps[1:])]
    sectors = tuple(map(WantedSector, irreps, map(term_named, settings.irreps)))
    if len(set(sectors)) < len(sectors):
        raise InputError(
            "system.irrep lists one irrep twice. Raise `states` for more of its states."
        )
    return sectors


def _irrep_of_term(source: IntegralSource, name: str, term: Term) -> int:
    if source.axis is None:
        raise InputError(
            f"system.irrep is {name}, which needs a linear system.molecule with its symmetry on. "
            + (
                f"This one has the irreps {', '.join(source.irrep_names)}. Choose one of those."
                if source.irrep_names
                else "For an FCIDUMP, give the number that its ORBSYM uses."
            )
        )
    if bool(term.parity) != (has_inversion := len(source.irrep_names) == 8):
        names = (replace(term, parity=x).name for x in (("g", "u") if has_inversion else ("",)))
        raise InputError(
            f"system.irrep is {name}, but the molecule's group has "
            f"{'a' if has_inversion else 'no'} centre of inversion. Write {' or '.join(names)}."
        )
    return term.irreps[0]


def _counted(source: IntegralSource, given: int | str) -> int:
    """An entry of `system.irrep`, counted from 0."""
    if isinstance(given, str):
        term = term_named(given)
        return _irrep_of_term(source, given, term) if term else _irrep_by_name(source, given)
    irrep = given % 10 if source.label_base == 0 else given - 1
    if not 0 <= irrep < 8:
        raise InputError(
            f"system.irrep is {given}, but the labels of {source.name} run from "
            f"{source.label(0)} to at most {source.label(7)}."
        )
    return irrep


def _irrep_by_name(source: IntegralSource, name: str) -> int:
    known = [each.lower() for each in source.irrep_names]
    if (typed := name.lower().replace("''", '"')) in known:
        return known.index(typed)
    advice = (
        f"has the irreps {', '.join(source.irrep_names)}. Choose one of those"
        if known
        else "does not name its irreps. Give the number that its ORBSYM uses"
    )
    raise InputError(f"system.irrep is {name}, but {source.name} {advice}.")


def _fixed_irrep(
    source: IntegralSource, settings: SectorSettings, electrons: tuple[int, int]
) -> int | None:
    """The irrep that the settings or the file ask for, counted from 0; None if neither does."""
    if settings.irreps:
        return _counted(source, settings.irreps[0])
    if settings.reference:
        return None
    ms2 = electrons[0] - electrons[1]
    same_state = sum(electrons) == source.electrons and abs(ms2) == abs(source.ms2 or ms2 % 2)
    return source.irrep if same_state else None


def _find_reference(search: Search, electrons: tuple[int, int], irrep: int | None) -> np.ndarray:
    lowest = search.lowest(search.starts(electrons))
    if irrep is None or irrep == _irrep_of(search, lowest):
        return lowest
    in_sector = replace(search, charge=irrep_charges(np.array(irrep)))
    return in_sector.lowest([lowest, *search.starts(electrons)])


def _freeze(system: System, integrals: Integrals, count: int) -> System:
    reference = system.reference
    eligible = reference & reference[::-1] if integrals.layout.restricted else reference
    most = min(eligible.sum(axis=1).min(), (reference.sum() - 1) // 2)
    if count > most:
        raise InputError(
            f"system.frozen_core is {count}, but the reference allows at most {most}: frozen "
            "orbitals are doubly occupied, and some electrons must remain."
        )
    fock = system.diagonal_energy.fock(reference).reshape(2, -1)
    if integrals.layout.restricted:
        fock = np.tile(system.orbital_energies, (2, 1))
    lowest = np.argsort(np.where(eligible, fock.round(8), np.inf), axis=1, kind="stable")[:, :count]
    frozen = np.zeros_like(reference)
    np.put_along_axis(frozen, lowest, True, axis=1)
    alpha, beta = (tuple(np.flatnonzero(row).tolist()) for row in frozen)
    return replace(
        system,
        model=integrals.without_core(frozen),
        reference=reference[~frozen].reshape(2, -1),
        frozen=(alpha, beta),
        notes=(*system.notes, f"Frozen orbitals: {', '.join(str(i + 1) for i in alpha)}"),
    )

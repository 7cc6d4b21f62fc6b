"""Electron counts and a reference as the settings give them, checked against the orbitals."""

import numpy as np

from fciqmc_cli.errors import InputError
from fciqmc_cli.system.sector_settings import SectorSettings


def electron_counts(
    settings: SectorSettings, orbitals: int, electrons: int | None, ms2: int | None = None
) -> tuple[int, int]:
    """Alpha and beta electrons. The arguments are defaults, which the settings override."""
    if settings.reference:
        alpha, beta = len(settings.reference.alpha), len(settings.reference.beta)
        if settings.electrons not in (None, alpha + beta) or settings.ms2 not in (
            None,
            alpha - beta,
        ):
            raise InputError(
                f"system.reference has {alpha} alpha and {beta} beta electrons, which "
                "contradicts system.electrons or system.ms2. Make them agree."
            )
        if settings.electrons is None and electrons not in (None, alpha + beta):
            raise InputError(
                f"system.reference lists {alpha + beta} electrons, but the system has "
                f"{electrons}. List them all, frozen ones too, or set system.electrons."
            )
        electrons, ms2 = alpha + beta, alpha - beta
    elif settings.electrons not in (None, electrons):
        electrons = settings.electrons
        ms2 = ms2 if ms2 is not None and electrons and (electrons - ms2) % 2 == 0 else None
    if electrons is None:
        raise InputError("The number of electrons is not known. Set system.electrons.")
    if settings.multiplicity:
        ms2 = _ms2_of_multiplicity(settings, orbitals, electrons, ms2)
    ms2 = next(value for value in (settings.ms2, ms2, electrons % 2) if value is not None)

    alpha, odd = divmod(electrons + ms2, 2)
    beta = electrons - alpha
    if electrons < 1:
        raise InputError(f"There are {electrons} electrons. Set system.electrons.")
    if odd or min(alpha, beta) < 0:
        raise InputError(
            f"{electrons} electrons cannot have ms2 = {ms2}: both must be even or both odd, with "
            "|ms2| <= electrons. Set system.electrons or system.ms2."
        )
    if max(alpha, beta) > orbitals:
        raise InputError(
            f"{electrons} electrons with ms2 = {ms2} do not fit in {orbitals} orbitals. "
            "Set system.electrons or system.ms2."
        )
    return alpha, beta


def _ms2_of_multiplicity(
    settings: SectorSettings, orbitals: int, electrons: int, of_reference: int | None
) -> int:
    assert settings.multiplicity
    twice_spin, most = settings.multiplicity - 1, min(electrons, 2 * orbitals - electrons)
    if (electrons - twice_spin) % 2 or twice_spin > most >= 0:
        raise InputError(
            f"system.multiplicity is {settings.multiplicity}, but {electrons} electrons in "
            f"{orbitals} orbitals have an {'even' if electrons % 2 else 'odd'} one, of at most "
            f"{most + 1}. Change that, or the number of electrons."
        )
    given = of_reference if settings.reference else settings.ms2
    if given is None:
        return 0 if settings.given_parity else twice_spin
    if abs(given) != twice_spin and (twice_spin, given) != (2, 0):
        why = "has no such state" if abs(given) > twice_spin else "cannot keep lower spins out"
        key = "reference" if settings.reference else "ms2"
        raise InputError(
            f"system.multiplicity is {settings.multiplicity}, and a run with ms2 = {given} {why}. "
            f"Use ms2 = {twice_spin}, or remove system.{key}."
        )
    return given


def given_reference(settings: SectorSettings, orbitals: int) -> np.ndarray | None:
    if settings.reference is None:
        return None
    occupied = np.zeros((2, orbitals), bool)
    for row, name in zip(occupied, ("alpha", "beta"), strict=True):
        listed = getattr(settings.reference, name)
        if len(set(listed)) < len(listed) or max(listed, default=1) > orbitals:
            raise InputError(
                f"system.reference.{name} must list different orbitals from 1 to {orbitals}, "
                f"not {list(listed)}."
            )
        row[np.array(listed, int) - 1] = True
    return occupied

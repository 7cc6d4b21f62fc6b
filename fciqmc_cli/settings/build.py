"""From the `system` section to a system."""

from dataclasses import replace

from fciqmc_cli.errors import InputError
from fciqmc_cli.settings.system import SystemSettings
from fciqmc_cli.system.direction import with_direction
from fciqmc_cli.system.from_fcidump import source_from_fcidump
from fciqmc_cli.system.from_integrals import molecular_system
from fciqmc_cli.system.system import Orbitals, System
from fciqmc_cli.system.time_reversal import with_time_reversal


def build_system(settings: SystemSettings, known_orbitals: Orbitals | None = None) -> System:
    if settings.source:
        system = settings.source.build(settings, known_orbitals)
    else:
        assert settings.fcidump
        source = source_from_fcidump(
            settings.fcidump, settings.permutation_symmetry, settings.non_hermitian
        )
        system = with_direction(molecular_system(source, settings), settings.bra)
    parity = settings.given_parity
    if settings.multiplicity:
        system = _with_multiplicity(system, settings.multiplicity)
        if settings.multiplicity > abs(system.ms2) + 1:  # a triplet at ms2 = 0
            parity = "odd"
    elif any(term.momentum > 1 for term in settings.terms):  # each spin has other rivals
        system = _with_multiplicity(system, 3 if parity == "odd" else abs(system.ms2) + 1)
    if parity:
        return with_time_reversal(system, parity, settings.reference is not None)
    return system


def _with_multiplicity(system: System, multiplicity: int) -> System:
    if not system.spins_alike:
        raise InputError(
            "system.multiplicity needs the same orbitals for both spins, but these integrals are "
            "unrestricted. Use system.ms2 instead."
        )
    return replace(system, multiplicity=multiplicity, prefers_singlet=False)

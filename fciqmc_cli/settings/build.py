"""From the `system` section to a system."""

from dataclasses import replace

from fciqmc_cli.errors import InputError
from fciqmc_cli.hamiltonian.spin_adapted import HasIntegrals
from fciqmc_cli.settings.system import SystemSettings
from fciqmc_cli.system.direction import with_direction
from fciqmc_cli.system.from_fcidump import source_from_fcidump
from fciqmc_cli.system.from_integrals import molecular_system
from fciqmc_cli.system.integrals import Integrals
from fciqmc_cli.system.system import Orbitals, System
from fciqmc_cli.system.time_reversal import with_time_reversal


def build_system(settings: SystemSettings, known_orbitals: Orbitals | None = None) -> System:
    if settings.spin_adapted is True and not settings.reference:  # which is at the highest ms2
        ms2 = settings.multiplicity - 1 if settings.multiplicity else settings.ms2
        settings = settings.replaced({"ms2": ms2 and abs(ms2)})
    if settings.source:
        system = settings.source.build(settings, known_orbitals)
    else:
        assert settings.fcidump
        source = source_from_fcidump(
            settings.fcidump, settings.permutation_symmetry, settings.non_hermitian
        )
        system = with_direction(molecular_system(source, settings), settings.bra)
    if settings.spin_adapted is True:
        return _with_spin_of_its_functions(system, settings)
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


def obstacle_to_spin_adaptation(system: System) -> str | None:
    if not system.spins_alike:
        return "unrestricted orbitals have no pure spin"
    if not system.is_hermitian:
        return "it needs a Hermitian Hamiltonian"
    is_known = isinstance(system.model, Integrals | HasIntegrals)
    return None if is_known else "this model has no table of integrals"


def _with_spin_of_its_functions(system: System, settings: SystemSettings) -> System:
    """The state is then sought among determinants, and pilot/spin_adaptation.py takes it over."""
    if why := obstacle_to_spin_adaptation(system):
        raise InputError(f"system.spin_adapted does not apply, since {why}. Remove it.")
    multiplicity = settings.multiplicity or abs(system.ms2) + 1
    if system.ms2 != multiplicity - 1:
        raise InputError(
            f"system.spin_adapted works at ms2 = 2S, here {multiplicity - 1}, but this system has "
            f"{system.ms2}. Set system.multiplicity, and give any system.reference that ms2."
        )
    return _with_multiplicity(system, multiplicity)

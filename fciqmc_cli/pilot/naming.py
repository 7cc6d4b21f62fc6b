"""A state's name, and the keys that reach it."""

import numpy as np

from fciqmc_cli.ci.angular_momentum import term_shown_by
from fciqmc_cli.pilot.candidate import Candidate
from fciqmc_cli.settings.system import SystemSettings
from fciqmc_cli.system.state_name import LowerState, StateName, spin_squared_of
from fciqmc_cli.system.system import System


def name_of(system: System, multiplicity: int | None, term: str | None = None) -> StateName:
    square = spin_squared_of(multiplicity)
    return StateName(system.irrep, system.ms2, square, _symmetry(system), term=term)


def term_of_candidate(state: Candidate) -> str | None:
    system = state.solver.hamiltonian.system
    return term_shown_by(system, state.selection.determinants, state.selection.vector)


def wanted_term(system: System) -> str | None:
    return next((x.term.name for x in system.sectors if x.term and x.irrep == system.irrep), None)


def _symmetry(system: System) -> str:
    irrep = []
    if system.irrep is not None and system.has_irreps:
        irrep = [system.labels.in_words(system.irrep)]
    charge = system.symmetry.total(system.reference).tolist()
    return ", ".join(irrep + system.model.charge_in_words(charge))


def as_seen_from(system: System, settings: SystemSettings, other: Candidate) -> LowerState:
    """Another state's energy and name, with the keys that the input must change to reach it."""
    theirs = system.with_reference(other.leading(1)[0][0])
    keys, own = {}, system.multiplicity or abs(system.ms2) + 1
    if abs(theirs.ms2) + 1 != own and other.multiplicity:
        keys["multiplicity"] = str(other.multiplicity)
    if abs(theirs.ms2) != abs(system.ms2) and (settings.ms2 is not None or not keys):
        keys["ms2"] = str(theirs.ms2)
    term = term_of_candidate(other)
    if system.momentum is not None and term:
        keys |= {"irrep": term} if term != wanted_term(system) else {}
    elif theirs.irrep != system.irrep:
        keys["irrep"] = str(theirs.irrep)
    if settings.given_parity:
        keys["time_reversal"] = "false"
    if settings.reference or not keys:
        keys["reference"] = reference_in_words(system, theirs.reference)
    return LowerState(
        other.solver.zero + other.energy,
        ", ".join(f"system.{key}: {value}" for key, value in keys.items()),
        name_of(theirs, other.multiplicity, term if settings.terms else None).name,
    )


def reference_in_words(system: System, occupied: np.ndarray) -> str:
    lists = system.orbital_lists(occupied)
    return f"{{alpha: {lists['alpha']}, beta: {lists['beta']}}}"

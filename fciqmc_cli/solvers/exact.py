"""The lowest eigenvalues of a sector, without sampling."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from fciqmc_cli.ci import spin
from fciqmc_cli.ci.eigensolver import lowest_states
from fciqmc_cli.ci.spaces import active_space
from fciqmc_cli.errors import InputError
from fciqmc_cli.hamiltonian import bits
from fciqmc_cli.hamiltonian.hamiltonian import Hamiltonian, Tables
from fciqmc_cli.pilot.naming import name_of
from fciqmc_cli.pilot.state import Freedom, system_in_its_state
from fciqmc_cli.resources import memory_limit
from fciqmc_cli.settings.schema import Settings
from fciqmc_cli.system.system import System

MOST_DETERMINANTS = 1_500_000
_MOST_STRINGS = 30_000_000
_DEGENERATE = 1e-6
_MOST_TRIES = 6


def exact(settings: Settings) -> dict[str, Any]:
    system, tables = system_in_its_state(
        settings.system, Freedom(pair=False, states=settings.states)
    )
    strings = max(math.comb(system.orbitals, count) for count in system.electrons)
    if system.size > MOST_DETERMINANTS or (strings > _MOST_STRINGS and not system.gas):
        raise InputError(
            f"The sector has {system.size:.3g} determinants, made from {strings:.3g} strings. "
            f"The limits of `exact` are {MOST_DETERMINANTS:.2g} and {_MOST_STRINGS:.2g}: use "
            "`fciqmc run`."
        )
    determinants = active_space(system)
    energies, multiplicities = _lowest(system, tables, determinants, settings)
    names = [name_of(system, multiplicity) for multiplicity in multiplicities]
    # The sector's lowest state need not be the one that its reference leads to.
    assert system.state
    lower = system.state.lower
    is_as_chosen = not lower or lower.energy <= energies[0] - _DEGENERATE
    names[0] = replace(names[0], lower=lower if is_as_chosen else None)
    return {
        "energy": energies[0],
        "energies": energies,
        "reference_energy": system.reference_energy,
        "determinants": len(determinants),
        "state": names[0].as_json(),
        "states": [name.as_json() for name in names],
        "warnings": [*system.warnings, *(system.state_warnings if is_as_chosen else ())],
    }


def _lowest(
    system: System, tables: Tables, determinants: np.ndarray, settings: Settings
) -> tuple[list[float], list[int | None]]:
    """Energies and multiplicities. The spin penalty is raised until no other spin is among them."""
    memory = memory_limit(settings.memory) / 2
    for _ in range(_MOST_TRIES):
        hamiltonian = Hamiltonian(system, tables)
        energies, vectors = lowest_states(hamiltonian, determinants, settings.states, memory=memory)
        found = [_multiplicity(system, determinants, vector) for vector in vectors.T]
        if not system.multiplicity or set(found) == {system.multiplicity}:
            return (system.reference_energy + energies).tolist(), found
        system = replace(system, spin_penalty=4 * system.spin_penalty + 0.05)
    raise InputError(
        f"states is {settings.states}, but the sector has only {found.count(system.multiplicity)} "
        f"of multiplicity {system.multiplicity}. Lower it, or choose another system.irrep."
    )


def _multiplicity(system: System, determinants: np.ndarray, vector: np.ndarray) -> int | None:
    if not system.spins_alike:
        return None
    names = bits.keys(spin.configurations(determinants))
    leading = names == names[np.abs(vector).argmax()]  # S^2 stays within a configuration
    value = spin.spin_squared(system, determinants[leading], vector[leading], vector[leading])
    return spin.nearest_multiplicity(value, system.ms2, 0.05)

"""The lowest eigenvalues of a sector, without sampling."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from fciqmc_cli.ci import spin
from fciqmc_cli.ci.eigensolver import lowest_states
from fciqmc_cli.ci.lobpcg import Eigenstate
from fciqmc_cli.ci.spaces import active_space
from fciqmc_cli.ci.whole_sector import WholeSector, cost_of
from fciqmc_cli.errors import InputError, RunError
from fciqmc_cli.hamiltonian import bits
from fciqmc_cli.hamiltonian.hamiltonian import Hamiltonian, Tables
from fciqmc_cli.pilot.naming import name_of
from fciqmc_cli.pilot.state import Freedom, system_in_its_state
from fciqmc_cli.resources import format_bytes, memory_limit, resident_memory
from fciqmc_cli.settings.schema import Settings
from fciqmc_cli.system.system import System

MOST_DETERMINANTS = 1_500_000  # of a list. Beyond it, only the memory limits a Hermitian sector.
_SMALL = 50_000  # determinants, up to which a list is as quick as strings
_RESIDUAL = 1e-6
_MOST_STRINGS = 30_000_000
_DEGENERATE = 1e-6
_MOST_TRIES = 6

_Found = tuple[list[float], list[int | None]]  # energies and multiplicities


def exact(settings: Settings) -> dict[str, Any]:
    system, tables = system_in_its_state(
        settings.system, Freedom(pair=False, states=settings.states)
    )
    cost = cost_of(Hamiltonian(system, tables)) if system.size > _SMALL else None
    is_lean = cost and system.is_hermitian and (cost.uses_strings or not _may_be_listed(system))
    solve = _lowest_of_large if is_lean else _lowest_of_listed
    energies, multiplicities = _of_wanted_spin(solve, system, tables, settings)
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
        "determinants": system.size,
        "state": names[0].as_json(),
        "states": [name.as_json() for name in names],
        "warnings": [*system.warnings, *(system.state_warnings if is_as_chosen else ())],
    }


def _may_be_listed(system: System) -> bool:
    has_few_strings = bool(system.gas) or _strings(system) <= _MOST_STRINGS
    return system.size <= MOST_DETERMINANTS and has_few_strings


def _strings(system: System) -> int:
    return max(math.comb(system.orbitals, count) for count in system.electrons)


def _lowest_of_listed(hamiltonian: Hamiltonian, settings: Settings) -> _Found:
    system = hamiltonian.system
    if not _may_be_listed(system):
        raise InputError(
            f"The sector has {system.size:.3g} determinants, made from {_strings(system):.3g} "
            f"strings. For this Hamiltonian the limits of `exact` are {MOST_DETERMINANTS:.2g} and "
            f"{_MOST_STRINGS:.2g}: use `fciqmc run`."
        )
    determinants, memory = active_space(system), memory_limit(settings.memory) / 2
    energies, vectors = lowest_states(hamiltonian, determinants, settings.states, memory=memory)
    return energies.tolist(), [_multiplicity(system, determinants, x) for x in vectors.T]


def _lowest_of_large(hamiltonian: Hamiltonian, settings: Settings) -> _Found:
    cost, limit = cost_of(hamiltonian), memory_limit(settings.memory)
    needed = resident_memory() + cost.memory + 8 * cost.size * (settings.states - 1)
    if needed > limit:
        raise InputError(
            f"The sector has {cost.size:.3g} determinants, for which `exact` needs "
            f"{format_bytes(needed)} of memory, but it may use {format_bytes(limit)}. Raise "
            "`memory`, or use `fciqmc run`."
        )
    sector, states = WholeSector(hamiltonian, (limit - needed) / 2), list[Eigenstate]()
    for _ in range(settings.states):
        states.append(sector.lowest(_RESIDUAL, lower=[each.vector for each in states]))
        if not (residual := states[-1].residual) < 10 * _RESIDUAL:
            raise RunError(
                f"Diagonalising {cost.size} determinants left a residual of {residual:.1e}: the "
                "lowest states are nearly degenerate. Separate them by ms2 or by symmetry."
            )
    states.sort(key=lambda each: each.energy)
    return [x.energy for x in states], [sector.multiplicity(x.vector) for x in states]


def _of_wanted_spin(
    solve: Callable[[Hamiltonian, Settings], _Found],
    system: System,
    tables: Tables,
    settings: Settings,
) -> _Found:
    """The spin penalty is raised until no other spin is among the states."""
    for _ in range(_MOST_TRIES):
        energies, found = solve(Hamiltonian(system, tables), settings)
        if not system.multiplicity or set(found) == {system.multiplicity}:
            return [system.reference_energy + energy for energy in energies], found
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

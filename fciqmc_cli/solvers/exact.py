"""The lowest eigenvalues of a sector, without sampling."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from fciqmc_cli.ci import spin
from fciqmc_cli.ci.angular_momentum import term_shown_by
from fciqmc_cli.ci.eigensolver import lowest_states
from fciqmc_cli.ci.lobpcg import Eigenstate
from fciqmc_cli.ci.spaces import active_space
from fciqmc_cli.ci.whole_sector import WholeSector, cost_of
from fciqmc_cli.errors import InputError, RunError
from fciqmc_cli.hamiltonian import bits
from fciqmc_cli.hamiltonian.hamiltonian import Hamiltonian, Tables
from fciqmc_cli.pilot.momentum import refusal
from fciqmc_cli.pilot.naming import name_of, wanted_term
from fciqmc_cli.pilot.state import Freedom, system_in_its_state
from fciqmc_cli.resources import format_bytes, memory_limit, resident_memory
from fciqmc_cli.settings.schema import Settings
from fciqmc_cli.system.sectors import in_irrep
from fciqmc_cli.system.state_name import StateName
from fciqmc_cli.system.system import System

MOST_DETERMINANTS = 1_500_000  # of a list. Beyond it, only the memory limits a Hermitian sector.
_SMALL = 50_000  # determinants, up to which a list is as quick as strings
_RESIDUAL = 1e-6
_MOST_STRINGS = 30_000_000
_DEGENERATE = 1e-6
_MOST_TRIES = 6

_Found = list[tuple[float, int | None, str | None]]  # energies, multiplicities and terms


def exact(settings: Settings) -> dict[str, Any]:
    orbitals = None
    if settings.system.optimises_orbitals:
        from fciqmc_cli.casscf.search import Journal, optimised_orbitals  # slow to import

        orbitals = optimised_orbitals(settings, Journal())
    freedom = Freedom(pair=False, states=settings.states)
    system, tables = system_in_its_state(settings.system, freedom, orbitals=orbitals)
    first = Hamiltonian(system, tables)
    sectors = [first, *(first.about(in_irrep(system, x.irrep)) for x in system.sectors[1:])]
    found = sorted((x for each in sectors for x in _states_of(each, settings)), key=lambda x: x[0])
    energies, names = [energy for energy, _ in found], [name for _, name in found]
    # The sector's lowest state need not be the one that its reference leads to.
    assert system.state
    lower = system.state.lower
    is_as_chosen = not lower or lower.energy <= energies[0] - _DEGENERATE
    names[0] = replace(names[0], lower=lower if is_as_chosen else None)
    return {
        "energy": energies[0],
        "energies": energies,
        "reference_energy": system.reference_energy,
        "determinants": sum(each.system.size for each in sectors),
        "state": names[0].as_json(),
        "states": [name.as_json() for name in names],
        "warnings": [*system.warnings, *(system.state_warnings if is_as_chosen else ())],
    }


def _states_of(hamiltonian: Hamiltonian, settings: Settings) -> list[tuple[float, StateName]]:
    system = hamiltonian.system
    cost = cost_of(hamiltonian) if system.size > _SMALL and not system.is_spin_adapted else None
    is_lean = cost and system.is_hermitian and (cost.uses_strings or not _may_be_listed(system))
    solve = _lowest_of_large if is_lean else _lowest_of_listed
    found = _of_wanted_spin(solve, system, hamiltonian.tables, settings)
    if any(wanted_term(system) not in (None, term) for *_, term in found):
        raise refusal(system, "a state of another angular momentum is among the lowest")
    return [(system.reference_energy + x[0], name_of(system, *x[1:])) for x in found]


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
    return [
        (energy, _multiplicity(system, determinants, x), term_shown_by(system, determinants, x))
        for energy, x in zip(energies.tolist(), vectors.T, strict=True)
    ]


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
    return [(x.energy, sector.multiplicity(x.vector), sector.term(x.vector)) for x in states]


def _of_wanted_spin(
    solve: Callable[[Hamiltonian, Settings], _Found],
    system: System,
    tables: Tables,
    settings: Settings,
) -> _Found:
    """The spin penalty is raised until no other spin is among the states."""
    for _ in range(_MOST_TRIES):
        states = solve(Hamiltonian(system, tables), settings)
        found = [multiplicity for _, multiplicity, _ in states]
        if not system.multiplicity or set(found) == {system.multiplicity}:
            return states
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

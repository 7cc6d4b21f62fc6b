"""The strength of the spin penalty. A large one shortens the step and worsens the sign problem."""

from dataclasses import replace

from fciqmc_cli.ci import spin
from fciqmc_cli.ci.roots import lowest_roots
from fciqmc_cli.errors import InputError
from fciqmc_cli.hamiltonian import bits
from fciqmc_cli.hamiltonian.hamiltonian import Hamiltonian, Tables
from fciqmc_cli.pilot.spectrum import low_seeds, rough_roots, spin_squared_of_root
from fciqmc_cli.system.sectors import in_irrep
from fciqmc_cli.system.system import System

# The penalty lifts the lowest state of a higher spin by a multiple of its depth under the last
# wanted state, plus a clearance in hartree.
_PER_DEPTH, _CLEARANCE = 2.0, 0.05
_MOST_TRIES, _GROWTH = 8, 3
_SEEDS, _SIZE = 400, 1000
_STRONG = 0.5  # a penalty under which the lowest state has the wanted spin


def with_spin_penalty(system: System, tables: Tables, count: int, lowest: float) -> System:
    """For `count` states of `system.multiplicity`, of which the first has the energy `lowest`."""
    assert system.multiplicity
    own = (system.multiplicity - 1) / 2
    other = own + (2 if system.time_reversal else 1)
    spacing = other * (other + 1) - own * (own + 1)
    higher_spin = _lowest_energy_of_spin(system, tables, round(2 * other))

    def clear_of(energy: float) -> System:
        penalty = 0.0 if higher_spin is None else penalty_against(system, energy - higher_spin)
        return replace(system, spin_penalty=penalty)

    penalised = clear_of(lowest - system.reference_energy)
    for _ in range(_MOST_TRIES if count > 1 else 0):
        roots = rough_roots(Hamiltonian(penalised, tables), count)
        squares = [spin_squared_of_root(system, root) for root in roots]
        found = sum(square < own * (own + 1) + spacing / 2 for square in squares)
        enough = clear_of(roots[-1].energy)
        if found == count:
            return enough
        stronger = max(_GROWTH * penalised.spin_penalty, enough.spin_penalty, _CLEARANCE)
        penalised = replace(system, spin_penalty=stronger)
    if count > 1:
        raise InputError(
            f"states is {count}, but the sector shows only {found} of multiplicity "
            f"{system.multiplicity}. Lower it."
        )
    return penalised


def with_penalty_for_all(system: System, tables: Tables, count: int) -> System:
    """Raised to what its further sectors need."""
    whole, needed = Hamiltonian(system, tables), [system.spin_penalty]
    for each in system.sectors[1:] if system.multiplicity else ():
        own = whole.about(replace(in_irrep(system, each.irrep), spin_penalty=_STRONG))
        lowest = own.system.reference_energy + rough_roots(own, 1)[0].energy
        needed.append(with_spin_penalty(own.system, own.tables, count, lowest).spin_penalty)
    return replace(system, spin_penalty=max(needed))


def penalty_against(system: System, depth: float) -> float:
    """For higher spins, of which the lowest lies `depth` under the last state."""
    assert system.multiplicity
    own = (system.multiplicity - 1) / 2
    other = own + (2 if system.time_reversal else 1)
    spacing = other * (other + 1) - own * (own + 1)
    return float(f"{max(_PER_DEPTH * depth + _CLEARANCE, 0) / spacing:.2g}")


def _lowest_energy_of_spin(system: System, tables: Tables, ms2: int) -> float | None:
    """Among the irrep's states with 2S >= ms2; None if no low determinant has a part in one."""
    unpaired = replace(system, time_reversal=0, spin_penalty=0.0)
    seeds = low_seeds(Hamiltonian(unpaired, tables))
    seeds = seeds[spin.count_open_shells(seeds) >= ms2][:_SEEDS]
    if not len(seeds):
        return None
    raised = bits.union(spin.with_projection(seeds, ms2, system.orbitals))
    sector = replace(unpaired, reference=bits.unpack(raised[0], system.orbitals))
    return lowest_roots(Hamiltonian(sector, tables), raised, 1, _SIZE)[0].energy

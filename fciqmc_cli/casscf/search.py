"""Which states the orbitals are optimised for, where the input leaves their irrep or spin open."""

from dataclasses import dataclass, replace

import numpy as np

from fciqmc_cli.casscf.average import Solver, Target
from fciqmc_cli.casscf.orbitals import Optimiser, Optimum
from fciqmc_cli.casscf.whole_vector import WholeVectorSolver, is_small
from fciqmc_cli.errors import InputError
from fciqmc_cli.orbitals.matching import carried_orbitals
from fciqmc_cli.pilot.precedent import Precedent
from fciqmc_cli.pilot.state import Freedom, system_in_its_state
from fciqmc_cli.settings.build import build_system
from fciqmc_cli.settings.schema import Settings
from fciqmc_cli.system.search import open_shells
from fciqmc_cli.system.system import Orbitals, System

# Another irrep is optimised too if it starts within so many hartree of the chosen one. Orbitals
# that suit one configuration of a metal cost another about a tenth.
_IN_REACH = 0.2
_SAME_ENERGY = 1e-7
_MOST_CHANGES = 3

Targets = tuple[Target, ...]


class Journal:
    """Follows an optimisation. This one shows and keeps nothing."""

    def solver_of(self, target: Target, orbitals: int) -> Solver:
        if not is_small(target, orbitals):
            raise InputError(
                "system.active_space.optimise: this space is too large to optimise without "
                "sampling. Use `fciqmc run`."
            )
        return WholeVectorSolver(target)

    def recalled(self, label: str, like: Orbitals) -> Orbitals | None:
        """The last orbitals of an earlier job's optimisation for these states."""
        return None

    def note(self, label: str, orbitals: Orbitals, energy: float) -> None:
        pass


def optimised_orbitals(
    settings: Settings, journal: Journal, precedent: Precedent | None = None
) -> Orbitals:
    """Those of `precedent` are the start, if they were optimised for the same active space."""
    system = build_system(settings.system)
    assert system.molecular_orbitals
    if carried := _carried(precedent, settings, system):
        system = build_system(settings.system, carried)
    return _Search(settings, system, journal).lowest()


def _carried(precedent: Precedent | None, settings: Settings, system: System) -> Orbitals | None:
    assert system.molecular_orbitals
    if not (precedent and precedent.orbitals and precedent.has_space_of(settings.system)):
        return None
    earlier, own = precedent.orbitals, system.molecular_orbitals
    is_alike = earlier.recipe == own.as_optimised().recipe
    return carried_orbitals(earlier, own) if is_alike else None


@dataclass
class _Search:
    settings: Settings
    system: System  # in the orbitals of the start
    journal: Journal

    def __post_init__(self) -> None:
        self._optimiser = Optimiser(self.system)

    def lowest(self) -> Orbitals:
        start = self.system.molecular_orbitals
        assert start
        chosen = self._chosen_in(start)
        found = {x: self._optimum(x, start) for x in (chosen, *self._rivals(chosen, start))}
        for _ in range(_MOST_CHANGES):
            best = min(found, key=lambda each: round(found[each].energy, 7))
            orbitals = found[best].orbitals.as_optimised()
            # The run will choose its state in these orbitals, so that must be the one they are for.
            if (chosen := self._chosen_in(orbitals)) == best:
                return orbitals
            found[chosen] = self._optimum(chosen, orbitals)
            if abs(found[chosen].energy - found[best].energy) < _SAME_ENERGY:  # a degenerate one
                return orbitals
        raise InputError(
            "system.active_space.optimise: states lie too close to tell which is the lowest. Set "
            "system.multiplicity and system.irrep."
        )

    def _chosen_in(self, orbitals: Orbitals) -> Targets:
        system, states, multiplicity = self.system, self.settings.states, self.system.multiplicity
        may_have_any_spin = self.settings.state_count > 1
        has_irrep = system.irrep_is_fixed or not system.has_irreps
        if not (has_irrep and (multiplicity or may_have_any_spin)):
            given = self.settings.system.replaced({"orbitals": "given"})
            system, _ = system_in_its_state(given, Freedom(states=states), orbitals=orbitals)
            if system.state and not may_have_any_spin:
                multiplicity = system.state.multiplicity
        total = sum(system.electrons)
        alpha = (total + (multiplicity - 1 if multiplicity else abs(system.ms2))) // 2
        assert system.irrep is not None
        sectors = [(x.irrep, x.momentum) for x in self.system.sectors] or [(system.irrep, None)]
        return tuple(
            Target((alpha, total - alpha), irrep - system.labels.base, multiplicity, lz, states)
            for irrep, lz in sectors
        )

    def _rivals(self, chosen: Targets, start: Orbitals) -> list[Targets]:
        """In a small space, the other irreps that may end lower. A closed shell keeps its own."""
        system = self.system
        is_open = not system.irrep_is_fixed and open_shells(system.reference)
        if not (is_open and is_small(chosen[0], system.orbitals)):
            return []
        energies = [self._optimiser.energy_in(start, self._solvers(chosen))]
        rivals: list[Targets] = []
        for irrep in range(len(system.labels.names)):
            rival = (replace(chosen[0], irrep=irrep),)
            try:
                energy = self._optimiser.energy_in(start, self._solvers(rival))
            except InputError:  # the space has no such state
                continue
            is_new = np.abs(np.array(energies) - energy).min() > _SAME_ENERGY
            if is_new and energy < energies[0] + _IN_REACH:
                energies.append(energy)
                rivals.append(rival)
        return rivals

    def _solvers(self, targets: Targets) -> list[Solver]:
        return [self.journal.solver_of(each, self.system.orbitals) for each in targets]

    def _optimum(self, targets: Targets, start: Orbitals) -> Optimum:
        names, multiplicity = self.system.labels.names, targets[0].multiplicity
        label = " + ".join(names[each.irrep] for each in targets)
        label += f", multiplicity {multiplicity}" * bool(multiplicity)
        start = self.journal.recalled(label, start) or start
        return self._optimiser.optimum(
            start, self._solvers(targets), lambda *now: self.journal.note(label, *now)
        )

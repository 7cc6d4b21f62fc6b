"""Which way a cluster's shells are filled: the spin of each centre, and which orbitals are open.

A mean field may get that wrong, so its candidates are compared by selected CI.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fciqmc_cli.ci.wavefunction import Wavefunction
from fciqmc_cli.hamiltonian import bits
from fciqmc_cli.orbitals.unrestricted import MeanField, relaxed
from fciqmc_cli.pilot.candidate import NEAR
from fciqmc_cli.pilot.compact_orbitals import (
    COMPARED_AT,
    gain_of_turning,
    natural_where_better,
    state_of_reference,
    turned_over,
)
from fciqmc_cli.pilot.local_start import LocalStart
from fciqmc_cli.pilot.low_determinants import low_determinants
from fciqmc_cli.pilot.spin_model import SpinLevel, SpinModel, is_tractable, orientations
from fciqmc_cli.system.system import System

_MOST_LEADS = 3
# The most weight of spins that have turned over, and the most that this may lower an energy: a part
# of the orientations' spread, or a harmless amount.
_MOST_TURNED, _OF_SPREAD, _HARMLESS = 0.35, 0.25, 1e-5
_LEAST_WEIGHT = 0.5  # of a rival's determinant, over the best's; less is no filling of its own
_REACH = 0.3  # of the correlation energy: how much more of it a rival may have
_OF_PT2 = 0.25  # by which the second-order energy may be wrong


class Lead(NamedTuple):
    """A selected CI's state, which may be of a filling that no mean field has shown yet."""

    densities: np.ndarray  # of its leading determinant with aligned spins, in the given orbitals
    energy: float
    ms2: int


@dataclass(frozen=True)
class Filling:
    """Its systems and states are those of the `orientations`, of which the first is aligned."""

    start: LocalStart
    systems: list[System]
    states: list[Wavefunction]
    model: SpinModel

    @classmethod
    def of(cls, start: LocalStart) -> "Filling":
        shells, ways = start.shells, orientations(start.shells.sizes)
        local = natural_where_better(start.oriented(ways[-1]), shells.kinds)
        systems = [replace(local, reference=shells.determinant(way)) for way in ways]
        states = [state_of_reference(system, COMPARED_AT, is_held=True) for system in systems]
        energies = [x.reference_energy + y.energy for x, y in zip(systems, states, strict=True)]
        model = SpinModel.fitted(shells.sizes, energies, [2 * _OF_PT2 * x.pt2 for x in states])
        return cls(start, systems, states, model)

    @property
    def allowed(self) -> list[SpinLevel]:
        """The levels that the input leaves open, lowest first."""
        guess = self.start.guess
        inside = (level for level in self.model.levels if level.is_in_sector_of(guess))
        return [level for level in inside if guess.multiplicity in (None, level.multiplicity)]

    @property
    def is_usable(self) -> bool:
        """Whether it has an allowed level, and the state most like that kept its determinant."""
        nearest = self.states[self.most_like(self.allowed[0])] if self.allowed else None
        return nearest is not None and not np.abs(nearest.vector).argmax() and self._are_spins_held

    @property
    def _are_spins_held(self) -> bool:
        """Strongly coupled spins turn over in spite of the field, and the model is then wrong."""
        turned = max(
            turned_over(state) for state in self.states if not np.abs(state.vector).argmax()
        )
        energies = [
            x.reference_energy + y.energy for x, y in zip(self.systems, self.states, strict=True)
        ]
        allowed = _OF_SPREAD * np.ptp(energies) + _HARMLESS
        return bool(turned < _MOST_TURNED and gain_of_turning(turned) < allowed)

    @property
    def estimate(self) -> tuple[float, float]:
        """Of its lowest allowed level, with how wrong that may be."""
        level, nearest = self.allowed[0], self.most_like(self.allowed[0])
        system, state = self.systems[nearest], self.states[nearest]
        if self.escapes():  # the model is then fitted to states of other fillings
            return system.reference_energy + state.energy, -_OF_PT2 * state.pt2
        oriented = self.model.correlations_of(orientations(self.model.sizes)[nearest])
        return level.energy, self.model.gap(level.correlations, oriented)[1] - _OF_PT2 * state.pt2

    def most_like(self, level: SpinLevel) -> int:
        """The place of the orientation whose spins are most as in that level."""
        ways = orientations(self.model.sizes)
        misses = [self.model.correlations_of(way) - level.correlations for way in ways]
        return int(np.argmin([round(miss @ miss, 9) for miss in misses]))

    def escapes(self) -> list[Lead]:
        """Where its selected CIs went, if they left their determinants."""
        return [
            _lead_of(system, state)
            for system, state in zip(self.systems, self.states, strict=True)
            if np.abs(state.vector).argmax()
        ]

    def other_orbitals(self) -> list[Lead]:
        """Other aligned determinants, whose spins might couple to a lower state than this one's."""
        aligned, own = self.systems[0], self.states[0]
        pool, energies = low_determinants(aligned, aligned.reference[None])
        is_near = energies - aligned.reference_energy < NEAR - _REACH * own.energy
        others = pool[is_near & (pool != aligned.reference).any(axis=(1, 2))][:_MOST_LEADS]
        systems = (replace(aligned, reference=occupied) for occupied in others)
        leads = (_lead_of(x, state_of_reference(x, COMPARED_AT, is_held=True)) for x in systems)
        top = aligned.reference_energy + own.energy
        width = top - self.model.levels[0].energy
        return [lead for lead in leads if lead.energy < top + width - _OF_PT2 * own.pt2]


def _lead_of(system: System, state: Wavefunction) -> Lead:
    assert system.rotation is not None
    alpha, beta = bits.unpack(state.determinants[np.abs(state.vector).argmax()], system.orbitals)
    filled = (system.rotation[:, each] for each in (alpha | beta, alpha & beta))
    energy = system.reference_energy + state.variational + state.pt2
    return Lead(np.array([x @ x.T for x in filled]), energy, system.ms2)


class _Search:
    def __init__(self, start: LocalStart) -> None:
        self._start, self._seen = start, [start.field]
        self.fillings = [Filling.of(start)]
        self.leads = self.fillings[0].escapes()

    def ranked(self) -> list[Filling]:
        usable = (each for each in self.fillings if each.is_usable)
        return sorted(usable, key=lambda each: round(each.estimate[0], 7))

    def consider(self, field: MeanField) -> None:
        if any(map(field.is_like, self._seen)):
            return
        self._seen.append(field)
        start = self._start.with_field(field)
        if is_tractable(start.shells.sizes) and self._is_promising(start):
            self.fillings.append(Filling.of(start))
            self.leads += self.fillings[-1].escapes()

    def _is_promising(self, start: LocalStart) -> bool:
        """By one small selected CI, with the spins as its mean field prefers them."""
        if not (ranked := self.ranked()):
            return True
        best = ranked[0]
        own = best.states[best.most_like(best.allowed[0])]
        system = start.oriented(min(orientations(start.shells.sizes), key=start.energy_of))
        state = state_of_reference(system, is_held=True)
        self.leads.append(lead := _lead_of(system, state))
        is_distinct = state.vector[0] ** 2 > _LEAST_WEIGHT * own.vector[0] ** 2
        return is_distinct and lead.energy + _OF_PT2 * state.pt2 < sum(best.estimate) + NEAR


def lowest_filling(start: LocalStart) -> tuple[Filling, float | None] | None:
    """With the lowest energy that a rival may have. None if no centres have the spin asked for."""
    search, guess = _Search(start), start.guess
    for field in start.other_fields:
        search.consider(field)
    search.leads += [lead for best in search.ranked()[:1] for lead in best.other_orbitals()]
    for lead in sorted(search.leads, key=lambda lead: lead.energy)[:_MOST_LEADS]:
        search.consider(relaxed(start.integrals, lead.densities))
    if not ((ranked := search.ranked()) and ranked[0].start.is_cluster):
        return None
    best, *others = ranked
    floors = [energy - doubt for energy, doubt in (each.estimate for each in others)]
    # A lead has no pure spin, so it says nothing of a spin above the lowest.
    if best.allowed[0] is next(x for x in best.model.levels if x.is_in_sector_of(guess)):
        floors += [lead.energy for lead in search.leads if abs(lead.ms2) >= abs(guess.ms2)]
    return best, min(floors, default=None)

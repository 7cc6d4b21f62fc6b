"""Chooses the spin, the orbitals and the reference of a cluster of magnetic centres.

A selected CI of given size favours high spin, which needs fewer determinants. So the spins are
ordered by a Heisenberg model, whose couplings come from states that all need equally few.
"""

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np

from fciqmc_cli.ci.spin_coupling import recoupled
from fciqmc_cli.hamiltonian import bits
from fciqmc_cli.orbitals.rotation import with_note
from fciqmc_cli.pilot.cluster_irrep import irrep_shares
from fciqmc_cli.pilot.compact_orbitals import (
    optimised,
)
from fciqmc_cli.pilot.fillings import lowest_filling
from fciqmc_cli.pilot.local_start import SMALL_SECTOR, LocalStart
from fciqmc_cli.pilot.naming import name_of
from fciqmc_cli.pilot.penalty import penalty_against
from fciqmc_cli.pilot.spin_adaptation import count_coupled, spin_adapted
from fciqmc_cli.pilot.spin_model import SpinLevel, SpinModel
from fciqmc_cli.system.centres import Centres
from fciqmc_cli.system.state_name import CloseState, LowerState, StateName, spin_squared_of
from fciqmc_cli.system.system import System
from fciqmc_cli.system.time_reversal import in_pair_order

_MOST_RECOUPLED = 1000  # determinants in the leading configuration: twelve open shells
_MOST_FUNCTIONS = 200_000  # the same, of spin-adapted functions
_NEGLIGIBLE = 0.25  # of the accuracy: a spread of the spins that is not worth recoupling them for
_HARMLESS = 1e-5  # states so close need not be told apart
_SOME_SHARE, _WHOLE_SHARE = 0.1, 0.9  # of an irrep in the state
_MOSTLY = 0.6  # the weight of an input orbital within a centre, from which it is named


@dataclass(frozen=True)
class Wishes:
    optimise: bool  # the orbitals
    pair: bool  # whether time reversal may be switched on
    accuracy: float | None
    needs_pure_spin: bool  # as density matrices do
    spin_adapted: bool | str = False  # as in the input


def cluster_state(start: LocalStart, wishes: Wishes) -> System | None:
    """None if no coupling of centres is the lowest state with the spin and irrep asked for."""
    if not (found := lowest_filling(start)):
        return None
    (filling, floor), guess = found, start.guess
    coupling = _Coupling(filling.start, filling.model, wishes, filling.allowed[0], filling.allowed)
    irrep = coupling.irrep()
    if guess.has_irreps and guess.irrep_is_fixed and irrep is None:
        return None
    local = filling.systems[filling.most_like(coupling.level)]
    local = optimised(local, is_held=True) if wishes.optimise else local
    note = "Local orbitals" + ", optimised for a selected CI" * wishes.optimise
    system = coupling.system(with_note(replace(local, irrep=irrep), note))
    assert system.state and system.centres
    estimate = (
        f"A spin model, fitted to selected CI, puts the state at about {coupling.level.energy:.4f}"
    )
    state = replace(system.state, centres=replace(system.centres, rivals_from=floor))
    return replace(system, state=state, notes=(*system.notes, estimate))


@dataclass(frozen=True)
class _Coupling:
    """One level of the spin model, as the state of a run."""

    start: LocalStart
    model: SpinModel
    wishes: Wishes
    level: SpinLevel
    allowed: list[SpinLevel]  # that the input leaves open

    def irrep(self) -> int | None:
        """The one that is asked for, if a state of this energy has it; or else the state's own."""
        guess = self.start.guess
        if not guess.has_irreps:
            return guess.irrep
        if self._determinants > _MOST_RECOUPLED or not (guess.irrep_is_fixed or self._is_recoupled):
            return None
        # Without labels, nothing would keep the walkers from a level that proves to be lower.
        if self._is_recoupled and any(
            gap <= doubt for gap, doubt in map(self._above, self.allowed[1:])
        ):
            return None
        system = self.start.oriented(self.model.best_orientation(guess.ms2))
        state = recoupled(system, self._centres(system), self._spin_squared)
        shares = irrep_shares(guess, self.start.shells.orbitals, state)
        if guess.irrep_is_fixed:
            assert guess.irrep is not None
            return guess.irrep if abs(shares[guess.irrep]) > _SOME_SHARE else None
        return next((x for x, share in shares.items() if abs(share - 1) < 1 - _WHOLE_SHARE), None)

    def system(self, local: System) -> System:
        guess = self.start.guess
        reference = self.start.shells.determinant(self.model.best_orientation(guess.ms2))
        system, centres = replace(local, reference=reference), self._centres(local)
        parity = guess.time_reversal
        if self._is_adapted:
            ms2 = self.level.multiplicity - 1
            reference = self.start.shells.determinant(self.model.best_orientation(ms2))
        elif centres.are_recoupled:
            determinants, values = recoupled(system, centres, self._spin_squared)
            reference = bits.unpack(determinants[np.abs(values).round(9).argmax()], local.orbitals)
            if self.wishes.pair and not guess.ms2:
                parity = self.level.parity
        system = replace(
            system,
            reference=in_pair_order(reference) if parity else reference,
            time_reversal=parity,
        )
        is_named = centres.are_recoupled or guess.multiplicity or not self._in_doubt()
        name = name_of(system, self.level.multiplicity if is_named else None)
        if guess.has_irreps and system.irrep is not None:
            name = replace(name, symmetry=guess.labels.in_words(system.irrep))
        name = replace(name, lower=self._lower(), close=self._close(), centres=centres)
        system = replace(system, state=name, state_warnings=self._warnings())
        if self._is_adapted:
            return spin_adapted(system, False)
        return replace(system, spin_penalty=self._penalty(system))

    @property
    def _spin_squared(self) -> float:
        return spin_squared_of(self.level.multiplicity) or 0.0

    @property
    def _determinants(self) -> int:
        """In the leading configuration."""
        shells = sum(self.model.sizes)
        return math.comb(shells, (shells + self.start.guess.ms2) // 2)

    def _above(self, other: SpinLevel) -> tuple[float, float]:
        return self.model.gap(other.correlations, self.level.correlations)

    def _cost_of_not_recoupling(self) -> float:
        """The walkers then start with the centres up or down, and relax to the lowest level."""
        guess, model = self.start.guess, self.model
        lowest = next(x for x in model.levels if x.is_in_sector_of(guess))
        ends = model.correlations_of(model.best_orientation(guess.ms2)), lowest.correlations
        return max(
            abs(gap) + doubt for gap, doubt in (model.gap(x, self.level.correlations) for x in ends)
        )

    @property
    def _wants_coupling(self) -> bool:
        guess, wishes = self.start.guess, self.wishes
        is_negligible = self._cost_of_not_recoupling() < _NEGLIGIBLE * (wishes.accuracy or 0)
        is_cheap = self._determinants == 1 or guess.size <= SMALL_SECTOR
        return is_cheap or wishes.needs_pure_spin or not is_negligible

    @property
    def _is_adapted(self) -> bool:
        """Unasked, only where determinants cannot hold the coupled spins; else they are quicker."""
        wishes, ms2 = self.wishes, self.level.multiplicity - 1
        if count_coupled(self.model.sizes, ms2) > _MOST_FUNCTIONS or not wishes.spin_adapted:
            return False
        lacks_matrices = wishes.needs_pure_spin and ms2  # of each spin
        is_free = wishes.accuracy and not (self.start.guess.time_reversal or lacks_matrices)
        gains = self._determinants > _MOST_RECOUPLED and self._wants_coupling
        return wishes.spin_adapted is True or bool(is_free and gains)

    @property
    def _is_recoupled(self) -> bool:
        return self._is_adapted or (self._wants_coupling and self._determinants <= _MOST_RECOUPLED)

    def _centres(self, local: System) -> Centres:
        assert local.rotation is not None
        groups, sizes = self.start.shells.centres, np.array(self.model.sizes)
        correlations = np.diag(sizes * (sizes + 2) / 4)
        pairs = itertools.combinations(range(len(sizes)), 2)
        for (a, b), value in zip(pairs, self.level.correlations, strict=True):
            correlations[a, b] = correlations[b, a] = value
        numbers = self.start.guess.active_orbitals(0) + 1
        named = (numbers[(local.rotation[:, x] ** 2).sum(axis=1) > _MOSTLY] for x in groups)
        return Centres(
            tuple(tuple(x.tolist()) for x in groups),
            tuple(
                tuple(x.tolist()) * (len(x) == n)
                for x, n in zip(named, self.model.sizes, strict=True)
            ),
            tuple(self.model.couplings.tolist()),
            tuple(map(tuple, correlations.tolist())),
            self._is_recoupled,
        )

    def _in_doubt(self) -> list[SpinLevel]:
        """The other spins that the input allows, and that may be as low."""
        others = (x for x in self.allowed if x.multiplicity != self.level.multiplicity)
        return [x for x in others if self._above(x)[0] <= self._above(x)[1] + _HARMLESS]

    def _keys_for(self, level: SpinLevel) -> tuple[str, str]:
        """Its name, and how to reach it."""
        name = StateName(None, 0, spin_squared_of(level.multiplicity)).name
        guess, keys = self.start.guess, [f"system.multiplicity: {level.multiplicity}"]
        if level.multiplicity <= abs(guess.ms2):
            keys.append(f"system.ms2: {level.multiplicity - 1}")
        if guess.has_irreps and guess.irrep_is_fixed:
            keys.append("no fixed irrep")
        if guess.time_reversal and not guess.multiplicity:
            keys.append("system.time_reversal: auto")
        return name, ", ".join(keys)

    def _lower(self) -> LowerState | None:
        lowest = self.model.levels[0]
        gap, doubt = self._above(lowest)
        name, how = self._keys_for(lowest)
        return LowerState(float(lowest.energy), how, name) if gap < -doubt - _HARMLESS else None

    def _warnings(self) -> tuple[str, ...]:
        if self.wishes.needs_pure_spin and not self._is_recoupled:
            return (
                "So many open shells are not coupled to a pure spin. The density matrices are "
                "those of centres that point up or down, and hold no right spin correlations.",
            )
        if not (self._is_recoupled and (others := self._in_doubt())):
            return ()
        (name, how), width = self._keys_for(others[0]), sum(self._above(others[0]))
        return (
            f"Another state ({name}) is degenerate with this one, or too close for selected CI to "
            f"order them (within {max(width, _HARMLESS):.1g}). To compare, set {how}.",
        )

    def _close(self) -> tuple[CloseState, ...]:
        if not self._is_recoupled:
            cost = self._cost_of_not_recoupling()
            return (CloseState(0.0, cost, cost),)
        alike = [x for x in self.allowed[1:] if x.multiplicity == self.level.multiplicity]
        # Couplings that are wrong by so much mix two levels, at second order while they are apart.
        return tuple(
            CloseState(gap, doubt, min(doubt**2 / max(gap, 1e-300), gap + doubt))
            for gap, doubt in map(self._above, alike[:1])
        )

    def _penalty(self, system: System) -> float:
        """Only where a higher spin may lie lower, or its trace would spoil density matrices."""
        higher = [
            x
            for x in self.model.levels
            if x.multiplicity > self.level.multiplicity and x.is_in_sector_of(system)
        ]
        if not (higher and system.multiplicity and self._is_recoupled):
            return 0.0
        depth = max(doubt - gap for gap, doubt in map(self._above, higher))
        return penalty_against(system, depth) if depth > 0 or self.wishes.needs_pure_spin else 0.0

"""Chooses the lowest state that the input allows, and warns of lower or close ones."""

from dataclasses import dataclass, replace

import numpy as np

from fciqmc_cli.hamiltonian.hamiltonian import Tables
from fciqmc_cli.orbitals.locality import are_local, excess_open_shells
from fciqmc_cli.pilot.candidate import Candidate
from fciqmc_cli.pilot.elimination import FINAL_SHARE, lowest_candidates
from fciqmc_cli.pilot.naming import as_seen_from, name_of, term_of_candidate
from fciqmc_cli.pilot.starts import Start, Starts, with_ms2
from fciqmc_cli.settings.system import SystemSettings
from fciqmc_cli.system.search import open_shells
from fciqmc_cli.system.state_name import CloseState
from fciqmc_cli.system.system import System
from fciqmc_cli.system.time_reversal import in_pair_order

_CLOSED_SHELL_SHARE = 0.5  # of the leading amplitude, for a closed shell to stand for a singlet
_AS_HEAVY = 0.9  # the first guess stays the reference if it has this share of the leading amplitude
_HARMLESS = 1e-5  # states so close need not be told apart


@dataclass(frozen=True)
class Choice:
    system: System
    candidate: Candidate
    needs_penalty: bool = False  # to keep a singlet from a lower quintet or other even spin


@dataclass(frozen=True)
class _Rules:
    """Which states the input allows. `home` is the symmetry of the first guess."""

    guess: System
    is_pinned: bool  # to the guess's reference

    @property
    def home(self) -> tuple[int, ...]:
        return tuple(self.guess.symmetry.total(self.guess.reference).tolist())

    @property
    def keeps_singlet(self) -> bool:
        """A closed-shell input asks for the singlet, even if another state lies lower."""
        guess = self.guess
        is_closed = guess.spins_alike and not open_shells(guess.reference)
        return guess.prefers_singlet and is_closed and not self.is_pinned

    def has_spin(self, state: Candidate | Start) -> bool:
        """Whether the run's space has a state of this spin."""
        if self.guess.multiplicity:
            return state.ms2 == self.guess.multiplicity - 1
        parity = self.guess.time_reversal
        is_high_enough = state.ms2 >= abs(self.guess.ms2) or not self.guess.spins_alike
        return is_high_enough and parity in (0, (-1) ** (state.ms2 // 2))

    def has_irrep(self, state: Candidate | Start) -> bool:
        return self.guess.irrep is None or state.charge[:3] == self.home[:3]

    def is_allowed(self, state: Candidate | Start) -> bool:
        if self.is_pinned:
            return self.has_spin(state) and state.from_guess
        return self.has_spin(state) and (self.has_irrep(state) or not self.guess.irrep_is_fixed)

    def is_home_singlet(self, state: Candidate | Start) -> bool:
        """A singlet of the guess's symmetry. Lz is open: a complex closed shell may have any."""
        has_momentum = self.guess.irrep is not None or state.charge == self.home
        return state.ms2 == 0 and self.has_irrep(state) and has_momentum

    def is_home_triplet(self, state: Candidate | Start) -> bool:
        """Any odd spin of the guess's irrep. Time reversal keeps these out of a singlet's run."""
        return state.ms2 % 4 == 2 and self.has_irrep(state)

    def is_home_quintet(self, state: Candidate | Start) -> bool:
        """Any even spin above 0, of the guess's irrep. Only a spin penalty keeps these out."""
        return state.ms2 % 4 == 0 and state.ms2 > 0 and self.has_irrep(state)


def choose_state(
    guess: System, tables: Tables, settings: SystemSettings, is_pinned: bool, may_pair: bool
) -> Choice:
    """`may_pair` allows time reversal to be switched on, to keep a singlet from a lower triplet."""
    rules = _Rules(guess, is_pinned)
    groups = [lambda _: True, rules.is_allowed]
    if rules.keeps_singlet:
        groups += [rules.is_home_singlet, rules.is_home_triplet, rules.is_home_quintet]
    wanted = rules.is_home_singlet if rules.keeps_singlet else rules.is_allowed
    states = lowest_candidates(Starts(guess, tables), groups, wanted)

    chosen, is_kept_singlet = _state_to_run(states, rules)
    system = (
        guess if is_pinned else guess.with_reference(_reference(chosen, guess, is_kept_singlet))
    )
    below = [other for other in states if _lead(other, chosen) > 0]
    intruders = [x for x in below if x.charge == chosen.charge and is_kept_singlet and may_pair]
    if any(map(rules.is_home_triplet, intruders)) and not system.time_reversal:
        note = "Time reversal is on, to keep the singlet from a lower state of odd spin"
        system = replace(system, time_reversal=1, notes=(*system.notes, note))

    term = term_of_candidate(chosen)
    if guess.momentum_penalty:  # which has moved the energies of other terms
        states = [x for x in states if x is chosen or term_of_candidate(x) == term]
        below = [other for other in states if _lead(other, chosen) > 0]
    lower = as_seen_from(system, settings, below[0]) if below else None
    # The walkers are left free to find a spin that the pilot cannot be sure of.
    is_unsure = any(
        x.ms2 != chosen.ms2
        and rules.is_allowed(x)
        and abs(x.energy - chosen.energy) < _margin(x, chosen)
        and not _can_miss(system, chosen, x)
        for x in states
    )
    multiplicity = guess.multiplicity or (None if is_unsure else chosen.multiplicity)
    close = _close_to(chosen, states, settings.reference is not None)
    if guess.momentum is None and any(each.gap < each.uncertainty for each in close):
        term = None  # the other may prove the lower
    state = replace(name_of(system, multiplicity, term), lower=lower, close=close)
    warnings = tuple(_warnings(system, settings, rules, chosen, states))
    needs_penalty = any(map(rules.is_home_quintet, intruders))
    return Choice(replace(system, state=state, state_warnings=warnings), chosen, needs_penalty)


def _margin(first: Candidate, second: Candidate) -> float:
    return first.margin(second, FINAL_SHARE)


def _lead(first: Candidate, second: Candidate) -> float:
    """Positive if the first is lower beyond doubt."""
    return second.energy - first.energy - _margin(first, second)


def _close_to(chosen: Candidate, states: list[Candidate], is_given: bool) -> tuple[CloseState, ...]:
    """The sector's near states. If the reference `is_given`, only those like the chosen one."""
    alike = [x for x in states if x is not chosen and x.sector == chosen.sector]
    if is_given:
        own = chosen.selection
        alike = [x for x in alike if abs(own.vector) @ abs(x.selection.on(own.determinants)) > 0.1]
    near = (x for x in alike if x.is_near(chosen, FINAL_SHARE))
    gaps = ((x.energy - chosen.energy, _margin(x, chosen)) for x in near)
    return tuple(CloseState(gap, margin, abs(gap) + margin) for gap, margin in gaps)


def _state_to_run(states: list[Candidate], rules: _Rules) -> tuple[Candidate, bool]:
    """The candidate, and whether it is a closed-shell singlet that is kept whatever lies below."""
    if rules.keeps_singlet:
        singlets = _level_with_first([x for x in states if rules.is_home_singlet(x)])
        for singlet in singlets:
            if singlet.closed_shell_share >= _CLOSED_SHELL_SHARE:
                return singlet, True
    level = _level_with_first([x for x in states if rules.is_allowed(x)])
    return min(level, key=lambda x: (x.charge != rules.home, x.ms2)), False


def _level_with_first(states: list[Candidate]) -> list[Candidate]:
    """The lowest candidate, and those that are level with it well within their uncertainty."""
    first = states[0]
    return [x for x in states if x.energy - first.energy <= max(_margin(x, first) / 4, x.hidden)]


def _reference(chosen: Candidate, guess: System, closed: bool) -> np.ndarray:
    occupied, sizes = chosen.leading()
    if closed:
        is_closed = (occupied[:, 0] == occupied[:, 1]).all(axis=1)
        occupied, sizes = occupied[is_closed], sizes[is_closed]
    heavy = [with_ms2(x, guess.ms2, guess) for x in occupied[sizes >= _AS_HEAVY * sizes[0]]]
    for determinant in heavy:
        flips = (1, -1) if guess.spins_alike else (1,)
        if any((determinant[::way] == guess.reference).all() for way in flips):
            return guess.reference
    return in_pair_order(heavy[0]) if guess.ms2 == 0 and guess.spins_alike else heavy[0]


def _warnings(
    system: System,
    settings: SystemSettings,
    rules: _Rules,
    chosen: Candidate,
    states: list[Candidate],
) -> list[str]:
    """A warning of a lower or a degenerate state, unless the input's keys rule that state out."""
    if settings.reference or settings.irrep is not None:
        states = [x for x in states if x.charge == chosen.charge and not settings.reference]
    for other in (x for x in states if x is not chosen and rules.has_spin(x)):
        gap, margin = chosen.energy - other.energy, _margin(chosen, other)
        if gap + margin < _HARMLESS:
            continue
        seen = as_seen_from(system, settings, other)
        if gap > margin:
            return [
                f"This is not the ground state: a state ({seen.name}) lies {gap:.4g} lower, at "
                f"about {seen.energy:.7f}. To reach it, set {seen.how}."
            ]
        if other.sector != chosen.sector and _can_miss(system, chosen, other):
            return [
                f"Another state ({seen.name}) is degenerate with this one, or too close for the "
                f"selected CI to order them (within {abs(gap) + margin:.1g}). "
                f"To compare, set {seen.how}."
            ]
    return []


def _can_miss(system: System, chosen: Candidate, other: Candidate) -> bool:
    """Whether the walkers cannot reach `other`, even if it is the lower state.

    They can reach it in the same sector from a reference with many open shells, which has a part in
    every spin.
    """
    is_local = are_local(excess_open_shells(system.reference))
    is_mixed = is_local and open_shells(system.reference) >= other.ms2
    return other.charge != chosen.charge or not is_mixed

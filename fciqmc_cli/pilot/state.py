"""From the `system` section to the system in its chosen state."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fciqmc_cli.hamiltonian.hamiltonian import Hamiltonian, Tables, build_tables
from fciqmc_cli.input.system_settings import SystemSettings
from fciqmc_cli.pilot.choice import Choice, choose_state
from fciqmc_cli.pilot.orbitals import in_natural_orbitals, obstacle_to_rotation, rotated
from fciqmc_cli.pilot.penalty import with_spin_penalty
from fciqmc_cli.pilot.spectrum import leader_of, rough_roots
from fciqmc_cli.system.build import build_system
from fciqmc_cli.system.search import open_shells
from fciqmc_cli.system.state_name import StateName
from fciqmc_cli.system.system import Orbitals, System
from fciqmc_cli.system.time_reversal import in_pair_order

_STATE_KEYS = ("electrons", "ms2", "multiplicity", "irrep", "reference")
_SPACE_KEYS = ("frozen_core", "active_space", "gas")
# Other Hartree-Fock orbitals are taken if they lower the variational energy of so many determinants
# by so much.
_COMPARED_AT, _WORTHWHILE = 1000, 1e-3
_BASIS = ("integrals", "natural_orbitals")
_SINCE_FORMAT_2 = ("natural_orbitals", "spin_penalty", "deleted", "gas")
_LEAST_SHARE = 0.5  # of the lowest state's leading amplitude, for the reference to stay
_HARD, _LARGE = 0.8, 1e9  # the leading weight, and the determinants in the sector
_WORTH_ROTATING = 1e5
OTHER_ORBITALS = (
    "The first walkers came from a checkpoint with other integrals. Unless its orbitals are nearly "
    "these, in the same order and with the same signs, they are a poor start and may belong to "
    "another state: remove propagation.start."
)


@dataclass(frozen=True)
class Precedent:
    """What an earlier run chose, whose walkers this one takes over."""

    settings: dict[str, Any]  # its `system` section
    identity: dict[str, Any]
    orbitals: Orbitals | None
    state: StateName | None
    state_warnings: tuple[str, ...]
    rotation: np.ndarray | None


@dataclass(frozen=True)
class Freedom:
    """What the program may do where the input does not say."""

    pair: bool = True  # switch on time reversal where the state needs it
    economise: bool = False  # and wherever it can, and turn to natural orbitals
    states: int = 1  # which all this must suit


def system_in_its_state(
    settings: SystemSettings,
    freedom: Freedom,
    preconditioned: bool = False,
    precedent: Precedent | None = None,
) -> tuple[System, Tables]:
    has_any_spin = freedom.states > 1 and not settings.multiplicity
    if has_any_spin or "time_reversal" in settings.model_fields_set:
        freedom = replace(freedom, pair=False)
    guess = build_system(settings, precedent.orbitals if precedent else None)
    followed = _following(guess, settings, precedent) if precedent else None
    if precedent and followed:
        tables = build_tables(followed, preconditioned)
        if (
            precedent.state
            and followed.identity == dict.fromkeys(_SINCE_FORMAT_2) | precedent.identity
        ):
            warnings = precedent.state_warnings
            return replace(followed, state=precedent.state, state_warnings=warnings), tables
        system = choose_state(followed, tables, settings, True, False).system
    else:
        system, tables = _chosen(guess, settings, freedom, preconditioned, not precedent)
    if precedent and any(precedent.identity.get(key) != system.identity[key] for key in _BASIS):
        system = replace(system, state_warnings=(*system.state_warnings, OTHER_ORBITALS))
    return system, tables


def _chosen(
    guess: System,
    settings: SystemSettings,
    freedom: Freedom,
    preconditioned: bool,
    may_converge_again: bool,
) -> tuple[System, Tables]:
    is_pinned = settings.reference is not None

    def choose(start: System) -> tuple[Choice, Tables]:
        tables = build_tables(start, preconditioned)
        choice = choose_state(start, tables, settings, is_pinned, freedom.pair)
        if (choice.system.reference != start.reference).any():
            tables = build_tables(choice.system, preconditioned)
        return choice, tables

    choice, tables = choose(guess)
    keeps_orbitals = is_pinned or settings.active_space or settings.gas  # which count them
    if may_converge_again and not keeps_orbitals and (orbitals := _orbitals_of_its_own(choice)):
        other_guess = build_system(settings, orbitals)
        note = "Hartree-Fock was converged again, for the occupation of the chosen state"
        other, other_tables = choose(replace(other_guess, notes=(*other_guess.notes, note)))
        if _variational_energy(other) < _variational_energy(choice) - _WORTHWHILE:
            choice, tables = other, other_tables
    system = choice.system
    if freedom.pair and system.multiplicity == 1:
        system = replace(system, reference=in_pair_order(system.reference), time_reversal=1)
        tables = build_tables(system, preconditioned)
    elif freedom.pair and (freedom.economise or _is_hard_singlet(choice)):
        system = _paired(system)
    if system.multiplicity:
        lowest = choice.candidate.solver.zero + choice.candidate.energy
        system = with_spin_penalty(system, tables, freedom.states, lowest)

    if settings.orbitals == "natural":
        keep_reference = is_pinned or freedom.states > 1 or bool(system.multiplicity)
        system = in_natural_orbitals(
            system, tables, choice.candidate, keep_reference, freedom.states
        )
        if not keep_reference:  # the sector stays, but another determinant may lead now
            again, tables = choose(replace(system, irrep_is_fixed=True))
            return replace(system, reference=again.system.reference), tables
        tables = build_tables(system, preconditioned)
    elif settings.orbitals is None and freedom.economise and _gains_by_rotation(system):
        system = in_natural_orbitals(system, tables, choice.candidate, True, freedom.states)
        tables = build_tables(system, preconditioned)
    if freedom.states > 1 and not system.multiplicity:
        return _led_by_lowest(system, tables, freedom.states, preconditioned)
    return system, tables


def _led_by_lowest(
    system: System, tables: Tables, count: int, preconditioned: bool
) -> tuple[System, Tables]:
    """A singlet that was kept may have states of other spins below it in its own sector."""
    assert system.state
    lower = system.state.lower
    root = rough_roots(Hamiltonian(system, tables), count)[0]
    if abs(root.vector[0]) >= _LEAST_SHARE * np.abs(root.vector).max():
        return system, tables
    if lower and lower.energy > system.reference_energy + root.energy + root.pt2 / 2 - 1e-3:
        system = replace(system, state=replace(system.state, lower=None), state_warnings=())
    system = replace(system, reference=leader_of(system, root))
    return system, build_tables(system, preconditioned)


def _is_hard_singlet(choice: Choice) -> bool:
    """Large and strongly correlated: walkers are scarce, and triplets are near."""
    system = choice.system
    is_closed = not open_shells(system.reference) and system.irrep is not None
    return is_closed and choice.candidate.leading(1)[1][0] ** 2 < _HARD and system.size > _LARGE


def _paired(system: System) -> System:
    """With the time reversal of its spin, if that is sure. Many open shells may hide another."""
    square = system.state.spin_squared if system.state else None
    if system.ms2 or system.time_reversal or square is None or open_shells(system.reference) > 2:
        return system
    parity = (-1) ** round(((4 * square + 1) ** 0.5 - 1) / 2)
    if (in_pair_order(system.reference) != system.reference).any():
        return system
    return replace(system, time_reversal=parity)


def _gains_by_rotation(system: System) -> bool:
    """Local orbitals, whose reference has many open shells, are best left as they are."""
    is_local = open_shells(system.reference) > abs(system.ms2) + 2
    return not (obstacle_to_rotation(system) or is_local) and system.size > _WORTH_ROTATING


def _following(guess: System, settings: SystemSettings, precedent: Precedent) -> System | None:
    """The guess in the earlier state and basis, unless the input now asks for another."""
    now, then = settings.model_dump(mode="json"), precedent.identity
    parity = {"false": 0, "even": 1, "odd": -1}[then["time_reversal"]]
    was_paired_unasked = not precedent.settings["time_reversal"] and (
        "time_reversal" not in settings.model_fields_set
    )
    if (
        any(now[key] != precedent.settings.get(key) for key in _STATE_KEYS + _SPACE_KEYS)
        or (parity != guess.time_reversal and not was_paired_unasked)
        or any(then[key] != guess.sector[key] for key in ("orbitals", "electrons", "ms2"))
        or (parity and not guess.spins_alike)
        or settings.orbitals == ("natural" if precedent.rotation is None else "given")
    ):
        return None
    reference = guess.occupation_of(then["reference"])
    if tuple(reference.sum(axis=1)) != guess.electrons:  # other orbitals were frozen
        return None
    if precedent.rotation is not None and not obstacle_to_rotation(guess):
        kinds = guess.symmetry.codes(guess.symmetry.charges[0])
        if not precedent.rotation[kinds[:, None] != kinds].any():
            guess = rotated(guess, precedent.rotation)
    penalty = then.get("spin_penalty") or 0.0
    followed = replace(guess.with_reference(reference), time_reversal=parity, spin_penalty=penalty)
    return followed if followed.irrep == guess.irrep or not guess.irrep_is_fixed else None


def _orbitals_of_its_own(choice: Choice) -> Orbitals | None:
    """For a molecule whose state has another occupation than the first Hartree-Fock solution."""
    system = choice.system
    orbitals = system.molecular_orbitals
    is_exact = not len(choice.candidate.selection.outside)
    if orbitals is None or (is_exact and not system.frozen[0]):
        return None
    lists = system.orbital_lists(choice.candidate.leading(1)[0][0])
    numbers = np.arange(len(orbitals.irreps)) + 1
    occupied = np.array([np.isin(numbers, lists[name]) for name in ("alpha", "beta")])
    first = numbers <= np.array(system.electrons)[:, None] + len(system.frozen[0])
    if (occupied.sum(axis=0) == first.sum(axis=0)).all():
        return None
    from fciqmc_cli.system.hartree_fock import reconverged

    return reconverged(orbitals, occupied)


def _variational_energy(choice: Choice) -> float:
    candidate = choice.candidate.grown(_COMPARED_AT)
    return candidate.solver.zero + candidate.selection.variational

"""From the `system` section to the system in its chosen state."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from fciqmc_cli.hamiltonian.hamiltonian import Hamiltonian, Tables, build_tables
from fciqmc_cli.orbitals.locality import are_local, excess_open_shells
from fciqmc_cli.orbitals.matching import match_orbitals
from fciqmc_cli.orbitals.rotation import for_several_rotations, obstacle_to_rotation
from fciqmc_cli.pilot.bonded_start import in_bond_orbitals
from fciqmc_cli.pilot.choice import Choice, choose_state
from fciqmc_cli.pilot.cluster import Wishes, cluster_state
from fciqmc_cli.pilot.lattice_spins import in_its_spin_state
from fciqmc_cli.pilot.local_start import LocalStart, is_worth_a_look
from fciqmc_cli.pilot.momentum import refusal, with_momenta_apart
from fciqmc_cli.pilot.naming import wanted_term
from fciqmc_cli.pilot.orbitals import (
    gains_by_optimising,
    in_mean_field_orbitals,
    in_natural_orbitals,
    in_optimised_orbitals,
    refuse_unfit_orbitals,
    with_its_own_core,
)
from fciqmc_cli.pilot.penalty import with_penalty_for_all, with_spin_penalty
from fciqmc_cli.pilot.precedent import MATCHED, UNFIT, UNMATCHED, fill_alike
from fciqmc_cli.pilot.precedent import Precedent as Precedent
from fciqmc_cli.pilot.spectrum import leader_of, rough_roots
from fciqmc_cli.pilot.spin_adaptation import spin_adapted
from fciqmc_cli.settings.build import build_system
from fciqmc_cli.settings.system import SystemSettings
from fciqmc_cli.system.integrals import Integrals
from fciqmc_cli.system.search import open_shells
from fciqmc_cli.system.sectors import with_momentum_penalty
from fciqmc_cli.system.system import Orbitals, System
from fciqmc_cli.system.time_reversal import in_pair_order

# A second Hartree-Fock solution is compared with the first by a selected CI of this size, and is
# taken if it lowers the variational energy by this much.
_COMPARED_AT, _WORTHWHILE = 1000, 1e-3
_BASIS = ("integrals", "natural_orbitals")
_SINCE_FORMAT_2 = (
    "natural_orbitals",
    "spin_penalty",
    "deleted",
    "gas",
    "momentum_penalty",
    "sectors",
    "spin_adapted",
)
_LEAST_SHARE = 0.5  # of the lowest state's leading amplitude, for the reference to stay
_HARD, _LARGE = 0.8, 1e9  # a hard singlet's leading weight, and its sector's determinants
_WORTH_ROTATING = 1e5  # determinants in the sector
OTHER_ORBITALS = (
    "propagation.start is a checkpoint with other integrals, whose orbitals cannot be matched to "
    "these. Unless they are nearly the same, in order and sign, its walkers are no help: remove "
    "propagation.start."
)


@dataclass(frozen=True)
class Freedom:
    """What the program may do where the input does not say."""

    pair: bool = True  # switch on time reversal where the state needs it
    economise: bool = False  # also use time reversal and natural orbitals just to save work
    states: int = 1  # how many are run: the choices must suit them all
    accuracy: float | None = None  # differences far under it need not be resolved
    needs_pure_spin: bool = False  # as density matrices do
    # Whether a guide suits a system of atoms with one electron each, which then needs no search.
    suits_a_guide: Callable[[Hamiltonian], bool] | None = None


def system_in_its_state(
    settings: SystemSettings,
    freedom: Freedom,
    preconditioned: bool = False,
    precedent: Precedent | None = None,
    orbitals: Orbitals | None = None,
) -> tuple[System, Tables]:
    """A molecule's `orbitals`, if they are given, take the place of the precedent's."""
    system, tables = _in_any_basis(settings, freedom, preconditioned, precedent, orbitals)
    if settings.spin_adapted is not True or system.is_spin_adapted:
        return system, tables
    if system.state and system.centres:  # whose spins are too many to couple
        system = replace(system, state=replace(system.state, centres=None))
    system = spin_adapted(system, settings.reference is not None)
    return system, build_tables(system)


def _in_any_basis(
    settings: SystemSettings,
    freedom: Freedom,
    preconditioned: bool,
    precedent: Precedent | None,
    orbitals: Orbitals | None,
) -> tuple[System, Tables]:
    guess = build_system(settings, orbitals or (precedent.orbitals if precedent else None))
    freedom = replace(freedom, pair=freedom.pair and _may_pair(guess, settings, freedom))
    refuse_unfit_orbitals(guess, settings)
    followed = None
    if precedent and precedent.is_asked_for(guess, settings):
        has_moved = precedent.identity["integrals"] != guess.identity["integrals"]
        if has_moved and isinstance(guess.model, Integrals):
            return _in_other_orbitals(guess, settings, freedom, preconditioned, precedent)
        followed = precedent.followed_by(guess)
    if precedent and followed:
        followed = with_momentum_penalty(followed, precedent.identity.get("momentum_penalty") or 0)
        tables = build_tables(followed, preconditioned)
        if (
            precedent.state
            and followed.identity == dict.fromkeys(_SINCE_FORMAT_2) | precedent.identity
        ):
            warnings = precedent.state_warnings
            return replace(followed, state=precedent.state, state_warnings=warnings), tables
        if followed.is_spin_adapted:
            system, tables = _chosen(guess, settings, freedom, preconditioned, False)
        elif followed.has_only_spins:
            system = in_its_spin_state(followed, tables, freedom.states, True)
        else:
            system = choose_state(followed, tables, settings, True, False).system
    else:
        system, tables = _chosen(guess, settings, freedom, preconditioned, not precedent)
    if precedent and any(precedent.identity.get(key) != system.identity[key] for key in _BASIS):
        system = replace(system, state_warnings=(*system.state_warnings, OTHER_ORBITALS))
    return system, tables


def _has_several(system: System, freedom: Freedom) -> bool:
    return freedom.states > 1 or len(system.sectors) > 1


def _may_pair(guess: System, settings: SystemSettings, freedom: Freedom) -> bool:
    has_any_spin = _has_several(guess, freedom) and not guess.multiplicity
    is_free = settings.time_reversal == "auto" and settings.spin_adapted is not True
    return is_free and not has_any_spin


def _in_other_orbitals(
    guess: System,
    settings: SystemSettings,
    freedom: Freedom,
    preconditioned: bool,
    precedent: Precedent,
) -> tuple[System, Tables]:
    """For a run that starts from walkers of other integrals, as at the next geometry of a scan.

    States may cross, so the earlier one is followed only if it is chosen again.
    """
    freedom = replace(freedom, pair=_may_pair(guess, settings, freedom))
    own, tables = _chosen(guess, settings, freedom, preconditioned, True)
    is_adapted = settings.spin_adapted is True or precedent.identity.get("spin_adapted")
    # Local orbitals cannot be matched, and spin-adapted functions depend on the orbitals' order.
    if precedent.has_dropped_labels or own.centres or is_adapted:
        return replace(own, notes=(*own.notes, UNFIT)), tables
    if own.molecular_orbitals is not guess.molecular_orbitals:
        guess = build_system(settings, own.molecular_orbitals)
    match = match_orbitals(precedent.orbitals, guess)
    followed = precedent.followed_by(guess, match)
    followed = followed if followed and followed.sectors == own.sectors else None
    if followed and _is_the_same_state(followed, precedent, own, settings.reference is not None):
        del tables
        followed = with_momentum_penalty(followed, own.momentum_penalty)
        own = replace(
            followed,
            state=own.state,
            state_warnings=own.state_warnings,
            spin_penalty=own.spin_penalty,
            notes=(*followed.notes, MATCHED if match else UNMATCHED),
        )
        tables = build_tables(own, preconditioned)
    else:
        own = replace(own, notes=(*own.notes, UNFIT))
    doubt = () if match else (OTHER_ORBITALS,)
    return replace(own, state_warnings=(*own.state_warnings, *doubt)), tables


def _is_the_same_state(
    followed: System, precedent: Precedent, own: System, is_pinned: bool
) -> bool:
    if is_pinned:
        return bool((followed.reference == own.reference).all())
    spins = {x and replace(x, symmetry="", term=None).name for x in (precedent.state, own.state)}
    return len(spins - {None}) < 2 and fill_alike(followed.reference, own.reference)


def _chosen(
    guess: System,
    settings: SystemSettings,
    freedom: Freedom,
    preconditioned: bool,
    may_converge_again: bool,
) -> tuple[System, Tables]:
    if not guess.sectors:
        return _chosen_in_sector(guess, settings, freedom, preconditioned, may_converge_again)
    if settings.terms:
        guess = with_momenta_apart(guess, freedom.states, settings.reference is not None)
    system, tables = _chosen_in_sector(guess, settings, freedom, preconditioned, False)
    if settings.terms and system.state and system.state.term != wanted_term(system):
        raise refusal(system, f"the search ends on another state ({system.state.name})")
    if system.sectors[1:] and system.state:  # what lies below the first may be among the others
        system = replace(system, state=replace(system.state, lower=None), state_warnings=())
    return with_penalty_for_all(system, tables, freedom.states), tables


def _chosen_in_sector(
    guess: System,
    settings: SystemSettings,
    freedom: Freedom,
    preconditioned: bool,
    may_converge_again: bool,
) -> tuple[System, Tables]:
    is_pinned = settings.reference is not None

    def choose(start: System, tables: Tables | None = None) -> tuple[Choice, Tables]:
        tables = tables or build_tables(start, preconditioned)
        choice = choose_state(start, tables, settings, is_pinned, freedom.pair)
        if (choice.system.reference != start.reference).any():
            tables = build_tables(choice.system, preconditioned)
        return choice, tables

    tables = build_tables(guess, preconditioned)
    if guess.has_only_spins:
        system = in_its_spin_state(guess, tables, freedom.states, is_pinned)
        return system, build_tables(system, preconditioned)
    local = _local_start(Hamiltonian(guess, tables), settings, freedom)
    is_better = local and (settings.orbitals == "local" or local.is_plainly_better())
    bonded = (
        in_bond_orbitals(local) if local and is_better and settings.orbitals != "local" else None
    )
    if bonded:
        guess, local, may_converge_again = bonded, None, False
        tables = build_tables(guess, preconditioned)
    if local and freedom.suits_a_guide and (atoms := local.as_lattice()):
        on_atoms = Hamiltonian(atoms, build_tables(atoms))
        if freedom.suits_a_guide(on_atoms):
            return atoms, on_atoms.tables
    if local and is_better and (cluster := _as_cluster(local, settings, freedom)):
        return cluster, build_tables(cluster, preconditioned)
    is_simple = local and (local.is_cluster or len(local.shells.sizes) < 2) and not guess.has_irreps
    if local and (settings.orbitals == "local" or (is_better and is_simple)):
        guess = in_mean_field_orbitals(local, settings.orbitals == "local")
        tables, may_converge_again = build_tables(guess, preconditioned), False
    choice, tables = choose(guess, tables)
    may_win = local and not is_better and local.is_cluster and local.beats(choice.candidate)
    if local and may_win and (cluster := _as_cluster(local, settings, freedom)):
        return cluster, build_tables(cluster, preconditioned)
    keeps_orbitals = is_pinned or settings.active_space or settings.gas  # these keys number them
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
    if system.multiplicity or choice.needs_penalty:
        lowest = choice.candidate.solver.zero + choice.candidate.energy
        pure = replace(system, multiplicity=system.multiplicity or 1)
        penalty = with_spin_penalty(pure, tables, freedom.states, lowest).spin_penalty
        system = replace(system, spin_penalty=penalty)

    if settings.orbitals == "natural":
        keep_reference = is_pinned or freedom.states > 1 or bool(system.multiplicity)
        system = in_natural_orbitals(
            system, tables, choice.candidate, keep_reference, freedom.states
        )
        if not keep_reference:  # the sector stays, but another determinant may lead now
            again, tables = choose(replace(system, irrep_is_fixed=True))
            return replace(system, reference=again.system.reference), tables
        tables = build_tables(system, preconditioned)
    elif bonded:  # natural orbitals would spread the bonds out again
        tables = build_tables(system, preconditioned)
    elif settings.orbitals == "optimised":
        system = for_several_rotations(system)
        system = in_natural_orbitals(system, tables, choice.candidate, True, freedom.states)
        system = in_optimised_orbitals(system)
        tables = build_tables(system, preconditioned)
    elif settings.orbitals == "auto" and freedom.economise and _gains_by_rotation(system):
        system = for_several_rotations(system)
        system = in_natural_orbitals(system, tables, choice.candidate, True, freedom.states)
        if freedom.states == 1 and gains_by_optimising(system, freedom.accuracy):
            system = in_optimised_orbitals(system, keep_reference=True)
        system = replace(system, given_model=None)  # which frees the integrals before the turn
        tables = build_tables(system, preconditioned)
    if _has_several(system, freedom) and not system.multiplicity:
        return _led_by_lowest(system, tables, freedom.states, preconditioned)
    return system, tables


def _local_start(
    guess: Hamiltonian, settings: SystemSettings, freedom: Freedom
) -> LocalStart | None:
    may_look = settings.orbitals == "optimised" or (
        settings.orbitals == "auto" and freedom.economise
    )
    is_wanted = may_look and settings.reference is None and is_worth_a_look(guess)
    return LocalStart.of(guess.system) if is_wanted or settings.orbitals == "local" else None


def _as_cluster(local: LocalStart, settings: SystemSettings, freedom: Freedom) -> System | None:
    if freedom.states > 1 or not local.is_cluster:
        return None
    local, optimise = with_its_own_core(local, settings), settings.orbitals != "local"
    return cluster_state(
        local,
        Wishes(
            optimise, freedom.pair, freedom.accuracy, freedom.needs_pure_spin, settings.spin_adapted
        ),
    )


def _led_by_lowest(
    system: System, tables: Tables, count: int, preconditioned: bool
) -> tuple[System, Tables]:
    """Moves the reference to the sector's lowest state, which may lie under a chosen singlet."""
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
    """Switches on time reversal, with the parity of the state's spin, if that spin is sure.

    In local orbitals it is not: the spins lie too close for a small selected CI to order.
    """
    square = system.state.spin_squared if system.state else None
    is_local = are_local(excess_open_shells(system.reference))
    if system.ms2 or system.time_reversal or square is None or is_local:
        return system
    parity = (-1) ** round(((4 * square + 1) ** 0.5 - 1) / 2)
    if (in_pair_order(system.reference) != system.reference).any():
        return system
    return replace(system, time_reversal=parity)


def _gains_by_rotation(system: System) -> bool:
    """Local orbitals, whose reference has many open shells, are best left as they are."""
    is_local = are_local(excess_open_shells(system.reference))
    is_shared = len(system.sectors) > 1  # one irrep's natural orbitals do not suit the others
    return (
        not (obstacle_to_rotation(system) or is_local or is_shared)
        and system.size > _WORTH_ROTATING
    )


def _orbitals_of_its_own(choice: Choice) -> Orbitals | None:
    """New Hartree-Fock orbitals, if the state's occupation is not that of the first solution."""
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
    from fciqmc_cli.molecules.hartree_fock import reconverged

    return reconverged(orbitals, occupied)


def _variational_energy(choice: Choice) -> float:
    candidate = choice.candidate.grown(_COMPARED_AT)
    return candidate.solver.zero + candidate.selection.variational

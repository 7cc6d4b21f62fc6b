"""The states of a run, each with a reference and a prediction of its own."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fciqmc_cli.ci.electron_choice import moves_for, with_moves
from fciqmc_cli.ci.prediction import Predictor
from fciqmc_cli.ci.wavefunction import Wavefunction, ranked
from fciqmc_cli.errors import InputError
from fciqmc_cli.hamiltonian import bits
from fciqmc_cli.hamiltonian.hamiltonian import Hamiltonian
from fciqmc_cli.ladder.constants import WHOLE_SECTOR
from fciqmc_cli.method.method import Method
from fciqmc_cli.method.plan import Level
from fciqmc_cli.molecules.dipole import dipole_operator
from fciqmc_cli.parallel.serial import Communicator
from fciqmc_cli.pilot.close_states import close_states, reach_of, roots_of_its_spin, spares_for
from fciqmc_cli.pilot.momentum import refusal
from fciqmc_cli.pilot.naming import name_of, wanted_term
from fciqmc_cli.pilot.spectrum import Spectrum, leader_of
from fciqmc_cli.steps.ensemble import Links
from fciqmc_cli.steps.orthogonality import Constraints
from fciqmc_cli.storage.files import is_ours
from fciqmc_cli.system.integrals import Integrals
from fciqmc_cli.system.sectors import in_irrep
from fciqmc_cli.system.state_name import CloseState
from fciqmc_cli.system.system import System

_LEADERS_PER_STATE = 100
_HEADROOM = 0.1  # over the pilot's energy, besides its distance from the lowest


class Member(NamedTuple):
    predictor: Predictor
    level: Level


class _Sector(NamedTuple):
    hamiltonian: Hamiltonian
    spectrum: Spectrum


def members_of(
    hamiltonian: Hamiltonian,
    method: Method,
    communicator: Communicator,
    references: Sequence[dict[str, list[int]]],
) -> tuple[list[Member], Links | None]:
    system = hamiltonian.system
    if system.is_spin_adapted and method.rdm and method.shift.adaptive:
        raise InputError(
            "rdm with shift.adaptive needs determinants, on whose reference it puts the missing "
            "weight. Set system.spin_adapted: false, or remove shift.adaptive."
        )
    if method.is_guided:
        if isinstance(system.model, Integrals):  # a selected CI cannot order such spins
            unnamed = name_of(system, system.multiplicity)
            system = replace(system, state=unnamed, state_warnings=())
            hamiltonian = Hamiltonian(system, hamiltonian.tables)
        return [Member(Predictor(hamiltonian, method.is_ladder), Level())], None
    if method.state_count > 1:
        if not system.is_hermitian:
            raise InputError(
                "states does not go with a non-Hermitian Hamiltonian, whose states are not "
                "orthogonal. Choose another state by system.irrep or system.multiplicity, or use "
                "`fciqmc exact`."
            )
        further = (hamiltonian.about(in_irrep(system, x.irrep)) for x in system.sectors[1:])
        sectors = [_sector(x, method, communicator, references) for x in (hamiltonian, *further)]
        return _several(sectors, (), method, communicator, references)

    is_free = method.system.reference is None
    close, roots = system.state.close if system.state else (), []
    if _is_solved_exactly(system, method):
        close = tuple(replace(each, effect=0.0) for each in close)
    elif (
        (close or system.momentum_penalty)
        and is_free
        and system.is_hermitian
        and not system.centres
    ):
        roots = communicator.on_root(lambda: roots_of_its_spin(hamiltonian))
    if len(roots) > 1:
        starts_from_root = method.propagation.start in ("auto", "selected_ci")
        is_guided = starts_from_root and method.has_automatic_spaces
        found = close_states(roots, is_guided, reach_of(system))
        goal = method.stop.accuracy
        has_starts = not method.start_file or is_ours(method.start_file)  # a POPSFILE has one
        spares = spares_for(found, goal) if goal and method.may_add_states and has_starts else 0
        spares = len(references) - 1 if references else spares
        close = tuple(replace(x, effect=x.effect * (n >= spares)) for n, x in enumerate(found))
        if spares:
            sector = _Sector(hamiltonian, Spectrum(roots, 1 + spares))
            return _several([sector], close, method, communicator, references)
    if system.state and close != system.state.close:
        hamiltonian = Hamiltonian(
            replace(system, state=replace(system.state, close=close)), hamiltonian.tables
        )
    return [_alone(hamiltonian, roots[:1], method, communicator)], None


def _is_solved_exactly(system: System, method: Method) -> bool:
    """Whether the core and the trial function will be the whole sector."""
    return method.has_automatic_spaces and system.is_hermitian and system.size <= WHOLE_SECTOR


def _alone(
    hamiltonian: Hamiltonian,
    roots: list[Wavefunction],
    method: Method,
    communicator: Communicator,
) -> Member:
    system, is_ladder = hamiltonian.system, method.is_ladder
    ceiling = max(hamiltonian.reference_diagonal, 0) if is_ladder or system.multiplicity else 0
    is_free, is_whole = method.system.reference is None, _is_solved_exactly(system, method)
    predictor = Predictor(hamiltonian, is_ladder, roots, is_free, is_whole)
    if not system.is_hermitian:  # nothing keeps its energy under the reference's
        ceiling = communicator.on_root(lambda: _ceiling_without_a_bound(predictor, method))
    if method.may_weigh_electrons:
        moves = communicator.on_root(lambda: moves_for(hamiltonian, predictor.selection(0)))
        if moves is not None:
            predictor.hamiltonian = with_moves(hamiltonian, moves)
    return Member(predictor, Level(ceiling=ceiling))


def _sector(
    hamiltonian: Hamiltonian,
    method: Method,
    communicator: Communicator,
    references: Sequence[dict[str, list[int]]],
) -> _Sector:
    system = hamiltonian.system
    irreps = [system.with_reference(system.occupation_of(each)).irrep for each in references]
    count = irreps.count(system.irrep) or None
    spectrum = communicator.on_root(lambda: Spectrum.of(hamiltonian, method.states, count))
    return _Sector(hamiltonian, spectrum)


def _several(
    sectors: list[_Sector],
    close: tuple[CloseState, ...],
    method: Method,
    communicator: Communicator,
    references: Sequence[dict[str, list[int]]],
) -> tuple[list[Member], Links]:
    first = sectors[0].hamiltonian.system
    assert first.state
    members: list[Member] = []
    total = sum(each.spectrum.count for each in sectors)
    for hamiltonian, spectrum in sectors:
        system, lowest = hamiltonian.system, spectrum.roots[0].energy
        for n, root in enumerate(spectrum.roots[: spectrum.count]):
            index, name = len(members), spectrum.name(system, n)
            if n < method.states and wanted_term(system) not in (None, name.term):
                raise refusal(system, f"the search ends on another state ({name.name})")
            # A spare may prove the lowest, and is then the one whose name the user sees.
            is_shown = (index == 0 or method.states == 1) and len(sectors) == 1
            name = replace(name, lower=first.state.lower if is_shown else None, close=close)
            if index == 0:
                named = replace(system, state=name)
            else:
                reference = (
                    system.occupation_of(references[index])
                    if references
                    else leader_of(system, root)
                )
                named = replace(system, reference=reference, state=name)
                named = named if is_shown else replace(named, state_warnings=(), warnings=())
                named = replace(named, input_digest=first.identity["integrals"])
            own = hamiltonian.about(named)
            roots = spectrum.seen_from(n, own.system.reference_energy - system.reference_energy)
            ceiling = max(roots[0].energy + root.energy - lowest + _HEADROOM, 0)
            # Lower states' determinants would have small gaps, and so shorten the step.
            gap = max(
                own.reference_diagonal - roots[0].energy, root.energy - lowest, Level.smallest_gap
            )
            level = Level(index, total, ceiling, gap if n else Level.smallest_gap)
            members.append(Member(Predictor(own, method.is_ladder, roots), level))
    dipole = communicator.on_root(lambda: dipole_operator(first)) if method.rdm else None
    return members, _links([each.spectrum for each in sectors], method, dipole)


def _ceiling_without_a_bound(predictor: Predictor, method: Method) -> float:
    """Refuses what needs a Hermitian matrix, too."""
    if method.rdm and method.shift.adaptive:
        raise InputError(
            "rdm with shift.adaptive needs a Hermitian Hamiltonian, since it gives the missing "
            "weight to the reference. Remove one."
        )
    energy = predictor.first_energy
    if energy > 0 and not method.shift.forcing:
        raise InputError(
            "shift.forcing: 0 waits at the reference energy, which this non-Hermitian state lies "
            "above. Remove it."
        )
    return max(2 * energy, predictor.hamiltonian.reference_diagonal, 0) + _HEADROOM


def _links(spectra: list[Spectrum], method: Method, dipole: np.ndarray | None) -> Links:
    """States of different irreps neither mix nor need to be kept apart."""
    roots = [root for spectrum in spectra for root in spectrum.roots]
    leaders = bits.union(
        *(x.determinants[ranked(x.determinants, x.vector)[:_LEADERS_PER_STATE]] for x in roots)
    )
    partners: list[list[np.ndarray]] = []
    mixing: list[list[int]] = []
    for spectrum in spectra:
        heads, first = [root.on(leaders) for root in spectrum.roots], len(mixing)
        for n in range(spectrum.count):
            above = spectrum.degenerate_above(n)
            partners.append([heads[m] / np.linalg.norm(heads[m]) for m in above])
            mixing.append([first + m for m in spectrum.mixing_with(n)] if method.trial else [])
    spread = max(x.roots[x.count - 1].energy - x.roots[0].energy for x in spectra)
    return Links(Constraints(leaders, partners, spread), mixing, dipole)

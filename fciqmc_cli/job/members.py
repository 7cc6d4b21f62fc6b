"""The states of a run, each with a reference and a prediction of its own."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fciqmc_cli.errors import InputError
from fciqmc_cli.hamiltonian import bits
from fciqmc_cli.hamiltonian.electron_choice import moves_for, with_moves
from fciqmc_cli.hamiltonian.hamiltonian import Hamiltonian
from fciqmc_cli.hamiltonian.prediction import Predictor
from fciqmc_cli.hamiltonian.selected_ci import ranked
from fciqmc_cli.input.settings import Settings
from fciqmc_cli.parallel.serial import Communicator
from fciqmc_cli.pilot.spectrum import Spectrum, leader_of
from fciqmc_cli.steps.ensemble import Links
from fciqmc_cli.steps.orthogonality import Constraints
from fciqmc_cli.steps.plan import Level
from fciqmc_cli.system.dipole import dipole_operator

_LEADERS_PER_STATE = 100
_HEADROOM = 0.1  # over the pilot's energy, besides its distance from the lowest


class Member(NamedTuple):
    predictor: Predictor
    level: Level


def members_of(
    hamiltonian: Hamiltonian,
    settings: Settings,
    communicator: Communicator,
    references: Sequence[dict[str, list[int]]],
) -> tuple[list[Member], Links | None]:
    system, is_ladder = hamiltonian.system, settings.stop.accuracy is not None
    if settings.states == 1:
        ceiling = max(hamiltonian.reference_diagonal, 0) if is_ladder or system.multiplicity else 0
        predictor = Predictor(hamiltonian, is_ladder)
        if not system.is_hermitian:  # nothing keeps its energy under the reference's
            ceiling = communicator.on_root(lambda: _ceiling_without_a_bound(predictor, settings))
        if is_ladder and settings.propagation.preconditioned and not settings.rdm:
            moves = communicator.on_root(lambda: moves_for(hamiltonian, predictor.selection(0)))
            if moves is not None:
                predictor.hamiltonian = with_moves(hamiltonian, moves)
        return [Member(predictor, Level(ceiling=ceiling))], None
    if not system.is_hermitian:
        raise InputError(
            "states does not go with a non-Hermitian Hamiltonian, whose states are not orthogonal. "
            "Choose another state by system.irrep or system.multiplicity, or use `fciqmc exact`."
        )

    spectrum = communicator.on_root(
        lambda: Spectrum.of(hamiltonian, settings.states, len(references) or None)
    )
    assert system.state
    members, lowest = [], spectrum.roots[0].energy
    for index, root in enumerate(spectrum.roots[: spectrum.count]):
        name = spectrum.name(system, index)
        if index == 0:
            named = replace(system, state=replace(name, lower=system.state.lower))
        else:
            reference = (
                system.occupation_of(references[index]) if references else leader_of(system, root)
            )
            named = replace(system, reference=reference, state=name, state_warnings=(), warnings=())
            named = replace(named, input_digest=system.identity["integrals"])
        own = hamiltonian.about(named)
        roots = spectrum.seen_from(index, own.system.reference_energy - system.reference_energy)
        ceiling = max(roots[0].energy + root.energy - lowest + _HEADROOM, 0)
        # Lower states' determinants would have small gaps, and so shorten the step.
        gap = max(
            own.reference_diagonal - roots[0].energy, root.energy - lowest, Level.smallest_gap
        )
        level = Level(index, spectrum.count, ceiling, gap if index else Level.smallest_gap)
        members.append(Member(Predictor(own, is_ladder, roots), level))
    dipole = communicator.on_root(lambda: dipole_operator(system)) if settings.rdm else None
    return members, _links(spectrum, settings, dipole)


def _ceiling_without_a_bound(predictor: Predictor, settings: Settings) -> float:
    """Refuses what needs a Hermitian matrix, too."""
    if settings.rdm and settings.shift.adaptive:
        raise InputError(
            "rdm with shift.adaptive needs a Hermitian Hamiltonian, since it gives the missing "
            "weight to the reference. Remove one."
        )
    energy = predictor.first_energy
    if energy > 0 and not settings.shift.forcing:
        raise InputError(
            "shift.forcing: 0 waits at the reference energy, which this non-Hermitian state lies "
            "above. Remove it."
        )
    return max(2 * energy, predictor.hamiltonian.reference_diagonal, 0) + _HEADROOM


def _links(spectrum: Spectrum, settings: Settings, dipole: np.ndarray | None) -> Links:
    roots, states = spectrum.roots, range(spectrum.count)
    leaders = bits.union(
        *(x.determinants[ranked(x.determinants, x.vector)[:_LEADERS_PER_STATE]] for x in roots)
    )
    heads = [root.on(leaders) for root in roots]
    partners = [
        [heads[m] / np.linalg.norm(heads[m]) for m in spectrum.degenerate_above(n)] for n in states
    ]
    spread = roots[spectrum.count - 1].energy - roots[0].energy
    mixing = [spectrum.mixing_with(n) if settings.trial else [] for n in states]
    return Links(Constraints(leaders, partners, spread), mixing, dipole)

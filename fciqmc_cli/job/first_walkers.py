"""The walkers of a fresh run: on the reference, from a predicted state, or from a file."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fciqmc_cli.ci import spaces
from fciqmc_cli.ci.eigensolver import nearest_state
from fciqmc_cli.ci.prediction import spin_adapted_reference
from fciqmc_cli.errors import InputError
from fciqmc_cli.gutzwiller.start import first_walkers
from fciqmc_cli.hamiltonian import bits
from fciqmc_cli.hamiltonian.hamiltonian import Hamiltonian
from fciqmc_cli.hamiltonian.sparse import SparseVector
from fciqmc_cli.input.popsfile import read_popsfile
from fciqmc_cli.job.setup import Setup
from fciqmc_cli.method.method import Method
from fciqmc_cli.orbitals.matching import OrbitalMatch, match_orbitals
from fciqmc_cli.parallel.serial import Communicator
from fciqmc_cli.pilot.precedent import MATCHED, UNFIT, UNMATCHED, fill_alike
from fciqmc_cli.settings.system import stored_source
from fciqmc_cli.steps.walkers import CLEAR_POPULATION, Walkers
from fciqmc_cli.storage.checkpoint import Checkpoint, read_checkpoint
from fciqmc_cli.storage.files import is_ours
from fciqmc_cli.system.system import System

# Beyond this, the CISD matrix outgrows a node's memory, so the leading determinants stand for it.
_LARGEST_CISD = 60_000
_SAME_STATE = 0.7  # with a smaller normalised overlap, two vectors are different states
_PREDICTED_SHARE = 0.7  # of the population; the rest will spread beyond the selected CI's space


def place_first_walkers(setup: Setup, walkers: Walkers) -> bool:
    """Returns whether the walkers are a prediction of the state, and so need no time to grow."""
    method = setup.method
    start, level = method.propagation.start, setup.plan.level
    if method.is_guided and not method.start_file:
        _place(_sampled(setup, method.initial_population), method, walkers)
        return True
    if start == "selected_ci" or (level.count > 1 and not method.start_file):
        _place(_predicted(setup, method.initial_population), method, walkers)
        return method.initial_population == setup.plan.population
    path = method.start_file
    saved = walkers.communicator.on_root(lambda: _saved_state(path, level.index)) if path else None
    if not saved:
        _place(_pieces(setup), method, walkers)
        return False
    system, match = setup.system, None
    if MATCHED in system.notes:
        match = walkers.communicator.on_root(lambda: match_orbitals(saved.orbitals, system))
    if not _is_of_this_state(saved, system, match):
        place_predicted_walkers(setup, walkers)
        return True
    _place(_from_checkpoint(saved, setup, walkers.communicator, match), method, walkers, True)
    if _has_other_orbitals(system) and not _resemble_the_prediction(setup, walkers):
        walkers.scale(0)
        place_predicted_walkers(setup, walkers)
        return True
    return False


def _resemble_the_prediction(setup: Setup, walkers: Walkers) -> bool:
    """Two states that cross along a scan may have the same leading determinant."""
    if setup.method.system.reference:
        return True
    determinants, predicted = walkers.communicator.on_root(lambda: setup.predictor.state(0))
    found = walkers.amplitudes_of(determinants)
    lengths = np.linalg.norm(found) * np.linalg.norm(predicted)
    return bool(abs(found @ predicted) > _SAME_STATE * lengths)


def _has_other_orbitals(system: System) -> bool:
    return MATCHED in system.notes or UNMATCHED in system.notes


def _is_of_this_state(saved: Checkpoint, system: System, match: OrbitalMatch | None) -> bool:
    """Whether saved walkers suit this state.

    Set-up has checked the lowest (note UNFIT). States may have crossed since, so the references are
    compared too.
    """
    if UNFIT in system.notes or not (saved.index or _has_other_orbitals(system)):
        return UNFIT not in system.notes
    reference = system.occupation_of(saved.identity["reference"])
    return fill_alike(match.moved(reference) if match else reference, system.reference)


def place_predicted_walkers(setup: Setup, walkers: Walkers, share: float = 1) -> None:
    if setup.method.is_guided:
        _place(_sampled(setup, setup.plan.population), setup.method, walkers)
    else:
        _place(_predicted(setup, share * setup.plan.population), setup.method, walkers)


def _saved_state(path: Path, index: int) -> Checkpoint | None:
    stored = read_checkpoint(path).states if is_ours(path) else ()
    return (
        replace(stored[index], higher=(), orbitals=stored[0].orbitals) if stored[index:] else None
    )


def _place(
    pieces: Iterator[SparseVector],
    method: Method,
    walkers: Walkers,
    all_have_some: bool = False,
) -> None:
    """Sends the walkers to their ranks. Unless `all_have_some`, only the root's are read."""
    rank, is_integer = walkers.communicator.rank, method.is_integer
    random = np.random.default_rng(
        np.random.SeedSequence(method.seed, spawn_key=(rank,) * bool(rank))
    )

    def for_replicas(piece: SparseVector) -> SparseVector:
        amplitudes = piece.values[:, np.arange(walkers.replicas) % piece.values.shape[1]] * 1.0
        if is_integer:
            amplitudes = np.floor(amplitudes + random.random(amplitudes.shape))
        return SparseVector(piece.determinants, amplitudes)

    own = map(for_replicas, pieces if all_have_some or rank == 0 else ())
    for piece in walkers.to_owners(own, walkers.replicas):
        walkers.add(*piece)
    if not (method.is_guided or walkers.reference_amplitudes().all()):
        raise InputError(
            f"propagation.start: {method.propagation.start} has no walkers on the reference. "
            "Set system.reference to the one that it was made with."
        )


def _predicted(setup: Setup, population: float) -> Iterator[SparseVector]:
    plan = setup.plan
    determinants, amplitudes = setup.predictor.state(plan.prediction_for(plan.core_size))
    own = (determinants == setup.hamiltonian.reference).all(axis=1)
    scale = (1 if plan.is_exact else _PREDICTED_SHARE) * population / np.abs(amplitudes).sum()
    amplitudes = amplitudes * np.copysign(scale, amplitudes[own].sum())
    yield SparseVector(determinants, np.where(own, np.maximum(amplitudes, 1), amplitudes)[:, None])


def _sampled(setup: Setup, population: float) -> Iterator[SparseVector]:
    guide, seed = setup.method.gutzwiller, setup.method.seed
    assert guide and seed is not None
    determinants, amplitudes = first_walkers(guide, setup.hamiltonian, population, seed)
    yield SparseVector(determinants, amplitudes[:, None])


def _pieces(setup: Setup) -> Iterator[SparseVector]:
    method, hamiltonian, system = setup.method, setup.hamiltonian, setup.system
    start, population = method.propagation.start, method.initial_population
    if start == "reference":
        yield _on_reference(method, hamiltonian)
    elif start == "cisd":
        determinants = spaces.leading_singles_and_doubles(hamiltonian, _LARGEST_CISD)
        vector = nearest_state(hamiltonian, determinants, np.eye(1, len(determinants))[0])
        yield SparseVector(
            determinants,
            vector[:, None] * np.copysign(population / np.abs(vector).sum(), vector[0]),
        )
    elif is_ours(Path(start)) or (method.state_count == 1 and setup.plan.level.index):
        # The file has fewer states than this run.
        yield from _predicted(setup, setup.plan.population)
    elif method.state_count > 1:
        raise InputError(
            f"propagation.start: {start} gives one state, and states is {method.state_count}. "
            "Remove it, and they start from the selected CI's."
        )
    else:
        for piece in read_popsfile(Path(start), system.orbitals):
            _refuse_another_basis(Path(start), system, piece.time_reversal)
            yield _in_this_basis(Path(start), system, piece.occupied, piece.amplitudes)


def _on_reference(method: Method, hamiltonian: Hamiltonian) -> SparseVector:
    """An automatic reference is spin-adapted, since close states of other spins decay slowly."""
    population = method.initial_population
    is_as_given = method.system.reference and not method.system.multiplicity
    adapted = None if is_as_given else spin_adapted_reference(hamiltonian)
    if adapted:
        amplitudes = population * adapted[1] / np.abs(adapted[1]).sum()
        if amplitudes[0] >= CLEAR_POPULATION:
            return SparseVector(adapted[0], amplitudes[:, None])
    return SparseVector(hamiltonian.reference[None], np.array([[population]]))


def _from_checkpoint(
    saved: Checkpoint, setup: Setup, communicator: Communicator, match: OrbitalMatch | None
) -> Iterator[SparseVector]:
    """Another run's walkers. Its integrals may differ, as during an orbital optimisation."""
    path, system, method = saved.path, setup.system, setup.method
    identity = communicator.on_root(lambda: system.identity)
    for key in ("orbitals", "time_reversal", "spin_adapted"):
        if saved.identity.get(key) != identity[key]:
            raise InputError(
                f"propagation.start: {path} has {key} {saved.identity.get(key) or False}, and this "
                f"system {identity[key] or False}. Start from the reference instead."
            )
    kinds = [_orbital_kind(x["system"]) for x in (saved.settings, method.as_mapping())]
    if None not in kinds and kinds[0] != kinds[1]:
        raise InputError(
            f"propagation.start: the walkers of {path} are in {kinds[0]}, and this system is in "
            f"{kinds[1]}. Start from the reference instead."
        )
    replicas = len(saved.state.controls)
    reference = system.occupation_of(saved.identity["reference"])[None]

    def converted(words: np.ndarray, states: np.ndarray) -> SparseVector:
        occupied, amplitudes = bits.unpack(words, system.orbitals), states[:, :replicas]
        if match:
            # The reference keeps its sign, even if its time-reversed partner now stands for the
            # pair.
            is_swapped = bits.smaller_partners(bits.pack(match.moved(reference)))[1][0]
            sign = match.phases(reference) * (-1 if is_swapped and system.time_reversal < 0 else 1)
            amplitudes = amplitudes * (sign * match.phases(occupied))[:, None]
            occupied = match.moved(occupied)
        if _has_other_orbitals(system):  # some orbitals may have no partner of their irrep
            inside = _are_in_the_sector(system, occupied)
            occupied, amplitudes = occupied[inside], amplitudes[inside]
        return _in_this_basis(path, system, occupied, amplitudes)

    return (converted(*piece) for piece in saved.walkers(communicator))


def _orbital_kind(system: dict[str, Any]) -> str | None:
    """The kind of orbitals in a stored input; None for an FCIDUMP, which does not say."""
    source = stored_source(system)
    return source.orbital_kind if source else None


def _refuse_another_basis(path: Path, system: System, time_reversal: bool | None) -> None:
    if system.is_spin_adapted:
        raise InputError(
            f"propagation.start: {path} holds determinants. Remove system.spin_adapted."
        )
    if time_reversal not in (None, bool(system.time_reversal)):
        held, fix = (
            ("time-reversal determinants", "even or odd")
            if time_reversal
            else ("determinants", "false")
        )
        raise InputError(
            f"propagation.start: {path} holds {held}. Set system.time_reversal to {fix}."
        )


def _are_in_the_sector(system: System, occupied: np.ndarray) -> np.ndarray:
    symmetry = system.model.symmetry()
    filled = occupied.reshape(len(occupied), 2 * system.orbitals)
    charges = filled @ np.concatenate(symmetry.charges).astype(np.int16)
    inside = (occupied.sum(axis=2) == system.electrons).all(axis=1)
    inside &= (symmetry.reduce(charges) == symmetry.total(system.reference)).all(axis=1)
    inside &= system.admits(occupied)
    if system.time_reversal < 0:
        inside &= (occupied[:, 0] != occupied[:, 1]).any(axis=1)
    return inside


def _in_this_basis(
    path: Path, system: System, occupied: np.ndarray, amplitudes: np.ndarray
) -> SparseVector:
    if not _are_in_the_sector(system, occupied).all():
        raise InputError(
            f"propagation.start: {path} holds determinants outside this sector. Give the "
            "electrons, ms2, irrep, frozen_core and gas that it was made with. If they are the "
            "same, its orbitals are in another order: remove propagation.start."
        )
    determinants = bits.pack(occupied)
    if not system.time_reversal:
        return SparseVector(determinants, amplitudes)
    names, swapped = bits.smaller_partners(determinants)
    return SparseVector(names, amplitudes * np.where(swapped, system.time_reversal, 1)[:, None])

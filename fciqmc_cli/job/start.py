"""The first state of a job: fresh, or from its checkpoint."""

import math
import uuid
from dataclasses import replace
from typing import Any

import numpy as np

from fciqmc_cli.errors import InputError
from fciqmc_cli.hamiltonian.sparse import SparseVector
from fciqmc_cli.job.display import Display
from fciqmc_cli.job.first_walkers import place_first_walkers, place_predicted_walkers
from fciqmc_cli.job.setup import Setup
from fciqmc_cli.ladder.constants import RISE, SHARE_AFTER_LOSS
from fciqmc_cli.method.method import Method
from fciqmc_cli.parallel.serial import Communicator
from fciqmc_cli.settings.loader import schema_keys
from fciqmc_cli.steps.simulation import Simulation
from fciqmc_cli.steps.solved_core import SolvedCore
from fciqmc_cli.steps.state import ControlState, State
from fciqmc_cli.steps.walkers import Walkers, fresh_streams
from fciqmc_cli.storage.checkpoint import Checkpoint
from fciqmc_cli.trial.registry import trial_class

# Sections that do not touch the dynamics. `system` is compared by its content instead.
_FREE_TO_CHANGE = ("system", "stop", "output", "memory", "fragments")


def start_fresh(setup: Setup, communicator: Communicator, display: Display) -> Simulation:
    method, replicas = setup.method, setup.method.replicas
    assert method.seed is not None
    level = setup.plan.level
    streams = fresh_streams(method.seed, communicator.rank, replicas, 0, level.index)
    walkers = Walkers(setup.hamiltonian, method, communicator, streams, None, level.smallest_gap)
    is_predicted = place_first_walkers(setup, walkers)
    state = State(
        [ControlState() for _ in range(replicas)], communicator.broadcast(uuid.uuid4().hex)
    )
    state.population = setup.plan.population if setup.plan.is_ladder else None
    state.core_factor = method.core_factor
    simulation = _simulation(setup, walkers, state, display)
    if is_predicted or level.count > 1:
        energy = communicator.on_root(lambda: min(setup.first_energy, level.ceiling))
        for control in state.controls if method.shift.forcing else ():
            control.shift = control.adapted = energy
    if is_predicted:
        simulation.schedule.begin_rung()
    return simulation


def climb(setup: Setup, simulation: Simulation, display: Display, lost: int) -> Simulation:
    """Moves to the next rung, that of `setup`, by scaling the walkers up.

    If they were mostly noise (`lost`), they start again from the predicted state.
    """
    walkers, state = simulation.walkers, simulation.state
    assert state.population
    state.rungs.append((state.population, state.stationary_from or 0, state.step))
    state.most_rows = 0
    seed = None if lost else simulation.schedule.end_rung()
    factor = RISE * setup.plan.population / state.population
    if setup.plan.is_enlarged:
        walkers.scale_but_for_initiators(factor)
    else:
        walkers.scale(round(factor) if setup.method.is_integer else factor)
    if len(walkers.core) and not setup.plan.keeps_core(len(walkers.core)):
        walkers.drop_core()  # which leaves its room to the selected CI
    if lost:
        state.lost_rungs += lost
        walkers.scale(0)
        place_predicted_walkers(setup, walkers, SHARE_AFTER_LOSS)
    state.population = setup.plan.population
    state.rung_from = state.changed_at = state.step
    state.recent_numerator, state.recent_denominator = simulation.energy, 1.0
    state.controls = _unsettled(setup.method, state)
    if simulation.schedule.density:
        simulation.schedule.density.assign(None)
    state.density_from = None
    simulation = _simulation(setup, walkers, state, display, simulation)
    simulation.schedule.begin_rung(seed)
    return simulation


def _simulation(
    setup: Setup,
    walkers: Walkers,
    state: State,
    display: Display,
    below: Simulation | None = None,
) -> Simulation:
    """A ladder keeps what it can of the rung `below`."""
    method, plan, say = setup.method, setup.plan, display.say
    trial = below.trial if below else trial_class(method)(walkers.hamiltonian)
    correction = below.correction if below else None
    return Simulation(method, plan, walkers, state, say, setup.predictor, trial, correction)


def _unsettled(method: Method, state: State) -> list[ControlState]:
    """Population control, reset to seek a new target."""
    return [
        ControlState(control.shift, control.adapted, last_step=state.step)
        if method.shift.forcing
        else ControlState()
        for control in state.controls
    ]


def resume(
    setup: Setup, saved: Checkpoint, communicator: Communicator, display: Display
) -> Simulation:
    method, state = setup.method, saved.state
    _refuse_another_system(saved, communicator.on_root(lambda: setup.system.identity))
    changed = _changed_keys(saved.settings, method.as_mapping())
    if setup.plan.is_ladder and state.population:  # the target only caps it
        changed = [key for key in changed if key != "walkers.target"]
    elif setup.plan.is_ladder or state.population:
        changed = list(dict.fromkeys([*changed, "stop.accuracy", "walkers.target"]))
    if "walkers.amplitudes" in changed and method.is_integer:
        raise InputError(
            f"{saved.path} holds real amplitudes, which cannot continue as integers. Restore "
            "walkers.amplitudes, or start again with --overwrite."
        )

    if changed and (method.stop.steps or math.inf) <= state.step:
        raise InputError(
            f"{', '.join(changed)} changed, so the averages would start afresh, but {saved.path} "
            f"is already at step {state.step}. Raise stop.steps, or restore the input."
        )

    def touched(*names: str) -> bool:
        return any(key == name or key.startswith(f"{name}.") for key in changed for name in names)

    walkers = _restore_walkers(setup, saved, communicator, reseed=touched("seed"))
    has_its_size = state.core_factor == method.core_factor
    # Earlier releases did not solve an enlarged core, which is then grown anew.
    is_complete = len(saved.core) and (saved.solved_core or not setup.plan.is_enlarged)
    if is_complete and has_its_size and not touched("walkers.target", "semistochastic"):
        walkers.set_core(saved.core)
        walkers.set_core_snapshot(saved.core_snapshot)

    say = display.say if setup.plan.level.index == 0 else Display().say
    say(f"Continuing from step {state.step} of {saved.path}.")
    state.controls = [
        replace(state.controls[r % len(state.controls)]) for r in range(walkers.replicas)
    ]
    if changed:
        say(f"Changed since then: {', '.join(changed)}. Averages will start afresh.")
        state.changed_at, state.settings_from, state.density_from = state.step, state.step, None
        state.refreshes, state.rungs, state.core_factor = 0, [], method.core_factor
        state.population = setup.plan.population if setup.plan.is_ladder else None
        state.most_rows, state.coupled_cluster, state.core_from = 0, {}, state.step
        state.rung_from = state.step if setup.plan.is_ladder else 0
        for control in state.controls:
            control.returns = 0
    if touched("walkers.target", "propagation.preconditioned"):
        state.grown_at = None
        state.controls = _unsettled(method, state)
    elif method.shift.forcing and touched("shift", "initiator", "propagation", "walkers"):
        for control in state.controls:
            control.unsettle()

    simulation = _simulation(setup, walkers, state, display)
    has_its_kind = saved.trial and method.trial and method.trial.named_kind == saved.trial_kind
    if setup.plan.is_enlarged:
        if saved.solved_core and len(walkers.core):
            simulation.schedule.solved_core = SolvedCore(walkers, setup.plan, *saved.solved_core)
    elif has_its_kind and has_its_size and not touched("walkers.target", "trial"):
        simulation.schedule.restore_trial(saved.trial)
    if state.density_from and (density := simulation.schedule.density):
        communicator.on_root(lambda: density.assign(saved.read_density()))
    return simulation


def _restore_walkers(
    setup: Setup, saved: Checkpoint, communicator: Communicator, reseed: bool
) -> Walkers:
    method, replicas = setup.method, setup.method.replicas
    (ranks, stored), level = saved.streams.shape[:2], setup.plan.level
    assert method.seed is not None
    if (ranks, stored) == (communicator.size, replicas) and not reseed:
        streams = saved.streams[communicator.rank].copy()
    else:
        streams = fresh_streams(
            method.seed, communicator.rank, replicas, saved.state.step, level.index
        )
    owners = saved.block_owners if ranks == communicator.size else None
    walkers = Walkers(setup.hamiltonian, method, communicator, streams, owners, level.smallest_gap)
    columns = walkers.engine.state_columns

    def fitted(piece: SparseVector) -> SparseVector:
        """A new replica starts as a copy, and new adaptive sums as zeros."""
        rows = len(piece.values)
        kinds = piece.values.reshape(rows, -1, stored)[:, : columns // replicas]
        states = kinds[:, :, np.arange(replicas) % stored].reshape(rows, -1)
        return SparseVector(
            piece.determinants, np.pad(states, ((0, 0), (0, columns - states.shape[1])))
        )

    for piece in walkers.to_owners(map(fitted, saved.walkers(communicator)), columns):
        walkers.add(*piece)
    return walkers


def _refuse_another_system(saved: Checkpoint, identity: dict[str, Any]) -> None:
    differences = [
        "the integrals differ"
        if key == "integrals"
        else f"{key} was {saved.identity.get(key)} and is now {value}"
        for key, value in identity.items()
        if saved.identity.get(key) != value
    ]
    if differences:
        raise InputError(
            f"{saved.path} belongs to another Hamiltonian: {'; '.join(differences)}. Restore the "
            "input, or give this run its own output.file."
        )


def _changed_keys(before: dict[str, Any], now: dict[str, Any]) -> list[str]:
    changed, defaults = [], {keys: field.default for keys, field in schema_keys()}
    for name, section in now.items():
        old = before.get(name, section)  # one that is newer than the checkpoint is unchanged
        if name in _FREE_TO_CHANGE or old == section:
            continue
        if isinstance(old, dict) and isinstance(section, dict):
            # A key is left out if it is null, or newer than the checkpoint.
            changed += [
                f"{name}.{key}"
                for key in section | old
                if _differs(old, section, (name, key), defaults)
            ]
        else:
            changed.append(name)
    return [
        key for key in changed if key not in ("walkers.initial", "propagation.start", "rdm.samples")
    ]


def _differs(
    old: dict[str, Any], new: dict[str, Any], keys: tuple[str, ...], defaults: dict[Any, Any]
) -> bool:
    before, now = old.get(keys[-1], defaults[keys]), new.get(keys[-1])
    if isinstance(before, dict) and isinstance(now, dict):
        inner = [(*keys, key) for key in now | before]
        if all(each in defaults for each in inner):  # a section, not a table by element
            return any(_differs(before, now, each, defaults) for each in inner)
    return bool(before != now)

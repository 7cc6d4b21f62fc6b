"""The first state of a job: fresh, or from its checkpoint."""

import functools
from typing import Any

import numpy as np

from fciqmc_cli.calculation.display import Display
from fciqmc_cli.calculation.setup import Setup
from fciqmc_cli.errors import InputError
from fciqmc_cli.parallel.serial import Communicator
from fciqmc_cli.steps.shift import ShiftState
from fciqmc_cli.steps.simulation import Simulation, State
from fciqmc_cli.steps.walkers import Walkers, fresh_streams
from fciqmc_cli.storage.checkpoint import Checkpoint

# Sections that do not touch the dynamics. `system` is compared by its content instead.
_FREE_TO_CHANGE = ("system", "stop", "output", "memory")


def start_fresh(setup: Setup, communicator: Communicator, display: Display) -> Simulation:
    settings, replicas = setup.settings, setup.settings.walkers.replicas
    assert settings.seed is not None
    streams = fresh_streams(settings.seed, communicator.rank, replicas)
    walkers = Walkers(setup.hamiltonian, settings, communicator, streams)
    initial = settings.walkers.initial
    amplitude = round(initial) if settings.walkers.amplitudes == "integer" else initial
    walkers.add(setup.hamiltonian.reference[None], np.full((1, replicas), float(amplitude)))
    state = State([ShiftState() for _ in range(replicas)])
    return Simulation(settings, setup.plan, walkers, state, display.say)


def resume(
    setup: Setup, saved: Checkpoint, communicator: Communicator, display: Display
) -> Simulation:
    settings, state, replicas = setup.settings, saved.state, setup.settings.walkers.replicas
    _refuse_another_system(saved, setup.system.identity)
    changed = _changed_keys(saved.settings, settings.as_mapping())
    if "walkers.amplitudes" in changed and settings.walkers.amplitudes == "integer":
        raise InputError(
            f"{saved.path} holds real amplitudes, which cannot continue as integers. Restore "
            "walkers.amplitudes, or start again with --overwrite."
        )

    assert settings.seed is not None
    if saved.streams.shape[:2] == (communicator.size, replicas) and "seed" not in changed:
        streams = saved.streams[communicator.rank].copy()
    else:
        streams = fresh_streams(settings.seed, communicator.rank, replicas, state.step)
    walkers = Walkers(setup.hamiltonian, settings, communicator, streams)
    source = np.arange(replicas) % len(state.shifts)  # a new replica starts as a copy
    for piece in saved.walker_pieces():
        functions, amplitudes = communicator.on_root(functools.partial(saved.read_walkers, piece))
        walkers.add(functions, np.ascontiguousarray(amplitudes[:, source]))
    state.shifts = [ShiftState(**vars(state.shifts[replica])) for replica in source]

    display.say(f"Continuing from step {state.step} of {saved.path}.")
    if changed:
        display.say(f"Changed since then: {', '.join(changed)}. Averages will start afresh.")
        state.changed_at = state.step
    if "walkers.target" in changed:
        state.grown_at = None
        state.shifts = [
            ShiftState(shift.shift if settings.shift.forcing else 0, last_step=state.step)
            for shift in state.shifts
        ]
    if len(saved.core) and not any(
        key == "walkers.target" or key.startswith("semistochastic") for key in changed
    ):
        walkers.set_core(saved.core)
    return Simulation(settings, setup.plan, walkers, state, display.say)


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
    changed = []
    for name, section in now.items():
        old = before.get(name, section)  # a key that is newer than the checkpoint has not changed
        if name in _FREE_TO_CHANGE or old == section:
            continue
        if isinstance(old, dict) and isinstance(section, dict):
            changed += [
                f"{name}.{key}" for key in section if old.get(key, section[key]) != section[key]
            ]
        else:
            changed.append(name)
    return [key for key in changed if key != "walkers.initial"]

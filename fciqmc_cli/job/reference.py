"""Moves an automatic reference to a determinant that has come to outweigh it.

A move is a restart from the checkpoint of that step, so a killed job repeats it bit for bit.
"""

from dataclasses import replace

import numpy as np

from fciqmc_cli.job.setup import Setup
from fciqmc_cli.steps.state import State
from fciqmc_cli.storage.checkpoint import Checkpoint

_MOST_MOVES = 4  # each starts the averages afresh


def may_move(setup: Setup, state: State) -> bool:
    return setup.method.system.reference is None and state.moves < _MOST_MOVES


def with_moved_reference(saved: Checkpoint, setup: Setup, reference: np.ndarray) -> Checkpoint:
    system = setup.system
    rise = system.diagonal_energy.of(reference) - system.reference_energy
    controls = [replace(control) for control in saved.state.controls]
    for control in controls:
        if setup.method.shift.forcing or control.settled:  # else it waits at the reference energy
            control.shift, control.adapted = control.shift - rise, control.adapted - rise
        if setup.method.shift.forcing:
            control.unsettle()
    state = replace(
        saved.state,
        controls=controls,
        changed_at=saved.state.step,
        density_from=None,
        recent_numerator=0.0,
        recent_denominator=0.0,
        coupled_cluster={},
        moves=saved.state.moves + 1,
    )
    identity = saved.identity | {"reference": system.orbital_lists(reference)}
    return replace(saved, identity=identity, state=state)

"""The names under which a checkpoint stores the program's fields.

Each maps a stored name to a field, so that a field can be renamed without a change of format.
"""

from typing import Any

import numpy as np

from fciqmc_cli.hamiltonian.density_layout import DensitySums
from fciqmc_cli.steps.state import ControlState, State

_CONTROL = {
    "shift": "shift",
    "adapted": "adapted",
    "scale": "scale",
    "settled": "settled",
    "last_population": "last_population",
    "last_step": "last_step",
    "held_steps": "held_steps",
    "held_shift_sum": "held_shift_sum",
    "returns": "returns",
}
_STATE = {
    "run_id": "run_id",
    "step": "step",
    "settings_from": "settings_from",
    "grown_at": "grown_at",
    "changed_at": "changed_at",
    "refreshes": "refreshes",
    "density_from": "density_from",
    "recent_numerator": "recent_numerator",
    "recent_denominator": "recent_denominator",
    # From format 2 on.
    "moves": "moves",
    "population": "population",
    "rung_from": "rung_from",
    "lost_rungs": "lost_rungs",
    "rungs": "rungs",
    "core_factor": "core_factor",
    "most_rows": "most_rows",
    "coupled_cluster": "coupled_cluster",
    "exact": "exact",
    "exact_has_failed": "exact_has_failed",
    "core_from": "core_from",
}
_DENSITY = {
    "norm": "norm",
    "changes": "changes",
    "one_body": "one_body",
    "two_body": "two_body",
    "many_body": "many_body",
    "history": "history",
    "correlations": "correlations",
}


def _stored(names: dict[str, str], holder: object) -> dict[str, Any]:
    return {name: getattr(holder, field) for name, field in names.items()}


def _fields(names: dict[str, str], stored: dict[str, Any]) -> dict[str, Any]:
    """What an earlier format lacks keeps its default."""
    return {field: stored[name] for name, field in names.items() if name in stored}


def stored_state(state: State) -> dict[str, Any]:
    return _stored(_STATE, state) | {"controls": [_stored(_CONTROL, x) for x in state.controls]}


def state_from(stored: dict[str, Any]) -> State:
    controls = [ControlState(**_fields(_CONTROL, each)) for each in stored["controls"]]
    return State(controls, **_fields(_STATE, stored))


def stored_density(sums: DensitySums) -> dict[str, Any]:
    return {name: x for name, x in _stored(_DENSITY, sums).items() if x is not None}


def density_from(stored: dict[str, Any]) -> DensitySums:
    unknown = {"many_body": np.full((3, *stored["changes"].shape), np.nan)}
    return DensitySums(**_fields(_DENSITY, unknown | stored))

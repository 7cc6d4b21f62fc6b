"""What the program picks for a run to `stop.accuracy`. A key that the input gives always wins."""

from typing import Any

import numpy as np

from fciqmc_cli.ci.eigensolver import SubspaceMatrix
from fciqmc_cli.ci.prediction import Predictor
from fciqmc_cli.settings.schema import DEFAULT_ACCURACY, DEFAULT_ERROR, CoreSettings, Settings
from fciqmc_cli.steps.plan import PRECONDITIONED_STEP
from fciqmc_cli.steps.sizes import LARGEST_CORE

_POWER_ITERATIONS = 20
# Walkers that the first rung should have on the reference, were it all in the predicted space.
_ON_REFERENCE, _FEWEST_WALKERS = 150, 3000
# An enlarged core needs so many, times its factor and the spread squared: noise rises with both.
_FOR_ENLARGED = 6.5
_WITHOUT_INITIATORS = 3e4
# A core is enlarged for a spread under this, if the pilot's PT2 is over so many times the goal.
_COMPACT, _NEAR, _LARGEST_FACTOR = 36, 8, 8


def with_goal(settings: Settings, saved: dict[str, Any] | None = None) -> Settings:
    """Fills in `stop`. `saved` is the input of the run that is being continued."""
    stop, earlier = settings.stop, (saved or {}).get("stop", {})
    has_target = "target" in settings.walkers.model_fields_set
    if stop.accuracy:
        return settings
    if earlier.get("accuracy") and not (has_target or stop.steps):  # a ladder stays one
        error = stop.error or earlier.get("error")
        return settings.replaced({"stop.accuracy": earlier["accuracy"], "stop.error": error})
    if stop.error or stop.steps:
        return settings
    if has_target or saved:
        return settings if stop.wall_time else settings.replaced({"stop.error": DEFAULT_ERROR})
    return settings.replaced({"stop.accuracy": DEFAULT_ACCURACY, "stop.error": DEFAULT_ERROR})


def with_method(settings: Settings) -> Settings:
    """The preconditioned step, unless a key that is given belongs to the plain one."""
    is_tuned = settings.propagation.model_fields_set & {"preconditioned", "time_step"}
    is_tuned |= settings.shift.model_fields_set - {"adaptive", "offset"}
    is_strict = settings.initiator and settings.initiator.named_rule == "strict"
    picks: dict[str, Any] = {}
    if not is_tuned and is_strict and settings.trial and settings.semistochastic:
        picks["propagation.preconditioned"] = True
    if settings.shift.adaptive and "offset" not in settings.shift.model_fields_set:
        picks["shift.offset"] = "auto"
    return settings.replaced(picks)


def stable_preconditioned_step(predictor: Predictor, smallest_gap: float) -> float:
    """Half the limit that the largest eigenvalue of (H - E) / (H_ii - E) sets among the leaders."""
    selection = predictor.selection(0)
    matrix, energy = SubspaceMatrix(predictor.hamiltonian, selection.determinants), selection.energy
    scales = np.maximum(matrix.diagonal - energy, smallest_gap) ** -0.5
    vector, largest = np.cos(np.arange(len(scales))), 1.0
    for _ in range(_POWER_ITERATIONS):
        vector = scales * (matrix.times(scales * vector) - energy * scales * vector)
        if not (largest := float(np.linalg.norm(vector))):
            break
        vector /= largest
    return float(f"{min(PRECONDITIONED_STEP, 1 / max(largest, 1)):.2g}")


def core_factor(settings: Settings, predictor: Predictor, earlier: int | None, states: int) -> int:
    """How many times the usual size a ladder's core has. A restart keeps the `earlier` factor.

    Initiator error falls with the size, but only a compact state's walkers can sample the spawns of
    a large core, and only a distant goal repays building it.
    """
    system, accuracy = predictor.hamiltonian.system, settings.stop.accuracy
    is_usual = (
        settings.initiator
        and settings.semistochastic == CoreSettings()
        and settings.propagation.preconditioned
        and states == 1
        and not (settings.rdm or settings.shift.adaptive)
    )
    if not (accuracy and is_usual and system.is_hermitian and system.size > LARGEST_CORE):
        return 1
    if earlier:
        return earlier
    bearable = (_COMPACT / _spread(predictor)) ** 2
    useful = -predictor.selection(0).pt2 / (_NEAR * accuracy)
    return int(np.clip(min(bearable, useful), 1, _LARGEST_FACTOR))


def _spread(predictor: Predictor) -> float:
    """Walkers in the predicted space, for each one on its leading determinant."""
    sizes = np.abs(predictor.state(0)[1])
    return float(sizes.sum() / sizes[0])


def first_population(settings: Settings, predictor: Predictor, core_factor: int) -> float:
    if not settings.initiator:
        return _WITHOUT_INITIATORS
    usual = max(_ON_REFERENCE * _spread(predictor), _FEWEST_WALKERS)
    return float(f"{max(usual, walkers_for_core(predictor, core_factor)):.1g}")


def walkers_for_core(predictor: Predictor, core_factor: int) -> float:
    return _FOR_ENLARGED * core_factor * _spread(predictor) ** 2 if core_factor > 1 else 0

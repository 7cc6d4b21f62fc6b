"""How hard PySCF asks a solver to try, by keywords of `kernel` and by attributes."""

from typing import Any

from fciqmc_cli.parallel import world
from fciqmc_cli.resources import memory_limit
from fciqmc_cli.workflows.active_problem import SolvedState
from fciqmc_cli.workflows.active_solver import Method, fixes_population, stop_in

_AFFORDABLE = 1e5  # walkers
# Scripts for exact solvers set tolerances such as 1e-10, which sampling would chase for ever.
_TIGHTEST_FOLLOWED = 1e-6
_HONOURED = {"nroots", "orbsym", "wfnsym", "tol", "max_memory", "verbose"}
_OF_DAVIDSON = (
    "conv_tol_residual",
    "lessio",
    "level_shift",
    "lindep",
    "max_cycle",
    "max_space",
    "pspace_size",
    "threads",
)


def method_of(solver: Any, options: dict[str, Any]) -> Method:
    stop, tolerance = stop_in(solver.settings), _tolerance(solver, options)
    goals = [each for each in (solver.accuracy, stop.accuracy) if each]
    if tolerance and _TIGHTEST_FOLLOWED <= tolerance < min(goals, default=solver.error):
        goals.append(tolerance)
    is_ladder, walkers = bool(goals) or not fixes_population(stop), solver.walkers
    if not goals:
        walkers = max(walkers or 0, _AFFORDABLE) if is_ladder else walkers or _AFFORDABLE
    accuracy, error = min(goals, default=solver.error), stop.error if goals else solver.error
    settings = _memory(solver, options) | solver.settings
    return Method(
        solver.folder, settings, accuracy, error, walkers, solver.seed, solver.log, is_ladder
    )


def _tolerance(solver: Any, options: dict[str, Any]) -> float | None:
    return options.get("tol") or getattr(solver, "conv_tol", None)


def _memory(solver: Any, options: dict[str, Any]) -> dict[str, int]:
    """PySCF passes the megabytes that are left of its `max_memory`; ours is of the process."""
    limits = [getattr(solver, "max_memory", None)]
    share = memory_limit(None, world().ranks_on_node)
    if left := options.get("max_memory"):
        from pyscf.lib import current_memory

        # Rounded, so that a seed gives the same run each time.
        limits.append(round(left + current_memory()[0], -1))
    given = [int(1e6 * each) for each in limits if each and 1e6 * each < share]
    return {"memory": min(given)} if given else {}


def missed_tolerance(solver: Any, options: dict[str, Any], states: list[SolvedState]) -> list[str]:
    tolerance = _tolerance(solver, options)
    if not tolerance or all(state.is_known_to(tolerance) for state in states):
        return []
    return [
        f"The energy is not known to the solver's conv_tol or tol of {tolerance:g}. One under "
        f"{_TIGHTEST_FOLLOWED:g} is not pursued: remove it, and give FCIQMCSolver(accuracy=...)."
    ]


def unused_options(solver: Any, options: dict[str, Any]) -> list[str]:
    passed = {name for name, value in options.items() if value is not None} - _HONOURED
    kept = {name for name in _OF_DAVIDSON if getattr(solver, name, None) is not None}
    if getattr(solver, "davidson_only", None) and not hasattr(solver, "ss_value"):
        kept.add("davidson_only")  # which fix_spin_ sets by itself
    if not (names := sorted(passed | kept)):
        return []
    return [
        f"FCIQMCSolver has no use for {', '.join(names)}. Its runs are set by its accuracy, "
        "walkers and settings."
    ]

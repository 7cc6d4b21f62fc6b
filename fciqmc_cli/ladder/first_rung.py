"""Where a ladder starts, and how much larger than usual its core is."""

from collections.abc import Callable

import numpy as np

from fciqmc_cli.ci.other_states import next_state
from fciqmc_cli.ci.prediction import Predictor
from fciqmc_cli.ci.selected_ci import SelectedCI
from fciqmc_cli.gutzwiller.reach import walkers_for_replicas
from fciqmc_cli.kernel import native
from fciqmc_cli.ladder import constants
from fciqmc_cli.method.method import Method
from fciqmc_cli.method.sizes import LARGEST_CORE
from fciqmc_cli.orbitals.locality import is_like_a_lattice


def core_factor(method: Method, predictor: Predictor, earlier: int | None, states: int) -> int:
    """`states` are run. A restart keeps the `earlier` factor."""
    system, accuracy = predictor.hamiltonian.system, method.stop.accuracy
    is_usual = method.may_enlarge_core and states == 1 and system.is_hermitian
    if not (accuracy and is_usual and system.size > LARGEST_CORE):
        return 1
    return earlier or constants.CORE_FACTOR


def relaxation_time(method: Method, predictor: Predictor) -> float:
    """Of many coupled spins, in the time of the preconditioned step; 0 for any other state.

    A climb changes their state, and a usual rung would end long before they have followed.
    """
    system = predictor.hamiltonian.system
    if system.is_spin_adapted and system.centres and method.is_preconditioned:
        return _time_to_part(method, predictor)
    is_slow = is_like_a_lattice(system.reference) and not system.centres
    if not (is_slow and method.is_preconditioned and system.size > constants.WHOLE_SECTOR):
        return 0.0
    state = predictor.selection(0)
    solver = SelectedCI(predictor.hamiltonian, system.reference_energy)
    gaps = predictor.hamiltonian.compiled.diagonal(state.determinants) - state.energy
    divisor = state.vector**2 @ np.maximum(gaps, native.SMALLEST_GAP)
    if not (other := next_state(solver, state, divisor)):
        return 0.0
    return float(f"{divisor / max(other.variational - state.variational, 1e-9):.1g}")


def _time_to_part(method: Method, predictor: Predictor) -> float:
    """A cluster's lowest state from the next of its spin, if that matters and surely lies above."""
    state, goal = predictor.hamiltonian.system.state, method.stop.accuracy or 0
    gaps = [x.gap - x.uncertainty for x in (state.close if state else ()) if x.effect > goal / 4]
    if not gaps or min(gaps) <= 0:
        return 0.0
    divisor = max(-predictor.first_energy, native.SMALLEST_GAP)
    return float(f"{divisor / min(gaps):.1g}")


def first_population(
    method: Method, predictor: Predictor, core_factor: int = 1, large_spawn: float = 0
) -> float:
    if any(method.lifts):
        return constants.FIRST_LIFTED_WALKERS
    if method.gutzwiller and method.is_guided:
        for_replicas = walkers_for_replicas(method.gutzwiller.entropy) * bool(method.rdm)
        return float(f"{max(for_replicas, constants.FIRST_GUIDED_WALKERS):.1g}")
    if not method.initiator:
        return constants.FIRST_WALKERS_WITHOUT_INITIATORS
    spread = _spread(predictor)
    usual = constants.WALKERS_ON_REFERENCE * spread
    wanted = max(usual, constants.WALKERS_OVER_NOISE * spread**2 * large_spawn)
    wanted *= constants.FIRST_SHARE_OF_ENLARGED if core_factor > 1 else 1
    return float(f"{max(wanted, constants.FEWEST_FIRST_WALKERS):.2g}")


def affordable_core_factor(method: Method, first: float, fits: Callable[[int, float], bool]) -> int:
    """The largest that leaves room for three rungs. `fits` is given a factor and a population."""
    top = min(constants.SPAN_OF_THREE_RUNGS * first, method.most_walkers)
    return next((factor for factor in range(method.core_factor, 1, -1) if fits(factor, top)), 1)


def with_room_to_climb(first: float, most_walkers: float) -> float:
    """The first population, lowered so that three rungs stay within the input's limit."""
    lowest = min(most_walkers, constants.FEWEST_WALKERS)
    return min(first, max(round(most_walkers / constants.SPAN_OF_THREE_RUNGS, 0), lowest))


def with_ladder(method: Method, first: float, fitting: float) -> Method:
    """Records the first population, and the largest that is known to fit."""
    why = "the fewest walkers that sample a state of this spread, or that leave room to climb"
    method = method.noting("first rung", first, why)
    if method.has_solved_core:
        why = "a larger core lowers both error and noise, as far as the walkers can bear it"
        method = method.noting("factor on the core", method.core_factor, why)
    if fitting == method.most_walkers:
        return method.replaced({"walkers.target": fitting})
    why = "so many surely fit in the memory; the ladder may find room for more"
    return method.picking("walkers.target", fitting, why)


def _spread(predictor: Predictor) -> float:
    """Walkers within the selected CI, for each one on its leading determinant."""
    sizes = np.abs(predictor.state(0)[1])
    return float(sizes.sum() / sizes.max())

"""The picks that need the system: its state, its selected CI, or the plan of its first steps."""

from collections.abc import Sequence

import numpy as np

from fciqmc_cli.ci.eigensolver import SubspaceMatrix
from fciqmc_cli.ci.prediction import Predictor
from fciqmc_cli.method.correction import obstacle_to_correction
from fciqmc_cli.method.method import Method
from fciqmc_cli.method.plan import PRECONDITIONED_STEP, Level, Plan
from fciqmc_cli.method.survey import Survey
from fciqmc_cli.pilot.bonded_start import BONDED
from fciqmc_cli.pilot.local_start import ON_ATOMS
from fciqmc_cli.pilot.orbitals import OPTIMISED
from fciqmc_cli.pilot.state import Freedom
from fciqmc_cli.system.system import System

_POWER_ITERATIONS = 20
_SMALL_START = 100.0  # walkers


def freedom_of(method: Method) -> Freedom:
    """Walkers from a file need the basis that they were made in."""
    is_fresh = not method.start_file
    economise = is_fresh and method.is_ladder
    return Freedom(is_fresh, economise, method.states, method.stop.accuracy, bool(method.rdm))


def with_basis(method: Method, system: System, states: int) -> Method:
    """Records the time reversal, orbitals and spin penalty chosen, and how many `states` run."""
    if method.system.time_reversal == "auto":
        parity = (False, "even", "odd")[system.time_reversal]
        why = "it halves the space, and keeps out every second spin"
        why = why if parity else "it is used only for a sure spin at ms2 0, and where that pays"
        why = "as for the walkers of propagation.start" if method.start_file else why
        method = method.picking("system.time_reversal", parity, why)
    if method.system.orbitals == "auto":
        if system.centres:
            why = "the open shells form centres, and the state is most compact in local orbitals"
            method = method.noting("system.orbitals", "optimised", why)
        elif any(note.startswith(ON_ATOMS) for note in system.notes):
            why = "signs hardly conflict in them, so walkers can be guided"
            method = method.noting("system.orbitals", "local", why)
        elif any(note.startswith(BONDED) for note in system.notes):
            why = "the state is more compact in bonds than in orbitals on separate atoms"
            method = method.noting("system.orbitals", "optimised", why)
        elif system.rotation is not None:
            why = "the state is more compact in them; the reference stays as it is"
            is_optimised = any(note.startswith(OPTIMISED) for note in system.notes)
            method = method.noting(
                "system.orbitals", "optimised" if is_optimised else "natural", why
            )
        else:
            why = "only a ladder turns them, in a large sector of real, delocalised orbitals"
            method = method.noting("system.orbitals", "given", why)
    if method.system.spin_adapted == "auto":
        why = "only a cluster's spins gain by it, once determinants are too many to couple them"
        method = method.noting("system.spin_adapted", system.is_spin_adapted, why)
    if system.spin_penalty:
        why = "the least that lifts the higher spins clear of the state"
        method = method.noting("spin penalty", system.spin_penalty, why)
    if states > method.state_count:
        why = "close states are run too, to part them from those that are asked for"
        method = method.noting("states that are run", states, why)
    return method


def with_predictions(method: Method, states: Sequence[tuple[Predictor, Level]]) -> Method:
    if method.shift.offset == "auto":
        correlation = min(states[0][0].selection(0).energy, 0)
        why = "half the correlation energy of a selected CI"
        method = method.picking("shift.offset", float(f"{correlation / 2:.2g}"), why)
    if method.follows_trial and method.propagation.time_step == "auto":
        step = min(stable_preconditioned_step(x, level.smallest_gap) for x, level in states)
        why = f"half the stability limit within a selected CI, and at most {PRECONDITIONED_STEP}"
        method = method.picking("propagation.time_step", step, why)
    return method


def stable_preconditioned_step(predictor: Predictor, smallest_gap: float) -> float:
    """The limit is 2 over the largest eigenvalue of (H - E) / (H_ii - E)."""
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


def with_start(method: Method, population: float, has_close_states: bool) -> Method:
    """`population` is the first rung's, or the fixed one."""
    start = method.propagation.start
    if method.is_guided and method.walkers.initial == "auto":
        why = "they start as samples of the trial function"
        method = method.picking("walkers.initial", population, why)
    if method.is_guided:
        return method
    if method.walkers.initial == "auto":
        if start in ("cisd", "selected_ci") or method.is_ladder or has_close_states:
            method = method.picking("walkers.initial", population, "no time then goes to growth")
        else:
            why = "the walkers take the state's shape as they grow"
            method = method.picking("walkers.initial", min(_SMALL_START, population), why)
    if start != "auto":
        return method
    if has_close_states:
        why = "a reference alone is a mixture of close states, which would part slowly"
        return method.picking("propagation.start", "selected_ci", why)
    if method.is_ladder and method.initial_population == population:
        return method.picking("propagation.start", "selected_ci", "it has little left to relax")
    return method.picking("propagation.start", "reference", "the population grows from there")


def with_trial_kind(method: Method, survey: Survey) -> Method:
    if not method.wants_correction or method.asks_for_coupled_cluster:
        return method
    if why := obstacle_to_correction(method, survey):
        return method.noting("trial.kind", "determinants", f"no coupled cluster, since {why}")
    why = "coupled cluster corrects them, once that pays"
    return method.noting("trial.kind", "determinants", why)


def with_plan(method: Method, plan: Plan, time_step: float) -> Method:
    """`time_step` is the shortest of all states'. The other keys stay `auto`, for later plans."""
    if method.propagation.time_step == "auto":
        why = "under the stability limit, and short enough to prevent blooms"
        why = "the usual preconditioned step" if method.is_preconditioned else why
        why = "a few moves of each walker, in continuous time" if plan.lifts else why
        method = method.picking("propagation.time_step", time_step, why)
    when = ", at the first rung" * plan.is_ladder
    if method.walkers.attempts == "auto" and not plan.lifts:
        why = "enough to prevent blooms, and more where they cost little"
        method = method.noting("walkers.attempts", plan.attempts, why + when)
    by_population = "as many as the population, the memory and the sector allow" + when
    if method.semistochastic and method.semistochastic.size == "auto":
        why = "all of the space that is given" if method.has_listed_core else by_population
        method = method.noting("semistochastic.size", plan.core_size, why)
    if method.trial and method.trial.size == "auto" and not method.asks_for_gutzwiller:
        method = method.noting("trial.size", plan.trial_size, by_population)
    return method

"""The few events between steps: core, trial function, density matrices and load balance.

Each falls due by the count of steps, never by the clock, so that a restart meets it alike.
"""

import math
from collections.abc import Callable
from time import perf_counter

import numpy as np

from fciqmc_cli import budget
from fciqmc_cli.ci.prediction import Predictor
from fciqmc_cli.hamiltonian.sparse import SparseVector
from fciqmc_cli.method.method import Method
from fciqmc_cli.method.plan import Plan
from fciqmc_cli.resources import release_free_memory
from fciqmc_cli.steps.balance import rebalance
from fciqmc_cli.steps.core_choice import (
    choose_core,
    is_outgrown,
    is_their_state,
    state_of_heavy_walkers,
)
from fciqmc_cli.steps.core_growth import Seed, grow_core
from fciqmc_cli.steps.correction import Correction, draws_per_walker
from fciqmc_cli.steps.density import DensitySampler
from fciqmc_cli.steps.solved_core import SolvedCore
from fciqmc_cli.steps.spin_free import SpinFreeSampler
from fciqmc_cli.steps.state import State
from fciqmc_cli.steps.trial_function import Arrays, TrialContext, TrialFunction
from fciqmc_cli.steps.walkers import Walkers

_MILESTONE_RATIO = 1.15
# A new core restarts the averages. So it is chosen again only a few times, and only soon after the
# population has grown: within so many times the steps to the first analysis.
_MOST_REFRESHES, _REVIEWED_FOR = 2, 8
_LARGE = 2e6  # walkers


def next_milestone(step: int, first: int) -> int:
    """Costly checks come at steps that grow in a fixed ratio, so their share of the time falls."""
    milestone, unit = first, first // 10
    while milestone <= step:
        milestone = unit * math.ceil(milestone * _MILESTONE_RATIO / unit)
    return milestone


def _density_sampler(method: Method, plan: Plan, walkers: Walkers) -> DensitySampler:
    if walkers.hamiltonian.system.is_spin_adapted:
        return SpinFreeSampler(walkers, plan, method.seed or 0)
    return DensitySampler(walkers, plan, method.offset)


class Schedule:
    def __init__(
        self,
        method: Method,
        plan: Plan,
        walkers: Walkers,
        state: State,
        log: Callable[[str], None],
        predictor: Predictor,
        trial: TrialFunction,
        correction: Correction,
    ) -> None:
        self._method, self._plan, self._walkers, self._state = method, plan, walkers, state
        self._log, self._predictor, self._trial = log, predictor, trial
        self._correction = correction
        self.density = _density_sampler(method, plan, walkers) if method.rdm else None
        self._awaits_core = plan.core_size > 0 and not len(walkers.core)
        self._awaits_trial = plan.trial_size > 0 and not (trial.is_installed or plan.is_enlarged)
        self.solved_core: SolvedCore | None = None  # an enlarged one, and its trial function
        self._balance_at = next_milestone(state.step - 1, plan.first_milestone // 5)
        self._review_at = next_milestone(state.step - 1, plan.first_milestone)
        core = None if plan.is_enlarged else method.semistochastic
        if self._awaits_core and core and core.space == "populated" and plan.population >= _LARGE:
            # Selected CI runs now, so that its peak of memory does not add to the walkers'.
            self._predict(plan.core_size)
        release_free_memory()

    def before_step(self) -> None:
        state = self._state
        if state.grown_at is None and state.stationary_from:
            state.grown_at = state.step
            self._say("the population has reached its target.")
        if state.step == self._review_at:
            self._review_at = next_milestone(state.step, self._plan.first_milestone)
            self._review_core()
        if self._awaits_core and self._core_is_due():
            if self._plan.is_enlarged:
                self._grow_core(None)
            else:
                self._build_core()
        if self._awaits_trial and (self._plan.is_guided or self._has_equilibrated()):
            self._build_trial()
        if draws_per_walker(self._method, self._plan, state):
            self._correction.prepare(self._walkers, state, self._say)
        is_due = self._plan.snapshot_every and state.step > state.rung_from
        if is_due and not self._snapshot_age and len(self._walkers.core):
            self._walkers.take_core_snapshot()
        if state.step == self._balance_at:
            self._balance_at = next_milestone(state.step, self._plan.first_milestone // 5)
            self._rebalance()

    def end_rung(self) -> Seed | None:
        """Returns the state from which an enlarged core should grow."""
        walkers, solved = self._walkers, self.solved_core
        self.solved_core = None
        if len(walkers.core) and (solved or not self._state.refreshes) and is_outgrown(walkers):
            self._say("the walkers have outgrown the core.")
            self._state.refreshes += 1
            return self._seed_of_walkers() if solved else None
        return Seed(solved.state, solved.energy) if solved else None

    def begin_rung(self, seed: Seed | None = None) -> None:
        """The walkers are at their new population, so core and trial function need not wait."""
        walkers, plan, core = self._walkers, self._plan, self._method.semistochastic
        self._state.grown_at = self._state.step
        if plan.is_enlarged:
            self._grow_core(seed)
            return
        is_due = core and (isinstance(core.start, str) or core.start <= self._state.step)
        if is_due and plan.core_size != len(walkers.core):
            self._build_core()
        if self._trial.is_installed and not self._trial.is_outgrown(plan):
            self._trial.keep_for_rung(self._trial_context())
        elif plan.trial_size:
            self._build_trial()

    @property
    def snapshot_is_stale(self) -> bool:
        """Whether the core's snapshot is so old that its noise is independent of this step's."""
        return 2 * self._snapshot_age >= self._plan.snapshot_every

    @property
    def _snapshot_age(self) -> int:
        return (self._state.step - self._state.rung_from) % (self._plan.snapshot_every or 1)

    def restore_trial(self, stored: Arrays) -> None:
        self._trial.restore(stored, self._trial_context())
        self._awaits_trial = False
        release_free_memory()

    def density_due(self) -> DensitySampler | None:
        rdm, state, step = self._method.rdm, self._state, self._state.step + 1
        if not (rdm and self.density) or step % self._plan.density_every:
            return None
        if not isinstance(rdm.start, str):
            ready = step >= rdm.start
        else:
            ready = step > state.changed_at + self._plan.density_delay
            ready &= not (self._awaits_core or self._awaits_trial)
        if not ready:
            if state.density_from:
                self.density.assign(None)
                state.density_from = None
            return None
        if not state.density_from:
            state.density_from = step
            self._say("sampling the density matrices from the next step on.")
        return self.density

    def _say(self, text: str) -> None:
        level = self._plan.level
        whose = f", state {level.index + 1}" * (level.count > 1)
        self._log(f"Step {self._state.step}{whose}: {text}")

    def _has_equilibrated(self) -> bool:
        """Whether the walkers show which determinants matter."""
        grown_at = self._state.grown_at
        return grown_at is not None and self._state.step >= grown_at + self._plan.selection_delay

    def _core_is_due(self) -> bool:
        core = self._method.semistochastic
        assert core
        if not isinstance(core.start, str):
            return self._state.step >= core.start
        whole = self._plan.core_size >= self._walkers.hamiltonian.system.size
        return core.space != "populated" or whole or self._has_equilibrated()

    def _review_core(self) -> None:
        """A wave function that relaxes slowly may outgrow what was chosen from it."""
        core, state = self._method.semistochastic, self._state
        is_automatic = core and core.space == "populated" and isinstance(core.start, str)
        if not is_automatic or self._plan.is_ladder:
            return
        if self._awaits_core or state.refreshes >= _MOST_REFRESHES:
            return
        last = (state.grown_at or 0) + _REVIEWED_FOR * self._plan.first_milestone
        if 1.5 * state.changed_at <= state.step <= last and is_outgrown(self._walkers):
            budget.secure()
            self._say("the walkers have outgrown the core.")
            state.refreshes += 1
            self._awaits_core, self._awaits_trial = True, self._plan.trial_size > 0

    def _predict(self, size: int) -> SparseVector:
        """The selected CI's leading determinants; none, once the walkers have shown it wrong."""
        walkers = self._walkers
        if self._state.refreshes:
            return SparseVector(walkers.core[:0], np.zeros(0))
        most = self._plan.prediction_for(size)
        return walkers.communicator.on_root(
            lambda: SparseVector(*self._predictor.selection(most).leading(size))
        )

    def _trial_context(self) -> TrialContext:
        energy = self._state.recent_energy(self._plan.level.ceiling)
        return TrialContext(self._walkers, self._plan, self._predictor, self._predict, energy)

    @property
    def _singles_after(self) -> int | None:
        """How many determinants enter the core before the reference's singles, if those must.

        A density matrix is of first order in them. In natural orbitals their amplitudes nearly
        cancel, so they are mostly empty, and the initiator rule drops much of what they are due.
        """
        method, plan, system = self._method, self._plan, self._walkers.hamiltonian.system
        if not (method.rdm and method.initiator) or system.rotation is None:
            return None
        # The coupled-cluster correction needs the trial function within the core.
        return max(plan.core_size // 2, plan.trial_size * method.wants_correction)

    @budget.long_work("Building the core")
    def _build_core(self) -> None:
        assert self._method.semistochastic
        started = perf_counter()
        settings, size = self._method.semistochastic, self._plan.core_size
        core = choose_core(settings, size, self._walkers, self._predict, self._singles_after)
        release_free_memory()
        self._walkers.set_core(core)
        self._note_core(started)
        self._rebalance()
        release_free_memory()

    @budget.long_work("Building the core")
    def _grow_core(self, seed: Seed | None) -> None:
        started, walkers, size = perf_counter(), self._walkers, self._plan.core_size
        if seed and seed.state.determinants is walkers.core:  # it is as large as it may be
            state = seed.state
        else:
            self._rebalance()  # now, since it would have to build the matrix again
            state = grow_core(walkers, seed or self._first_seed(), size)
        self.solved_core = SolvedCore(walkers, self._plan, state)
        self._state.core_from = self._state.step
        self._note_core(started)
        release_free_memory()

    def _first_seed(self) -> Seed:
        """The selected CI's state, unless the walkers are in another."""

        def predict() -> Seed:
            found = self._predictor.selection(0)
            return Seed(SparseVector(found.determinants, found.vector), found.variational)

        walkers = self._walkers
        (determinants, vector), _ = seed = walkers.communicator.on_root(predict)
        overlap = vector @ walkers.amplitudes_of(determinants)
        return seed if is_their_state(overlap, len(vector), walkers) else self._seed_of_walkers()

    def _seed_of_walkers(self) -> Seed:
        energy = self._state.recent_energy(self._plan.level.ceiling)
        return Seed(state_of_heavy_walkers(self._walkers, self._plan.core_size), energy)

    def _note_core(self, started: float) -> None:
        self._awaits_core, self._state.changed_at = False, self._state.step
        if self._method.shift.forcing:
            for control in self._state.controls:
                control.unsettle()
        size, seconds = len(self._walkers.core), perf_counter() - started
        self._say(f"built a core of {size} determinants in {seconds:.1f} s.")

    @budget.long_work("Building the trial function")
    def _build_trial(self) -> None:
        started = perf_counter()
        self._trial.choose(self._trial_context())
        self._awaits_trial, self._state.changed_at = False, self._state.step
        release_free_memory()
        self._say(f"built {self._trial.describe()} in {perf_counter() - started:.1f} s.")

    def _rebalance(self) -> None:
        """Several states are balanced together, by their ensemble."""
        is_due = self._state.step and self._plan.level.count == 1
        if is_due and (done := rebalance([(self._walkers, self._plan, self._trial)])):
            self.solved_core = self.solved_core and self.solved_core.redistributed()
            self._say(done)

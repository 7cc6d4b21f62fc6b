"""The step of one state: one for every method."""

from collections.abc import Callable
from time import perf_counter

from fciqmc_cli.ci.prediction import Predictor
from fciqmc_cli.method.method import Method
from fciqmc_cli.method.plan import Plan
from fciqmc_cli.steps.columns import REPLICA_SUMS, Columns, columns_from_rows
from fciqmc_cli.steps.correction import Correction, draws_per_walker
from fciqmc_cli.steps.diagnostics import Watchdog
from fciqmc_cli.steps.normalisation import GentleNormalisation, Normalisation
from fciqmc_cli.steps.schedule import Schedule
from fciqmc_cli.steps.shift import ShiftControl
from fciqmc_cli.steps.state import State
from fciqmc_cli.steps.trial_function import TrialFunction
from fciqmc_cli.steps.walkers import Walkers

_POPULATION, _NUMERATOR, _DENOMINATOR, _SPAWNED, _TRIAL, _OVERLAP, _UNACCEPTED = (
    REPLICA_SUMS.index(name)
    for name in (
        "population",
        "projected_numerator",
        "projected_denominator",
        "spawned_on_reference",
        "trial_numerator",
        "trial_denominator",
        "trial_unaccepted",
    )
)
_DETERMINANTS, _FROM_OUTSIDE, _SNAPSHOT_OVERLAP = map(
    REPLICA_SUMS.index, ("determinants", "outside_numerator", "outside_denominator")
)


class Simulation:
    def __init__(
        self,
        method: Method,
        plan: Plan,
        walkers: Walkers,
        state: State,
        log: Callable[[str], None],
        predictor: Predictor,
        trial: TrialFunction,
        correction: Correction | None = None,
    ) -> None:
        self.method, self.plan, self.walkers, self.state = method, plan, walkers, state
        self.trial, self.correction = (
            trial,
            correction or Correction(plan.has_triples),
        )
        self.schedule = Schedule(
            method, plan, walkers, state, log, predictor, trial, self.correction
        )
        self._shift = ShiftControl(
            method.shift, plan.population, plan.time_step, plan.level.ceiling
        )
        preconditioned = method.is_preconditioned
        self._follows_trial = method.follows_trial
        control = GentleNormalisation if self._follows_trial else Normalisation
        self._normalisation = control(plan.population) if preconditioned else None
        self.watchdog = Watchdog(plan.population, preconditioned and not self._follows_trial)
        self._reference_diagonal = walkers.hamiltonian.reference_diagonal
        self._forgetting = min(max(plan.time_step, 0.01), 0.5)
        self._offset = method.offset
        self._rows: list[list[float]] = []
        self.determinants = 0.0  # of the first replica, on all ranks, in the last step

    @property
    def settings(self) -> Method:
        """Its name in earlier releases."""
        return self.method

    def advance(self, steps: int) -> None:
        for _ in range(steps):
            self.schedule.before_step()
            self.step()

    def take_columns(self) -> Columns:
        """Those of the steps since the last call."""
        rows, self._rows = self._rows, []
        return columns_from_rows(rows, self.method, self.walkers.hamiltonian.system) if rows else {}

    @property
    def energy(self) -> float:
        return self.state.recent_energy(self.plan.level.ceiling)

    def step(self, after_spawning: Callable[[], None] | None = None) -> None:
        walkers, plan, state = self.walkers, self.plan, self.state
        started, energy = perf_counter(), self.energy
        correction = self._sample_correction()
        most = plan.population + plan.core_size
        occupied = walkers.occupied_filter(most, plan.attempts) if plan.is_ladder else None
        walkers.spawn(plan.time_step, plan.core_attempts, plan.attempts, energy, occupied)
        solved = self.schedule.solved_core
        of_trial = solved.take_inflow() if solved else None
        walkers.project_core(plan.time_step)
        density = self.schedule.density_due()
        traces = density.sample(energy, state.step) if density else []
        sums = walkers.measure(plan.time_step, energy, of_trial)
        sums[len(sums) - len(traces) :] = traces
        if solved:  # whose own energy is known, so that all the rest comes from outside
            sums[_FROM_OUTSIDE] = sums[_TRIAL] - solved.energy * sums[_OVERLAP]
            sums[_SNAPSHOT_OVERLAP] = sums[_OVERLAP]
        elif not self.schedule.snapshot_is_stale:
            sums[_FROM_OUTSIDE] = sums[_SNAPSHOT_OVERLAP] = 0.0
        if after_spawning:
            after_spawning()
        state.step, self.determinants = state.step + 1, sums[_DETERMINANTS]
        updates = self._control_populations(sums)
        if solved:
            solved.average_inflow(state.step - state.core_from, state.controls[0].scale)
        walkers.engine.settle(plan.time_step, updates)
        shifts = [shift for shift, _, _ in updates]
        seconds = perf_counter() - started
        self._rows.append([state.step, plan.time_step, seconds, *correction, *shifts, *sums])

    def _sample_correction(self) -> tuple[float, float]:
        """Its numerator and denominator. The adaptive shift has made up for a part of the error."""
        plan, state, seed = self.plan, self.state, self.method.seed
        if not (attempts := draws_per_walker(self.method, plan, state)):
            return 0.0, 0.0
        assert seed is not None
        cancelled, overlap, unaccepted = self.correction.sample(
            self.walkers, attempts, seed, state.step
        )
        return cancelled + (self._offset - state.controls[0].adapted) * unaccepted, overlap

    def _control_populations(self, sums: list[float]) -> list[tuple[float, float, float]]:
        """Each replica's shift, offset and scale."""
        state, updates = self.state, []
        if self._follows_trial:
            missed = (state.controls[0].adapted - self._offset) * sums[_UNACCEPTED]
            self._remember(sums[_TRIAL] + missed, sums[_OVERLAP])
        for replica, control in enumerate(state.controls):
            first = replica * len(REPLICA_SUMS)
            if self.plan.is_guided:  # the reference is mostly empty, so T takes its place
                sums[first + _NUMERATOR] = sums[first + _TRIAL]
                sums[first + _DENOMINATOR] = sums[first + _OVERLAP]
            own = sums[first:]
            population, amplitude = own[_POPULATION], own[_DENOMINATOR]
            self.watchdog.check(state.step, population, amplitude)
            if self._normalisation and self._follows_trial:
                self._normalisation.update(control, population, self.energy)
            elif self._normalisation:
                spawned = own[_SPAWNED] / (self.plan.time_step * amplitude)
                self._normalisation.update(control, population, self._reference_diagonal - spawned)
            else:
                self._shift.update(control, state.step, population)
                if self.method.shift.adaptive:
                    self._shift.adapt(control, self.energy)
            if not control.settled:
                state.changed_at = state.step
            offset = self._offset + control.shift - control.adapted
            updates.append((control.shift, offset, control.scale))
            # To the trial function's correction, the adaptive shift is a part of the diagonal.
            sums[first + _TRIAL] += (control.shift - offset) * own[_UNACCEPTED]
        if not self._follows_trial:
            self._remember(sums[_NUMERATOR], sums[_DENOMINATOR])
        return updates

    def _remember(self, numerator: float, denominator: float) -> None:
        state = self.state
        state.recent_numerator += self._forgetting * (numerator - state.recent_numerator)
        state.recent_denominator += self._forgetting * (denominator - state.recent_denominator)

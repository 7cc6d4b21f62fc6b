"""The step, and the few events between steps."""

from collections.abc import Callable
from dataclasses import dataclass
from time import perf_counter

from fciqmc_cli.errors import RunError
from fciqmc_cli.input.settings import Settings
from fciqmc_cli.steps.columns import REPLICA_SUMS, Columns, columns_from_rows
from fciqmc_cli.steps.core_choice import choose_core
from fciqmc_cli.steps.plan import Plan
from fciqmc_cli.steps.shift import ShiftControl, ShiftState
from fciqmc_cli.steps.walkers import Walkers

_EXPLOSION_FACTOR = 100
_MOST_SIGN_FLIPS = 30
# The most populated determinants are picked this long after the population has grown.
_STEPS_BEFORE_CORE = 100
_DENOMINATOR = REPLICA_SUMS.index("projected_denominator")


@dataclass
class State:
    """What a checkpoint holds besides walkers, core and generators."""

    shifts: list[ShiftState]
    step: int = 0  # steps done
    grown_at: int | None = None  # the step in which the last replica reached its target
    changed_at: int = 0  # the last step before the population, the core and the settings were fixed


class Simulation:
    def __init__(
        self,
        settings: Settings,
        plan: Plan,
        walkers: Walkers,
        state: State,
        log: Callable[[str], None],
    ) -> None:
        self.settings, self.plan, self.walkers, self.state = settings, plan, walkers, state
        self._log = log
        self._control = ShiftControl(settings.shift, settings.walkers.target, plan.time_step)
        self._rows: list[list[float]] = []
        self._ceiling = 0.0
        self._reference_amplitude, self._sign_flips = 0.0, 0

    def advance(self, steps: int) -> None:
        for _ in range(steps):
            if self.awaits_core and self._core_is_due():
                self._build_core()
            self._step()

    def take_columns(self) -> Columns:
        """Those of the steps since the last call."""
        rows, self._rows = self._rows, []
        reference_energy = self.walkers.hamiltonian.system.reference_energy
        return columns_from_rows(rows, self.walkers.replicas, reference_energy) if rows else {}

    @property
    def stationary_from(self) -> int | None:
        """The first step since which nothing has changed; None while the population is steered."""
        state = self.state
        return state.changed_at + 1 if all(shift.settled for shift in state.shifts) else None

    @property
    def awaits_core(self) -> bool:
        return self.plan.core_size > 0 and not len(self.walkers.core)

    def _step(self) -> None:
        walkers, plan = self.walkers, self.plan
        started = perf_counter()
        walkers.spawn(plan.time_step, plan.core_attempts, plan.attempts)
        walkers.project_core(plan.time_step)
        sums = walkers.measure()
        shifts = self._update_shifts(sums)
        walkers.engine.settle(plan.time_step, shifts)
        self.state.step += 1
        self._rows.append(
            [self.state.step, plan.time_step, perf_counter() - started, *shifts, *sums]
        )

    def _update_shifts(self, sums: list[float]) -> list[float]:
        state, step = self.state, self.state.step + 1
        shifts = []
        for replica, shift in enumerate(state.shifts):
            population = sums[replica * len(REPLICA_SUMS)]
            if not 0 < population < self._ceiling:
                self._check_population(step, population)
            shifts.append(self._control.update(shift, step, population))
        self._check_stability(step, sums[_DENOMINATOR])
        if not all(shift.settled for shift in state.shifts):
            state.changed_at = step
        elif state.grown_at is None:
            state.grown_at = step
            self._log(f"Step {step}: the population has reached its target.")
        return shifts

    def _check_population(self, step: int, population: float) -> None:
        if population == 0:
            raise RunError(
                f"The population died out at step {step}. Raise walkers.initial and walkers.target."
            )
        if not self._ceiling:  # the first step of this job
            self._ceiling = _EXPLOSION_FACTOR * max(self.settings.walkers.target, population, 100)
        if not population < self._ceiling:
            raise RunError(
                f"The population exploded to {population:.3g} at step {step}. Lower "
                "propagation.time_step, raise shift.damping, or use shift.forcing: critical."
            )

    def _check_stability(self, step: int, reference_amplitude: float) -> None:
        """Past the limit the highest state takes over, and changes sign in every step."""
        flipped = reference_amplitude * self._reference_amplitude < 0
        self._sign_flips = self._sign_flips + 1 if flipped else 0
        self._reference_amplitude = reference_amplitude
        if self._sign_flips > _MOST_SIGN_FLIPS:
            raise RunError(
                f"At step {step} the wave function changes sign in every step, so "
                f"propagation.time_step {self.plan.time_step:g} is past the stability limit "
                "2 / (E_max - E_0). Lower it, or use auto."
            )

    def _core_is_due(self) -> bool:
        core, state = self.settings.semistochastic, self.state
        assert core
        if not isinstance(core.start, str):
            return state.step >= core.start
        if core.space != "populated" or self.plan.core_size >= self.walkers.hamiltonian.system.size:
            return True
        return state.grown_at is not None and state.step >= state.grown_at + _STEPS_BEFORE_CORE

    def _build_core(self) -> None:
        assert self.settings.semistochastic
        started = perf_counter()
        core = choose_core(self.settings.semistochastic, self.plan.core_size, self.walkers)
        self.walkers.set_core(core)
        self.state.changed_at = self.state.step
        for shift in self.state.shifts:
            self._control.steer_again(shift)
        self._log(
            f"Step {self.state.step}: built a core of {len(core)} determinants in "
            f"{perf_counter() - started:.1f} s."
        )

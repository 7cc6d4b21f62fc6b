"""What a job's next steps and next rung will cost, from what this population has measured."""

import numpy as np

from fciqmc_cli import budget
from fciqmc_cli.job.display import Display
from fciqmc_cli.job.interruptions import Interruption, Interruptions
from fciqmc_cli.job.memory import Counts, step_bytes
from fciqmc_cli.job.setup import Setup
from fciqmc_cli.ladder.ceiling import Ceiling, ceiling_above, planned_memory
from fciqmc_cli.ladder.policy import Climb
from fciqmc_cli.resources import format_bytes, resident_memory
from fciqmc_cli.steps.columns import Columns
from fciqmc_cli.steps.ensemble import Ensemble

_FIRST_STEPS = 3  # of a rung. Without time for so many, a climb waits for the next job.
_RAISED_BOUND = 2  # a run about to pass its printed memory bound prints this times its need


class Outlook:
    def __init__(
        self, setups: list[Setup], ensemble: Ensemble, limits: Interruptions, display: Display
    ) -> None:
        self._setups, self._simulations = setups, ensemble.simulations
        self._limits, self._display = limits, display
        self._method, self._plan = setups[0].method, setups[0].plan
        self._communicator, self._state = ensemble.first.walkers.communicator, ensemble.first.state
        self._step_seconds = 0.0
        self._counts: list[Counts] = []

    def note_steps(self, columns: list[Columns]) -> None:
        """Collective."""
        own = [each.walkers.engine.take_most_rows() for each in self._simulations]
        rows = np.max(self._communicator.gather_all(own), axis=0) * self._communicator.size
        for each, most in zip(self._simulations, rows.tolist(), strict=True):
            each.state.most_rows = max(each.state.most_rows, most)
        if columns[0]:
            self._limits.note_steps()
            self._step_seconds = sum(float(each["seconds"].mean()) for each in columns)

    def obstacle_to_steps(self, burst: int, last: int, saved_bytes: float) -> Interruption | None:
        """For this rank. `last` is the step of the next analysis."""
        seconds = self._step_seconds * burst
        # A step takes longer if it visits the core's pairs for the density matrices.
        seconds += self._limits.budget.longest_work * bool(self._method.rdm)
        cause = self._limits.cause(seconds, saved_bytes, self._state.grown_at is None)
        return cause or (self._obstacle_to_analysis(last) if self._communicator.is_root else None)

    def _obstacle_to_analysis(self, steps: int) -> Interruption | None:
        """The analysis holds every step in memory, so a long run grows without more walkers."""
        limits, history = self._limits, steps * step_bytes(self._method) * len(self._setups)
        needed = resident_memory() + history
        self.promise(needed, _RAISED_BOUND)
        if history < budget.room():
            return None
        what = f"To analyse {steps} steps, a rank would need {format_bytes(needed)}"
        return limits.out_of_memory(what, "Raise `memory`.")

    def promise(self, needed: float, margin: float = 1) -> None:
        """Prints a new bound on the memory, if so many bytes would pass the last."""
        limits = self._limits
        most = limits.budget.building_memory if limits.budget.work else limits.memory_limit
        if limits.promised_memory < min(needed, most):
            limits.promised_memory = min(margin * needed, most)
            self._display.say(
                f"Memory: up to {format_bytes(limits.promised_memory)} from step "
                f"{self._state.step} on."
            )

    def obstacle_to_climb(self, climb: Climb, saved_bytes: float) -> Interruption | None:
        """Whether this rank lacks the time for the next rung.

        A job that has made no step tries anyway, or every restart would stop here.
        """
        limits, ratio = self._limits, climb.target / self._plan.population
        seconds = ratio * (limits.budget.longest_work + _FIRST_STEPS * self._step_seconds)
        why = f", since a climb to {climb.target:g} walkers would take about {seconds:.2g} s"
        obstacle = limits.too_late_for(seconds, ratio * saved_bytes, why)
        return obstacle if limits.has_stepped else None

    def count(self) -> None:
        """Collective. Takes the counts that `ceiling` and `memory_at` extrapolate from."""
        self._counts = [Counts.of(each) for each in self._simulations]

    def ceiling(self, lost: dict[int, int]) -> Ceiling:
        planned = planned_memory(self._method, self._communicator.ranks_on_node)
        top = self._setups[0].top
        return ceiling_above(self._plan.population, lambda x: self.memory_at(x, lost), planned, top)

    def memory_at(self, population: float, lost: dict[int, int]) -> float:
        """A rank's bytes: a mean, since each state's forecast already covers all states."""
        lost_rungs = (x.state.lost_rungs + lost.get(n, 0) for n, x in enumerate(self._simulations))
        needs = [
            setup.forecast(population, losses, self._communicator, seen)
            for setup, losses, seen in zip(self._setups, lost_rungs, self._counts, strict=True)
        ]
        return sum(needs) / len(needs)

"""Ends a ladder by solving its whole sector, where that costs less than the rest of the climb.

Costs come from counts, never from the clock, so that a restart decides alike.
"""

import math
from functools import cached_property
from typing import Any

import numpy as np

from fciqmc_cli import budget
from fciqmc_cli.analysis.summary import Analysis
from fciqmc_cli.job.display import Display
from fciqmc_cli.job.exact_state import ExactState
from fciqmc_cli.job.outlook import Outlook
from fciqmc_cli.job.setup import Setup
from fciqmc_cli.ladder.constants import ATTEMPTS_FOR_A_MEMBER, MOST_RATIO
from fciqmc_cli.ladder.policy import Climb
from fciqmc_cli.resources import memory_limit, resident_memory
from fciqmc_cli.settings.schema import Settings
from fciqmc_cli.steps.ensemble import Ensemble
from fciqmc_cli.system.integrals import Integrals

# Seconds on a usual core: of an attempt, of a guided walker's move, and of a step.
_ATTEMPT_SECONDS, _GUIDED_ATTEMPT_SECONDS, _STEP_SECONDS = 25e-9, 200e-9, 50e-6
_GUIDED_SPAWN_SECONDS = 60e-9  # to one connection, where spawning is exact
_TERM_SECONDS = 0.5e-9  # what each connection of a molecule adds to such a move
_NOT_WORTH_SAVING = 2.0  # seconds of sampling
# No forecast is trusted beyond two climbs by the largest ratio. To look again later costs little.
_HORIZON = MOST_RATIO + MOST_RATIO**2
_WALL_TIME_MARGIN = 4  # since a solution that is cut short is lost
_ACCURACY_PER_UNCERTAINTY = 10
_MEMORY_MARGIN = 1.1


def leaves_the_choice_open(given: Settings) -> bool:
    """An input that says how to sample, or wants more than one energy, is sampled."""
    sections = ("trial", "semistochastic", "initiator", "rdm", "states")
    is_default = all(getattr(given, x) == Settings.model_fields[x].default for x in sections)
    is_default &= given.state_count == 1
    return is_default and given.walkers.target == "auto" and not given.stop.steps


class ExactFinish:
    """Of one rung. `solve` is collective, and the root alone asks the questions."""

    def __init__(
        self,
        given: Settings | None,
        setups: list[Setup],
        ensemble: Ensemble,
        outlook: Outlook,
        display: Display,
    ) -> None:
        self._setups, self._outlook, self._display = setups, outlook, display
        self._method, self._plan = setups[0].method, setups[0].plan
        self._communicator, self._state = ensemble.first.walkers.communicator, ensemble.first.state
        stop = self._method.stop
        self._given = given if given and stop.accuracy and leaves_the_choice_open(given) else None
        self._goal = min((stop.accuracy or 0) / _ACCURACY_PER_UNCERTAINTY, stop.error or math.inf)
        if not (self._given and self._state.exact.get("uncertainty", math.inf) <= self._goal):
            self._state.exact = {}  # a restart has asked for something else

    @cached_property
    def _wanted(self) -> ExactState:
        assert self._given
        return ExactState(self._setups, self._given.system)

    def is_possible(self) -> bool:
        if not self._given or self._state.exact_has_failed or self._plan.is_exact:
            return False
        if self._setups[0].system.is_spin_adapted:  # the product without a matrix needs strings
            return False
        limit = memory_limit(self._method.memory)
        if self._setups[0].system.size > limit or not self._wanted.may_be_known_to(self._goal):
            return False
        held = self._outlook.memory_at(self._plan.population, {})
        if not self._method.memory:  # the root may use what the others leave of its node
            held *= self._communicator.ranks_on_node
        has_time = _WALL_TIME_MARGIN * self._wanted.seconds < (
            self._method.stop.wall_time or math.inf
        )
        return has_time and held + self._wanted.cost.memory < limit

    def is_cheaper(self, analysis: Analysis, move: Climb | bool) -> bool:
        """Than `move`, which is what the ladder would do. To end short of the goal never is."""
        if move is True:
            return not analysis.full_ci.reached and self.is_possible()
        if not self._given or (sampling := self._seconds_left(analysis, move)) < _NOT_WORTH_SAVING:
            return False
        return self.is_possible() and self._wanted.seconds < sampling

    def _seconds_left(self, analysis: Analysis, move: Climb | bool) -> float:
        """Of sampling. A run is expected to last at least as long again as it has."""
        result, limit, stop = analysis.result, analysis.full_ci, self._method.stop
        attempts = np.nan_to_num(result.columns["attempts"]).reshape(result.steps, -1).sum(axis=1)
        per_attempt = _GUIDED_ATTEMPT_SECONDS if self._method.is_guided else _ATTEMPT_SECONDS
        per_attempt = _GUIDED_SPAWN_SECONDS if self._method.spawns_exactly else per_attempt
        if self._method.is_guided and isinstance(self._setups[0].system.model, Integrals):
            per_attempt += _TERM_SECONDS * self._setups[0].survey.most_connections
        per_attempt *= len(self._setups) / self._communicator.size
        steps = per_attempt * attempts + _STEP_SECONDS
        rungs = [0.0]  # in units of the present one's time
        if isinstance(move, Climb):
            # At best the uncertainty falls as 1 / walkers, and lower rungs add half to the last.
            excess = (limit.uncertainty or math.inf) / (stop.accuracy or 1)
            rungs += [move.target / self._plan.population, 1.5 * excess]
        elif limit.uncertainty is not None:
            excess = limit.statistical / min(stop.accuracy or 1, 2 * (stop.error or math.inf))
            rungs.append(excess**2 - 1)
        core = per_attempt * ATTEMPTS_FOR_A_MEMBER * self._plan.core_size * self._plan.is_enlarged
        rung = core + steps[self._state.rung_from :].sum()
        return float(max(core + steps.sum(), rung * min(max(rungs), _HORIZON)))

    def solve(self) -> bool:
        """Whether the solution, which the state then holds, has met the goal."""
        state = self._state
        with budget.long_work("The exact solution"):
            state.exact = self._communicator.on_root(self._solution)
        state.exact_has_failed = not state.exact
        return bool(state.exact)

    def _solution(self) -> dict[str, Any]:
        wanted, now = self._wanted, f"Step {self._state.step}:"
        self._display.say(
            f"{now} solving the whole sector exactly, which costs less than sampling it: "
            f"{wanted.cost.size} determinants, in about {max(wanted.seconds, 1):.0f} s."
        )
        needed = resident_memory() + wanted.cost.memory
        spare = min(wanted.cost.useful_memory, max(budget.room() - wanted.cost.memory, 0) / 2)
        self._outlook.promise(_MEMORY_MARGIN * (needed + spare))
        try:
            solution, obstacle = wanted.solve(self._goal, spare), "did not reach the named state"
        except budget.OutOfMemory:
            solution, obstacle = {}, "does not fit in the memory after all"
        if not solution:
            self._display.say(f"{now} that {obstacle}, so the walkers' answer counts.")
        return solution

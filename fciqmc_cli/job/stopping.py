"""When a run has done what was asked."""

import math
from dataclasses import replace

from fciqmc_cli.analysis.blocking import FEWEST_BLOCKS, MANY_BLOCKS, SMALLEST_ERROR
from fciqmc_cli.analysis.headline import ends_on_short_rung
from fciqmc_cli.analysis.summary import Analysis
from fciqmc_cli.errors import RunError
from fciqmc_cli.job.setup import Setup
from fciqmc_cli.settings.schema import StopSettings
from fciqmc_cli.steps.density_history import FEWEST_SAMPLES
from fciqmc_cli.steps.density_review import KEPT_PER_DROPPED, samples_dropped, samples_of
from fciqmc_cli.steps.ensemble import Ensemble
from fciqmc_cli.steps.schedule import next_milestone

# Stopping needs more independent blocks than an error bar does. A run seems to have them soonest
# when its slow fluctuations happen to be small, so the first part of the averages must give an
# error bar by itself, which the rest then tests (Stein, Ann. Math. Statist. 16, 243).
_FIRST_PART = 1 / 3
_ROOM = 2  # a factor on the error bar, with which a guided ladder may do without those
# In units of the steps to the first analysis: after so long, an incurable fault ends the run.
_PATIENCE = 30
_PATIENCE_WITH_FLAWS = 2  # the same, for flawed density matrices that are not seen to improve


class ErrorGoal:
    def __init__(self, stop: StopSettings, first_milestone: int) -> None:
        self._stop, self._patience = stop, _PATIENCE * first_milestone

    def is_reached(self, analysis: Analysis, steps_tried: int) -> bool:
        """`steps_tried` have been made with the present settings."""
        unsettled = analysis.result.stationary_from is None and steps_tried > 10 * self._patience
        if not self._stop.steps and (
            unsettled or (analysis.fault and steps_tried > self._patience)
        ):
            raise RunError(f"No reliable error bar is in sight. {analysis.doubts[0]}")
        blocking = analysis.energy.blocking
        if not (analysis.reliable and blocking and blocking.blocks >= MANY_BLOCKS):
            return False
        if analysis.blocks_in_first(_FIRST_PART) < FEWEST_BLOCKS:
            return False
        return analysis.energy.error <= max(self._stop.error or math.inf, SMALLEST_ERROR)


class Goal:
    """What a run must still show once its population is final: error bars and density matrices."""

    def __init__(self, setup: Setup, ensemble: Ensemble) -> None:
        self._method, self._plan = setup.method, setup.plan
        self._simulations = ensemble.simulations
        self._error = ErrorGoal(setup.method.stop, setup.plan.first_milestone)

    def is_met(self, analysis: Analysis) -> bool:
        is_enough = not self._plan.is_guided or _has_room_for_error(analysis)
        if is_enough and not (self._method.stop.error or self._method.rdm):
            return True
        first = self._simulations[0].state
        steps = first.step - max(first.settings_from, first.rung_from)
        return all(
            (ends_on_short_rung(each.result) or self._error.is_reached(each, steps))
            and self._has_its_matrices(each)
            for each in analysis.states
        )

    def _has_its_matrices(self, analysis: Analysis) -> bool:
        """Whether the density matrices have converged, or more steps would not help them to."""
        rdm, plan = self._method.rdm, self._plan
        if not rdm:
            return True
        simulation = self._simulations[analysis.result.index]
        kept, dropped = samples_of(simulation), samples_dropped(simulation)
        if kept < max(rdm.samples or 0, FEWEST_SAMPLES, KEPT_PER_DROPPED * dropped):
            return False
        density = analysis.estimates.get("rdm_energy")
        has_blocks = bool(density and density.reliable)
        needs_blocks = not (has_blocks or ends_on_short_rung(analysis.result))
        if needs_blocks or any(flaw.is_passing for flaw in analysis.flaws):
            return (kept + dropped) * plan.density_every > _PATIENCE * plan.first_milestone
        # Noise may yet hide a slow relaxation that would mend them.
        waited = kept * plan.density_every
        is_final = all(flaw.is_lasting for flaw in analysis.flaws)
        return is_final or waited > _PATIENCE_WITH_FLAWS * plan.first_milestone


def _has_room_for_error(analysis: Analysis) -> bool:
    """Whether the goal would hold even if the few blocks had given too small an error bar."""
    limit = analysis.full_ci.attainable
    room = _ROOM / analysis.energy.allowance  # which the interval has already
    return bool(replace(limit, statistical=room * limit.statistical).reached)


def expected_last_step(
    stop: StopSettings, analysis: Analysis | None, first_milestone: int
) -> int | None:
    """For the progress display: the error falls as the square root of the steps averaged."""
    candidates = [stop.steps] if stop.steps else []
    if stop.error and analysis and math.isfinite(analysis.energy.error):
        averaged = analysis.result.steps - analysis.start
        factor = max((analysis.energy.error / stop.error) ** 2, 1 if analysis.reliable else 2)
        if (blocking := analysis.energy.blocking) and blocking.blocks:
            factor = max(factor, FEWEST_BLOCKS / _FIRST_PART / blocking.blocks)
        last = analysis.start + int(averaged * min(factor, 1e12))
        candidates.append(next_milestone(last, first_milestone))
    return min(candidates, default=None)


def describe_stop(stop: StopSettings) -> str:
    conditions = [f"step {stop.steps}"] if stop.steps else []
    goals = [f"the full-CI energy is known to {stop.accuracy:g}"] if stop.accuracy else []
    goals += [f"a reliable error bar of {stop.error:g}"] if stop.error else []
    conditions += [" (stop.accuracy), with ".join(goals)] if goals else []
    conditions += [f"{stop.wall_time:g} s of wall time"] if stop.wall_time else []
    return f"Running until {' or '.join(conditions)}."

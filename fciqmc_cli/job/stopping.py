"""When a run has done what was asked."""

import math

from fciqmc_cli.analysis.blocking import SMALLEST_ERROR
from fciqmc_cli.analysis.headline import ends_on_short_rung
from fciqmc_cli.analysis.summary import Analysis
from fciqmc_cli.errors import RunError
from fciqmc_cli.input.settings import StopSettings
from fciqmc_cli.job.setup import Setup
from fciqmc_cli.steps.ensemble import Ensemble
from fciqmc_cli.steps.schedule import next_milestone

# A run seems to have enough blocks soonest when its slow mode happens to be quiet, and its error
# bar is then too small. So the blocks must lie in the first part of the averages, and the rest of
# the steps, which had no say in that, put the bar to the test (Stein, Ann. Math. Statist. 16, 243).
_BLOCKS_TO_STOP, _FIRST_PART = 24, 1 / 3
# In first milestones: after so long, a fault that more steps cannot cure ends the run.
_PATIENCE = 30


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
        if not analysis.reliable or analysis.blocks_in_first(_FIRST_PART) < _BLOCKS_TO_STOP:
            return False
        density = analysis.estimates.get("rdm_energy")
        if analysis.result.settings["rdm"] and not (density and density.reliable):
            return False
        return analysis.energy.error <= max(self._stop.error or math.inf, SMALLEST_ERROR)


class Goal:
    """What a run must still show once its population is final: error bars and density matrices."""

    def __init__(self, setup: Setup, ensemble: Ensemble) -> None:
        self._settings, self._density_every = setup.settings, setup.plan.density_every
        self._states = [each.state for each in ensemble.simulations]
        self._error = ErrorGoal(setup.settings.stop, setup.plan.first_milestone)

    def is_met(self, analysis: Analysis) -> bool:
        if not (self._settings.stop.error or self._settings.rdm):
            return True
        if not self._has_its_samples():
            return False
        first = self._states[0]
        steps = first.step - max(first.settings_from, first.rung_from)
        return all(
            ends_on_short_rung(each.result) or self._error.is_reached(each, steps)
            for each in analysis.states
        )

    def _has_its_samples(self) -> bool:
        rdm = self._settings.rdm
        if not (rdm and rdm.samples):
            return True
        needed = rdm.samples * self._density_every
        return all(x.density_from and x.step - x.density_from >= needed for x in self._states)


def expected_last_step(
    stop: StopSettings, analysis: Analysis | None, first_milestone: int
) -> int | None:
    """For the progress display: the error falls as the square root of the steps averaged."""
    candidates = [stop.steps] if stop.steps else []
    if stop.error and analysis and math.isfinite(analysis.energy.error):
        averaged = analysis.result.steps - analysis.start
        factor = max((analysis.energy.error / stop.error) ** 2, 1 if analysis.reliable else 2)
        if (blocking := analysis.energy.blocking) and blocking.blocks:
            factor = max(factor, _BLOCKS_TO_STOP / _FIRST_PART / blocking.blocks)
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

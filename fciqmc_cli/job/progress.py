"""What a running job says of itself: where it is, its answer so far, and the time left."""

import datetime
import math
from dataclasses import dataclass

from fciqmc_cli import clock
from fciqmc_cli.analysis.estimators import best_estimator
from fciqmc_cli.analysis.notation import format_estimate, format_full_ci
from fciqmc_cli.analysis.summary import Analysis
from fciqmc_cli.steps.columns import Columns

_PAUSE_PER_ANALYSIS_TIME = 100
_LONGEST_FORECAST_SECONDS = 1e7


@dataclass(frozen=True)
class Status:
    text: str
    share_done: float | None
    details: str  # for a log, whose lines may be long


class Progress:
    """Outlives the rungs of a ladder."""

    def __init__(self) -> None:
        self.analysis: Analysis | None = None
        self._started = self._due = clock.now()
        self._forecast: float | None = None  # of the end of a ladder

    @property
    def wants_analysis(self) -> bool:
        return clock.now() >= self._due

    def note_analysis(self, analysis: Analysis, seconds: float) -> None:
        self.analysis, self._due = analysis, clock.now() + _PAUSE_PER_ANALYSIS_TIME * seconds

    def note_forecast(self, seconds: float | None) -> None:
        self._forecast = None if seconds is None else clock.now() + seconds

    def status(
        self, latest: Columns, rung: int | None, needed: float | None, allowed: float | None
    ) -> Status:
        """`needed` are the seconds to the goal, or to the end of a rung; `allowed`, to the wall."""
        now, step, mark = clock.now(), latest["step"][-1], ""
        if rung and needed is not None:
            ahead = (self._forecast or now) - now
            needed, mark = (ahead, "") if ahead > needed else (needed, "over ")
        left = min((max(x, 0) for x in (needed, allowed) if x is not None), default=math.inf)
        parts = [f"rung {rung}" if rung else f"step {step}"]
        parts += [f"{latest['population'][-1, 0]:.2g} walkers", self._energy(latest, bool(rung))]
        share = None
        mark = mark if left == needed else ""
        if (left >= 1 or not mark) and left < _LONGEST_FORECAST_SECONDS:
            parts.append(f"{mark}{datetime.timedelta(seconds=round(left))} left")
            share = None if mark else 1 - left / (now - self._started + left)
        details = f"step {step}  " * bool(rung) + f"shift {latest['shift'][-1, 0]:.5f}"
        return Status("  ".join(parts), share, details)

    def _energy(self, latest: Columns, is_ladder: bool) -> str:
        analysis = self.analysis
        if analysis and is_ladder and analysis.full_ci.uncertainty is not None:
            return format_full_ci(analysis.full_ci)
        if analysis and analysis.result.stationary_from and math.isfinite(analysis.energy.error):
            return format_estimate(analysis.energy) + " (noise)" * is_ladder
        name = best_estimator(latest)
        weight = latest[f"{name}_denominator"][:, 0].sum()
        return f"{latest[f'{name}_numerator'][:, 0].sum() / weight:.5f}" if weight else "no energy"

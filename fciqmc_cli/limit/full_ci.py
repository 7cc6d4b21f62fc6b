"""The full-CI energy with its 95% interval: the narrowest that any estimator gives."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from fciqmc_cli.limit import released
from fciqmc_cli.limit.constants import DRIFT_LEFT, POWER_OF_PARTS
from fciqmc_cli.limit.corrected import CorrectedRung
from fciqmc_cli.limit.estimator import Estimator, Evidence, Limit
from fciqmc_cli.limit.last_rung import LastRung
from fciqmc_cli.limit.line import Line
from fciqmc_cli.limit.rung import Rung

ESTIMATORS: list[Estimator] = [LastRung(), Line(), CorrectedRung()]
_SIGMAS = 2.0
_MOST_UNPARTED = 0.7  # of the goal: a close state that takes more leaves too little for the rest
_FALLS = (0.3, 1.0)  # bounds on the power of the population by which the uncertainty falls


@dataclass(frozen=True)
class FullCI:
    value: float
    rungs: tuple[Rung, ...]
    statistical: float = 0.0  # both parts are half-widths
    systematic: float = 0.0
    obstacle: str | None = None  # why there is no bound
    accuracy: float | None = None  # that was asked for
    bias: float = 0.0  # of population control, which `systematic` includes
    unparted: float = 0.0  # what a close state may add. `systematic` includes that too.
    method: str | None = None  # the estimator that gave the value

    @property
    def uncertainty(self) -> float | None:
        if self.obstacle:
            return None
        parts = self.statistical**POWER_OF_PARTS + self.systematic**POWER_OF_PARTS
        return float(parts ** (1 / POWER_OF_PARTS))

    @property
    def reached(self) -> bool | None:
        if self.accuracy is None:
            return None
        return self.uncertainty is not None and self.uncertainty <= self.accuracy

    @property
    def attainable(self) -> "FullCI":
        """Without a close state's part, if that alone keeps the goal out of any ladder's reach."""
        if self.unparted < _MOST_UNPARTED * (self.accuracy or math.inf):
            return self
        return replace(self, systematic=self.systematic - self.unparted, unparted=0.0)

    @property
    def power_of_fall(self) -> float:
        """Of the population, by which the gauge has fallen since the first sound rung."""
        last = self.rungs[-1]
        first, power = next(x for x in self.rungs if not x.obstacle), _FALLS[1]
        if first.gauge and last.gauge and first.walkers < last.walkers:
            power = math.log(first.gauge / last.gauge, last.walkers / first.walkers)
        return min(max(power, _FALLS[0]), _FALLS[1])

    @property
    def walkers_needed(self) -> float | None:
        """Roughly: the uncertainty falls as the gauge has done."""
        if self.uncertainty is None or self.accuracy is None:
            return None
        excess = max(self.uncertainty / self.accuracy, 1)
        return float(self.rungs[-1].walkers * excess ** (1 / self.power_of_fall))

    def as_json(self) -> dict[str, Any]:
        return {
            "value": self.value if math.isfinite(self.value) else None,
            "uncertainty": self.uncertainty,
            "reached": self.reached,
            "method": self.method,
            "rungs": [rung.as_json() for rung in self.rungs],
        }


def limit_of(
    rungs: Sequence[Rung], accuracy: float | None = None, bias: float = 0, by_rule: bool = False
) -> FullCI:
    """Rungs in order of rising population. `bias` is that of population control in the last.

    `by_rule` tells released.py that the core grew with the population by the ladder's own rule.
    """
    last = rungs[-1]
    bias = max(abs(bias), last.feedback)
    unbounded = FullCI(last.value, tuple(rungs), 0, 0, last.obstacle, accuracy, bias)
    if last.obstacle:
        return unbounded
    is_released = last.gauge is None
    drift_left = released.DRIFT_LEFT if is_released else DRIFT_LEFT

    def unsettled(limit: Limit) -> float:
        return drift_left * abs(last.drift if limit.drift is None else limit.drift) + bias

    candidates = [
        replace(
            unbounded,
            value=limit.value,
            statistical=_SIGMAS * limit.error,
            systematic=limit.doubt + unsettled(limit),
            method=estimator.name,
        )
        for estimator in (released.ESTIMATORS if is_released else ESTIMATORS)
        if (limit := estimator.estimate(Evidence(rungs, by_rule)))
    ]
    best = min(candidates, key=lambda each: each.uncertainty or 0)
    return best if is_released else _reaching(best, candidates)


def _reaching(best: FullCI, others: Sequence[FullCI]) -> FullCI:
    """Widened to hold any value whose interval misses its own, since either may be wrong.

    The last rung's value is known to be biased, so only its interval need be reached.
    """
    missed = []
    for other in others:
        gap, own = abs(best.value - other.value), other.uncertainty or 0
        if gap > (best.uncertainty or 0) + own:
            missed.append(gap - own * (other.method == LastRung.name))
    return replace(best, systematic=max(missed)) if missed else best

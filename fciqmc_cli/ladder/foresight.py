"""What further rungs, or more steps, would make of the interval.

The interval's parts fall at different rates, so the estimators themselves are asked: about rungs
that are made up to continue the measured ones.
"""

import math
from dataclasses import replace

from fciqmc_cli.ladder import constants
from fciqmc_cli.limit.constants import POWER
from fciqmc_cli.limit.corrected import CorrectedRung
from fciqmc_cli.limit.estimator import Evidence
from fciqmc_cli.limit.full_ci import FullCI, limit_of
from fciqmc_cli.limit.rung import Rung

_FINE_RATIO, _MOST_CLIMBS = 1.1, 3


def can_foresee(limit: FullCI) -> bool:
    """It takes two rungs to show how G falls."""
    return len(limit.rungs) > 1 and all(x.gauge and not x.obstacle for x in limit.rungs[-2:])


def is_reached_by_averaging(limit: FullCI, factor: float) -> bool:
    """If the last rung had so many times its steps."""
    *lower, last = limit.rungs
    longer = _with_noise(last, last.error / math.sqrt(factor))
    return _uncertainty([*lower, longer], limit) <= (limit.accuracy or 0)


def needs_coupled_cluster(limit: FullCI) -> bool:
    """Whether its bound on the initiator error should beat that of the walkers alone."""
    last = limit.rungs[-1]
    if last.obstacle:
        return True
    alone = limit_of([replace(x, corrected=None, drift=0.0) for x in limit.rungs]).systematic
    found = CorrectedRung().estimate(Evidence(limit.rungs))
    usual = constants.USUAL_BOUND_OF_CORRECTION * (last.gauge or 0)
    return alone > constants.GAIN_OF_CORRECTION * (found.doubt if found else usual)


def next_ratio(limit: FullCI) -> float:
    """The first climb of the cheapest ladder that should reach the goal.

    Its last rung costs most, so the later climbs are as large as they may be.
    """
    aim = limit.accuracy or 0
    for later in range(_MOST_CLIMBS):
        # Rungs that lie close together would give the last extrapolation a short lever.
        ratio = constants.FIRST_RATIO if later else constants.LEAST_FORESEEN_RATIO
        while ratio < constants.MOST_RATIO * _FINE_RATIO:
            ratio = min(ratio, constants.MOST_RATIO)
            totals = [ratio * constants.MOST_RATIO**n for n in range(later + 1)]
            if _uncertainty([*limit.rungs, *(_beyond(limit, x) for x in totals)], limit) <= aim:
                return ratio
            ratio *= _FINE_RATIO
    return constants.MOST_RATIO


def _uncertainty(rungs: list[Rung], limit: FullCI) -> float:
    found = limit_of(rungs, bias=limit.bias * limit.rungs[-1].walkers / rungs[-1].walkers)
    return replace(found, systematic=found.systematic + limit.unparted).uncertainty or 0


def _beyond(limit: FullCI, ratio: float) -> Rung:
    """With so many times the last rung's walkers. Noise falls as G over their root."""
    before, last = limit.rungs[-2:]
    assert before.gauge and last.gauge
    fall, span = ratio**-limit.power_of_fall, last.walkers / before.walkers
    # Each rung's error bar is rough, so the last two are pooled.
    pooled = math.sqrt(last.error * before.error * last.gauge / before.gauge / math.sqrt(span))
    quieter = _with_noise(last, pooled * fall / math.sqrt(ratio))
    return replace(
        quieter,
        corrected=quieter.corrected and quieter.corrected._replace(drift=None),
        walkers=ratio * last.walkers,
        value=limit.value + (last.value - limit.value) * fall**POWER,
        gauge=fall * last.gauge,
        unrounded=(last.unrounded or 0) * fall,
        drift=0.0,
        feedback=0.0,
    )


def _with_noise(rung: Rung, error: float) -> Rung:
    corrected = rung.corrected
    corrected = corrected and corrected._replace(error=corrected.error * error / rung.error)
    return replace(rung, error=error, corrected=corrected)

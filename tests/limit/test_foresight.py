"""The ladder's forecasts, on rungs that follow known laws."""

import math

import pytest

from fciqmc_cli.ladder import constants, foresight
from fciqmc_cli.limit.full_ci import limit_of
from fciqmc_cli.limit.rung import Rung


def rung(walkers, noise=1.0):
    gauge = 2 * walkers**-0.6
    error = noise * 2 * gauge / math.sqrt(walkers)
    return Rung(walkers, -1 + 0.3 * gauge**1.25, error, 0.4, -gauge, 0.2, gauge=gauge)


@pytest.mark.parametrize("goal", [2.2e-4, 1.8e-4, 1.5e-4])
def test_one_climb_reaches_a_near_goal_without_overshooting(goal):
    rungs = [rung(x) for x in (3e3, 9e3, 2.7e4)]
    ratio = foresight.next_ratio(limit_of(rungs, goal))
    assert constants.LEAST_FORESEEN_RATIO < ratio < constants.MOST_RATIO
    assert 0.7 * goal < limit_of([*rungs, rung(ratio * 2.7e4)]).uncertainty < goal


def test_more_steps_are_expected_to_cure_only_the_last_rungs_noise():
    noisy_last = [rung(3e3), rung(9e3), rung(2.7e4, noise=4)]
    noisy_below = [rung(3e3, noise=8), rung(9e3, noise=8), rung(2.7e4)]
    for rungs, is_cured in ((noisy_last, True), (noisy_below, False)):
        limit = limit_of(rungs, 0.85 * limit_of(rungs).uncertainty)
        assert foresight.is_reached_by_averaging(limit, 4) == is_cured

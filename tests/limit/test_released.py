"""The limit of made-up rungs that have no gauge, as those of earlier releases."""

from dataclasses import replace

import numpy as np
import pytest

from fciqmc_cli.limit.full_ci import limit_of
from fciqmc_cli.limit.rung import Rung

SHARES = np.array([0.09, 0.03, 0.01])


def ladder(errors, noise=0.0):
    return [
        Rung(1e4 * 3**n, -1 + error, noise / 2**n, 0.3, -0.2 * share, share)
        for n, (error, share) in enumerate(zip(errors, SHARES, strict=False))
    ]


def test_a_straight_line_ends_at_the_limit():
    limit = limit_of(ladder(0.02 * SHARES), accuracy=1e-3, by_rule=True)
    assert limit.value == pytest.approx(-1, abs=1e-12)
    assert limit.uncertainty < limit_of(ladder(0.02 * SHARES)[-1:]).uncertainty / 5
    assert limit.reached


@pytest.mark.parametrize(
    "errors", [0.01 * SHARES**0.7, 0.2 * SHARES**1.5, [1.5e-3, -2.6e-4, -1e-4], [0, 0, 3e-5]]
)
def test_a_bent_or_turning_ladder_is_covered(errors):
    limit = limit_of(ladder(errors), by_rule=True)
    assert abs(limit.value + 1) < limit.uncertainty


def test_noise_is_covered_as_often_as_promised_and_not_always():
    random, sizes = np.random.default_rng(0), 3e-4 / 2 ** np.arange(3)
    limits = [limit_of(ladder(random.normal(0, sizes), 3e-4), by_rule=True) for _ in range(2000)]
    assert 0.95 <= np.mean([abs(x.value + 1) < x.uncertainty for x in limits]) < 1


def test_a_rung_that_is_mostly_noise_gives_no_bound():
    limit = limit_of([Rung(1e4, -1, 1e-5, 0.3, -0.1, 0.6)], accuracy=1)
    assert (limit.uncertainty, limit.reached) == (None, False)
    assert "60%" in limit.obstacle


def test_after_such_a_rung_a_flat_ladder_is_trusted_less():
    """As for Cr2, whose energy stays near 0.035 of one rung's bound while it turns."""
    error = 0.035 * 0.8 * SHARES[-1] * 0.3
    flat, noisy = ladder([error] * 3), Rung(3e3, -1.01, 1e-3, 0.3, -0.1, 0.6)
    assert limit_of(flat, by_rule=True).uncertainty < error
    assert limit_of([noisy, *flat], by_rule=True).uncertainty > error


@pytest.mark.parametrize("fall", [0.9, 1.0, 1.2, 1.5])
def test_a_plateau_is_not_taken_for_the_limit(fall):
    """The rounded share falls threefold on each rung, and the true one and the error hardly."""
    true_shares = 0.002 * fall ** np.arange(2, -1, -1)
    blind = ladder(4 * 0.3 * true_shares)
    seeing = [replace(x, unrounded=y) for x, y in zip(blind, true_shares, strict=True)]
    missed, covered = (limit_of(rungs, by_rule=True) for rungs in (blind, seeing))
    assert missed.value + 1 > 2 * missed.uncertainty
    assert covered.value + 1 < covered.uncertainty


def test_a_true_share_that_falls_in_step_widens_nothing():
    blind = ladder(0.02 * SHARES)
    seeing = [replace(x, unrounded=x.non_initiators / 20) for x in blind]
    assert limit_of(seeing).uncertainty == pytest.approx(limit_of(blind).uncertainty)


def test_rungs_that_run_away_are_not_followed_with_confidence():
    """Errors of both signs cancel at first, and the line then points away from the limit."""
    limit = limit_of(ladder([-1e-4, 1e-4, 1.2e-3]), by_rule=True)
    assert limit.uncertainty > limit.value + 1 > 1.2e-3


def test_a_flat_line_still_counts_the_true_weight_of_the_non_initiators():
    error = 0.6 * 0.3 * SHARES[-1] / 10
    blind = ladder([error] * 3)
    seeing = [replace(x, unrounded=x.non_initiators / 10) for x in blind]
    narrow, wide = (limit_of(rungs, by_rule=True).uncertainty for rungs in (blind, seeing))
    assert narrow < error < wide

"""The limit of made-up rungs."""

from dataclasses import replace

import numpy as np
import pytest

from fciqmc_cli.ladder.foresight import needs_coupled_cluster
from fciqmc_cli.limit import full_ci
from fciqmc_cli.limit.constants import POWER
from fciqmc_cli.limit.estimator import Limit
from fciqmc_cli.limit.full_ci import limit_of
from fciqmc_cli.limit.rung import Corrected, Rung

GAUGES = np.array([9e-3, 3e-3, 1e-3])


def ladder(errors, noise=1e-9, gauges=GAUGES):
    return [
        Rung(1e4 * 3**n, -1 + error, noise / 2**n, 0.3, -gauge, 0.1, gauge=gauge)
        for n, (error, gauge) in enumerate(zip(errors, gauges, strict=False))
    ]


def covers(limit):
    return abs(limit.value + 1) < limit.uncertainty


def test_the_expected_curve_ends_at_the_limit():
    rungs = ladder(0.5 * GAUGES**POWER)
    limit = limit_of(rungs, accuracy=1e-4)
    assert limit.value == pytest.approx(-1, abs=1e-12)
    assert (limit.method, limit.reached) == ("extrapolation", True)
    assert limit.uncertainty < limit_of(rungs[1:]).uncertainty < limit_of(rungs[2:]).uncertainty


@pytest.mark.parametrize(
    "errors", [0.1 * GAUGES, 2 * GAUGES**1.5, [1.5e-3, -2.6e-4, -1e-4], [0, 0, 3e-5]]
)
def test_a_bent_or_turning_ladder_is_covered(errors):
    assert covers(limit_of(ladder(errors)))


def test_noise_is_covered_as_often_as_promised_and_not_always():
    random, sizes = np.random.default_rng(0), 3e-4 / 2 ** np.arange(3)
    limits = [limit_of(ladder(random.normal(0, sizes), 3e-4)) for _ in range(2000)]
    assert 0.95 <= np.mean([covers(x) for x in limits]) < 1


def test_a_rung_that_is_mostly_noise_gives_no_bound_and_is_not_fitted():
    noisy = Rung(3e3, -1.1, 1e-5, 0.3, -0.1, 0.996, gauge=0.1)
    limit = limit_of([noisy], accuracy=1)
    assert (limit.uncertainty, limit.reached) == (None, False)
    assert "99.6%" in limit.obstacle
    sound = ladder(0.1 * GAUGES[:2])
    assert limit_of([noisy, *sound]).value == limit_of(sound).value


@pytest.mark.parametrize("fall", [0.9, 1.0, 1.05, 1.5])
def test_a_plateau_is_not_taken_for_the_limit(fall):
    """As with many electrons, where more walkers lower only the noise in the gauge."""
    assert covers(limit_of(ladder([0.02] * 3, 2e-4, 0.07 * fall ** np.arange(2, -1, -1))))


def test_a_gauge_that_has_stopped_falling_gives_no_line():
    """The rungs of sixteen distant H2 molecules, which are all 22 mEh high."""
    limit = limit_of(ladder([0.0214, 0.0223, 0.0223], 1e-3, [0.063, 0.0424, 0.042]))
    assert limit.method == "last_rung" and covers(limit)


def test_the_correction_is_trusted_as_far_as_coupled_cluster_is_right():
    def limit(ccsd_error, triples=0):
        corrected = Corrected(-1, 1e-6, -1 + ccsd_error, -1 + ccsd_error - triples)
        return limit_of([replace(ladder([2e-3])[0], corrected=corrected)])

    assert (limit(0).method, limit(0).value) == ("coupled_cluster", -1)
    assert limit(0).uncertainty < limit(0.01).uncertainty < limit(0.01, 0.05).uncertainty
    assert limit(0.3).method == "last_rung"


def test_with_triples_it_is_trusted_as_far_as_they_are_small():
    def uncertainty(triples, has_them=True):
        corrected = Corrected(-1, 1e-6, -1 + triples, -1, -1.0 if has_them else None)
        return limit_of([replace(ladder([2e-3])[0], corrected=corrected)]).uncertainty

    assert uncertainty(0.01) < uncertainty(0.01, False) / 3 < uncertainty(0.04)


def test_a_drift_that_the_correction_takes_back_does_not_widen_it():
    def uncertainty(own):
        corrected = Corrected(-1, 1e-6, -1, -1, drift=own)
        return limit_of([replace(ladder([2e-3])[0], corrected=corrected, drift=1e-3)]).uncertainty

    assert uncertainty(0.0) < 1e-3 < uncertainty(None) == uncertainty(1e-3)


def test_coupled_cluster_is_called_where_the_walkers_alone_are_far_from_the_limit():
    def is_called(share, corrected=None):
        *lower, last = ladder(share * GAUGES)
        return needs_coupled_cluster(limit_of([*lower, replace(last, corrected=corrected)]))

    assert is_called(0.8) and not is_called(0.05)
    assert is_called(0.8, Corrected(-1, 1e-6, -0.999, -1))
    assert not is_called(0.8, Corrected(-1, 1e-6, -0.9, -1))


def test_a_flat_line_is_widened_to_hold_a_correction_that_contradicts_it():
    *lower, last = ladder([5e-4] * 3)
    corrected = Corrected(-1, 1e-5, -0.99, -1)
    alone, joint = limit_of([*lower, last]), limit_of([*lower, replace(last, corrected=corrected)])
    assert alone.method == joint.method == "extrapolation"
    assert alone.uncertainty < 5e-5 and covers(joint)


def test_a_correction_just_beyond_the_last_rungs_bound_is_widened_only_to_reach_it():
    plateau = replace(ladder([0.018], gauges=[0.03])[0], unrounded=0.006)
    corrected = replace(plateau, corrected=Corrected(-1, 1e-5, -1, -1))
    short = 0.018 - limit_of([plateau]).uncertainty
    assert 1e-3 < short == pytest.approx(limit_of([corrected]).systematic)


def test_the_forecast_follows_the_fall_of_the_gauge():
    def factor(fall):
        limit = limit_of(ladder([0] * 3, gauges=1e-3 * fall ** np.arange(2, -1, -1)))
        return replace(limit, accuracy=limit.uncertainty / 2).walkers_needed / 9e4

    assert (factor(3), factor(3**0.5)) == pytest.approx((2, 4))


def test_a_further_estimator_gives_the_value_where_it_is_narrowest(monkeypatch):
    class Mean:
        name = "mean"

        def estimate(self, evidence):
            values = [rung.value for rung in evidence.rungs]
            return Limit(np.mean(values), 1e-7, np.ptp(values)) if len(values) > 1 else None

    monkeypatch.setattr(full_ci, "ESTIMATORS", [*full_ci.ESTIMATORS, Mean()])
    ladders = [ladder([0]), ladder([1e-6, -1e-6]), ladder(0.1 * GAUGES)]
    found = [limit_of(rungs).as_json() for rungs in ladders]
    assert [each["method"] for each in found] == ["last_rung", "mean", "extrapolation"]
    assert found[1]["value"] == pytest.approx(-1, abs=1e-12)

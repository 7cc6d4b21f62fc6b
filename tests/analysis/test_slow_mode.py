"""A slow mode that shows in neither energy's noise, but in the reference's share of the walkers."""

import dataclasses

import numpy as np
import pytest
from scipy.signal import lfilter

from fciqmc_cli.analysis.slow_mode import correlation_time
from fciqmc_cli.analysis.summary import analyse
from fciqmc_cli.job.stopping import ErrorGoal
from fciqmc_cli.settings.schema import StopSettings
from fciqmc_cli.steps.schedule import next_milestone
from tests.analysis.test_summary import ENERGY, NOISE, made_up
from tests.support.program import agrees, run

SLOW_TIME = 200
SLOW_VARIANCE = 0.02  # of the fast noise's, which makes it four fifths of the mean's


def slow_mode(random, steps, time=SLOW_TIME):
    memory = (time - 1) / (time + 1)
    noise = random.normal(size=steps + 1000) * np.sqrt(1 - memory**2)
    return lfilter([1], [1, -memory], noise)[1000:, None]


def with_hidden_mode(seed, steps, displaced=0.0):
    """`displaced` is where the mode starts, in its standard deviations."""
    random, result = np.random.default_rng(seed), made_up(seed, steps)
    slow = slow_mode(random, steps) + displaced * np.exp(-2 * np.arange(steps) / SLOW_TIME)[:, None]
    projected, trial = ENERGY + NOISE * random.normal(size=(2, steps, 1))
    overlap = 100 + slow
    columns = {
        "projected_numerator": projected * overlap,
        "projected_denominator": overlap,
        "trial_numerator": trial + NOISE * np.sqrt(SLOW_VARIANCE) * slow,
        "trial_denominator": np.ones_like(slow),
    }
    return dataclasses.replace(result, columns=result.columns | columns)


@pytest.mark.parametrize("steps", [16_000, 400_000])
def test_the_correlation_time_is_found_with_and_without_binning(steps):
    random = np.random.default_rng(0)
    times = [correlation_time(slow_mode(random, steps)[:, 0]) for _ in range(800_000 // steps)]
    assert np.mean(times) == pytest.approx(SLOW_TIME, rel=0.1)


def test_the_error_bar_includes_a_hidden_mode():
    analyses = [analyse(with_hidden_mode(seed, 12_000), look_for_bias=False) for seed in range(30)]
    errors = [analysis.energy.error for analysis in analyses if analysis.reliable]
    assert len(errors) >= 24
    true_error = NOISE * np.sqrt((1 + SLOW_VARIANCE * SLOW_TIME) / 12_000)
    assert np.mean(errors) == pytest.approx(true_error, rel=0.12)


def test_a_run_of_ten_slow_times_is_too_short():
    analyses = [analyse(with_hidden_mode(seed, 2000), look_for_bias=False) for seed in range(20)]
    assert sum(any("too short" in doubt for doubt in each.doubts) for each in analyses) >= 19


def test_a_transient_under_the_noise_is_left_out():
    results = (with_hidden_mode(seed, 12_000, displaced=2) for seed in range(5))
    assert np.median([analyse(each, look_for_bias=False).start for each in results]) > SLOW_TIME


def test_a_ring_in_the_site_basis_does_not_stop_on_a_lucky_error_bar():
    """Sixty seeds scatter about the exact energy by 0.014 / sqrt(steps)."""
    ring = {"hubbard": {"lattice": [[8]], "u": 8, "basis": "site"}}
    stop = {"error": 5e-4, "steps": 8000}  # to go on to the goal would double the test's time
    analysis = run(ring, initiator=False, walkers={"target": 1500}, stop=stop, seed=118)
    assert analysis.result.steps == 8000
    assert agrees(analysis.energy, -2.666147)
    assert analysis.energy.error > 0.8 * 0.014 / np.sqrt(analysis.result.steps - analysis.start)


def with_weak_tail(seed, steps):
    """A quarter of the share's variance is twenty-five times as slow as the rest.

    The trial energy follows the share, which makes that part most of the variance of its mean.
    """
    random, result = np.random.default_rng(seed), made_up(seed, steps)
    share = 3**0.5 * slow_mode(random, steps, 20) + slow_mode(random, steps, 500)
    projected = ENERGY + NOISE * slow_mode(random, steps, 20)
    trial = ENERGY + NOISE * random.normal(size=(steps, 1))
    columns = {
        "projected_numerator": projected * (100 + share),
        "projected_denominator": 100 + share,
        "trial_numerator": trial + 0.1 * NOISE * share,
        "trial_denominator": np.ones_like(share),
    }
    return dataclasses.replace(result, columns=result.columns | columns)


def stopped(result):
    goal, steps = ErrorGoal(StopSettings(error=1), 1000), 1000
    while True:
        columns = {name: values[:steps] for name, values in result.columns.items()}
        analysis = analyse(dataclasses.replace(result, columns=columns), look_for_bias=False)
        if steps >= result.steps or goal.is_reached(analysis, steps):
            return analysis.energy
        steps = next_milestone(steps, 1000)


def test_runs_that_stop_on_their_own_error_bars_scatter_by_them():
    energies = [stopped(with_weak_tail(seed, 12_000)) for seed in range(40)]
    scatter = np.sqrt(np.mean([(x.value - ENERGY) ** 2 for x in energies]))
    assert 0.8 < scatter / np.mean([x.error for x in energies]) < 1.25
    assert scatter > 1.3 * np.mean([x.blocking.error for x in energies])  # blocks alone miss it

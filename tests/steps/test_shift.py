import numpy as np
import pytest

from fciqmc_cli.settings.schema import ShiftSettings
from fciqmc_cli.steps.shift import ShiftControl
from fciqmc_cli.steps.state import ControlState
from tests.support.program import run

RING = {"hubbard": {"lattice": [[6]], "u": 4}}


def test_without_forcing_the_shift_is_a_function_of_the_population():
    """Equation 3 of Vigor et al., from the reference energy."""
    result = run(
        RING,
        walkers={"target": 300, "amplitudes": "integer"},
        shift={"forcing": 0, "interval": 1, "damping": 0.1},
        propagation={"time_step": 0.01},
        stop={"steps": 500},
    ).result
    population, shift = result.columns["population"][:, 0], result.columns["shift"][:, 0]
    varying = np.maximum.accumulate(population >= 300)
    assert 0 < varying.sum() < 500
    np.testing.assert_allclose(shift, -2 - varying * 0.1 / 0.01 * np.log(population / 300))


@pytest.mark.parametrize("initial", [10, 30_000])
def test_forcing_reaches_the_target_without_overshoot(initial):
    walkers = {"target": 3000, "initial": initial}
    result = run(RING, walkers=walkers, semistochastic=False, stop={"steps": 3000}).result
    assert result.stationary_from < 1000
    population = result.columns["population"][result.stationary_from :, 0]
    assert np.abs(population / 3000 - 1).max() < 0.15
    assert population[-1000:].mean() == pytest.approx(3000, rel=0.05)


def test_steering_returns_while_the_growth_rate_is_still_changing():
    target, time_step = 1e6, 0.002
    control, state = ShiftControl(ShiftSettings(), target, time_step), ControlState()
    population, settled = target, []
    for step in range(1, 4000):
        control.update(state, step, population)
        population *= np.exp(time_step * (state.shift + 3 * np.exp(-step / 300)))
        settled = [*settled, population] if state.settled else []
    assert state.returns > 0
    assert len(settled) > 2000
    assert np.abs(np.log(np.array(settled) / target)).max() < 0.12

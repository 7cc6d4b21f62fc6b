"""Fits to curves whose constants are known."""

from types import SimpleNamespace

import numpy as np
import pytest

from fciqmc_cli.limit.full_ci import FullCI
from fciqmc_cli.series.minimum import minimum_of
from fciqmc_cli.series.spin_ladder import coupling_of

# Each has its minimum at 1, with a force constant of 2.
CURVES = [
    lambda r, a: ((1 - np.exp(-a * (r - 1))) / a) ** 2,  # Morse
    lambda r, a: 2 * (1 - (1 + a * (r - 1)) * np.exp(-a * (r - 1))) / a**2,  # Rydberg
    lambda r, a: (r**-12 - 2 * r**-6) / 36,  # Lennard-Jones
    lambda r, a: (np.exp(-2 * (a + 1) * (r - 1)) / (2 * a + 2) - 1 / r) / a,  # ionic
]


def test_the_intervals_of_a_minimum_hold_on_coarse_and_noisy_curves():
    random, shares = np.random.default_rng(2), []
    for n in range(120):
        count, step = random.integers(3, 8), np.exp(random.uniform(np.log(0.02), np.log(0.15)))
        r = 1 + step * (np.arange(count) - random.uniform(0.5, min(count - 1.5, 2.5)))
        noise = 10 ** random.uniform(-8, -4.5)
        energies = CURVES[n % 4](r, random.uniform(1.4, 5)) + noise * random.normal(size=count)
        if minimum := minimum_of(r, [FullCI(x, (), 2 * noise) for x in energies]):
            shares.append(abs(minimum.fit.values - [1, 2**0.5]) / minimum.uncertainties)
    assert len(shares) > 110
    assert (np.mean(np.array(shares) < 1, axis=0) >= 0.95).all()
    assert (np.median(shares, axis=0) > 0.1).all()


def test_the_gradients_are_those_of_refitting():
    r = np.array([1.05, 1.2, 0.9])  # in the fit's own order

    def fit(changes):
        return minimum_of(r, [FullCI(x, ()) for x in CURVES[0](r, 3) + changes]).fit

    numerical = [(fit(1e-7 * x).values - fit(-1e-7 * x).values) / 2e-7 for x in np.eye(3)]
    np.testing.assert_allclose(fit(0).gradients.T, numerical, rtol=1e-4)


def ladder(energy, centres=2):
    state = SimpleNamespace(centres=SimpleNamespace(orbitals=[()] * centres))
    limits = {2 * s + 1: FullCI(energy(s * (s + 1)), (), 1e-6) for s in range(4)}
    keys = {"is_bounded": True, "state": state}
    return coupling_of([SimpleNamespace(value=n, total=x, **keys) for n, x in limits.items()])


def test_j_follows_landes_rule_and_covers_a_departure_from_it():
    assert ladder(lambda x: -5 - 1e-3 * x / 2).j.value == pytest.approx(-1e-3)
    assert ladder(lambda x: 1e-3 * x / 2).j.uncertainty < 1e-6
    bent = ladder(lambda x: 1e-3 * (x / 2 + 0.005 * x**2)).j
    for gap in (1.02e-3, 1.08e-3, 1.18e-3):
        assert abs(bent.value - gap) <= bent.uncertainty < 1.2e-4
    assert "not the levels of two" in ladder(lambda x: 1e-3 * (x - 6) ** 2)
    assert "3 magnetic centres" in ladder(lambda x: x, centres=3)

"""The limit of three vectors, and its bound."""

import numpy as np
import pytest

from fciqmc_cli.nevpt2.extrapolation import mixture_for, truncation_error

MISSING = np.array([16e-3, 4e-3, 1e-3])


def test_a_line_leads_to_its_intercept():
    assert mixture_for(MISSING) @ (-0.2 + 0.3 * MISSING) == pytest.approx(-0.2, abs=1e-14)


@pytest.mark.parametrize("power", [0.9, 1.2, 2])
def test_the_bound_holds_where_the_line_bends(power):
    values = 0.3 * MISSING * (MISSING / MISSING[0]) ** (power - 1)
    assert abs(mixture_for(MISSING) @ values) < truncation_error(MISSING, values[None]) < 4e-4


def test_vectors_that_have_stopped_growing_are_not_extrapolated():
    missing = np.array([4e-3, 1.01e-3, 1e-3])
    assert mixture_for(missing).tolist() == [0, 0, 1]
    assert truncation_error(missing, np.ones((1, 3))) == 1e-3

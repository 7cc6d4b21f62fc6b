"""The benchmark's estimate of noise, on series whose noise is known."""

import numpy as np
import pytest
from scipy.signal import lfilter

from scripts.efficiency import long_run_variance


def test_the_long_run_variance_and_its_error():
    random, memories = np.random.default_rng(0), (0.9, 0.98)
    true = sum(1 / (1 - memory) ** 2 for memory in memories)
    found = []
    for _ in range(100):
        series = sum(lfilter([1], [1, -memory], random.normal(size=9000)) for memory in memories)
        found.append(long_run_variance(series[1000:], 10))
    variances, errors = np.transpose(found)
    assert variances.mean() == pytest.approx(true, rel=0.15)
    assert variances.std() / variances.mean() == pytest.approx(errors.mean(), rel=0.35)

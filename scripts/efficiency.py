"""The efficiency of a run, 1 / (error^2 x seconds), and how well it is known."""

from typing import NamedTuple

import numpy as np

from fciqmc_cli.analysis.estimators import ratio
from scripts.cases import Trace

_STEPS_PER_VALUE = 10
_TIMED_STEPS = 200


class Efficiency(NamedTuple):
    value: float
    relative_error: float  # of the noise alone; that of the clock comes on top
    seconds_per_step: float
    population: float


def efficiency_of(trace: Trace, settled_from: int) -> Efficiency:
    """The noise is that of all steps from `settled_from` on, and the time that of the last few."""
    kept = slice(settled_from // trace.steps_per_row, None)
    series = ratio(trace.numerator[kept], trace.denominator[kept])
    rows = _STEPS_PER_VALUE // trace.steps_per_row
    series = series[len(series) % rows :].reshape(-1, rows).mean(axis=1)
    variance, relative_error = long_run_variance(series)
    seconds = float(trace.seconds_per_step[-_TIMED_STEPS // trace.steps_per_row :].mean())
    value = 1 / (variance * _STEPS_PER_VALUE * seconds)
    return Efficiency(value, relative_error, seconds, float(trace.population[kept].mean()))


def long_run_variance(series: np.ndarray) -> tuple[float, float]:
    """The variance of the mean times the length, and its relative error.

    From an autoregression whose order Akaike's criterion picks. For the same precision it needs a
    quarter of the steps that blocking does, and the peers' steps are dear.
    """
    centred, longest = series - series.mean(), int(np.sqrt(len(series)))
    windows = np.lib.stride_tricks.sliding_window_view(centred, longest + 1)[:, ::-1]
    now, count, fits = windows[:, 0], len(windows), []
    for order in range(1, longest + 1):
        past = windows[:, 1 : order + 1]
        inverse = np.linalg.inv(past.T @ past)
        coefficients = inverse @ (past.T @ now)
        innovation = np.sum((now - past @ coefficients) ** 2) / (count - order)
        decay = 1 - coefficients.sum()
        error = np.sqrt(2 / count + 4 * innovation * inverse.sum() / decay**2)
        fits.append((count * np.log(innovation) + order, innovation / decay**2, error))
    _, variance, error = min(fits)
    return float(variance), float(error)

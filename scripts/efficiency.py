"""The efficiency of a run, 1 / (error^2 x seconds), and how well it is known."""

from typing import NamedTuple

import numpy as np

from fciqmc_cli.analysis.estimators import ratio
from scripts.cases import Trace

_STEPS_PER_VALUE = 10


class Efficiency(NamedTuple):
    value: float
    relative_error: float  # of the noise alone; that of the clock comes on top
    seconds_per_step: float
    population: float


def efficiency_of(trace: Trace, settled_from: int, timed_steps: int) -> Efficiency:
    """The noise is that of all steps from `settled_from` on, and the time that of the last few."""
    kept = slice(settled_from // trace.steps_per_row, None)
    series = ratio(trace.numerator[kept], trace.denominator[kept])
    variance, relative_error = long_run_variance(series, _STEPS_PER_VALUE // trace.steps_per_row)
    seconds = float(trace.seconds_per_step[-timed_steps // trace.steps_per_row :].mean())
    value = 1 / (variance * trace.steps_per_row * seconds)
    return Efficiency(value, relative_error, seconds, float(trace.population[kept].mean()))


def long_run_variance(series: np.ndarray, grouped: int) -> tuple[float, float]:
    """The variance of the mean times the length, and its relative error.

    From an autoregression of the means of `grouped` values, whose order Akaike's criterion picks.
    It needs fewer steps than blocking for the same precision, and the peers' steps are dear.
    """
    series = series[len(series) % grouped :].reshape(-1, grouped).mean(axis=1)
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
        fits.append((count * np.log(innovation) + 2 * order, innovation / decay**2, error))
    _, variance, error = min(fits)
    return float(variance * grouped), float(error)

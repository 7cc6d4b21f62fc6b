"""Each estimator as a function of column means.

An estimator is linearised about the means, into a series with the same mean and the same error.
Blocking that series keeps every covariance, and finds the block length for the estimator itself.
"""

from collections.abc import Callable

import numpy as np

from fciqmc_cli.steps.columns import Columns

Estimator = Callable[[Columns, float], np.ndarray]


def ratio(numerator: np.ndarray, denominator: np.ndarray) -> np.ndarray:
    """The ratio of the means, never the mean of the ratios. Replicas are averaged last."""
    scale = denominator.mean(axis=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        value = numerator.mean(axis=0) / scale
        series = value + (numerator - value * denominator) / scale
    return series.reshape(len(series), -1).mean(axis=1)


def _energy_ratio(name: str) -> Estimator:
    def estimator(columns: Columns, reference_energy: float) -> np.ndarray:
        denominator = columns[f"{name}_denominator"]
        correlation = columns[f"{name}_numerator"] - reference_energy * denominator
        return reference_energy + ratio(correlation, denominator)

    return estimator


def _shift(columns: Columns, reference_energy: float) -> np.ndarray:
    return columns["shift"].mean(axis=1)


# Each with the column that shows that it was sampled.
ESTIMATORS: dict[str, tuple[str, Estimator]] = {
    "projected": ("projected_numerator", _energy_ratio("projected")),
    "shift": ("shift", _shift),
}
# Candidates for the best estimate, best first.
PREFERENCE = ("projected",)


def sampled_series(columns: Columns, reference_energy: float) -> dict[str, np.ndarray]:
    return {
        name: estimator(columns, reference_energy)
        for name, (column, estimator) in ESTIMATORS.items()
        if column in columns
    }

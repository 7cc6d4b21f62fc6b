"""Error bars of any function of sums that were sampled in successive batches."""

from collections.abc import Callable

import numpy as np

from fciqmc_cli.analysis.blocking import SMALLEST_ERROR
from fciqmc_cli.properties.quantities import Arrays
from fciqmc_cli.steps.density_history import MOST_BATCHES

FEWEST_BATCHES = MOST_BATCHES // 2
_MOST_MEMORY = 0.8  # of a batch for the one before. So few batches cannot show more.


def with_errors(
    function: Callable[[np.ndarray], Arrays], batches: np.ndarray
) -> tuple[Arrays, Arrays]:
    """A row of `batches` begins with its norm. The errors are NaN if the rows are too few."""
    total = batches.sum(axis=0)
    values = function(total)
    if len(batches) < FEWEST_BATCHES:
        return values, {name: np.full(x.shape, np.nan) for name, x in values.items()}
    weights, others = batches[:, 0] / total[0], [function(total - batch) for batch in batches]
    errors = {}
    for name, value in values.items():
        changes = np.array([(value - each[name]).ravel() for each in others])
        errors[name] = _error(changes * (1 - weights[:, None]), weights).reshape(value.shape)
    return values, errors


def _error(shares: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """From each batch's share [batch, element] of the deviation from the mean."""
    shares = shares - np.outer(weights, shares.sum(axis=0))
    error = np.sqrt((shares**2).sum(axis=0) / (1 - weights @ weights))
    return np.maximum(error * _widening(shares[:, error > SMALLEST_ERROR]), SMALLEST_ERROR)


def _widening(shares: np.ndarray) -> float:
    """For the correlation between batches, taken to decay by one factor from each to the next.

    One element cannot show that factor, so all of an array's are pooled.
    """
    if not shares.size:
        return 1.0
    seen = np.mean((shares[1:] * shares[:-1]).sum(axis=0) / (shares**2).sum(axis=0))
    # What each factor would show, once the batches' own mean is taken off.
    count, factors = len(shares), np.linspace(0, _MOST_MEMORY, 9)
    steps, centring = np.arange(count), np.eye(count) - 1 / count
    true = factors[:, None, None] ** np.abs(steps[:, None] - steps)
    centred = centring @ true @ centring
    scatter = np.trace(centred, 0, 1, 2)
    widenings = np.sqrt(true.mean(axis=(1, 2)) * count * (count - 1) / scatter)
    # The last term is the bias of a ratio (Marriott and Pope, Biometrika 41, 390).
    shown = np.trace(centred, 1, 1, 2) / scatter - 2 * factors / count
    return float(np.interp(seen, shown, widenings))

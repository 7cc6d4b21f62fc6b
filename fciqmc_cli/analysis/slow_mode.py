"""How slowly the wave function changes.

An energy is built to be insensitive to the walkers, so their slow wandering is a few percent of its
variance in a step, and lost in the fast noise. Yet it may be most of the variance of the mean.
The share of the population on the reference, or on the trial function, shows it plainly.
"""

import math
from dataclasses import replace

import numpy as np

from fciqmc_cli.analysis.blocking import SMALLEST_ERROR, Estimate, is_constant, variance_from_blocks
from fciqmc_cli.analysis.estimators import PREFERENCE
from fciqmc_cli.steps.columns import Columns

# A longer series is binned first, which keeps the variance of its mean and bounds the cost.
_MOST_POINTS = 2**14
# Slower correlations are sought in blocks of up to 32 times the chosen length, of which the run
# must hold at least 3.
_LONGEST_TAIL, _FEWEST_TAIL_BLOCKS = 32, 3
_LENGTH_RATIO = 2**0.5
# The variance of a share's mean, over that of a single exponential decay. Under the first ratio no
# slower mode is counted; over the second it counts in full.
_SIGNS_OF_A_TAIL = (1.1, 1.5)


def slow_time(columns: Columns, projected: np.ndarray) -> float:
    """The correlation time, in steps, of the reference's or trial function's share of the walkers.

    The longer of the two, averaged over replicas.
    """
    if is_constant(projected):  # nothing hides in an energy that has no noise
        return 0.0
    return max(float(np.mean([correlation_time(x) for x in share.T])) for share in _shares(columns))


def _shares(columns: Columns) -> list[np.ndarray]:
    overlaps = (columns.get(f"{name}_denominator") for name in PREFERENCE)
    return [overlap / columns["population"] for overlap in overlaps if overlap is not None]


def with_slow_tail(found: Estimate, series: np.ndarray, columns: Columns) -> Estimate:
    """Widens an error bar by the wandering that outlasts its blocks.

    A weak mode may be far slower than the correlation time. The estimator follows a share in the
    same ratio at every scale, so short blocks give that ratio, and the share's long ones the rest.
    """
    length = found.blocking.chosen_length if found.blocking else None
    if not length or found.error <= SMALLEST_ERROR or len(series) != len(columns["population"]):
        return found
    tail = max(_tail_variance(series, share.mean(axis=1), length) for share in _shares(columns))
    return replace(found, error=math.sqrt(found.error**2 + tail))


def _tail_variance(series: np.ndarray, share: np.ndarray, length: int) -> float:
    if not np.isfinite(share).all() or is_constant(share):
        return 0.0
    covariances = np.cov([_binned(x, max(length // 4, 1)) for x in (series, share)])
    longest = min(_LONGEST_TAIL * length, len(share) // _FEWEST_TAIL_BLOCKS)
    count = round(math.log(longest / length, _LENGTH_RATIO)) + 1
    lengths = np.geomspace(length, longest, count).round().astype(int)
    variances = np.array([variance_from_blocks(share, x) for x in lengths])
    # Few blocks more often underrate a variance than not. Student's law says by how much.
    blocks = len(share) / lengths
    excess = (variances - variances[0]) * blocks / (blocks - 2)
    # A share that decays as one exponential has no tail, and its excess is noise.
    memory = 1 - np.mean(np.diff(share) ** 2) / (2 * share.var())
    of_one_decay = share.var() * (1 + memory) / (1 - memory) / len(share)
    weight = np.interp(variances[0] / of_one_decay, _SIGNS_OF_A_TAIL, (0, 1))
    return float((covariances[0, 1] / covariances[1, 1]) ** 2 * weight * excess.max())


def _binned(series: np.ndarray, width: int) -> np.ndarray:
    return series[len(series) % width :].reshape(-1, width).mean(axis=1)


def correlation_time(series: np.ndarray) -> float:
    """By how much correlation widens the variance of the mean: twice the time of a pure decay.

    Geyer's initial monotone sequence (Statist. Sci. 7, 473, section 3.3). Unlike blocking, it
    gives an answer for a run that is only a few such times long.
    """
    if not np.isfinite(series).all() or is_constant(series):
        return 1.0
    width = -(-len(series) // _MOST_POINTS)
    binned = _binned(series, width)
    covariances = _autocovariances(binned)
    pairs = covariances[: len(binned) // 2 * 2].reshape(-1, 2).sum(axis=1)
    monotone = np.minimum.accumulate(pairs).clip(min=0)
    return max(float(width * (2 * monotone.sum() - covariances[0]) / series.var()), 1.0)


def _autocovariances(series: np.ndarray) -> np.ndarray:
    padded = 2 ** (2 * len(series) - 1).bit_length()  # so that no lag wraps around
    power = np.abs(np.fft.rfft(series - series.mean(), padded)) ** 2
    return np.fft.irfft(power)[: len(series)] / len(series)

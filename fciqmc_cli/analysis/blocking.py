"""The error of the mean of a correlated series (Flyvbjerg and Petersen, J. Chem. Phys. 91, 461)."""

import functools
import importlib.machinery
import importlib.util
import math
from dataclasses import dataclass, field
from types import ModuleType
from typing import Any

import numpy as np

# With fewer blocks, the error bar is itself uncertain by more than a fifth.
FEWEST_BLOCKS = 12
MANY_BLOCKS = 24  # with which a run may stop on its error bar
# A series that varies by less than this has converged to rounding, as a deterministic run does.
# No error bar is smaller.
SMALLEST_ERROR = 1e-10


@dataclass(frozen=True)
class Blocking:
    error: float
    blocks: int  # at the chosen length; 0 if no length is long enough
    chosen_length: int | None
    lengths: np.ndarray = field(repr=False)
    errors: np.ndarray = field(repr=False)
    uncertainties: np.ndarray = field(repr=False)


@functools.cache
def _pyblock_blocking() -> ModuleType:
    """Loads the one module: the package would import pandas, which it does not install."""
    package = importlib.util.find_spec("pyblock")
    assert package
    spec = importlib.machinery.PathFinder.find_spec("blocking", package.submodule_search_locations)
    assert spec and spec.loader
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def block(series: np.ndarray, shortest: float) -> Blocking:
    """Needs at least two values. No block that is chosen is shorter than `shortest`."""
    blocking = _pyblock_blocking()
    # Blocking drops the last value of an odd series. Reversed, it drops the least equilibrated.
    levels = blocking.reblock(series[::-1])
    lengths = np.array([2**level.block for level in levels])
    counts = np.array([level.ndata for level in levels])
    errors = np.array([level.std_err for level in levels]) * np.sqrt(lengths * counts / len(series))
    curve = (lengths, errors, errors / np.sqrt(2 * (counts - 1)))

    if is_constant(series):
        return Blocking(SMALLEST_ERROR, len(series), 1, *curve)
    level = blocking.find_optimal_block(len(series), levels)[0]
    half = len(series) if math.isnan(level) else math.ceil(max(lengths[level], shortest) / 2)
    blocks = len(series) // (2 * half)
    if blocks < FEWEST_BLOCKS:
        return Blocking(float(errors.max()), 0, None, *curve)
    error = max(math.sqrt(variance_from_blocks(series, 2 * half)), SMALLEST_ERROR)
    return Blocking(error, blocks, 2 * half, *curve)


def is_constant(series: np.ndarray) -> bool:
    return bool(np.ptp(series) < SMALLEST_ERROR)


def variance_from_blocks(series: np.ndarray, length: int) -> float:
    """The variance of the mean. Two block lengths remove its leading bias, in 1 / length."""
    shorter, longer = (_variance_of_mean(series, x) for x in (length // 2, length))
    return longer + max(longer - shorter, 0)


def _variance_of_mean(series: np.ndarray, length: int) -> float:
    """From blocks that begin at every step, which is less noisy than from adjoining ones.

    Overlapping batch means: Meketon and Schmeiser, Winter Simulation Conference 1984, 227.
    """
    sums = np.concatenate([[0], np.cumsum(series - series.mean())])
    means = (sums[length:] - sums[:-length]) / length
    return float(np.mean(means**2)) * length / (len(series) - length)


@dataclass(frozen=True)
class Estimate:
    """A mean and its standard error, either of which is NaN if it cannot be had."""

    value: float
    error: float
    blocking: Blocking | None = None

    @property
    def reliable(self) -> bool:
        return self.blocking is not None and self.blocking.blocks >= FEWEST_BLOCKS

    @property
    def allowance(self) -> float:
        """On an error bar from few blocks, which a run has soonest when that bar is too small."""
        return max(MANY_BLOCKS / self.blocking.blocks, 1) if self.blocking and self.reliable else 1

    @property
    def correlation_time(self) -> float:
        """In steps: by how much correlation widens the variance of the mean."""
        naive = self.blocking.errors[0] if self.blocking else 0
        return float((self.error / naive) ** 2) if naive and self.error > SMALLEST_ERROR else 1.0

    def as_json(self) -> dict[str, Any]:
        numbers = {"value": self.value, "error": self.error}
        finite = {key: value if math.isfinite(value) else None for key, value in numbers.items()}
        return finite | {"reliable": self.reliable}


def estimate(series: np.ndarray, shortest: float = 1) -> Estimate:
    if len(series) < 2 or not np.isfinite(series).all():
        return Estimate(float(series.mean()), math.nan)
    blocking = block(series, shortest)
    return Estimate(float(series.mean()), blocking.error, blocking)

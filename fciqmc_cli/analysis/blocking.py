"""The error of the mean of a correlated series (Flyvbjerg and Petersen, J. Chem. Phys. 91, 461)."""

import functools
import importlib.machinery
import importlib.util
import math
from dataclasses import dataclass
from types import ModuleType

import numpy as np

# With fewer blocks, the error bar is itself uncertain by more than a fifth.
FEWEST_BLOCKS = 12
# A series that varies by less than this has converged to rounding, as a deterministic run does.
_ROUNDING = 1e-10


@dataclass(frozen=True)
class Blocking:
    error: float
    blocks: int  # at the chosen length; 0 if no length is long enough
    chosen_length: int | None
    lengths: np.ndarray
    errors: np.ndarray
    uncertainties: np.ndarray

    @property
    def reliable(self) -> bool:
        return self.blocks >= FEWEST_BLOCKS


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


def block(series: np.ndarray) -> Blocking:
    """Needs at least two values."""
    blocking = _pyblock_blocking()
    # Blocking drops the last value of an odd series. Reversed, it drops the least equilibrated.
    levels = blocking.reblock(series[::-1])
    lengths = np.array([2**level.block for level in levels])
    counts = np.array([level.ndata for level in levels])
    errors = np.array([level.std_err for level in levels]) * np.sqrt(lengths * counts / len(series))
    curve = (lengths, errors, errors / np.sqrt(2 * (counts - 1)))

    if np.ptp(series) < _ROUNDING:
        return Blocking(float(np.ptp(series)), len(series), 1, *curve)
    level = blocking.find_optimal_block(len(series), levels)[0]
    if math.isnan(level) or counts[level] < FEWEST_BLOCKS:
        return Blocking(float(errors.max()), 0, None, *curve)
    # The variance falls short by a term in 1 / length, which two lengths determine.
    shortfall = max(errors[level] ** 2 - errors[level - 1] ** 2, 0)
    error = math.sqrt(errors[level] ** 2 + shortfall)
    return Blocking(error, int(counts[level]), int(lengths[level]), *curve)

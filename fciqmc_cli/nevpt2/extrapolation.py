"""From three ever larger vectors to the whole one.

The correction is of first order in a vector's error. It then moves along a line with the energy
that the vector is `missing`, by second-order perturbation theory.
"""

import numpy as np

_LEAST_FALL = 1.2  # of the missing energy from one vector to the next, for a slope to have meaning
_SLOPE_DOUBT = 0.25  # how far a slope may yet change, however straight the line looks


def mixture_for(missing: np.ndarray) -> np.ndarray:
    """The weights of the vectors' values in their limit: a line through the last two."""
    beyond = missing[2] / (missing[1] - missing[2]) if _has_slopes(missing) else 0.0
    return np.array([0, -beyond, 1 + beyond])


def truncation_error(missing: np.ndarray, values: np.ndarray) -> float:
    """A half-width, given [class, vector]. The classes' slopes might cancel only by chance."""
    if not _has_slopes(missing):
        return float(missing[2])
    earlier, last = (np.diff(values) / np.diff(missing)).T
    return float(missing[2] * (abs((last - earlier).sum()) + _SLOPE_DOUBT * np.abs(last).sum()))


def _has_slopes(missing: np.ndarray) -> bool:
    return bool((missing[:-1] > _LEAST_FALL * missing[1:]).all())

"""From three ever larger vectors to the whole one.

The correction is of first order in a vector's error. It then moves along a line with the energy
that the vector is `missing`, by second-order perturbation theory.
"""

import numpy as np

_LEAST_FALL = 1.2  # of the missing energy from one vector to the next, for a slope to have meaning
# How far a slope may yet change, however straight the line looks: as a share of it, and at least.
_SLOPE_DOUBT, _LEAST_DOUBT = 0.25, 0.1


def mixture_for(missing: np.ndarray) -> np.ndarray:
    """The weights of the vectors' values in their limit: a line through the last two."""
    beyond = missing[2] / (missing[1] - missing[2]) if _has_slopes(missing) else 0.0
    return np.array([0, -beyond, 1 + beyond])


def truncation_error(missing: np.ndarray, values: np.ndarray) -> float:
    """A half-width, given [class, vector]. The classes' slopes might cancel only by chance."""
    if not _has_slopes(missing):
        return float(missing[2])
    earlier, last = (np.diff(values) / np.diff(missing)).T
    doubt = max(_SLOPE_DOUBT * np.abs(last).sum(), _LEAST_DOUBT)
    return float(missing[2] * (abs((last - earlier).sum()) + doubt))


def _has_slopes(missing: np.ndarray) -> bool:
    return bool((missing[:-1] > _LEAST_FALL * missing[1:]).all())

"""The energy of H from those of H + x V, which have no sign problem (csrc/propagation/flights.hpp).

V is never negative, and the trial function does not feel it. Where the violating elements are weak,
E(x) - E(0) is a sum of terms a x / (1 + c x), with a > 0. Each c compares V with the energy of an
excitation, and is under 1 while the elements that V removes are weaker than the paths around them.
Two lifts then bound E(0): c = 0 gives the highest value, and the largest c the lowest.
"""

import numpy as np

LIFTS = (1.0, 5.0)
# Of the rate of all moves. Direct exchange reaches c = 1 where its share is an eighth.
MOST_VIOLATION = 0.1
_LARGEST_CURVATURE = 1.5  # with a margin for the errors of T, which make V larger


def _falls(lifts: np.ndarray) -> np.ndarray:
    """The least and the most that E(0) lies under the first energy, over the difference."""
    first, second = lifts
    return first * (1 + np.array([0, _LARGEST_CURVATURE]) * second) / (second - first)


def weights_of_middle(lifts: np.ndarray) -> np.ndarray:
    """Of the two energies, in the middle of those bounds."""
    return np.array([1, 0]) + _falls(lifts).mean() * np.array([1, -1])


def weights_of_doubt(lifts: np.ndarray) -> np.ndarray:
    """Of the two energies, in half the distance between those bounds."""
    return np.ptp(_falls(lifts)) / 2 * np.array([-1, 1])

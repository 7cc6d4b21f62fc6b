"""One-body matrices and pair occupations in successive batches of samples, to detect drift.

An energy is second order in the wave function's error, and the matrices are first order. So a
settled energy does not show that they have converged.
"""

from dataclasses import dataclass

import numpy as np

# Once there are so many batches, neighbours merge. Half as many are the fewest that can be judged.
MOST_BATCHES = 16
_FEWEST_BATCHES = MOST_BATCHES // 2
_SHORTEST_BATCH = 2  # samples. Each batch costs a visit to all pairs of the core.
FEWEST_SAMPLES = _FEWEST_BATCHES * _SHORTEST_BATCH
# The blocks: <p+ q> of each spin, then <n_p n_q> of unlike and of like spins.
_BLOCKS = 4
# Batches are few and not independent, so their scatter is only a rough error bar.
SIGNIFICANCE = 5
_USUAL_ACCURACY, _USUAL_TOLERANCE = 1e-3, 1e-3
_SLOWEST_DECAY = 0.97  # from one third of the samples to the next


def tolerance_for(accuracy: float | None) -> float:
    """The error allowed in a matrix element, which goes as the square root of the energy's."""
    return _USUAL_TOLERANCE * ((accuracy or _USUAL_ACCURACY) / _USUAL_ACCURACY) ** 0.5


def batch_length(samples: int) -> int:
    return _SHORTEST_BATCH << ((samples - 1) // (_SHORTEST_BATCH * MOST_BATCHES)).bit_length()


def with_total(history: np.ndarray | None, samples: int, total: np.ndarray) -> np.ndarray:
    """A row of a history is a running total at the end of a batch: the norm, then the blocks."""
    length = batch_length(samples)
    row = samples // length - 1
    kept = np.zeros((MOST_BATCHES, len(total)))
    if history is not None:
        merges = length > _SHORTEST_BATCH and row == _FEWEST_BATCHES
        kept[:row] = (history[1::2] if merges else history)[:row]
    kept[row] = total
    return kept


@dataclass(frozen=True)
class Batches:
    values: np.ndarray  # [batch, block, p, q]
    weights: np.ndarray

    @classmethod
    def of(cls, history: np.ndarray | None) -> "Batches | None":
        """None if they are too few."""
        totals = np.zeros((0, 1)) if history is None else history[history[:, 0] != 0]
        if len(totals) < _FEWEST_BATCHES:
            return None
        sums = np.diff(totals, axis=0, prepend=0)
        orbitals = round((sums.shape[1] // _BLOCKS) ** 0.5)
        values = (sums[:, 1:] / sums[:, :1]).reshape(-1, _BLOCKS, orbitals, orbitals)
        return cls(values, sums[:, 0])

    @property
    def mean(self) -> np.ndarray:
        return np.average(self.values, axis=0, weights=self.weights)

    @property
    def error(self) -> np.ndarray:
        """Of `mean`, from the later batches' scatter about a line, which leaves drift out."""
        late = self.values[len(self.values) // 4 :]
        times = np.arange(len(late)) - (len(late) - 1) / 2
        slope = np.tensordot(times, late, 1) / (times @ times)
        residuals = late - late.mean(axis=0) - np.multiply.outer(times, slope)
        return np.sqrt((residuals**2).sum(axis=0) / (len(late) - 2) / len(self.values))

    @property
    def drift(self) -> float:
        """How far relaxation displaces an element of `mean`, beyond what noise could explain."""
        early, late = (part.mean(axis=0) for part in np.array_split(self.values, 2))
        change = (np.abs(late - early) - SIGNIFICANCE * 2 * self.error).max()
        # A change that hardly slows down has much further to go.
        third = len(self.values) // 3
        thirds = self.values[-3 * third :].reshape(3, third, -1).mean(axis=1)
        first, second = np.diff(thirds, axis=0)
        decay = np.clip(first @ second / (first @ first + 1e-300), 0, _SLOWEST_DECAY)
        return float(max(change, 0) * (1 / 2 + 2 / 3 * decay / (1 - decay)))

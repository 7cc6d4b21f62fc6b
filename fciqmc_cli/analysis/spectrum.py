"""What lies between states: excitation energies, dipoles and oscillator strengths."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fciqmc_cli.analysis.blocking import Estimate, estimate
from fciqmc_cli.analysis.estimators import ratio
from fciqmc_cli.analysis.parting import Parting, parted
from fciqmc_cli.limit.full_ci import FullCI
from fciqmc_cli.steps.transitions import dipole_names
from fciqmc_cli.storage.result import Result

ELECTRONVOLTS = 27.211386245988  # in a hartree


@dataclass(frozen=True)
class Difference:
    """Of two full-CI energies, in hartree, with the half-width of its 95% interval."""

    value: float
    uncertainty: float | None

    @classmethod
    def between(cls, upper: FullCI, lower: FullCI) -> "Difference":
        """No cancellation of initiator errors is assumed."""
        joint = replace(
            upper,
            statistical=math.hypot(upper.statistical, lower.statistical),
            systematic=upper.systematic + lower.systematic,
            obstacle=upper.obstacle or lower.obstacle,
        )
        return cls(upper.value - lower.value, joint.uncertainty)

    def scaled(self, unit: float) -> "Difference":
        return Difference(unit * self.value, self.uncertainty and unit * self.uncertainty)

    def as_json(self) -> dict[str, Any]:
        value = self.value if math.isfinite(self.value) else None
        return {"value": value, "uncertainty": self.uncertainty}


@dataclass(frozen=True)
class Dipoles:
    """Of one state, in atomic units."""

    own: tuple[Estimate, ...]  # x, y and z
    squared_transitions: tuple[Estimate, ...]  # from each lower state

    def oscillator_strength(self, gap: float) -> Estimate:
        """From the lowest state."""
        square = self.squared_transitions[0]
        return replace(
            square, value=2 / 3 * gap * square.value, error=abs(2 / 3 * gap * square.error)
        )


def dipoles_of(
    results: Sequence[Result], order: Sequence[int], start: int, shortest: float, parting: Parting
) -> Dipoles | None:
    """Of the last state in `order`, which lists places in `results` by energy.

    Step `start` is the first averaged, and no block is shorter than `shortest` steps.
    """
    if "dipole_denominator" not in results[0].columns:
        return None
    count, own = len(results), order[-1]
    table = np.array([[x.columns[y][start - 1 :] for y in dipole_names(count)] for x in results])
    table = table[..., (np.isfinite(table[:, -1]) & (table[:, -1] != 0)).all(axis=0)]
    if not table.size:
        return None
    shortest *= table.shape[-1] / (results[0].steps - start + 1)
    moments = table[:, :-1].reshape(count, count, 3, -1).swapaxes(0, 1)  # [bra, ket, axis, sample]

    def series(vectors: np.ndarray) -> np.ndarray:
        """Its own x, y and z, and then the squares. The walkers of two states are orthogonal."""
        pure, norms = parted(moments, vectors), (vectors[0] * vectors[1]).T @ table[:, -1]

        def component(bra: int, ket: int, axis: int) -> np.ndarray:
            return ratio(pure[bra, ket, axis], norms[ket])

        def squared(lower: int) -> np.ndarray:
            """Linearised. The two factors use different replicas, so noise adds no bias."""
            pairs = [(component(lower, own, x), component(own, lower, x)) for x in range(3)]
            return np.sum([x.mean() * y + y.mean() * (x - x.mean()) for x, y in pairs], axis=0)

        return np.array([*(component(own, own, x) for x in range(3)), *map(squared, order[:-1])])

    found = [estimate(x, shortest) for x in series(parting.vectors)]
    if parting.resampled:
        means = np.array([series(x).mean(axis=1) for x in parting.resampled])
        errors = means.std(axis=0) * (len(means) - 1) ** 0.5
        found = [
            replace(x, error=math.hypot(x.error, y)) for x, y in zip(found, errors, strict=True)
        ]
    return Dipoles(tuple(found[:3]), tuple(found[3:]))

"""The coupling of two centres, H = J S_A . S_B, whose levels are E(S) = E_0 + J S (S + 1) / 2."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fciqmc_cli.analysis.spectrum import Difference
from fciqmc_cli.series.point import Point
from fciqmc_cli.series.propagation import weighted_sum

_MOST_DEPARTURE = 0.5  # of J. A ladder that is further from this form has no J.


@dataclass(frozen=True)
class Coupling:
    j: Difference
    departure: float | None  # of any one gap's J, which `j` includes. Two spins cannot show it.
    offset: float  # E_0

    def energy(self, multiplicities: np.ndarray) -> np.ndarray:
        return np.asarray(self.offset + self.j.value * (multiplicities**2 - 1) / 8)


def coupling_of(points: Sequence[Point]) -> Coupling | str | None:
    """Of finished points whose values are multiplicities; or why there is none."""
    if len(points) < 2:
        return None
    counts = [len(x.state.centres.orbitals) for x in points if x.state and x.state.centres]
    if max(counts, default=2) > 2:
        return f"there are {max(counts)} magnetic centres, and one J describes two."
    points = sorted((x for x in points if x.is_bounded), key=lambda x: x.value)
    if len(points) < 2:
        return "it needs two spins whose energies have a bound."
    if len(points) == 2 and 2 not in counts and int(points[0].value) > 2:
        return "two high spins do not show that two centres are coupled. A third spin may."
    limits = [x.total for x in points]
    halves = (np.array([x.value for x in points], float) ** 2 - 1) / 8
    spread = halves - halves.mean()
    slope = weighted_sum(spread / (spread @ spread), limits)
    gaps = [
        weighted_sum(np.array([-1, 1]) / (halves[b] - halves[a]), [limits[a], limits[b]])
        for a, b in itertools.pairwise(range(len(points)))
    ]
    if any(
        abs(x.value - slope.value) - (x.uncertainty or 0) - (slope.uncertainty or 0)
        > _MOST_DEPARTURE * abs(slope.value)
        for x in gaps
    ):
        found = ", ".join(f"{x.value:.3g}" for x in gaps)
        return f"these are not the levels of two coupled spins. Its gaps alone would give {found}."
    departure = max(abs(x.value - slope.value) for x in gaps)
    offset = float(np.mean([x.value for x in limits]) - slope.value * halves.mean())
    j = Difference(slope.value, (slope.uncertainty or 0) + departure)
    return Coupling(j, departure if len(gaps) > 1 else None, offset)

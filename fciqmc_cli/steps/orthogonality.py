"""Keeps each state orthogonal to those below it (Blunt et al., J. Chem. Phys. 143, 134117).

The overlaps are of the whole vectors, but only a lower state's leading determinants are taken away.
The exact states stay fixed points, no light walkers are made, and nothing needs rounding.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fciqmc_cli.steps.walkers import Walkers

# Between two projections, a lower state's part grows by no more than this; and the most steps.
_GROWTH, _LONGEST_PAUSE = 0.2, 12


@dataclass(frozen=True)
class Constraints:
    leaders: np.ndarray  # the leading determinants of all states
    # For each state, unit vectors on them: its degenerate partners, into which it must not wander.
    partners: list[list[np.ndarray]]
    spread: float  # from the lowest energy to the highest

    def steps_between(self, time_step: float) -> int:
        return int(min(max(_GROWTH / (time_step * self.spread + 1e-9), 1), _LONGEST_PAUSE))


def orthogonalise(states: Sequence[Walkers], constraints: Constraints) -> None:
    """Each replica on the same replica of the lower states, so that replicas stay independent."""
    communicator, leaders = states[0].communicator, constraints.leaders
    heads: list[np.ndarray] = []
    for walkers, partners in zip(states, constraints.partners, strict=True):
        head = walkers.own_amplitudes_of(leaders)
        directions = heads + [np.repeat(x[:, None], walkers.replicas, axis=1) for x in partners]
        if directions:
            overlaps = [lower.engine.overlaps(walkers.engine) for lower in states[: len(heads)]]
            overlaps += [(x[:, None] * head).sum(axis=0) for x in partners]
            # Every rank has the whole of a partner, but only its own part of a lower state.
            norms = [(x**2).sum(axis=0) for x in heads]
            norms += [np.ones(walkers.replicas) * communicator.is_root for _ in partners]
            overlap, norm = communicator.sum(np.array([overlaps, norms]))
            shares = overlap / np.maximum(norm, 1)
            change = -(shares[:, None] * np.array(directions)).sum(axis=0)
            changed = change.any(axis=1)
            walkers.add(leaders[changed], change[changed])
            head = walkers.own_amplitudes_of(leaders)
        heads.append(head)

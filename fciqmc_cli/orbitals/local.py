"""Local orbitals from the integrals alone, and the centres that their open shells form."""

import itertools
from dataclasses import dataclass

import numpy as np

from fciqmc_cli import budget
from fciqmc_cli.orbitals.dense import DenseIntegrals
from fciqmc_cli.orbitals.unrestricted import MeanField

_SWEEPS, _SETTLED = 50, 1e-7
# Two orbitals of one atom repel nearly as much as each repels itself: 0.9 for a d shell, and 0.75
# between 3d and 4s. Between neighbours the ratio is about 0.3.
_SAME_CENTRE = 0.6


@dataclass(frozen=True)
class Shells:
    """Orbitals in the order: closed, the open ones centre by centre, empty."""

    orbitals: np.ndarray  # [given orbital, new orbital]
    closed: int
    sizes: tuple[int, ...]  # the open shells of each centre

    @property
    def centres(self) -> list[np.ndarray]:
        edges = self.closed + np.r_[0, np.cumsum(self.sizes, dtype=int)]
        return [np.arange(*pair) for pair in itertools.pairwise(edges)]

    @property
    def kinds(self) -> np.ndarray:
        """A number for each orbital. Mixing those of one kind changes no aligned centre."""
        counts = (self.closed, *self.sizes, len(self.orbitals) - self.closed - sum(self.sizes))
        return np.repeat(np.arange(len(counts)), counts)

    def determinant(self, alphas: tuple[int, ...]) -> np.ndarray:
        """[spin, orbital], with so many alpha electrons on each centre."""
        occupied = np.zeros((2, len(self.orbitals)), bool)
        occupied[:, : self.closed] = True
        for centre, count in zip(self.centres, alphas, strict=True):
            occupied[0, centre[:count]] = occupied[1, centre[count:]] = True
        return occupied


def local_shells(integrals: DenseIntegrals, aligned: MeanField) -> Shells:
    """Closed, open and empty orbitals are turned apart, which keeps the mean field's energy."""
    closed, opened, empty = aligned.shells()
    centres = _by_centre(integrals, localised(integrals, opened))
    if centres:
        # Exchange is short-ranged. A slightly different weight for each centre keeps the
        # orbitals of equal atoms from mixing.
        weights = np.linspace(1, 1.3, len(centres))
        field = np.tensordot(weights, integrals.exchange(np.array([x @ x.T for x in centres])), 1)
        closed, empty = (x @ np.linalg.eigh(x.T @ field @ x)[1] for x in (closed, empty))
    sizes = tuple(x.shape[1] for x in centres)
    return Shells(np.hstack([closed, *centres, empty]), closed.shape[1], sizes)


def localised(integrals: DenseIntegrals, orbitals: np.ndarray) -> np.ndarray:
    """Turns pairs of columns to the most self-repulsion (Edmiston and Ruedenberg, Rev. Mod. Phys.
    35, 457)."""
    orbitals = orbitals.copy()
    if orbitals.shape[1] < 2:
        return orbitals
    two = integrals.turned(orbitals).two
    for _ in range(_SWEEPS):
        budget.check()
        gained = 0.0
        for i, j in itertools.combinations(range(orbitals.shape[1]), 2):
            a = two[i, j, i, j] - (two[i, i, i, i] + two[j, j, j, j] - 2 * two[i, i, j, j]) / 4
            b = two[i, i, i, j] - two[j, j, i, j]
            if (gain := a + np.hypot(a, b)) < _SETTLED:
                continue
            gained, angle = gained + gain, np.arctan2(b, -a) / 4
            cosine, sine = np.cos(angle), np.sin(angle)
            for rows in (orbitals.T, *(two.swapaxes(0, axis) for axis in range(4))):
                rows[i], rows[j] = (
                    cosine * rows[i] + sine * rows[j],
                    cosine * rows[j] - sine * rows[i],
                )
        if not gained:
            break
    return orbitals


def _by_centre(integrals: DenseIntegrals, opened: np.ndarray) -> list[np.ndarray]:
    """In the order of the given orbitals that they are made of."""
    if not opened.size:
        return []
    repulsion = np.einsum("ppqq->pq", integrals.turned(opened).two)
    own = np.sqrt(repulsion.diagonal())
    is_linked = repulsion > _SAME_CENTRE * np.outer(own, own)
    labels = np.linalg.matrix_power(is_linked, len(own)).argmax(axis=1)
    centres = [opened[:, labels == label] for label in np.unique(labels)]
    return sorted(centres, key=lambda x: (np.arange(len(x)) @ x**2).mean().round(3))

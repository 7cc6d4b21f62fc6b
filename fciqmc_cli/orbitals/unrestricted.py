"""Unrestricted Hartree-Fock within the given orbitals, which reveals the open shells."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fciqmc_cli import budget
from fciqmc_cli.orbitals.dense import DenseIntegrals

_ITERATIONS, _ROUGH, _FINE = 100, 1e-4, 1e-7  # the last two bound the slope of the energy
_SYMMETRY_BREAKING = 1e-3  # the size of a random field in the first iteration
_OPEN = 0.5  # an open shell's natural occupation is this near to 1
# In hartree above the lowest mean field: one that correlation may yet make the lowest; and one that
# ends the search for higher spins.
_RIVAL, _HOPELESS = 0.08, 0.15
_MOST_FIELDS, _SAME_ENERGY = 5, 1e-5


@dataclass(frozen=True)
class MeanField:
    energy: float
    densities: np.ndarray  # [spin, p, q]

    def shells(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Its natural orbitals, as columns: the closed ones, the open ones and the empty ones."""
        occupations, orbitals = np.linalg.eigh(self.densities.sum(axis=0))
        kinds = np.digitize(occupations, (1 - _OPEN, 1 + _OPEN))
        return orbitals[:, kinds == 2], orbitals[:, kinds == 1], orbitals[:, kinds == 0]

    def is_like(self, other: "MeanField") -> bool:
        """The same but for noise, or its image under a symmetry."""
        change = np.linalg.eigvalsh((self.densities - other.densities).sum(axis=0))
        return abs(self.energy - other.energy) < _SAME_ENERGY or np.abs(change).max() < _OPEN


def relaxed(
    integrals: DenseIntegrals,
    densities: np.ndarray,
    tolerance: float = _FINE,
    iterations: int = _ITERATIONS,
) -> MeanField:
    """By optimal damping (Cances and Le Bris, Int. J. Quantum Chem. 79, 82)."""
    electrons = np.rint(np.einsum("spp->s", densities)).astype(int)
    noise = _SYMMETRY_BREAKING * np.random.default_rng(0).normal(size=densities.shape)
    fock = integrals.fock(densities) + (noise + noise.swapaxes(1, 2)) / integrals.orbitals
    for iteration in range(iterations):
        budget.check()
        orbitals = np.linalg.eigh(fock)[1]
        aufbau = np.array([x[:, :n] @ x[:, :n].T for x, n in zip(orbitals, electrons, strict=True)])
        own = integrals.fock(aufbau)
        slope, curvature = (np.vdot(x, aufbau - densities) for x in (fock, own - fock))
        if iteration and -slope < tolerance:
            break
        step = -slope / curvature if iteration and curvature > -slope else 1.0
        densities, fock = densities + step * (aufbau - densities), fock + step * (own - fock)
    return MeanField(integrals.constant + np.vdot(own + integrals.one, aufbau) / 2, aufbau)


def aligned_fields(integrals: DenseIntegrals, electrons: int) -> list[MeanField]:
    """The distinct low mean fields, each with the spins of its open shells aligned.

    That of the lowest comes first. Antiferromagnetic solutions have many local minima, and aligned
    ones have fewer.
    """
    count, found = integrals.orbitals, []
    for ms2 in range(electrons % 2, min(electrons, 2 * count - electrons) + 1, 2):
        evenly = np.multiply.outer([electrons + ms2, electrons - ms2], np.eye(count) / (2 * count))
        found.append(relaxed(integrals, evenly, _ROUGH))
        if found[-1].energy > min(each.energy for each in found) + _HOPELESS:
            break
    lowest = min(found, key=lambda each: each.energy)
    found += [
        relaxed(integrals, x, _ROUGH) for x in _excited(integrals, _aligned(integrals, lowest))
    ]
    found.sort(key=lambda each: each.energy)
    distinct: list[MeanField] = []
    for each in (x for x in found if x.energy < found[0].energy + _RIVAL):
        aligned = _aligned(integrals, each)
        if len(distinct) < _MOST_FIELDS and not any(map(aligned.is_like, distinct)):
            distinct.append(aligned)
    return distinct


def _aligned(integrals: DenseIntegrals, field: MeanField) -> MeanField:
    closed, opened, _ = field.shells()
    return relaxed(integrals, np.array([x @ x.T for x in (np.hstack([closed, opened]), closed)]))


def _excited(integrals: DenseIntegrals, field: MeanField) -> Iterator[np.ndarray]:
    """Densities in which the last electron of either spin has moved to the first free orbital of
    either."""
    orbitals = np.linalg.eigh(integrals.fock(field.densities))[1]
    counts = np.rint(np.einsum("spp->s", field.densities)).astype(int)
    for source, target in itertools.product((0, 1), repeat=2):
        if counts[source] and counts[target] < integrals.orbitals:
            hole, free = (
                orbitals[source, :, counts[source] - 1],
                orbitals[target, :, counts[target]],
            )
            densities = field.densities.copy()
            densities[source] -= np.outer(hole, hole)
            densities[target] += np.outer(free, free)
            yield densities
